//! Chooses the probes that best tell a tier's flows apart.
//!
//! Packets are made up from the flows, never taken from traffic, and sifted in trial sieves that
//! have a grid for every candidate.

use alloc::vec::Vec;

use fastrand::Rng;
use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch};

use crate::index::grid::{Grid, Lanes};
use crate::index::key::Key;
use crate::index::pattern::Test;
use crate::index::probe::{BITS, Probe};
use crate::index::row::{Kinds, Row};
use crate::index::sieve::{Column, MOST_PROBES, ROUND};

/// How many of a tier's sieves are tried, at most.
const SIEVES: usize = 3;
/// About how many probes are tried, at most.
const CANDIDATES: usize = 128;
/// How many packets are made up, at most.
const PACKETS: usize = 512;
/// Another round of probes is worth its cost if more than one packet in this many is misled.
const TOLERANCE: usize = 100;

/// The probes for sieves that hold these groups of flows.
pub(super) fn choose(
    level: Level,
    groups: &[&[Row<'_>]],
    others: &[Row<'_>],
    kinds: &Kinds,
) -> Vec<Probe> {
    let sample: Vec<_> = groups.iter().copied().step_by(groups.len().div_ceil(SIEVES)).collect();
    let tested = super::tested(sample.iter().copied().flatten());

    let share = CANDIDATES / tested.positions().count().max(1);
    let (mut probes, mut grids) = (Vec::new(), Vec::new());
    for position in tested.positions() {
        let columns: Vec<_> = sample.iter().map(|it| Column::of(it, position, kinds)).collect();
        for probe in candidates(position, &columns, kinds.is_masked(position), share) {
            probes.push(probe);
            for column in &columns {
                grids.push(column.grid(level, probe));
            }
        }
    }

    let rng = &mut Rng::with_seed(0);
    let mut packets = Vec::new();
    for (sieve, flows) in sample.iter().enumerate() {
        for turn in 0..(PACKETS / sample.len()).min(2 * flows.len()) {
            // The packets of other tiers' flows come through this one too, and those of no flow.
            let others = if turn % 8 == 7 { &[Row::NONE] } else { others };
            let sources = if turn % 2 == 0 { *flows } else { others };
            let [flow, other] = [sources, others].map(|rows| rows[rng.usize(..rows.len())]);
            packets.push((sieve, flow.example(other, tested, kinds, rng)));
        }
    }
    let trial = Trial { probes, grids, sieves: sample.len() };
    dispatch!(level, simd => trial.run(simd, &packets))
}

/// The probes of one word that are worth trying, about `count` at most.
fn candidates(position: usize, columns: &[Column], is_masked: bool, count: usize) -> Vec<Probe> {
    let hashes = (count / 4).min(5);
    let step = (u32::BITS - BITS).div_ceil((count - hashes) as u32).max(2) as usize;

    let tests = columns.iter().flat_map(|column| &column.tests).filter(|&&test| test != Test::ANY);
    let first = tests.clone().next().map_or(0, |test| test.low);
    let varying = tests.clone().fold(0, |bits, test| {
        let high = if is_masked { test.low } else { test.low.wrapping_add(test.span) };
        bits | test.low ^ first | high ^ first
    });
    let top = (u32::BITS - varying.leading_zeros()).saturating_sub(BITS);
    let shifts = (1..=top).rev().step_by(step).chain([0]);
    let slices = shifts.map(|shift| Probe::slice(position, shift));

    let mut masks: Vec<_> = tests.step_by(4).map(|test| test.fixed_bits(is_masked)).collect();
    masks.retain(|&mask| mask != 0);
    masks.sort_unstable();
    let shares = (0..hashes).map(|share| masks.len() * (2 * share + 1) / (2 * hashes));
    let mut probes: Vec<_> =
        shares.filter_map(|at| Some(Probe::hash(position, *masks.get(at)?))).collect();
    probes.dedup();
    probes.extend(slices.filter(|slice| slice.mask & varying != 0));
    probes
}

struct Trial {
    probes: Vec<Probe>,
    /// By probe and then by sieve.
    grids: Vec<Grid>,
    sieves: usize,
}

/// A packet, and the flows that it does not match but would be tried on before its own.
struct Misled<'a, S: Simd> {
    sieve: usize,
    key: &'a Key,
    lanes: Lanes<S>,
}

impl Trial {
    /// Takes one probe after another, always that which leaves the packets least misled.
    #[inline(always)]
    fn run<S: Simd>(&self, simd: S, packets: &[(usize, Key)]) -> Vec<Probe> {
        let mut misled = Vec::with_capacity(packets.len());
        for &(sieve, ref key) in packets {
            let mut packet = Misled { sieve, key, lanes: Lanes::all(simd) };
            for probe in 0..self.probes.len() {
                packet.lanes = self.sift(probe, &packet);
            }
            // What no candidate rules out counts as a match.
            misled.push(Misled { lanes: Lanes::before(simd, packet.lanes.first()), ..packet });
        }
        // Where the packets can no longer tell, the probe that is best alone wins.
        let mut left = Vec::with_capacity(self.probes.len());
        for probe in 0..self.probes.len() {
            left.push((self.cost(probe, &misled), probe));
        }
        left.sort_unstable();

        let mut chosen = Vec::new();
        while chosen.len() < MOST_PROBES && !left.is_empty() {
            let mut best = (u64::MAX, 0);
            for (at, &(_, probe)) in left.iter().enumerate() {
                best = best.min((self.cost(probe, &misled), at));
            }
            let (_, probe) = left.remove(best.1);
            chosen.push(self.probes[probe]);
            for packet in &mut misled {
                packet.lanes = self.sift(probe, packet);
            }
            misled.retain(
                #[inline(always)]
                |packet| packet.lanes.len() > 0,
            );
            // One packet more, since a small sample proves little.
            if chosen.len() % ROUND == 0 && (misled.len() + 1) * TOLERANCE <= packets.len() {
                break;
            }
        }
        chosen.resize(chosen.len().max(1).next_multiple_of(ROUND), Probe::BLIND);
        chosen
    }

    #[inline(always)]
    fn sift<S: Simd>(&self, probe: usize, packet: &Misled<'_, S>) -> Lanes<S> {
        let (grid, probe) = (&self.grids[probe * self.sieves + packet.sieve], self.probes[probe]);
        grid.keep(packet.lanes, probe.outcome(packet.key))
    }

    /// Sums a logarithm of how many flows would still mislead each packet, because the first of
    /// them costs the most. The bits of a float are near enough to one.
    #[inline(always)]
    fn cost<S: Simd>(&self, probe: usize, misled: &[Misled<'_, S>]) -> u64 {
        let mut cost = 0;
        for packet in misled {
            cost += u64::from((self.sift(probe, packet).len() as f32 + 0.5).to_bits());
        }
        cost
    }
}
