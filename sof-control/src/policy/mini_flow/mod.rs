//! Opportunistic (anycast) routing: each mote has several candidate next hops, and the first that
//! is awake takes the packet.
//!
//! This is MINI-FLOW, from "Novel Architecture and Heuristic Algorithms for Software-Defined
//! Wireless Sensor Networks" by Hawbani, Wang, Zhao, Al-Dubai, Min and Busaileh. A mote's
//! candidates are ranked by hops, distance, energy and direction, and become a fast-failover group.
//! The best candidate may be no nearer to the destination. Where that would make a permanent loop,
//! the mote is restricted to nearer candidates. Any other loop ends as motes wake and sleep, or
//! when the packet's TTL runs out.

mod priority;
mod waiting;

use core::iter::successors;
use core::num::NonZeroU8;
use std::collections::{BTreeMap, BTreeSet};

use priority::{Exponents, Neighbour};
use serde::Deserialize;
use sof_radio::channel::MAX_HOPS;
pub use waiting::chance_of_waiting;

use crate::plan::{Tree, is_only_sink};
use crate::topology::{Demand, Link, Node};
use crate::{ANY_SINK, Plan, Policy, Topology};

/// The options of [`MiniFlow`]. The defaults are the paper's.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Options {
    /// How routes to a mote other than a sink are chosen.
    pub downlink: Downlink,
    /// The addresses of the cluster heads, the motes that collect from those around them. Each mote
    /// gets a route to its nearest head without asking.
    pub cluster_heads: BTreeSet<u16>,
    /// A mote's candidate next hops are ranked again each time it has used this percentage of its
    /// full energy; 5 by default.
    pub update_percent: NonZeroU8,
    /// Whether a candidate next hop must be fewer hops from the destination than the sender. The
    /// paper does not require that, so the default is `false`.
    pub loop_free: bool,
    /// The exponent of a neighbour's remaining energy in its priority. `None` takes the paper's
    /// value (Eqs. 18 and 19).
    pub energy_exponent: Option<Exponent>,
    /// The exponent of a neighbour's hop count in its priority. `None` takes the paper's value.
    pub hops_exponent: Option<Exponent>,
    /// The exponent of a neighbour's distance from the destination, on both uplink and downlink.
    /// `None` takes the paper's value.
    pub direction_exponent: Option<Exponent>,
    /// The exponent, in a neighbour's priority, of the distance to it. The paper uses that distance
    /// in place of signal strength. `None` takes the paper's value.
    pub signal_exponent: Option<Exponent>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            downlink: Downlink::Ord,
            cluster_heads: BTreeSet::new(),
            update_percent: const { NonZeroU8::new(5).unwrap() },
            loop_free: false,
            energy_exponent: None,
            hops_exponent: None,
            direction_exponent: None,
            signal_exponent: None,
        }
    }
}

/// The paper's two schemes for routing from a sink to a mote.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Downlink {
    /// Optimized reverse downlink: the best of the mote's shortest uplink paths, reversed. It
    /// travels in the header of MINI-FLOW's packets, and is a flow at each hop for other formats.
    Ord,
    /// Location-based downlink: each mote's candidate next hops are those that lie towards the
    /// destination. The motes must have registered their positions.
    Ld,
}

/// An exponent, from 0 to 100, that sets how strongly one criterion, such as energy, favours the
/// best next hops in MINI-FLOW's ranking.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "f64")]
pub struct Exponent(f64);

/// The error for a number outside the range of an [`Exponent`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("an exponent is from 0 to 100")]
#[non_exhaustive]
pub struct ExponentError;

impl TryFrom<f64> for Exponent {
    type Error = ExponentError;

    fn try_from(value: f64) -> Result<Self, Self::Error> {
        (0.0..=100.0).contains(&value).then_some(Self(value)).ok_or(ExponentError)
    }
}

/// The `mini-flow` policy: each mote has ranked candidate next hops, and uses the first that is
/// awake. See the [module](self).
#[derive(Clone, Debug, Default)]
pub struct MiniFlow {
    options: Options,
    inputs: BTreeMap<u16, RankingInputs>,
    /// The motes whose energy, hop count or number of neighbours ([`RankingInputs`]) has changed
    /// since the last plan, so that their candidate next hops must be ranked again.
    updated: BTreeSet<u16>,
}

/// The state of a mote when its candidate next hops were ranked. The ranking is kept until this
/// changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct RankingInputs {
    /// The energy that the mote has used, in whole steps of [`Options::update_percent`].
    steps_lost: u8,
    /// The hops to a sink, or `None` if there is no path.
    hops: Option<u16>,
    /// The most usable neighbours that the mote has had at once.
    most_neighbours: usize,
}

/// A function of [`priority`] that gives each neighbour's priority as a next hop.
type Priorities = fn(&[Neighbour], Exponents) -> Vec<f64>;

impl MiniFlow {
    /// The policy with these options.
    pub fn new(options: Options) -> Self {
        Self { options, ..Self::default() }
    }

    fn steps_lost(&self, charge: f64) -> u8 {
        ((1.0 - charge) * 100.0 / f64::from(self.options.update_percent.get())) as u8
    }

    /// Finds the motes whose candidate next hops must be ranked again: after each step of energy
    /// used (section 4.7 of the paper), and also when a mote has more neighbours than ever before
    /// or its hop count changes.
    fn note_updates(&mut self, topology: &Topology, ranks: &Tree<'_>) {
        let old = core::mem::take(&mut self.inputs);
        self.updated.clear();
        for node in topology.nodes() {
            let before = old.get(&node.address);
            let relays = usable_links(topology, node).filter(|link| !topology[link.to].is_leaf());
            let neighbours = relays.count();
            let inputs = RankingInputs {
                steps_lost: self.steps_lost(node.charge()),
                hops: hops(ranks, node.address).map(|hops| hops as u16),
                most_neighbours: neighbours.max(before.map_or(0, |it| it.most_neighbours)),
            };
            self.updated.extend((before != Some(&inputs)).then_some(node.address));
            self.inputs.insert(node.address, inputs);
        }
    }

    fn exponents(&self, neighbours: usize) -> Exponents {
        let (default, options) = (Exponents::for_density(neighbours), &self.options);
        let choose = |option: Option<Exponent>, default| option.map_or(default, |it| it.0);
        Exponents {
            energy: choose(options.energy_exponent, default.energy),
            hops: choose(options.hops_exponent, default.hops),
            direction: choose(options.direction_exponent, default.direction),
            signal: choose(options.signal_exponent, default.signal),
        }
    }

    /// Routes to the `demand`'s destination hop by hop: each mote ranks its own neighbours as
    /// candidate next hops, by `priorities`. Motes whose candidates would loop are then confined to
    /// nearer neighbours, until no such loop is left.
    fn route_locally(
        &self,
        topology: &Topology,
        plan: &mut Plan,
        demand: &Demand,
        priorities: Priorities,
    ) {
        let ranks = Tree::of_hops(topology, demand.destination);
        let candidates = |plan: &Plan, mote, must_progress: bool| {
            let Some(own) = hops(&ranks, mote).filter(|&hops| hops > 0.0) else {
                return Vec::new();
            };
            let mut neighbours = neighbours(topology, &ranks, mote);
            neighbours.retain(|it| it.hops == 0.0 || !topology[it.address].is_leaf());
            let eligible = |it: &Neighbour| !must_progress || it.hops < own;
            let is_valid =
                |&hop: &u16| neighbours.iter().any(|it| it.address == hop && eligible(it));
            match plan.previous_route(mote, demand.destination).map(|route| &route.next_hops) {
                Some(old)
                    if !self.updated.contains(&mote)
                        && !old.is_empty()
                        && old.iter().all(is_valid) =>
                {
                    old.clone()
                }
                _ => {
                    let priorities = priorities(&neighbours, self.exponents(neighbours.len()));
                    priority::forwarders(&neighbours, &priorities, eligible)
                }
            }
        };
        plan.follow(demand, |plan, mote| candidates(plan, mote, self.options.loop_free));

        let (destination, mut confined) = (demand.destination, BTreeSet::new());
        loop {
            let motes = ranks.motes().iter().copied().filter(|it| !confined.contains(it));
            let sources: Vec<_> =
                motes.filter(|&it| is_trapped(plan, &ranks, it, destination)).collect();
            if sources.is_empty() {
                return;
            }
            confined.extend(sources.iter().copied());
            plan.follow(&Demand { destination, sources }, |plan, mote| {
                match plan.route(mote, destination) {
                    Some(route) if !confined.contains(&mote) => route.next_hops.clone(),
                    _ => candidates(plan, mote, confined.contains(&mote)),
                }
            });
        }
    }

    /// The paper's "optimized reverse downlink", from a sink to `target`. Maps each mote on a
    /// shortest path from `target` to a sink to its next hop towards `target`, along the path with
    /// the largest product of its hops' priorities (Eq. 11).
    fn reverse_paths(
        &self,
        topology: &Topology,
        ranks: &Tree<'_>,
        target: u16,
    ) -> BTreeMap<u16, u16> {
        let (mut products, mut next_hops) = (BTreeMap::from([(target, 1.0)]), BTreeMap::new());
        let mut on_a_path = BTreeSet::from([target]);
        for &mote in ranks.motes().iter().rev() {
            let Some(own) = hops(ranks, mote).filter(|_| on_a_path.contains(&mote)) else {
                continue;
            };
            let mut neighbours = neighbours(topology, ranks, mote);
            on_a_path.extend(neighbours.iter().filter(|it| it.hops < own).map(|it| it.address));
            // Round energy to steps of `update_percent`, as is done for the next hops towards the
            // sink, so that this path from the sink changes no more often than those.
            let step = f64::from(self.options.update_percent.get()) / 100.0;
            for neighbour in &mut neighbours {
                neighbour.charge = 1.0 - f64::from(self.steps_lost(neighbour.charge)) * step;
            }
            let terms = priority::reverse_downlink(&neighbours, self.exponents(neighbours.len()));
            let below = neighbours.iter().zip(terms).filter(|(it, _)| it.hops > own);
            let below: Vec<(u16, f64, f64)> = below
                .filter_map(|(it, term)| Some((it.address, term, *products.get(&it.address)?)))
                .collect();
            let total: f64 = below.iter().map(|&(_, term, _)| term).sum();
            let paths = below.iter().map(|&(next, term, rest)| (next, term / total * rest));
            if let Some((next, product)) = paths.max_by(|(_, a), (_, b)| a.total_cmp(b)) {
                products.insert(mote, product);
                next_hops.insert(mote, next);
            }
        }
        next_hops
    }

    /// Makes the requested routes to a mote that is not a sink, either by the motes' positions or
    /// by reversing that mote's path to a sink.
    fn route_down(&self, topology: &Topology, ranks: &Tree<'_>, plan: &mut Plan, demand: &Demand) {
        let Options { downlink, cluster_heads, .. } = &self.options;
        let is_from_head = demand.sources.iter().any(|source| cluster_heads.contains(source));
        if (*downlink == Downlink::Ld || is_from_head)
            && topology[demand.destination].site.is_some()
        {
            return self.route_locally(topology, plan, demand, priority::location_downlink);
        }
        let destination = demand.destination;
        let has_source_routes = plan.has_source_routes;
        let (sinks, sources): (Vec<_>, Vec<_>) = demand.sources.iter().partition(|&&source| {
            has_source_routes && topology.node(source).is_some_and(Node::routes_at_source)
        });
        for sink in sinks {
            let next_hop = self.reverse_downlink(topology, ranks, plan, destination);
            let path = successors(next_hop(sink), |&mote| next_hop(mote)).take(MAX_HOPS.into());
            let path: Vec<_> = path.collect();
            if let Some((_, relays)) = path.split_last().filter(|(end, _)| **end == destination) {
                plan.add_source_route(sink, destination, relays.to_vec());
            }
        }
        let demand = &Demand { destination, sources };
        plan.keep_or_search(topology, demand, Link::hops, |plan| {
            let next_hop = self.reverse_downlink(topology, ranks, plan, destination);
            plan.follow(demand, |_, mote| next_hop(mote).into_iter().collect());
        });
    }

    /// Gives each mote's next hop to `destination` along its [reverse paths](Self::reverse_paths).
    /// A mote that is on none of them takes the fewest hops until it meets one.
    fn reverse_downlink<'t>(
        &self,
        topology: &'t Topology,
        ranks: &Tree<'_>,
        plan: &Plan,
        destination: u16,
    ) -> impl Fn(u16) -> Option<u16> + use<'t> {
        let reverse = self.reverse_paths(topology, ranks, destination);
        let shortest = plan.tree(topology, destination, Link::hops);
        move |mote| reverse.get(&mote).copied().or_else(|| shortest.parent(mote))
    }

    /// One route request for each cluster head. Its sources are the motes that have no nearer head,
    /// and any others that have requested a route to it.
    fn clusters(&self, topology: &Topology) -> Vec<Demand> {
        let heads =
            self.options.cluster_heads.iter().filter(|&&head| topology.node(head).is_some());
        let (trees, mut clusters): (Vec<_>, Vec<_>) = heads
            .map(|&head| {
                let asked = topology.demands().iter().find(|demand| demand.destination == head);
                let sources = asked.map(|demand| demand.sources.clone()).unwrap_or_default();
                (Tree::of_hops(topology, head), Demand { destination: head, sources })
            })
            .unzip();
        for node in topology.nodes().iter().filter(|node| !node.is_sink()) {
            let distances = trees.iter().map(|tree| hops(tree, node.address)).zip(&mut clusters);
            let reachable = distances.filter_map(|(hops, cluster)| Some((hops?, cluster)));
            if let Some((_, nearest)) = reachable.min_by(|(a, _), (b, _)| a.total_cmp(b)) {
                nearest.sources.push(node.address);
            }
        }
        clusters
    }
}

impl Policy for MiniFlow {
    fn plan(&mut self, topology: &Topology, plan: &mut Plan) {
        let ranks = Tree::of_hops(topology, ANY_SINK);
        self.note_updates(topology, &ranks);
        plan.has_source_routes = self.options.downlink == Downlink::Ord;
        if !self.updated.is_empty() {
            plan.forget_searches();
        }
        let uplink = Demand { destination: ANY_SINK, sources: ranks.motes().to_vec() };
        for demand in [uplink].into_iter().chain(self.clusters(topology)) {
            self.route_locally(topology, plan, &demand, priority::uplink);
        }
        for demand @ &Demand { destination, .. } in topology.demands() {
            match topology.node(destination) {
                None => {}
                _ if self.options.cluster_heads.contains(&destination) => {}
                _ if is_only_sink(topology, destination) => {}
                Some(node) if node.is_sink() => {
                    self.route_locally(topology, plan, demand, priority::uplink);
                }
                Some(_) => self.route_down(topology, &ranks, plan, demand),
            }
        }
    }
}

/// A mote's path cost in the shortest-path tree `ranks`, rounded to whole hops. `None` if it has no
/// path.
fn hops(ranks: &Tree<'_>, mote: u16) -> Option<f64> {
    ranks.branch(mote).map(|branch| branch.cost.round())
}

/// Whether a mote has a candidate next hop, no nearer to the destination, that would return its
/// packets. The candidate may send them straight back, and a switch drops a packet that is output
/// to its ingress port. Or the candidate's preferred next hops may lead back to the mote, which is
/// a permanent loop.
fn is_trapped(plan: &Plan, ranks: &Tree<'_>, mote: u16, destination: u16) -> bool {
    let candidates = |mote| plan.route(mote, destination).map_or(&[][..], |it| &it.next_hops);
    let mut detours = candidates(mote).iter().filter(|&&it| hops(ranks, it) >= hops(ranks, mote));
    detours.any(|&detour| {
        candidates(detour).contains(&mote) || plan.way(detour, destination).any(|it| it == mote)
    })
}

/// A mote's good outbound links to motes that are not asleep.
fn usable_links<'t>(topology: &'t Topology, node: &'t Node) -> impl Iterator<Item = &'t Link> {
    node.outbound.iter().filter(|link| link.is_good && !topology[link.to].is_asleep)
}

/// The neighbours that a mote can choose next hops from: those that are awake and over good links,
/// and those over poor links that are part of the shortest-path tree `ranks`.
fn neighbours(topology: &Topology, ranks: &Tree<'_>, mote: u16) -> Vec<Neighbour> {
    let node = &topology[mote];
    let is_needed = |to| ranks.parent(mote) == Some(to) || ranks.parent(to) == Some(mote);
    let poor = node.two_way_links().filter(|link| !link.is_good && is_needed(link.to));
    let end = ranks.ancestors(mote).last().unwrap_or(mote);
    let to_end = |from: u16| topology[from].distance_to(&topology[end]);
    let neighbour = |link: &Link| {
        let reach = || Some(to_end(mote)? + f64::from(node.site?.range) / 10.0);
        Some(Neighbour {
            address: link.to,
            hops: hops(ranks, link.to)?,
            distance: topology.distance(mote, link.to)?,
            charge: topology[link.to].charge(),
            remoteness: to_end(link.to).zip(reach()).map(|(rest, reach)| rest / reach),
        })
    };
    usable_links(topology, node).chain(poor).filter_map(neighbour).collect()
}
