//! Decides when the classifier's hash tables (subtables) have changed enough to be rebuilt, with a
//! new choice of the packet bits that they hash and filter by.
//!
//! As with a growing hash table, a rebuild is amortised over the updates since the previous one.

use super::filter::FILTER_CAPACITY;

/// A margin, in flows or updates, added to the thresholds for rebuilding the lookup index. It keeps
/// a small index from being rebuilt again and again while it still works well.
const SLACK: usize = 64;

/// What a sampled lookup adds to the score that triggers a rebuild, if the bit vectors offered it a
/// flow that does not match. Any other sample subtracts 1.
const FALSE_POSITIVE_WEIGHT: usize = 24;

/// Counts of the changes to one of the classifier's hash tables and all later ones, since they were
/// last built. They decide when to rebuild those tables.
#[derive(Clone, Copy, Debug)]
pub(super) struct RebuildTrigger {
    /// The number of flows in the classifier's hash tables when those were last built.
    built: usize,
    /// The current number of flows in the hash tables whose rebuild this trigger decides.
    flows: usize,
    /// The number of flows inserted and removed since the classifier's hash tables were last built.
    changes: usize,
    /// Rises with each sampled lookup in which the bit vectors offer a flow that does not match,
    /// and falls with each other sample. A high score means that the index no longer suits the
    /// flows.
    false_positive_score: usize,
}

impl RebuildTrigger {
    pub(super) const fn new(flows: usize) -> Self {
        Self { built: flows, flows, changes: 0, false_positive_score: 0 }
    }

    pub(super) const fn flows(&self) -> usize {
        self.flows
    }

    /// Takes back the insertion of `flows` flows, which are about to be inserted anew.
    pub(super) const fn forget(&mut self, flows: usize) {
        (self.flows, self.changes) = (self.flows - flows, self.changes.saturating_sub(flows));
    }

    /// The number of lookups to sample after an insertion. The more flows there are, the less a few
    /// new ones matter, and the rarer the samples.
    pub(super) fn samples_due(&self) -> usize {
        let between = self.built / (2 * SLACK);
        if between == 0 { 3 } else { self.changes.is_multiple_of(between.min(16)).into() }
    }

    /// Records one update, which changed the number of flows by `flows` (negative for a removal).
    pub(super) const fn note(&mut self, flows: isize) {
        self.flows = self.flows.saturating_add_signed(flows);
        self.changes += 1;
    }

    /// Records the lookup of a synthetic packet, and whether the first flow that the bit vectors
    /// offered failed to match it.
    pub(super) fn note_trial(&mut self, was_false_positive: bool) {
        let change = if was_false_positive { FALSE_POSITIVE_WEIGHT as isize } else { -1 };
        self.false_positive_score = self.false_positive_score.saturating_add_signed(change);
    }

    /// Records that a new flow fitted in no hash table, so that one was appended. A small set of
    /// flows is then marked for an early rebuild, because hashing other packet bits may fit it into
    /// fewer tables.
    pub(super) const fn note_new_subtable(&mut self) {
        if self.built <= 2 * FILTER_CAPACITY {
            self.false_positive_score = usize::MAX;
        }
    }

    /// Whether to rebuild. Every condition requires a number of updates in proportion to the number
    /// of flows, which keeps the amortised cost of rebuilding low.
    pub(super) fn is_due(&self) -> bool {
        let Self { built, flows, changes, false_positive_score } = *self;
        let has_grown = flows > 2 * built + SLACK;
        let has_shrunk = flows == 0 || flows + SLACK <= built / 4;
        let has_turned_over = changes > 8 * (built + SLACK);
        // Some sets of flows cause false positives (candidates that do not match) however they are
        // indexed. So a high rate justifies a rebuild only if the flows have changed too, though the
        // higher it is, the fewer must have.
        let share = if false_positive_score > 4 * FALSE_POSITIVE_WEIGHT { 8 } else { 4 };
        let has_new_flows = flows > built + built / share || changes > 2 * built + SLACK;
        let is_unsuited = has_new_flows && false_positive_score > FALSE_POSITIVE_WEIGHT;
        has_grown || has_shrunk || has_turned_over || is_unsuited
    }
}
