//! The controllers: who they are, what they may do, and which events they get.

use core::time::Duration;

use sof_table::{Bookmark, Instant};
use sof_wire::openflow::{
    AsyncConfig, Body, ErrorCode, FlowRemoved, Message, PacketInReason, PortDescription,
    PortReason, PortStatus, Role, RoleMessage,
};

use crate::Transport;
use crate::memory::{Bounded, Lists};

/// Names a connection to a controller. An agent does not use one twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConnectionId(u64);

/// OpenFlow's defaults: a slave hears only of ports, and nobody of an invalid time to live.
const DEFAULT_EVENTS: AsyncConfig = AsyncConfig {
    packet_in_mask: [0b011, 0],
    port_status_mask: [0b111, 0b111],
    flow_removed_mask: [0b1111, 0],
};

/// How far a paused reply has come.
#[derive(Clone, Copy)]
pub enum Cursor {
    Flow(Bookmark),
    /// A table, port, group or meter.
    Number(u32),
}

pub struct Connection {
    pub id: ConnectionId,
    pub has_greeted: bool,
    pub role: Role,
    pub events: AsyncConfig,
    /// The request whose reply is paused, by its xid.
    pub paused: Option<(u32, Cursor)>,
    /// When it last spoke, or was probed.
    quiet_since: Instant,
    is_probed: bool,
}

impl Connection {
    pub fn hear(&mut self, now: Instant) {
        (self.quiet_since, self.is_probed) = (now, false);
    }

    fn wants(&self, mask: fn(&AsyncConfig) -> [u32; 2], reason: u8) -> bool {
        let [as_master, as_slave] = mask(&self.events);
        let mask = if self.role == Role::SLAVE { as_slave } else { as_master };
        self.has_greeted && mask.unbounded_shr(reason.into()) & 1 == 1
    }

    fn deadline(&self, keepalive: Duration) -> Instant {
        self.quiet_since + keepalive
    }
}

pub struct Connections<M: Lists> {
    open: M::Connections<Connection>,
    next_id: u64,
    /// That of the last master election.
    generation: Option<u64>,
}

impl<M: Lists> Connections<M> {
    pub const NONE: Self = Self { open: Bounded::EMPTY, next_id: 0, generation: None };

    pub fn add(&mut self, now: Instant) -> Option<ConnectionId> {
        let id = ConnectionId(self.next_id);
        self.open.push(Connection {
            id,
            has_greeted: false,
            role: Role::EQUAL,
            events: DEFAULT_EVENTS,
            paused: None,
            quiet_since: now,
            is_probed: false,
        })?;
        self.next_id += 1;
        Some(id)
    }

    pub fn remove(&mut self, id: ConnectionId) {
        self.open.retain(|connection| connection.id != id);
    }

    pub fn get_mut(&mut self, id: ConnectionId) -> Option<&mut Connection> {
        self.open.iter_mut().find(|connection| connection.id == id)
    }

    /// Answers a role request.
    pub fn elect(
        &mut self,
        id: ConnectionId,
        request: RoleMessage,
    ) -> Result<RoleMessage, ErrorCode> {
        let RoleMessage { mut role, generation_id } = request;
        match role {
            Role::NO_CHANGE | Role::EQUAL => {}
            Role::MASTER | Role::SLAVE => {
                // Generations wrap around, so the newer of two is the one less than half way ahead.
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

    pub fn packet_in_audience(
        &self,
        reason: PacketInReason,
    ) -> impl Iterator<Item = ConnectionId> + Clone {
        let audience = self
            .open
            .iter()
            .filter(move |each| each.wants(|events| events.packet_in_mask, reason.0));
        audience.map(|connection| connection.id)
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

    /// Probes the controllers that are quiet, and gives up on those that stay so.
    pub fn keep_alive(&mut self, now: Instant, keepalive: Duration, transport: &mut dyn Transport) {
        self.open.retain(|connection| {
            if connection.deadline(keepalive) > now {
                return true;
            }
            if connection.is_probed {
                transport.close(connection.id);
                return false;
            }
            (connection.quiet_since, connection.is_probed) = (now, true);
            if connection.has_greeted {
                transport
                    .send_message(connection.id, &Message::new(0, Body::EchoRequest { data: &[] }));
            }
            true
        });
    }
}
