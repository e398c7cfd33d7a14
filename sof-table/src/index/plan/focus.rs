//! Parts flows that test more words than one tier's probes can look at.

use alloc::vec::Vec;
use core::cmp::Reverse;

use super::{FEW, tested};
use crate::index::key::Needs;
use crate::index::row::Row;
use crate::index::sieve::ROOM;

/// How many words a focus has. That leaves three probes for each.
const WORDS: usize = 4;

/// The words that best tell `flows` apart, if those that test one of them and those that do not are
/// each enough for a tier.
pub(super) fn choose(flows: &[Row<'_>]) -> Option<Needs> {
    let sample = flows.iter().step_by(flows.len().div_ceil(ROOM));
    let mut positions: Vec<_> = tested(sample.clone()).positions().collect();
    positions.sort_by_cached_key(|&position| {
        let mut tests: Vec<_> = sample.clone().map(|flow| flow.test(position)).collect();
        tests.sort_unstable();
        tests.dedup();
        Reverse(tests.len())
    });
    let focus = positions.into_iter().take(WORDS).map(Needs::word).collect();
    let within = flows.iter().filter(|flow| flow.is_within(focus)).count();
    (within.min(flows.len() - within) > FEW).then_some(focus)
}
