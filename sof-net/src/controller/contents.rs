//! The flows and groups that a switch reports, and the changes that replace them with others.
//!
//! Both the present and the wanted contents are loaded into a local table, which checks them and
//! computes the difference.

use std::collections::{HashMap, HashSet};

use sof_match::Match;
use sof_match::text::{Text, parse_flow, parse_group};
use sof_table::{IndexedTable, Instant, TableError};
use sof_wire::List;
use sof_wire::openflow::{
    Action, Body, Bucket, FlowCommand, FlowFlags, FlowMod, FlowStats, GroupCommand,
    GroupDescription, GroupId, GroupMod, GroupType, Message, MessageBuf, MeterCommand, MeterFlags,
    MeterMod, MultipartReply, ReplyBody, TableChange, TableId,
};

use super::{Change, SendError};

/// The longest chain of groups, each referring to the next, that is sorted by dependency. Open
/// vSwitch follows no longer chain.
const MAX_CHAIN: usize = 64;

/// A switch's flows and groups, borrowed from its replies.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Contents<'a> {
    /// The flows, in the switch's order.
    pub flows: Vec<FlowStats<'a>>,
    /// The groups, each after those that it refers to, so that they can be added in this order.
    pub groups: Vec<GroupDescription<'a>>,
}

/// Why no replacement could be computed.
#[derive(Clone, Copy, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReplaceError {
    /// A wanted flow or group is invalid.
    #[error("line {}: {error}", line.unwrap_or(1))]
    Invalid {
        /// The [line](Change::line) of the flow or group.
        line: Option<usize>,
        /// What is wrong with the flow or group.
        error: TableError,
    },
    /// A change could not be encoded.
    #[error(transparent)]
    Send(#[from] SendError),
}

/// What makes two flows, or two groups, the same entry of a switch.
#[derive(PartialEq, Eq, Hash)]
enum Key {
    /// The flow table's id, the priority and the canonical match.
    Flow(TableId, u16, Vec<u8>),
    Group(GroupId),
}

impl Key {
    fn of(body: Body<'_>) -> Option<Self> {
        match body {
            Body::FlowMod(FlowMod { table, priority, match_fields, .. }) => Some(Self::Flow(
                table,
                priority,
                Match::from_wire(match_fields).ok()?.as_bytes().into(),
            )),
            Body::GroupMod(group_mod) => Some(Self::Group(group_mod.group)),
            _ => None,
        }
    }
}

impl<'a> Contents<'a> {
    /// Collects the entries of flow-statistics and group-description replies.
    pub fn of(replies: &'a [MessageBuf]) -> Self {
        let mut all = Self::default();
        for reply in replies {
            let Body::MultipartReply(MultipartReply { body, .. }) = reply.message().body else {
                continue;
            };
            match body {
                ReplyBody::Flow { flows } => all.flows.extend(flows),
                ReplyBody::GroupDescription { groups } => all.groups.extend(groups),
                _ => {}
            }
        }
        all.groups.sort_by_key(|group| group.group);
        Self { groups: dependencies_first(all.groups, |group| *group), ..all }
    }

    /// The changes after which the switch has only the flows that `wanted` adds. The groups in
    /// `wanted` are added or modified, and other groups stay. Unchanged entries are left alone.
    pub fn replace_flows(&self, wanted: &[Change]) -> Result<Vec<Change>, ReplaceError> {
        self.replace(wanted, true)
    }

    /// The changes after which the switch has only the groups that `wanted` adds. Unchanged groups
    /// are left alone. The switch itself deletes the flows that use a deleted group.
    pub fn replace_groups(&self, wanted: &[Change]) -> Result<Vec<Change>, ReplaceError> {
        Self { flows: Vec::new(), groups: self.groups.clone() }.replace(wanted, false)
    }

    fn replace(&self, wanted: &[Change], keeps_groups: bool) -> Result<Vec<Change>, ReplaceError> {
        let by_key: HashMap<_, _> =
            wanted.iter().filter_map(|change| Some((Key::of(change.body())?, change))).collect();
        let is_kept = |group: &GroupDescription<'_>| {
            keeps_groups && !by_key.contains_key(&Key::Group(group.group))
        };
        let target = wanted_table(wanted, self.groups.iter().copied().filter(is_kept))?;
        let (present, mut changes) = self.present_table()?;

        for step in present.changes_to(&target) {
            let source = |body| Key::of(body).and_then(|key| by_key.get(&key).copied());
            match step {
                TableChange::FlowMod(flow) => changes.push(match source(flow.into()) {
                    // Send the user's flow-mod, and not the one derived from the local table, which
                    // has lost flags such as `RESET_COUNTS`.
                    Some(add) => add.clone(),
                    None => Change::new(flow, None)?,
                }),
                TableChange::GroupMod(group) => match source(group.into()) {
                    Some(add) => changes.push(Change::new(group, add.line)?),
                    None if keeps_groups => {}
                    None => changes.push(Change::new(group, None)?),
                },
                other => {
                    return Err(SendError::from(TableError::UnknownChange(other.kind())).into());
                }
            }
        }
        Ok(changes)
    }

    /// Loads the switch's flows and groups into a local flow table. Also returns a delete for each
    /// flow that this table cannot hold, such as one with a vendor's match field. The wanted flows
    /// must all fit such a table, so that flow cannot be one of them.
    ///
    /// Each flow and group is printed and parsed again, which drops what OpenFlow ignores, such as
    /// the `max_len` of an output to a port. It then counts as unchanged if the user supplies the
    /// line that a dump prints for it.
    fn present_table(&self) -> Result<(IndexedTable, Vec<Change>), SendError> {
        let (mut table, mut deletes) = (IndexedTable::new(), Vec::new());
        let mut buffer = vec![0; Message::MAX_LEN];
        for &group in &self.groups {
            let parsed = parse_group(&Text(group).to_string(), &mut buffer);
            add_present_group(&mut table, parsed.map_or(group, description));
        }
        for &flow in &self.flows {
            // A flow that overlaps this one may have been added since.
            let flow = FlowStats { flags: flow.flags - FlowFlags::CHECK_OVERLAP, ..flow };
            let parsed = parse_flow(&Text(flow).to_string(), &mut buffer);
            if !parsed.is_ok_and(|parsed| add_flow(&mut table, &parsed).is_ok()) {
                let FlowStats { table, priority, match_fields, .. } = flow;
                let delete = FlowMod::new(FlowCommand::DELETE_STRICT);
                deletes
                    .push(Change::new(FlowMod { table, priority, match_fields, ..delete }, None)?);
            }
        }
        Ok((table, deletes))
    }
}

/// Loads the `wanted` flows and groups into a table, with the switch's groups that are `kept`.
fn wanted_table<'a>(
    wanted: &'a [Change],
    kept: impl Iterator<Item = GroupDescription<'a>>,
) -> Result<IndexedTable, ReplaceError> {
    let invalid = |change: &Change, error| ReplaceError::Invalid { line: change.line, error };
    let mut groups: Vec<_> = kept.map(|group| (group, None)).collect();
    for change in wanted {
        if let Body::GroupMod(group) = change.body() {
            groups.push((description(group), Some(change)));
        }
    }
    let mut table = IndexedTable::new();
    for (group, source) in dependencies_first(groups, |(group, _)| *group) {
        match source {
            Some(change) => add_group(&mut table, group).map_err(|error| invalid(change, error))?,
            None => add_present_group(&mut table, group),
        }
    }
    for change in wanted {
        if let Body::FlowMod(flow) = change.body() {
            add_flow(&mut table, &flow).map_err(|error| invalid(change, error))?;
        }
    }
    Ok(table)
}

/// Adds a flow to the local `table`. A meter that the flow names is created empty, so that the flow
/// is not refused here: only the switch knows which meters exist.
fn add_flow(table: &mut IndexedTable, flow: &FlowMod<'_>) -> Result<(), TableError> {
    match table.flow_mod(Instant::ZERO, flow, |_| {}) {
        Err(TableError::UnknownMeter(meter)) => {
            let (command, flags) = (MeterCommand::ADD, MeterFlags::empty());
            let empty = MeterMod { command, flags, meter, bands: List::EMPTY };
            table.meter_mod(Instant::ZERO, &empty, |_| {})?;
            table.flow_mod(Instant::ZERO, flow, |_| {})
        }
        other => other,
    }
}

fn add_group(table: &mut IndexedTable, group: GroupDescription<'_>) -> Result<(), TableError> {
    let GroupDescription { group_type, group, buckets } = group;
    let add = GroupMod { command: GroupCommand::ADD, group_type, group, buckets };
    table.group_mod(Instant::ZERO, &add, |_| {})
}

/// Adds one of the switch's groups to the local `table`. If that refuses it, a placeholder with the
/// same id is added, so that flows can still refer to the group, and it differs from any useful
/// one.
fn add_present_group(table: &mut IndexedTable, group: GroupDescription<'_>) {
    if add_group(table, group).is_err() {
        let buckets = [Bucket { weight: u16::MAX, ..Bucket::new(List::EMPTY) }];
        let (group_type, buckets) = (GroupType::SELECT, List::new(&buckets));
        // This fails only for a group id that is reserved or repeated, or if the table is full.
        let _ = add_group(table, GroupDescription { group_type, buckets, ..group });
    }
}

const fn description(group_mod: GroupMod<'_>) -> GroupDescription<'_> {
    let GroupMod { group_type, group, buckets, .. } = group_mod;
    GroupDescription { group_type, group, buckets }
}

/// Sorts `items` topologically: each group comes after those that its buckets output to or watch.
/// Groups in a loop come last.
fn dependencies_first<'a, T>(
    mut items: Vec<T>,
    group_of: impl Fn(&T) -> GroupDescription<'a>,
) -> Vec<T> {
    let mut sorted = Vec::new();
    for _ in 0..MAX_CHAIN {
        let unsorted: HashSet<_> = items.iter().map(|item| group_of(item).group).collect();
        let must_wait = |bucket: Bucket<'_>| {
            bucket.watched_group().is_some_and(|watched| unsorted.contains(&watched))
                || bucket.actions.iter().any(
                    |action| matches!(action, Action::Group { group } if unsorted.contains(&group)),
                )
        };
        sorted.extend(items.extract_if(.., |item| !group_of(item).buckets.iter().any(must_wait)));
    }
    sorted.extend(items);
    sorted
}
