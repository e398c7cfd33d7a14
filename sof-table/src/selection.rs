//! Which flows a modify, a delete or a request is about.

use sof_match::{Match, MatchError};
use sof_wire::openflow::{Action, FlowFilter, GroupId, Port, TableId};

use crate::FlowRef;

/// A checked [`FlowFilter`], for [`Table::select`](crate::Table::select).
#[derive(Clone, Debug)]
pub struct Selection {
    pub(crate) table: TableId,
    pub(crate) matches: Match,
    out_port: Port,
    out_group: GroupId,
    cookie: u64,
    cookie_mask: u64,
}

impl Selection {
    /// Checks the filter's match.
    pub fn new(filter: &FlowFilter<'_>) -> Result<Self, MatchError> {
        let FlowFilter { table, out_port, out_group, cookie, cookie_mask, match_fields } = *filter;
        let matches = Match::from_wire(match_fields)?;
        Ok(Self { table, matches, out_port, out_group, cookie, cookie_mask })
    }

    pub(crate) fn first_table(&self) -> TableId {
        if self.table == TableId::ALL { TableId(0) } else { self.table }
    }

    /// Whether a flow of the right table is selected.
    pub(crate) fn selects(&self, flow: &FlowRef<'_>) -> bool {
        self.passes(flow) && self.matches.subsumes(&flow.matches())
    }

    /// Whether a flow of the right table and match is selected.
    pub(crate) fn passes(&self, flow: &FlowRef<'_>) -> bool {
        let has = |wanted: &dyn Fn(Action<'_>) -> bool| {
            flow.instructions().iter().any(|instruction| instruction.actions().iter().any(wanted))
        };
        (flow.cookie() ^ self.cookie) & self.cookie_mask == 0
            && (self.out_port == Port::ANY
                || has(
                    &|action| matches!(action, Action::Output { port, .. } if port == self.out_port),
                ))
            && (self.out_group == GroupId::ANY
                || has(
                    &|action| matches!(action, Action::Group { group } if group == self.out_group),
                ))
    }
}
