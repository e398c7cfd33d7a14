//! IEEE 802.15.4 frames of the 2003, 2006 and 2015 versions.
//!
//! Many radios check and strip the frame check sequence (FCS) themselves, so a frame parses and
//! encodes either with it or without.
//!
//! ```
//! use sof_wire::ieee802154::{Address, Frame, MAX_LEN};
//!
//! let frame = Frame { ack_request: true, ..Frame::data(0x1234, 3, 2, b"hi") };
//! let mut buffer = [0; MAX_LEN];
//! let on_air = frame.encode_with_fcs(&mut buffer)?;
//!
//! let heard = Frame::parse_with_fcs(on_air)?;
//! assert_eq!(heard.source, Some(Address::Short(3)));
//! assert_eq!(heard.payload, b"hi");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod address;
mod elements;
#[cfg(feature = "serde")]
mod frame_buf;
mod multipurpose;
mod security;
mod trailer;

pub use address::{Address, ExtendedAddress};
#[cfg(feature = "serde")]
pub use frame_buf::FrameBuf;
pub use multipurpose::Multipurpose;
pub use security::{Key, SecurityHeader, SecurityLevel};
pub use trailer::Trailer;

use crate::codec::{Bits, Emit, Reader, Writer};
use crate::{DecodeError, Encode, EncodeError, Part, Problem};
use address::{Mode, Pans};

/// The longest frame of the common radios, in bytes, with its frame check sequence (FCS). Longer
/// ones parse and encode too.
pub const MAX_LEN: usize = 127;

/// The length of the frame check sequence (FCS), in bytes.
pub const FCS_LEN: usize = 2;

// The bit fields of the 16-bit frame control field. Reserved bits are treated as padding, and so
// are bits 8 and 9 in versions before 2015.
const FRAME_TYPE: Bits = Bits::new(0, 3);
const SECURED: Bits = Bits::flag(3);
const FRAME_PENDING: Bits = Bits::flag(4);
const ACK_REQUEST: Bits = Bits::flag(5);
const PAN_COMPRESSION: Bits = Bits::flag(6);
const NO_SEQUENCE: Bits = Bits::flag(8);
const HAS_ELEMENTS: Bits = Bits::flag(9);
const DESTINATION_MODE: Bits = Bits::new(10, 2);
const VERSION: Bits = Bits::new(12, 2);
const SOURCE_MODE: Bits = Bits::new(14, 2);

/// The frame check sequence (a CRC-16) of `frame`, in the byte order in which it is sent.
pub fn fcs(frame: &[u8]) -> [u8; FCS_LEN] {
    // The CRC is computed bit by bit, because a lookup table would cost a mote 512 bytes of flash.
    const CRC: crc::Crc<u16, crc::NoTable> =
        crc::Crc::<u16, crc::NoTable>::new(&crc::CRC_16_KERMIT);
    CRC.checksum(frame).to_le_bytes()
}

/// An IEEE 802.15.4 MAC frame. [`Encode`] writes it without the frame check sequence (FCS).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Frame<'a> {
    /// Whether the frame is a beacon, data, an acknowledgement or a MAC command.
    #[cfg_attr(feature = "serde", serde(rename = "type"))]
    pub frame_type: FrameType,
    /// The edition of the standard whose layout the frame has.
    pub version: Version,
    /// Whether the sender has more frames waiting for this receiver.
    pub frame_pending: bool,
    /// Whether the receiver must acknowledge the frame.
    pub ack_request: bool,
    /// The sequence number, which an acknowledgement repeats. Only a 2015 frame may lack it.
    pub sequence: Option<u8>,
    /// The PAN id of the receiver's network, if the frame states it.
    pub destination_pan: Option<u16>,
    /// The receiver's address. Without one, the frame is for the network's coordinator.
    pub destination: Option<Address>,
    /// The PAN id of the sender's network, which is left out when it is the receiver's.
    pub source_pan: Option<u16>,
    /// The sender's address, if the frame states it.
    pub source: Option<Address>,
    /// Whether link-layer security protects the frame.
    pub secured: bool,
    /// The auxiliary security header. Every secured frame has one, except in the 2003 version.
    pub security: Option<SecurityHeader>,
    /// A 2015 frame's unencrypted information elements, with their terminators.
    #[cfg_attr(feature = "serde", serde(with = "crate::codec::json::hex"))]
    pub elements: &'a [u8],
    /// The bytes after the headers. In a secured frame they end with the message integrity code.
    #[cfg_attr(feature = "serde", serde(with = "crate::codec::json::hex"))]
    pub payload: &'a [u8],
}

impl<'a> Frame<'a> {
    /// An unsecured 2003 data frame between two short addresses of one network.
    pub const fn data(pan: u16, source: u16, destination: u16, payload: &'a [u8]) -> Self {
        Self {
            frame_type: FrameType::Data,
            destination_pan: Some(pan),
            destination: Some(Address::Short(destination)),
            source: Some(Address::Short(source)),
            payload,
            ..Self::ack(0)
        }
    }

    /// The acknowledgement of the frame numbered `sequence`.
    pub const fn ack(sequence: u8) -> Self {
        Self {
            frame_type: FrameType::Ack,
            version: Version::V2003,
            frame_pending: false,
            ack_request: false,
            sequence: Some(sequence),
            destination_pan: None,
            destination: None,
            source_pan: None,
            source: None,
            secured: false,
            security: None,
            elements: &[],
            payload: &[],
        }
    }

    /// Reads a frame that has no FCS.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, DecodeError> {
        let reader = &mut Reader::new(bytes, Part::Frame);
        let control = reader.u16_le()?;
        let frame_type = FrameType::from_code(FRAME_TYPE.of(control), reader)?;
        let version = Version::from_code(VERSION.of(control), reader)?;
        let to = Mode::from_code(DESTINATION_MODE.of(control), reader)?;
        let from = Mode::from_code(SOURCE_MODE.of(control), reader)?;
        let pans = Pans::present(version, to, from, PAN_COMPRESSION.is_set(control))
            .ok_or_else(|| reader.undefined("PAN id compression", 1))?;
        let secured = SECURED.is_set(control);
        let is_set_since_2015 = |flag: Bits| version >= Version::V2015 && flag.is_set(control);

        let sequence = reader.read_if(!is_set_since_2015(NO_SEQUENCE))?;
        let destination_pan = pans.destination.then(|| reader.u16_le()).transpose()?;
        let destination = to.read(reader)?;
        let source_pan = pans.source.then(|| reader.u16_le()).transpose()?;
        let source = from.read(reader)?;
        let security = (secured && version >= Version::V2006)
            .then(|| SecurityHeader::read(reader, version))
            .transpose()?;
        let elements =
            if is_set_since_2015(HAS_ELEMENTS) { elements::read(reader, security)? } else { &[] };
        Ok(Self {
            frame_type,
            version,
            frame_pending: FRAME_PENDING.is_set(control),
            ack_request: ACK_REQUEST.is_set(control),
            sequence,
            destination_pan,
            destination,
            source_pan,
            source,
            secured,
            security,
            elements,
            payload: reader.read()?,
        })
    }

    /// Checks the FCS that ends `bytes`, and reads the frame before it.
    pub fn parse_with_fcs(bytes: &'a [u8]) -> Result<Self, DecodeError> {
        let error = |problem| Reader::new(bytes, Part::Frame).error(problem);
        let short = Problem::Short { need: FCS_LEN, have: bytes.len() };
        let (frame, stated) = bytes.split_last_chunk().ok_or(error(short))?;
        let (stated, computed) = (u16::from_le_bytes(*stated), u16::from_le_bytes(fcs(frame)));
        if stated != computed {
            return Err(error(Problem::Checksum { stated, computed }));
        }
        Self::parse(frame)
    }

    /// Writes the frame and its FCS to the front of `buffer`, and returns the bytes written.
    pub fn encode_with_fcs<'b>(&self, buffer: &'b mut [u8]) -> Result<&'b [u8], EncodeError> {
        let (need, have) = (self.encoded_len() + FCS_LEN, buffer.len());
        let whole = buffer.get_mut(..need).ok_or(EncodeError::BufferTooSmall { need, have })?;
        let (frame, check) = whole.split_at_mut(need - FCS_LEN);
        check.copy_from_slice(&fcs(self.encode(frame)?));
        Ok(whole)
    }

    /// The value of the PAN id compression bit for this frame; `None` if neither value can express
    /// its combination of PAN ids and addresses.
    fn pan_compression(&self) -> Option<bool> {
        let (to, from) = (Mode::of(self.destination), Mode::of(self.source));
        let pans =
            Pans { destination: self.destination_pan.is_some(), source: self.source_pan.is_some() };
        [false, true]
            .into_iter()
            .find(|&bit| Pans::present(self.version, to, from, bit) == Some(pans))
    }
}

impl Emit for Frame<'_> {
    fn emit(&self, writer: &mut Writer<'_>) {
        let pan_compression = self.pan_compression();
        writer
            .require(pan_compression.is_some(), "the PAN ids must suit the addresses and version");
        writer.require(
            self.version >= Version::V2015 || self.sequence.is_some() && self.elements.is_empty(),
            "before 2015, a frame has a sequence number and no information elements",
        );
        writer.require(
            self.security.is_some() == (self.secured && self.version >= Version::V2006),
            "a frame has a security header exactly if it is secured and of 2006 or later",
        );
        let is_of_2006 = |it: SecurityHeader| it.frame_counter.is_some() && !it.slot_in_nonce;
        writer.require(
            self.version >= Version::V2015 || self.security.is_none_or(is_of_2006),
            "before 2015, a security header has a frame counter and no slot number in its nonce",
        );

        let control = FRAME_TYPE.with(self.frame_type as u8)
            | SECURED.with(self.secured)
            | FRAME_PENDING.with(self.frame_pending)
            | ACK_REQUEST.with(self.ack_request)
            | PAN_COMPRESSION.with(pan_compression == Some(true))
            | NO_SEQUENCE.with(self.sequence.is_none())
            | HAS_ELEMENTS.with(!self.elements.is_empty())
            | DESTINATION_MODE.with(Mode::of(self.destination) as u8)
            | VERSION.with(self.version as u8)
            | SOURCE_MODE.with(Mode::of(self.source) as u8);
        writer.u16_le(control);
        self.sequence.emit(writer);
        for (pan, address) in
            [(self.destination_pan, self.destination), (self.source_pan, self.source)]
        {
            if let Some(pan) = pan {
                writer.u16_le(pan);
            }
            address.emit(writer);
        }
        self.security.emit(writer);
        writer.put(self.elements);
        writer.put(self.payload);
    }
}

impl Encode for Frame<'_> {}

codes! {
    /// What a [`Frame`] carries. [`Multipurpose`], fragment and extended frames have other
    /// layouts, and are refused.
    pub enum FrameType as "type" {
        /// A coordinator's announcement of its network.
        Beacon = 0 "beacon",
        /// A data frame, which carries a packet of the layer above.
        Data = 1 "data",
        /// An acknowledgement of the frame with the same sequence number.
        Ack = 2 "ack",
        /// A MAC command, such as an association request.
        Command = 3 "command",
    }
}

codes! {
    /// The frame version: an edition of IEEE 802.15.4 that changed the layout.
    pub enum Version as "version" {
        /// The 2003 edition, which ZigBee uses.
        V2003 = 0 "2003",
        /// The 2006 and 2011 editions.
        V2006 = 1 "2006",
        /// The 2015 edition and later ones.
        V2015 = 2 "2015",
    }
}
