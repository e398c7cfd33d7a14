//! A mote's way to the controller (section 2.3).
//!
//! The paper takes the fewest hops among the neighbours that hear us. Here a poor link counts as
//! more than one hop, since the shortest way tends to have the longest links. The paper also never
//! loses a parent. A mote that does must not take its own descendant, or they would count their hops
//! up for ever. So it takes only a neighbour that offers fewer hops than it has ever offered itself,
//! with addresses to break a tie. If there is none, it says that it has no way, gives its descendants
//! time to follow, and starts afresh.

use sof_wire::directed::Hops;
use sof_wire::sdwsn::{BROADCAST, CONTROLLER};

use super::neighbours::{Neighbour, Offer};
use crate::channel::MAX_HOPS;
use crate::time::Timer;

/// The cost of a hop, in the unit of a link's penalty.
const HOP: u32 = 16;

/// Another parent must be so much cheaper, or noise would move motes to and fro.
const HYSTERESIS: u32 = 12;

/// A way that has grown by more hops than this may be a loop, made by a descendant that missed a beacon.
const MAX_DETOUR: u8 = 3;

#[derive(Clone, Copy, Debug)]
pub struct Tree {
    /// The controller for a sink, and the broadcast address for a mote without a way.
    pub parent: u16,
    pub hops: Hops,
    pub generation: u8,
    /// The fewest hops that it has offered since it last started afresh.
    least_hops: Hops,
    /// When it starts afresh, if it has lost its way.
    pub fresh_start: Timer,
}

impl Tree {
    pub const ADRIFT: Self = Self {
        parent: BROADCAST,
        hops: Hops::UNREACHABLE,
        generation: 0,
        least_hops: Hops::UNREACHABLE,
        fresh_start: Timer::STOPPED,
    };

    pub const fn of_sink(generation: u8) -> Self {
        Self { parent: CONTROLLER, hops: Hops(0), generation, ..Self::ADRIFT }
    }

    pub const fn has_way(&self) -> bool {
        self.parent != BROADCAST
    }

    pub const fn is_sink(&self) -> bool {
        self.hops.0 == 0
    }

    /// Whether an offer would give us a way, or a shorter one, or asks for ours.
    pub fn needs(&self, offer: &Offer) -> bool {
        if !self.has_way() {
            return offer.hops != Hops::UNREACHABLE;
        }
        offer.is_child
            || offer.is_plea()
            || offer.hears_us && offer.hops.0.saturating_add(1) < self.hops.0
    }

    /// Takes the way that the neighbours now offer to `address`, and returns whether that is news.
    /// If there is none, it starts afresh after a `pause`.
    #[inline(never)]
    pub fn choose(&mut self, address: u16, pause: Timer, neighbours: &mut [Neighbour]) -> bool {
        if self.is_sink() {
            return false;
        }
        if self.fresh_start.is_due() {
            (self.least_hops, self.fresh_start) = (Hops::UNREACHABLE, Timer::STOPPED);
        }
        let (mut best, mut least_cost) = (None, u32::MAX);
        for neighbour in &*neighbours {
            let cost = self.cost(address, neighbour);
            if cost < least_cost {
                (best, least_cost) = (Some(neighbour), cost);
            }
        }
        if let Some(best) = best {
            let Offer { hops, generation, .. } = best.offer;
            let (parent, hops) = (best.address, Hops(hops.0 + 1));
            let is_news = (parent, hops, generation) != (self.parent, self.hops, self.generation);
            let least_hops = self.least_hops.min(hops);
            *self = Self { parent, hops, generation, least_hops, fresh_start: Timer::STOPPED };
            return is_news;
        }
        let has_lost_way = self.has_way();
        if has_lost_way {
            neighbours.iter_mut().for_each(|neighbour| neighbour.offer = Offer::NONE);
            *self = Self { least_hops: self.least_hops, fresh_start: pause, ..Self::ADRIFT };
        }
        has_lost_way
    }

    /// What the way through a neighbour costs the mote at `address`; the most, if it cannot be taken.
    #[inline(never)]
    fn cost(&self, address: u16, neighbour: &Neighbour) -> u32 {
        let Offer { hops, hears_us, is_child, .. } = neighbour.offer;
        let (is_no_descendant, change) = match neighbour.address == self.parent {
            true => (hops.0 < self.least_hops.0.saturating_add(MAX_DETOUR), 0),
            false => ((hops, neighbour.address) < (self.least_hops, address), HYSTERESIS),
        };
        let is_usable = hears_us && !is_child && hops.0 < MAX_HOPS && is_no_descendant;
        if is_usable { HOP * u32::from(hops.0) + neighbour.penalty() + change } else { u32::MAX }
    }
}
