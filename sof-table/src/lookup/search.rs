//! The thorough search for one packet, which checks candidate after candidate. It serves any flows,
//! and is what a [guess](super::guess) falls back on.

use core::array;

use fearless_simd::prelude::*;
use fearless_simd::u32x8;
use sof_match::Packet;

use super::entry::Entry;
use super::key::Needs;
use super::partition::Partition;
use super::row::{Rows, TestKinds};
use crate::FlowId;

/// When this many candidates of a filter have failed, the rest probably will too. They are then all
/// fetched from memory at once, instead of one after another.
const FAILURES_BEFORE_FETCH: usize = 8;

/// The highest-ranking flow of `partitions` that matches `packet`.
#[inline(never)]
pub(super) fn look_up<S: Simd>(
    simd: S,
    partitions: &[Partition],
    rows: &Rows,
    packet: &Packet<'_>,
) -> Option<FlowId> {
    simd.vectorize(
        #[inline(always)]
        || {
            let mut best = Entry::START;
            for partition in partitions {
                if best != Entry::START && partition.max_grade() < best.grade() {
                    continue;
                }
                best = match partition.layout.lines {
                    0 | 1 => improve::<S, 1>(simd, partition, rows, packet, best),
                    2 => improve::<S, 2>(simd, partition, rows, packet, best),
                    _ => improve::<S, 4>(simd, partition, rows, packet, best),
                };
            }
            best.flow()
        },
    )
}

/// The better of `best` and the best match in `partition`, whose rows have at most `LINES` lines.
#[inline(always)]
fn improve<S: Simd, const LINES: usize>(
    simd: S,
    partition: &Partition,
    rows: &Rows,
    packet: &Packet<'_>,
    mut best: Entry,
) -> Entry {
    let (key, lacks) = partition.layout.read(simd, packet);
    let words: [_; LINES] = array::from_fn(|at| u32x8::load_array_ref(simd, &key.parts()[at]));
    let search = Search { packet, words, lacks, rows, kinds: &partition.layout.kinds };
    for &flow in &partition.few {
        if search.settles(flow, &mut best) {
            break;
        }
    }
    for subtable in &partition.subtables {
        if subtable.max_grade < best.grade() {
            continue;
        }
        let results = subtable.probe_vector.apply(simd, key.halves(simd));
        let filter = subtable.filter_for(results);
        let candidates = filter.candidates(simd, results.outcomes());
        let mut residues_first = false;
        for (turn, lane) in candidates.iter().enumerate() {
            let flow = filter.entry(lane);
            if residues_first && flow.grade() >= best.grade() && !rows.verify(flow.id(), packet) {
                continue;
            }
            if search.settles(flow, &mut best) {
                break;
            }
            if turn == FAILURES_BEFORE_FETCH {
                // If this flow's residue fails, the others' probably will, and their rows can
                // stay in memory.
                residues_first = !rows.verify(flow.id(), packet);
                let flows = candidates.iter().map(|lane| filter.entry(lane).id());
                if residues_first { rows.fetch_residues(flows) } else { rows.fetch(flows) }
            }
        }
    }
    best
}

/// A packet, with its search key for one partition.
struct Search<'a, S: Simd, const LINES: usize> {
    packet: &'a Packet<'a>,
    words: [u32x8<S>; LINES],
    lacks: Needs,
    rows: &'a Rows,
    kinds: &'a TestKinds,
}

impl<S: Simd, const LINES: usize> Search<'_, S, LINES> {
    /// Makes `flow` the `best` if it matches and ranks higher. Returns whether the flows of lower
    /// rank need no check, because `flow` matches or because they cannot win.
    #[inline(always)]
    fn settles(&self, flow: Entry, best: &mut Entry) -> bool {
        if flow.grade() < best.grade() {
            return true;
        }
        let row = self.rows.get(flow.id());
        let doubts = row.doubts(&self.words, self.lacks, self.kinds);
        if !doubts.is_empty()
            && (doubts != Needs::VERIFYING || !self.rows.verify(flow.id(), self.packet))
        {
            return false;
        }
        if flow.grade() > best.grade() || row.order() < self.rows.get(best.id()).order() {
            *best = flow;
        }
        true
    }
}
