//! What a frame costs the motes that would die first, for the ways that are no part of the tree.

use super::load::Load;
use crate::Topology;
use crate::topology::{Link, Node, PerMote};

/// The hops that the most harmful sender counts as extra.
const HIGHEST: f64 = 6.0;

/// The median mote's price is the worst-off one's over e to this power. Measured so, motes are told
/// apart whether their lifetimes differ by half or by a hundredth.
const FALL: f64 = 3.0;

pub struct Tolls<'t>(PerMote<'t, f64>);

impl<'t> Tolls<'t> {
    pub fn new(topology: &'t Topology, load: &Load) -> Self {
        let (mut prices, worst) = (PerMote::new(topology, |_| 0.0), load.worst_hazard());
        let mut hazards: Vec<_> = (0..load.members.len()).map(|id| load.hazard(id)).collect();
        hazards.sort_by(f64::total_cmp);
        let spread = worst - hazards.get(hazards.len() / 2).unwrap_or(&worst);
        for (id, member) in load.members.iter().enumerate().filter(|_| spread.is_normal()) {
            let lead = (worst - load.hazard(id)) / spread;
            // A joule is a larger part of a small battery.
            prices[member.address] = (-FALL * lead).exp() / member.outlook.joules;
        }
        // A receiver that stays on pays for every frame in reach, about as much as its sender.
        let harm = |sender: &Node| {
            let hearers = sender.outbound.iter().filter(|link| topology[link.to].cycle.is_none());
            prices[sender.address] + hearers.map(|link| prices[link.to]).sum::<f64>()
        };
        let most = topology.nodes().iter().map(harm).fold(f64::MIN_POSITIVE, f64::max);
        Self(PerMote::new(topology, |sender| HIGHEST * (harm(sender) / most)))
    }

    /// In hops.
    pub fn of(&self, link: &Link) -> f64 {
        self.0[link.from] * link.transmissions().unwrap_or(1.0)
    }
}
