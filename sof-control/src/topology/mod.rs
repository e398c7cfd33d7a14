//! The controller's picture of the network.
//!
//! A [`Survey`] gathers what motes report, and gives a [`Topology`] for any moment. Links are
//! directed, and each is known from its receiver.

mod estimate;
mod survey;

use core::ops::{Index, IndexMut};
use core::time::Duration;

use sof_radio::Site;
use sof_table::Instant;
pub use survey::Survey;

use crate::ANY_SINK;

/// The motes that have a session, their links, and the routes that they have asked for.
#[derive(Clone, Debug, Default)]
pub struct Topology {
    now: Instant,
    nodes: Vec<Node>,
    /// For each address up to the highest, its place in `nodes`.
    places: Vec<Option<u16>>,
    demands: Vec<Demand>,
}

/// A mote.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Node {
    /// Its address.
    pub address: u16,
    /// The length of its channel's way to a sink.
    pub hops: u8,
    /// The first node on that way.
    pub parent: u16,
    /// Its battery, or `None` on mains power.
    pub battery: Option<Battery>,
    /// Where it stands, if it has registered that.
    pub site: Option<Site>,
    /// How often its receiver wakes, or `None` if that stays on.
    pub cycle: Option<Duration>,
    /// Whether it has been granted a sleep that is not over.
    pub is_asleep: bool,
    /// The links on which it hears, by sender.
    pub inbound: Vec<Link>,
    /// The links on which it is heard, by receiver.
    pub outbound: Vec<Link>,
}

/// What is known of a mote's energy.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Battery {
    /// The joules that were left at its last report.
    pub left: f64,
    /// The joules that it registered as full, or else the most that it has reported.
    pub full: f64,
    /// The watts that it has lately drawn, once two reports have shown that.
    pub drain: Option<f64>,
    /// When it last reported.
    pub reported: Instant,
}

/// A way for frames from one mote to another.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Link {
    /// The sender.
    pub from: u16,
    /// The receiver.
    pub to: u16,
    /// The share of frames that are lost. It is smoothed over reports, and while the link is young
    /// it leans towards what the signal's strength suggests.
    pub loss: f64,
    /// The same for the opposite direction, or `None` if the link works one way only.
    pub reverse_loss: Option<f64>,
    /// The signal's strength in dBm.
    pub rssi: i8,
    /// Whether it works both ways, and loses little in either. Noise does not flip this: a
    /// direction turns poor above 35% and good again below 20%.
    pub is_good: bool,
}

/// A destination that motes have asked a route for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Demand {
    /// A mote's address, or [`ANY_SINK`].
    pub destination: u16,
    /// The motes that asked.
    pub sources: Vec<u16>,
}

impl Topology {
    /// The moment that it shows.
    pub const fn now(&self) -> Instant {
        self.now
    }

    /// All motes, in the order of their addresses.
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// The mote with this address.
    pub fn node(&self, address: u16) -> Option<&Node> {
        self.nodes.get(self.place(address)?)
    }

    /// The motes that have a line to the controller.
    pub fn sinks(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(|node| node.is_sink())
    }

    /// The motes at which a packet for `destination` has arrived.
    pub fn ends(&self, destination: u16) -> Vec<&Node> {
        match destination {
            ANY_SINK => self.sinks().collect(),
            _ => self.node(destination).into_iter().collect(),
        }
    }

    /// The link from one mote to another.
    pub fn link(&self, from: u16, to: u16) -> Option<&Link> {
        self.node(from)?.outbound.iter().find(|link| link.to == to)
    }

    /// What has been asked for, the latest first.
    pub fn demands(&self) -> &[Demand] {
        &self.demands
    }

    /// The metres between two motes: by their sites, or else by the strength of a link between them.
    pub fn distance(&self, from: u16, to: u16) -> Option<f64> {
        let by_sites = || self.node(from)?.distance_to(self.node(to)?);
        let link = || self.link(from, to).or_else(|| self.link(to, from));
        by_sites().or_else(|| link().map(|link| estimate::distance(link.rssi)))
    }

    fn place(&self, address: u16) -> Option<usize> {
        self.places.get(usize::from(address)).copied().flatten().map(usize::from)
    }
}

/// The mote with this address. It panics if there is none, but both ends of a [`Link`] are there.
impl Index<u16> for Topology {
    type Output = Node;

    fn index(&self, address: u16) -> &Node {
        self.node(address).expect("the address is that of a mote in the topology")
    }
}

impl Node {
    /// Whether it has a line to the controller.
    pub const fn is_sink(&self) -> bool {
        self.parent == ANY_SINK
    }

    /// Its place in metres, east and north.
    pub fn position(&self) -> Option<[f64; 2]> {
        self.site
            .map(|Site { position, .. }| [position.x, position.y].map(|dm| f64::from(dm) / 10.0))
    }

    /// The metres to another mote, if both have sites.
    pub fn distance_to(&self, other: &Self) -> Option<f64> {
        let ([x1, y1], [x2, y2]) = (self.position()?, other.position()?);
        Some((x1 - x2).hypot(y1 - y2))
    }

    /// The share of its energy that is left. On mains power that is 1.
    pub fn charge(&self) -> f64 {
        self.battery.map_or(1.0, |it| if it.full > 0.0 { it.left / it.full } else { 0.0 })
    }

    /// Its outbound links that work both ways.
    pub fn two_way_links(&self) -> impl Iterator<Item = &Link> + Clone {
        self.outbound.iter().filter(|link| link.reverse_loss.is_some())
    }
}

impl Link {
    /// How many times a frame is sent, on average, until it is acknowledged. `None` if the link
    /// works one way only, so that nothing is.
    pub fn transmissions(&self) -> Option<f64> {
        self.reverse_loss.map(|reverse| 1.0 / ((1.0 - self.loss) * (1.0 - reverse)))
    }

    /// 1 for a [good](Self::is_good) link, as several hops for a poor one, and `None` for one that
    /// works one way only.
    pub fn hops(&self) -> Option<f64> {
        self.transmissions().map(|tries| if self.is_good { 1.0 } else { 2.0 + tries })
    }
}

/// A value for each mote of a topology, by address.
#[derive(Clone, Debug)]
pub(crate) struct PerMote<'t, T> {
    topology: &'t Topology,
    values: Vec<T>,
}

impl<'t, T> PerMote<'t, T> {
    pub fn new(topology: &'t Topology, value: impl FnMut(&'t Node) -> T) -> Self {
        Self { topology, values: topology.nodes.iter().map(value).collect() }
    }

    pub fn get(&self, address: u16) -> Option<&T> {
        self.values.get(self.topology.place(address)?)
    }
}

impl<T> Index<u16> for PerMote<'_, T> {
    type Output = T;

    fn index(&self, address: u16) -> &T {
        self.get(address).expect("the address is that of a mote in the topology")
    }
}

impl<T> IndexMut<u16> for PerMote<'_, T> {
    fn index_mut(&mut self, address: u16) -> &mut T {
        let place = self.topology.place(address);
        &mut self.values[place.expect("the address is that of a mote in the topology")]
    }
}
