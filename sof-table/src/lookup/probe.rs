//! Probes: each reduces one dimension (a 32-bit word of a packet) to a 5-bit outcome, which selects
//! a bit vector of the flows that the packet may match.
//!
//! A probe masks the word, multiplies it, and keeps the top five bits of the product. Picture the
//! products on a circle of 32 sectors. With a suitable multiplier, each step of the lowest masked
//! bit moves on by slightly more than one sector. A narrow range or a long prefix then covers a short
//! arc, as it would if five bits were simply cut out. But a turn takes no power of two of steps, so
//! the higher bits scatter the arcs, as a hash would. One probe thus does the work of both.

use super::key::{DIMENSIONS, Key};
use super::pattern::Test;

/// The number of bits in a probe's outcome.
pub(super) const BITS: u32 = 5;
/// The number of outcomes that a probe can have.
pub(super) const OUTCOMES: usize = 1 << BITS;
/// The number of bits of a probe's product below its outcome.
pub(super) const FRACTION_BITS: u32 = u32::BITS - BITS;
/// A lookup applies probes in an unrolled loop, this many in each iteration. So the number of probes
/// is always a multiple of this.
pub(super) const PROBES_PER_ROUND: usize = 4;
/// The most probes by which a lookup narrows down one set of flows.
pub(super) const MAX_PROBES: usize = 3 * PROBES_PER_ROUND;

/// The golden ratio of Fibonacci hashing, whose multiples spread most evenly.
const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;

/// A mask and a multiplier for the word `position` of the search key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Probe {
    pub(super) position: usize,
    pub(super) mask: u32,
    pub(super) multiplier: u32,
}

impl Probe {
    /// A placeholder that examines no bits of the packet, so that its result is always 0.
    pub(super) const EMPTY: Self = Self { position: DIMENSIONS.start, mask: 0, multiplier: 0 };

    /// A probe of the adjacent bits in `mask`, which is not 0. Each `variant` scatters the higher
    /// bits in another way. Five bits or fewer need no scattering, and are cut out as a *slice*.
    pub(super) const fn new(position: usize, mask: u32, variant: usize) -> Self {
        let sector = (1_u32 << FRACTION_BITS).div_ceil(1 << mask.trailing_zeros());
        if mask.count_ones() <= BITS {
            return Self { position, mask, multiplier: sector };
        }
        // Stretch each step by between a 32nd and a 32nd plus an 8th.
        let random = GOLDEN_RATIO.wrapping_mul(variant as u64 + 1) >> 32;
        let stretch = (sector as u64 * (random / 8 + (1 << 27))) >> 32;
        Self { position, mask, multiplier: (sector + stretch as u32) | 1 }
    }

    /// A hash of the bits in `mask`, for a tuple. Each position has a different multiplier, so that
    /// the results for several words can be summed into one hash.
    pub(super) const fn additive_hash(position: usize, mask: u32) -> Self {
        let multiplier = (GOLDEN_RATIO.wrapping_pow(position as u32 + 1) >> 32) as u32;
        Self { position, mask, multiplier: multiplier.unbounded_shr(mask.trailing_zeros()) | 1 }
    }

    /// How many outcomes packets can have: fewer than 32 if the probe reads fewer than five bits.
    pub(super) fn possible_outcomes(self) -> u32 {
        1 << self.mask.count_ones().min(BITS)
    }

    pub(super) const fn is_slice(self) -> bool {
        self.multiplier.is_power_of_two() && self.mask.count_ones() <= BITS
    }

    #[inline(always)]
    pub(super) const fn result(self, word: u32) -> u32 {
        (word & self.mask).wrapping_mul(self.multiplier)
    }

    #[inline(always)]
    pub(super) const fn outcome(self, key: &Key) -> Outcome {
        Outcome::of(self.result(key.0[self.position]) & Outcome::RESULT_MASK)
    }

    /// A bitmask of the outcomes of the values that pass `test`. It may include impossible
    /// outcomes, but never omits a possible one.
    #[inline(always)]
    pub(super) fn outcomes(self, test: Test, is_masked: bool) -> u32 {
        /// Entry `b` is the set of the numbers 0 to 31 that have bit `b` set, as a bitmask.
        const WITH_BIT: [u32; BITS as usize] =
            [0xaaaa_aaaa, 0xcccc_cccc, 0xf0f0_f0f0, 0xff00_ff00, 0xffff_0000];

        let start = self.result(test.low);
        let first = start >> FRACTION_BITS;
        if is_masked && self.is_slice() {
            // A slice can follow a mask with gaps exactly.
            let open = self.result(test.span) >> FRACTION_BITS;
            return (0..BITS).zip(WITH_BIT).fold(u32::MAX, |outcomes, (bit, with_bit)| {
                let agreeing = if first >> bit & 1 == 1 { with_bit } else { !with_bit };
                if open >> bit & 1 == 1 { outcomes } else { outcomes & agreeing }
            });
        }
        let (low, high) = test.hull(is_masked);
        // A range wraps around within the mask if its ends differ in a higher bit. Probes are not
        // chosen like that, but a position can pass from a masked dimension to one with ranges.
        let wraps = !is_masked && (low ^ high).leading_zeros() < self.mask.leading_zeros();
        let width = if wraps { u32::MAX } else { (high & self.mask) - (low & self.mask) };
        let arc = u64::from(width) * u64::from(self.multiplier);
        let others = (u64::from(start & !Outcome::RESULT_MASK) + arc) >> FRACTION_BITS;
        (u32::MAX >> (31 - others.min(31) as u32)).rotate_left(first)
    }
}

/// A probe's outcome, kept in the high bits of a byte. The byte is thus eight times the outcome:
/// the offset, in `u64`s, of the 512-bit vector of flows that it selects.
#[derive(Clone, Copy)]
pub(super) struct Outcome(u8);

impl Outcome {
    pub(super) const RESULT_MASK: u32 = !(u32::MAX >> BITS);

    /// Takes the top five bits of a probe's result. The other bits must already have been cleared
    /// with [`RESULT_MASK`](Self::RESULT_MASK).
    #[inline(always)]
    pub(super) const fn of(result: u32) -> Self {
        Self((result >> 24) as u8)
    }

    #[inline(always)]
    pub(super) const fn times_eight(self) -> usize {
        self.0 as usize
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    #[test]
    fn outcomes_include_that_of_every_value_that_passes() {
        let (rng, mut selective) = (&mut Rng::with_seed(1), 0);
        for variant in 0..50_000 {
            let (is_masked, low) = (rng.bool(), rng.u32(..32));
            let above = if rng.bool() { rng.u32(..32 - low) } else { 0 };
            let probe = Probe::new(0, u32::MAX << low & u32::MAX >> above, variant);
            let span = rng.u32(..).unbounded_shr(rng.u32(..=32));
            let test = Test { low: rng.u32(..) & if is_masked { !span } else { !0 }, span };
            let outcomes = probe.outcomes(test, is_masked);
            for random in [0, rng.u32(..), u32::MAX] {
                let outcome = probe.result(test.example(is_masked, random)) >> FRACTION_BITS;
                assert_eq!(outcomes >> outcome & 1, 1, "{probe:?} {test:?} {is_masked}");
            }
            selective += usize::from(outcomes.count_ones() <= 2);
        }
        assert!(selective > 15_000, "{selective}");
    }
}
