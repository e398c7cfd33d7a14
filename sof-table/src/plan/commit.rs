//! Making a plan's edits.

use sof_wire::List;
use sof_wire::openflow::{FlowRemoved, GroupId};

use super::memo::Memo;
use super::{Cue, Edits, Spelling};
use crate::entry::FlowId;
use crate::resource::{self, Resource};
use crate::store::containers::Map;
use crate::{Counters, Instant, Store, Table};

impl<S: Store> Edits<'_, S> {
    /// Returns the id of a flow that was added or altered, if any was.
    ///
    /// All that goes is taken out before anything is put in, since only the result is known to fit.
    pub fn commit(
        &self,
        table: &mut Table<S>,
        now: Instant,
        on_removed: &mut dyn FnMut(FlowRemoved<'_>),
    ) -> Option<FlowId> {
        for (id, &reason) in self.gone_flows.iter() {
            table.evict(now, id, reason, on_removed);
        }
        for (place, _) in self.flows.iter() {
            if let Some(flow) = table.rules.flow(place.id) {
                table.activity.count_user(resource::used_by_flow(flow.instructions), -1);
                table.rules.rewrite_flow(place.id, *flow.terms, List::EMPTY);
            }
        }
        self.commit_groups(table, now);
        (table.used, table.digest) = (self.used, self.digest);
        self.fill_flows(table, now)
    }

    fn commit_groups(&self, table: &mut Table<S>, now: Instant) {
        for (group, ()) in self.gone_groups.iter() {
            take_out(table, group);
            table.activity.tallies.remove(Resource::Group(group));
        }
        self.groups.iter().for_each(|(group, _)| take_out(table, group));

        let drafts = self.groups.iter().filter_map(|(_, &cue)| self.drafted_group(cue));
        for draft in drafts.clone() {
            let resource = Resource::Group(draft.group);
            table.rules.define(resource, draft.group_type.0.into(), &draft.buckets);
            table.activity.start_resource(now, resource, draft.buckets.iter().count());
        }
        for draft in drafts {
            table
                .activity
                .count_user(resource::used_by_group(draft.buckets).map(Resource::Group), 1);
        }
    }

    // Kept apart, so that the news of removed flows does not go out on top of its stack.
    #[inline(never)]
    fn fill_flows(&self, table: &mut Table<S>, now: Instant) -> Option<FlowId> {
        let mut last = None;
        for (place, &draft) in self.flows.iter() {
            let spelling = &mut Spelling::blank();
            let flow = match self.memo.recall(place) {
                Some(flow) => flow,
                None => self.spell(&table.rules, (place, draft), spelling)?,
            };
            let (id, mut counters) = if place.id.0 < Cue::FIRST_DRAFT_ID {
                table.rules.rewrite_flow(place.id, *flow.terms, flow.instructions);
                (place.id, table.activity.flow(place.id).counters)
            } else {
                (table.rules.insert_flow(&flow), Counters::ZERO)
            };
            if draft.resets_counters {
                counters = Counters::ZERO;
            }
            if draft.added_by.is_some() {
                table.activity.start_flow(now, id, flow.terms, counters);
            } else if let Some(activity) = table.activity.flow_mut(id) {
                activity.counters = counters;
            }
            table.activity.count_user(resource::used_by_flow(flow.instructions), 1);
            last = Some(id);
        }
        last
    }
}

/// Removes all of a stored group but its tally.
fn take_out<S: Store>(table: &mut Table<S>, group: GroupId) {
    if let Some(old) = table.rules.group(group) {
        table.activity.count_user(resource::used_by_group(old.buckets).map(Resource::Group), -1);
        table.activity.remove_parts(Resource::Group(group));
    }
    table.rules.undefine(Resource::Group(group));
}
