//! Where the agent's packets and messages go.

use sof_agent::{ConnectionId, Departure, Transport, neighbour};
use sof_match::Packet;
use sof_table::Instant;
use sof_wire::openflow::{Body, ErrorCode, ErrorMessage, GroupId, Message, Port};
use sof_wire::sdwsn::{BROADCAST, CONTROLLER, Header};

use super::queue::Hop;
use super::receive::is_control;
use super::{Application, Node, count};
use crate::access::{Candidates, EVERYONE};
use crate::channel::Record;
use crate::channel::route::MAX_PACKET_LEN;
use crate::config::is_mote;

pub struct Outlets<'a, const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize> {
    now: Instant,
    node: &'a mut Node<NEIGHBOURS, BUFFER, MESSAGE>,
    application: &'a mut dyn Application,
    /// Who has answered, while a group takes up the packet that was held at it.
    asked: Option<&'a Candidates>,
    /// Whether a packet has been passed on, or counted as lost.
    pub is_accounted_for: bool,
}

impl<'a, const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize>
    Outlets<'a, NEIGHBOURS, BUFFER, MESSAGE>
{
    pub(super) fn new(
        now: Instant,
        node: &'a mut Node<NEIGHBOURS, BUFFER, MESSAGE>,
        application: &'a mut dyn Application,
    ) -> Self {
        Self { now, node, application, asked: None, is_accounted_for: false }
    }

    pub const fn after_asking(self, asked: &'a Candidates) -> Self {
        Self { asked: Some(asked), ..self }
    }

    fn send(&mut self, port: Port, bytes: &[u8]) -> Option<()> {
        let node = &mut *self.node;
        let header = Header::parse(bytes).ok().filter(|header| !is_control(header.protocol))?;
        // A packet-out may have padded it, and what follows a packet on the air is its stamp.
        let packet = bytes.get(..header.length.into())?;
        if port == Port::LOCAL {
            self.is_accounted_for = true;
            self.application.receive(packet);
            return Some(());
        }
        let address = match port {
            _ if packet.len() > MAX_PACKET_LEN => return None,
            Port::FLOOD => EVERYONE,
            _ => neighbour::address(port).filter(|&to| is_mote(to) && to != node.address)?,
        };
        self.is_accounted_for = true;
        let cause = if header.ttl == 0 {
            &mut node.losses.looped
        } else if address == EVERYONE && !node.floods.may_send(self.now, packet) {
            &mut node.losses.floods
        } else if self.asked.is_some_and(|asked| asked.is_awake(address)) && node.access.is_idle() {
            // It will not be awake for long, so this goes before all that waits.
            node.access.load(packet);
            node.send_packet(self.now, address, true);
            return Some(());
        } else if node.packets.push(Hop::To(address), packet).is_none() {
            &mut node.losses.queue_full
        } else {
            return Some(());
        };
        count(cause);
        None
    }
}

impl<const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize> Transport
    for Outlets<'_, NEIGHBOURS, BUFFER, MESSAGE>
{
    fn send_packet(&mut self, departure: Departure<'_>) -> bool {
        self.send(departure.port, departure.bytes).is_some()
    }

    fn send_message(&mut self, _: ConnectionId, message: &Message<'_>) {
        // The channel is always OpenFlow 1.3, so a greeting would be airtime wasted.
        if matches!(message.body, Body::Hello(_)) {
            return;
        }
        self.is_accounted_for |= matches!(message.body, Body::PacketIn(_));
        let Node { channel, encode, .. } = self.node;
        let buffer = &mut [0; MESSAGE];
        let mut put =
            |message| Record::put_message(encode(message, buffer).ok()?, channel.outbox()?);
        // Asking again in a new session would not make statistics or a description shorter.
        let code = ErrorCode::REQUEST_MULTIPART_BUFFER_OVERFLOW;
        let refusal = Message::new(message.xid, ErrorMessage { code, data: &[] });
        let is_told = put(message).is_some()
            || matches!(message.body, Body::MultipartReply(_)) && put(&refusal).is_some();
        if !is_told && channel.is_open() {
            // Ending the session is how the controller learns that it has missed a message.
            channel.close();
        }
    }

    fn is_congested(&self, _: ConnectionId) -> bool {
        self.node.is_congested()
    }

    fn route_normally(&mut self, packet: &Packet<'_>) -> Port {
        let node = &*self.node;
        let header = packet.sensor_bytes().and_then(|bytes| Header::parse(bytes).ok());
        let next = match header.map(|header| header.destination) {
            None => None,
            Some(BROADCAST) => return Port::FLOOD,
            Some(to) if to == node.address || to == CONTROLLER && node.is_sink() => {
                return Port::LOCAL;
            }
            Some(to) if node.neighbours.get(to).is_some_and(|it| it.offer.is_child) => Some(to),
            Some(_) => node.tree.parent.filter(|_| !node.is_sink()),
        };
        next.and_then(neighbour::port).unwrap_or(Port::ANY)
    }

    fn is_live(&self, port: Port) -> bool {
        neighbour::address(port).map_or(port == Port::LOCAL, |address| match self.asked {
            Some(asked) => asked.is_awake(address),
            None => self.node.neighbours.get(address).is_some_and(|it| !it.is_silent()),
        })
    }

    fn hold(&mut self, group: GroupId, in_port: Port, packet: &[u8]) -> bool {
        let node = &mut *self.node;
        self.asked.is_none()
            && node.access.cycle.is_some_and(|cycle| !cycle.is_brief())
            && packet.len() <= MAX_PACKET_LEN
            && node.packets.push(Hop::Group(group, in_port), packet).is_some()
    }
}
