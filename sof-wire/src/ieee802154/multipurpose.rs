//! The multipurpose frame (IEEE 802.15.4-2015, 7.3.5), which wakes sleeping receivers and carries
//! the blinks of RFID tags. Its control field differs from that of all other frames.

use super::address::Mode;
use super::{Address, FRAME_TYPE, SecurityHeader, Version, elements};
use crate::codec::{Bits, Emit, Reader, Writer};
use crate::{DecodeError, Encode, Part};

const MULTIPURPOSE: u16 = 5;

// The control field has a second byte only if `LONG_CONTROL` is set.
const LONG_CONTROL: Bits = Bits::flag(3);
const DESTINATION_MODE: Bits = Bits::new(4, 2);
const SOURCE_MODE: Bits = Bits::new(6, 2);
const HAS_PAN: Bits = Bits::flag(8);
const SECURED: Bits = Bits::flag(9);
const NO_SEQUENCE: Bits = Bits::flag(10);
const FRAME_PENDING: Bits = Bits::flag(11);
const VERSION: Bits = Bits::new(12, 2);
const ACK_REQUEST: Bits = Bits::flag(14);
const HAS_ELEMENTS: Bits = Bits::flag(15);

/// A multipurpose frame. [`Encode`] writes it without the frame check sequence (FCS).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[cfg_attr(feature = "serde", serde(tag = "type", rename = "multipurpose"))]
pub struct Multipurpose<'a> {
    /// Whether the control field has two bytes although one would do.
    pub long_control: bool,
    /// Whether the sender has more frames waiting for this receiver.
    pub frame_pending: bool,
    /// Whether the receiver must acknowledge the frame.
    pub ack_request: bool,
    /// The sequence number, if the frame has one.
    pub sequence: Option<u8>,
    /// The PAN id of the receiver's network, if the frame states it.
    pub destination_pan: Option<u16>,
    /// The receiver's address, if the frame states it.
    pub destination: Option<Address>,
    /// The sender's address, if the frame states it.
    pub source: Option<Address>,
    /// The auxiliary security header of a secured frame.
    pub security: Option<SecurityHeader>,
    /// The unencrypted information elements, with their terminators.
    #[cfg_attr(feature = "serde", serde(with = "crate::codec::json::hex"))]
    pub elements: &'a [u8],
    /// The bytes after the headers. In a secured frame they end with the message integrity code.
    #[cfg_attr(feature = "serde", serde(with = "crate::codec::json::hex"))]
    pub payload: &'a [u8],
}

impl<'a> Multipurpose<'a> {
    /// Reads a frame that has no FCS. `None` if it is of another type, for which there is
    /// [`Frame`](super::Frame).
    pub fn parse(bytes: &'a [u8]) -> Option<Result<Self, DecodeError>> {
        let first = u16::from(*bytes.first()?);
        let reader = &mut Reader::new(bytes, Part::Frame);
        (FRAME_TYPE.of(first) == MULTIPURPOSE)
            .then(|| Self::read(reader, LONG_CONTROL.is_set(first)))
    }

    fn read(reader: &mut Reader<'a>, is_long: bool) -> Result<Self, DecodeError> {
        let control = if is_long { reader.u16_le()? } else { reader.read::<u8>()?.into() };
        if VERSION.is_set(control) {
            return Err(reader.undefined("version", VERSION.of(control)));
        }
        let to = Mode::from_code(DESTINATION_MODE.of(control), reader)?;
        let from = Mode::from_code(SOURCE_MODE.of(control), reader)?;

        let sequence = reader.read_if(!NO_SEQUENCE.is_set(control))?;
        let destination_pan = HAS_PAN.is_set(control).then(|| reader.u16_le()).transpose()?;
        let (destination, source) = (to.read(reader)?, from.read(reader)?);
        let security = (SECURED.is_set(control))
            .then(|| SecurityHeader::read(reader, Version::V2015))
            .transpose()?;
        let elements =
            if HAS_ELEMENTS.is_set(control) { elements::read(reader, security)? } else { &[] };
        Ok(Self {
            long_control: is_long && control >> 8 == 0,
            frame_pending: FRAME_PENDING.is_set(control),
            ack_request: ACK_REQUEST.is_set(control),
            sequence,
            destination_pan,
            destination,
            source,
            security,
            elements,
            payload: reader.read()?,
        })
    }
}

impl Emit for Multipurpose<'_> {
    fn emit(&self, writer: &mut Writer<'_>) {
        let control = FRAME_TYPE.with(MULTIPURPOSE)
            | DESTINATION_MODE.with(Mode::of(self.destination) as u8)
            | SOURCE_MODE.with(Mode::of(self.source) as u8)
            | HAS_PAN.with(self.destination_pan.is_some())
            | SECURED.with(self.security.is_some())
            | NO_SEQUENCE.with(self.sequence.is_none())
            | FRAME_PENDING.with(self.frame_pending)
            | ACK_REQUEST.with(self.ack_request)
            | HAS_ELEMENTS.with(!self.elements.is_empty());
        match u8::try_from(control) {
            Ok(short) if !self.long_control => short.emit(writer),
            _ => writer.u16_le(control | LONG_CONTROL.with(true)),
        }
        self.sequence.emit(writer);
        if let Some(pan) = self.destination_pan {
            writer.u16_le(pan);
        }
        self.destination.emit(writer);
        self.source.emit(writer);
        self.security.emit(writer);
        writer.put(self.elements);
        writer.put(self.payload);
    }
}

impl Encode for Multipurpose<'_> {}
