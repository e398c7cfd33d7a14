//! The fuzzy controller that judges a route: Eqs. 23 to 29, and Tables 1 and 2.

use super::graph::{Graph, Id};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Grade {
    Low,
    Satisfactory,
    High,
    VeryHigh,
}

impl Grade {
    pub const BEST_FIRST: [Self; 4] = [Self::VeryHigh, Self::High, Self::Satisfactory, Self::Low];

    /// The least value that has it.
    pub fn floor(self) -> f64 {
        f64::from(self as u8) / 4.0
    }

    fn of(value: f64) -> Self {
        Self::BEST_FIRST.into_iter().find(|grade| value >= grade.floor()).unwrap_or(Self::Low)
    }
}

/// What the controller makes of a route.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Verdict {
    /// The effect of residual energy.
    pub reft: f64,
    /// The impact of transmission energy.
    pub trim: f64,
    /// The efficiency of its nodes.
    pub neff: f64,
    /// Among routes of one grade, the lightest wins.
    pub weight: usize,
}

impl Verdict {
    /// `route` has both its ends, and `most_threshold` is the highest in the zone.
    pub fn of(graph: &Graph, route: &[Id], most_threshold: f64) -> Self {
        let (nodes, count) = (route.iter().map(|&id| &graph.0[id]), route.len() as f64);
        let routers = route.get(1..route.len() - 1).unwrap_or_default();

        let weakest = if routers.is_empty() { route } else { routers };
        let least = weakest.iter().map(|&id| graph.0[id].energy).fold(f64::INFINITY, f64::min);
        let total: f64 = nodes.clone().map(|node| node.energy).sum();
        let by_sum = (1.0 - count / (total + 2.0)).max(0.0);
        let reft = if least > 1.0 { ((1.0 - 1.0 / (least + 2.0)) * by_sum).sqrt() } else { least };

        let thresholds = nodes.clone().skip(1).map(|node| node.threshold).sum();
        let hops = route.windows(2).filter_map(|hop| graph.0[hop[0]].distance_to(hop[1]));
        let trim = (reception(thresholds, count, most_threshold) / hops.fold(1.0, f64::max)).sqrt();

        let sleepers = nodes.filter(|node| node.is_asleep).count();
        let alternatives = routers.iter().flat_map(|&router| graph.alternatives(router));
        let alternatives = alternatives.filter(|other| !route.contains(other)).count() as f64;
        let awake = 1.0 - sleepers as f64 / count;
        let neff = (awake * (1.0 - 1.0 / (alternatives / count + 2.0))).sqrt();

        Self { reft, trim, neff, weight: weight(route.len(), sleepers) }
    }

    /// It is never above that of `reft` or of `trim`.
    pub fn grade(&self) -> Grade {
        use Grade::{High, Low, Satisfactory, VeryHigh};

        match (Grade::of(self.reft.min(self.trim)), Grade::of(self.neff)) {
            (Satisfactory, Low) => Low,
            (High, Low) => Satisfactory,
            (VeryHigh, Low | Satisfactory) => High,
            (energy, _) => energy,
        }
    }
}

/// The first factor of `trim`, for so many nodes whose receivers have these thresholds together.
pub fn reception(thresholds: f64, nodes: f64, most_threshold: f64) -> f64 {
    1.0 - thresholds / (nodes * (most_threshold + 1.0))
}

pub const fn weight(nodes: usize, sleepers: usize) -> usize {
    nodes * (sleepers + 1)
}
