//! Methods for a gateway that uses an agent as the proxy of a remote mote.

use sof_table::{Instant, Store, Table};
use sof_wire::openflow::{Body, ErrorCode, Message, Role};

use crate::agent::Switch;
use crate::port::Ports;
use crate::{Agent, ConnectionId, Memory, Transport};

/// Lets a gateway that stands in for a remote switch leave the hello exchange, roles and event
/// subscriptions to a local agent, while it forwards some of the controllers' requests to the real
/// switch. These methods are meant for the other sof crates only.
#[doc(hidden)]
impl<S: Store, M: Memory> Agent<S, M> {
    /// How many flow tables the agent has.
    pub const TABLES: u8 = Switch::<M>::TABLES;

    /// How many ports the agent has room for.
    pub const PORTS: usize = Ports::<M>::LIMIT;

    /// Whether the agent matches and rewrites the headers inside an Ethernet frame.
    pub const HAS_ETHERNET: bool = cfg!(feature = "ethernet");

    /// Calls `run` with `table` in the place of the agent's own, so that the agent can send a packet
    /// through the gateway's copy of a mote's flows.
    pub fn with_borrowed_table<T>(
        &mut self,
        table: &mut Table<S>,
        run: impl FnOnce(&mut Self) -> T,
    ) -> T {
        core::mem::swap(&mut self.table, table);
        let result = run(self);
        core::mem::swap(&mut self.table, table);
        result
    }

    /// Restarts a connection's keepalive timer, and returns the controller's role. Returns `None`
    /// if the connection is unknown or its hello has not arrived.
    pub fn hear(&mut self, now: Instant, connection: ConnectionId) -> Option<Role> {
        let connection = self.switch.connections.get_mut(connection)?;
        connection.note_activity(now);
        connection.is_negotiated.then_some(connection.role)
    }

    /// Whether a multipart request that the gateway answers itself is to be answered at this
    /// message, which may be one of several parts. Call it once for each such message.
    pub fn admit(&mut self, connection: ConnectionId, message: &[u8]) -> Result<bool, ErrorCode> {
        self.switch.connections.get_mut(connection).map_or(Ok(false), |it| it.admit(message))
    }

    /// Sends a packet-in or a flow-removed to the controllers that want it, and ignores any other
    /// message.
    pub fn announce(&self, event: Body<'_>, transport: &mut dyn Transport) {
        let connections = &self.switch.connections;
        match event {
            Body::FlowRemoved(removed) => connections.report_flow(removed, transport),
            Body::PacketIn(packet_in) => {
                for connection in connections.packet_in_subscribers(packet_in.reason) {
                    if !transport.is_congested(connection) {
                        transport.send_message(connection, &Message::new(0, event));
                    }
                }
            }
            _ => {}
        }
    }
}
