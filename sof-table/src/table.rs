//! [`Table`], with its methods for changing, expiring, listing and looking up flows.

use core::{fmt, slice};

use sof_match::Packet;
use sof_wire::List;
use sof_wire::openflow::{
    Digest, FlowMod, FlowRemoved, GroupDescription, GroupId, GroupMod, MeterConfig, MeterId,
    RemovalReason, TableChange, TableId,
};

use crate::activity::Activity;
use crate::state::State;
use crate::store::timers::Timers;
use crate::transaction::Edits;
use crate::{
    Bookmark, Capacity, Fixed, Flow, FlowId, FlowRef, Forwarding, Instant, Selection, Store,
    TableError,
};

/// A switch's flow tables, groups and meters. Make one as a [`FixedTable`] or an `IndexedTable`.
///
/// Methods that can remove flows, because of a message or a timeout, take a callback `on_removed`.
/// It is called for each removed flow that has the flag `SEND_FLOW_REM`.
#[derive(Clone)]
pub struct Table<S: Store> {
    pub(crate) state: State<S>,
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
        Self { state: State::new() }
    }

    /// The number of flows, in all flow tables together.
    pub const fn len(&self) -> usize {
        self.state.used.flows
    }

    /// The number of flows in one numbered flow table.
    pub fn len_of(&self, table: TableId) -> usize {
        self.state.rules.len_of(table)
    }

    /// Whether the table has no flows. It may still have groups and meters.
    pub const fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The table's limits on flows, bytes, groups and buckets.
    pub fn capacity(&self) -> Capacity {
        self.state.rules.store.capacity()
    }

    /// How much of the table's [`capacity`](Self::capacity) is in use.
    pub const fn used(&self) -> Capacity {
        self.state.used
    }

    /// The checksum of the table's flows and groups. It does not depend on their order of arrival,
    /// counters or ages.
    pub const fn digest(&self) -> Digest {
        Digest(self.state.digest)
    }

    /// Adds a flow, in place of any with the same table, priority and match.
    pub fn add(&mut self, now: Instant, flow: &Flow) -> Result<FlowId, TableError> {
        self.change_flows(now, &flow.to_flow_mod()?, &mut |_| {})?.ok_or(TableError::Full)
    }

    /// Removes a flow, and returns whether it existed. No flow-removed message is generated.
    pub fn remove(&mut self, id: FlowId) -> bool {
        let existed = self.flow(id).is_some();
        self.state.remove(Instant::ZERO, id, RemovalReason::DELETE, &mut |_| {});
        existed
    }

    /// Adds, modifies or deletes flows.
    pub fn flow_mod(
        &mut self,
        now: Instant,
        flow_mod: &FlowMod<'_>,
        mut on_removed: impl FnMut(FlowRemoved<'_>),
    ) -> Result<(), TableError> {
        self.change_flows(now, flow_mod, &mut on_removed).map(drop)
    }

    /// Applies a flow-mod. For an add, returns the flow's id.
    fn change_flows(
        &mut self,
        now: Instant,
        flow_mod: &FlowMod<'_>,
        on_removed: &mut dyn FnMut(FlowRemoved<'_>),
    ) -> Result<Option<FlowId>, TableError> {
        if S::HAS_SHORTCUT
            && let Some(concerned) = self.state.try_shortcut(now, flow_mod, on_removed)
        {
            return Ok(concerned);
        }
        self.change(now, TableChange::FlowMod(*flow_mod), on_removed)
    }

    /// Adds, modifies or deletes a group. Deleting a group also deletes the flows that use it.
    pub fn group_mod(
        &mut self,
        now: Instant,
        group_mod: &GroupMod<'_>,
        mut on_removed: impl FnMut(FlowRemoved<'_>),
    ) -> Result<(), TableError> {
        self.change(now, TableChange::GroupMod(*group_mod), &mut on_removed).map(drop)
    }

    /// Makes all of `changes` in order, or none, as an OpenFlow bundle asks. An error has the index
    /// of the change that was refused.
    ///
    /// Each change is checked against the table as the earlier ones would leave it. A flow that
    /// comes and goes within the list is not reported to `on_removed`.
    pub fn apply_changes(
        &mut self,
        now: Instant,
        changes: List<'_, TableChange<'_>>,
        mut on_removed: impl FnMut(FlowRemoved<'_>),
    ) -> Result<(), (usize, TableError)> {
        self.stage(changes, &mut |state, edits| _ = edits.commit(state, now, &mut on_removed))
    }

    /// What [`apply_changes`](Self::apply_changes) would return, without changing or copying the
    /// table.
    pub fn check_changes(
        &self,
        changes: List<'_, TableChange<'_>>,
    ) -> Result<(), (usize, TableError)> {
        Edits::new(&self.state, changes).begin(&self.state).make_changes()
    }

    fn change(
        &mut self,
        now: Instant,
        change: TableChange<'_>,
        on_removed: &mut dyn FnMut(FlowRemoved<'_>),
    ) -> Result<Option<FlowId>, TableError> {
        let mut last = None;
        let changes = List::new(slice::from_ref(&change));
        self.stage(changes, &mut |state, edits| last = edits.commit(state, now, on_removed))
            .map_err(|(_, error)| error)?;
        Ok(last)
    }

    /// Validates `changes` and records their effect as edits, without touching the table. If none
    /// is refused, calls `finish`, which may commit the edits. An error includes the index of the
    /// refused change.
    ///
    /// Not inlined, so that the edits, which are large for a mote, are on the stack only during
    /// this call.
    #[inline(never)]
    pub(crate) fn stage(
        &mut self,
        changes: List<'_, TableChange<'_>>,
        finish: &mut dyn FnMut(&mut State<S>, &Edits<'_, S>),
    ) -> Result<(), (usize, TableError)> {
        let mut edits = Edits::new(&self.state, changes);
        edits.begin(&self.state).make_changes()?;
        finish(&mut self.state, &edits);
        Ok(())
    }

    /// When to call [`expire`](Self::expire) next, or `None` if no timeout is pending. The time can
    /// be early: a flow whose idle timeout a packet has restarted survives that call.
    pub fn next_expiry(&self) -> Option<Instant> {
        self.state.activity.timers.next_alarm()
    }

    /// Removes the flows whose idle or hard timeout has passed. Before
    /// [`next_expiry`](Self::next_expiry), it returns at once.
    pub fn expire(&mut self, now: Instant, mut on_removed: impl FnMut(FlowRemoved<'_>)) {
        while self.run_timer(now, &mut on_removed) {}
    }

    /// If a flow's timer has fired by `now`, removes the flow or sets the timer again. Returns
    /// whether one had.
    pub(crate) fn run_timer(
        &mut self,
        now: Instant,
        on_removed: &mut dyn FnMut(FlowRemoved<'_>),
    ) -> bool {
        let Some(flow) = self.due(now).and_then(|id| self.state.rules.flow(id)) else {
            return false;
        };
        match self.state.activity.flow(flow.id).end(flow.attributes) {
            Some((end, reason)) if end <= now => {
                self.state.remove(now, flow.id, reason, on_removed);
            }
            later => self.state.activity.timers.set(flow.id, later.map(|(end, _)| end)),
        }
        true
    }

    fn due(&mut self, now: Instant) -> Option<FlowId> {
        let Activity { timers, flows, .. } = &mut self.state.activity;
        timers.due(now, || {
            let mut first = None;
            for (id, activity) in (0..).map(FlowId).zip(flows.iter()) {
                if let Some((end, _)) =
                    self.state.rules.flow(id).and_then(|flow| activity.end(flow.attributes))
                    && first.is_none_or(|(first, _)| end < first)
                {
                    first = Some((end, id));
                }
            }
            first
        })
    }

    /// The highest-priority flow of `table` that matches `packet`, if any. No counter is updated;
    /// for that, see [`forwarding`](Self::forwarding).
    ///
    /// Among matching flows of the highest priority, the one whose match has the most conditions
    /// wins.
    #[inline]
    pub fn lookup(&self, table: TableId, packet: &Packet<'_>) -> Option<FlowRef<'_>> {
        self.state.rules.lookup(table, packet)
    }

    /// Looks many packets up at once, which in a large table is faster than one by one.
    ///
    /// The result for each packet goes to the same index of `found`, as far as both slices reach;
    /// [`flow`](Self::flow) turns an id into its flow. Calls of 64 packets or more are the fastest.
    #[expect(clippy::indexing_slicing, reason = "neither is shorter than the count")]
    pub fn lookup_batch(
        &self,
        table: TableId,
        packets: &[Packet<'_>],
        found: &mut [Option<FlowId>],
    ) {
        let count = packets.len().min(found.len());
        let rules = &self.state.rules;
        rules.store.lookup_batch(rules, table, &packets[..count], &mut found[..count]);
    }

    /// Borrows the table for forwarding packets: looking them up, counting and metering them.
    #[inline]
    pub const fn forwarding(&mut self) -> Forwarding<'_, S> {
        Forwarding { rules: &self.state.rules, activity: &mut self.state.activity }
    }

    /// The flow that currently has this id, if any.
    #[inline]
    pub fn flow(&self, id: FlowId) -> Option<FlowRef<'_>> {
        self.state.rules.flow(id)
    }

    /// Every flow: table by table, and in each in the order in which they are tried.
    pub fn flows(&self) -> impl Iterator<Item = FlowRef<'_>> + Clone {
        self.state.rules.flows_from(Bookmark::START)
    }

    /// The flows of one numbered flow table, in the order in which a lookup tries them.
    pub fn flows_of(&self, table: TableId) -> impl Iterator<Item = FlowRef<'_>> + Clone {
        self.state.rules.flows_of(table)
    }

    /// The flows that `selection` selects, starting at the position `first`. They come flow table
    /// by flow table, each in the order in which a lookup tries its flows.
    pub fn select<'t>(
        &'t self,
        selection: &Selection,
        first: Bookmark,
    ) -> impl Iterator<Item = FlowRef<'t>> {
        self.candidates(selection, first).filter(|flow| selection.selects(flow))
    }

    /// The flows that [`select`](Self::select) has to test with [`Selection::selects`], for a
    /// caller that must know how far a search without results has come.
    #[doc(hidden)]
    pub fn candidates<'t>(
        &'t self,
        selection: &Selection,
        first: Bookmark,
    ) -> impl Iterator<Item = FlowRef<'t>> {
        let (rules, table) = (&self.state.rules, selection.table);
        rules
            .places_for(selection.criteria.hint(), first.max(Bookmark::before_table(table)))
            .take_while(move |place| place.rank.table() <= table)
            .filter_map(|place| rules.flow(place.id))
    }

    /// The groups in the order of their numbers, from `first` on.
    pub fn groups_from(
        &self,
        first: GroupId,
    ) -> impl Iterator<Item = GroupDescription<'_>> + Clone {
        self.state.rules.groups_from(first)
    }

    /// The meters in the order of their numbers, from `first` on.
    pub fn meters_from(&self, first: MeterId) -> impl Iterator<Item = MeterConfig<'_>> + Clone {
        self.state.rules.meters_from(first)
    }
}

#[cfg(feature = "alloc")]
impl IndexedTable {
    /// An empty table with the limits `capacity` instead of [`Capacity::DEFAULT`]. Memory is
    /// allocated only as the table fills.
    pub const fn with_capacity(capacity: Capacity) -> Self {
        let mut table = Self::new();
        table.state.rules.store.capacity = capacity;
        table
    }

    /// The bytes of heap memory that the whole table has allocated: its flows, groups and meters,
    /// their counters and timers, and all indexes. What timers, groups and meters add is estimated.
    pub fn heap_bytes(&self) -> usize {
        self.state.used.bytes + self.state.rules.heap_bytes() + self.state.activity.heap_bytes()
    }

    /// The bytes of heap memory that the lookup index takes, without the flows themselves.
    pub fn index_bytes(&self) -> usize {
        self.state.rules.store.heap_bytes()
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
