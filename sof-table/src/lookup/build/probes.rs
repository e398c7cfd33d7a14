//! Chooses the probes of a subtable. The aim is the fewest false positives, which are flows that a
//! packet does not match and that the probes do not rule out.
//!
//! The choice is greedy, as in boosting. Synthetic packets, generated from the flows and never taken
//! from traffic, go through trial filters with the probes chosen so far. Each packet that still has
//! false positives picks one, and votes for the candidate probes that would rule it out.

use alloc::vec::Vec;
use core::array;

use fastrand::Rng;
use fearless_simd::prelude::*;
use fearless_simd::{dispatch, u32x8};

use super::candidates::Candidates;
use crate::lookup::bit_vector::{BitMatrix, BitVector};
use crate::lookup::context::Context;
use crate::lookup::filter::Columns;
use crate::lookup::key::{Key, Needs};
use crate::lookup::probe::{MAX_PROBES, PROBES_PER_ROUND, Probe};
use crate::lookup::row::{Row, lines_for, tested_positions};

/// The most filters of a subtable on which probes are tried.
pub(super) const MAX_FILTERS: usize = 8;
/// The most synthetic packets.
const PACKETS: usize = 1_024;
/// The most packets that vote on one probe.
const VOTERS: usize = 64;
/// The number of flows from whose tests the candidate probes are derived.
const MODELS: usize = 64;
/// Probes are added until at most one packet in this many has a false positive.
const TOLERANCE: usize = 150;

/// Chooses the probes that best tell apart the flows within each of `filters`, which are sorted by
/// rank. Half of the synthetic packets are generated from `others`, a wider sample of the table's
/// flows. Also returns the [work](super::Build::step) that this took.
pub(super) fn choose(
    context: Context<'_>,
    filters: &[Vec<Row<'_>>],
    others: &[Row<'_>],
) -> (Vec<Probe>, usize) {
    let (tested, flows) = (tested_positions(filters.iter().flatten()), filters.iter().flatten());
    let count = flows.clone().count();
    let models: Vec<_> = flows.step_by(count.div_ceil(MODELS)).collect();
    let candidates = array::from_fn(|position| {
        let is_tested = tested.contains(Needs::dimension(position));
        let models = models.iter().filter(|_| is_tested);
        let tests: Vec<_> = models.map(|flow| flow.test(position)).collect();
        Candidates::new(position, &tests, context.kinds.is_masked(position))
    });
    let packets = (2 * count + PACKETS / 8).min(PACKETS);
    let mut trial = Trial { context, filters, tested, candidates, rng: Rng::with_seed(0) };
    let probes = dispatch!(context.level, simd => trial.run(simd, others, packets));
    let dimensions = tested.positions().count();
    (probes, 30 * count + (60 + 6 * dimensions) * packets + 4_000 * dimensions)
}

struct Trial<'a> {
    context: Context<'a>,
    filters: &'a [Vec<Row<'a>>],
    /// The dimensions that the flows test.
    tested: Needs,
    candidates: [Candidates; Key::LEN],
    rng: Rng,
}

/// A synthetic packet, and the flows of one filter that may be false positives for it: they rank
/// above its match, and the probes chosen so far do not rule them out.
struct Suspects<'k, S: Simd> {
    filter: usize,
    key: &'k Key,
    lanes: BitVector<S>,
}

impl Trial<'_> {
    #[inline(always)]
    fn run<S: Simd>(&mut self, simd: S, others: &[Row<'_>], count: usize) -> Vec<Probe> {
        let packets: Vec<_> = (0..count).map(|turn| self.packet(turn, others)).collect();
        let mut unresolved = Vec::with_capacity(count);
        for &(filter, rivals, ref key) in &packets {
            if rivals > 0 {
                unresolved.push(Suspects { filter, key, lanes: BitVector::before(simd, rivals) });
            }
        }
        let mut columns: Vec<_> =
            self.filters.iter().map(|it| Columns::of(it, self.context)).collect();
        let mut chosen = Vec::new();
        while chosen.len() < MAX_PROBES {
            let voters = self.vote(simd, &mut unresolved);
            // Count one false positive extra, so that a sample that is too small to judge by never
            // ends the search here.
            let is_whole = !chosen.is_empty() && chosen.len() % PROBES_PER_ROUND == 0;
            if is_whole && (voters + 1) * TOLERANCE <= count {
                break;
            }
            let Some(probe) = self.take_winner(chosen.len()) else { break };
            chosen.push(probe);
            let matrices: Vec<BitMatrix> = columns.iter_mut().map(|it| it.matrix(probe)).collect();
            unresolved.retain_mut(
                #[inline(always)]
                |packet| {
                    let outcome = probe.outcome(packet.key);
                    packet.lanes = matrices[packet.filter].intersect(packet.lanes, outcome);
                    !packet.lanes.is_empty()
                },
            );
        }
        chosen.resize(chosen.len().max(1).next_multiple_of(PROBES_PER_ROUND), Probe::EMPTY);
        chosen
    }

    /// Makes a packet. Returns the filter to try it on, the number of flows there that rank above
    /// the one that it was made from, and its values.
    fn packet(&mut self, turn: usize, others: &[Row<'_>]) -> (usize, usize, Key) {
        let filter = self.rng.usize(..self.filters.len());
        let flows = &self.filters[filter][..];
        // Real packets may match none of `flows`: some match only flows of other filters, and some
        // match nothing.
        let others = if turn % 8 == 7 { &[Row::NONE] } else { others };
        let sources = if turn.is_multiple_of(2) { flows } else { others };
        let flow = sources[self.rng.usize(..sources.len())];
        let other = if turn % 4 < 2 { Row::NONE } else { others[self.rng.usize(..others.len())] };
        let rivals = flows.partition_point(|rival| rival.rank() > flow.rank());
        (filter, rivals, flow.example(other, self.tested, self.context.kinds, &mut self.rng))
    }

    /// Lets up to [`VOTERS`] packets that have a false positive vote, and returns their number.
    #[inline(always)]
    fn vote<S: Simd>(&mut self, simd: S, unresolved: &mut [Suspects<'_, S>]) -> usize {
        let mut voters = 0;
        for packet in unresolved {
            let (flows, key) = (&self.filters[packet.filter], packet.key);
            let words = [0, 1, 2, 3].map(|at| u32x8::load_array_ref(simd, &key.parts()[at]));
            let words = &words[..lines_for(self.tested)];
            while !packet.lanes.is_empty() {
                let lane = packet.lanes.first_from(self.rng.usize(..flows.len()));
                let failures = flows[lane].doubts(words, Needs::NOTHING, self.context.kinds);
                if failures.is_empty() {
                    // The flow is a true match, which hides those after it.
                    packet.lanes = packet.lanes.until(lane);
                    continue;
                }
                // A packet gains most by losing its last false positive, which spoils its guess,
                // or by losing some of very many, which the thorough search would check.
                let weight = 2 + 6 / packet.lanes.len() + packet.lanes.len() / 32;
                for position in failures.positions() {
                    let test = flows[lane].test(position);
                    self.candidates[position].vote(simd, key.0[position], test, weight);
                }
                voters += 1;
                break;
            }
            if voters == VOTERS {
                break;
            }
        }
        voters
    }

    /// The candidate with the most votes, if any has one. `round` counts the earlier winners.
    fn take_winner(&mut self, round: usize) -> Option<Probe> {
        let winners = self.tested.positions().filter_map(|position| {
            self.candidates[position].take_winner().map(|(votes, index)| (votes, position, index))
        });
        let (_, position, index) = winners.max().filter(|&(votes, ..)| votes > 0)?;
        Some(self.candidates[position].replace(index, Key::LEN * (round + 2)))
    }
}
