//! When to broadcast (sections 2.2.1, 2.2.2 and 2.3).

use crate::Intervals;
use crate::random::Random;
use crate::time::{Elapsed, Micros, SECOND, Timer};

/// After a change, so many regular beacons repeat the controller beacon, in case it was lost.
const REPEATS: u8 = 2;

/// When nothing changes, one beacon in so many is still a controller beacon. The paper's stop
/// altogether, which leaves a mote that missed one with a wrong picture for good.
const REMINDER: u8 = 4;

const FIRST_DELAY: Micros = SECOND;
const LONGEST_DELAY: Micros = 32 * SECOND;

pub struct Beacons {
    intervals: Intervals,
    /// The most seconds from the last broadcast to the next.
    interval: u16,
    regular: Timer,
    /// When a change is to be announced.
    announcement: Timer,
    /// How long the next new neighbour may wait to be announced.
    delay: Micros,
    /// A broadcast lasts a whole cycle, so neighbours that answer the same news need this much more
    /// time.
    room: Micros,
    repeats_left: u8,
    plain_in_a_row: u8,
    random: Random,
}

/// A beacon to send now.
pub struct Beacon {
    pub interval: u16,
    pub is_controller_beacon: bool,
}

impl Beacons {
    #[inline(always)]
    pub const fn new(intervals: Intervals, cycle: Micros, seed: u32) -> Self {
        let mut random = Random::new(seed);
        Self {
            intervals,
            interval: intervals.shortest,
            regular: Timer::STOPPED,
            announcement: Timer::after(random.below(2 * FIRST_DELAY)),
            delay: FIRST_DELAY,
            room: 8 * if cycle < SECOND { cycle } else { SECOND },
            repeats_left: REPEATS,
            plain_in_a_row: 0,
            random,
        }
    }

    pub const fn advance(&mut self, elapsed: Elapsed) {
        self.regular.run(elapsed);
        self.announcement.run(elapsed);
    }

    /// The time in which news of a way gets three hops far.
    pub const fn time_to_spread(&self) -> Timer {
        Timer::after(3 * (FIRST_DELAY / 4 + FIRST_DELAY + self.room))
    }

    pub fn due(&self) -> Timer {
        self.regular.min(self.announcement)
    }

    pub const fn longest_interval(&self) -> u16 {
        self.intervals.longest
    }

    /// Announces a new neighbour, less and less eagerly while they keep coming.
    pub fn announce_neighbour(&mut self) {
        if self.announcement.is_stopped() {
            self.announce_within(self.delay);
            self.delay = (2 * self.delay).min(LONGEST_DELAY);
        }
    }

    /// Announces a new way soon, or ours to a neighbour that has none.
    #[inline(never)]
    pub fn announce_way(&mut self) {
        self.announce_within(FIRST_DELAY);
    }

    /// Starts again from the shortest interval, to find a way soon.
    pub const fn quicken(&mut self) {
        (self.interval, self.delay) = (self.intervals.shortest, FIRST_DELAY);
    }

    fn announce_within(&mut self, delay: Micros) {
        let delay = delay / 4 + self.random.below(delay + self.room);
        self.announcement = self.announcement.min(Timer::after(delay));
        self.repeats_left = REPEATS;
    }

    /// Lets another broadcast stand in for a plain beacon.
    pub fn postpone(&mut self, has_way: bool) {
        if !self.is_controller_beacon_next(has_way) {
            self.restart();
        }
    }

    /// Takes the beacon that is due, if any.
    #[inline(never)]
    pub fn take(&mut self, has_way: bool) -> Option<Beacon> {
        if !self.due().is_due() {
            return None;
        }
        let is_announcement = self.announcement.is_due();
        let is_controller_beacon = is_announcement || self.is_controller_beacon_next(has_way);
        if !is_announcement {
            self.interval = self.interval.saturating_mul(2).min(self.intervals.longest);
            self.repeats_left = self.repeats_left.saturating_sub(1);
        }
        if is_controller_beacon {
            (self.announcement, self.plain_in_a_row) = (Timer::STOPPED, 0);
        } else {
            self.plain_in_a_row += 1;
        }
        self.restart();
        Some(Beacon { interval: self.interval, is_controller_beacon })
    }

    const fn is_controller_beacon_next(&self, has_way: bool) -> bool {
        !has_way || self.repeats_left > 0 || self.plain_in_a_row + 1 >= REMINDER
    }

    fn restart(&mut self) {
        self.regular = Timer::after_seconds(self.interval).shortened(3, &mut self.random);
    }
}
