//! The radio packet that carries an SD-EAR route request from one zone into the next.
//!
//! Motes need no SD-EAR code for it. The controller sends the packet from a border mote with a
//! packet-out, and an ordinary flow at each receiver turns it into a packet-in.

use sof_agent::neighbour;
use sof_match::{Addresses, Match, Packet, Reading};
use sof_radio::FormatKind;
use sof_table::Flow;
use sof_wire::mini_flow::{self, PacketType};
use sof_wire::openflow::{self, Action, PacketIn, PacketOut, Port};
use sof_wire::sd_ear::Message;
use sof_wire::sdwsn::{self, BROADCAST, Body};
use sof_wire::{Encode, List};

use super::table::ROUTE_PRIORITY;
use crate::topology::Node;

/// The protocol number that marks a handover packet, which carries an SD-EAR route request into the
/// next zone. It is the fourth byte of the SDWSN forwarding header. In MINI-FLOW's header that
/// byte names the interested sinks, of which a packet for every mote has no need.
#[doc(hidden)]
pub const PROTOCOL: u8 = 254;
const PROTOCOL_FIELD: Reading<u8> = Reading::at(3);

/// The flow that sends the controller a packet-in when the mote receives an SD-EAR route request
/// from another zone.
pub fn flow() -> Option<Flow> {
    let matches = Match::builder().sof_dst(BROADCAST).when(PROTOCOL_FIELD.equal_to(PROTOCOL));
    Some(Flow::new(matches.build().ok()?).priority(ROUTE_PRIORITY).output(Port::CONTROLLER))
}

/// Whether a packet-in carries an SD-EAR route request from another zone. Such a packet is the
/// controller's own traffic, and not a mote's reading.
#[doc(hidden)]
pub fn is_handover(packet_in: &PacketIn<'_>) -> bool {
    request(packet_in).is_some()
}

/// The encoded packet-out that makes mote `exit` send `request` to each of its neighbours in
/// `entries`. `None` if it cannot be encoded, or the controller cannot write the mote's format.
pub fn packet_out(exit: &Node, entries: &[u16], request: &Message<'_>) -> Option<Vec<u8>> {
    let (source, data) = (exit.address, &request.encode_to_vec().ok()?);
    let packet = match exit.format {
        FormatKind::Sdwsn => {
            sdwsn::Packet::new(source, BROADCAST, Body::Unknown { kind: PROTOCOL, data })
                .encode_to_vec()
        }
        FormatKind::MiniFlow => {
            let packet = mini_flow::Packet::new(PacketType::DATA, source, BROADCAST, data);
            mini_flow::Packet { sinks: PROTOCOL, ..packet }.encode_to_vec()
        }
        FormatKind::Attributes | FormatKind::Own => return None,
    };
    let ethernet = Packet::sensor_header(Some(Addresses { source, destination: BROADCAST }));
    let frame = [&ethernet, &packet.ok()?[..]].concat();
    let outputs: Vec<_> =
        entries.iter().copied().filter_map(neighbour::port).map(Action::output).collect();
    openflow::Message::new(0, PacketOut::new(List::new(&outputs), &frame)).encode_to_vec().ok()
}

/// The SD-EAR route request from another zone that a packet-in holds, or `None` if it holds none.
/// Any radio in range can send such a packet, so other SD-EAR messages are not accepted this way.
pub fn request<'a>(packet_in: &PacketIn<'a>) -> Option<Message<'a>> {
    let packet = packet_in.data.get(Packet::HEADER_LEN..)?;
    let data = match (sdwsn::Packet::parse(packet), mini_flow::Packet::parse(packet)) {
        (Ok(sdwsn::Packet { body: Body::Unknown { kind: PROTOCOL, data }, .. }), _) => data,
        (_, Ok(mini_flow::Packet { sinks: PROTOCOL, destination: BROADCAST, payload, .. })) => {
            payload
        }
        _ => return None,
    };
    Message::parse(data).ok().filter(|message| matches!(message, Message::RouteSelect { .. }))
}
