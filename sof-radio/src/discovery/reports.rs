//! When to tell the controller of a mote's links, energy and digest.

use sof_table::Instant;
use sof_wire::openflow::Digest;

use crate::Intervals;
use crate::random::Random;
use crate::time::{SECOND, after, after_seconds};

pub struct Reports {
    intervals: Intervals,
    due: Instant,
    /// Whether `due` has been brought forward for a change.
    has_news: bool,
    /// News waits until then.
    earliest: Instant,
    /// The seconds from a report of news to `earliest`.
    pause: u16,
    /// Whether one fell due and waits for the channel.
    pub is_owed: bool,
    /// What the controller believes.
    pub digest: Digest,
    energy: u32,
    most_energy: u32,
}

impl Reports {
    pub const fn new(now: Instant, intervals: Intervals) -> Self {
        Self {
            intervals,
            due: after_seconds(now, intervals.longest),
            has_news: false,
            earliest: now,
            pause: intervals.shortest,
            is_owed: false,
            digest: Digest::EMPTY,
            energy: 0,
            most_energy: 0,
        }
    }

    pub const fn due(&self) -> Instant {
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
    pub fn note_news(&mut self, now: Instant, random: &mut Random) {
        self.due = self.due.min(self.earliest.max(self.soon(now, random)));
        self.has_news = true;
    }

    /// Brings it forward however recent the last was, because the way to the controller is new.
    pub fn note_new_way(&mut self, now: Instant, random: &mut Random) {
        self.earliest = now;
        self.note_news(now, random);
    }

    fn soon(&self, now: Instant, random: &mut Random) -> Instant {
        after(now, random.below(u32::from(self.intervals.shortest).saturating_mul(SECOND)))
    }

    /// Makes a report owed if one is due, and returns whether it did.
    pub fn fall_due(&mut self, now: Instant, random: &mut Random) -> bool {
        let Intervals { shortest, longest } = self.intervals;
        if self.due > now {
            return false;
        }
        let slowest = shortest.max(longest / 4);
        self.pause =
            if self.has_news { self.pause.saturating_mul(2).min(slowest) } else { shortest };
        self.earliest = after_seconds(now, self.pause);
        // Motes that started together drift apart.
        self.due = after(
            after_seconds(now, longest - longest / 16),
            random.below(u32::from(longest / 16) * SECOND),
        );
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
