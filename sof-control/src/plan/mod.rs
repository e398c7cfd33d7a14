//! A routing policy's output: the routes, flows and groups that each mote should have.

pub(crate) mod handover;
mod incremental;
mod shortest_path_tree;
pub(crate) mod source_routes;
mod table;

use core::iter::successors;
use std::collections::{BTreeMap, BTreeSet};

#[doc(hidden)]
pub use handover::{PROTOCOL as HANDOVER_PROTOCOL, is_handover};
use incremental::Search;
pub(crate) use shortest_path_tree::{Direction, Tree};
use sof_radio::channel::MAX_HOPS;
use sof_table::{Flow, Instant, TableError};
use sof_wire::openflow::{Aggregation, TableChange};
use sof_wire::{Encode, sd_ear};
pub(crate) use table::{Change, Contents, TableBuilder, has_flow_to, room_for_routes};

use crate::ANY_SINK;
use crate::hub::DownlinkRoute;
use crate::topology::{Demand, Link, Node, Topology};

/// What a mote does with the packets for one destination.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Route {
    /// A mote's address, or [`ANY_SINK`].
    pub destination: u16,
    /// The neighbours to send to, best first. Several become a fast-failover group, whose id is the
    /// destination, and a packet goes to the first that is awake. An empty list means `NORMAL`: the
    /// default route towards a sink, which the mote finds by itself.
    pub next_hops: Vec<u16>,
    /// How the mote combines packets before it forwards them. `None` forwards each packet at once.
    pub aggregation: Option<Aggregation>,
}

impl Route {
    /// A route through one neighbour.
    pub fn new(destination: u16, next_hop: u16) -> Self {
        Self::first_awake(destination, vec![next_hop])
    }

    /// A route through the first of these neighbours that is awake.
    pub const fn first_awake(destination: u16, next_hops: Vec<u16>) -> Self {
        Self { destination, next_hops, aggregation: None }
    }

    /// This route with its [aggregation](Self::aggregation) replaced.
    #[must_use]
    pub fn aggregating(self, aggregation: Option<Aggregation>) -> Self {
        Self { aggregation, ..self }
    }
}

/// The routes, flows and groups that each mote should have. A [`Policy`](crate::Policy) fills an
/// empty plan each time, and whatever it leaves out is removed from the motes.
///
/// A mote that cannot hold everything gets its route to [`ANY_SINK`], then the flows and groups,
/// then the other routes in the order in which they were added.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    motes: BTreeMap<u16, Contents>,
    /// Each mote's part of the previous plan.
    previous: BTreeMap<u16, Contents>,
    /// The destinations to which at least one mote has a route.
    destinations: BTreeSet<u16>,
    /// The last path search for each destination that is [routed incrementally](incremental).
    searches: BTreeMap<u16, Search>,
    /// The previous plan's last path search for each destination, which decides whether its routes
    /// can be kept.
    previous_searches: BTreeMap<u16, Search>,
    /// The source routes chosen for the controller's own packets, by destination mote.
    pub(crate) downlink_routes: BTreeMap<u16, DownlinkRoute>,
    /// Whether the policy routes from a sink with MINI-FLOW's format by [`source_routes`].
    pub(crate) has_source_routes: bool,
    /// The relays of each source route for data, by its sink and destination.
    pub(crate) source_routes: BTreeMap<(u16, u16), Vec<u16>>,
    /// The motes that this plan gives the flow which follows a source route.
    source_route_relays: BTreeSet<u16>,
    /// Encoded SD-EAR messages to send once, each with the mote that gets it.
    messages: Vec<(u16, Vec<u8>)>,
    /// Encoded packet-outs to send once, each with the mote that gets it.
    pub(crate) packet_outs: Vec<(u16, Vec<u8>)>,
    /// The earliest time given to [`plan_again`](Self::plan_again).
    pub(crate) next_plan: Option<Instant>,
    pub(crate) forgoes_defaults: bool,
    /// Whether the controller may deliver a packet itself, by a packet-out, when a route for it is
    /// not worth installing. It matters only if the policy has opted out of default routes
    /// (`forgoes_defaults`), which otherwise forbids such delivery.
    pub(crate) allows_relaying: bool,
}

impl Plan {
    /// An empty plan without a previous plan.
    pub fn new() -> Self {
        Self::default()
    }

    /// An empty plan that remembers this one as the [previous](Self::previous_route).
    #[must_use]
    pub fn successor(self) -> Self {
        Self { previous: self.motes, previous_searches: self.searches, ..Self::default() }
    }

    /// Gives a mote a route, in place of any other to the same destination.
    pub fn add_route(&mut self, mote: u16, route: Route) {
        self.destinations.insert(route.destination);
        self.motes.entry(mote).or_default().add_route(route);
    }

    /// Adds a flow to a mote's table. Routes have priority 1, so a higher priority overrides them.
    pub fn add_flow(&mut self, mote: u16, flow: &Flow) -> Result<(), TableError> {
        self.add_change(mote, &TableChange::FlowMod(flow.to_flow_mod()?))
    }

    /// Applies a flow-mod or a group-mod to a mote's planned table. A group must be added before
    /// the flows that use it.
    pub fn add_change(&mut self, mote: u16, change: &TableChange<'_>) -> Result<(), TableError> {
        self.motes.entry(mote).or_default().changes.push(Change::new(change)?);
        Ok(())
    }

    /// Gives every mote that can reach `destination` its least-cost route there.
    ///
    /// `cost` returns a link's cost, or `None` to rule the link out. A good hop should cost about
    /// 1, because of hysteresis: a mote keeps its previous next hop until another is cheaper by
    /// 0.9.
    pub fn route_all(
        &mut self,
        topology: &Topology,
        destination: u16,
        cost: impl FnMut(&Link) -> Option<f64>,
    ) {
        let tree = self.tree(topology, destination, cost);
        for &mote in tree.motes() {
            if let Some(parent) = tree.parent(mote) {
                self.add_route(mote, Route::new(destination, parent));
            }
        }
    }

    /// Like [`route_all`](Self::route_all), but gives routes only to the motes that have requested
    /// a route to the demand's destination, and the motes along their paths.
    pub fn route_demand(
        &mut self,
        topology: &Topology,
        demand: &Demand,
        cost: impl FnMut(&Link) -> Option<f64>,
    ) {
        let tree = self.tree(topology, demand.destination, cost);
        self.follow(demand, |_, mote| tree.parent(mote).into_iter().collect());
    }

    /// Gives each mote that has requested the `demand`'s destination a route through the neighbours
    /// that `next_hops` returns for it, and then does the same for those neighbours. An empty list
    /// ends a path.
    pub(crate) fn follow(&mut self, demand: &Demand, next_hops: impl Fn(&Self, u16) -> Vec<u16>) {
        let (mut waiting, mut seen) = (demand.sources.clone(), BTreeSet::new());
        while let Some(mote) = waiting.pop() {
            let next = if seen.insert(mote) { next_hops(self, mote) } else { continue };
            if !next.is_empty() {
                waiting.extend(&next);
                self.add_route(mote, Route::first_awake(demand.destination, next));
            }
        }
    }

    /// The shortest-path tree towards `destination`, with hysteresis in favour of the previous
    /// plan's next hops.
    pub(crate) fn tree<'t>(
        &self,
        topology: &'t Topology,
        destination: u16,
        cost: impl FnMut(&Link) -> Option<f64>,
    ) -> Tree<'t> {
        let present = |mote| self.previous_hop(mote, destination);
        Tree::dijkstra(topology, destination, Direction::Inward, present, cost)
    }

    /// Suggests a source route for the controller's packets to `mote`, which its control channel
    /// tries first. `relays` are the motes that forward them, starting with a sink.
    pub fn suggest_relays(&mut self, mote: u16, relays: Vec<u16>) {
        self.downlink_routes.insert(mote, DownlinkRoute { relays, carries_replies: false });
    }

    /// Sends an SD-EAR message to a mote, once. The message is dropped if the mote's control
    /// channel is busy or closed.
    pub fn tell(&mut self, mote: u16, message: &sd_ear::Message<'_>) {
        self.messages.extend(message.encode_to_vec().ok().map(|bytes| (mote, bytes)));
    }

    /// Makes mote `exit` send an SD-EAR route request, once, to `entries`, its neighbours in other
    /// zones.
    pub(crate) fn hand_over(
        &mut self,
        exit: &Node,
        entries: &[u16],
        request: &sd_ear::Message<'_>,
    ) {
        self.packet_outs
            .extend(handover::packet_out(exit, entries, request).map(|it| (exit.address, it)));
    }

    /// Asks for another plan at this time, even if the topology does not change.
    pub fn plan_again(&mut self, when: Instant) {
        self.next_plan = Some(self.next_plan.map_or(when, |other| other.min(when)));
    }

    /// Keeps the controller from [adding default routes](Self::complete) for whatever this plan
    /// leaves out, and from delivering a packet for which the plan has no route.
    pub const fn forgo_defaults(&mut self) {
        self.forgoes_defaults = true;
    }

    /// Adds default routes for whatever the policy left out. The controller calls this after the
    /// policy.
    ///
    /// - A mote without a route to [`ANY_SINK`] uses the default route that it has found by itself.
    /// - If a route is requested to the address of a network's only sink, every mote's route to
    ///   `ANY_SINK` is copied for that address.
    /// - Any other requested destination that no mote has a route to gets the fewest
    ///   [hops](Link::hops).
    pub fn complete(&mut self, topology: &Topology) {
        if self.forgoes_defaults {
            return;
        }
        let others = || topology.nodes().iter().filter(|node| !node.is_sink());
        for node in others() {
            if self.route(node.address, ANY_SINK).is_none() {
                self.add_route(node.address, Route::first_awake(ANY_SINK, Vec::new()));
            }
        }
        for demand @ &Demand { destination, .. } in topology.demands() {
            if self.destinations.contains(&destination) {
                continue;
            }
            if !is_only_sink(topology, destination) {
                self.keep_or_search(topology, demand, Link::hops, |plan| {
                    plan.route_demand(topology, demand, Link::hops);
                });
                continue;
            }
            for node in others() {
                if let Some(uplink) = self.route(node.address, ANY_SINK) {
                    self.add_route(node.address, Route { destination, ..uplink.clone() });
                }
            }
        }
    }

    /// The routes that this plan gives a mote, in the order in which they were added.
    pub fn routes(&self, mote: u16) -> &[Route] {
        self.motes.get(&mote).map_or(&[], Contents::routes)
    }

    /// A mote's route to a destination.
    pub fn route(&self, mote: u16, destination: u16) -> Option<&Route> {
        self.motes.get(&mote)?.route(destination)
    }

    /// A mote's preferred next hop to a destination. `None` if it has no route, or uses its default
    /// route.
    pub fn next_hop(&self, mote: u16, destination: u16) -> Option<u16> {
        self.route(mote, destination)?.next_hops.first().copied()
    }

    /// The path from `mote` to `destination`: `mote` itself, and then each preferred [next
    /// hop](Self::next_hop) for as long as there is one. The length is limited, so the iterator
    /// ends even on a routing loop.
    #[doc(alias = "path")]
    pub fn way(&self, mote: u16, destination: u16) -> impl Iterator<Item = u16> {
        let path = successors(Some(mote), move |&mote| self.next_hop(mote, destination));
        path.take(2 * usize::from(MAX_HOPS))
    }

    /// A mote's [route](Self::route) in the previous plan. Each change costs radio traffic, so a
    /// policy should keep a route that is nearly as good as the best.
    pub fn previous_route(&self, mote: u16, destination: u16) -> Option<&Route> {
        self.previous.get(&mote)?.route(destination)
    }

    /// The SD-EAR messages queued by [`tell`](Self::tell), each with the mote that gets it.
    pub fn messages(&self) -> impl Iterator<Item = (u16, sd_ear::Message<'_>)> {
        let messages = self.messages.iter();
        messages.filter_map(|(mote, bytes)| Some((*mote, sd_ear::Message::parse(bytes).ok()?)))
    }

    pub(crate) fn previous_hop(&self, mote: u16, destination: u16) -> Option<u16> {
        self.previous_route(mote, destination)?.next_hops.first().copied()
    }

    pub(crate) fn contents(&self, mote: u16) -> Option<&Contents> {
        self.motes.get(&mote)
    }

    pub(crate) fn has_changed(&self, mote: u16) -> bool {
        self.motes.get(&mote) != self.previous.get(&mote)
    }
}

/// Whether `address` is the network's only sink, so that routes to [`ANY_SINK`] also lead there.
pub(crate) fn is_only_sink(topology: &Topology, address: u16) -> bool {
    topology.sinks().map(|sink| sink.address).eq([address])
}
