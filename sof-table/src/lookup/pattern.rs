//! Translates a match into mask and range tests on 32-bit slices of fields and readings
//! (dimensions), the only form of match that the rest of the classifier handles.

use alloc::vec::Vec;

use sof_match::{Accepted, Constraint, MatchRef, flat};
use sof_wire::openflow::{Attribute, Field};

use super::dimension::Dimension;
use super::key::{Needs, set_bits};

/// The values that a flow accepts in one 32-bit packet field, as either a range or a masked value.
///
/// A range accepts `value` if `value - low` is at most `span`. The subtraction wraps, so `!=` is a
/// range too. A mask accepts a value that differs from `low` only in bits that are set in `span`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Test {
    pub(super) low: u32,
    pub(super) span: u32,
}

impl Test {
    /// The wildcard: accepts every value, whether it is read as a range or as a mask.
    pub(super) const ANY: Self = Self { low: 0, span: u32::MAX };

    const fn between(low: u32, high: u32) -> Self {
        Self { low, span: high.wrapping_sub(low) }
    }

    pub(super) const fn accepts(self, value: u32, is_masked: bool) -> bool {
        if is_masked {
            value & !self.span == self.low
        } else {
            value.wrapping_sub(self.low) <= self.span
        }
    }

    /// A value that passes this test, selected by the random number `random`.
    pub(super) fn example(self, is_masked: bool, random: u32) -> u32 {
        if is_masked {
            return self.low | random & self.span;
        }
        self.low.wrapping_add(((u64::from(random) * (u64::from(self.span) + 1)) >> 32) as u32)
    }

    /// The least and the greatest value that pass this test.
    #[inline(always)]
    pub(super) const fn hull(self, is_masked: bool) -> (u32, u32) {
        match self.low.checked_add(self.span) {
            _ if is_masked => (self.low, self.low | self.span),
            Some(high) => (self.low, high),
            None => (0, u32::MAX),
        }
    }

    /// A mask of the bits that are the same in every value that passes this test (and so as in
    /// `low`).
    #[inline]
    pub(super) fn fixed_bits(self, is_masked: bool) -> u32 {
        if is_masked {
            return !self.span;
        }
        let Some(high) = self.low.checked_add(self.span) else { return 0 };
        !u32::MAX.unbounded_shr((self.low ^ high).leading_zeros())
    }
}

/// A flow's match as at most one mask or range for each 32-bit slice of a field or reading. Every
/// matching packet passes these tests; the converse holds unless `needs` contains
/// [`Needs::VERIFYING`], which asks for a check of the full match.
#[derive(Clone, Debug)]
pub(super) struct Pattern {
    pub(super) tests: Vec<(Dimension, Test)>,
    /// Flags for what the match requires besides `tests`: that the packet is a sensor packet with
    /// addresses, that it is one without, or that it is also checked against the flow's full match,
    /// which `tests` only approximate.
    pub(super) needs: Needs,
}

impl Pattern {
    pub(super) const EMPTY: Self = Self { tests: Vec::new(), needs: Needs::NOTHING };

    /// Becomes the translation of `matches`. Returns `None` if its conditions contradict each
    /// other, so that no packet can match.
    pub(super) fn read(&mut self, matches: MatchRef<'_>) -> Option<()> {
        self.tests.clear();
        self.needs = Needs::NOTHING;
        let (mut header, mut open) = (HeaderTests::default(), None::<AcceptedValues>);
        for constraint in matches.constraints() {
            match constraint {
                Constraint::Bits { field, value, mask } => {
                    self.add_bits(&mut header, field, value, mask)?;
                }
                // A canonical match lists the comparisons on one attribute together.
                Constraint::Compare(comparison) => {
                    let attribute = comparison.attribute();
                    if let Some(values) = open.take_if(|values| values.attribute != attribute) {
                        self.add_accepted(values);
                    }
                    open.get_or_insert(AcceptedValues::all(attribute))
                        .narrow(Accepted::of(comparison))?;
                }
                _ => self.needs |= Needs::VERIFYING,
            }
        }
        if let Some(values) = open {
            self.add_accepted(values);
        }
        self.tests.extend(header.tests());
        Some(())
    }

    #[inline]
    fn add_bits(
        &mut self,
        header: &mut HeaderTests,
        field: Field,
        value: u128,
        mask: u128,
    ) -> Option<()> {
        // Every sensor flow tests for one of two EtherTypes. They become flag bits in `needs`, which
        // leaves one more word of a row's first cache line to the readings.
        if let (Field::EthType, Some(kind)) = (field, Needs::kind_of(value as u16)) {
            self.needs |= kind;
        } else if let Some(place) = flat::place(field, header.ether_type()) {
            header.add_field(place, field.bits().into(), value, mask)?;
        } else {
            self.tests.extend((0..field.bits()).step_by(32).filter_map(|shift| {
                let test = Test { low: (value >> shift) as u32, span: !(mask >> shift) as u32 };
                (test != Test::ANY).then_some((Dimension::Field(field, shift), test))
            }));
        }
        Some(())
    }

    /// Adds the range tests for one sensor attribute: one range, or one for each 32-bit half of a
    /// 64-bit attribute. If those cannot express exactly the accepted values, marks the flow so
    /// that lookups check its full match too.
    fn add_accepted(
        &mut self,
        AcceptedValues { attribute, low, high, holes, last_hole }: AcceptedValues,
    ) {
        let dimension = |shift| Dimension::Reading(attribute, shift);
        let lower = Test::between(low as u32, high as u32);
        let is_wide = attribute.cast.width() > size_of::<u32>();
        if !is_wide && holes == 1 && (low, high) == (0, AcceptedValues::all(attribute).high) {
            let hole = last_hole as u32;
            self.tests
                .push((dimension(0), Test::between(hole.wrapping_add(1), hole.wrapping_sub(1))));
            return;
        }
        let mut is_exact = holes == 0;
        if is_wide {
            self.tests
                .push((dimension(32), Test::between((low >> 32) as u32, (high >> 32) as u32)));
        }
        if low >> 32 == high >> 32 {
            self.tests.push((dimension(0), lower));
        } else {
            is_exact &= lower == Test::ANY;
        }
        if !is_exact {
            self.needs |= Needs::VERIFYING;
        }
    }
}

/// The value and mask that a match requires of each word of the [flat header](flat).
#[derive(Default)]
struct HeaderTests {
    values: [u32; flat::LEN],
    masks: [u32; flat::LEN],
    /// A bitmask of the words whose mask is not zero.
    used: u32,
}

impl HeaderTests {
    /// The EtherType, which a canonical match lists before the fields that depend on it.
    const fn ether_type(&self) -> u16 {
        self.values[flat::PROTOCOLS] as u16
    }

    /// Adds the test of a field that is `bits` long. `None` if it contradicts an earlier one.
    #[inline]
    fn add_field(
        &mut self,
        place: flat::Place,
        bits: usize,
        value: u128,
        mask: u128,
    ) -> Option<()> {
        self.add_word(flat::PROTOCOLS, place.flags, place.flags)?;
        let end = place.start + bits;
        // A field that does not end with a word is short enough to be shifted.
        let (mut value, mut mask) =
            (value << (end.wrapping_neg() % 32), mask << (end.wrapping_neg() % 32));
        for word in (place.start / 32..end.div_ceil(32)).rev() {
            self.add_word(word, value as u32, mask as u32)?;
            (value, mask) = (value >> 32, mask >> 32);
        }
        Some(())
    }

    #[inline]
    fn add_word(&mut self, word: usize, value: u32, mask: u32) -> Option<()> {
        let is_consistent = (self.values[word] ^ value) & self.masks[word] & mask == 0;
        self.values[word] |= value;
        self.masks[word] |= mask;
        self.used |= u32::from(mask != 0) << word;
        is_consistent.then_some(())
    }

    fn tests(&self) -> impl Iterator<Item = (Dimension, Test)> {
        set_bits(self.used.into()).map(|word| {
            (
                Dimension::Header(word as u8),
                Test { low: self.values[word], span: !self.masks[word] },
            )
        })
    }
}

/// The values that all comparisons on one attribute accept together: `low..=high`, minus the single
/// values that `!=` excludes. Values are the order-preserving integers of `Packet::reading`.
struct AcceptedValues {
    attribute: Attribute,
    low: u64,
    high: u64,
    /// The number of `!=` comparisons.
    holes: usize,
    /// The attribute value excluded by the `!=` comparison that was added last.
    last_hole: u64,
}

impl AcceptedValues {
    fn all(attribute: Attribute) -> Self {
        let high = u64::MAX >> (64 - 8 * attribute.cast.width());
        Self { attribute, low: 0, high, holes: 0, last_hole: 0 }
    }

    /// Intersects the range with what one more comparison accepts. Returns `None` if the range
    /// becomes empty.
    fn narrow(&mut self, accepted: Accepted) -> Option<()> {
        match accepted {
            Accepted::Nothing => return None,
            Accepted::Range { low, high } => {
                (self.low, self.high) = (self.low.max(low), self.high.min(high));
            }
            Accepted::AllBut(value) => (self.holes, self.last_hole) = (self.holes + 1, value),
        }
        (self.low <= self.high).then_some(())
    }
}
