//! When to make the next plan.
//!
//! A plan takes time in proportion to the motes, and so does the news that they send. The pause
//! between plans therefore grows with them too, which keeps the cost of one piece of news flat.

use core::time::Duration;

use sof_table::Instant;

/// News comes in bursts, and the rest of one is worth this wait.
const GATHER: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Urgency {
    /// Packets are waiting or being lost.
    Urgent,
    /// Estimates have moved.
    Routine,
}

#[derive(Debug, Default)]
pub struct Schedule {
    due: Option<Instant>,
    last: Instant,
    motes: u32,
}

impl Schedule {
    pub fn ask(&mut self, when: Instant, urgency: Urgency) {
        let (least, for_each_mote) = match urgency {
            Urgency::Urgent => (Duration::from_millis(250), Duration::from_millis(4)),
            Urgency::Routine => (Duration::from_secs(10), Duration::from_millis(60)),
        };
        let due = (when + GATHER).max(self.last + least.max(for_each_mote * self.motes));
        self.due = Some(self.due.map_or(due, |other| other.min(due)));
    }

    pub const fn due(&self) -> Option<Instant> {
        self.due
    }

    pub fn note_plan(&mut self, now: Instant, motes: usize) {
        *self = Self { due: None, last: now, motes: motes.try_into().unwrap_or(u32::MAX) };
    }
}
