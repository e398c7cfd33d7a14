//! The bits of a key that a tier hashes.

use alloc::vec::Vec;

use fearless_simd::prelude::*;
use fearless_simd::u32x8;

use super::bytes_of;
use super::key::{Keys, WORDS};
use super::row::Row;

/// An odd number without a pattern for each position.
const MULTIPLIERS: [u32; WORDS] = {
    const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
    let (mut multipliers, mut power, mut position) = ([0; WORDS], GOLDEN_RATIO, 0);
    while position < WORDS {
        multipliers[position] = (power >> 32) as u32 | 1;
        power = power.wrapping_mul(GOLDEN_RATIO);
        position += 1;
    }
    multipliers
};

/// What some bits of one word add to a hash. A product's high bits depend on all of a number's
/// low bits but not the reverse, so the high half is folded down first.
#[inline(always)]
pub(super) fn term(position: usize, bits: u32) -> u32 {
    (bits ^ bits >> 16).wrapping_mul(MULTIPLIERS[position])
}

/// Sends keys to slots by some of their bits. A flow that fixes all those bits has one slot too,
/// which is that of every packet it matches.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Cut {
    /// Positions, and the bits to take there.
    pub(super) masks: Vec<(usize, u32)>,
    /// How many low bits of the hash to drop.
    pub(super) shift: u32,
    /// How many blocks one slot may fill.
    pub(super) depth: usize,
}

impl Cut {
    /// Takes every flow, into one slot.
    pub(super) const NONE: Self = Self { masks: Vec::new(), shift: 31, depth: usize::MAX };

    /// Takes one block of flows, until it is given masks.
    pub(super) const fn with_slots_for(flows: usize) -> Self {
        let shift = u32::BITS - (flows | 1).ilog2() - 1;
        Self { masks: Vec::new(), shift, depth: 1 }
    }

    pub(super) const fn slots(&self) -> usize {
        1 << (u32::BITS - self.shift)
    }

    /// `None` if the flow leaves a bit of the masks open.
    pub(super) fn hash_of_row(&self, row: &Row) -> Option<u32> {
        self.masks.iter().try_fold(0u32, |hash, &(position, mask)| {
            let term = term(position, row.test(position).low & mask);
            (mask & !row.fixed_bits(position) == 0).then_some(hash.wrapping_add(term))
        })
    }

    pub(super) fn slot_of_row(&self, row: &Row) -> Option<usize> {
        Some((self.hash_of_row(row)? >> self.shift) as usize)
    }

    /// The slot of each key. The compiler makes vector code of these loops.
    #[inline(always)]
    pub(super) fn slots_of_keys<const N: usize>(&self, keys: &Keys<N>) -> [u32; N] {
        let mut hashes = [0u32; N];
        for &(position, mask) in &self.masks {
            for (hash, word) in hashes.iter_mut().zip(&keys.words[position]) {
                *hash = hash.wrapping_add(term(position, word & mask));
            }
        }
        hashes.iter_mut().for_each(|hash| *hash >>= self.shift);
        hashes
    }
}

/// Several cuts side by side, to hash one key for all of them at once.
#[derive(Clone, Debug)]
pub(super) struct CutGroup {
    masks: Vec<(usize, [u32; Self::LEN])>,
    shifts: [u32; Self::LEN],
}

impl CutGroup {
    pub(super) const LEN: usize = 8;

    pub(super) fn new<'a>(cuts: impl Iterator<Item = &'a Cut>) -> Self {
        let (mut masks, mut shifts) = ([[0; Self::LEN]; WORDS], [0; Self::LEN]);
        for (lane, cut) in cuts.enumerate() {
            cut.masks.iter().for_each(|&(position, mask)| masks[position][lane] = mask);
            shifts[lane] = cut.shift;
        }
        let used = masks.into_iter().enumerate().filter(|(_, masks)| *masks != [0; Self::LEN]);
        Self { masks: used.collect(), shifts }
    }

    /// The key's slot under each cut.
    #[inline(always)]
    pub(super) fn slots_of_key<S: Simd>(&self, simd: S, key: &Keys<1>) -> [u32; Self::LEN] {
        let mut hashes = u32x8::splat(simd, 0);
        for &(position, ref masks) in &self.masks {
            let bits = u32x8::load_array_ref(simd, masks) & key.words[position][0];
            hashes += (bits ^ bits >> 16) * MULTIPLIERS[position];
        }
        (hashes >> u32x8::load_array_ref(simd, &self.shifts)).to_array()
    }

    pub(super) fn heap_bytes(&self) -> usize {
        bytes_of(&self.masks)
    }
}
