//! What a frame costs the motes that would die first.

use super::ledger::Ledger;
use crate::Topology;
use crate::policy::directed;
use crate::topology::{Link, Node, PerMote};

/// The hops that the most harmful sender counts as extra.
const HIGHEST: f64 = 6.0;

/// The median mote's price is the worst-off one's over e to this power. Measured so, motes are told
/// apart whether their lifetimes differ by half or by a hundredth.
const FALL: f64 = 3.0;

pub struct Tolls<'t> {
    topology: &'t Topology,
    /// In hops, for each frame that a mote sends.
    tolls: PerMote<'t, f64>,
    one_way: bool,
}

impl<'t> Tolls<'t> {
    pub fn new(topology: &'t Topology, ledger: &Ledger, one_way: bool) -> Self {
        let mut motes: Vec<_> = ledger.hazards().collect();
        motes.sort_by(|(_, a, _), (_, b, _)| b.total_cmp(a));
        // A lone battery is measured against the mains.
        let [worst, median] =
            [0, (motes.len() / 2).max(1)].map(|at| motes.get(at).map_or(0.0, |it| it.1));
        let mut prices = PerMote::new(topology, |_| 0.0);
        for &(mote, hazard, joules) in motes.iter().filter(|_| (worst - median).is_normal()) {
            let lead = (worst - hazard) / (worst - median);
            // A joule is a larger part of a small battery.
            prices[mote] = (-FALL * lead).exp() / joules;
        }
        // A receiver that stays on pays for every frame in reach, about as much as its sender.
        let harm = |sender: &Node| {
            let hearers = sender.outbound.iter().filter(|link| topology[link.to].cycle.is_none());
            prices[sender.address] + hearers.map(|link| prices[link.to]).sum::<f64>()
        };
        let most = topology.nodes().iter().map(harm).fold(f64::MIN_POSITIVE, f64::max);
        let tolls = PerMote::new(topology, |sender| HIGHEST * (harm(sender) / most));
        Self { topology, tolls, one_way }
    }

    /// The hops that a link counts as, with its toll.
    pub fn cost(&self, link: &Link) -> Option<f64> {
        // To find a sleeping receiver without its answer takes long trains and phase reports.
        let one_way = self.one_way && self.topology[link.to].cycle.is_none();
        let toll = self.tolls[link.from] * link.transmissions().unwrap_or(1.0);
        Some(directed::cost(link, one_way)? + toll)
    }
}
