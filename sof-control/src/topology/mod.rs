//! The controller's view of the network: a link-state database, built from the motes' reports.
//!
//! A [`Survey`] collects the reports, and produces a [`Topology`], which is a snapshot for a policy
//! to route on. Links are directed, and each is reported by its receiver.

mod estimate;
mod record;
mod requests;
mod survey;

use core::ops::{Index, IndexMut};
use core::time::Duration;

pub(crate) use requests::{MAX_DESTINATIONS, Source};
use sof_radio::{FormatKind, Site};
use sof_table::Instant;
pub use survey::Survey;

use crate::ANY_SINK;

/// The motes that have a session, their links, and the routes that they have asked for.
#[derive(Clone, Debug, Default)]
pub struct Topology {
    now: Instant,
    nodes: Vec<Node>,
    /// The index in `nodes` of each address up to the highest, or `None` for an unused address.
    indices: Vec<Option<u16>>,
    demands: Vec<Demand>,
    /// The longest period of any mote's duty cycle, or zero if all receivers are always on.
    period: Duration,
}

/// What the controller knows of one mote.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Node {
    /// The mote's 16-bit address.
    pub address: u16,
    /// The hops from the mote to a sink along its default route, which its control channel uses.
    pub hops: u8,
    /// The next hop of the mote's default route, or [`ANY_SINK`] for a sink.
    pub parent: u16,
    /// The mote's battery, or `None` on mains power.
    pub battery: Option<Battery>,
    /// The mote's position and radio range, or `None` if it has not registered them.
    pub site: Option<Site>,
    /// The period at which the mote's duty-cycled receiver wakes, or `None` if the receiver is
    /// always on.
    pub cycle: Option<Duration>,
    /// How often the mote polls its parent for packets if it is a [leaf](Self::is_leaf), and
    /// otherwise `None`.
    pub poll_interval: Option<Duration>,
    /// The format of the mote's data packets.
    pub(crate) format: FormatKind,
    /// Whether the mote may be dead: a neighbour has stopped hearing it, and it has sent nothing
    /// since.
    pub(crate) is_suspect: bool,
    /// Whether the mote has its radio off with the permission of the SD-EAR policy, and so cannot
    /// relay.
    pub is_asleep: bool,
    /// The links into this mote, sorted by sender.
    pub inbound: Vec<Link>,
    /// The links out of this mote, sorted by receiver.
    pub outbound: Vec<Link>,
}

/// What is known of a mote's energy.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Battery {
    /// The joules that were left at the mote's last report.
    pub left: f64,
    /// The capacity in joules: the most that the mote has registered or reported.
    pub full: f64,
    /// The recent power draw in watts. `None` until two reports at least 30 s apart have come.
    pub drain: Option<f64>,
    /// When the mote last reported its energy.
    pub reported: Instant,
}

/// A directed radio link from one mote to another.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Link {
    /// The sender's address.
    pub from: u16,
    /// The receiver's address.
    pub to: u16,
    /// The share of frames that are lost, from 0 to 1. It is smoothed over reports, and for a new
    /// link it leans towards the loss that is typical of the signal strength.
    pub loss: f64,
    /// The [loss](Self::loss) in the opposite direction, or `None` if the link works one way only.
    pub reverse_loss: Option<f64>,
    /// The signal's strength in dBm.
    pub rssi: i8,
    /// Whether the link works in both directions with little loss. Hysteresis keeps noise from
    /// flipping this: a direction turns poor above 35% loss, and good again below 20%.
    pub is_good: bool,
}

/// A destination to which motes have requested a route, usually by a packet-in.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Demand {
    /// A mote's address, or [`ANY_SINK`].
    pub destination: u16,
    /// The addresses of the motes that requested the route.
    pub sources: Vec<u16>,
}

impl Topology {
    /// The time at which this snapshot was taken.
    pub const fn now(&self) -> Instant {
        self.now
    }

    /// All motes, in the order of their addresses.
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// The mote with this address.
    pub fn node(&self, address: u16) -> Option<&Node> {
        self.nodes.get(self.index_of(address)?)
    }

    /// The sinks: the motes that are connected directly to the controller.
    pub fn sinks(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(|node| node.is_sink())
    }

    /// The motes that deliver a packet for `destination`: all sinks for [`ANY_SINK`], and otherwise
    /// the mote with that address, if there is one.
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

    /// The destinations to which routes have been requested, the most recently requested first.
    pub fn demands(&self) -> &[Demand] {
        &self.demands
    }

    /// The metres between two motes, from their registered positions, or else estimated from the
    /// signal strength of a link between them. `None` if neither is known.
    pub fn distance(&self, from: u16, to: u16) -> Option<f64> {
        let by_sites = || self.node(from)?.distance_to(self.node(to)?);
        let link = || self.link(from, to).or_else(|| self.link(to, from));
        by_sites().or_else(|| link().map(|link| estimate::distance(link.rssi)))
    }

    /// Scales a timeout to the network's duty cycle: returns `least`, or `periods` times the
    /// longest period of any mote if that is longer.
    pub(crate) fn at_least(&self, least: Duration, periods: u32) -> Duration {
        least.max(self.period * periods)
    }

    fn index_of(&self, address: u16) -> Option<usize> {
        self.indices.get(usize::from(address)).copied().flatten().map(usize::from)
    }
}

/// Looks up a mote by address. Panics if the topology has no such mote, which cannot happen for the
/// two ends of one of its [`Link`]s.
impl Index<u16> for Topology {
    type Output = Node;

    fn index(&self, address: u16) -> &Node {
        self.node(address).expect("the address is that of a mote in the topology")
    }
}

impl Node {
    /// Whether the mote is a sink, connected directly to the controller.
    pub const fn is_sink(&self) -> bool {
        self.parent == ANY_SINK
    }

    /// Whether the mote is a leaf, which never relays and receives only when it polls. Its only
    /// links are those to and from its parent, and it sends everything there whatever routes a plan
    /// gives it.
    pub const fn is_leaf(&self) -> bool {
        self.poll_interval.is_some()
    }

    /// Whether the mote's data packets have addresses. If not, all count as being for
    /// [`ANY_SINK`], and the mote gets no other route.
    pub const fn has_addresses(&self) -> bool {
        !matches!(self.format, FormatKind::Attributes)
    }

    /// Whether the mote is a sink whose packets have room for a source route.
    pub(crate) const fn routes_at_source(&self) -> bool {
        self.is_sink() && matches!(self.format, FormatKind::MiniFlow)
    }

    /// The mote's position in metres east and north, or `None` if it has not registered its
    /// position.
    pub fn position(&self) -> Option<[f64; 2]> {
        self.site
            .map(|Site { position, .. }| [position.x, position.y].map(|dm| f64::from(dm) / 10.0))
    }

    /// The metres to another mote, or `None` unless both have registered their positions.
    pub fn distance_to(&self, other: &Self) -> Option<f64> {
        let ([x1, y1], [x2, y2]) = (self.position()?, other.position()?);
        Some((x1 - x2).hypot(y1 - y2))
    }

    /// The share of the mote's energy that is left, from 0 to 1. It is 1 on mains power.
    pub fn charge(&self) -> f64 {
        self.battery.map_or(1.0, |it| if it.full > 0.0 { it.left / it.full } else { 0.0 })
    }

    /// The mote's outbound links that also work in the opposite direction.
    pub fn two_way_links(&self) -> impl Iterator<Item = &Link> + Clone {
        self.outbound.iter().filter(|link| link.reverse_loss.is_some())
    }
}

impl Link {
    /// The link's expected transmission count (ETX): how many times a frame is sent, on average,
    /// until it is acknowledged. `None` for a one-way link, which has no acknowledgements.
    #[doc(alias = "etx")]
    pub fn transmissions(&self) -> Option<f64> {
        self.reverse_loss.map(|reverse| 1.0 / ((1.0 - self.loss) * (1.0 - reverse)))
    }

    /// The link's cost in hop-count routing: 1 for a [good](Self::is_good) link, 2 plus its
    /// [ETX](Self::transmissions) for a poor link, and `None` for a one-way link.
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
        self.values.get(self.topology.index_of(address)?)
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
        let index = self.topology.index_of(address);
        &mut self.values[index.expect("the address is that of a mote in the topology")]
    }
}
