//! A request's way from zone to zone (section 4.2.2).
//!
//! A zone's controller has the request multicast to all its peripheral nodes, which pass it to their
//! neighbours in other zones. Of the nodes that get it there, the one with the most energy goes on,
//! and the others are silenced. If a zone is in pieces, each piece is treated as a zone.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::graph::{Graph, Id};
use super::search::{Sleepers, best_route};

/// What came of a request.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Discovery {
    /// With both its ends.
    pub route: Option<Vec<Id>>,
    pub silenced: Vec<Id>,
    /// The hops that copies of the request make between nodes.
    pub forwards: u64,
    /// The controllers that have handled it.
    pub zones: u64,
}

/// The request's stay in one zone.
struct Visit {
    entry: Id,
    /// The visit before, and the peripheral node by which the request left it.
    origin: Option<(usize, Id)>,
}

pub fn discover(graph: &Graph, source: Id, ends: &[Id]) -> Discovery {
    let (mut discovery, mut visits) = (Discovery::default(), Vec::new());
    let (mut is_served, mut last) = (vec![false; graph.0.len()], None);
    let mut arrivals = vec![Visit { entry: source, origin: None }];
    while !arrivals.is_empty() {
        arrivals.sort_by(|a, b| graph.0[b.entry].energy.total_cmp(&graph.0[a.entry].energy));
        let mut departures = BTreeMap::new();
        for visit in arrivals {
            if is_served[visit.entry] {
                discovery.silenced.push(visit.entry);
                continue;
            }
            discovery.zones += 1;
            let reached = spread(graph, visit.entry, &mut is_served);
            if reached.iter().any(|(id, _)| ends.contains(id)) {
                last = last.or(Some(visits.len()));
            } else {
                let can_send = |id: &Id| *id == source || !graph.0[*id].is_asleep;
                let mut receivers = BTreeSet::new();
                for id in reached.iter().map(|&(id, _)| id).filter(can_send) {
                    let mut passes_on = false;
                    for next in ways_out(graph, id, ends) {
                        departures.entry(next).or_insert((visits.len(), id));
                        passes_on = true;
                    }
                    discovery.forwards += u64::from(passes_on);
                    if passes_on || graph.0[id].membership.is_peripheral {
                        receivers.insert(id);
                    }
                }
                discovery.forwards += multicast_size(&reached, receivers);
            }
            visits.push(visit);
        }
        // The request lists the zones that it has been in, and enters none again.
        let fresh = departures.into_iter().filter(|&(entry, _)| !is_served[entry]);
        arrivals = fresh.map(|(entry, origin)| Visit { entry, origin: Some(origin) }).collect();
    }
    discovery.route = last.and_then(|last| join_legs(graph, &visits, last, ends));
    discovery
}

/// The links of the tree in `reached` that lead to any of the `receivers`.
fn multicast_size(reached: &[(Id, Option<Id>)], mut receivers: BTreeSet<Id>) -> u64 {
    let mut links = 0;
    for &(id, parent) in reached.iter().rev() {
        if let Some(parent) = parent.filter(|_| receivers.contains(&id)) {
            receivers.insert(parent);
            links += 1;
        }
    }
    links
}

/// The nodes that `entry` reaches within its zone, the nearest first, each with the one before it.
fn spread(graph: &Graph, entry: Id, is_served: &mut [bool]) -> Vec<(Id, Option<Id>)> {
    let (mut reached, mut queue) = (Vec::new(), VecDeque::from([(entry, None)]));
    is_served[entry] = true;
    while let Some((id, parent)) = queue.pop_front() {
        reached.push((id, parent));
        if graph.0[id].is_asleep && id != entry {
            continue;
        }
        for &(next, _) in &graph.0[id].neighbours {
            if graph.zone(next) == graph.zone(entry) && !is_served[next] {
                is_served[next] = true;
                queue.push_back((next, Some(id)));
            }
        }
    }
    reached
}

/// A node's neighbours in other zones that it can hand the request to.
fn ways_out(graph: &Graph, id: Id, ends: &[Id]) -> impl Iterator<Item = Id> {
    let neighbours = graph.0[id].neighbours.iter().map(|&(next, _)| next);
    neighbours.filter(move |next| {
        graph.zone(*next) != graph.zone(id) && (!graph.0[*next].is_asleep || ends.contains(next))
    })
}

/// Each zone's best route from where the request came in to where it left.
fn join_legs(graph: &Graph, visits: &[Visit], last: usize, ends: &[Id]) -> Option<Vec<Id>> {
    let mut visit = &visits[last];
    let mut route = waking_route(graph, visit.entry, ends)?;
    while let Some((before, exit)) = visit.origin {
        visit = &visits[before];
        route.splice(..0, waking_route(graph, visit.entry, &[exit])?);
    }
    Some(route)
}

/// The paper's controller wakes a sleeping router, which a radio that is off cannot hear. So each
/// needs an alternative, or else the best route without sleepers is taken.
fn waking_route(graph: &Graph, source: Id, ends: &[Id]) -> Option<Vec<Id>> {
    let mut route = best_route(graph, source, ends, Sleepers::MayRoute)?;
    if replace_routers(graph, &mut route, |id| graph.0[id].is_asleep) {
        return Some(route);
    }
    best_route(graph, source, ends, Sleepers::Avoided)
}

/// Puts alternatives in the place of the `spared` routers, and returns whether each had one.
pub fn replace_routers(graph: &Graph, route: &mut [Id], spared: impl Fn(Id) -> bool) -> bool {
    let mut has_replaced_all = true;
    for place in 1..route.len().saturating_sub(1) {
        if spared(route[place]) {
            let alternative = graph.alternatives(route[place]).find(|it| !route.contains(it));
            has_replaced_all &= alternative.is_some();
            route[place] = alternative.unwrap_or(route[place]);
        }
    }
    has_replaced_all
}

/// The broadcasts of a flooded request: one by each node that it reaches, but for the destination.
pub fn flood_size(graph: &Graph, source: Id, ends: &[Id]) -> u64 {
    let (mut is_reached, mut senders, mut count) = (vec![false; graph.0.len()], vec![source], 0);
    is_reached[source] = true;
    while let Some(id) = senders.pop() {
        count += 1;
        for &(next, _) in &graph.0[id].neighbours {
            let is_new = !core::mem::replace(&mut is_reached[next], true);
            senders.extend(
                (is_new && !graph.0[next].is_asleep && !ends.contains(&next)).then_some(next),
            );
        }
    }
    count
}
