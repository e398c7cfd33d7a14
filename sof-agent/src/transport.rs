//! The [`Transport`] trait, through which an agent does all its output.

use sof_match::Packet;
use sof_wire::openflow::{GroupId, Message, Port, QueueId};

use crate::ConnectionId;

/// Sends the packets and messages of an [`Agent`](crate::Agent). No method may block.
pub trait Transport {
    /// Sends a packet, or returns `false` if it had to be dropped.
    fn send_packet(&mut self, departure: Departure<'_>) -> bool;

    /// Sends a message to a controller, after those sent before. Its bytes come from
    /// [`encode`](sof_wire::Encode::encode).
    ///
    /// The message must not be lost while the connection lasts. A transport that cannot queue it
    /// closes the connection, and then calls [`Agent::disconnect`](crate::Agent::disconnect).
    fn send_message(&mut self, connection: ConnectionId, message: &Message<'_>);

    /// Whether too many messages are already queued for a controller.
    ///
    /// A congested controller gets no packet-ins, and a long reply to it is
    /// [paused](crate::Progress::Paused). The transport should also stop reading from that
    /// controller, so that it cannot request more.
    fn is_congested(&self, connection: ConnectionId) -> bool {
        let _ = connection;
        false
    }

    /// The most flows that the agent should visit in one go. By default there is no limit.
    ///
    /// With a limit, work on more flows is done in slices, between which the caller can pass the
    /// agent packets and other controllers' messages:
    ///
    /// - Flow and aggregate statistics are [paused](crate::Progress::Paused) after each slice.
    /// - Timeouts and non-strict deletes go on in [`handle_timeout`](crate::Agent::handle_timeout),
    ///   which is due at once. The messages that follow a delete on its connection are paused until
    ///   it has ended.
    #[cfg(feature = "alloc")]
    fn slice_len(&self) -> usize {
        usize::MAX
    }

    /// Called when the agent has ended a connection, because the controller does not speak OpenFlow
    /// 1.3 or has stopped answering.
    fn close(&mut self, connection: ConnectionId) {
        let _ = connection;
    }

    /// The port for a packet that is output to [`Port::NORMAL`]. Return [`Port::FLOOD`] to flood
    /// the packet, or [`Port::ANY`] to drop it.
    fn route_normally(&mut self, packet: &Packet<'_>) -> Port {
        let _ = packet;
        Port::FLOOD
    }

    /// Whether `port` is live, so that a group's bucket which watches it may be used. The agent
    /// asks only about ports that were never [added](crate::Agent::add_port), such as a radio's
    /// neighbours.
    fn is_live(&self, port: Port) -> bool {
        let _ = port;
        false
    }

    /// Offers the transport a sensor packet that has reached a fast-failover group. With `false`,
    /// the agent picks a bucket at once.
    ///
    /// A duty-cycled radio that must first find out which neighbours are awake keeps the packet and
    /// returns `true`. Once it knows, it calls [`Agent::run_group`](crate::Agent::run_group).
    fn hold(&mut self, group: GroupId, in_port: Port, packet: &[u8]) -> bool {
        let _ = (group, in_port, packet);
        false
    }

    /// Called for a frame that was output to a port with a sensor [format](crate::PacketFormat), and
    /// dropped because that port carries no Ethernet header. The frame is no sensor packet, has a
    /// VLAN tag, or has been given Ethernet addresses that are not the packet's own.
    fn note_unfit(&mut self) {}

    /// Called for a packet-in that is not sent because every controller that wants it is
    /// [congested](Self::is_congested), and whose packet does not wait to be tried again.
    fn note_lost_packet_in(&mut self) {}
}

/// A packet that leaves the switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Departure<'a> {
    /// The egress port. On a [radio](crate::Config::radio), [`Port::FLOOD`] means one broadcast.
    pub port: Port,
    /// The queue that a set-queue action chose, if any did.
    pub queue: Option<QueueId>,
    /// The packet, in the port's [format](crate::PacketFormat).
    pub packet: &'a [u8],
}
