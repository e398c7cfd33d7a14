//! The probes that are worth trying on one dimension, and a tally of how many false positives each
//! would rule out.

use alloc::vec::Vec;
use core::cmp::Reverse;
use core::{array, iter};

use fearless_simd::prelude::*;
use fearless_simd::u32x16;

use crate::lookup::pattern::Test;
use crate::lookup::probe::{BITS, FRACTION_BITS, OUTCOMES, Outcome, Probe};

/// The number of candidates that one SIMD vector evaluates.
const GROUP: usize = 16;

/// The candidate probes for one dimension.
pub(super) struct Candidates {
    is_masked: bool,
    probes: Vec<Probe>,
    groups: Vec<Group>,
}

/// Sixteen candidates, side by side.
struct Group {
    masks: [u32; GROUP],
    multipliers: [u32; GROUP],
    /// The widest range that leaves some outcomes out, whichever sector it starts in.
    limits: [u32; GROUP],
    /// All ones for each candidate that is a [slice](Probe::is_slice).
    slices: [u32; GROUP],
    votes: [u32; GROUP],
}

impl Group {
    fn new(probes: &[Probe]) -> Self {
        let probes: [_; GROUP] = array::from_fn(|at| *probes.get(at).unwrap_or(&Probe::EMPTY));
        let longest_arc = (OUTCOMES as u32 - 1) << FRACTION_BITS;
        Self {
            masks: probes.map(|probe| probe.mask),
            multipliers: probes.map(|probe| probe.multiplier),
            limits: probes.map(|probe| longest_arc / probe.multiplier.max(1)),
            slices: probes.map(|probe| if probe.is_slice() { u32::MAX } else { 0 }),
            votes: [0; GROUP],
        }
    }
}

impl Candidates {
    /// The candidates for the word `position` of the search key, given a sample of flows' `tests`.
    pub(super) fn new(position: usize, tests: &[Test], is_masked: bool) -> Self {
        let probe = |(variant, mask)| Probe::new(position, mask, variant);
        let probes: Vec<_> = masks(tests, is_masked).into_iter().enumerate().map(probe).collect();
        Self { is_masked, groups: probes.chunks(GROUP).map(Group::new).collect(), probes }
    }

    /// Adds `weight` votes to each candidate by which a packet's `word` rules out a flow's `test`.
    /// This is [`Probe::outcomes`] for many probes at once.
    #[inline(always)]
    pub(super) fn vote<S: Simd>(&mut self, simd: S, word: u32, test: Test, weight: u32) {
        let (low, high) = test.hull(self.is_masked);
        let differing = if self.is_masked { (word ^ test.low) & !test.span } else { 0 };
        for group in &mut self.groups {
            let masks = u32x16::load_array_ref(simd, &group.masks);
            let multipliers = u32x16::load_array_ref(simd, &group.multipliers);
            let width = (masks & high) - (masks & low);
            let start = (masks & low) * multipliers;
            let sector = start & Outcome::RESULT_MASK;
            let end = (start - sector + width * multipliers) | !Outcome::RESULT_MASK;
            let is_off_arc = ((masks & word) * multipliers - sector).simd_gt(end)
                & width.simd_le(u32x16::load_array_ref(simd, &group.limits));
            let is_sliced =
                (masks & u32x16::load_array_ref(simd, &group.slices) & differing).simd_gt(0);
            let votes = u32x16::load_array_ref(simd, &group.votes);
            (is_off_arc | is_sliced).select(votes + weight, votes).store_array(&mut group.votes);
        }
    }

    /// The votes and index of the candidate with the most votes. All votes start again from 0.
    pub(super) fn take_winner(&mut self) -> Option<(u32, usize)> {
        let votes = self.groups.iter().flat_map(|group| group.votes);
        let winner =
            votes.zip(0..self.probes.len()).max_by_key(|&(votes, at)| (votes, Reverse(at)));
        self.groups.iter_mut().for_each(|group| group.votes = [0; GROUP]);
        winner
    }

    /// Returns the candidate at `index`, and puts the given `variant` of it in its place.
    pub(super) fn replace(&mut self, index: usize, variant: usize) -> Probe {
        let probe = self.probes[index];
        self.probes[index] = Probe::new(probe.position, probe.mask, variant);
        self.groups[index / GROUP] = Group::new(&self.probes[index - index % GROUP..]);
        probe
    }
}

/// The runs of adjacent bits to probe: those that flows commonly fix, and an even spread of others.
fn masks(tests: &[Test], is_masked: bool) -> Vec<u32> {
    let tests = tests.iter().filter(|&&test| test != Test::ANY);
    let mut runs: Vec<_> =
        tests.clone().flat_map(|test| runs(test.fixed_bits(is_masked))).collect();
    runs.sort_unstable();
    let mut common: Vec<_> = runs.chunk_by(PartialEq::eq).map(|run| (run.len(), run[0])).collect();
    common.sort_unstable_by_key(|&run| Reverse(run));
    let mut masks: Vec<_> = common.iter().take(GROUP).map(|&(_, run)| run).collect();

    let from = |low: u32, above: u32| u32::MAX << low & u32::MAX >> above;
    if is_masked {
        // A word can hold several fields, and a probe should end where one of them does.
        let mut tops: Vec<_> = Vec::new();
        for above in common.iter().map(|&(_, run)| run.leading_zeros()) {
            if tops.len() < 2 && !tops.contains(&above) {
                tops.push(above);
                masks.extend(spread(u32::BITS - above).map(|low| from(low, above)));
            }
        }
        // Masks with many gaps can only be told apart by slices.
        if runs.len() > 2 * tests.count() {
            masks.extend((0..=FRACTION_BITS).step_by(2).map(|low| from(low, FRACTION_BITS - low)));
        }
    } else {
        let bits = tests.fold(0, |bits, test| bits | test.low | test.low.wrapping_add(test.span));
        masks.extend(spread(u32::BITS - bits.leading_zeros()).map(|low| from(low, 0)));
    }
    masks.sort_unstable();
    masks.dedup();
    masks
}

/// Up to 14 lowest bits for probes of a number that is `bits` long.
fn spread(bits: u32) -> impl Iterator<Item = u32> {
    let last = bits.saturating_sub(BITS);
    (1..=last).rev().step_by(if last < 14 { 1 } else { 2 }).chain([0])
}

/// The runs of adjacent ones in `bits`.
fn runs(mut bits: u32) -> impl Iterator<Item = u32> {
    iter::from_fn(move || {
        let run = bits & !bits.wrapping_add(bits & bits.wrapping_neg());
        bits ^= run;
        (run != 0).then_some(run)
    })
}
