//! Sleep by the controller's leave or order (SD-EAR, section 4.2.4).

use sof_table::Instant;

use super::Node;
use crate::time::after_seconds;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Awake,
    /// It first sends what it has.
    Granted {
        seconds: u16,
    },
    /// It is telling its neighbours.
    Leaving {
        seconds: u16,
    },
    Asleep {
        end: Instant,
    },
}

pub struct Sleep {
    state: State,
    /// Whether the application has asked since the last grant. If not, a grant is an order.
    pub is_requested: bool,
    is_order: bool,
}

impl Sleep {
    pub const AWAKE: Self = Self { state: State::Awake, is_requested: false, is_order: false };

    pub const fn grant(&mut self, seconds: u16) {
        if matches!(self.state, State::Awake) {
            self.is_order = !core::mem::replace(&mut self.is_requested, false);
        }
        self.state = State::Granted { seconds };
    }

    pub const fn end(&self) -> Option<Instant> {
        match self.state {
            State::Asleep { end } => Some(end),
            _ => None,
        }
    }

    /// An order to sleep holds only while the mote has nothing to say.
    pub const fn wake_if_forced(&mut self) {
        match &mut self.state {
            _ if !self.is_order => {}
            State::Leaving { seconds } => *seconds = 0,
            State::Asleep { end } => *end = Instant::ZERO,
            State::Awake | State::Granted { .. } => {}
        }
    }
}

impl<const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize>
    Node<NEIGHBOURS, BUFFER, MESSAGE>
{
    /// Falls asleep or wakes, if it is time. Gives the end of the sleep while it lasts.
    pub(super) fn keep_sleeping(&mut self, now: Instant) -> Option<Instant> {
        match self.sleep.state {
            State::Leaving { seconds } if self.access.is_idle() => {
                self.sleep.state = State::Asleep { end: after_seconds(now, seconds) };
            }
            State::Asleep { end } if end <= now => {
                self.sleep.state = State::Awake;
                self.neighbours.excuse(now);
                self.beacons.announce_way(now, self.access.period(), &mut self.random);
            }
            _ => {}
        }
        self.sleep.end()
    }

    /// Starts to leave if sleep is granted and all is sent, and gives the seconds of its absence.
    pub(super) fn take_leave(&mut self) -> Option<u16> {
        let State::Granted { seconds } = self.sleep.state else { return None };
        (self.channel.is_idle() && self.segments.is_empty() && self.packets.is_empty()).then(|| {
            self.sleep.state = State::Leaving { seconds };
            seconds
        })
    }
}
