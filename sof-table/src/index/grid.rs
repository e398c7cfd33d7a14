//! For each outcome of a probe, the set of flows that allow it.

use core::{array, iter};

use fearless_simd::prelude::*;
use fearless_simd::{u8x64, u32x16, u64x8};

use super::probe::{OUTCOMES, Outcome};

/// How many flows a set has a bit for. They fill a cache line.
pub(super) const LANES: usize = 512;

/// How many numbers hold them.
const LINE: usize = LANES / 64;

/// A set of lanes.
#[derive(Clone, Copy)]
pub(super) struct Lanes<S: Simd>(u64x8<S>);

impl<S: Simd> Lanes<S> {
    #[inline(always)]
    pub(super) fn all(simd: S) -> Self {
        Self(u64x8::splat(simd, u64::MAX))
    }

    /// The lanes before `end`.
    #[inline(always)]
    pub(super) fn before(simd: S, end: usize) -> Self {
        let starts = u64x8::load_array(simd, array::from_fn(|at| 64 * at as u64));
        let counts = u64x8::splat(simd, end as u64).max(starts) - starts;
        let some = (u64x8::splat(simd, 1) << (counts & 63)) - 1;
        Self(counts.simd_lt(64).select(some, Self::all(simd).0))
    }

    /// The lowest, of a set that is not empty.
    #[inline(always)]
    pub(super) fn first(&self) -> usize {
        // Without 512-bit vectors, a bit for each byte takes fewer steps than one for each number.
        let bytes = self.0.bitcast::<u8x64<S>>().simd_ne(0).to_bitmask();
        let at = bytes.trailing_zeros() as usize / 8 % LINE;
        64 * at + self.0.as_array()[at].trailing_zeros() as usize
    }

    #[inline(always)]
    pub(super) fn len(self) -> u32 {
        self.0.count_ones().reduce_sum() as u32
    }

    /// From the lowest up, with no branch but that at the end.
    #[inline(always)]
    pub(super) fn iter(self) -> impl Iterator<Item = usize> {
        let (mut numbers, mut occupied) = (self.0.to_array(), self.occupied());
        iter::from_fn(move || {
            let at = occupied.trailing_zeros() as usize;
            let number = numbers.get_mut(at)?;
            let lane = 64 * at + number.trailing_zeros() as usize;
            *number &= *number - 1;
            occupied &= occupied - u64::from(*number == 0);
            Some(lane)
        })
    }

    /// A bit for each of its numbers that is not zero.
    #[inline(always)]
    fn occupied(self) -> u64 {
        self.0.simd_ne(0).to_bitmask()
    }
}

/// A matrix of bits, with a line for each outcome and a column for each lane.
///
/// It has a spare line, so that any byte is a valid start for one and needs no check.
#[derive(Clone, Debug)]
#[repr(align(64))]
pub(super) struct Grid([u64; (OUTCOMES + 1) * LINE]);

impl Grid {
    /// Takes the outcomes of each lane, a bit each. Further lanes allow none.
    #[inline(always)]
    pub(super) fn new<S: Simd>(simd: S, columns: &[u32]) -> Self {
        let mut lines = [[0; LANES / 32]; OUTCOMES];
        for (lane, &outcomes) in columns.iter().enumerate().take(LANES) {
            lines[lane % 32][lane / 32] = outcomes;
        }
        // Transposes sixteen squares of bits side by side, by swapping ever smaller quarters.
        for size in [16, 8, 4, 2, 1] {
            let low_halves = u32::MAX / ((1 << size) + 1);
            for upper in (0..OUTCOMES).filter(|line| line & size == 0) {
                let above = u32x16::load_array(simd, lines[upper]);
                let below = u32x16::load_array(simd, lines[upper + size]);
                let swapped = (above >> size as u32 ^ below) & low_halves;
                lines[upper] = (above ^ swapped << size as u32).to_array();
                lines[upper + size] = (below ^ swapped).to_array();
            }
        }
        let mut grid = Self([0; _]);
        for (bits, &[low, high]) in grid.0.iter_mut().zip(lines.as_flattened().as_chunks().0) {
            *bits = u64::from(low) | u64::from(high) << 32;
        }
        grid
    }

    /// Those of `lanes` that allow `outcome`.
    #[inline(always)]
    pub(super) fn keep<S: Simd>(&self, lanes: Lanes<S>, outcome: Outcome) -> Lanes<S> {
        Lanes(lanes.0 & u64x8::from_slice(lanes.0.simd, &self.0[outcome.times_eight()..][..LINE]))
    }

    /// Moves the columns from `lane` on up by one, and puts `outcomes` there.
    #[inline(always)]
    pub(super) fn insert<S: Simd>(&mut self, simd: S, lane: usize, outcomes: u32) {
        let (before, through) = (Lanes::before(simd, lane).0, Lanes::before(simd, lane + 1).0);
        for (outcome, line) in self.lines().iter_mut().enumerate() {
            let old = u64x8::load_array_ref(simd, line);
            let moved = old << 1 | old.shift_elements_right::<1>(0) >> 63;
            let new = (before ^ through) & u64::from(outcomes >> outcome & 1).wrapping_neg();
            (old & before | new | moved & !through).store_array(line);
        }
    }

    /// Undoes [`insert`](Self::insert).
    #[inline(always)]
    pub(super) fn remove<S: Simd>(&mut self, simd: S, lane: usize) {
        let before = Lanes::before(simd, lane).0;
        for line in self.lines() {
            let old = u64x8::load_array_ref(simd, line);
            let moved = old >> 1 | old.shift_elements_left::<1>(0) << 63;
            (old & before | moved & !before).store_array(line);
        }
    }

    #[inline(always)]
    fn lines(&mut self) -> &mut [[u64; LINE]] {
        &mut self.0.as_chunks_mut().0[..OUTCOMES]
    }
}
