//! Which flows a modify, a delete or a request is about.

use sof_match::{Match, MatchError};
use sof_wire::openflow::{Action, FlowFilter, GroupId, Port, TableId};

use crate::FlowRef;

/// A checked [`FlowFilter`], for [`Table::select`](crate::Table::select).
#[derive(Clone, Debug)]
pub struct Selection {
    pub(crate) table: TableId,
    pub(crate) matches: Match,
    labels: Labels,
}

impl Selection {
    /// Checks the filter's match.
    pub fn new(filter: &FlowFilter<'_>) -> Result<Self, MatchError> {
        let FlowFilter { table, out_port, out_group, cookie, cookie_mask, .. } = *filter;
        let labels = Labels { out_port, out_group, cookie, cookie_mask };
        let mut selection = Self { table, matches: Match::any(), labels };
        selection.matches.read_wire(&filter.match_fields)?;
        Ok(selection)
    }

    /// Whether a flow of the right table is selected.
    pub(crate) fn selects(&self, flow: &FlowRef<'_>) -> bool {
        self.labels.suit(flow) && self.matches.view().subsumes(&flow.matches())
    }
}

/// What a filter asks of a flow, apart from its table and match.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Labels {
    pub out_port: Port,
    pub out_group: GroupId,
    pub cookie: u64,
    pub cookie_mask: u64,
}

impl Labels {
    pub fn suit(&self, flow: &FlowRef<'_>) -> bool {
        let outputs = |action: &Action<'_>| matches!(*action, Action::Output { port, .. } if port == self.out_port);
        let enters = |action: &Action<'_>| matches!(*action, Action::Group { group } if group == self.out_group);
        (flow.cookie() ^ self.cookie) & self.cookie_mask == 0
            && (self.out_port == Port::ANY || flow.has_action(&outputs))
            && (self.out_group == GroupId::ANY || flow.has_action(&enters))
    }
}
