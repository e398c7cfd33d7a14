//! The best route within a zone, without listing them all.
//!
//! The best route has the highest grade, and then the least weight. So each grade is tried in turn.
//! A grade bounds the length of a hop and the energy of a router, which rules most links out; over
//! the rest, the hops to the destination bound a route's weight. A depth-first search then tries
//! routes by rising length, and drops each that can no longer have the grade or be the lightest.
//! It is exact unless it runs out of steps, and then settles for the best so far, or a lower grade.

use std::collections::VecDeque;

use super::fuzzy::{self, Grade, Verdict};
use super::graph::{Graph, Id};

/// For each grade.
const MAX_STEPS: u32 = 10_000;

/// A packet's first TTL.
const MAX_HOPS: usize = 64;

/// Keeps rounding from dropping a route that just has its grade.
const ROUNDING: f64 = 1e-9;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sleepers {
    MayRoute,
    Avoided,
}

/// The best route from `source` to any of `ends` in its zone, with both its ends.
pub fn best_route(graph: &Graph, source: Id, ends: &[Id], sleepers: Sleepers) -> Option<Vec<Id>> {
    let members = graph.0.iter().filter(|it| it.membership.zone == graph.zone(source));
    let thresholds = members.map(|station| station.threshold);
    let (least_threshold, most_threshold) =
        thresholds.fold((f64::MAX, 0.0), |(least, most), it| (it.min(least), it.max(most)));
    Grade::BEST_FIRST.into_iter().find_map(|grade| {
        let search = Search {
            graph,
            grade,
            sleepers,
            least_threshold,
            most_threshold,
            hops_left: Vec::new(),
            route: vec![source],
            best: None,
            steps: 0,
            max_nodes: 0,
            has_longer: true,
        };
        search.run(source, ends)
    })
}

struct Search<'g> {
    graph: &'g Graph,
    grade: Grade,
    sleepers: Sleepers,
    least_threshold: f64,
    most_threshold: f64,
    /// For each node that a route of this grade can pass, the fewest hops to an end.
    hops_left: Vec<Option<usize>>,
    route: Vec<Id>,
    best: Option<(usize, Vec<Id>)>,
    steps: u32,
    /// The length of this pass's routes, and whether it has had to leave a longer one.
    max_nodes: usize,
    has_longer: bool,
}

/// What a route has gathered so far.
#[derive(Clone, Copy)]
struct Burden {
    thresholds: f64,
    longest_hop: f64,
    sleepers: usize,
}

impl Search<'_> {
    fn run(mut self, source: Id, ends: &[Id]) -> Option<Vec<Id>> {
        // More hops allow only shorter ones, which may in turn make more.
        let mut hops = 0;
        loop {
            self.count_hops(source, ends, self.longest_hop(0.0, 1, hops));
            match self.hops_left[source]? {
                found if found > hops => hops = found,
                _ => break,
            }
        }
        let sleepers = self.graph.0[source].is_asleep.into();
        for nodes in hops + 1..=MAX_HOPS + 1 {
            if !self.has_longer || !self.may_be_lightest(nodes, sleepers) {
                break;
            }
            (self.max_nodes, self.has_longer) = (nodes, false);
            self.extend(source, Burden { thresholds: 0.0, longest_hop: 1.0, sleepers });
        }
        self.best.map(|(_, route)| route)
    }

    /// The longest hop that the grade allows a route which has so many nodes with these thresholds,
    /// and at least `more` to come. Their mean threshold moves steadily towards the least.
    fn longest_hop(&self, thresholds: f64, nodes: usize, more: usize) -> f64 {
        let (least, most) = (self.least_threshold, self.most_threshold);
        let soonest =
            fuzzy::reception(thresholds + least * more as f64, (nodes + more) as f64, most);
        soonest.max(fuzzy::reception(least, 1.0, most)) / self.grade.floor().powi(2) + ROUNDING
    }

    fn may_be_lightest(&self, nodes: usize, sleepers: usize) -> bool {
        self.best.as_ref().is_none_or(|&(best, _)| fuzzy::weight(nodes, sleepers) < best)
    }

    fn count_hops(&mut self, source: Id, ends: &[Id], longest_hop: f64) {
        let (graph, zone) = (self.graph, self.graph.zone(source));
        self.hops_left = vec![None; graph.0.len()];
        let ends = ends.iter().filter(|&&end| graph.zone(end) == zone);
        let mut queue: VecDeque<_> = ends.map(|&end| (end, 0)).collect();
        queue.iter().for_each(|&(end, _)| self.hops_left[end] = Some(0));
        while let Some((id, hops)) = queue.pop_front() {
            for &(next, metres) in &graph.0[id].neighbours {
                let station = &graph.0[next];
                let may_route = station.membership.zone == zone
                    && station.energy >= self.grade.floor()
                    && (self.sleepers == Sleepers::MayRoute || !station.is_asleep);
                if (may_route || next == source)
                    && metres.max(1.0) <= longest_hop
                    && self.hops_left[next].is_none()
                {
                    self.hops_left[next] = Some(hops + 1);
                    queue.extend((next != source).then_some((next, hops + 1)));
                }
            }
        }
    }

    fn extend(&mut self, last: Id, burden: Burden) {
        let graph = self.graph;
        if self.hops_left[last] == Some(0) {
            let verdict = Verdict::of(graph, &self.route, self.most_threshold);
            if verdict.grade() >= self.grade {
                self.best = Some((verdict.weight, self.route.clone()));
            }
            return;
        }
        self.steps += 1;
        for &(next, metres) in &graph.0[last].neighbours {
            let Some(more) = self.hops_left[next] else { continue };
            let (station, nodes) = (&graph.0[next], self.route.len() + 1);
            let burden = Burden {
                thresholds: burden.thresholds + station.threshold,
                longest_hop: burden.longest_hop.max(metres),
                sleepers: burden.sleepers + usize::from(station.is_asleep),
            };
            let is_hopeless = self.steps > MAX_STEPS
                || !self.may_be_lightest(nodes + more, burden.sleepers)
                || burden.longest_hop > self.longest_hop(burden.thresholds, nodes, more)
                || self.route.contains(&next);
            if is_hopeless {
                continue;
            }
            if nodes + more > self.max_nodes {
                self.has_longer = true;
                continue;
            }
            self.route.push(next);
            self.extend(next, burden);
            self.route.pop();
        }
    }
}
