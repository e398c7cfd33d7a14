//! The nodes that a mote hears.

use sof_wire::directed::{Hops, Link};

use super::Tree;
use super::estimate::{Estimate, Loss};
use crate::access::{PhaseWatch, Sequence, Wake};
use crate::time::{Elapsed, Tick, Timer};

/// A newcomer must be so many decibels stronger than the weakest neighbour to take its place.
const STRONGER: i32 = 6;

/// What a neighbour's last controller beacon said.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Offer {
    pub hops: Hops,
    pub generation: u8,
    pub hears_us: bool,
    pub is_child: bool,
}

impl Offer {
    pub const NONE: Self =
        Self { hops: Hops::UNREACHABLE, generation: 0, hears_us: false, is_child: false };

    /// Whether it has no way to a sink, and could take ours.
    pub fn is_plea(&self) -> bool {
        self.hears_us && self.hops == Hops::UNREACHABLE
    }
}

/// A frame's place among those of its sender.
#[derive(Clone, Copy, Debug)]
pub enum Numbered {
    Broadcast(Sequence),
    /// For us, from a sender that makes at most so many attempts.
    Unicast(Sequence, u8),
    /// For another node.
    Overheard,
}

/// A frame, as far as it tells of its link.
#[derive(Clone, Copy, Debug)]
pub struct Heard {
    pub sender: u16,
    pub rssi: i8,
    pub numbered: Numbered,
    /// What a beacon gives as the most seconds until the next.
    pub interval: Option<u16>,
    /// Whether the way to the controller depends on the sender's being listed, for it or for us.
    pub is_needed: bool,
}

#[derive(Clone, Copy, Debug)]
// A small processor reaches only the first fields of a struct in one instruction.
#[repr(C)]
pub struct Neighbour {
    pub address: u16,
    pub offer: Offer,
    /// The most seconds between its broadcasts.
    pub interval: u16,
    /// Whether that is still doubling, as after its start or the loss of its way.
    is_slowing: bool,

    rssi: i8,
    estimate: Estimate,
    /// What the controller was last told of it.
    reported: Option<Loss>,
    last_broadcast: Option<Sequence>,
    last_unicast: Option<Sequence>,
    /// A moving average of the repeats that our packets to it need, in 16ths.
    repeats: u8,
    failures: u8,
    last_heard: Tick,
    pub phase: PhaseWatch,
}

impl Neighbour {
    /// Whether it has stopped acknowledging, and has not been heard since. That is quicker news of a
    /// dead relay than its missing beacons. As with those, a poor link may lose more in a row.
    #[inline(never)]
    pub fn is_silent(&self) -> bool {
        self.failures >= self.estimate.loss().missed_beacons()
    }

    /// When it wakes, if it has shown that. A sink is always awake.
    pub fn wake(&self) -> Option<Wake> {
        // If we hear it and it misses us all the same, the few copies of a timed train are too few.
        let needs_whole_trains = self.repeats >= 3 * 16 && self.estimate.loss() < Loss(8);
        self.phase.wake().filter(|_| self.offer.hops != Hops(0) && !needs_whole_trains)
    }

    /// How much worse than a perfect one the link is, both ways, in 16ths of a hop.
    pub fn penalty(&self) -> u32 {
        /// Below this, in dBm, the common radios begin to lose frames.
        const STRONG: i32 = -80;

        let weakness = (STRONG - i32::from(self.rssi)).max(0) as u32;
        // Until enough frames have been counted, the signal is the better guide.
        let doubt = if self.estimate.is_settled() { 0 } else { 2 * weakness };
        3 * u32::from(self.estimate.loss().0) + u32::from(self.repeats) + doubt
    }

    /// Notes how a packet to it went: acknowledged after so many repeats, or not at all.
    pub fn note_delivery(&mut self, now: Tick, repeats: u8, is_acknowledged: bool) {
        self.repeats = ((3 * u32::from(self.repeats) + 16 * u32::from(repeats)) / 4) as u8;
        if is_acknowledged {
            (self.failures, self.last_heard) = (0, now);
        } else {
            self.failures = self.failures.saturating_add(1);
            self.offer.hears_us &= !self.is_silent();
        }
    }

    /// The time until it is taken to have left.
    #[inline(never)]
    fn departure(&self, now: Tick) -> Timer {
        /// The first few frames say little, and while intervals double, two last as long as three.
        const AT_FIRST: u8 = 6;

        let least = if self.estimate.is_settled() && !self.is_slowing { 0 } else { AT_FIRST };
        let missed = self.estimate.loss().missed_beacons().max(least);
        let end = self.last_heard.plus(u32::from(missed) * u32::from(self.interval) + 2);
        Timer::after_ticks(end.since(now))
    }

    #[inline(never)]
    fn loss_to_report(&self) -> Option<Loss> {
        (!self.is_silent()).then(|| self.estimate.loss())
    }

    /// How well it is heard, in dBm. A lost frame in 16 counts as much as two decibels.
    fn strength(&self) -> i32 {
        self.loss_to_report()
            .map_or(i8::MIN.into(), |Loss(loss)| i32::from(self.rssi) - 2 * i32::from(loss))
    }

    /// Returns whether the frame's packet is new.
    fn count(&mut self, numbered: Numbered) -> bool {
        let (last, sequence, attempts) = match numbered {
            Numbered::Broadcast(sequence) => (&mut self.last_broadcast, sequence, 1),
            Numbered::Unicast(sequence, attempts) => (&mut self.last_unicast, sequence, attempts),
            Numbered::Overheard => return true,
        };
        let Some(last) = last.replace(sequence) else {
            self.estimate.record(0);
            return true;
        };
        match sequence.attempts_since(last) {
            0 => {}
            // More likely a restart than so many losses in a row, from a neighbour that is still here.
            17.. => self.estimate.record(0),
            since => self.estimate.record(since - 1),
        }
        !sequence.repeats(last, attempts)
    }
}

#[repr(C)]
pub struct Neighbours<const N: usize> {
    /// Whether one that the controller knows of has gone.
    has_lost_one: bool,
    /// The last frame for us from a node that there was no room to list, so as to spot its copies.
    stranger: (u16, Sequence),
    /// What the intervals between beacons grow to.
    longest_interval: u16,
    /// No later than the first departure. Most frames then need no walk through the list.
    next_check: Timer,
    pub now: Tick,
    list: heapless::Vec<Neighbour, N>,
}

impl<const N: usize> Neighbours<N> {
    #[inline(always)]
    pub const fn new(longest_interval: u16) -> Self {
        Self {
            has_lost_one: false,
            stranger: (0, Sequence(0)),
            longest_interval,
            next_check: Timer::STOPPED,
            now: Tick::ZERO,
            list: heapless::Vec::new(),
        }
    }

    pub const fn advance(&mut self, now: Tick, elapsed: Elapsed) {
        self.now = now;
        self.next_check.run(elapsed);
    }

    pub fn all(&mut self) -> &mut [Neighbour] {
        &mut self.list
    }

    #[inline(never)]
    pub fn get(&self, address: u16) -> Option<&Neighbour> {
        self.list.iter().find(|neighbour| neighbour.address == address)
    }

    #[inline(never)]
    pub fn get_mut(&mut self, address: u16) -> Option<&mut Neighbour> {
        self.list.iter_mut().find(|neighbour| neighbour.address == address)
    }

    /// Lists the sender of a frame, if there is room or it deserves another's. Returns whether it did.
    #[inline(never)]
    pub fn admit(&mut self, heard: &Heard, tree: &Tree) -> bool {
        if self.get(heard.sender).is_some() {
            return false;
        }
        let newcomer = Neighbour {
            address: heard.sender,
            offer: Offer::NONE,
            // This stands until it states its own.
            interval: self.longest_interval,
            is_slowing: false,
            phase: PhaseWatch::NONE,
            last_heard: Tick::ZERO,
            rssi: heard.rssi,
            estimate: Estimate::NEW,
            reported: None,
            last_broadcast: None,
            last_unicast: None,
            repeats: 0,
            failures: 0,
        };
        if self.list.push(newcomer).is_ok() {
            return true;
        }
        let mut weakest = None;
        let mut bar = if heard.is_needed { i32::MAX } else { i32::from(heard.rssi) - STRONGER + 1 };
        for neighbour in &mut self.list {
            let is_in_use = neighbour.offer.is_child || tree.has_way() && neighbour.offer.is_plea();
            let strength = neighbour.strength();
            if neighbour.address != tree.parent
                && (neighbour.is_silent() || !is_in_use)
                && strength < bar
            {
                (weakest, bar) = (Some(neighbour), strength);
            }
        }
        let Some(weakest) = weakest else { return false };
        self.has_lost_one |= weakest.reported.is_some();
        *weakest = newcomer;
        true
    }

    /// Notes a frame, and returns whether its packet is new.
    #[inline(never)]
    pub fn hear(&mut self, heard: &Heard) -> bool {
        let (now, longest) = (self.now, self.longest_interval);
        let Some(neighbour) = self.get_mut(heard.sender) else {
            let Numbered::Unicast(sequence, attempts) = heard.numbered else { return true };
            let (from, last) = core::mem::replace(&mut self.stranger, (heard.sender, sequence));
            return !(from == heard.sender && sequence.repeats(last, attempts));
        };
        (neighbour.last_heard, neighbour.failures) = (now, 0);
        neighbour.rssi = neighbour.rssi.midpoint(heard.rssi);
        neighbour.interval = heard.interval.unwrap_or(neighbour.interval);
        neighbour.is_slowing = neighbour.interval < longest;
        let (is_new, departure) = (neighbour.count(heard.numbered), neighbour.departure(now));
        self.next_check = self.next_check.min(departure);
        is_new
    }

    /// Counts neither the silence nor the missed frames of a time in which we did not listen.
    /// Our children have found other parents meanwhile.
    pub fn excuse(&mut self) {
        for neighbour in &mut self.list {
            neighbour.last_heard = self.now;
            (neighbour.last_broadcast, neighbour.last_unicast) = (None, None);
            neighbour.offer.is_child = false;
        }
    }

    pub const fn next_check(&self) -> Timer {
        self.next_check
    }

    /// Forgets those that have been quiet for too long, and returns whether it had to look.
    #[inline(never)]
    pub fn expire(&mut self) -> bool {
        if !self.next_check.is_due() {
            return false;
        }
        self.next_check = Timer::STOPPED;
        let mut at = 0;
        while let Some(neighbour) = self.list.get(at) {
            let departure = neighbour.departure(self.now);
            if departure.is_due() {
                self.has_lost_one |= neighbour.reported.is_some();
                self.list.swap_remove(at);
            } else {
                (self.next_check, at) = (self.next_check.min(departure), at + 1);
            }
        }
        true
    }

    pub fn addresses(&self) -> impl Iterator<Item = u16> {
        self.list.iter().filter(|it| !it.is_silent()).map(|neighbour| neighbour.address)
    }

    /// Whether the controller's picture of them is out of date.
    #[inline(never)]
    pub fn has_news(&self) -> bool {
        self.has_lost_one
            || self.list.iter().any(|it| match (it.loss_to_report(), it.reported) {
                (Some(loss), Some(reported)) => loss.differs_from(reported),
                (loss, reported) => loss.is_some() != reported.is_some(),
            })
    }

    /// The links for a report, which is then taken as sent.
    pub fn report(&mut self) -> impl Iterator<Item = Link> {
        self.has_lost_one = false;
        self.list.iter_mut().filter_map(|it| {
            it.reported = it.loss_to_report();
            Some(Link { sender: it.address, loss: it.reported?.percent(), rssi: it.rssi })
        })
    }
}
