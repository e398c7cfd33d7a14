//! A request's way from zone to zone (section 4.2.2).
//!
//! A zone's controller has peripheral nodes hand the request to their neighbours in other zones.
//! Each that gets it tells its own controller, which goes on from the one with the most energy and
//! silences the others. If a zone is in pieces, each piece is treated as a zone.

use std::collections::{BTreeMap, VecDeque};

use super::graph::{Graph, Id};
use super::search::{Sleepers, best_route};

/// A request on its way. It names nodes by their addresses, since it outlasts a [`Graph`].
#[derive(Clone, Debug)]
pub struct Discovery {
    visits: Vec<Visit>,
    /// The nodes that it has been sent to, and that have not told of it yet.
    awaited: BTreeMap<u16, Origin>,
    /// Those that have, and wait for their controller's word.
    arrivals: Vec<Visit>,
}

/// The request's stay in one zone.
#[derive(Clone, Copy, Debug)]
struct Visit {
    entry: u16,
    origin: Option<Origin>,
}

/// The visit before, and the peripheral node by which the request left it.
type Origin = (usize, u16);

/// What the controllers have decided in one step.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Step {
    /// With both its ends.
    pub route: Option<Vec<Id>>,
    pub silenced: Vec<u16>,
    pub handovers: Vec<Handover>,
}

/// A peripheral node's order to pass the request on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Handover {
    pub exit: u16,
    pub entries: Vec<u16>,
    /// The zones that the request has been in, from the source's on.
    pub zones: Vec<u16>,
}

impl Discovery {
    pub fn new(source: u16) -> Self {
        let arrivals = vec![Visit { entry: source, origin: None }];
        Self { visits: Vec::new(), awaited: BTreeMap::new(), arrivals }
    }

    /// Takes a node's word that it has got the request, and returns whether that was expected.
    pub fn note_arrival(&mut self, entry: u16) -> bool {
        let origin = self.awaited.remove(&entry);
        self.arrivals.extend(origin.map(|origin| Visit { entry, origin: Some(origin) }));
        origin.is_some()
    }

    pub fn has_arrivals(&self) -> bool {
        !self.arrivals.is_empty()
    }

    pub fn awaits_any(&self) -> bool {
        !self.awaited.is_empty()
    }

    pub fn has_left_its_zone(&self) -> bool {
        self.visits.len() > 1 || self.awaits_any()
    }

    /// Answers the arrivals. A zone hands the request to each next one by at most so many `exits`.
    pub fn advance(&mut self, graph: &Graph, ends: &[Id], exits: usize) -> Step {
        let (mut step, mut is_served) = (Step::default(), vec![false; graph.0.len()]);
        for entry in self.visits.iter().filter_map(|visit| graph.id(visit.entry)) {
            spread(graph, entry, &mut is_served);
        }
        let arrivals = self.arrivals.drain(..).filter_map(|it| Some((graph.id(it.entry)?, it)));
        let mut arrivals: Vec<_> = arrivals.collect();
        arrivals.sort_by(|&(a, _), &(b, _)| graph.0[b].energy.total_cmp(&graph.0[a].energy));
        let mut entered = Vec::new();
        for (entry, visit) in arrivals {
            if is_served[entry] {
                step.silenced.push(visit.entry);
            } else {
                entered.push((self.visits.len(), spread(graph, entry, &mut is_served)));
                self.visits.push(visit);
            }
        }

        match entered.iter().find(|(_, members)| members.iter().any(|id| ends.contains(id))) {
            Some(&(last, _)) => step.route = self.join_legs(graph, last, ends),
            None => {
                let may_enter =
                    |id: Id| !is_served[id] && (!graph.0[id].is_asleep || ends.contains(&id));
                for (visit, members) in entered {
                    let crossings = crossings(graph, &members, may_enter, exits);
                    step.handovers.extend(self.hand_over(graph, visit, crossings));
                }
            }
        }
        step
    }

    /// A node is sent the request once, so that its word shows the way by which it came.
    fn hand_over(
        &mut self,
        graph: &Graph,
        visit: usize,
        crossings: Vec<(Id, Id)>,
    ) -> Vec<Handover> {
        /// With more, the packet-out might be too long for a small mote.
        const MAX_ENTRIES: usize = 8;
        const MAX_ZONES: usize = 24;

        let entries = self.way_back(visit).take(MAX_ZONES).filter_map(|it| graph.id(it.entry));
        let mut zones: Vec<_> = entries.map(|id| graph.zone(id) as u16).collect();
        zones.reverse();
        let mut handovers = Vec::<Handover>::new();
        for (exit, entry) in crossings {
            let (exit, entry) = (graph.0[exit].address, graph.0[entry].address);
            if self.awaited.contains_key(&entry) {
                continue;
            }
            self.awaited.insert(entry, (visit, exit));
            match handovers.last_mut() {
                Some(it) if it.exit == exit && it.entries.len() < MAX_ENTRIES => {
                    it.entries.push(entry);
                }
                _ => handovers.push(Handover { exit, entries: vec![entry], zones: zones.clone() }),
            }
        }
        handovers
    }

    /// A visit and those before it.
    fn way_back(&self, visit: usize) -> impl Iterator<Item = Visit> {
        core::iter::successors(Some(self.visits[visit]), |it| Some(self.visits[it.origin?.0]))
    }

    /// Each zone's best route from where the request came in to where it left.
    fn join_legs(&self, graph: &Graph, last: usize, ends: &[Id]) -> Option<Vec<Id>> {
        let (mut route, mut ends) = (Vec::new(), ends.to_vec());
        for Visit { entry, origin } in self.way_back(last) {
            route.splice(..0, waking_route(graph, graph.id(entry)?, &ends)?);
            ends = Vec::from_iter(origin.and_then(|(_, exit)| graph.id(exit)));
        }
        // Links and zones may have changed while the request was on its way.
        let is_sound = |at: usize| {
            graph.0[route[at - 1]].distance_to(route[at]).is_some()
                && !route[..at].contains(&route[at])
        };
        (1..route.len()).all(is_sound).then_some(route)
    }
}

/// The nodes that `entry` reaches within its zone, the nearest first.
fn spread(graph: &Graph, entry: Id, is_reached: &mut [bool]) -> Vec<Id> {
    let (mut reached, mut queue) = (Vec::new(), VecDeque::from([entry]));
    is_reached[entry] = true;
    while let Some(id) = queue.pop_front() {
        reached.push(id);
        if graph.0[id].is_asleep && id != entry {
            continue;
        }
        for &(next, _) in &graph.0[id].neighbours {
            if graph.zone(next) == graph.zone(entry) && !is_reached[next] {
                is_reached[next] = true;
                queue.push_back(next);
            }
        }
    }
    reached
}

/// The links into each next zone, from the first so many of `members` that have any.
fn crossings(
    graph: &Graph,
    members: &[Id],
    may_enter: impl Fn(Id) -> bool,
    exits: usize,
) -> Vec<(Id, Id)> {
    let (mut is_placed, mut pieces) = (vec![false; graph.0.len()], vec![0; graph.0.len()]);
    let (mut exits_into, mut crossings) = (Vec::<Vec<Id>>::new(), Vec::new());
    for &exit in members.iter().filter(|&&id| id == members[0] || !graph.0[id].is_asleep) {
        let neighbours = graph.0[exit].neighbours.iter().map(|&(id, _)| id);
        for entry in neighbours.filter(|&id| graph.zone(id) != graph.zone(exit) && may_enter(id)) {
            if !is_placed[entry] {
                for id in spread(graph, entry, &mut is_placed) {
                    pieces[id] = exits_into.len();
                }
                exits_into.push(Vec::new());
            }
            let chosen = &mut exits_into[pieces[entry]];
            if chosen.len() < exits && chosen.last() != Some(&exit) {
                chosen.push(exit);
            }
            crossings.extend((chosen.last() == Some(&exit)).then_some((exit, entry)));
        }
    }
    crossings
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
