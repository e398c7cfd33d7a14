//! The shadow table: the gateway's copy of a mote's flows and groups, with the counters that were
//! last fetched.
//!
//! Motes do not announce most timeouts. But they report a digest of their table, the sum of one
//! hash for each flow, so the flows that have gone can be found from the change in the digest: a
//! small subset-sum problem.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use sof_match::{Match, MatchError, MatchRef};
use sof_table::{
    Bookmark, Capacity, Counters, FlowRef, IndexedTable, Instant, Selection, TableError,
};
use sof_wire::directed::Introduction;
use sof_wire::openflow::{
    Digest, FlowCommand, FlowFilter, FlowMod, FlowRemoved, FlowStats, GroupCommand, GroupId,
    GroupMod, GroupStats, MatchFields, Port, RemovalReason, TableChange, TableId,
};

use super::NOT_KEPT;

/// With up to this many flows that may have timed out, every subset of them is tried, to find the
/// one whose removal gives the table hash (digest) that the mote reports. The chance that a wrong
/// subset fits is then below one in a million.
const MAX_SUSPECTS: usize = 12;

pub type OnRemoved<'a> = &'a mut dyn FnMut(FlowRemoved<'_>);

/// A copy of a mote's table. Its flows never time out by themselves, since only the mote sees the
/// traffic that keeps them alive.
#[derive(Clone, Debug)]
pub struct ShadowTable {
    table: IndexedTable,
    /// The part of the mote's table hash (digest) that comes from groups which the mote cannot
    /// describe. A digest is a sum over all entries, so the gateway can still predict it after a
    /// change to the known flows.
    unseen_groups: u32,
    /// The part of the mote's table hash (digest) that comes from flows which the gateway does not
    /// know, because their statistics were too long for the mote to send.
    unseen_flows: u32,
}

/// A flow's table, priority and match, which together identify it within a switch.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Identity(TableId, u16, Vec<u8>);

impl Identity {
    fn of(flow: &FlowRef<'_>) -> Self {
        Self(flow.table(), flow.priority(), flow.matches().as_bytes().to_vec())
    }

    fn deletion(&self) -> FlowMod<'_> {
        let match_fields = MatchRef::from_canonical(&self.2).into_wire();
        FlowMod { table: self.0, priority: self.1, match_fields, ..DELETE_STRICT }
    }
}

const DELETE_STRICT: FlowMod<'_> = FlowMod::new(FlowCommand::DELETE_STRICT);

/// The time `age` seconds before `now`, on the shadow table's clock. That clock is ahead of the
/// gateway's by the longest flow timeout, 65,535 s, because a flow may have been added before the
/// gateway started, and time cannot be negative.
fn clock(now: Instant, age: u16) -> Instant {
    now + Duration::from_secs((u16::MAX - age).into())
}

impl ShadowTable {
    pub fn empty(limits: &Introduction) -> Self {
        let mut capacity = Capacity::DEFAULT;
        (capacity.flows, capacity.bytes) = (limits.flows.into(), limits.bytes.into());
        (capacity.groups, capacity.buckets) = (limits.groups.into(), limits.buckets.into());
        Self::of(IndexedTable::with_capacity(capacity))
    }

    pub const fn of(table: IndexedTable) -> Self {
        Self { table, unseen_groups: 0, unseen_flows: 0 }
    }

    pub const fn table(&self) -> &IndexedTable {
        &self.table
    }

    pub const fn table_mut(&mut self) -> &mut IndexedTable {
        &mut self.table
    }

    pub const fn digest(&self) -> Digest {
        Digest(
            self.table.digest().0.wrapping_add(self.unseen_groups).wrapping_add(self.unseen_flows),
        )
    }

    /// Makes the table's flows and groups those of `wanted`. Those that stay keep their counters and
    /// ages.
    pub fn follow(&mut self, now: Instant, wanted: &IndexedTable) {
        let before = self.table.clone();
        if before.changes_to(wanted).try_for_each(|change| self.apply(now, &change)).is_err() {
            self.table = wanted.clone();
        }
    }

    /// Keeps the counters from a mote's statistics of its flows.
    pub fn note_flow_counters<'a>(&mut self, flows: impl Iterator<Item = FlowStats<'a>>) {
        let ids: BTreeMap<_, _> =
            self.table.flows().map(|it| (Identity::of(&it), it.id())).collect();
        for FlowStats { table, priority, match_fields, packet_count, byte_count, .. } in flows {
            if let Ok(matches) = Match::from_wire(match_fields)
                && let Some(&id) = ids.get(&Identity(table, priority, matches.as_bytes().to_vec()))
            {
                let counters = Counters { packets: packet_count, bytes: byte_count };
                self.table.set_flow_counters(id, counters);
            }
        }
    }

    /// Keeps the counters from a mote's statistics of its groups.
    pub fn note_group_counters<'a>(&mut self, groups: impl Iterator<Item = GroupStats<'a>>) {
        groups.for_each(|group| self.table.set_group_counters(&group));
    }

    /// The statistics of the flows that `filter` selects.
    pub fn flow_statistics(
        &self,
        now: Instant,
        filter: &FlowFilter<'_>,
    ) -> Result<Vec<FlowStats<'_>>, MatchError> {
        let selection = Selection::new(filter)?;
        let flows = self.table.select(&selection, Bookmark::START);
        Ok(flows.map(|flow| self.table.stats(clock(now, 0), &flow)).collect())
    }

    pub fn with_group_statistics<T>(
        &self,
        now: Instant,
        group: GroupId,
        read: impl FnOnce(GroupStats<'_>) -> T,
    ) -> Option<T> {
        self.table.with_group_stats(clock(now, 0), group, read)
    }

    /// Whether any flow is old enough to have timed out on the mote.
    pub fn may_have_expired(&self, now: Instant) -> bool {
        !self.suspects(now, Duration::MAX).is_empty()
    }

    /// Applies a change, which the mote itself applies at `when` or later.
    pub fn apply(&mut self, when: Instant, change: &TableChange<'_>) -> Result<(), TableError> {
        self.apply_reporting(when, change, &mut |_| {})
    }

    /// Applies a change, and gives `on_removed` the flow-removed messages that the mote would send
    /// for it, without their counters.
    pub fn apply_reporting(
        &mut self,
        when: Instant,
        change: &TableChange<'_>,
        on_removed: OnRemoved<'_>,
    ) -> Result<(), TableError> {
        let tell = |removed: FlowRemoved<'_>| on_removed(without_counters(removed));
        match change {
            TableChange::FlowMod(change) => {
                self.table.flow_mod(clock(when, 0), change, tell)?;
                if deletes_all(change) {
                    self.unseen_flows = 0;
                }
                Ok(())
            }
            TableChange::GroupMod(change) => {
                self.table.group_mod(clock(when, 0), change, tell)?;
                if (change.command, change.group) == (GroupCommand::DELETE, GroupId::ALL) {
                    self.unseen_groups = 0;
                }
                Ok(())
            }
            _ => Ok(()),
        }
    }

    /// Whether a change deletes a group that this table lacks and the mote may have. Such a delete
    /// would change nothing here, and so be reported as done without reaching the mote.
    pub fn deletes_unseen_group(&self, change: &TableChange<'_>) -> bool {
        let TableChange::GroupMod(GroupMod { command, group, .. }) = *change else { return false };
        self.unseen_groups != 0
            && command == GroupCommand::DELETE
            && group != GroupId::ALL
            && self.table.groups_from(group).next().is_none_or(|known| known.group != group)
    }

    /// Adds a flow that was `age` seconds old at `when`.
    pub fn add_aged(
        &mut self,
        when: Instant,
        age: u16,
        add: &FlowMod<'_>,
    ) -> Result<(), TableError> {
        self.table.flow_mod(clock(when, age), add, |_| {})
    }

    /// Takes out the flows that must have timed out for the mote's table to have the hash `digest`,
    /// and returns whether this table now has that hash. Inferring timeouts spares the mote a radio
    /// message for each flow that ends.
    pub fn expire_to_match(
        &mut self,
        now: Instant,
        digest: Digest,
        on_removed: OnRemoved<'_>,
    ) -> bool {
        let (suspects, mut trial) = (self.suspects(now, Duration::MAX), self.clone());
        let share = |suspect| {
            let before = trial.digest();
            trial.expire(now, suspect, &mut |_| {});
            before.0.wrapping_sub(trial.digest().0)
        };
        let shares: Vec<_> = suspects.iter().map(share).collect();
        let Some(gone) = subset_with_sum(self.digest().0.wrapping_sub(digest.0), &shares) else {
            return false;
        };
        gone.into_iter().for_each(|index| self.expire(now, &suspects[index], on_removed));
        true
    }

    /// Attributes the difference between the mote's table hash, `digest`, and this copy's to
    /// entries that could not be read: to flows if the groups are known, and otherwise to groups.
    pub const fn attribute_remainder(&mut self, digest: Digest, knows_groups: bool) {
        let share = if knows_groups { &mut self.unseen_flows } else { &mut self.unseen_groups };
        *share = digest.0.wrapping_sub(self.table.digest().0);
    }

    /// Removes the flows that `actual`, the mote's real table, lacks and that may have timed out.
    /// `longest_idle` is the longest that a flow can have gone without traffic.
    pub fn expire_missing(
        &mut self,
        now: Instant,
        actual: &Self,
        longest_idle: Duration,
        on_removed: OnRemoved<'_>,
    ) {
        let present: BTreeSet<_> = actual.table.flows().map(|flow| Identity::of(&flow)).collect();
        for suspect in self.suspects(now, longest_idle).iter().filter(|it| !present.contains(it)) {
            self.expire(now, suspect, on_removed);
        }
    }

    /// The flows that are old enough to have timed out, allowing for a mote whose clock runs fast.
    /// `longest_idle` is the longest that a flow can have gone without traffic.
    fn suspects(&self, now: Instant, longest_idle: Duration) -> Vec<Identity> {
        let is_suspect = |flow: &FlowRef<'_>| {
            let stats = self.table.stats(clock(now, 0), flow);
            let age = stats.duration_sec.saturating_add(stats.duration_sec / 64 + 1);
            let has_passed = |timeout: u16, time: u64| (1..=time).contains(&timeout.into());
            has_passed(stats.hard_timeout, age.into())
                || has_passed(stats.idle_timeout, longest_idle.as_secs().min(age.into()))
        };
        self.table.flows().filter(is_suspect).map(|flow| Identity::of(&flow)).collect()
    }

    fn expire(&mut self, now: Instant, flow: &Identity, on_removed: OnRemoved<'_>) {
        // The flow is in the table, so its match is valid.
        let _ = self.table.flow_mod(clock(now, 0), &flow.deletion(), |removed| {
            let FlowRemoved { idle_timeout, hard_timeout, duration_sec, .. } = removed;
            let is_hard = idle_timeout == 0 || (1..=duration_sec).contains(&hard_timeout.into());
            let reason =
                if is_hard { RemovalReason::HARD_TIMEOUT } else { RemovalReason::IDLE_TIMEOUT };
            on_removed(FlowRemoved { reason, ..without_counters(removed) });
        });
    }
}

/// Whether a flow-mod deletes every flow. Clearing table 0 counts, since most motes have no other.
/// If a mote does have flows in another table, its table hash (digest) will not be the predicted
/// one, so it refuses the change.
fn deletes_all(change: &FlowMod<'_>) -> bool {
    (change.command, change.cookie_mask) == (FlowCommand::DELETE, 0)
        && (change.out_port, change.out_group) == (Port::ANY, GroupId::ANY)
        && [TableId::ALL, TableId(0)].contains(&change.table)
        && change.match_fields == MatchFields::ANY
}

const fn without_counters(removed: FlowRemoved<'_>) -> FlowRemoved<'_> {
    FlowRemoved { packet_count: NOT_KEPT, byte_count: NOT_KEPT, ..removed }
}

/// The indices of a subset of `numbers` whose wrapping sum is `sum`. Among more than
/// [`MAX_SUSPECTS`] numbers, only subsets of one, and of all, are tried.
fn subset_with_sum(sum: u32, numbers: &[u32]) -> Option<Vec<usize>> {
    if numbers.len() > MAX_SUSPECTS && sum != 0 {
        if numbers.iter().fold(0, |total: u32, &number| total.wrapping_add(number)) == sum {
            return Some((0..numbers.len()).collect());
        }
        return numbers.iter().position(|&number| number == sum).map(|index| vec![index]);
    }
    let count = numbers.len().min(MAX_SUSPECTS);
    let members = |set: u32| (0..count).filter(move |index| set >> index & 1 == 1);
    let total = |set| members(set).fold(0u32, |total, index| total.wrapping_add(numbers[index]));
    (0..1 << count).find(|&set| total(set) == sum).map(|set| members(set).collect())
}
