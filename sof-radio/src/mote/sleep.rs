//! Sleep by the controller's leave or order (SD-EAR, section 4.2.4).

use super::Node;
use crate::time::Timer;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Awake,
    /// It first sends what it has.
    Granted,
    /// It is telling its neighbours.
    Leaving,
    Asleep,
}

pub struct Sleep {
    state: State,
    /// Whether the application has asked since the last grant. If not, a grant is an order.
    pub is_requested: bool,
    is_order: bool,
    /// How long the next sleep is to last.
    seconds: u16,
    /// It is due unless the mote is asleep.
    pub end: Timer,
}

impl Sleep {
    pub const AWAKE: Self = Self {
        state: State::Awake,
        is_requested: false,
        is_order: false,
        seconds: 0,
        end: Timer::DUE,
    };

    pub const fn grant(&mut self, seconds: u16) {
        if matches!(self.state, State::Awake) {
            self.is_order = !core::mem::replace(&mut self.is_requested, false);
        }
        (self.state, self.seconds, self.end) = (State::Granted, seconds, Timer::DUE);
    }

    /// An order to sleep holds only while the mote has nothing to say.
    pub const fn wake_if_forced(&mut self) {
        if self.is_order && !matches!(self.state, State::Granted) {
            (self.seconds, self.end) = (0, Timer::DUE);
        }
    }
}

impl<const NEIGHBOURS: usize, const BUFFER: usize> Node<NEIGHBOURS, BUFFER> {
    /// Falls asleep or wakes, if it is time, and returns whether it sleeps.
    pub(super) fn keep_sleeping(&mut self) -> bool {
        match self.sleep.state {
            State::Leaving if self.access.is_idle() => {
                self.sleep.state = State::Asleep;
                self.sleep.end = Timer::after_seconds(self.sleep.seconds);
            }
            State::Asleep if self.sleep.end.is_due() => {
                self.sleep.state = State::Awake;
                self.neighbours.excuse();
                self.beacons.announce_way();
            }
            _ => {}
        }
        self.sleep.state == State::Asleep
    }

    /// Starts to leave if sleep is granted and all is sent, and gives the seconds of its absence.
    pub(super) fn take_leave(&mut self) -> Option<u16> {
        let is_ready = self.sleep.state == State::Granted
            && self.channel.is_idle()
            && self.segments.is_empty()
            && self.packets.is_empty();
        is_ready.then(|| {
            self.sleep.state = State::Leaving;
            self.sleep.seconds
        })
    }
}
