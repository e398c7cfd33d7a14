//! Cheapest ways, which hold still under noise.

use core::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::topology::{Link, PerMote, Topology};

/// A new neighbour must be so much cheaper than the present one, where a good hop costs 1.
const HYSTERESIS: f64 = 0.9;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// Packets go from the motes to the root.
    Inward,
    Outward,
}

/// A mote's place in a tree.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Branch {
    /// The neighbour on the root's side. A root has none.
    pub parent: Option<u16>,
    /// The cost of the whole way.
    pub cost: f64,
}

/// The cheapest way between each mote and the nearest of a destination's ends.
#[derive(Debug)]
pub struct Tree<'t> {
    branches: PerMote<'t, Option<Branch>>,
    /// The motes that have a way, each after its parent.
    order: Vec<u16>,
}

impl<'t> Tree<'t> {
    /// Dijkstra's algorithm, in which a mote's `present` parent gets a head start at that mote
    /// alone, so that the favour does not add up along a way. No way leads through a sleeping mote.
    pub fn grow(
        topology: &'t Topology,
        root: u16,
        direction: Direction,
        present: impl Fn(u16) -> Option<u16>,
        mut cost: impl FnMut(&Link) -> Option<f64>,
    ) -> Self {
        let mut tree = Self { branches: PerMote::new(topology, |_| None), order: Vec::new() };
        let mut best_bids = PerMote::new(topology, |_| f64::INFINITY);
        // Floats that are not negative are ordered as their bits are.
        let mut bids: BinaryHeap<_> =
            topology.ends(root).iter().map(|end| Reverse((0, end.address, None, 0))).collect();
        while let Some(Reverse((_, mote, parent, total))) = bids.pop() {
            if tree.branches[mote].is_some() {
                continue;
            }
            let (node, total) = (&topology[mote], f64::from_bits(total));
            tree.branches[mote] = Some(Branch { parent, cost: total });
            tree.order.push(mote);
            if node.is_asleep && parent.is_some() {
                continue;
            }
            let links = if direction == Direction::Inward { &node.inbound } else { &node.outbound };
            for link in links {
                let child = if direction == Direction::Inward { link.from } else { link.to };
                let is_open = tree.branches[child].is_none();
                let Some(step) = is_open.then(|| cost(link)).flatten().filter(|&it| it >= 0.0)
                else {
                    continue;
                };
                let total = total + step;
                let bid = total + if present(child) == Some(mote) { 0.0 } else { HYSTERESIS };
                if bid < best_bids[child] {
                    best_bids[child] = bid;
                    bids.push(Reverse((bid.to_bits(), child, Some(mote), total.to_bits())));
                }
            }
        }
        tree
    }

    /// The fewest [hops](Link::hops) to `destination`.
    pub fn of_hops(topology: &'t Topology, destination: u16) -> Self {
        // With no present parents every bid has the same handicap, and the ways are the cheapest.
        Self::grow(topology, destination, Direction::Inward, |_| None, Link::hops)
    }

    pub fn branch(&self, mote: u16) -> Option<Branch> {
        self.branches.get(mote).copied().flatten()
    }

    pub fn parent(&self, mote: u16) -> Option<u16> {
        self.branch(mote)?.parent
    }

    /// The motes that have a way, each after its parent.
    pub fn motes(&self) -> &[u16] {
        &self.order
    }

    /// The motes after `mote` on its way, up to the root.
    pub fn ancestors(&self, mote: u16) -> impl Iterator<Item = u16> {
        core::iter::successors(self.parent(mote), |&mote| self.parent(mote))
    }
}
