//! Finds the flow of the highest rank that matches a packet, among flows that come and go.
//!
//! The simple way is to try each flow in turn, the best first; the tests compare with that. These
//! steps make it fast.
//!
//! 1. **Words.** A match becomes at most one mask or range for each 32-bit [`word`] of a packet (a
//!    [`pattern`]), and a packet's words are read once, into a [`key`]; those of a sensor packet
//!    with one vector [`shuffle`]. A key holds 29. What the tests cannot say, such as a thirtieth
//!    word or a `!=` inside a range, is verified against the match itself once they have passed,
//!    at the speed of the simple way.
//! 2. **Rows.** A flow's tests lie side by side in a [`row`], and one vector compare tries eight.
//!    That takes 64 bytes for the first six words of the table's [`layout`], and 64 for each eight
//!    more, up to the last that a flow of its sieve tests.
//! 3. **Sieves.** A [`probe`] draws five bits from a word, and a [`grid`] lists, for each outcome,
//!    which of 511 flows allow it. A [`sieve`] intersects the lists of 4, 8 or 12 probes, a cache
//!    line each, and the first flow that is left is nearly always the answer; its row decides. This
//!    is the bit-vector method of Lakshman and Stiliadis, made inexact to keep it small. Each probe
//!    costs 4 bytes a flow, and since the flows stay in order, an update shifts every list.
//! 4. **Tiers.** A [`tier`] hashes some bits of the key, its [`cut`], to choose among its sieves.
//!    It takes the flows that fix those bits, as many as have room, and leaves the rest to later
//!    tiers. So a lookup sifts once a tier, and no flow is stored twice, as in TupleMerge (Daly and
//!    others). Flows that no cut tells apart take a tier for each 511.
//! 5. **Plans.** A new flow goes to the first tier that takes it. When some tiers have [`drift`]ed
//!    far from the flows they were made for, a [`plan`] chooses new cuts and probes for them, from
//!    the flows alone. That one update takes time in proportion to their flows, as when a hash
//!    table grows, and the updates since the last plan pay for it.
//! 6. **Batches.** In a [`search`] for many packets they go through one tier after another, so that
//!    their cache misses overlap, and each skips the tiers that cannot beat what it has without a
//!    branch. That takes 14 KiB of stack.

mod cut;
mod drift;
mod grid;
mod key;
mod layout;
mod panel;
mod pattern;
mod plan;
mod probe;
mod row;
mod search;
mod shuffle;
mod sieve;
#[cfg(test)]
mod tests;
mod tier;
mod word;

use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use alloc::vec;
use alloc::vec::Vec;
use core::iter;

use fastrand::Rng;
use fearless_simd::{Level, dispatch};
use sof_match::{MatchRef, Packet};

use crate::FlowId;
use drift::Drift;
use key::Needs;
use layout::Layout;
use pattern::Pattern;
use row::{OwnedRow, Row};
use sieve::Sieve;
use tier::Tier;

/// The index of one flow table.
#[derive(Clone, Debug)]
pub struct Index {
    level: Level,
    layout: Layout,
    tiers: Vec<Tier>,
    /// For each tier, what has become of it and the tiers after it.
    drifts: Vec<Drift>,
    /// The matches that say more than their tests, by flow.
    inexact: BTreeMap<u32, Box<[u8]>>,
}

impl Default for Index {
    fn default() -> Self {
        let level = Level::try_detect().unwrap_or(Level::baseline());
        let (layout, tiers, drifts, inexact) = Default::default();
        Self { level, layout, tiers, drifts, inexact }
    }
}

impl Index {
    /// Adds a flow whose id is not in the index. A rank is less than `u64::MAX`.
    pub fn insert(&mut self, id: u32, rank: u64, matches: MatchRef<'_>) {
        let Some(flow) = self.admit(id, rank + 1, matches) else { return };
        let (flow, level, kinds) = (flow.view(), self.level, &self.layout.kinds);
        let at = self.tiers.iter_mut().position(|tier| tier.insert(level, flow, kinds));
        let at = at.unwrap_or_else(|| {
            self.tiers.extend(plan::tiers(level, vec![flow], &[], kinds));
            self.drifts.iter_mut().for_each(Drift::note_new_tier);
            self.drifts.push(Drift::new(0));
            self.tiers.len() - 1
        });
        self.try_out(flow, at);
        self.note_change(at, 1);
    }

    /// Removes a flow, given as it was inserted.
    pub fn remove(&mut self, id: u32, rank: u64, matches: MatchRef<'_>) {
        let Some(pattern) = Pattern::of(matches) else { return };
        let flow = self.layout.row(rank + 1, id, &pattern);
        let (flow, level, kinds) = (flow.view(), self.level, &self.layout.kinds);
        let mut tiers = self.tiers.iter_mut().enumerate();
        let found = tiers.find_map(|(at, tier)| Some((at, tier.remove(level, flow, kinds)?)));
        if let Some((at, needs)) = found {
            self.layout.release(needs);
            self.inexact.remove(&id);
            self.note_change(at, -1);
        }
    }

    /// The matching flow with the highest rank.
    pub fn lookup(&self, packet: &Packet<'_>) -> Option<FlowId> {
        dispatch!(self.level, simd => search::one(simd, self, packet))
    }

    /// The same for each packet, but faster.
    pub fn lookup_batch(&self, packets: &[Packet<'_>], found: &mut [Option<FlowId>]) {
        dispatch!(self.level, simd => search::many(simd, self, packets, found));
    }

    pub fn heap_bytes(&self) -> usize {
        let tiers = self.tiers.iter().map(Tier::heap_bytes).sum::<usize>();
        // A B-tree's nodes are about half full.
        let node = 2 * size_of::<(u32, Box<[u8]>)>();
        let inexact = self.inexact.values().map(|bytes| node + bytes.len()).sum::<usize>();
        let lists = bytes_of(&self.tiers) + bytes_of(&self.drifts);
        self.layout.heap_bytes() + lists + tiers + inexact
    }

    /// Makes a flow's row, unless no packet can match it.
    fn admit(&mut self, id: u32, score: u64, matches: MatchRef<'_>) -> Option<OwnedRow> {
        let pattern = Pattern::of(matches)?;
        self.layout.retain(&pattern);
        let flow = self.layout.row(score, id, &pattern);
        if flow.view().needs().contains(Needs::VERIFYING) {
            self.inexact.insert(id, matches.as_bytes().into());
        }
        Some(flow)
    }

    /// Notes how well a tier that has just taken `flow`, and the first tiers, sift a made-up packet:
    /// one of that flow, or of any other.
    fn try_out(&mut self, flow: Row<'_>, tier: usize) {
        const FIRST_TIERS: usize = 3;

        let (rng, kinds) = (&mut Rng::with_seed(flow.score()), &self.layout.kinds);
        let mut any_flow = || {
            let sieve = rng.choice(&self.tiers).and_then(|tier| rng.choice(&tier.sieves));
            sieve.map_or(Row::NONE, |sieve| sieve.row(rng.usize(..=sieve.flows().len())))
        };
        let (one, other) = (any_flow(), any_flow());
        let key = if rng.bool() { flow } else { one }.example(other, self.layout.used, kinds, rng);
        for at in (0..tier.min(FIRST_TIERS)).chain([tier]) {
            self.drifts[at].note_trial(self.tiers[at].is_misled_by(self.level, &key, kinds));
        }
    }

    fn note_change(&mut self, tier: usize, flows: isize) {
        let drifts = &mut self.drifts[..=tier];
        drifts.iter_mut().for_each(|drift| drift.note(flows));
        if let Some(first) = drifts.iter().position(Drift::is_too_far) {
            self.plan_from(first);
        }
    }

    /// Replaces a tier and those after it with the tiers that suit their flows now.
    fn plan_from(&mut self, first: usize) {
        let old = self.tiers.split_off(first);
        let (mut flows, mut renewed) = (Vec::new(), Vec::new());
        for flow in old.iter().flat_map(|tier| &tier.sieves).flat_map(Sieve::flows) {
            // A word that had no position may get one now.
            if let Some(bytes) = self.inexact.remove(&flow.id()) {
                self.layout.release(flow.needs());
                renewed.extend(self.admit(
                    flow.id(),
                    flow.score(),
                    MatchRef::from_canonical(&bytes),
                ));
            } else {
                flows.push(flow);
            }
        }
        flows.extend(renewed.iter().map(OwnedRow::view));

        let mut left = flows.len();
        let tiers = plan::tiers(self.level, flows, &self.tiers, &self.layout.kinds);
        self.drifts.truncate(first);
        for tier in tiers {
            self.drifts.push(Drift::new(left));
            left -= tier.sieves.iter().map(|sieve| sieve.flows().len()).sum::<usize>();
            self.tiers.push(tier);
        }
    }
}

/// The positions of the bits that are set, from the lowest.
#[inline(always)]
fn ones(mut bits: u64) -> impl Iterator<Item = usize> {
    iter::from_fn(move || {
        let at = (bits != 0).then(|| bits.trailing_zeros() as usize)?;
        bits &= bits - 1;
        Some(at)
    })
}

fn bytes_of<T>(items: &Vec<T>) -> usize {
    items.capacity() * size_of::<T>()
}
