//! The bits of a key that choose a tier's sieve.

use super::key::Needs;
use super::probe::Probe;
use super::row::{Kinds, Row};

/// Sends keys to slots by a hash of some of their bits. A flow that fixes all those bits has one
/// slot too, which is that of every packet it matches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Cut {
    pub(super) probes: [Probe; Self::WORDS],
    /// It admits only flows that are [within](Row::is_within) these words.
    pub(super) focus: Needs,
    /// How many low bits of the hash to drop.
    shift: u32,
}

impl Cut {
    /// How many words it can look at.
    pub(super) const WORDS: usize = 4;

    /// Sends everything to the first slot.
    pub(super) const NONE: Self = Self::with_slots_for(0);

    /// The same, until it is given probes.
    pub(super) const fn with_slots_for(flows: usize) -> Self {
        let shift = u32::BITS - ((flows / 2) | 2).ilog2();
        Self { probes: [Probe::BLIND; Self::WORDS], focus: Needs::WORDS, shift }
    }

    /// Whether it looks at no bit.
    pub(super) const fn is_blind(&self) -> bool {
        self.probes[0].mask == 0
    }

    pub(super) const fn slots(&self) -> usize {
        1 << (u32::BITS - self.shift)
    }

    /// The slot of a key for which the probes give these terms.
    #[inline(always)]
    pub(super) fn slot(&self, terms: &[u32]) -> usize {
        (terms.iter().fold(0, |sum: u32, &term| sum.wrapping_add(term)) >> self.shift) as usize
    }

    /// The slot of a new flow, if it may have one.
    pub(super) fn admit(&self, row: Row<'_>, kinds: &Kinds) -> Option<usize> {
        self.slot_of_row(row, kinds).filter(|_| row.is_within(self.focus))
    }

    /// `None` if the flow leaves open a bit that counts.
    pub(super) fn slot_of_row(&self, row: Row<'_>, kinds: &Kinds) -> Option<usize> {
        let mut terms = [0; Self::WORDS];
        for (term, probe) in terms.iter_mut().zip(self.probes).take_while(|(_, it)| it.mask != 0) {
            let test = row.test(probe.position);
            if probe.mask & !test.fixed_bits(kinds.is_masked(probe.position)) != 0 {
                return None;
            }
            *term = probe.term(test.low);
        }
        Some(self.slot(&terms))
    }
}
