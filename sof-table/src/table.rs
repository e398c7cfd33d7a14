//! The table, as its users see it.

use core::{fmt, slice};

use sof_match::Packet;
use sof_wire::List;
use sof_wire::openflow::{
    Digest, FlowFlags, FlowMod, FlowRemoved, GroupDescription, GroupId, GroupMod, MeterConfig,
    MeterId, RemovalReason, TableChange, TableId,
};

use crate::activity::Activity;
use crate::plan::Edits;
use crate::rules::Rules;
use crate::store::timers::Timers;
use crate::{
    Bookmark, Capacity, Fixed, Flow, FlowId, FlowRef, Forwarding, Instant, Selection, Store,
    TableError, digest, resource,
};

/// A switch's flow tables, groups and meters. Make one as a [`FixedTable`] or an `IndexedTable`.
///
/// A message or a timeout can remove flows. Then `on_removed` hears of those that have
/// [`FlowFlags::SEND_FLOW_REM`].
#[derive(Clone)]
pub struct Table<S: Store> {
    pub(crate) rules: Rules<S>,
    pub(crate) activity: Activity<S>,
    pub(crate) used: Capacity,
    pub(crate) digest: u32,
}

/// A table that never allocates. Its parameters are the fields of its [`Capacity`].
pub type FixedTable<
    const FLOWS: usize,
    const BYTES: usize,
    const GROUPS: usize = 0,
    const BUCKETS: usize = 0,
> = Table<Fixed<FLOWS, BYTES, GROUPS, BUCKETS>>;

/// A table that grows on the heap, with an index for fast lookups among many flows.
///
/// ```
/// use sof_match::{Match, Packet, Reading};
/// use sof_table::{Flow, IndexedTable, Instant};
/// use sof_wire::openflow::{Port, TableId};
///
/// const LEVEL: Reading<u16> = Reading::at(0);
///
/// // A flow for each band of a hundred levels, with the band's number as its cookie.
/// let mut table = IndexedTable::new();
/// for band in 0..500 {
///     let from = Match::builder().when(LEVEL.at_least(100 * band));
///     let within = from.when(LEVEL.less_than(100 * band + 100)).build()?;
///     table.add(Instant::ZERO, &Flow::new(within).cookie(band.into()))?;
/// }
///
/// let reports = [1_234, 60_000].map(u16::to_be_bytes);
/// let packets = reports.each_ref().map(|bytes| Packet::sensor(Port(1), None, bytes));
/// let flow = table.lookup(TableId(0), &packets[0]).ok_or("no flow")?;
/// assert_eq!(flow.cookie(), 12);
///
/// let (id, mut found) = (flow.id(), [None; 2]);
/// table.lookup_batch(TableId(0), &packets, &mut found);
/// assert_eq!(found, [Some(id), None]);
///
/// table.remove(id);
/// assert!(table.lookup(TableId(0), &packets[0]).is_none());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[cfg(feature = "alloc")]
pub type IndexedTable = Table<crate::Indexed>;

impl<S: Store> Table<S> {
    /// An empty table.
    #[inline(always)]
    pub const fn new() -> Self {
        Self {
            rules: Rules::EMPTY,
            activity: Activity::EMPTY,
            used: Capacity::ZERO,
            digest: Digest::EMPTY.0,
        }
    }

    /// How many flows it has, in all its tables.
    pub const fn len(&self) -> usize {
        self.used.flows
    }

    /// Whether it has no flows.
    pub const fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How much it can hold.
    pub fn capacity(&self) -> Capacity {
        self.rules.store.capacity()
    }

    /// How much it holds.
    pub const fn used(&self) -> Capacity {
        self.used
    }

    /// The checksum of its flows and groups, whatever their order, counters and ages.
    pub const fn digest(&self) -> Digest {
        Digest(self.digest)
    }

    /// Adds a flow, in place of any with the same table, priority and match.
    pub fn add(&mut self, now: Instant, flow: &Flow) -> Result<FlowId, TableError> {
        let change = TableChange::FlowMod(flow.to_flow_mod()?);
        self.change(now, change, &mut |_| {})?.ok_or(TableError::Full)
    }

    /// Removes a flow, and says whether it was there. No one hears of it.
    pub fn remove(&mut self, id: FlowId) -> bool {
        let Some(flow) = self.rules.flow(id) else { return false };
        self.used = self.used - flow.size();
        self.digest = self.digest.wrapping_sub(digest::of_flow::<S>(&flow));
        self.evict(Instant::ZERO, id, RemovalReason::DELETE, &mut |_| {});
        true
    }

    /// Adds, modifies or deletes flows.
    pub fn flow_mod(
        &mut self,
        now: Instant,
        flow_mod: &FlowMod<'_>,
        mut on_removed: impl FnMut(FlowRemoved<'_>),
    ) -> Result<(), TableError> {
        self.change(now, TableChange::FlowMod(*flow_mod), &mut on_removed).map(drop)
    }

    /// Adds, modifies or deletes a group. The flows that use a deleted group go with it.
    pub fn group_mod(
        &mut self,
        now: Instant,
        group_mod: &GroupMod<'_>,
        mut on_removed: impl FnMut(FlowRemoved<'_>),
    ) -> Result<(), TableError> {
        self.change(now, TableChange::GroupMod(*group_mod), &mut on_removed).map(drop)
    }

    fn change(
        &mut self,
        now: Instant,
        change: TableChange<'_>,
        on_removed: &mut dyn FnMut(FlowRemoved<'_>),
    ) -> Result<Option<FlowId>, TableError> {
        let mut last = None;
        let changes = List::new(slice::from_ref(&change));
        self.plan(changes, &mut |table, edits| last = edits.commit(table, now, on_removed))
            .map_err(|(_, error)| error)?;
        Ok(last)
    }

    /// Works `changes` out and, if none is refused, lends their edits to `finish`.
    ///
    /// The edits are large for a mote's stack, so they have this frame to themselves.
    #[inline(never)]
    pub(crate) fn plan(
        &mut self,
        changes: List<'_, TableChange<'_>>,
        finish: &mut dyn FnMut(&mut Self, &Edits<'_, S>),
    ) -> Result<(), (usize, TableError)> {
        let mut edits = Edits::new(self, changes);
        edits.plan(self).make_changes()?;
        finish(self, &edits);
        Ok(())
    }

    /// When to call [`expire`](Self::expire) next. A flow that has been used may outlive that call.
    pub fn next_expiry(&self) -> Option<Instant> {
        self.activity.timers.next_alarm()
    }

    /// Removes the flows whose time is up. Before [`next_expiry`](Self::next_expiry), that costs nothing.
    pub fn expire(&mut self, now: Instant, mut on_removed: impl FnMut(FlowRemoved<'_>)) {
        while let Some(flow) = self.rung(now).and_then(|id| self.rules.flow(id)) {
            match self.activity.flow(flow.id).end(flow.terms) {
                Some((end, reason)) if end <= now => {
                    self.used = self.used - flow.size();
                    self.digest = self.digest.wrapping_sub(digest::of_flow::<S>(&flow));
                    self.evict(now, flow.id, reason, &mut on_removed);
                }
                later => self.activity.timers.set(flow.id, later.map(|(end, _)| end)),
            }
        }
    }

    fn rung(&mut self, now: Instant) -> Option<FlowId> {
        let Activity { timers, flows, .. } = &mut self.activity;
        timers.rung(now, || {
            let mut first = None;
            for (id, activity) in (0..).map(FlowId).zip(flows.iter()) {
                if let Some((end, _)) =
                    self.rules.flow(id).and_then(|flow| activity.end(flow.terms))
                    && first.is_none_or(|(first, _)| end < first)
                {
                    first = Some((end, id));
                }
            }
            first
        })
    }

    /// Removes a flow, but leaves the digest and the room used to the caller.
    pub(crate) fn evict(
        &mut self,
        now: Instant,
        id: FlowId,
        reason: RemovalReason,
        on_removed: &mut dyn FnMut(FlowRemoved<'_>),
    ) {
        let Some(flow) = self.rules.flow(id) else { return };
        if flow.terms.flags.contains(FlowFlags::SEND_FLOW_REM) {
            let stats = self.stats(now, &flow);
            on_removed(FlowRemoved {
                cookie: stats.cookie,
                priority: stats.priority,
                reason,
                table: stats.table,
                duration_sec: stats.duration_sec,
                duration_nsec: stats.duration_nsec,
                idle_timeout: stats.idle_timeout,
                hard_timeout: stats.hard_timeout,
                packet_count: stats.packet_count,
                byte_count: stats.byte_count,
                match_fields: stats.match_fields,
            });
        }
        self.activity.count_user(resource::used_by_flow(flow.instructions), -1);
        self.activity.timers.set(id, None);
        self.rules.remove_flow(id);
    }

    /// The flow of `table` that `packet` takes. Nothing is counted; for that, see
    /// [`forwarding`](Self::forwarding).
    ///
    /// Among matching flows of the highest priority, the one with the most constraints wins.
    #[inline]
    pub fn lookup(&self, table: TableId, packet: &Packet<'_>) -> Option<FlowRef<'_>> {
        self.rules.flow(S::lookup(&self.rules, table, packet)?)
    }

    /// Looks many packets up at once, which in a large table is faster than one by one.
    ///
    /// It fills as much of `found` as there are packets; [`flow`](Self::flow) turns an id into its
    /// flow. Calls of 64 packets or more are the fastest.
    #[expect(clippy::indexing_slicing, reason = "neither is shorter than the count")]
    pub fn lookup_batch(
        &self,
        table: TableId,
        packets: &[Packet<'_>],
        found: &mut [Option<FlowId>],
    ) {
        let count = packets.len().min(found.len());
        S::lookup_batch(&self.rules, table, &packets[..count], &mut found[..count]);
    }

    /// The table as a pipeline uses it.
    #[inline]
    pub const fn forwarding(&mut self) -> Forwarding<'_, S> {
        Forwarding { rules: &self.rules, activity: &mut self.activity }
    }

    /// The flow that has this id now.
    #[inline]
    pub fn flow(&self, id: FlowId) -> Option<FlowRef<'_>> {
        self.rules.flow(id)
    }

    /// Every flow: table by table, and in each in the order in which they are tried.
    pub fn flows(&self) -> impl Iterator<Item = FlowRef<'_>> + Clone {
        self.rules.flows_from(Bookmark::START)
    }

    /// The flows of one table, in the order in which they are tried.
    pub fn flows_of(&self, table: TableId) -> impl Iterator<Item = FlowRef<'_>> + Clone {
        self.rules.flows_of(table)
    }

    /// The selected flows, from `first` on.
    pub fn select<'t>(
        &'t self,
        selection: &Selection,
        first: Bookmark,
    ) -> impl Iterator<Item = FlowRef<'t>> {
        self.rules
            .flows_from(first.max(Bookmark::before_table(selection.table)))
            .take_while(|flow| flow.table() <= selection.table)
            .filter(|flow| selection.selects(flow))
    }

    /// The groups in the order of their numbers, from `first` on.
    pub fn groups_from(
        &self,
        first: GroupId,
    ) -> impl Iterator<Item = GroupDescription<'_>> + Clone {
        self.rules.groups_from(first)
    }

    /// The meters in the order of their numbers, from `first` on.
    pub fn meters_from(&self, first: MeterId) -> impl Iterator<Item = MeterConfig<'_>> + Clone {
        self.rules.meters_from(first)
    }
}

#[cfg(feature = "alloc")]
impl IndexedTable {
    /// An empty table that holds more or less than [`Capacity::DEFAULT`]. Memory is taken only as
    /// it fills.
    pub const fn with_capacity(capacity: Capacity) -> Self {
        let mut table = Self::new();
        table.rules.store.capacity = capacity;
        table
    }

    /// The heap memory of the index that lookups use, without the flows themselves.
    pub fn index_bytes(&self) -> usize {
        self.rules.store.heap_bytes()
    }
}

impl<S: Store> Default for Table<S> {
    fn default() -> Self {
        Self::new()
    }
}

impl<S: Store> fmt::Debug for Table<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut list = f.debug_list();
        list.entries(self.flows()).entries(self.groups_from(GroupId(0)));
        list.entries(self.meters_from(MeterId(0))).finish()
    }
}
