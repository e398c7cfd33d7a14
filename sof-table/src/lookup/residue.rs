//! The conditions of a match that its row of masks and ranges does not express.

use alloc::boxed::Box;
use alloc::vec::Vec;

use sof_match::{Constraint, MatchRef, Packet};
use sof_wire::openflow::{Comparison, Field, Operator};

use super::dimension::Dimension;
use super::key::Needs;
use super::layout::Layout;

/// What is left to check of a flow's match once a packet has passed its row. It is decoded, and
/// mostly fits in one cache line, so that checking many flows is no slower than a plain scan.
#[derive(Clone, Debug, Default)]
#[repr(align(64))]
pub(super) struct Residue {
    first: [Option<Comparison>; 3],
    rest: Box<[Constraint]>,
}

impl Residue {
    /// The residue of `matches`, whose row has been made for `layout`.
    pub(super) fn of(matches: MatchRef<'_>, layout: &Layout) -> Self {
        let (mut first, mut rest) = ([None; _], Vec::new());
        for constraint in matches.constraints().filter(|&it| !is_in_row(it, matches, layout)) {
            match (constraint, first.iter_mut().find(|it| it.is_none())) {
                (Constraint::Compare(comparison), Some(free)) => *free = Some(comparison),
                _ => rest.push(constraint),
            }
        }
        Self { first, rest: rest.into() }
    }

    #[inline(never)]
    pub(super) fn holds(&self, packet: &Packet<'_>) -> bool {
        self.first.iter().flatten().all(|&it| Constraint::Compare(it).holds(packet))
            && self.rest.iter().all(|it| it.holds(packet))
    }

    pub(super) fn heap_bytes(&self) -> usize {
        size_of_val(&*self.rest)
    }
}

/// Whether a row certainly expresses `constraint`, which is one of `matches`.
fn is_in_row(constraint: Constraint, matches: MatchRef<'_>, layout: &Layout) -> bool {
    match constraint {
        Constraint::Compare(comparison) => {
            let attribute = comparison.attribute();
            // A range expresses a `!=` only if that is the attribute's one comparison.
            let mut on_attribute =
                matches.comparisons().iter().filter(|it| it.attribute() == attribute);
            (comparison.operator() != Operator::NotEqual || on_attribute.nth(1).is_none())
                && attribute.cast.width() <= size_of::<u32>()
                && layout.position(Dimension::Reading(attribute, 0)).is_some()
        }
        Constraint::Bits { field: Field::EthType, value, .. } => {
            Needs::kind_of(value as u16).is_some()
        }
        _ => false,
    }
}
