//! Where the motes stand and who hears whom, as one seed has it.

use fastrand::Rng;
use sof_table::Instant;

use crate::Scenario;
use crate::scenario::form::{Layout, Radio};
use crate::scenario::value::{Metres, Share};

/// What a frame from the edge of its sender's range arrives with, in dBm.
pub const SENSITIVITY: i8 = -90;

/// A signal falls by so many decibels when the distance grows tenfold.
const PATH_LOSS: f64 = 30.0;

/// A random field is drawn so many times at most, until every mote has a two-way path to a sink.
const MAX_DRAWS: usize = 100;

/// In metres.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Point {
    pub x: f64,
    pub y: f64,
}

impl Point {
    pub fn distance(self, other: Self) -> f64 {
        ((self.x - other.x).powi(2) + (self.y - other.y).powi(2)).sqrt()
    }
}

/// One direction of a link.
#[derive(Clone, Copy, Debug)]
pub struct Link {
    /// The receiver's index.
    pub to: u16,
    pub rssi: i8,
    pub loss: f32,
}

/// A mote's place, and the motes that its frames reach.
#[derive(Clone, Debug, Default)]
pub struct Spot {
    /// A trace has none.
    pub position: Option<Point>,
    pub range: f64,
    /// In order of receiver. None loses every frame.
    pub links: Vec<Link>,
    /// Those that cannot hear it, but lose what else they are hearing.
    pub disturbed: Vec<u16>,
}

impl Spot {
    pub fn link_to(&self, to: usize) -> Option<&Link> {
        self.links.binary_search_by_key(&to, |link| link.to.into()).ok().map(|at| &self.links[at])
    }

    pub fn set_link(&mut self, link: Link) {
        self.disturbed.retain(|&index| index != link.to);
        self.links.retain(|old| old.to != link.to);
        if link.loss < 1.0 {
            self.links.insert(self.links.partition_point(|old| old.to < link.to), link);
        }
    }
}

/// A link's new state, from a trace.
#[derive(Clone, Copy, Debug)]
pub struct Change {
    pub at: Instant,
    pub from: usize,
    pub link: Link,
}

/// A spot for each of the scenario's motes, in their order.
pub fn draw(scenario: &Scenario, random: &mut Rng) -> Vec<Spot> {
    let is_random = matches!(scenario.form.layout.get_ref(), Layout::Random { .. });
    let mut spots = draw_once(scenario, random);
    for _ in 1..if is_random { MAX_DRAWS } else { 1 } {
        let sinks = (0..spots.len()).filter(|&index| scenario.motes[index].is_sink);
        if hops(&spots, sinks, |_| true).iter().all(Option::is_some) {
            break;
        }
        spots = draw_once(scenario, random);
    }
    spots
}

fn draw_once(scenario: &Scenario, random: &mut Rng) -> Vec<Spot> {
    let mut spots = place(scenario, random);
    if scenario.trace.is_none() {
        connect(&mut spots, &scenario.form.radio);
    }
    for change in changes(scenario).take_while(|change| change.at == Instant::ZERO) {
        spots[change.from].set_link(change.link);
    }
    make_one_way(&mut spots, scenario.form.radio.one_way, random);
    for link in &scenario.form.link {
        let [from, to] = [&link.from, &link.to].map(|it| scenario.index_of(it.get_ref().0));
        if let Some((from, to)) = from.zip(to) {
            let rssi = spots[from].link_to(to).map_or(SENSITIVITY, |old| old.rssi);
            spots[from].set_link(Link { to: to as u16, rssi, loss: link.loss.0 as f32 });
        }
    }
    spots
}

/// A trace's measurements in order of time, but for the links that the scenario sets itself.
pub fn changes(scenario: &Scenario) -> impl Iterator<Item = Change> {
    scenario.trace.iter().flat_map(|trace| &trace.measurements).filter_map(|it| {
        let mut fixed = scenario.form.link.iter();
        if fixed.any(|link| (link.from.get_ref().0, link.to.get_ref().0) == (it.from, it.to)) {
            return None;
        }
        let link =
            Link { to: scenario.index_of(it.to)? as u16, rssi: it.rssi, loss: it.loss as f32 };
        Some(Change { at: it.at, from: scenario.index_of(it.from)?, link })
    })
}

fn place(scenario: &Scenario, random: &mut Rng) -> Vec<Spot> {
    let radio = &scenario.form.radio;
    let is_doubled = pick(scenario.motes.len(), radio.double_range, random);
    let spots = scenario.motes.iter().zip(is_doubled).map(|(plan, is_doubled)| {
        let drawn = match scenario.form.layout.get_ref() {
            Layout::Random { width_m, height_m, .. } => {
                Some(Point { x: random.f64() * width_m.0, y: random.f64() * height_m.0 })
            }
            _ => None,
        };
        let range = radio.range_m.draw(|it| it.0, random) * if is_doubled { 2.0 } else { 1.0 };
        let range = plan.range.map_or(range, |Metres(range)| range);
        Spot { position: plan.position.or(drawn), range, ..Spot::default() }
    });
    spots.collect()
}

/// The unit disk model, with a loss that grows as the square of the distance.
fn connect(spots: &mut [Spot], radio: &Radio) {
    /// Lets a grid whose spacing is the range connect, whatever the rounding.
    const EDGE: f64 = 1.0 + 1e-9;

    let positions: Vec<_> = spots.iter().filter_map(|spot| spot.position).collect();
    for (from, (spot, here)) in spots.iter_mut().zip(&positions).enumerate() {
        for (to, there) in positions.iter().enumerate().filter(|&(to, _)| to != from) {
            let reach = here.distance(*there) / spot.range;
            if reach <= EDGE {
                let delivery = (1.0 - radio.loss.0) * (1.0 - radio.loss_at_edge.0 * reach * reach);
                let rssi = (f64::from(SENSITIVITY) - PATH_LOSS * reach.log10()).min(-10.0) as i8;
                let link = Link { to: to as u16, rssi, loss: (1.0 - delivery) as f32 };
                spot.links.extend((link.loss < 1.0).then_some(link));
            } else if reach <= EDGE * radio.interference.0 {
                spot.disturbed.push(to as u16);
            }
        }
    }
}

/// Takes one direction from a share of the two-way links.
fn make_one_way(spots: &mut [Spot], share: Share, random: &mut Rng) {
    if share.0 == 0.0 {
        return;
    }
    let mut pairs = Vec::new();
    for (from, spot) in spots.iter().enumerate() {
        let others = spot.links.iter().map(|link| usize::from(link.to));
        let two_way = others.filter(|&to| from < to && spots[to].link_to(from).is_some());
        pairs.extend(two_way.map(|to| (from, to)));
    }
    for (&(a, b), is_picked) in pairs.iter().zip(pick(pairs.len(), share, random)) {
        if is_picked {
            let (from, to) = if random.bool() { (a, b) } else { (b, a) };
            spots[from].links.retain(|link| usize::from(link.to) != to);
        }
    }
}

/// Marks exactly that share of so many things, as near as can be.
fn pick(count: usize, Share(share): Share, random: &mut Rng) -> Vec<bool> {
    let picked = (count as f64 * share).round() as usize;
    let mut marks: Vec<_> = (0..count).map(|at| at < picked).collect();
    random.shuffle(&mut marks);
    marks
}

/// Each mote's fewest hops to one of `sinks`, over two-way links between motes that are on.
pub fn hops(
    spots: &[Spot],
    sinks: impl Iterator<Item = usize>,
    is_on: impl Fn(usize) -> bool,
) -> Vec<Option<u16>> {
    let mut hops = vec![None; spots.len()];
    let mut queue: std::collections::VecDeque<_> = sinks.filter(|&sink| is_on(sink)).collect();
    queue.iter().for_each(|&sink| hops[sink] = Some(0));
    while let Some(from) = queue.pop_front() {
        for to in spots[from].links.iter().map(|link| usize::from(link.to)) {
            if hops[to].is_none() && is_on(to) && spots[to].link_to(from).is_some() {
                hops[to] = hops[from].map(|hops| hops + 1);
                queue.push_back(to);
            }
        }
    }
    hops
}
