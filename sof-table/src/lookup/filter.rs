//! A bit-vector filter: up to 511 flows in order of rank, with bit vectors that rule out nearly all
//! the flows that a packet does not match.
//!
//! This is the bit-vector scheme of Lakshman and Stiliadis, except that a bit vector is selected by
//! a 5-bit hash or slice of a field (a probe) instead of a range search. The result can therefore
//! have false positives, and the caller must check the packet against each candidate flow.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::cmp::Reverse;
use core::iter;

use fearless_simd::dispatch;
use fearless_simd::prelude::*;

use super::bit_vector::{BitMatrix, BitVector, LANES, LaneSet, Shift};
use super::context::Context;
use super::entry::Entry;
use super::key::Key;
use super::pattern::Test;
use super::probe::{PROBES_PER_ROUND, Probe};
use super::probe_vector::Outcomes;
use super::row::{Row, Rows};

/// The most flows in a [`Filter`]. The last lane holds [`Entry::NONE`], which is a candidate for
/// every packet, so that a search always finds one and needs no branch for a miss.
pub(super) const FILTER_CAPACITY: usize = LANES - 1;

/// Makes the bit matrices for a list of up to [`FILTER_CAPACITY`] flows.
pub(super) struct Columns<'a> {
    flows: &'a [Row<'a>],
    context: Context<'a>,
    /// For each position of the search key that has been probed, every flow's test.
    tests: [Vec<Test>; Key::LEN],
}

impl<'a> Columns<'a> {
    pub(super) const fn of(flows: &'a [Row<'a>], context: Context<'a>) -> Self {
        Self { flows, context, tests: [const { Vec::new() }; _] }
    }

    pub(super) fn matrix(&mut self, probe: Probe) -> BitMatrix {
        let tests = &mut self.tests[probe.position];
        if tests.is_empty() {
            tests.extend(self.flows.iter().map(|flow| flow.test(probe.position)));
        }
        let is_masked = self.context.kinds.is_masked(probe.position);
        dispatch!(self.context.level, simd => {
            let mut columns = [0; LANES];
            for (column, &test) in columns.iter_mut().zip(&*tests) {
                *column = probe.outcomes(test, is_masked);
            }
            columns[FILTER_CAPACITY] = u32::MAX;
            BitMatrix::new(simd, &columns)
        })
    }
}

/// Up to 511 flows, and the bit vectors that narrow down which of them a packet may match.
///
/// Each flow has a lane: its bit position in every bit vector. Flows of higher rank have lower
/// lanes. A removal only leaves a hole, and an insertion moves flows up to the nearest hole.
///
/// As in a TCAM, two flows need that order only if one packet can pass the probes of both. But unless
/// flows are exact, finding such pairs costs more than the moves that it would save.
#[derive(Clone, Debug)]
#[repr(align(32))]
pub(super) struct Filter {
    /// One matrix for each probe. For each outcome of the probe, it holds the bit vector of the
    /// flows that may match. A hole has no bits in the first matrix, and any in the others.
    matrices: Box<[BitMatrix]>,
    lanes: Box<Lanes>,
    len: usize,
}

#[derive(Clone, Debug)]
struct Lanes {
    /// The flow in each lane. A hole keeps its last entry, so that grades never ascend.
    entries: [Entry; LANES],
    holes: LaneSet,
}

/// The first lane whose grade is no higher than that of `flow`. The search splits the lanes eight
/// ways at each step, since the reads of one step do not wait for each other.
fn first_lane_for(entries: &[Entry; LANES], flow: Entry) -> usize {
    [64, 8, 1].into_iter().fold(0, |start, step| {
        let is_above =
            |part: &usize| entries[(start + part * step - 1) % LANES].grade() > flow.grade();
        start + step * (1..8).filter(is_above).count()
    })
}

/// Sorts `flows` into the order of a filter's lanes, and returns their rows in that order.
pub(super) fn sort<'a>(flows: &mut [Entry], rows: &'a Rows) -> Vec<Row<'a>> {
    rows.fetch(flows.iter().map(|flow| flow.id()));
    flows.sort_by_key(|flow| Reverse(flow.grade()));
    for ties in flows.chunk_by_mut(|one, other| one.grade() == other.grade()) {
        ties.sort_unstable_by_key(|flow| rows.get(flow.id()).order());
    }
    flows.iter().map(|flow| rows.get(flow.id())).collect()
}

impl Filter {
    /// Builds a filter for up to [`FILTER_CAPACITY`] flows, with a matrix for each of `probes`.
    pub(super) fn new(context: Context<'_>, flows: &mut [Entry], probes: &[Probe]) -> Self {
        let (rows, len) = (sort(flows, context.rows), flows.len());
        let mut columns = Columns::of(&rows, context);
        let matrix = |&probe: &Probe| columns.matrix(probe);
        let holes = LaneSet::of(len..FILTER_CAPACITY);
        let mut lanes = Box::new(Lanes { entries: [Entry::NONE; _], holes });
        lanes.entries[..len].copy_from_slice(flows);
        Self { matrices: probes.iter().map(matrix).collect(), lanes, len }
    }

    /// The lanes of the flows that may match a packet, and always the last lane. Each of the
    /// packet's probe `outcomes` selects a bit vector, and these are intersected.
    #[inline(always)]
    pub(super) fn candidates<S: Simd>(&self, simd: S, outcomes: Outcomes) -> BitVector<S> {
        let mut lanes = BitVector::all(simd);
        for first in [0, PROBES_PER_ROUND, 2 * PROBES_PER_ROUND] {
            if first > 0 && self.matrices.len() < first + PROBES_PER_ROUND {
                break;
            }
            for (probe, matrix) in (first..).zip(&self.matrices[first..][..PROBES_PER_ROUND]) {
                lanes = matrix.intersect(lanes, outcomes.get(probe));
            }
        }
        lanes
    }

    /// The highest-ranking of the [`candidates`](Self::candidates), or [`Entry::NONE`].
    #[inline(always)]
    pub(super) fn first_candidate<S: Simd>(&self, simd: S, outcomes: Outcomes) -> Entry {
        self.entry(self.candidates(simd, outcomes).first())
    }

    #[inline(always)]
    pub(super) fn entry(&self, lane: usize) -> Entry {
        self.lanes.entries[lane % LANES]
    }

    /// The flows, from the highest rank down.
    #[inline(always)]
    pub(super) fn flows(&self) -> impl Iterator<Item = Entry> + Clone {
        self.lanes.holes.others().take(self.len).map(|lane| self.entry(lane))
    }

    pub(super) const fn len(&self) -> usize {
        self.len
    }

    pub(super) const fn room(&self) -> usize {
        FILTER_CAPACITY - self.len
    }

    /// Adds a flow, for which there must be room. Returns about what share of random packets the
    /// probes let through to it.
    pub(super) fn insert(&mut self, context: Context<'_>, flow: Row<'_>, probes: &[Probe]) -> f32 {
        let (entry, Lanes { entries, holes }) = (flow.entry(), &mut *self.lanes);
        let mut next = first_lane_for(entries, entry);
        let is_before = |lane| context.rows.get(Entry::id(entries[lane])).order() < flow.order();
        for lane in (next..).take_while(|&lane| entries[lane].grade() == entry.grade()) {
            match holes.contains(lane) {
                true => {}
                false if is_before(lane) => next = lane + 1,
                false => break,
            }
        }
        // The new flow belongs just before lane `next`. The flows from there to a hole make way.
        let hole = holes.nearest(next);
        let lane = if hole < next { next - 1 } else { next };
        if hole < lane {
            entries.copy_within(hole + 1..=lane, hole);
        } else {
            entries.copy_within(lane..hole, lane + 1);
        }
        entries[lane] = entry;
        holes.toggle(hole);
        self.len += 1;
        dispatch!(context.level, simd => {
            let (shift, mut share) = (Shift::new(simd, lane, hole), 1.0);
            for (matrix, probe) in iter::zip(&mut self.matrices, probes) {
                let is_masked = context.kinds.is_masked(probe.position);
                let outcomes = probe.outcomes(flow.test(probe.position), is_masked);
                matrix.insert(&shift, outcomes);
                if probe.mask != 0 {
                    share *= outcomes.count_ones() as f32 / probe.possible_outcomes() as f32;
                }
            }
            share
        })
    }

    /// Removes a flow, and returns whether it was in this filter.
    pub(super) fn remove(&mut self, flow: Entry, outcomes: u32) -> bool {
        let Lanes { entries, holes } = &*self.lanes;
        let first = first_lane_for(entries, flow);
        let mut ties = (first..).take_while(|&lane| entries[lane].grade() == flow.grade());
        let lane = ties.find(|&lane| entries[lane] == flow && !holes.contains(lane));
        lane.inspect(|&lane| self.clear(lane, outcomes)).is_some()
    }

    /// Removes every flow for which `is_gone`, which is called for each in order, returns true.
    pub(super) fn remove_all(&mut self, mut is_gone: impl FnMut(Entry) -> bool) {
        for lane in { self.lanes.holes }.others().take(self.len) {
            if is_gone(self.entry(lane)) {
                self.clear(lane, u32::MAX);
            }
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        size_of_val(&*self.matrices) + size_of::<Lanes>()
    }

    fn clear(&mut self, lane: usize, outcomes: u32) {
        self.lanes.holes.toggle(lane);
        self.len -= 1;
        self.matrices[0].clear(lane, outcomes);
    }
}
