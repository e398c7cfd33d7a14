//! How an agent reaches the world.

use sof_match::Packet;
use sof_wire::openflow::{GroupId, Message, Port, QueueId};

use crate::ConnectionId;

/// Takes what an [`Agent`](crate::Agent) sends. No method may block.
pub trait Transport {
    /// Sends a packet, or returns `false` if it had to be dropped.
    fn send_packet(&mut self, departure: Departure<'_>) -> bool;

    /// Sends a message to a controller, after those sent before. Its bytes come from
    /// [`encode`](sof_wire::Encode::encode).
    ///
    /// It must not be lost while the connection lasts. A transport that cannot keep it ends the
    /// connection, and then calls [`Agent::disconnect`](crate::Agent::disconnect).
    fn send_message(&mut self, connection: ConnectionId, message: &Message<'_>);

    /// Whether a controller has too many messages on their way already.
    ///
    /// It then gets no packet-ins, and a long reply is [paused](crate::Progress::Paused). A
    /// transport should also stop reading from it, so that it cannot ask for more.
    fn is_congested(&self, connection: ConnectionId) -> bool {
        let _ = connection;
        false
    }

    /// Hears that the agent has ended a connection, because the controller does not speak
    /// OpenFlow 1.3 or has gone silent.
    fn close(&mut self, connection: ConnectionId) {
        let _ = connection;
    }

    /// Where a packet that is output to [`Port::NORMAL`] goes: to a port, to [`Port::FLOOD`], or
    /// with [`Port::ANY`] nowhere.
    fn route_normally(&mut self, packet: &Packet<'_>) -> Port {
        let _ = packet;
        Port::FLOOD
    }

    /// Whether a bucket that watches `port` may be used, if that port was never
    /// [added](crate::Agent::add_port). A radio answers for its neighbours here.
    fn is_live(&self, port: Port) -> bool {
        let _ = port;
        false
    }

    /// Offers a sensor packet that has reached a fast-failover group.
    ///
    /// A radio that must first ask who is awake keeps the packet and returns `true`. Once it knows,
    /// it calls [`Agent::run_group`](crate::Agent::run_group).
    fn hold(&mut self, group: GroupId, in_port: Port, packet: &[u8]) -> bool {
        let _ = (group, in_port, packet);
        false
    }
}

/// A packet that leaves the switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Departure<'a> {
    /// The port. On a [radio](crate::Config::radio), [`Port::FLOOD`] stands for one broadcast.
    pub port: Port,
    /// The queue that a set-queue action chose, if any did.
    pub queue: Option<QueueId>,
    /// The packet, in the port's [format](crate::PacketFormat).
    pub packet: &'a [u8],
}
