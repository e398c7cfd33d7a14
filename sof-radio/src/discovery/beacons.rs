//! When to broadcast (sections 2.2.1, 2.2.2 and 2.3).

use sof_table::Instant;

use crate::Intervals;
use crate::random::Random;
use crate::time::{Micros, NEVER, SECOND, after, after_seconds};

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
    regular: Instant,
    /// When a change is to be announced.
    announcement: Instant,
    /// How long the next new neighbour may wait to be announced.
    delay: Micros,
    repeats_left: u8,
    plain_in_a_row: u8,
}

/// A beacon to send now.
pub struct Beacon {
    pub interval: u16,
    pub is_controller_beacon: bool,
}

/// A broadcast lasts a whole cycle, so neighbours that answer the same news need this much more time.
fn room(cycle: Micros) -> Micros {
    8 * cycle.min(SECOND)
}

impl Beacons {
    /// The time in which news of a way gets three hops far.
    pub fn time_to_spread(cycle: Micros) -> Micros {
        3 * (FIRST_DELAY / 4 + FIRST_DELAY + room(cycle))
    }

    pub const fn new(now: Instant, intervals: Intervals, random: &mut Random) -> Self {
        Self {
            intervals,
            interval: intervals.shortest,
            regular: NEVER,
            announcement: after(now, random.below(2 * FIRST_DELAY)),
            delay: FIRST_DELAY,
            repeats_left: REPEATS,
            plain_in_a_row: 0,
        }
    }

    pub fn due(&self) -> Instant {
        self.regular.min(self.announcement)
    }

    pub const fn longest_interval(&self) -> u16 {
        self.intervals.longest
    }

    /// Announces a new neighbour, less and less eagerly while they keep coming.
    pub fn announce_neighbour(&mut self, now: Instant, cycle: Micros, random: &mut Random) {
        if self.announcement == NEVER {
            self.announce_within(now, self.delay, cycle, random);
            self.delay = (2 * self.delay).min(LONGEST_DELAY);
        }
    }

    /// Announces a new way soon, or ours to a neighbour that has none.
    pub fn announce_way(&mut self, now: Instant, cycle: Micros, random: &mut Random) {
        self.announce_within(now, FIRST_DELAY, cycle, random);
    }

    /// Starts again from the shortest interval, to find a way soon.
    pub const fn quicken(&mut self) {
        (self.interval, self.delay) = (self.intervals.shortest, FIRST_DELAY);
    }

    fn announce_within(&mut self, now: Instant, delay: Micros, cycle: Micros, random: &mut Random) {
        let delay = delay / 4 + random.below(delay + room(cycle));
        self.announcement = self.announcement.min(after(now, delay));
        self.repeats_left = REPEATS;
    }

    /// Lets another broadcast stand in for a plain beacon.
    pub fn postpone(&mut self, now: Instant, has_way: bool, random: &mut Random) {
        if !self.is_controller_beacon_next(has_way) {
            self.restart(now, random);
        }
    }

    /// Takes the beacon that is due, if any.
    pub fn take(&mut self, now: Instant, has_way: bool, random: &mut Random) -> Option<Beacon> {
        if self.due() > now {
            return None;
        }
        let is_announcement = self.announcement <= now;
        let is_controller_beacon = is_announcement || self.is_controller_beacon_next(has_way);
        if !is_announcement {
            self.interval = self.interval.saturating_mul(2).min(self.intervals.longest);
            self.repeats_left = self.repeats_left.saturating_sub(1);
        }
        if is_controller_beacon {
            (self.announcement, self.plain_in_a_row) = (NEVER, 0);
        } else {
            self.plain_in_a_row += 1;
        }
        self.restart(now, random);
        Some(Beacon { interval: self.interval, is_controller_beacon })
    }

    const fn is_controller_beacon_next(&self, has_way: bool) -> bool {
        !has_way || self.repeats_left > 0 || self.plain_in_a_row + 1 >= REMINDER
    }

    fn restart(&mut self, now: Instant, random: &mut Random) {
        let early = random.below(u32::from(self.interval).saturating_mul(SECOND / 8));
        let latest = after_seconds(now, self.interval).as_micros();
        self.regular = Instant::from_micros(latest - u64::from(early));
    }
}
