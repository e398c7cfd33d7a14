//! The commit phase of a transaction: applies its edits to the table. This cannot fail.

use sof_wire::List;
use sof_wire::openflow::{FlowRemoved, GroupId};

use super::edits::{ChangeRef, DraftBuffer, Edits};
use crate::entry::FlowId;
use crate::resource::{self, Resource};
use crate::state::State;
use crate::store::Parts;
use crate::store::containers::Map;
use crate::store::draft_cache::DraftCache;
use crate::{Counters, Instant};

impl<S: Parts> Edits<'_, S> {
    /// Applies the edits. Returns the id of the last flow that was added or modified, if any.
    ///
    /// All removals come before any insertion, because only the final set of flows and groups is
    /// known to fit the table's capacity.
    pub fn commit(
        &self,
        state: &mut State<S>,
        now: Instant,
        on_removed: &mut dyn FnMut(FlowRemoved<'_>),
    ) -> Option<FlowId> {
        for (id, &reason) in self.deleted_flows.iter() {
            state.evict(now, id, reason, on_removed);
        }
        for (place, _) in self.flows.iter() {
            if let Some(flow) = state.rules.flow(place.id) {
                state.activity.count_user(resource::used_by_flow(flow.instructions), -1);
                state.rules.rewrite_flow(place.id, *flow.attributes, List::EMPTY, None);
            }
        }
        self.commit_groups(state, now);
        (state.used, state.digest) = (self.used, self.digest);
        self.fill_flows(state, now)
    }

    fn commit_groups(&self, state: &mut State<S>, now: Instant) {
        for (group, ()) in self.deleted_groups.iter() {
            take_out(state, group);
            state.activity.resources.remove(Resource::Group(group));
        }
        self.groups.iter().for_each(|(group, _)| take_out(state, group));

        let drafts =
            self.groups.iter().filter_map(|(_, &change_ref)| self.drafted_group(change_ref));
        for draft in drafts.clone() {
            let resource = Resource::Group(draft.group);
            state.rules.define(resource, draft.group_type.0.into(), &draft.buckets);
            state.activity.start_resource(now, resource, draft.buckets.iter().count());
        }
        for draft in drafts {
            state
                .activity
                .count_user(resource::used_by_group(draft.buckets).map(Resource::Group), 1);
        }
    }

    // Not inlined, to lower peak stack use: otherwise its large local variables would be on the
    // stack while `commit` calls the callback `on_removed`.
    #[inline(never)]
    fn fill_flows(&self, state: &mut State<S>, now: Instant) -> Option<FlowId> {
        let mut last = None;
        for (place, &draft) in self.flows.iter() {
            let buffer = &mut DraftBuffer::empty();
            let flow = match self.cache.get(place) {
                Some(flow) => flow,
                None => self.decode_draft(&state.rules, (place, draft), buffer)?,
            };
            let (id, mut counters) = if place.id.0 < ChangeRef::FIRST_DRAFT_ID {
                state.rules.rewrite_flow(place.id, *flow.attributes, flow.instructions, None);
                (place.id, state.activity.flow(place.id).counters)
            } else {
                (state.rules.insert_flow(&flow, None), Counters::ZERO)
            };
            if draft.resets_counters() {
                counters = Counters::ZERO;
            }
            if draft.added_by.is_some() {
                state.activity.start_flow(now, id, flow.attributes, counters);
            } else if let Some(activity) = state.activity.flow_mut(id) {
                activity.counters = counters;
            }
            state.activity.count_user(resource::used_by_flow(flow.instructions), 1);
            last = Some(id);
        }
        last
    }
}

/// Removes a stored group's definition and bucket counters. The group's own counters stay, because
/// a modified group keeps them.
fn take_out<S: Parts>(state: &mut State<S>, group: GroupId) {
    if let Some(old) = state.rules.group(group) {
        state.activity.count_user(resource::used_by_group(old.buckets).map(Resource::Group), -1);
        state.activity.remove_parts(Resource::Group(group));
    }
    state.rules.undefine(Resource::Group(group));
}
