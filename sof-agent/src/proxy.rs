//! What a gateway needs of an agent that speaks for a switch elsewhere.

use sof_table::{Instant, Store};
use sof_wire::openflow::{Body, Message, Role};

use crate::agent::Switch;
use crate::{Agent, ConnectionId, Memory, Transport};

/// These let a proxy leave greetings, roles and the choice of events to an agent, and take some of
/// the controllers' requests to another switch. They serve the other sof crates, and may change in any
/// release.
#[doc(hidden)]
impl<S: Store, M: Memory> Agent<S, M> {
    /// How many flow tables it has.
    pub const TABLES: u8 = Switch::<M>::TABLES;

    /// Notes that a controller has spoken, and gives its role if it has said hello.
    pub fn hear(&mut self, now: Instant, connection: ConnectionId) -> Option<Role> {
        let connection = self.switch.connections.get_mut(connection)?;
        connection.hear(now);
        connection.has_greeted.then_some(connection.role)
    }

    /// Sends a packet-in or a flow-removed to the controllers that want it, and ignores any other
    /// message.
    pub fn announce(&self, event: Body<'_>, transport: &mut dyn Transport) {
        let connections = &self.switch.connections;
        match event {
            Body::FlowRemoved(removed) => connections.report_flow(removed, transport),
            Body::PacketIn(packet_in) => {
                for connection in connections.packet_in_audience(packet_in.reason) {
                    if !transport.is_congested(connection) {
                        transport.send_message(connection, &Message::new(0, event));
                    }
                }
            }
            _ => {}
        }
    }
}
