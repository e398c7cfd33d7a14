//! The radio packet that carries an SD-EAR route request from one zone into the next.
//!
//! Motes need no SD-EAR code for it. The controller sends the packet from a border mote with a
//! packet-out, and an ordinary flow at each receiver turns it into a packet-in.

use sof_agent::neighbour;
use sof_match::{Addresses, Match, Packet, Reading};
use sof_table::Flow;
use sof_wire::openflow::{self, Action, PacketIn, PacketOut, Port};
use sof_wire::sd_ear::Message;
use sof_wire::sdwsn::{self, BROADCAST, Body};
use sof_wire::{Encode, List};

use super::table::ROUTE_PRIORITY;

/// The protocol number that marks a handover packet, which carries an SD-EAR route request into the
/// next zone. It is the fourth byte of the SDWSN forwarding header.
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
/// `entries`. `None` if it cannot be encoded.
pub fn packet_out(exit: u16, entries: &[u16], request: &Message<'_>) -> Option<Vec<u8>> {
    let body = Body::Unknown { kind: PROTOCOL, data: &request.encode_to_vec().ok()? };
    let mut frame =
        Packet::sensor_header(Some(Addresses { source: exit, destination: BROADCAST })).to_vec();
    frame.extend(sdwsn::Packet::new(exit, BROADCAST, body).encode_to_vec().ok()?);
    let outputs: Vec<_> =
        entries.iter().copied().filter_map(neighbour::port).map(Action::output).collect();
    openflow::Message::new(0, PacketOut::new(List::new(&outputs), &frame)).encode_to_vec().ok()
}

/// The SD-EAR route request from another zone that a packet-in holds, or `None` if it holds none.
/// Any radio in range can send such a packet, so other SD-EAR messages are not accepted this way.
pub fn request<'a>(packet_in: &PacketIn<'a>) -> Option<Message<'a>> {
    let packet = sdwsn::Packet::parse(packet_in.data.get(Packet::HEADER_LEN..)?).ok()?;
    let Body::Unknown { kind: PROTOCOL, data } = packet.body else { return None };
    Message::parse(data).ok().filter(|message| matches!(message, Message::RouteSelect { .. }))
}
