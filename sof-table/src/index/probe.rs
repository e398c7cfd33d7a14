//! A few bits drawn from one word of a key.

use super::key::{Key, WORDS};
use super::pattern::Test;

/// How many bits a probe gives.
pub(super) const BITS: u32 = 5;
/// How many outcomes it has.
pub(super) const OUTCOMES: usize = 1 << BITS;

/// An odd number without a pattern for each position. The first spreads neighbours best.
const MULTIPLIERS: [u32; Key::LEN] = {
    const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
    let (mut multipliers, mut power, mut position) = ([0; Key::LEN], GOLDEN_RATIO, 0);
    while position < Key::LEN {
        multipliers[position] = (power >> 32) as u32;
        power = power.wrapping_mul(GOLDEN_RATIO);
        position += 1;
    }
    multipliers
};

/// Masks a word and multiplies it, which gathers what matters in the high bits of a *term*. A
/// power of two takes a slice of the word, and an odd number hashes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Probe {
    pub(super) position: usize,
    pub(super) mask: u32,
    pub(super) multiplier: u32,
}

impl Probe {
    /// Has one outcome.
    pub(super) const BLIND: Self = Self { position: WORDS.start, mask: 0, multiplier: 0 };

    /// The bits from `shift` up. It tells ranges and partly masked words apart.
    pub(super) const fn slice(position: usize, shift: u32) -> Self {
        let mask = (OUTCOMES as u32 - 1) << shift;
        Self { position, mask, multiplier: 1 << (u32::BITS - BITS - shift) }
    }

    /// A hash of the bits of `mask`. It tells apart the flows that fix them all.
    pub(super) const fn hash(position: usize, mask: u32) -> Self {
        Self::hash_by(position, mask, MULTIPLIERS[0])
    }

    /// A hash whose terms can be added to those of other positions.
    pub(super) const fn summand(position: usize, mask: u32) -> Self {
        Self::hash_by(position, mask, MULTIPLIERS[position])
    }

    const fn hash_by(position: usize, mask: u32, multiplier: u32) -> Self {
        Self { position, mask, multiplier: multiplier.unbounded_shr(mask.trailing_zeros()) | 1 }
    }

    #[inline(always)]
    pub(super) const fn term(self, word: u32) -> u32 {
        (word & self.mask).wrapping_mul(self.multiplier)
    }

    #[inline(always)]
    pub(super) const fn outcome(self, key: &Key) -> Outcome {
        Outcome::of(self.term(key.0[self.position]) & Outcome::BITS_OF_TERM)
    }

    /// The outcomes of all the words that pass `test`, a bit each, and perhaps more.
    #[inline(always)]
    pub(super) fn outcomes(self, test: Test, is_masked: bool) -> u32 {
        /// For each bit of an outcome, the outcomes in which it is set.
        const WITH_BIT: [u32; BITS as usize] =
            [0xaaaa_aaaa, 0xcccc_cccc, 0xf0f0_f0f0, 0xff00_ff00, 0xffff_0000];

        let (first, shift) =
            (self.term(test.low) >> (u32::BITS - BITS), self.mask.trailing_zeros());
        if self.mask == 0 || self != Self::slice(self.position, shift.min(u32::BITS - BITS)) {
            let is_fixed = self.mask & !test.fixed_bits(is_masked) == 0;
            if is_fixed { 1 << first } else { u32::MAX }
        } else if is_masked {
            (0..BITS).zip(WITH_BIT).fold(u32::MAX, |outcomes, (bit, with_bit)| {
                let agreeing = if first >> bit & 1 == 1 { with_bit } else { !with_bit };
                if test.span >> shift >> bit & 1 == 1 { outcomes } else { outcomes & agreeing }
            })
        } else {
            let low = u64::from(test.low);
            let others = ((low + u64::from(test.span)) >> shift) - (low >> shift);
            (u32::MAX >> (31 - others.min(31))).rotate_left(first)
        }
    }
}

/// What a probe makes of a key, in the high bits of a byte.
#[derive(Clone, Copy)]
pub(super) struct Outcome(u8);

impl Outcome {
    pub(super) const BITS_OF_TERM: u32 = !(u32::MAX >> BITS);

    /// Takes a term that has only [`BITS_OF_TERM`](Self::BITS_OF_TERM).
    #[inline(always)]
    pub(super) const fn of(term: u32) -> Self {
        Self((term >> 24) as u8)
    }

    #[inline(always)]
    pub(super) const fn times_eight(self) -> usize {
        self.0 as usize
    }
}
