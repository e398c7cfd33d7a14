//! The agent's transport.

use std::collections::BTreeMap;

use bytes::Bytes;
use sof_agent::{ConnectionId, Departure, Transport};
use sof_match::Packet;
use sof_table::Instant;
use sof_wire::openflow::{Message, Port};
use tracing::warn;

use super::learning::Learning;
use super::ports::Ports;
use crate::channel::Connection;

#[derive(Debug)]
pub struct Controller {
    pub connection: Connection,
    /// The request whose reply waits for the congestion to pass.
    pub paused: Option<Bytes>,
    /// Whether it has finished sending, and stays only to hear our answers.
    pub is_leaving: bool,
}

#[derive(Debug, Default)]
pub struct Wiring {
    pub controllers: BTreeMap<ConnectionId, Controller>,
    /// A connection that the agent is about to greet, and so to name.
    pub newcomer: Option<Connection>,
    pub ports: Ports,
    pub learning: Learning,
    /// The agent's clock, as last read.
    pub now: Instant,
}

impl Transport for Wiring {
    fn send_packet(&mut self, departure: Departure<'_>) -> bool {
        self.ports.send(departure.port, departure.bytes)
    }

    fn route_normally(&mut self, packet: &Packet<'_>) -> Port {
        self.learning.route(self.now, packet).unwrap_or(Port::ANY)
    }

    fn send_message(&mut self, id: ConnectionId, message: &Message<'_>) {
        if let Some(controller) = self.controllers.get_mut(&id) {
            controller.connection.send(message);
        } else if let Some(mut connection) = self.newcomer.take() {
            connection.send(message);
            self.controllers.insert(id, Controller { connection, paused: None, is_leaving: false });
        }
    }

    fn is_congested(&self, id: ConnectionId) -> bool {
        self.controllers.get(&id).is_none_or(|controller| controller.connection.is_congested())
    }

    fn close(&mut self, id: ConnectionId) {
        if let Some(Controller { connection, .. }) = self.controllers.remove(&id) {
            warn!("dropped {}: it is silent, or does not speak OpenFlow 1.3", connection.peer());
        }
    }
}
