//! A mote's way to the controller (section 2.3).
//!
//! The paper takes the fewest hops among the neighbours that hear us. Here a poor link counts as
//! more than one hop, since the shortest way tends to have the longest links. The paper also never
//! loses a parent. A mote that does takes no neighbour from further out, which may be its own
//! descendant: it says that it has no way, its descendants follow, and they all listen anew.

use sof_wire::directed::Hops;
use sof_wire::sdwsn::CONTROLLER;

use super::neighbours::{Neighbour, Offer};
use crate::channel::MAX_HOPS;

/// The cost of a hop, in the unit of a link's penalty.
const HOP: u32 = 16;

/// Another parent must be so much cheaper, or noise would move motes to and fro.
const HYSTERESIS: u32 = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tree {
    /// The controller, for a sink.
    pub parent: Option<u16>,
    pub hops: Hops,
    pub generation: u8,
}

impl Tree {
    pub const ADRIFT: Self = Self { parent: None, hops: Hops::UNREACHABLE, generation: 0 };

    pub const fn of_sink(generation: u8) -> Self {
        Self { parent: Some(CONTROLLER), hops: Hops(0), generation }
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

    /// The way that the neighbours now offer.
    pub fn choose(&self, neighbours: &mut [Neighbour]) -> Self {
        if self.parent == Some(CONTROLLER) {
            return *self;
        }
        let is_parent = |it: &Neighbour| Some(it.address) == self.parent;
        let is_usable = |it: &&Neighbour| {
            let Offer { hops, hears_us, is_child, .. } = it.offer;
            hears_us && !is_child && hops.0 < MAX_HOPS && (hops <= self.hops || is_parent(it))
        };
        let cost = |it: &&Neighbour| {
            HOP * u32::from(it.offer.hops.0)
                + it.penalty()
                + if is_parent(it) { 0 } else { HYSTERESIS }
        };
        if let Some(best) = neighbours.iter().filter(is_usable).min_by_key(cost) {
            let Offer { hops, generation, .. } = best.offer;
            return Self { parent: Some(best.address), hops: Hops(hops.0 + 1), generation };
        }
        if self.parent.is_some() {
            neighbours.iter_mut().for_each(|neighbour| neighbour.offer = Offer::NONE);
        }
        Self::ADRIFT
    }
}
