//! The packet in which SD-EAR's request crosses from one zone into another.
//!
//! It needs nothing special of a mote. A packet-out sends it, and a flow makes it a packet-in.

use sof_agent::neighbour;
use sof_match::{Addresses, Match, Packet, Reading};
use sof_table::Flow;
use sof_wire::openflow::{self, Action, PacketIn, PacketOut, Port};
use sof_wire::sd_ear::Message;
use sof_wire::sdwsn::{self, BROADCAST, Body};
use sof_wire::{Encode, List};

use super::table::ROUTE_PRIORITY;

/// Its number in the forwarding header, where it is the fourth byte.
const PROTOCOL: u8 = 254;
const PROTOCOL_FIELD: Reading<u8> = Reading::at(3);

/// The flow by which a mote tells its controller of a request.
pub fn flow() -> Option<Flow> {
    let matches = Match::builder().sof_dst(BROADCAST).when(PROTOCOL_FIELD.equal_to(PROTOCOL));
    Some(Flow::new(matches.build().ok()?).priority(ROUTE_PRIORITY).output(Port::CONTROLLER))
}

/// The message that has `exit` send a request to each of these neighbours.
pub fn packet_out(exit: u16, entries: &[u16], request: &Message<'_>) -> Option<Vec<u8>> {
    let body = Body::Unknown { kind: PROTOCOL, data: &request.encode_to_vec().ok()? };
    let mut frame =
        Packet::sensor_header(Some(Addresses { source: exit, destination: BROADCAST })).to_vec();
    frame.extend(sdwsn::Packet::new(exit, BROADCAST, body).encode_to_vec().ok()?);
    let outputs: Vec<_> =
        entries.iter().copied().filter_map(neighbour::port).map(Action::output).collect();
    openflow::Message::new(0, PacketOut::new(List::new(&outputs), &frame)).encode_to_vec().ok()
}

/// The request in a packet-in. Anyone in range can send such a packet, so no other message passes.
pub fn request<'a>(packet_in: &PacketIn<'a>) -> Option<Message<'a>> {
    let packet = sdwsn::Packet::parse(packet_in.data.get(Packet::HEADER_LEN..)?).ok()?;
    let Body::Unknown { kind: PROTOCOL, data } = packet.body else { return None };
    Message::parse(data).ok().filter(|message| matches!(message, Message::RouteSelect { .. }))
}
