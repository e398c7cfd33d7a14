//! When to tell the controller of a mote's links, energy and digest.

use sof_wire::openflow::Digest;

use crate::Intervals;
use crate::random::Random;
use crate::time::{Elapsed, Timer};

pub struct Reports {
    intervals: Intervals,
    due: Timer,
    /// Whether `due` has been brought forward for a change.
    has_news: bool,
    /// News waits until then.
    earliest: Timer,
    /// The seconds from a report of news to `earliest`.
    pause: u16,
    /// Whether one fell due and waits for the channel.
    pub is_owed: bool,
    /// What the controller believes.
    pub digest: Digest,
    energy: u32,
    most_energy: u32,
    random: Random,
}

impl Reports {
    #[inline(always)]
    pub const fn new(intervals: Intervals, seed: u32) -> Self {
        Self {
            intervals,
            due: Timer::after_seconds(intervals.longest),
            has_news: false,
            earliest: Timer::DUE,
            pause: intervals.shortest,
            is_owed: false,
            digest: Digest::EMPTY,
            energy: 0,
            most_energy: 0,
            random: Random::new(seed),
        }
    }

    pub const fn advance(&mut self, elapsed: Elapsed) {
        self.due.run(elapsed);
        self.earliest.run(elapsed);
    }

    pub const fn due(&self) -> Timer {
        self.due
    }

    pub const fn longest_interval(&self) -> u16 {
        self.intervals.longest
    }

    /// Whether a report is on its way anyway, so that looking for news would be wasted.
    pub const fn is_coming(&self) -> bool {
        self.has_news || self.is_owed
    }

    /// Whether the digest has changed, or the energy by 5% of the most there has been.
    pub fn is_stale(&self, digest: Digest, energy: u32) -> bool {
        digest != self.digest || energy.abs_diff(self.energy) > self.most_energy / 20
    }

    /// Brings the next report forward.
    #[inline(never)]
    pub fn note_news(&mut self) {
        let soon = Timer::after_seconds(self.intervals.shortest).shortened(0, &mut self.random);
        self.due = self.due.min(self.earliest.max(soon));
        self.has_news = true;
    }

    /// Brings it forward however recent the last was, because the way to the controller is new.
    pub fn note_new_way(&mut self) {
        self.earliest = Timer::DUE;
        self.note_news();
    }

    /// Makes a report owed if one is due, and returns whether it did.
    #[inline(never)]
    pub fn fall_due(&mut self) -> bool {
        let Intervals { shortest, longest } = self.intervals;
        if !self.due.is_due() {
            return false;
        }
        let slowest = shortest.max(longest / 4);
        self.pause =
            if self.has_news { self.pause.saturating_mul(2).min(slowest) } else { shortest };
        self.earliest = Timer::after_seconds(self.pause);
        // Motes that started together drift apart.
        self.due = Timer::after_seconds(longest).shortened(4, &mut self.random);
        (self.has_news, self.is_owed) = (false, true);
        true
    }

    pub fn note_sent(&mut self, digest: Digest, energy: u32) {
        (self.is_owed, self.digest, self.energy) = (false, digest, energy);
        // That stands for mains power, or for a battery that has not been measured yet.
        if energy != u32::MAX {
            self.most_energy = self.most_energy.max(energy);
        }
    }
}
