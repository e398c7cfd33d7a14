//! A match as tests on 32-bit words, the one form that the rest of the index knows.

use alloc::vec::Vec;

use sof_match::{Accepted, Constraint, MatchRef, ether_type};
use sof_wire::openflow::{Attribute, Field};

use super::key::Needs;
use super::word::Word;

/// The values of a word that a flow accepts.
///
/// A range accepts `word` if `word - low` is at most `span`. The subtraction wraps, so `!=` is a
/// range too. A mask accepts it if it differs from `low` only in bits that `span` has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Test {
    pub(super) low: u32,
    pub(super) span: u32,
}

impl Test {
    /// Accepts everything, both as a range and as a mask.
    pub(super) const ANY: Self = Self { low: 0, span: u32::MAX };

    const fn between(low: u32, high: u32) -> Self {
        Self { low, span: high.wrapping_sub(low) }
    }

    /// One of the values that it accepts, chosen by `random`.
    pub(super) fn example(self, is_masked: bool, random: u32) -> u32 {
        if is_masked {
            return self.low | random & self.span;
        }
        self.low.wrapping_add(((u64::from(random) * (u64::from(self.span) + 1)) >> 32) as u32)
    }

    /// The bits in which every accepted value is the same as `low`.
    #[inline]
    pub(super) fn fixed_bits(self, is_masked: bool) -> u32 {
        if is_masked {
            return !self.span;
        }
        let Some(high) = self.low.checked_add(self.span) else { return 0 };
        !u32::MAX.unbounded_shr((self.low ^ high).leading_zeros())
    }
}

/// Tests, at most one a word, that every packet of a match passes.
#[derive(Debug)]
pub(super) struct Pattern {
    pub(super) tests: Vec<(Word, Test)>,
    /// What the match needs besides its words.
    pub(super) needs: Needs,
}

impl Pattern {
    /// `None` if the match contradicts itself.
    pub(super) fn of(matches: MatchRef<'_>) -> Option<Self> {
        let mut pattern = Self { tests: Vec::with_capacity(8), needs: Needs::NOTHING };
        let mut open: Option<Keys> = None;
        for constraint in matches.constraints() {
            match constraint {
                Constraint::Bits { field, value, mask } => pattern.add_bits(field, value, mask),
                // A canonical match lists the comparisons on one attribute together.
                Constraint::Compare(comparison) => {
                    let attribute = comparison.attribute();
                    if let Some(keys) = open.take_if(|keys| keys.attribute != attribute) {
                        pattern.add_keys(keys);
                    }
                    open.get_or_insert(Keys::all(attribute)).narrow(Accepted::of(comparison))?;
                }
                _ => pattern.needs |= Needs::VERIFYING,
            }
        }
        if let Some(keys) = open {
            pattern.add_keys(keys);
        }
        Some(pattern)
    }

    fn add_bits(&mut self, field: Field, value: u128, mask: u128) {
        // Every sensor flow has one of these two, and a column for them would cost every lookup.
        match (field, value as u16) {
            (Field::EthType, ether_type::SENSOR_ADDRESSED) => {
                return self.needs |= Needs::ADDRESSED;
            }
            (Field::EthType, ether_type::SENSOR_UNADDRESSED) => {
                return self.needs |= Needs::UNADDRESSED;
            }
            _ => {}
        }
        for shift in (0..field.bits()).step_by(32) {
            let test = Test { low: (value >> shift) as u32, span: !(mask >> shift) as u32 };
            if test != Test::ANY {
                self.tests.push((Word::Field(field, shift), test));
            }
        }
    }

    fn add_keys(&mut self, Keys { attribute, low, high, holes, last_hole }: Keys) {
        let word = |shift| Word::Reading(attribute, shift);
        let lower = Test::between(low as u32, high as u32);
        let is_wide = attribute.cast.width() > size_of::<u32>();
        if !is_wide && holes == 1 && (low, high) == (0, Keys::all(attribute).high) {
            let hole = last_hole as u32;
            self.tests.push((word(0), Test::between(hole.wrapping_add(1), hole.wrapping_sub(1))));
            return;
        }
        let mut is_exact = holes == 0;
        if is_wide {
            self.tests.push((word(32), Test::between((low >> 32) as u32, (high >> 32) as u32)));
        }
        if low >> 32 == high >> 32 {
            self.tests.push((word(0), lower));
        } else {
            is_exact &= lower == Test::ANY;
        }
        if !is_exact {
            self.needs |= Needs::VERIFYING;
        }
    }
}

/// What the comparisons on one attribute accept: `low..=high`, less some single keys.
struct Keys {
    attribute: Attribute,
    low: u64,
    high: u64,
    holes: usize,
    last_hole: u64,
}

impl Keys {
    fn all(attribute: Attribute) -> Self {
        let high = u64::MAX >> (64 - 8 * attribute.cast.width());
        Self { attribute, low: 0, high, holes: 0, last_hole: 0 }
    }

    /// `None` if no key is left.
    fn narrow(&mut self, accepted: Accepted) -> Option<()> {
        match accepted {
            Accepted::Nothing => return None,
            Accepted::Range { low, high } => {
                (self.low, self.high) = (self.low.max(low), self.high.min(high));
            }
            Accepted::AllBut(key) => (self.holes, self.last_hole) = (self.holes + 1, key),
        }
        (self.low <= self.high).then_some(())
    }
}
