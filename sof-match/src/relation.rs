//! Overlap and subsumption.
//!
//! Each field and each attribute is judged exactly, but on its own. Relating attributes that share
//! bytes would be a satisfiability problem, which a controller could make a mote spend its battery
//! on.

use sof_wire::openflow::{Attribute, Comparison};

use crate::{Accepted, Constraint, Match, MatchRef, key};

impl<B: AsRef<[u8]>> Match<B> {
    /// Whether some packet could match both.
    ///
    /// Different fields and attributes count as independent even where they read the same bytes,
    /// as `u8@1` and `u16@0` do, or `sof_dst` and `eth_dst`. So `false` is always certain.
    pub fn overlaps(&self, other: &Match<impl AsRef<[u8]>>) -> bool {
        overlap(self.view(), other.view())
    }

    /// Whether every packet that matches `other` matches this too, as a loose flow-mod asks.
    ///
    /// Different fields and attributes count as independent, so `true` is always certain.
    pub fn subsumes(&self, other: &Match<impl AsRef<[u8]>>) -> bool {
        subsume(self.view(), other.view())
    }
}

fn overlap(first: MatchRef<'_>, second: MatchRef<'_>) -> bool {
    let bits_agree = first.constraints().all(|constraint| match constraint {
        Constraint::Bits { field, value, mask } => second
            .get(field)
            .is_none_or(|(other_value, other_mask)| (value ^ other_value) & mask & other_mask == 0),
        Constraint::Compare(_) => true,
    });
    bits_agree && {
        let both = first.comparisons().into_iter().chain(second.comparisons());
        both.clone().all(|each| span(each.attribute(), both.clone()).is_some())
    }
}

fn subsume(wide: MatchRef<'_>, narrow: MatchRef<'_>) -> bool {
    wide.constraints().all(|constraint| match constraint {
        Constraint::Bits { field, value, mask } => {
            narrow.get(field).is_some_and(|(narrow_value, narrow_mask)| {
                narrow_mask & mask == mask && narrow_value & mask == value
            })
        }
        Constraint::Compare(comparison) => implies(narrow.comparisons().iter(), comparison),
    })
}

fn implies(given: impl Iterator<Item = Comparison> + Clone, wanted: Comparison) -> bool {
    let attribute = wanted.attribute();
    let mut accepted = accepted(attribute, given.clone()).peekable();
    // Even a comparison that every value passes fails on a packet that is too short.
    if accepted.peek().is_none() {
        return false;
    }
    let Some((first, last)) = span(attribute, given) else { return true };
    match Accepted::of(wanted) {
        Accepted::Nothing => false,
        Accepted::Range { low, high } => low <= first && last <= high,
        Accepted::AllBut(key) => accepted.any(|each| !each.contains(key)),
    }
}

fn accepted(
    attribute: Attribute,
    comparisons: impl Iterator<Item = Comparison> + Clone,
) -> impl Iterator<Item = Accepted> + Clone {
    comparisons.filter(move |each| each.attribute() == attribute).map(Accepted::of)
}

/// The first and the last key that pass all the comparisons on `attribute`, if any does.
fn span(
    attribute: Attribute,
    comparisons: impl Iterator<Item = Comparison> + Clone,
) -> Option<(u64, u64)> {
    let accepted = accepted(attribute, comparisons);
    let (mut first, mut last) = (0, key::highest(attribute.cast));
    for each in accepted.clone() {
        match each {
            Accepted::Nothing => return None,
            Accepted::Range { low, high } => (first, last) = (first.max(low), last.min(high)),
            Accepted::AllBut(_) => {}
        }
    }
    // Each step passes a key that some `!=` excludes, so the searches are short.
    let passes = |key: &u64| accepted.clone().all(|each| each.contains(*key));
    Some(((first..=last).find(passes)?, (first..=last).rfind(passes)?))
}
