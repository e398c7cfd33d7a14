//! Keeps the readings for consumers from looping while the tree changes.
//!
//! Motes take their new tables one at a time, and an old branch and a new one together can form a
//! cycle. A packet would then be delivered again on each round. So the guard tracks every neighbour
//! to which each mote *may* be sending, and allows another only if that closes no cycle.

use std::collections::{BTreeMap, BTreeSet};

#[derive(Debug, Default)]
pub struct LoopGuard {
    /// For each mote, the next hops in any table that it holds or has been sent since.
    next_hops: BTreeMap<u16, BTreeSet<u16>>,
}

impl LoopGuard {
    pub fn knows(&self, mote: u16) -> bool {
        self.next_hops.contains_key(&mote)
    }

    /// Whether `from` may send to `to`. A mote for which `is_unknown` holds has a table that another
    /// controller installed, and may send anywhere.
    pub fn allows(&self, from: u16, to: u16, is_unknown: impl Fn(u16) -> bool) -> bool {
        let next_hops = |mote| self.next_hops.get(&mote).into_iter().flatten().copied();
        if next_hops(from).any(|hop| hop == to) {
            return true;
        }
        let (mut waiting, mut seen) = (vec![to], BTreeSet::from([to]));
        while let Some(mote) = waiting.pop() {
            if mote == from || is_unknown(mote) {
                return false;
            }
            // A switch never sends a packet back over the link that it came by, so two motes that
            // send to each other are no cycle.
            let onward = next_hops(mote).filter(|&hop| (mote, hop) != (to, from));
            waiting.extend(onward.filter(|&hop| seen.insert(hop)));
        }
        true
    }

    /// Notes that a mote is about to be sent a table with these next hops.
    pub fn add(&mut self, mote: u16, next_hops: impl Iterator<Item = u16>) {
        self.next_hops.entry(mote).or_default().extend(next_hops);
    }

    /// Notes that a mote is known to have only these next hops.
    pub fn settle(&mut self, mote: u16, next_hops: BTreeSet<u16>) {
        self.next_hops.insert(mote, next_hops);
    }
}
