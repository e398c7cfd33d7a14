//! The tree that all readings for consumers share, and who wants what beyond each of its links.
//!
//! A packet may carry neither its source nor its consumers, so a relay knows only the link that it
//! came by. On one tree that is enough to tell which consumers it is still for. Separate trees for
//! the consumers could part and meet again, and would then deliver twice.

use core::time::Duration;
use std::collections::BTreeMap;
use std::sync::Arc;

use sof_table::Instant;

use super::{Consumer, Consumers, Distribution, Interest};
use crate::plan::{Direction, Tree};
use crate::topology::{Link, Node};
use crate::{ANY_SINK, Plan, Topology};

/// The extra cost, in hops, of a parent other than the policy's: more than the hysteresis in favour
/// of the present parent.
const DEVIATION_COST: f64 = 1.0;

/// The cost, in hops, of a parent that seems dead: more than any way round it.
const SUSPECT_COST: f64 = 1_000.0;

/// The longest [`Hold`].
const LONGEST_HOLD: Duration = Duration::from_secs(30 * 60);

/// A [`Hold`] keeps no link on which a packet needs more transmissions than this, on average.
const MAX_HELD_TRIES: f64 = 4.0;

/// Some of the network's interests: bit `n` stands for the `n`th.
pub type Wanted = u64;

/// One mote's place in the tree.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Junction {
    /// The next mote towards the root, or [`ANY_SINK`] at a sink, whose parent is the controller.
    pub parent: u16,
    /// Whether a path of two-way links leads to a sink. If not, `parent` is the one that the mote has
    /// reported, and nothing is sent down to the mote.
    pub is_connected: bool,
    /// What the mote's own application wants.
    pub own: Wanted,
    /// What the consumers want that are reached through the parent.
    pub above: Wanted,
    /// Each child that leads to consumers, with what they want.
    pub below: Vec<(u16, Wanted)>,
}

#[derive(Debug)]
pub struct SharedTree {
    /// The admitted interests, sorted, which [`Wanted`] refers to.
    pub interests: Arc<[Interest]>,
    pub junctions: BTreeMap<u16, Junction>,
    pub hold: Hold,
}

/// A time in which the motes that lead to consumers keep their parents, whatever the policy prefers.
/// Moving such a mote interrupts its consumers' readings, so it must not follow every flap of a link.
#[derive(Clone, Copy, Debug, Default)]
pub struct Hold {
    /// When the first tree was made.
    origin: Instant,
    end: Instant,
}

impl Hold {
    const fn new(now: Instant) -> Self {
        Self { origin: now, end: now }
    }

    /// This hold, or if it has ended the next. Each is as long as the tree is old, since a young
    /// network's routes still improve.
    fn renewed(self, now: Instant) -> Self {
        let length = now.since(self.origin).min(LONGEST_HOLD);
        if now < self.end { self } else { Self { end: now + length, ..self } }
    }
}

impl SharedTree {
    /// The tree that follows the plan's routes to the sinks wherever their links work both ways.
    /// `present` has the previous tree.
    pub fn new(
        topology: &Topology,
        plan: &Plan,
        present: &Distribution,
        consumers: &Consumers,
        interests: Vec<Interest>,
    ) -> Self {
        let planned = |mote| plan.next_hop(mote, ANY_SINK).unwrap_or(topology[mote].parent);
        // A live mote soon answers a change of its table. Without this test, the neighbours that have
        // not yet missed a dead relay would wait for it to take its new place in the tree.
        let seems_dead = |mote| topology[mote].is_suspect && !present.is_installed(mote);
        let hold = present.tree().map_or(Hold::new(topology.now()), |tree| tree.hold);
        let is_held = |link: &Link| {
            let leads_to_consumers = |it: &Junction| it.wanted_apart_from(None) != 0;
            topology.now() < hold.end
                && present
                    .junction(link.from)
                    .is_some_and(|it| it.parent == link.to && leads_to_consumers(it))
                && link.transmissions().is_some_and(|tries| tries <= MAX_HELD_TRIES)
        };
        let cost = |link: &Link| match link.hops()? {
            _ if seems_dead(link.to) => Some(SUSPECT_COST),
            _ if planned(link.from) == link.to || is_held(link) => Some(0.0),
            hops => Some(DEVIATION_COST + hops),
        };
        let present = |mote| present.parent(mote);
        let paths = Tree::dijkstra(topology, ANY_SINK, Direction::Inward, present, cost);
        let junction = |node: &Node| {
            let is_connected = paths.branch(node.address).is_some();
            let parent = paths.parent(node.address).unwrap_or(node.parent);
            (node.address, Junction { parent, is_connected, ..Junction::default() })
        };
        let junctions = topology.nodes().iter().map(junction).collect();
        let mut tree =
            Self { interests: interests.into(), junctions, hold: hold.renewed(topology.now()) };
        let at_root = tree.place(consumers);
        tree.spread(at_root, paths.motes());
        tree
    }

    /// Gives each mote its own interests, and returns those at the root.
    ///
    /// A mote that is away for now counts as being at the root. Only the tables along its own path
    /// then change when it goes and comes back, and not every table in the network.
    fn place(&mut self, consumers: &Consumers) -> Wanted {
        let mut at_root = 0;
        for (consumer, request) in consumers.iter().filter(|(_, it)| !it.is_refused) {
            let indices =
                request.interests.iter().filter_map(|it| self.interests.binary_search(it).ok());
            let wanted = indices.fold(0, |wanted, index| wanted | 1 << index);
            let junction = match consumer {
                Consumer::Mote(mote) if request.expiry.is_none() => self.junctions.get_mut(mote),
                _ => None,
            };
            let is_reached = junction.is_some_and(|junction| {
                junction.own = wanted;
                junction.is_connected
            });
            at_root |= if is_reached { 0 } else { wanted };
        }
        at_root
    }

    /// Works out what is wanted below and above each mote. `order` has the connected motes, each
    /// after its parent.
    fn spread(&mut self, at_root: Wanted, order: &[u16]) {
        let root = Junction { own: at_root, ..Junction::default() };
        self.junctions.insert(ANY_SINK, root);
        for &mote in order.iter().rev() {
            let junction = &self.junctions[&mote];
            let (parent, wanted) = (junction.parent, junction.wanted_apart_from(None));
            if let Some(parent) = self.junctions.get_mut(&parent).filter(|_| wanted != 0) {
                parent.below.push((mote, wanted));
                parent.below.sort_unstable();
            }
        }
        for &mote in order {
            let parent = &self.junctions[&self.junctions[&mote].parent];
            let above = parent.above | parent.wanted_apart_from(Some(mote));
            self.junctions.entry(mote).or_default().above = above;
        }
        let all = self.junctions.remove(&ANY_SINK).map_or(0, |root| root.wanted_apart_from(None));
        self.junctions.values_mut().filter(|it| !it.is_connected).for_each(|it| it.above = all);
    }
}

impl Junction {
    /// What is wanted at this mote and below it, leaving out the branch of `child`.
    fn wanted_apart_from(&self, child: Option<u16>) -> Wanted {
        let others = self.below.iter().filter(|&&(other, _)| Some(other) != child);
        others.fold(self.own, |all, (_, wanted)| all | wanted)
    }
}
