//! Batched lookup: makes a [guess](super::guess) for up to 64 packets together.
//!
//! The packets go through one subtable after another. Each stage is a short loop over them, so that
//! the processor overlaps their cache misses. Bitmasks, not branches, exclude the packets whose best
//! candidate a subtable or a hash slot cannot beat.

use core::{iter, slice};

use fearless_simd::prelude::*;
use fearless_simd::{u32x16, u64x8};
use sof_match::Packet;

use super::entry::Entry;
use super::guess::doubts;
use super::hint::cold_path;
use super::key::{Needs, set_bits};
use super::layout::Layout;
use super::partition::Partition;
use super::probe_vector::Outcomes;
use super::row::Rows;
use super::search;
use super::subtable::{Slot, Subtable};
use crate::FlowId;

/// The most packets that are looked up together: one for each bit of a `u64`.
const BATCH: usize = 64;
/// Fewer packets than this are faster one by one.
pub(super) const SHORTEST_BATCH: usize = 8;

/// Writes the highest-ranking flow that matches each packet to the same index of `found`.
#[inline(always)]
pub(super) fn look_up<S: Simd>(
    simd: S,
    partition: &Partition,
    rows: &Rows,
    packets: &[Packet<'_>],
    found: &mut [Option<FlowId>],
) {
    let layout = &partition.layout;
    for (packets, found) in packets.chunks(BATCH).zip(found.chunks_mut(BATCH)) {
        // Unlike an array, a `heapless::Vec` is not zeroed first, which would take a 30th of the time.
        let (mut keys, mut lacks) = (heapless::Vec::<_, BATCH>::new(), [Needs::NOTHING; BATCH]);
        layout.extractor.read_all(
            simd,
            packets,
            #[inline(always)]
            |at, key, lacking| {
                lacks[at % BATCH] = lacking;
                let _ = keys.push(key);
            },
        );
        let _ = keys.resize(BATCH, u32x16::splat(simd, 0));
        let Some(keys) = keys.first_chunk() else { return };

        let mut batch = Batch::new(simd, packets.len());
        for subtable in &partition.subtables {
            batch.search(subtable, keys);
        }
        match layout.lines {
            1 => batch.check(layout, 1, rows, keys, &lacks, found),
            _ => batch.check(layout, 2, rows, keys, &lacks, found),
        }
        for at in set_bits(batch.doubtful) {
            found[at] = search::look_up(simd, slice::from_ref(partition), rows, &packets[at]);
        }
    }
}

/// The state of a search for a batch of packets, with an item in each array for every packet.
struct Batch<S: Simd> {
    simd: S,
    /// The packet's outcomes and first candidate in the current subtable.
    outcomes: [Outcomes; BATCH],
    candidates: [u64; BATCH],
    /// The best [`Entry`] so far, and its grade.
    best: [u64; BATCH],
    grades: [u32; BATCH],
    /// A bitmask of the packets.
    all: u64,
    /// A bitmask of the packets that need a thorough search.
    doubtful: u64,
}

impl<S: Simd> Batch<S> {
    #[inline(always)]
    fn new(simd: S, packets: usize) -> Self {
        Self {
            simd,
            outcomes: [Outcomes::default(); _],
            candidates: [Entry::NONE.0; _],
            best: [Entry::START.0; _],
            grades: [Entry::START.grade(); _],
            all: u64::MAX >> (BATCH - packets),
            doubtful: 0,
        }
    }

    #[inline(always)]
    fn search(&mut self, subtable: &Subtable, keys: &[u32x16<S>; BATCH]) {
        let open = self.reachable(&[subtable.max_grade; _], 0) & self.all;
        if open == 0 {
            return;
        }
        // A copy of the probes can stay in registers.
        let (simd, probes) = (self.simd, subtable.probe_vector.clone());
        let outcomes = &mut self.outcomes;
        if subtable.is_hashed() {
            let (slot_of, filters) = (subtable.slots(), &subtable.filters[..]);
            let mut slots = [0; BATCH];
            for at in set_bits(open) {
                let results = probes.apply(simd, [keys[at]]);
                (outcomes[at], slots[at]) = (results.outcomes(), slot_of(results.hash()).0);
            }
            for at in set_bits(open & self.reachable(&slots, Slot::FILTER)) {
                let filter = &filters[Slot(slots[at]).filter()];
                self.candidates[at] = filter.first_candidate(simd, self.outcomes[at]).0;
            }
        } else {
            let filter = &subtable.filters[0];
            for at in set_bits(open) {
                outcomes[at] = probes.apply(simd, [keys[at]]).outcomes();
            }
            for at in set_bits(open) {
                self.candidates[at] = filter.first_candidate(simd, outcomes[at]).0;
            }
        }
        self.keep_better();
    }

    /// A bitmask of the packets whose best grade is at most their bound, in which the `unknown` bits
    /// count as set.
    #[inline(always)]
    fn reachable(&self, bounds: &[u32; BATCH], unknown: u32) -> u64 {
        let mut reachable = 0;
        for (at, (grades, bounds)) in
            iter::zip(self.grades.as_chunks().0, bounds.as_chunks().0).enumerate()
        {
            let bounds = u32x16::load_array_ref(self.simd, bounds) | unknown;
            reachable |=
                u32x16::load_array_ref(self.simd, grades).simd_le(bounds).to_bitmask() << (16 * at);
        }
        reachable
    }

    /// Moves each candidate that is better than the best so far there, and clears the candidates.
    #[inline(always)]
    fn keep_better(&mut self) {
        let parts = iter::zip(self.best.as_chunks_mut().0, self.candidates.as_chunks_mut().0);
        for (at, (best, candidates)) in parts.enumerate() {
            let old = u64x8::load_array_ref(self.simd, best);
            let new = u64x8::load_array_ref(self.simd, candidates);
            let ties = (old >> 32).simd_eq(new >> 32);
            if ties.any_true() {
                cold_path();
                self.doubtful |= ties.to_bitmask() << (8 * at);
            }
            (*best, *candidates) = (old.max(new).to_array(), [Entry::NONE.0; _]);
        }
        for (grade, &best) in iter::zip(&mut self.grades, &self.best) {
            *grade = Entry(best).grade();
        }
    }

    /// Writes the guesses to `found`, and notes those that may be wrong. Rows have `lines` lines.
    #[inline(always)]
    fn check(
        &mut self,
        layout: &Layout,
        lines: usize,
        rows: &Rows,
        keys: &[u32x16<S>; BATCH],
        lacks: &[Needs; BATCH],
        found: &mut [Option<FlowId>],
    ) {
        let mut doubtful = 0;
        for at in 0..found.len().min(BATCH) {
            let id = Entry(self.best[at]).id();
            let Some(row) = rows.find(id) else {
                found[at] = None;
                continue;
            };
            found[at] = Some(id);
            if !doubts(layout, lines, row, keys[at], lacks[at]).is_empty() {
                cold_path();
                doubtful |= 1 << at;
            }
        }
        self.doubtful |= doubtful;
    }
}
