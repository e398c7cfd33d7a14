//! Finds the flow of the highest rank that matches a packet, among flows that come and go.
//!
//! The simple way is to try each flow in turn, the best first; the tests compare with that. These
//! steps make it fast.
//!
//! 1. **Words.** A match becomes at most one mask or range for each 32-bit [`word`] of a packet (a
//!    [`pattern`]), and a packet's words are read once, into a [`key`]. A key holds 29. What the
//!    tests cannot say, such as a thirtieth word or a `!=` inside a range, is verified against the
//!    match itself once they have passed, at the speed of the simple way.
//! 2. **Blocks.** Sixteen flows are stored by column in a [`block`], and a few vector compares test
//!    them all. Each flow pays 8 bytes for every word in the key, whether it tests the word or not.
//! 3. **Tiers.** A [`tier`] hashes some bits of the key, its [`cut`], to a slot. It takes the flows
//!    that fix those bits, as many as a slot has room for, and leaves the rest to later tiers. So a
//!    lookup scans about one block a tier, and no flow is stored twice. This is the idea of
//!    TupleMerge (Daly and others). Flows that no cut tells apart make long chains of blocks.
//! 4. **Ceilings.** A slot knows the best rank in it, and the [`search`] skips those that cannot
//!    beat what it has found. Slots take 8 to 16 bytes a flow.
//! 5. **Plans.** A new flow goes to the first tier that takes it. When some tiers have [`drift`]ed
//!    far from the flows they were made for, a [`plan`] chooses new cuts for them. That one update
//!    takes time in proportion to their flows, as when a hash table grows, and the updates since
//!    the last plan pay for it.
//! 6. **Batches.** Many packets go through one tier after another, so that their cache misses
//!    overlap and few branches depend on any one packet. That takes 10 KiB of stack.

mod block;
mod cut;
mod drift;
mod key;
mod layout;
mod pattern;
mod plan;
mod row;
mod search;
#[cfg(test)]
mod tests;
mod tier;
mod word;

use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use alloc::vec;
use alloc::vec::Vec;
use core::iter;

use fearless_simd::{Level, dispatch};
use sof_match::{MatchRef, Packet};

use cut::{Cut, CutGroup};
use drift::Drift;
use key::Needs;
use layout::Layout;
use pattern::Pattern;
use row::Row;
use search::BATCH;
use tier::Tier;

/// The index of one flow table.
#[derive(Clone, Debug)]
pub struct Index {
    level: Level,
    layout: Layout,
    tiers: Vec<Tier>,
    cuts: Vec<CutGroup>,
    /// For each tier, what has become of it and the tiers after it.
    drifts: Vec<Drift>,
    /// The matches that say more than their tests, by flow.
    inexact: BTreeMap<u32, Box<[u8]>>,
}

impl Default for Index {
    fn default() -> Self {
        let level = Level::try_detect().unwrap_or(Level::baseline());
        let (layout, tiers, cuts, drifts, inexact) = Default::default();
        Self { level, layout, tiers, cuts, drifts, inexact }
    }
}

impl Index {
    /// Adds a flow whose id is not in the index. A rank has at most 56 bits.
    pub fn insert(&mut self, id: u32, rank: u64, matches: MatchRef<'_>) {
        let Some(row) = self.admit(id, rank + 1, matches) else { return };
        let at = self.tiers.iter_mut().position(|tier| tier.insert(&row)).unwrap_or_else(|| {
            self.tiers.push(Tier::new(Cut::NONE, self.layout.shape(), &mut vec![row]));
            self.group_cuts();
            self.drifts.push(Drift::new(0));
            self.tiers.len() - 1
        });
        self.note_change(at, 1);
    }

    /// Removes a flow, given as it was inserted.
    pub fn remove(&mut self, id: u32, rank: u64, matches: MatchRef<'_>) {
        let Some(pattern) = Pattern::of(matches) else { return };
        let row = self.layout.row(id, rank + 1, &pattern);
        let mut tiers = self.tiers.iter_mut().enumerate();
        if let Some((at, entry)) = tiers.find_map(|(at, tier)| Some((at, tier.remove(&row)?))) {
            self.layout.release(&entry);
            self.inexact.remove(&id);
            self.note_change(at, -1);
        }
    }

    /// The matching flow with the highest rank.
    pub fn lookup(&self, packet: &Packet<'_>) -> Option<u32> {
        dispatch!(self.level, simd => search::one(simd, self, packet))
    }

    /// The same for each packet, but faster.
    pub fn lookup_batch(&self, packets: &[Packet<'_>], found: &mut [Option<u32>]) {
        for (packets, found) in packets.chunks(BATCH).zip(found.chunks_mut(BATCH)) {
            dispatch!(self.level, simd => search::batch(simd, self, packets, found));
        }
    }

    pub fn heap_bytes(&self) -> usize {
        let tiers = self.tiers.iter().map(Tier::heap_bytes).sum::<usize>();
        // A B-tree's nodes are about half full.
        let node = 2 * size_of::<(u32, Box<[u8]>)>();
        let inexact = self.inexact.values().map(|bytes| node + bytes.len()).sum::<usize>();
        let cuts = self.cuts.iter().map(CutGroup::heap_bytes).sum::<usize>();
        let lists = bytes_of(&self.tiers) + bytes_of(&self.cuts) + bytes_of(&self.drifts);
        self.layout.heap_bytes() + lists + tiers + cuts + inexact
    }

    /// Makes a flow's row, unless no packet can match it.
    fn admit(&mut self, id: u32, score: u64, matches: MatchRef<'_>) -> Option<Row> {
        let pattern = Pattern::of(matches)?;
        self.layout.retain(&pattern);
        let row = self.layout.row(id, score, &pattern);
        if row.entry.needs.contains(Needs::VERIFYING) {
            self.inexact.insert(id, matches.as_bytes().into());
        }
        Some(row)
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
        let mut rows = Vec::with_capacity(self.drifts[first].flows());
        self.drifts.truncate(first);
        self.tiers.drain(first..).for_each(|tier| rows.extend(tier.blocks.rows()));
        for row in &mut rows {
            // A word that had no position may get one now.
            if let Some(bytes) = self.inexact.remove(&row.entry.id) {
                self.layout.release(&row.entry);
                let matches = MatchRef::from_canonical(&bytes);
                if let Some(again) = self.admit(row.entry.id, row.entry.score, matches) {
                    *row = again;
                }
            }
        }
        rows.sort_unstable_by_key(|row| row.entry.order());
        while !rows.is_empty() {
            self.drifts.push(Drift::new(rows.len()));
            self.tiers.push(Tier::new(plan::choose_cut(&rows), self.layout.shape(), &mut rows));
        }
        self.group_cuts();
    }

    fn group_cuts(&mut self) {
        let groups = self.tiers.chunks(CutGroup::LEN);
        self.cuts = groups.map(|tiers| CutGroup::new(tiers.iter().map(|tier| &tier.cut))).collect();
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
