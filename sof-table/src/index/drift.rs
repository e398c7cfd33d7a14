//! When tiers are due for a new plan.

use super::block::LANES;

/// What has become of a tier and those after it since they were planned.
#[derive(Clone, Copy, Debug)]
pub(super) struct Drift {
    planned: usize,
    flows: usize,
    changes: usize,
}

impl Drift {
    pub(super) const fn new(flows: usize) -> Self {
        Self { planned: flows, flows, changes: 0 }
    }

    pub(super) const fn flows(&self) -> usize {
        self.flows
    }

    /// Counts flows that came, or with a minus sign went.
    pub(super) const fn note(&mut self, flows: isize) {
        self.flows = self.flows.saturating_add_signed(flows);
        self.changes += 1;
    }

    /// Each case takes changes in proportion to the flows, which is what pays for the plan.
    pub(super) const fn is_too_far(&self) -> bool {
        let Self { planned, flows, changes } = *self;
        let has_grown = flows > planned + planned / 2 + LANES;
        let has_shrunk = flows <= planned / 4;
        let has_turned_over = changes > 8 * (planned + LANES);
        has_grown || has_shrunk || has_turned_over
    }
}
