//! What the zones' controllers know: the paper's tables NODE-STAT and NET-TOPL.

use crate::ANY_SINK;
use crate::plan::Tree;
use crate::topology::{Link, Node, PerMote, Topology};

/// A node's place in a [`Graph`].
pub type Id = usize;

#[derive(Clone, Debug, Default)]
pub struct Station {
    pub address: u16,
    pub zone: usize,
    /// In joules.
    pub energy: f64,
    /// In watts.
    pub drain: f64,
    /// The weakest signal that it receives, in picowatts.
    pub threshold: f64,
    pub is_asleep: bool,
    /// Each with the metres to it. Those with the most energy come first, and so win ties.
    pub neighbours: Vec<(Id, f64)>,
}

impl Station {
    /// In seconds.
    pub fn lifetime(&self) -> f64 {
        if self.drain > 0.0 { self.energy / self.drain } else { f64::INFINITY }
    }

    pub fn distance_to(&self, other: Id) -> Option<f64> {
        self.neighbours.iter().find(|&&(id, _)| id == other).map(|&(_, metres)| metres)
    }
}

/// The nodes in the order of their addresses. Every link works both ways.
#[derive(Clone, Debug, Default)]
pub struct Graph(pub Vec<Station>);

impl Graph {
    /// It has the good links, and the poor ones that some mote cannot do without.
    pub fn new(topology: &Topology, zone: impl Fn(&Node) -> usize) -> Self {
        /// What stands for mains power: more than any battery that a mote can report.
        const MAINS: f64 = u32::MAX as f64 / 1e3;

        let (ranks, mut next_id) = (Tree::of_hops(topology, ANY_SINK), 0..);
        let ids = PerMote::new(topology, |_| next_id.next().unwrap_or_default());
        let energy = |mote: u16| topology[mote].battery.map_or(MAINS, |battery| battery.left);
        let station = |node: &Node| {
            let is_needed = |&Link { from, to, .. }: &Link| {
                ranks.parent(from) == Some(to) || ranks.parent(to) == Some(from)
            };
            let mut links: Vec<_> =
                node.two_way_links().filter(|link| link.is_good || is_needed(link)).collect();
            links.sort_by(|a, b| energy(b.to).total_cmp(&energy(a.to)));
            let measure =
                |link: &Link| Some((ids[link.to], topology.distance(link.from, link.to)?));
            Station {
                address: node.address,
                zone: zone(node),
                energy: energy(node.address),
                drain: node.battery.and_then(|battery| battery.drain).unwrap_or(0.0),
                threshold: node.site.map_or(1.0, |site| picowatts(site.sensitivity)),
                is_asleep: node.is_asleep,
                neighbours: links.into_iter().filter_map(measure).collect(),
            }
        };
        Self(topology.nodes().iter().map(station).collect())
    }

    pub fn id(&self, address: u16) -> Option<Id> {
        self.0.binary_search_by_key(&address, |station| station.address).ok()
    }

    /// The nodes at which a packet for `destination` has arrived.
    pub fn ends(&self, topology: &Topology, destination: u16) -> Vec<Id> {
        topology.ends(destination).iter().filter_map(|end| self.id(end.address)).collect()
    }

    pub fn zone(&self, id: Id) -> usize {
        self.0[id].zone
    }

    /// The nodes of its zone that could take a node's place, by conditions 27b and 27c. For a route,
    /// 27a also rules out those that are on it.
    pub fn alternatives(&self, id: Id) -> impl Iterator<Item = Id> {
        let node = &self.0[id];
        // An alternative is one of its neighbours, or else a neighbour of each.
        let near = node.neighbours.first().into_iter().flat_map(|&(first, _)| {
            self.0[first].neighbours.iter().map(|&(other, _)| other).chain([first])
        });
        near.filter(move |&other| {
            let it = &self.0[other];
            other != id
                && !it.is_asleep
                && self.zone(other) == self.zone(id)
                && node
                    .neighbours
                    .iter()
                    .all(|&(to, _)| to == other || it.distance_to(to).is_some())
                && it.energy * node.drain >= node.energy * (it.drain + node.drain)
        })
    }
}

fn picowatts(dbm: i8) -> f64 {
    10_f64.powf((f64::from(dbm) + 90.0) / 10.0)
}
