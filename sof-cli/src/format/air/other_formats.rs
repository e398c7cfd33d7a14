//! The data packets of motes whose format is not SDWSN.
//!
//! They have no checksum. So that no other network's frame is taken for one, every field that a mote
//! fixes must have its value, and the frame must end as a mote's does.

use serde::Serialize;
use sof_radio::sniffer::{LEAF_MARK, RENUMBERED};
use sof_radio::{FormatKind, Framed, NO_ADDRESS};
use sof_wire::List;
use sof_wire::directed::Stamp;
use sof_wire::mini_flow::{self, Direction, Locations};

use super::Hex;

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum OtherData<'a> {
    MiniFlow {
        source: u16,
        destination: u16,
        ttl: u8,
        direction: Direction,
        sinks: u8,
        candidates: Vec<u16>,
        #[serde(skip_serializing_if = "Option::is_none")]
        locations: Option<Locations>,
        #[serde(skip_serializing_if = "Option::is_none")]
        relays: Option<List<'a, u16>>,
        payload: Hex<&'a [u8]>,
    },
    Attributes(Shimmed<'a>),
    OwnFormat(Shimmed<'a>),
}

/// A packet that only its application can read, and the shim before it.
#[derive(Serialize)]
pub struct Shimmed<'a> {
    ttl: u8,
    for_sink: bool,
    payload: Hex<&'a [u8]>,
}

impl<'a> OtherData<'a> {
    /// Reads the payload of a frame for `receiver`, and returns its packet and trailer.
    pub fn parse(payload: &'a [u8], receiver: u16) -> Option<(Self, &'a [u8])> {
        let framed = Framed::parse(payload).filter(|framed| framed.ttl() > 0)?;
        let trailer = &payload[framed.as_bytes().len()..];
        let (ttl, packet) = (framed.ttl(), framed.packet());
        let shimmed = Shimmed { ttl, for_sink: framed.is_for_sink(), payload: Hex(packet) };
        let data = match framed.kind() {
            FormatKind::Sdwsn => return None,
            FormatKind::Attributes => Self::Attributes(shimmed),
            FormatKind::Own => Self::OwnFormat(shimmed),
            FormatKind::MiniFlow => {
                let packet = mini_flow::Packet::parse(packet).ok();
                let packet = packet.filter(|it| it.candidate.unwrap_or(NO_ADDRESS) == receiver)?;
                Self::MiniFlow {
                    source: packet.source,
                    destination: packet.destination,
                    ttl,
                    direction: packet.direction,
                    sinks: packet.sinks,
                    candidates: packet.candidates().collect(),
                    locations: packet.locations,
                    relays: packet.route,
                    payload: Hex(packet.payload),
                }
            }
        };
        is_trailer(trailer).then_some((data, trailer))
    }
}

fn is_trailer(bytes: &[u8]) -> bool {
    matches!(bytes, [] | [LEAF_MARK | RENUMBERED])
        || bytes.len() == Stamp::LEN && matches!(Stamp::parse(bytes), Ok(Some(_)))
}
