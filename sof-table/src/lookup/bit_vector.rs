//! The bit vectors of bit-vector packet classification. A probe reduces one packet field to a 5-bit
//! outcome. Each outcome has a bit vector of the flows that such a packet may match.

use core::cmp::Ordering;
use core::ops::Range;
use core::{array, iter};

use fearless_simd::prelude::*;
use fearless_simd::{u8x64, u32x16, u64x8};

use super::key::set_bits;
use super::probe::{OUTCOMES, Outcome};
use super::x86;

/// The number of bits in a bit vector, which fills one cache line. Each bit position, called a
/// lane, stands for one of the flows that are searched together.
pub(super) const LANES: usize = 512;

/// The number of `u64`s in a bit vector.
const LINE: usize = LANES / 64;

/// A subset of up to 512 flows, such as those that a packet may match. Bit `n`, called lane `n`,
/// stands for the `n`th of those flows in descending order of precedence.
#[derive(Clone, Copy)]
pub(super) struct BitVector<S: Simd>(u64x8<S>);

impl<S: Simd> BitVector<S> {
    #[inline(always)]
    pub(super) fn all(simd: S) -> Self {
        Self(u64x8::splat(simd, u64::MAX))
    }

    /// The bit vector in which exactly the bits `0..end` are set.
    #[inline(always)]
    pub(super) fn before(simd: S, end: usize) -> Self {
        let starts = u64x8::load_array(simd, array::from_fn(|at| 64 * at as u64));
        let counts = u64x8::splat(simd, end as u64).max(starts) - starts;
        let some = (u64x8::splat(simd, 1) << (counts & 63)) - 1;
        Self(counts.simd_lt(64).select(some, Self::all(simd).0))
    }

    /// The position of the lowest set bit, which is the highest-ranking flow. At least one bit must
    /// be set.
    #[inline(always)]
    pub(super) fn first(self) -> usize {
        if let Some(lane) = x86::first_set_bit(self.0) {
            return lane % LANES;
        }
        // Without 512-bit vectors, a mask of the nonzero bytes takes fewer instructions than a mask
        // of the nonzero `u64`s.
        let bytes = self.0.bitcast::<u8x64<S>>().simd_ne(0).to_bitmask();
        let at = bytes.trailing_zeros() as usize / 8 % LINE;
        let words = self.0.to_array();
        (64 * at + words[at].trailing_zeros() as usize) % LANES
    }

    /// The first set bit from `start` on, or else the first of all. At least one bit must be set.
    #[inline(always)]
    pub(super) fn first_from(self, start: usize) -> usize {
        let later = Self(self.0 & !Self::before(self.0.simd, start).0);
        if later.is_empty() { self } else { later }.first()
    }

    /// The same bit vector without the bits from `end` on.
    #[inline(always)]
    pub(super) fn until(self, end: usize) -> Self {
        Self(self.0 & Self::before(self.0.simd, end).0)
    }

    #[inline(always)]
    pub(super) fn is_empty(self) -> bool {
        self.occupied() == 0
    }

    #[inline(always)]
    pub(super) fn len(self) -> u32 {
        self.0.count_ones().reduce_sum() as u32
    }

    /// The positions of the set bits, in ascending order. The only branch is the test for the end.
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

    /// A mask in which bit `n` is set if the vector's `n`th `u64` is not zero.
    #[inline(always)]
    fn occupied(self) -> u64 {
        self.0.simd_ne(0).to_bitmask()
    }
}

/// A set of lanes that is read and changed a lane at a time.
#[derive(Clone, Copy, Debug)]
pub(super) struct LaneSet([u64; LINE]);

impl LaneSet {
    pub(super) fn of(lanes: Range<usize>) -> Self {
        let from = |lane: usize, at| u64::MAX.unbounded_shl(lane.saturating_sub(64 * at) as u32);
        Self(array::from_fn(|at| from(lanes.start, at) & !from(lanes.end, at)))
    }

    pub(super) const fn contains(&self, lane: usize) -> bool {
        self.0[lane / 64] >> (lane % 64) & 1 == 1
    }

    pub(super) const fn toggle(&mut self, lane: usize) {
        self.0[lane / 64] ^= 1 << (lane % 64);
    }

    /// The lanes that are not in the set, in ascending order.
    #[inline(always)]
    pub(super) fn others(&self) -> impl Iterator<Item = usize> + Clone {
        (0..LINE).flat_map(|at| set_bits(!self.0[at]).map(move |bit| 64 * at + bit))
    }

    /// A lane of the set with no other between it and the border before `lane`, and the nearer of
    /// two such. The set must not be empty.
    pub(super) fn nearest(&self, lane: usize) -> usize {
        let (at, from_lane) = (lane / 64, u64::MAX << (lane % 64));
        let above = (at..LINE).find_map(|word| {
            let bits = self.0[word] & if word == at { from_lane } else { u64::MAX };
            (bits != 0).then(|| 64 * word + bits.trailing_zeros() as usize)
        });
        let below = (0..=at).rev().find_map(|word| {
            let bits = self.0[word] & if word == at { !from_lane } else { u64::MAX };
            Some(64 * word + bits.checked_ilog2()? as usize)
        });
        match (below, above) {
            (Some(below), Some(above)) if lane - below <= above - lane => below,
            _ => above.or(below).unwrap_or(lane),
        }
    }
}

/// Makes room for a flow in `lane`, by moving the flows from there one step towards the free lane
/// `hole`.
pub(super) struct Shift<S: Simd> {
    lane: usize,
    hole: usize,
    /// Bit vectors of the new flow's lane, of the lanes that take a neighbour's flow, and of the rest.
    new: u64x8<S>,
    moving: u64x8<S>,
    staying: u64x8<S>,
}

impl<S: Simd> Shift<S> {
    #[inline(always)]
    pub(super) fn new(simd: S, lane: usize, hole: usize) -> Self {
        let changed = BitVector::before(simd, lane.min(hole)).0
            ^ BitVector::before(simd, lane.max(hole) + 1).0;
        let new = BitVector::before(simd, lane).0 ^ BitVector::before(simd, lane + 1).0;
        Self { lane, hole, new, moving: changed & !new, staying: !changed }
    }
}

/// The bit vectors for one probe, which is a 5-bit hash or slice of a packet field. They form a
/// matrix, with a row (called a line) for each of the probe's 32 outcomes and a column for each
/// flow. A bit is set if a packet with that outcome may match that flow.
///
/// A line is 512 bits. One spare line at the end lets a line be read from any `u8` offset into the
/// array, so that reading needs no bounds check.
#[derive(Clone, Debug)]
#[repr(align(64))]
pub(super) struct BitMatrix([u64; (OUTCOMES + 1) * LINE]);

impl BitMatrix {
    /// Builds the matrix from one column for each flow. Bit `k` of `columns[n]` is set if flow `n`
    /// may match a packet whose field reduces to the 5-bit value `k`. Columns beyond the slice are
    /// zero.
    #[inline(always)]
    pub(super) fn new<S: Simd>(simd: S, columns: &[u32]) -> Self {
        let mut lines = [[0; LANES / 32]; OUTCOMES];
        for (lane, &outcomes) in columns.iter().enumerate().take(LANES) {
            lines[lane % 32][lane / 32] = outcomes;
        }
        // Transpose sixteen 32x32 bit matrices in parallel, by swapping ever smaller blocks across
        // the diagonal.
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
        let mut matrix = Self([0; _]);
        for (bits, &[low, high]) in matrix.0.iter_mut().zip(lines.as_flattened().as_chunks().0) {
            *bits = u64::from(low) | u64::from(high) << 32;
        }
        matrix
    }

    /// Narrows the candidate flows `lanes` to those that may match a packet whose field reduces to
    /// the 5-bit value `outcome`.
    #[inline(always)]
    pub(super) fn intersect<S: Simd>(&self, lanes: BitVector<S>, outcome: Outcome) -> BitVector<S> {
        BitVector(
            lanes.0 & u64x8::from_slice(lanes.0.simd, &self.0[outcome.times_eight()..][..LINE]),
        )
    }

    /// Moves columns as `shift` says, and gives the lane that this frees to a new flow. Bit `k` of
    /// `outcomes` is set if the flow may match a packet whose field reduces to the 5-bit value `k`.
    #[inline(always)]
    pub(super) fn insert<S: Simd>(&mut self, shift: &Shift<S>, outcomes: u32) {
        let &Shift { lane, hole, new, moving, staying } = shift;
        // Most flows have all outcomes or just one. Set the bits of the others one by one.
        let (fill, rest) =
            if outcomes == u32::MAX { (new, 0) } else { (u64x8::splat(new.simd, 0), outcomes) };
        for line in self.lines() {
            let old = u64x8::load_array_ref(new.simd, line);
            let moved = match hole.cmp(&lane) {
                Ordering::Less => old >> 1 | old.shift_elements_left::<1>(0) << 63,
                Ordering::Equal => fill,
                Ordering::Greater => old << 1 | old.shift_elements_right::<1>(0) >> 63,
            };
            (old & staying | moved & moving | fill).store_array(line);
        }
        for outcome in set_bits(rest.into()) {
            self.lines()[outcome % OUTCOMES][lane / 64 % LINE] |= 1 << (lane % 64);
        }
    }

    /// Clears the column of `lane`, which has no bits set but those in `outcomes`.
    pub(super) fn clear(&mut self, lane: usize, outcomes: u32) {
        for outcome in set_bits(outcomes.into()) {
            self.lines()[outcome % OUTCOMES][lane / 64 % LINE] &= !(1 << (lane % 64));
        }
    }

    #[inline(always)]
    fn lines(&mut self) -> &mut [[u64; LINE]] {
        &mut self.0.as_chunks_mut().0[..OUTCOMES]
    }
}
