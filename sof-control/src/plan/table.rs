//! Compiles one mote's part of a plan into a flow table that fits the mote's stated limits.

use std::sync::LazyLock;

use sof_agent::neighbour;
use sof_match::{Match, ether_type};
use sof_table::{Capacity, Flow, IndexedTable, Instant, TableError};
use sof_wire::directed::Introduction;
use sof_wire::openflow::{
    Action, Bucket, Field, FlowCommand, FlowMod, GroupCommand, GroupId, GroupMod, GroupType,
    Instruction, Port, TableChange, TableId,
};
use sof_wire::{Encode, List};

use super::Route;
use crate::ANY_SINK;
use crate::gate::max_changes_len;
use crate::topology::Node;

/// The priority of the flows that implement routes: just above the table-miss flow.
pub const ROUTE_PRIORITY: u16 = 1;

/// An owned flow-mod or group-mod.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change(Vec<u8>);

impl Change {
    pub fn new(change: &TableChange<'_>) -> Result<Self, TableError> {
        change.encode_to_vec().map(Self).map_err(|_| TableError::TooManyActions)
    }

    fn changes(&self) -> impl Iterator<Item = TableChange<'_>> {
        List::from_encoded(&self.0).iter()
    }

    /// Whether every table that the change names, as its own or in a goto-table, exists on a mote
    /// with `tables` flow tables.
    fn fits_tables(&self, tables: usize) -> bool {
        let exists = |table: TableId| usize::from(table.0) < tables;
        self.changes().all(|change| {
            let TableChange::FlowMod(flow) = change else { return true };
            let is_dangling = |it| matches!(it, Instruction::GotoTable { table } if !exists(table));
            exists(flow.table) && !flow.instructions.iter().any(is_dangling)
        })
    }

    pub fn apply(&self, table: &mut IndexedTable) -> Result<(), TableError> {
        self.changes().try_for_each(|change| match change {
            TableChange::FlowMod(change) => table.flow_mod(Instant::ZERO, &change, |_| {}),
            TableChange::GroupMod(change) => table.group_mod(Instant::ZERO, &change, |_| {}),
            _ => Ok(()),
        })
    }
}

/// The routes, flow-mods and group-mods that a plan has for one mote.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Contents {
    /// The routes in the order in which they were added, which is that of their importance.
    routes: Vec<Route>,
    /// Each route's destination and its index in `routes`, sorted by destination.
    index: Vec<(u16, usize)>,
    pub changes: Vec<Change>,
}

impl Contents {
    pub fn routes(&self) -> &[Route] {
        &self.routes
    }

    pub fn route(&self, destination: u16) -> Option<&Route> {
        self.search(destination).ok().map(|at| &self.routes[self.index[at].1])
    }

    /// Adds a route, in place of any other to the same destination.
    pub fn add_route(&mut self, route: Route) {
        match self.search(route.destination) {
            Ok(at) => self.routes[self.index[at].1] = route,
            Err(at) => {
                self.index.insert(at, (route.destination, self.routes.len()));
                self.routes.push(route);
            }
        }
    }

    fn search(&self, destination: u16) -> Result<usize, usize> {
        self.index.binary_search_by_key(&destination, |&(destination, _)| destination)
    }
}

/// Fills a table of a mote's capacity. The caller adds the most important entries first, since
/// whatever does not fit is left out.
#[derive(Debug)]
pub struct TableBuilder {
    pub table: IndexedTable,
    /// How many flows and groups did not fit.
    pub left_out: u64,
    /// The length in bytes of the longest flow-mod or group-mod that fits in one table update
    /// (gated batch) to the mote.
    longest_change: usize,
    /// How many flow tables the mote has.
    tables: usize,
    /// Whether the mote's packets have addresses. If not, its only route is that to [`ANY_SINK`],
    /// which all of them take.
    has_addresses: bool,
}

impl TableBuilder {
    pub fn new(limits: &Introduction, has_addresses: bool) -> Self {
        let mut capacity = Capacity::DEFAULT;
        (capacity.flows, capacity.bytes) = (limits.flows.into(), limits.bytes.into());
        (capacity.groups, capacity.buckets) = (limits.groups.into(), limits.buckets.into());
        let longest_change = max_changes_len(limits);
        Self {
            table: IndexedTable::with_capacity(capacity),
            left_out: 0,
            longest_change,
            tables: limits.tables.into(),
            has_addresses,
        }
    }

    /// Adds the flows that deliver a mote's own packets to `LOCAL`, and the table-miss flow. That
    /// sends all other packets to the controller, or from a leaf to whichever parent it has.
    pub fn add_basics(&mut self, node: &Node) {
        for address in [node.address].into_iter().chain(node.is_sink().then_some(ANY_SINK)) {
            if let Some(flow) = self.flow_to(address) {
                self.add_flow(Some(flow.output(Port::LOCAL)));
            }
        }
        if !self.has_addresses && !node.is_sink() && !node.is_leaf() {
            // Such packets ask for no route, so a policy that routes only on request would give
            // them none. A planned route replaces this one.
            self.add_route(&Route::first_awake(ANY_SINK, Vec::new()));
        }
        let port = if node.is_leaf() { Port::NORMAL } else { Port::CONTROLLER };
        self.add_flow(Some(Flow::new(Match::any()).priority(0).output(port)));
    }

    pub fn add_change(&mut self, change: &Change) {
        let is_added = change.0.len() <= self.longest_change
            && change.fits_tables(self.tables)
            && change.apply(&mut self.table).is_ok();
        self.left_out += u64::from(!is_added);
    }

    /// Adds all of these changes, or none. Returns whether they fitted.
    pub fn add_all(&mut self, changes: &[Change]) -> bool {
        let (table, left_out) = (self.table.clone(), self.left_out);
        changes.iter().for_each(|change| self.add_change(change));
        let have_fitted = self.left_out == left_out;
        if !have_fitted {
            (self.table, self.left_out) = (table, left_out);
        }
        have_fitted
    }

    /// Adds a route's flow, and a fast-failover group if the route has several next hops.
    pub fn add_route(&mut self, route: &Route) {
        let Some(to_destination) = self.flow_to(route.destination) else { return };
        let ports: Vec<_> = route.next_hops.iter().copied().filter_map(neighbour::port).collect();
        let id = GroupId(route.destination.into());
        let flow = |action| {
            let flow = to_destination.clone();
            Some(route.aggregation.into_iter().fold(flow, Flow::aggregate).action(action))
        };
        // If a group over all the next hops does not fit, drop the least preferred next hop until
        // it does.
        for count in (2..=ports.len()).rev() {
            let groups = self.table.used().groups;
            let Some(group) = self.failover_group(id, &ports[..count]) else { continue };
            if self.try_flow(flow(Action::Group { group })) {
                return;
            }
            if self.table.used().groups > groups {
                self.remove_group(group);
            }
        }
        self.add_flow(flow(Action::output(ports.first().copied().unwrap_or(Port::NORMAL))));
    }

    /// Removes the one route of a mote whose packets have no addresses, so that they miss the table.
    pub fn remove_unaddressed_route(&mut self) {
        let Some(route) = self.flow_to(ANY_SINK).filter(|_| !self.has_addresses) else { return };
        let Ok(add) = route.to_flow_mod() else { return };
        let delete = FlowMod { command: FlowCommand::DELETE_STRICT, ..add };
        // Deleting a flow cannot fail.
        _ = Change::new(&TableChange::FlowMod(delete)).map(|it| it.apply(&mut self.table));
    }

    /// A flow without actions for the mote's packets to `destination`. `None` if it has none.
    fn flow_to(&self, destination: u16) -> Option<Flow> {
        if self.has_addresses {
            return flow_to(destination);
        }
        let all = Match::builder()
            .field(Field::EthType, ether_type::SENSOR_UNADDRESSED.into())
            .build()
            .ok()?;
        (destination == ANY_SINK).then(|| Flow::new(all).priority(ROUTE_PRIORITY))
    }

    /// The id of a fast-failover group over `ports`: an existing group, or a new group with `id`.
    /// `None` if there is no room for it.
    fn failover_group(&mut self, id: GroupId, ports: &[Port]) -> Option<GroupId> {
        let outputs: Vec<_> = ports.iter().map(|&port| [Action::output(port)]).collect();
        let buckets: Vec<_> = (ports.iter().zip(&outputs))
            .map(|(&watch_port, output)| Bucket { watch_port, ..Bucket::new(List::new(output)) })
            .collect();
        let (group_type, buckets) = (GroupType::FAST_FAILOVER, List::new(&buckets));
        let mut groups = self.table.groups_from(GroupId(0));
        let existing = groups.find(|old| old.group_type == group_type && old.buckets == buckets);
        let existing = existing.map(|old| old.group);
        drop(groups);
        existing.or_else(|| {
            let add = GroupMod { command: GroupCommand::ADD, group_type, group: id, buckets };
            let is_short = TableChange::GroupMod(add).encoded_len() <= self.longest_change;
            (is_short && self.table.group_mod(Instant::ZERO, &add, |_| {}).is_ok()).then_some(id)
        })
    }

    fn remove_group(&mut self, group: GroupId) {
        let (command, group_type) = (GroupCommand::DELETE, GroupType::FAST_FAILOVER);
        let delete = GroupMod { command, group_type, group, buckets: List::EMPTY };
        // Deleting a group that nothing uses cannot fail.
        _ = self.table.group_mod(Instant::ZERO, &delete, |_| {});
    }

    fn add_flow(&mut self, flow: Option<Flow>) {
        self.left_out += u64::from(!self.try_flow(flow));
    }

    fn try_flow(&mut self, flow: Option<Flow>) -> bool {
        flow.is_some_and(|flow| self.table.add(Instant::ZERO, &flow).is_ok())
    }
}

fn flow_to(destination: u16) -> Option<Flow> {
    let matches = Match::builder().sof_dst(destination).build().ok()?;
    Some(Flow::new(matches).priority(ROUTE_PRIORITY))
}

/// Whether `table` has a flow for all packets to `destination`. A narrower flow does not count.
pub fn has_flow_to(table: &IndexedTable, destination: u16) -> bool {
    let Ok(route) = Match::builder().sof_dst(destination).build() else { return false };
    table.flows().any(|flow| flow.matches().as_bytes() == route.as_bytes())
}

/// How many more routes through a single next hop fit in `table`, which a [`TableBuilder`] made.
pub fn room_for_routes(table: &IndexedTable) -> usize {
    static ROUTE_BYTES: LazyLock<usize> = LazyLock::new(|| {
        let mut table = IndexedTable::new();
        let route = flow_to(ANY_SINK).map(|flow| flow.output(Port::NORMAL));
        route.iter().for_each(|flow| _ = table.add(Instant::ZERO, flow));
        table.used().bytes.max(1)
    });

    let (capacity, used) = (table.capacity(), table.used());
    (capacity.flows - used.flows).min((capacity.bytes - used.bytes) / *ROUTE_BYTES)
}
