//! The radio topology for one seed: the motes' positions, and the directed links between them.
//!
//! Links come from the unit disk model, or from a trace of measurements.

use std::collections::VecDeque;

use fastrand::Rng;
use sof_table::Instant;

use crate::Scenario;
use crate::scenario::MoteSpec;
use crate::scenario::schema::{Layout, Radio};
use crate::scenario::value::{Metres, Share};

/// The received signal strength at the edge of a sender's range, in dBm.
pub const SENSITIVITY: i8 = -90;

/// The path loss in dB for each tenfold increase in distance: the log-distance model with an
/// exponent of 3.
const PATH_LOSS: f64 = 30.0;

/// How many random layouts are tried, at most, to find one in which every mote has a two-way path
/// to a sink.
const MAX_DRAWS: usize = 100;

/// A position in metres. `z` is the height.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Point {
    pub x: f64,
    pub y: f64,
    pub z: f64,
}

impl Point {
    pub const fn flat(x: f64, y: f64) -> Self {
        Self { x, y, z: 0.0 }
    }

    pub fn distance(self, other: Self) -> f64 {
        ((self.x - other.x).powi(2) + (self.y - other.y).powi(2) + (self.z - other.z).powi(2))
            .sqrt()
    }
}

/// One direction of a link.
#[derive(Clone, Copy, Debug)]
pub struct Link {
    /// The receiver's index among the scenario's motes.
    pub to: u16,
    /// The signal strength at the receiver, in dBm.
    pub rssi: i8,
    /// The probability that a frame is lost, from 0 to 1.
    pub loss: f32,
}

/// A mote's position, and the motes that its frames reach.
#[derive(Clone, Debug, Default)]
pub struct Placement {
    /// Where the mote is. `None` if the links come from a measured trace, which has no positions.
    pub position: Option<Point>,
    /// How far the mote's frames reach, in metres.
    pub range: f64,
    /// The outgoing links, sorted by receiver. A link that loses every frame is left out.
    pub links: Vec<Link>,
    /// The indices of the motes that are out of range but within interference range. This mote's
    /// frames corrupt whatever they are receiving.
    pub interfered: Vec<u16>,
}

impl Placement {
    pub fn link_to(&self, to: usize) -> Option<&Link> {
        self.links.binary_search_by_key(&to, |link| link.to.into()).ok().map(|at| &self.links[at])
    }

    /// Adds or replaces the link to `link.to`, or removes it if its loss is 1.
    pub fn set_link(&mut self, link: Link) {
        self.interfered.retain(|&index| index != link.to);
        self.links.retain(|old| old.to != link.to);
        if link.loss < 1.0 {
            self.links.insert(self.links.partition_point(|old| old.to < link.to), link);
        }
    }
}

/// A measurement from a trace: at the time `at`, the link from the mote with index `from` becomes
/// `link`.
#[derive(Clone, Copy, Debug)]
pub struct LinkChange {
    pub at: Instant,
    pub from: usize,
    pub link: Link,
}

/// Generates the topology: a placement for each of the scenario's motes, in the same order.
pub fn draw(scenario: &Scenario, random: &mut Rng) -> Vec<Placement> {
    let is_random = matches!(scenario.raw.layout.get_ref(), Layout::Random { .. });
    let mut placements = draw_once(scenario, random);
    for _ in 1..if is_random { MAX_DRAWS } else { 1 } {
        if hops(&placements, &scenario.motes, |_| true).iter().all(Option::is_some) {
            break;
        }
        placements = draw_once(scenario, random);
    }
    placements
}

fn draw_once(scenario: &Scenario, random: &mut Rng) -> Vec<Placement> {
    let mut placements = place(scenario, random);
    if scenario.trace.is_none() {
        connect(&mut placements, &scenario.raw.radio);
    }
    for change in changes(scenario).take_while(|change| change.at == Instant::ZERO) {
        placements[change.from].set_link(change.link);
    }
    make_one_way(&mut placements, scenario.raw.radio.one_way, random);
    for link in &scenario.raw.link {
        let [from, to] = [&link.from, &link.to].map(|it| scenario.index_of(it.get_ref().0));
        if let Some((from, to)) = from.zip(to) {
            let rssi = placements[from].link_to(to).map_or(SENSITIVITY, |old| old.rssi);
            placements[from].set_link(Link { to: to as u16, rssi, loss: link.loss.0 as f32 });
        }
    }
    placements
}

/// The trace's measurements in order of time, except those of links that a `[[link]]` entry
/// overrides.
pub fn changes(scenario: &Scenario) -> impl Iterator<Item = LinkChange> {
    scenario.trace.iter().flat_map(|trace| &trace.measurements).filter_map(|it| {
        let mut fixed = scenario.raw.link.iter();
        if fixed.any(|link| (link.from.get_ref().0, link.to.get_ref().0) == (it.from, it.to)) {
            return None;
        }
        let link =
            Link { to: scenario.index_of(it.to)? as u16, rssi: it.rssi, loss: it.loss as f32 };
        Some(LinkChange { at: it.at, from: scenario.index_of(it.from)?, link })
    })
}

/// Gives each mote its position and range, and no links yet.
fn place(scenario: &Scenario, random: &mut Rng) -> Vec<Placement> {
    let radio = &scenario.raw.radio;
    let is_doubled = pick(scenario.motes.len(), radio.double_range, random);
    let placements = scenario.motes.iter().zip(is_doubled).map(|(spec, is_doubled)| {
        let drawn = match scenario.raw.layout.get_ref() {
            Layout::Random { width_m, height_m, .. } => {
                Some(Point::flat(random.f64() * width_m.0, random.f64() * height_m.0))
            }
            _ => None,
        };
        let range = radio.range_m.draw(|it| it.0, random) * if is_doubled { 2.0 } else { 1.0 };
        let range = spec.range.map_or(range, |Metres(range)| range);
        Placement { position: spec.position.or(drawn), range, ..Placement::default() }
    });
    placements.collect()
}

/// Adds the links of the unit disk model, with a loss that grows as the square of the distance.
fn connect(placements: &mut [Placement], radio: &Radio) {
    /// A tolerance for rounding errors, so that a grid whose spacing equals the range is connected.
    const EDGE: f64 = 1.0 + 1e-9;

    let positions: Vec<_> = placements.iter().filter_map(|placement| placement.position).collect();
    for (from, (placement, here)) in placements.iter_mut().zip(&positions).enumerate() {
        for (to, there) in positions.iter().enumerate().filter(|&(to, _)| to != from) {
            let reach = here.distance(*there) / placement.range;
            if reach <= EDGE {
                let delivery = (1.0 - radio.loss.0) * (1.0 - radio.loss_at_edge.0 * reach * reach);
                let rssi = (f64::from(SENSITIVITY) - PATH_LOSS * reach.log10()).min(-10.0) as i8;
                let link = Link { to: to as u16, rssi, loss: (1.0 - delivery) as f32 };
                placement.links.extend((link.loss < 1.0).then_some(link));
            } else if reach <= EDGE * radio.interference.0 {
                placement.interfered.push(to as u16);
            }
        }
    }
}

/// Removes one direction, chosen at random, from the given share of the two-way links.
fn make_one_way(placements: &mut [Placement], share: Share, random: &mut Rng) {
    if share.0 == 0.0 {
        return;
    }
    let mut pairs = Vec::new();
    for (from, placement) in placements.iter().enumerate() {
        let others = placement.links.iter().map(|link| usize::from(link.to));
        let two_way = others.filter(|&to| from < to && placements[to].link_to(from).is_some());
        pairs.extend(two_way.map(|to| (from, to)));
    }
    for (&(a, b), is_picked) in pairs.iter().zip(pick(pairs.len(), share, random)) {
        if is_picked {
            let (from, to) = if random.bool() { (a, b) } else { (b, a) };
            placements[from].links.retain(|link| usize::from(link.to) != to);
        }
    }
}

/// Returns `count` flags in random order, of which the given share (rounded) is true.
fn pick(count: usize, Share(share): Share, random: &mut Rng) -> Vec<bool> {
    let picked = (count as f64 * share).round() as usize;
    let mut marks: Vec<_> = (0..count).map(|at| at < picked).collect();
    random.shuffle(&mut marks);
    marks
}

/// Returns each mote's hop count to the nearest sink, over two-way links between motes that are on
/// and never through a leaf, by breadth-first search. It is `None` for a mote without such a path.
pub fn hops(
    placements: &[Placement],
    motes: &[MoteSpec],
    is_on: impl Fn(usize) -> bool,
) -> Vec<Option<u16>> {
    let mut hops = vec![None; placements.len()];
    let mut queue: VecDeque<_> =
        (0..motes.len()).filter(|&index| motes[index].is_sink && is_on(index)).collect();
    queue.iter().for_each(|&sink| hops[sink] = Some(0));
    while let Some(from) = queue.pop_front() {
        for to in placements[from].links.iter().map(|link| usize::from(link.to)) {
            if hops[to].is_none() && is_on(to) && placements[to].link_to(from).is_some() {
                hops[to] = hops[from].map(|hops| hops + 1);
                queue.extend((!motes[to].is_leaf).then_some(to));
            }
        }
    }
    hops
}
