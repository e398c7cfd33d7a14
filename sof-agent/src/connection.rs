//! Connections to controllers: their roles, the asynchronous messages that each gets, and
//! keepalive.

use core::time::Duration;

use sof_table::{Bookmark, Instant};
use sof_wire::openflow::{
    AsyncConfig, Body, ErrorCode, FlowRemoved, Message, PacketInReason, PortDescription,
    PortReason, PortStatus, Role, RoleMessage,
};

use crate::Transport;
#[cfg(feature = "alloc")]
use crate::bundle::OpenBundles;
use crate::memory::{Bounded, Lists};

/// Identifies a connection to a controller. An agent never reuses an id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConnectionId(u64);

/// OpenFlow's default asynchronous configuration: a slave gets only port-status messages, and no
/// controller gets packet-ins for an invalid TTL.
const DEFAULT_EVENTS: AsyncConfig = AsyncConfig {
    packet_in_mask: [0b011, 0],
    port_status_mask: [0b111, 0b111],
    flow_removed_mask: [0b1111, 0],
};

/// The flow, table, port, group or meter at which a multipart reply resumes, after it was paused
/// because the connection was congested or a slice of work had ended.
#[derive(Clone, Copy)]
pub enum Cursor {
    Flow(Bookmark),
    /// The next flow of an aggregate statistics request, and the sums of the flows before it.
    #[cfg(feature = "alloc")]
    Sums(Bookmark, sof_wire::openflow::AggregateStats),
    /// The number of a table, port, group or meter.
    Number(u32),
}

pub struct Connection {
    pub id: ConnectionId,
    /// Whether the controller's hello has arrived and offered OpenFlow 1.3.
    pub is_negotiated: bool,
    pub role: Role,
    pub events: AsyncConfig,
    /// The xid of the request whose multipart reply is paused, and where the reply resumes.
    pub paused: Option<(u32, Cursor)>,
    /// The xid and type of the multipart request that has been answered before its last part.
    pub answered: Option<(u32, u16)>,
    /// When the controller last sent a message, or was last sent a keepalive probe.
    quiet_since: Instant,
    /// Whether a keepalive probe is unanswered.
    is_probed: bool,
}

impl Connection {
    /// Restarts the keepalive timer, because the controller has sent a message.
    pub fn note_activity(&mut self, now: Instant) {
        (self.quiet_since, self.is_probed) = (now, false);
    }

    /// Whether the controller's asynchronous configuration asks for a message with this `reason`.
    /// `mask` picks the bitmasks of the message's type: packet-in, port-status or flow-removed.
    fn wants(&self, mask: fn(&AsyncConfig) -> [u32; 2], reason: u8) -> bool {
        let [as_master, as_slave] = mask(&self.events);
        let mask = if self.role == Role::SLAVE { as_slave } else { as_master };
        self.is_negotiated && mask.unbounded_shr(reason.into()) & 1 == 1
    }

    fn deadline(&self, keepalive: Duration) -> Instant {
        self.quiet_since + keepalive
    }
}

pub struct Connections<M: Lists> {
    open: M::Connections<Connection>,
    next_id: u64,
    /// The generation id of the last request for the master or slave role, if there was one.
    generation: Option<u64>,
    #[cfg(feature = "alloc")]
    pub bundles: OpenBundles<M>,
}

impl<M: Lists> Connections<M> {
    pub const NONE: Self = Self {
        open: Bounded::EMPTY,
        next_id: 0,
        generation: None,
        #[cfg(feature = "alloc")]
        bundles: OpenBundles::NONE,
    };

    pub fn add(&mut self, now: Instant) -> Option<ConnectionId> {
        let id = ConnectionId(self.next_id);
        self.open.push(Connection {
            id,
            is_negotiated: false,
            role: Role::EQUAL,
            events: DEFAULT_EVENTS,
            paused: None,
            answered: None,
            quiet_since: now,
            is_probed: false,
        })?;
        self.next_id += 1;
        Some(id)
    }

    pub fn remove(&mut self, id: ConnectionId) {
        self.open.retain(|connection| connection.id != id);
        #[cfg(feature = "alloc")]
        self.bundles.forget(id);
    }

    pub fn get_mut(&mut self, id: ConnectionId) -> Option<&mut Connection> {
        self.open.iter_mut().find(|connection| connection.id == id)
    }

    /// Whether any controller has completed its hello.
    pub fn has_controller(&self) -> bool {
        self.open.iter().any(|connection| connection.is_negotiated)
    }

    /// Applies a role request and returns the reply. A new master demotes the old master to slave.
    pub fn change_role(
        &mut self,
        id: ConnectionId,
        request: RoleMessage,
    ) -> Result<RoleMessage, ErrorCode> {
        let RoleMessage { mut role, generation_id } = request;
        match role {
            Role::NO_CHANGE | Role::EQUAL => {}
            Role::MASTER | Role::SLAVE => {
                // Refuse a role request with a stale generation id. The ids wrap around, so the
                // newer of two is the one that is ahead by less than half their range.
                if self.generation.is_some_and(|last| (generation_id.wrapping_sub(last) as i64) < 0)
                {
                    return Err(ErrorCode::ROLE_REQUEST_STALE);
                }
                self.generation = Some(generation_id);
            }
            _ => return Err(ErrorCode::ROLE_REQUEST_BAD_ROLE),
        }
        for connection in self.open.iter_mut() {
            match (connection.id == id, request.role) {
                (true, Role::NO_CHANGE) => role = connection.role,
                (true, _) => connection.role = role,
                (false, Role::MASTER) if connection.role == Role::MASTER => {
                    connection.role = Role::SLAVE;
                }
                (false, _) => {}
            }
        }
        Ok(RoleMessage { role, generation_id: self.generation.unwrap_or(u64::MAX) })
    }

    /// The connections that subscribe to packet-ins with this reason.
    pub fn packet_in_subscribers(
        &self,
        reason: PacketInReason,
    ) -> impl Iterator<Item = ConnectionId> + Clone {
        let subscribers = self
            .open
            .iter()
            .filter(move |each| each.wants(|events| events.packet_in_mask, reason.0));
        subscribers.map(|connection| connection.id)
    }

    pub fn report_flow(&self, removed: FlowRemoved<'_>, transport: &mut dyn Transport) {
        self.report(|events| events.flow_removed_mask, removed.reason.0, removed.into(), transport);
    }

    pub fn report_port(
        &self,
        reason: PortReason,
        description: PortDescription<'_>,
        transport: &mut dyn Transport,
    ) {
        let status = PortStatus { reason, description };
        self.report(|events| events.port_status_mask, reason.0, status.into(), transport);
    }

    #[inline(always)]
    fn report(
        &self,
        mask: fn(&AsyncConfig) -> [u32; 2],
        reason: u8,
        event: Body<'_>,
        transport: &mut dyn Transport,
    ) {
        let message = &Message::new(0, event);
        for connection in self.open.iter().filter(|connection| connection.wants(mask, reason)) {
            transport.send_message(connection.id, message);
        }
    }

    pub fn next_deadline(&self, keepalive: Duration) -> Option<Instant> {
        self.open.iter().map(|connection| connection.deadline(keepalive)).min()
    }

    /// Sends an echo request to each controller that has been silent for `keepalive`, and closes
    /// the connections that stay silent for as long again.
    pub fn keep_alive(&mut self, now: Instant, keepalive: Duration, transport: &mut dyn Transport) {
        self.open.retain(|connection| {
            if connection.deadline(keepalive) > now {
                return true;
            }
            if connection.is_probed {
                transport.close(connection.id);
                #[cfg(feature = "alloc")]
                self.bundles.forget(connection.id);
                return false;
            }
            (connection.quiet_since, connection.is_probed) = (now, true);
            if connection.is_negotiated {
                transport
                    .send_message(connection.id, &Message::new(0, Body::EchoRequest { data: &[] }));
            }
            true
        });
    }
}
