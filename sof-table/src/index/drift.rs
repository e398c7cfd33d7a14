//! When tiers are due for a new plan.

use super::sieve::ROOM;

/// Keeps a small table from being planned again and again while its probes still serve.
const SLACK: usize = 64;

/// A trial that goes wrong outweighs this many that go right.
const MISLED: usize = 24;

/// What has become of a tier and those after it since they were planned.
#[derive(Clone, Copy, Debug)]
pub(super) struct Drift {
    planned: usize,
    flows: usize,
    changes: usize,
    /// The evidence that the plan no longer suits the flows.
    doubt: usize,
}

impl Drift {
    pub(super) const fn new(flows: usize) -> Self {
        Self { planned: flows, flows, changes: 0, doubt: 0 }
    }

    /// Counts flows that came, or with a minus sign went.
    pub(super) const fn note(&mut self, flows: isize) {
        self.flows = self.flows.saturating_add_signed(flows);
        self.changes += 1;
    }

    /// Notes how the tier's own probes did on a made-up packet.
    pub(super) const fn note_trial(&mut self, was_misled: bool) {
        self.doubt =
            self.doubt.saturating_add_signed(if was_misled { MISLED as isize } else { -1 });
    }

    /// A few flows that have outgrown their sieves may need fewer tiers with a cut.
    pub(super) const fn note_new_tier(&mut self) {
        if self.planned <= 2 * ROOM {
            self.doubt = usize::MAX;
        }
    }

    /// Each case takes changes in proportion to the flows, which is what pays for the plan.
    pub(super) const fn is_too_far(&self) -> bool {
        let Self { planned, flows, changes, doubt } = *self;
        let has_grown = flows > 2 * planned + SLACK;
        let has_shrunk = flows == 0 || flows + SLACK <= planned / 4;
        let has_turned_over = changes > 8 * (planned + SLACK);
        // Some flows mislead under any plan, so doubt alone is not enough.
        let has_new_flows = flows > planned + planned / 8 + 2 || changes > 2 * planned + SLACK;
        let is_unsuited = has_new_flows && doubt > planned / 16 + MISLED;
        has_grown || has_shrunk || has_turned_over || is_unsuited
    }
}
