//! Selects the flows that a modify, a delete or a statistics request applies to.

use sof_match::{Match, MatchError};
use sof_wire::openflow::{Action, FlowCommand, FlowFilter, FlowMod, GroupId, Port, TableId};

use crate::FlowRef;
use crate::resource::Resource;
use crate::store::reverse_index::Hint;

/// A [`FlowFilter`] whose match has been validated. It says which flows
/// [`Table::select`](crate::Table::select) yields, as for a flow statistics request.
#[derive(Clone, Debug)]
pub struct Selection {
    pub(crate) table: TableId,
    pub(crate) matches: Match,
    pub(crate) criteria: FlowCriteria,
}

impl Selection {
    /// Makes a selection from `filter`. Fails if the filter's match is invalid.
    pub fn new(filter: &FlowFilter<'_>) -> Result<Self, MatchError> {
        let FlowFilter { table, out_port, out_group, cookie, cookie_mask, .. } = *filter;
        let criteria = FlowCriteria { out_port, out_group, cookie, cookie_mask };
        let mut selection = Self { table, matches: Match::any(), criteria };
        selection.matches.read_wire(&filter.match_fields)?;
        Ok(selection)
    }

    /// Whether `flow` is selected. The caller must already have checked that it is in a selected
    /// flow table.
    #[doc(hidden)]
    pub fn selects(&self, flow: &FlowRef<'_>) -> bool {
        self.criteria.accepts(flow) && self.matches.view().subsumes(&flow.matches())
    }
}

/// The conditions that a flow-mod or statistics request puts on a flow's output port, output group
/// and cookie.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FlowCriteria {
    pub out_port: Port,
    pub out_group: GroupId,
    pub cookie: u64,
    pub cookie_mask: u64,
}

impl FlowCriteria {
    /// The conditions of a modify or delete. Only a delete heeds the output port and group.
    #[inline]
    pub fn of(flow_mod: &FlowMod<'_>) -> Self {
        let FlowMod { command, out_port, out_group, cookie, cookie_mask, .. } = *flow_mod;
        let mut criteria = Self { out_port, out_group, cookie, cookie_mask };
        if command < FlowCommand::DELETE {
            (criteria.out_port, criteria.out_group) = (Port::ANY, GroupId::ANY);
        }
        criteria
    }

    /// What a reverse index can use of these conditions.
    pub fn hint(&self) -> Hint {
        Hint {
            cookie: (self.cookie_mask == u64::MAX).then_some(self.cookie),
            resource: (self.out_group != GroupId::ANY).then_some(Resource::Group(self.out_group)),
        }
    }

    #[cfg_attr(feature = "alloc", inline)]
    pub fn accepts(&self, flow: &FlowRef<'_>) -> bool {
        let outputs = |action: &Action<'_>| matches!(*action, Action::Output { port, .. } if port == self.out_port);
        let enters = |action: &Action<'_>| matches!(*action, Action::Group { group } if group == self.out_group);
        (flow.cookie() ^ self.cookie) & self.cookie_mask == 0
            && (self.out_port == Port::ANY || flow.has_action(&outputs))
            && (self.out_group == GroupId::ANY || flow.has_action(&enters))
    }
}
