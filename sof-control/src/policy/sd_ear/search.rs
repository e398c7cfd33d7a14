//! The best route within a zone, without listing them all.
//!
//! The best route has the highest grade, and then the least weight. So each grade is tried in turn.
//! A grade bounds the length of a hop and the energy of a router, which rules most links out. Over
//! the rest, a depth-first search tries routes by rising length. It drops a route that cannot be the
//! lightest, or cannot have the grade even if its remaining hops were the best that any walk offers.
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
    let members = graph.0.iter().filter(|it| it.zone == graph.zone(source));
    let thresholds = members.map(|station| station.threshold);
    let (least_threshold, most_threshold) =
        thresholds.fold((f64::MAX, 0.0), |(least, most), it| (it.min(least), it.max(most)));
    Grade::BEST_FIRST.into_iter().find_map(|grade| {
        let search = Search {
            graph,
            source,
            grade,
            sleepers,
            most_threshold,
            fewest_hops: Vec::new(),
            least_burdens: Vec::new(),
            route: vec![source],
            best: None,
            steps: 0,
        };
        search.run(ends, least_threshold)
    })
}

struct Search<'g> {
    graph: &'g Graph,
    source: Id,
    grade: Grade,
    sleepers: Sleepers,
    most_threshold: f64,
    /// For each node that a route of this grade can pass, the hops to an end.
    fewest_hops: Vec<Option<usize>>,
    /// For each number of hops and each node, the least that a walk of that length to an end adds.
    least_burdens: Vec<Vec<Option<Burden>>>,
    route: Vec<Id>,
    best: Option<(usize, Vec<Id>)>,
    steps: u32,
}

/// What some hops contribute to `trim`.
#[derive(Clone, Copy)]
struct Burden {
    thresholds: f64,
    longest_hop: f64,
}

impl Burden {
    const NONE: Self = Self { thresholds: 0.0, longest_hop: 1.0 };

    fn of_hop(graph: &Graph, (to, metres): (Id, f64)) -> Self {
        Self { thresholds: graph.0[to].threshold, longest_hop: metres }
    }

    fn and(self, other: Self) -> Self {
        let longest_hop = self.longest_hop.max(other.longest_hop);
        Self { thresholds: self.thresholds + other.thresholds, longest_hop }
    }

    fn least(self, other: Self) -> Self {
        let longest_hop = self.longest_hop.min(other.longest_hop);
        Self { thresholds: self.thresholds.min(other.thresholds), longest_hop }
    }
}

impl Search<'_> {
    fn run(mut self, ends: &[Id], least_threshold: f64) -> Option<Vec<Id>> {
        // More hops allow only shorter ones, which may in turn make more.
        let mut fewest = 0;
        loop {
            self.count_hops(ends, self.longest_hop(least_threshold * fewest as f64, fewest + 1));
            match self.fewest_hops[self.source]? {
                found if found > fewest => fewest = found,
                _ => break,
            }
        }
        let (usable, sleepers) =
            (self.fewest_hops.iter().flatten().count(), self.graph.0[self.source].is_asleep.into());
        for hops in fewest..usable.min(MAX_HOPS + 1) {
            if self.steps > MAX_STEPS || !self.may_be_lightest(hops + 1, sleepers) {
                break;
            }
            while self.grade > Grade::Low && self.least_burdens.len() < hops {
                self.weigh_one_more_hop();
            }
            self.extend(self.source, hops, Burden::NONE, sleepers);
        }
        self.best.map(|(_, route)| route)
    }

    /// The longest hop that the grade allows a route of so many nodes with these thresholds.
    fn longest_hop(&self, thresholds: f64, nodes: usize) -> f64 {
        fuzzy::reception(thresholds, nodes as f64, self.most_threshold) / self.grade.floor().powi(2)
            + ROUNDING
    }

    fn may_be_lightest(&self, nodes: usize, sleepers: usize) -> bool {
        self.best.as_ref().is_none_or(|&(best, _)| fuzzy::weight(nodes, sleepers) < best)
    }

    fn count_hops(&mut self, ends: &[Id], longest_hop: f64) {
        let (graph, zone) = (self.graph, self.graph.zone(self.source));
        self.fewest_hops = vec![None; graph.0.len()];
        let ends = ends.iter().filter(|&&end| graph.zone(end) == zone);
        let mut queue: VecDeque<_> = ends.map(|&end| (end, 0)).collect();
        queue.iter().for_each(|&(end, _)| self.fewest_hops[end] = Some(0));
        while let Some((id, hops)) = queue.pop_front() {
            for &(next, metres) in &graph.0[id].neighbours {
                let station = &graph.0[next];
                let may_route = station.zone == zone
                    && station.energy >= self.grade.floor()
                    && (self.sleepers == Sleepers::MayRoute || !station.is_asleep);
                if (may_route || next == self.source)
                    && metres.max(1.0) <= longest_hop
                    && self.fewest_hops[next].is_none()
                {
                    self.fewest_hops[next] = Some(hops + 1);
                    queue.extend((next != self.source).then_some((next, hops + 1)));
                }
            }
        }
    }

    fn weigh_one_more_hop(&mut self) {
        let least = |id: Id| match (self.least_burdens.last(), self.fewest_hops[id]?) {
            (None, 0) => Some(Burden::NONE),
            (None, _) | (_, 0) => None,
            (Some(shorter), _) => {
                let hops = self.graph.0[id].neighbours.iter();
                let burden =
                    |&hop: &(Id, f64)| Some(shorter[hop.0]?.and(Burden::of_hop(self.graph, hop)));
                hops.filter_map(burden).reduce(Burden::least)
            }
        };
        self.least_burdens.push((0..self.graph.0.len()).map(least).collect());
    }

    /// Whether a route that has come to `next` with this burden can end in so many more hops.
    fn has_hope(&self, next: Id, more: usize, burden: Burden) -> bool {
        let can_have_grade = |rest: Burden| {
            let Burden { thresholds, longest_hop } = burden.and(rest);
            longest_hop <= self.longest_hop(thresholds, self.route.len() + 1 + more)
        };
        self.fewest_hops[next].is_some_and(|fewest| fewest <= more && (fewest == 0) == (more == 0))
            && (self.grade == Grade::Low
                || self.least_burdens[more][next].is_some_and(can_have_grade))
    }

    fn extend(&mut self, last: Id, hops: usize, burden: Burden, sleepers: usize) {
        let graph = self.graph;
        self.steps += 1;
        let Some(more) = hops.checked_sub(1) else {
            // A verdict takes about as long as a step for each node.
            self.steps += self.route.len() as u32;
            let verdict = Verdict::of(graph, &self.route, self.most_threshold);
            if verdict.grade() >= self.grade {
                self.best = Some((verdict.weight, self.route.clone()));
            }
            return;
        };
        for &hop @ (next, _) in &graph.0[last].neighbours {
            let burden = burden.and(Burden::of_hop(graph, hop));
            let sleepers = sleepers + usize::from(graph.0[next].is_asleep);
            if self.steps <= MAX_STEPS
                && self.may_be_lightest(self.route.len() + hops, sleepers)
                && self.has_hope(next, more, burden)
                && !self.route.contains(&next)
            {
                self.route.push(next);
                self.extend(next, more, burden, sleepers);
                self.route.pop();
            }
        }
    }
}
