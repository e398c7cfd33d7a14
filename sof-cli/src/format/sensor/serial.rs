//! The frames on the serial line between a sink and its controller.

use anyhow::{Context, anyhow};
use serde::Serialize;
use serde_json::{Value, from_value};
use sof_wire::sdwsn::SerialType;
use sof_wire::serial::{DELIMITER, Framer, MAX_LEN, delimit};
use sof_wire::{DecodeError, elise, sdwsn};

use super::Sensor;

/// The JSON key that marks an ELISE header whose address is little-endian.
const LITTLE_ENDIAN: &str = "little_endian";

/// Which firmware's serial header the frames have.
#[derive(Clone, Copy)]
pub enum Dialect {
    Sdwsn,
    Elise,
}

impl Sensor {
    pub(super) const fn serial_dialect(self) -> Option<Dialect> {
        match self {
            Self::Sdwsn => Some(Dialect::Sdwsn),
            Self::Elise => Some(Dialect::Elise),
            Self::MiniFlow | Self::SdEar | Self::Directed => None,
        }
    }

    /// Which firmware's serial header to expect, if `bytes` start with a serial frame. The first
    /// byte decides, since no bare SDWSN or ELISE packet starts with a delimiter.
    pub(super) fn serial_dialect_of(self, bytes: &[u8]) -> Option<Dialect> {
        self.serial_dialect().filter(|_| bytes.first() == Some(&DELIMITER))
    }
}

impl Dialect {
    /// Encodes a serial frame from JSON, with escapes and delimiters. `packet`, if given, is the
    /// payload.
    pub fn encode(self, mut json: Value, packet: Option<&[u8]>) -> anyhow::Result<Vec<u8>> {
        if let Some(packet) = packet {
            let digits: String = packet.iter().map(|byte| format!("{byte:02x}")).collect();
            let fields = json.as_object_mut().context("serial: expected an object")?;
            if fields.insert("payload".into(), digits.into()).is_some() {
                return Err(anyhow!("serial: the packet is the payload, so leave `payload` out"));
            }
        }
        if matches!(self, Self::Elise)
            && let Some(order) = json.as_object_mut().and_then(|it| it.remove(LITTLE_ENDIAN))
            && order.as_bool().context("serial: little_endian: expected true or false")?
            && let Ok(address) = from_value::<u16>(json["address"].clone())
        {
            json["address"] = address.swap_bytes().into();
        }
        let on_the_line = |frame: &[u8]| delimit(frame).collect();
        let encoded = match self {
            Self::Sdwsn => {
                from_value(json).map(|it: sdwsn::SerialFrameBuf| on_the_line(it.as_bytes()))
            }
            Self::Elise => {
                from_value(json).map(|it: elise::SerialFrameBuf| on_the_line(it.as_bytes()))
            }
        };
        encoded.map_err(|error| anyhow!("serial: {error}"))
    }
}

#[derive(Clone, Copy, Serialize)]
#[serde(untagged)]
pub enum SerialFrame<'a> {
    Sdwsn(sdwsn::SerialFrame<'a>),
    Elise(elise::SerialFrame<'a>),
}

impl<'a> SerialFrame<'a> {
    pub fn parse(dialect: Dialect, unescaped: &'a [u8]) -> Result<Self, DecodeError> {
        match dialect {
            Dialect::Sdwsn => sdwsn::SerialFrame::parse(unescaped).map(Self::Sdwsn),
            Dialect::Elise => elise::SerialFrame::parse(unescaped).map(Self::Elise),
        }
    }

    const fn contents(self) -> (SerialType, &'a [u8]) {
        match self {
            Self::Sdwsn(frame) => (frame.kind, frame.payload),
            Self::Elise(frame) => (frame.kind, frame.payload),
        }
    }

    pub const fn is_of_known_kind(self) -> bool {
        matches!(self.contents(), (SerialType::PACKET | SerialType::ACKNOWLEDGEMENT, _))
    }

    /// The frame's payload, if the frame is of the type that carries a packet.
    pub const fn packet(self) -> Option<&'a [u8]> {
        if let (SerialType::PACKET, payload) = self.contents() { Some(payload) } else { None }
    }

    /// The frame as JSON, without the payload if that is a packet, which is shown separately.
    pub fn without_packet(self) -> serde_json::Result<Value> {
        let mut json = serde_json::to_value(self)?;
        if let Some(fields) = json.as_object_mut().filter(|_| self.packet().is_some()) {
            fields.shift_remove("payload");
        }
        if let Self::Elise(frame) = self
            && has_little_endian_address(&frame)
        {
            json["address"] = frame.address.swap_bytes().into();
            json[LITTLE_ENDIAN] = true.into();
        }
        Ok(json)
    }
}

/// ELISE's sink writes the address little-endian, and no checksum. Everything else writes it
/// big-endian, and a sink of sof's may leave the checksum out too. So such a frame counts as ELISE's
/// unless the big-endian address is its packet's source, or is below 256 as most addresses are.
fn has_little_endian_address(frame: &elise::SerialFrame<'_>) -> bool {
    let (big, little) = (frame.address, frame.address.swap_bytes());
    let source = elise::Packet::parse(frame.payload).ok().map(|packet| packet.source);
    let is_big_endian = source == Some(big) || big < 256 && source != Some(little);
    !frame.checksummed && big != little && !is_big_endian
}

/// The unescaped contents of the serial frame at the start of `message`, whose closing delimiter
/// may be missing. Empty if the frame is malformed.
pub fn unescape(message: &[u8]) -> Vec<u8> {
    let closed = [message, &[DELIMITER]].concat();
    let mut framer = Framer::new([0; MAX_LEN]);
    framer.next_frame(&mut closed.as_slice()).ok().flatten().unwrap_or_default().to_vec()
}
