//! A mote's way to the controller (section 2.3).
//!
//! The paper takes the fewest hops among the neighbours that hear us. Here a poor link counts as
//! more than one hop, since the shortest way tends to have the longest links. The paper also never
//! loses a parent. A mote that does must not take its own descendant, or they would count their hops
//! up for ever. So it takes only a neighbour that offers fewer hops than it has ever offered itself,
//! with addresses to break a tie. If there is none, it says that it has no way, gives its descendants
//! time to follow, and starts afresh.

use sof_table::Instant;
use sof_wire::directed::Hops;
use sof_wire::sdwsn::CONTROLLER;

use super::Beacons;
use super::neighbours::{Neighbour, Offer};
use crate::channel::MAX_HOPS;
use crate::time::{Micros, NEVER, after};

/// The cost of a hop, in the unit of a link's penalty.
const HOP: u32 = 16;

/// Another parent must be so much cheaper, or noise would move motes to and fro.
const HYSTERESIS: u32 = 12;

/// A way that has grown by more hops than this may be a loop, made by a descendant that missed a beacon.
const MAX_DETOUR: u8 = 3;

#[derive(Clone, Copy, Debug)]
pub struct Tree {
    /// The controller, for a sink.
    pub parent: Option<u16>,
    pub hops: Hops,
    pub generation: u8,
    /// The fewest hops that it has offered since it last started afresh.
    least_hops: Hops,
    /// When it starts afresh, if it has lost its way.
    pub fresh_start: Instant,
}

impl Tree {
    pub const ADRIFT: Self = Self {
        parent: None,
        hops: Hops::UNREACHABLE,
        generation: 0,
        least_hops: Hops::UNREACHABLE,
        fresh_start: NEVER,
    };

    pub const fn of_sink(generation: u8) -> Self {
        Self { parent: Some(CONTROLLER), hops: Hops(0), generation, ..Self::ADRIFT }
    }

    /// Whether an offer would give us a way, or a shorter one, or asks for ours.
    pub fn needs(&self, offer: &Offer) -> bool {
        match self.parent {
            None => offer.hops != Hops::UNREACHABLE,
            Some(_) => {
                offer.is_child
                    || offer.is_plea()
                    || offer.hears_us && offer.hops.0.saturating_add(1) < self.hops.0
            }
        }
    }

    /// Takes the way that the neighbours now offer to `address`, and returns whether that is news.
    pub fn choose(
        &mut self,
        now: Instant,
        address: u16,
        cycle: Micros,
        neighbours: &mut [Neighbour],
    ) -> bool {
        if self.parent == Some(CONTROLLER) {
            return false;
        }
        if self.fresh_start <= now {
            *self = Self::ADRIFT;
        }
        let before = (self.parent, self.hops, self.generation);
        let is_parent = |it: &Neighbour| Some(it.address) == self.parent;
        let is_usable = |it: &&Neighbour| {
            let Offer { hops, hears_us, is_child, .. } = it.offer;
            let is_no_descendant = match is_parent(it) {
                true => hops.0 < self.least_hops.0.saturating_add(MAX_DETOUR),
                false => (hops, it.address) < (self.least_hops, address),
            };
            hears_us && !is_child && hops.0 < MAX_HOPS && is_no_descendant
        };
        let cost = |it: &&Neighbour| {
            HOP * u32::from(it.offer.hops.0)
                + it.penalty()
                + if is_parent(it) { 0 } else { HYSTERESIS }
        };
        if let Some(best) = neighbours.iter().filter(is_usable).min_by_key(cost) {
            let Offer { hops, generation, .. } = best.offer;
            let (parent, hops) = (Some(best.address), Hops(hops.0 + 1));
            let least_hops = self.least_hops.min(hops);
            *self = Self { parent, hops, generation, least_hops, fresh_start: NEVER };
        } else if self.parent.is_some() {
            neighbours.iter_mut().for_each(|neighbour| neighbour.offer = Offer::NONE);
            let fresh_start = after(now, Beacons::time_to_spread(cycle));
            *self = Self { least_hops: self.least_hops, fresh_start, ..Self::ADRIFT };
        }
        before != (self.parent, self.hops, self.generation)
    }
}
