//! What the policies that collect readings along a tree have in common.

use core::time::Duration;
use std::collections::BTreeSet;

use sof_table::Instant;
use sof_wire::openflow::Aggregation;

use crate::plan::Route;
use crate::{ANY_SINK, Plan};

/// The times at which a policy chooses afresh. In between it only mends.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rounds {
    next: Option<Instant>,
}

impl Rounds {
    /// Whether this plan is a round's. It also asks for the next one's.
    pub fn begins(&mut self, now: Instant, length: Duration, plan: &mut Plan) -> bool {
        let is_due = self.next.is_none_or(|next| next <= now);
        let next = self.next.filter(|_| !is_due).unwrap_or(now + length);
        self.next = Some(next);
        plan.plan_again(next);
        is_due
    }
}

/// Gathers up to so many readings in a packet, for at most so many seconds.
pub fn concatenation(readings: u16, hold_s: u16) -> Option<Aggregation> {
    (readings > 1 && hold_s > 0)
        .then(|| Aggregation::concatenate(readings, u32::from(hold_s) * 1_000))
}

/// Routes each mote to its parent. A leaf has nothing to combine, so only relays aggregate.
pub fn route_tree(plan: &mut Plan, parents: &[(u16, u16)], aggregation: Option<Aggregation>) {
    let relays: BTreeSet<_> = parents.iter().map(|&(_, parent)| parent).collect();
    for &(mote, parent) in parents {
        let aggregation = aggregation.filter(|_| relays.contains(&mote));
        plan.add_route(mote, Route::new(ANY_SINK, parent).aggregating(aggregation));
    }
}
