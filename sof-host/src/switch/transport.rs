//! The switch's implementation of [`Transport`], through which the agent sends packets to
//! interfaces and messages to controllers.

use sof_agent::{ConnectionId, Departure, Transport};
use sof_match::Packet;
use sof_table::Instant;
use sof_wire::openflow::{Message, Port};

use super::bridge::LearningBridge;
use super::ports::Ports;
use sof_net::channel::{Connection, Controllers};

#[derive(Debug, Default)]
pub struct SwitchTransport {
    pub controllers: Controllers,
    /// A new connection that has no id yet. The agent's hello is the first message sent to an
    /// unknown id, and moves the connection into `controllers` under that id.
    pub new_connection: Option<Connection>,
    pub ports: Ports,
    pub bridge: LearningBridge,
    /// The agent's clock, as last read.
    pub now: Instant,
    /// The most flows that the agent may visit in one go, in this phase of the event loop.
    pub slice_len: usize,
}

impl Transport for SwitchTransport {
    fn send_packet(&mut self, departure: Departure<'_>) -> bool {
        self.ports.send(departure.port, departure.packet)
    }

    fn route_normally(&mut self, packet: &Packet<'_>) -> Port {
        self.bridge.route(self.now, packet).unwrap_or(Port::ANY)
    }

    fn send_message(&mut self, id: ConnectionId, message: &Message<'_>) {
        if let Some(connection) = self.new_connection.take_if(|_| !self.controllers.contains(id)) {
            self.controllers.insert(id, connection);
        }
        self.controllers.send(id, message);
    }

    fn is_congested(&self, id: ConnectionId) -> bool {
        self.controllers.is_congested(id)
    }

    fn slice_len(&self) -> usize {
        self.slice_len
    }

    fn close(&mut self, id: ConnectionId) {
        self.controllers.close(id);
    }
}
