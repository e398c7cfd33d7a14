//! The changes that turn one table into another.
//!
//! Changes that free memory come as early as possible, since the switch may be a nearly full mote.
//! A group is added before the flows and groups that use it, and deleted after them, so that
//! deleting a group never deletes a flow as a side effect.

use sof_wire::List;
use sof_wire::openflow::{
    FlowCommand, FlowMod, GroupCommand, GroupDescription, GroupId, GroupMod, GroupType, TableChange,
};

use crate::entry::{Bookmark, FlowRef};
use crate::resource::{self, MAX_GROUP_DEPTH, Resource};
use crate::rules::Rules;
use crate::store::Parts;
use crate::store::reverse_index::Hint;
use crate::{Capacity, digest};

pub struct Step<'a> {
    pub change: TableChange<'a>,
    /// The amount that the change adds to the table's checksum (digest), modulo 2^32.
    pub digest_change: u32,
}

/// The changes that turn `old` into `new`, in an order in which each one is valid.
pub fn steps<'a, O: Parts, N: Parts>(
    old: &'a Rules<O>,
    new: &'a Rules<N>,
) -> impl Iterator<Item = Step<'a>> {
    let in_new = |flow: &FlowRef<'_>| new.find(flow.attributes.rank, flow.matches);
    let (old_flows, old_groups) = (old.flows_from(Bookmark::START), old.groups_from(GroupId(0)));

    let stale_flows = old_flows.filter(move |flow| in_new(flow).is_none());
    let stale_groups = old_groups.filter(|group| new.group(group.group).is_none());
    let is_needed = move |group: &GroupDescription<'_>| {
        let (resource, group) = (Resource::Group(group.group), group.group);
        let stays_a_user = |flow: FlowRef<'_>| {
            resource::used_by_flow(flow.instructions).any(|used| used == resource)
                && in_new(&flow).is_some()
        };
        let is_user = |other: GroupDescription<'_>| {
            resource::used_by_group(other.buckets).any(|used| used == group)
        };
        let flows = old.places_for(Hint::users_of(resource), Bookmark::START);
        flows.filter_map(|place| old.flow(place.id)).any(stays_a_user)
            || old.groups_that_may_use(group).filter_map(|other| old.group(other)).any(is_user)
    };
    let unneeded_groups = stale_groups.clone().filter(move |group| !is_needed(group));
    let needed_groups = by_height(old, stale_groups.filter(is_needed), (1..=MAX_GROUP_DEPTH).rev());

    let fresh_groups = move |grows: bool| {
        new.groups_from(GroupId(0)).filter(move |group| {
            let before = old.group(group.group);
            let bytes = |group: &GroupDescription<'_>| resource::group_size(group).bytes;
            let is_larger = before.is_none_or(|before| bytes(group) > bytes(&before));
            before != Some(*group) && is_larger == grows
        })
    };
    let fresh_groups =
        by_height(new, fresh_groups(false).chain(fresh_groups(true)), 1..=MAX_GROUP_DEPTH);
    let fresh_flows = move |grows: bool| {
        new.flows_from(Bookmark::START).filter_map(move |flow| {
            let before = old.find(flow.attributes.rank, flow.matches);
            let is_same = before.is_some_and(|before| {
                before.attributes == flow.attributes && before.instructions == flow.instructions
            });
            let size_before = before.map_or(Capacity::ZERO, |before| before.size());
            let is_larger = before.is_none() || flow.size().bytes > size_before.bytes;
            (!is_same && is_larger == grows).then(|| put_flow::<O, N>(before, &flow))
        })
    };

    (stale_flows.map(|flow| delete_flow::<O>(&flow)))
        .chain(unneeded_groups.map(|group| delete_group::<O>(&group)))
        .chain(fresh_groups.map(|group| put_group::<O, N>(old.group(group.group), &group)))
        .chain(fresh_flows(false))
        .chain(fresh_flows(true))
        .chain(needed_groups.map(|group| delete_group::<O>(&group)))
}

/// Yields `groups` in the order of `heights`, where a group's height is the length of the longest
/// chain of groups that starts at it. It makes one pass for each height, to avoid allocating.
fn by_height<'a, S: Parts>(
    rules: &'a Rules<S>,
    groups: impl Iterator<Item = GroupDescription<'a>> + Clone,
    heights: impl Iterator<Item = usize>,
) -> impl Iterator<Item = GroupDescription<'a>> {
    heights
        .flat_map(move |wanted| groups.clone().filter(move |group| height(rules, group) == wanted))
}

/// The number of groups in the longest chain that starts at `group`. The recursion is bounded,
/// because a table refuses loops and chains longer than [`MAX_GROUP_DEPTH`].
fn height<S: Parts>(rules: &Rules<S>, group: &GroupDescription<'_>) -> usize {
    let next = resource::used_by_group(group.buckets).filter_map(|next| rules.group(next));
    1 + next.map(|next| height(rules, &next)).max().unwrap_or(0)
}

fn delete_flow<'a, S: Parts>(flow: &FlowRef<'a>) -> Step<'a> {
    let delete = FlowMod {
        table: flow.table(),
        priority: flow.priority(),
        match_fields: flow.matches.into_wire(),
        ..FlowMod::new(FlowCommand::DELETE_STRICT)
    };
    let digest_change = digest::of_flow::<S>(flow).wrapping_neg();
    Step { change: TableChange::FlowMod(delete), digest_change }
}

fn put_flow<'a, O: Parts, N: Parts>(before: Option<FlowRef<'_>>, flow: &FlowRef<'a>) -> Step<'a> {
    let replaced = before.as_ref().map_or(0, digest::of_flow::<O>);
    let digest_change = digest::of_flow::<N>(flow).wrapping_sub(replaced);
    Step { change: TableChange::FlowMod(flow.to_flow_mod()), digest_change }
}

fn delete_group<'a, S: Parts>(group: &GroupDescription<'_>) -> Step<'a> {
    let delete = GroupMod {
        command: GroupCommand::DELETE,
        group_type: GroupType::ALL,
        group: group.group,
        buckets: List::EMPTY,
    };
    let digest_change = digest::of_group::<S>(group).wrapping_neg();
    Step { change: TableChange::GroupMod(delete), digest_change }
}

fn put_group<'a, O: Parts, N: Parts>(
    before: Option<GroupDescription<'_>>,
    description: &GroupDescription<'a>,
) -> Step<'a> {
    let GroupDescription { group_type, group, buckets } = *description;
    let command = if before.is_some() { GroupCommand::MODIFY } else { GroupCommand::ADD };
    let replaced = before.as_ref().map_or(0, digest::of_group::<O>);
    Step {
        change: TableChange::GroupMod(GroupMod { command, group_type, group, buckets }),
        digest_change: digest::of_group::<N>(description).wrapping_sub(replaced),
    }
}
