//! From reports to a topology.

use core::cmp::Reverse;
use core::time::Duration;
use std::collections::{BTreeMap, BTreeSet};

use sof_radio::Site;
use sof_table::Instant;

use super::estimate::{BatteryEstimate, LinkEstimate};
use super::{Battery, Demand, Link, Node, Topology};
use crate::hub::Report;

/// The most that a mote can keep track of. Any more in a report are ignored.
const MAX_NEIGHBOURS: usize = 32;

/// The most pairs of source and destination. The oldest gives way to a new one.
const MAX_DEMANDS: usize = 8192;

/// The most destinations that a topology lists, since each costs a policy a search.
const MAX_DESTINATIONS: usize = 256;

/// What the motes have said, from which it makes a [`Topology`].
///
/// ```
/// use sof_control::ANY_SINK;
/// use sof_control::hub::Report;
/// use sof_control::topology::Survey;
/// use sof_table::Instant;
/// use sof_wire::directed::Link;
///
/// let (now, mut survey) = (Instant::ZERO, Survey::new());
/// let report = |hops, parent, sender| {
///     let links = vec![Link { sender, loss: 0, rssi: -60 }];
///     Report::new(hops, parent, None, links)
/// };
/// survey.handle_report(now, 1, &report(0, ANY_SINK, 2));
/// survey.handle_report(now, 2, &report(1, 1, 1));
/// assert!(survey.topology(now).link(2, 1).is_some_and(|link| link.is_good));
/// ```
#[derive(Clone, Debug, Default)]
pub struct Survey {
    motes: BTreeMap<u16, Record>,
    sites: BTreeMap<u16, Site>,
    cycles: BTreeMap<u16, Duration>,
    /// When each destination was last asked for by each source.
    asked: BTreeMap<(u16, u16), Instant>,
    asked_by_time: BTreeSet<(Instant, (u16, u16))>,
}

#[derive(Clone, Debug, Default)]
struct Record {
    hops: u8,
    parent: u16,
    reported: Instant,
    battery: Option<BatteryEstimate>,
    /// By sender.
    links: Vec<LinkEstimate>,
    /// The neighbours that it has stopped hearing and when, the oldest first.
    lost: Vec<(LinkEstimate, Instant)>,
    sleep_end: Instant,
}

impl Record {
    fn hears(&self, sender: u16) -> Option<&LinkEstimate> {
        self.links.iter().find(|link| link.sender == sender)
    }

    fn has_lost(&self, sender: u16) -> Option<&(LinkEstimate, Instant)> {
        self.lost.iter().find(|(link, _)| link.sender == sender)
    }

    /// Whether it has lost a neighbour that has not spoken since, and so may be dead.
    fn doubts(&self, address: u16, neighbour: &Self) -> bool {
        self.has_lost(address).is_some_and(|&(_, when)| when > neighbour.reported)
    }
}

impl Survey {
    /// A survey of nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes a mote's report, and gives the neighbours that it has stopped hearing.
    pub fn handle_report(&mut self, now: Instant, mote: u16, report: &Report) -> Vec<u16> {
        let record = self.motes.entry(mote).or_default();
        let heard = report.links.iter().filter(|link| link.sender != mote).take(MAX_NEIGHBOURS);
        // A link that comes back keeps its history.
        let before = |sender| record.hears(sender).or(record.has_lost(sender).map(|(it, _)| it));
        let mut links: Vec<_> =
            heard.map(|&link| LinkEstimate::new(now, link, before(link.sender))).collect();
        links.sort_by_key(|link| link.sender);
        links.dedup_by_key(|link| link.sender);

        let is_heard = |sender| links.iter().any(|link| link.sender == sender);
        let lost: Vec<_> =
            record.links.iter().copied().filter(|link| !is_heard(link.sender)).collect();
        record.lost.retain(|(link, _)| !is_heard(link.sender));
        record.lost.extend(lost.iter().map(|&link| (link, now)));
        record.lost.drain(..record.lost.len().saturating_sub(MAX_NEIGHBOURS));

        (record.hops, record.parent, record.reported) = (report.hops, report.parent, now);
        record.battery = report.energy.map(|left| BatteryEstimate::new(now, left, record.battery));
        record.links = links;
        lost.into_iter().map(|link| link.sender).collect()
    }

    /// Notes where a mote stands.
    pub fn register(&mut self, mote: u16, site: Site) {
        self.sites.insert(mote, site);
    }

    /// Notes that a mote's receiver wakes only once in this time.
    pub fn note_cycle(&mut self, mote: u16, cycle: Duration) {
        self.cycles.insert(mote, cycle);
    }

    /// Notes that a mote sleeps until `end`.
    pub fn note_sleep(&mut self, mote: u16, end: Instant) {
        if let Some(record) = self.motes.get_mut(&mote) {
            record.sleep_end = end;
        }
    }

    /// Whether a mote has reported, and has not been forgotten since.
    pub fn knows(&self, mote: u16) -> bool {
        self.motes.contains_key(&mote)
    }

    /// Forgets a mote whose session has ended.
    pub fn forget(&mut self, mote: u16) {
        self.motes.remove(&mote);
        self.sites.remove(&mote);
        self.cycles.remove(&mote);
    }

    /// Notes that `source` needs a route, and returns whether that is news.
    pub fn note_demand(&mut self, now: Instant, source: u16, destination: u16) -> bool {
        let pair = (destination, source);
        let before = self.asked.insert(pair, now);
        if let Some(before) = before {
            self.asked_by_time.remove(&(before, pair));
        }
        self.asked_by_time.insert((now, pair));
        if self.asked.len() > MAX_DEMANDS {
            self.forget_oldest_demand();
        }
        before.is_none()
    }

    /// Forgets the routes that nobody has asked for in `lifetime`.
    pub fn expire_demands(&mut self, now: Instant, lifetime: Duration) {
        while self.asked_by_time.first().is_some_and(|&(asked, _)| asked + lifetime <= now) {
            self.forget_oldest_demand();
        }
    }

    fn forget_oldest_demand(&mut self) {
        if let Some((_, pair)) = self.asked_by_time.pop_first() {
            self.asked.remove(&pair);
        }
    }

    /// The network as it seems at `now`.
    pub fn topology(&mut self, now: Instant) -> Topology {
        self.motes.values_mut().flat_map(|it| &mut it.links).for_each(|link| link.update(now));

        let highest = self.motes.keys().next_back().map_or(0, |&address| usize::from(address));
        let mut topology = Topology { now, places: vec![None; highest + 1], ..Topology::default() };
        for (place, (&address, record)) in (0..=u16::MAX).zip(&self.motes) {
            topology.places[usize::from(address)] = Some(place);
            topology.nodes.push(self.node(now, address, record));
        }
        for link in self.links() {
            if let Some((from, to)) = topology.place(link.from).zip(topology.place(link.to)) {
                topology.nodes[from].outbound.push(link);
                topology.nodes[to].inbound.push(link);
            }
        }
        topology.demands = self.demands(&topology);
        topology
    }

    fn node(&self, now: Instant, address: u16, record: &Record) -> Node {
        let site = self.sites.get(&address).copied();
        let registered = site.map(|site| site.max_energy).filter(|&most| most != u32::MAX);
        let battery = record.battery.map(|BatteryEstimate { battery, .. }| Battery {
            full: battery.full.max(f64::from(registered.unwrap_or(0)) / 1e3),
            ..battery
        });
        let Record { hops, parent, sleep_end, .. } = *record;
        let (is_asleep, inbound, outbound) = (now < sleep_end, Vec::new(), Vec::new());
        let cycle = self.cycles.get(&address).copied().filter(|cycle| !cycle.is_zero());
        Node { address, hops, parent, battery, site, cycle, is_asleep, inbound, outbound }
    }

    /// By sender, and then by receiver.
    fn links(&self) -> Vec<Link> {
        let link = |from, to, forth: &LinkEstimate, back: Option<&LinkEstimate>| Link {
            from,
            to,
            loss: forth.loss,
            reverse_loss: back.map(|back| back.loss),
            rssi: forth.rssi,
            is_good: !forth.is_poor && back.is_some_and(|back| !back.is_poor),
        };
        let mut links = Vec::new();
        for (&to, receiver) in &self.motes {
            for forth in &receiver.links {
                let from = forth.sender;
                let Some(sender) = self.motes.get(&from) else { continue };
                match sender.hears(to) {
                    Some(back) => links.push(link(from, to, forth, Some(back))),
                    // A dead mote's last report would otherwise pass for one-way links into it.
                    None if sender.doubts(to, receiver) => {}
                    // A mote takes only a parent that hears it, which the parent may report later.
                    None if receiver.parent == from => links.extend([
                        link(from, to, forth, Some(forth)),
                        link(to, from, forth, Some(forth)),
                    ]),
                    None => links.push(link(from, to, forth, None)),
                }
            }
        }
        links.sort_unstable_by_key(|link| (link.from, link.to));
        links
    }

    fn demands(&self, topology: &Topology) -> Vec<Demand> {
        let mut demands: Vec<(Instant, Demand)> = Vec::new();
        for (&(destination, source), &asked) in &self.asked {
            match demands.last_mut() {
                _ if !self.knows(source) => {}
                Some((latest, demand)) if demand.destination == destination => {
                    *latest = asked.max(*latest);
                    demand.sources.push(source);
                }
                _ if topology.ends(destination).is_empty() => {}
                _ => demands.push((asked, Demand { destination, sources: vec![source] })),
            }
        }
        demands.sort_by_key(|&(latest, _)| Reverse(latest));
        demands.into_iter().take(MAX_DESTINATIONS).map(|(_, demand)| demand).collect()
    }
}
