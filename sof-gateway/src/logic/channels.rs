//! The gateway's ends of its reliable connections (channels) to all motes: either a bare hub, or
//! the built-in controller, which wraps a hub and also manages the motes' tables.

use sof_control::hub::{Downlink, Event, Order, PacketError, SendError};
use sof_control::{Controller, Hub, TableStatus};
use sof_table::{IndexedTable, Instant};

#[derive(Debug)]
pub enum Channels {
    Bare(Box<Hub>),
    WithPolicy(Box<Controller>),
}

/// Calls a method that the hub and the controller both have, on whichever is in use.
macro_rules! either {
    ($channels:expr, $it:ident => $call:expr) => {
        match $channels {
            Channels::Bare($it) => $call,
            Channels::WithPolicy($it) => $call,
        }
    };
}

impl Channels {
    pub fn handle_packet(&mut self, now: Instant, packet: &[u8]) -> Result<(), PacketError> {
        either!(self, it => it.handle_packet(now, packet))
    }

    pub fn send_message(&mut self, mote: u16, message: &[u8]) -> Result<(), SendError> {
        either!(self, it => it.send_message(mote, message))
    }

    pub fn send_order(&mut self, mote: u16, order: Order<'_>) -> Result<(), SendError> {
        either!(self, it => it.send_order(mote, order))
    }

    pub fn poll_packet(&mut self, now: Instant) -> Option<Downlink> {
        either!(self, it => it.poll_packet(now))
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        either!(self, it => it.poll_timeout())
    }

    /// The next event of any mote. With the built-in controller, events appear only after
    /// [`poll_packet`](Self::poll_packet), in which the controller acts on them.
    pub fn poll_event(&mut self, now: Instant) -> Option<(u16, Event)> {
        match self {
            Self::Bare(hub) => hub.poll_event(now),
            Self::WithPolicy(controller) => controller.poll_event(),
        }
    }

    pub fn planned_table(&self, mote: u16) -> Option<&IndexedTable> {
        match self {
            Self::Bare(_) => None,
            Self::WithPolicy(controller) => controller.wanted_table(mote),
        }
    }

    pub fn table_status(&self, mote: u16) -> Option<TableStatus> {
        match self {
            Self::Bare(_) => None,
            Self::WithPolicy(controller) => Some(controller.status(mote)),
        }
    }

    pub fn hub_mut(&mut self) -> &mut Hub {
        match self {
            Self::Bare(hub) => hub,
            Self::WithPolicy(controller) => controller.hub_mut(),
        }
    }

    pub fn controller(&self) -> Option<&Controller> {
        match self {
            Self::Bare(_) => None,
            Self::WithPolicy(controller) => Some(controller),
        }
    }

    pub fn hub(&self) -> &Hub {
        match self {
            Self::Bare(hub) => hub,
            Self::WithPolicy(controller) => controller.hub(),
        }
    }
}
