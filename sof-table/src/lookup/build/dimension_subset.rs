//! Splits flows by the packet fields (dimensions) that they test, when together they test more
//! fields than the bit vectors of one hash table (subtable) can tell apart.

use alloc::vec::Vec;
use core::cmp::Reverse;

use crate::lookup::key::Needs;
use crate::lookup::row::{Row, tested_positions};

/// The number of packet fields in a subset. A lookup selects bit vectors by up to 12 five-bit
/// hashes or slices of fields (probes), so each field gets three.
const SUBSET_LEN: usize = 4;
/// No more flows than this are not worth a subtable of their own.
const FEWEST_FLOWS: usize = 32;

/// Chooses the packet fields, as positions in the search key, on which a `sample` of `flows` flows has the most
/// distinct masks or ranges. Returns `None` unless both the flows that test one of those fields and
/// the remaining flows are numerous enough to be indexed separately.
pub(super) fn choose(sample: &[Row<'_>], flows: usize) -> Option<Needs> {
    let mut positions: Vec<_> = tested_positions(sample).positions().collect();
    if positions.len() <= SUBSET_LEN {
        return None;
    }
    positions.sort_by_cached_key(|&position| {
        let mut tests: Vec<_> = sample.iter().map(|flow| flow.test(position)).collect();
        tests.sort_unstable();
        tests.dedup();
        Reverse(tests.len())
    });
    let subset = positions.into_iter().take(SUBSET_LEN).map(Needs::dimension).collect();
    let within = sample.iter().filter(|flow| flow.is_within(subset)).count();
    (within.min(sample.len() - within) * flows / sample.len() > FEWEST_FLOWS).then_some(subset)
}
