//! Collects the motes' neighbour reports and route requests, and builds topologies from them.

use core::time::Duration;
use std::collections::BTreeMap;

use sof_radio::{FormatKind, Site};
use sof_table::Instant;

use super::estimate::{BatteryEstimate, LinkEstimate};
use super::record::{Departure, Record};
use super::requests::{Requests, Source};
use super::{Battery, Link, Node, Topology};
use crate::ANY_SINK;
use crate::hub::Report;

/// The link-state database: what the motes have reported and requested, from which it builds a
/// [`Topology`].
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
    /// The poll interval of each mote that is a leaf.
    leaves: BTreeMap<u16, Duration>,
    formats: BTreeMap<u16, FormatKind>,
    pub(crate) requests: Requests,
}

impl Survey {
    /// An empty survey.
    pub fn new() -> Self {
        Self::default()
    }

    /// Records a mote's report, and returns the addresses of the neighbours that were in its
    /// previous report but are not in this one.
    pub fn handle_report(&mut self, now: Instant, mote: u16, report: &Report) -> Vec<u16> {
        self.motes.entry(mote).or_default().update(now, mote, report)
    }

    /// Records that a mote has sent something, and so is alive whatever its neighbours have
    /// reported before.
    pub(crate) fn note_heard(&mut self, now: Instant, mote: u16) {
        if let Some(record) = self.motes.get_mut(&mote) {
            record.heard = now;
        }
    }

    /// Records a mote's site: its position, radio range, battery capacity and sensitivity.
    pub fn register(&mut self, mote: u16, site: Site) {
        self.sites.insert(mote, site);
    }

    /// Records the period at which a mote's duty-cycled receiver wakes. Zero means always on.
    pub fn note_cycle(&mut self, mote: u16, cycle: Duration) {
        self.cycles.insert(mote, cycle);
    }

    /// Records that a mote is a [leaf](Node::is_leaf) which polls its parent at this interval, or
    /// with `None` that it is not.
    pub fn note_poll_interval(&mut self, mote: u16, interval: Option<Duration>) {
        match interval {
            Some(interval) => self.leaves.insert(mote, interval),
            None => self.leaves.remove(&mote),
        };
    }

    /// Records the format of a mote's data packets.
    pub(crate) fn note_format(&mut self, mote: u16, format: FormatKind) {
        self.formats.insert(mote, format);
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
        self.formats.remove(&mote);
        self.cycles.remove(&mote);
        self.leaves.remove(&mote);
    }

    /// Records that `source` needs a route to `destination`. Returns `true` if the request is new,
    /// and `false` if it renews an earlier request.
    pub fn note_demand(&mut self, now: Instant, source: u16, destination: u16) -> bool {
        self.requests.note(now, Source::Mote(source), destination)
    }

    /// Forgets the route requests that have not been renewed within `lifetime`.
    pub fn expire_demands(&mut self, now: Instant, lifetime: Duration) {
        self.requests.expire(now, lifetime);
    }

    /// A snapshot of the network, with the link estimates advanced to `now`.
    pub fn topology(&mut self, now: Instant) -> Topology {
        for (mote, record) in &mut self.motes {
            record.advance(now, self.cycles.get(mote).copied().unwrap_or_default());
        }

        let highest = self.motes.keys().next_back().map_or(0, |&address| usize::from(address));
        let mut topology =
            Topology { now, indices: vec![None; highest + 1], ..Topology::default() };
        for (index, (&address, record)) in (0..=u16::MAX).zip(&self.motes) {
            topology.indices[usize::from(address)] = Some(index);
            topology.nodes.push(self.node(now, address, record));
        }
        self.add_links(&mut topology);
        // Sort each node's links separately. Each list is short and nearly in order, so this is
        // cheaper than one sort of all links.
        for node in &mut topology.nodes {
            node.outbound.sort_unstable_by_key(|link| link.to);
            node.inbound.sort_unstable_by_key(|link| link.from);
        }
        for index in self.suspects().filter_map(|it| topology.index_of(it)).collect::<Vec<_>>() {
            topology.nodes[index].is_suspect = true;
        }
        topology.period = self.cycles.values().copied().max().unwrap_or_default();
        topology.demands = self.requests.demands(&topology);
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
        Node {
            address,
            hops,
            parent,
            battery,
            site,
            cycle: self.cycles.get(&address).copied().filter(|cycle| !cycle.is_zero()),
            poll_interval: self.leaves.get(&address).copied(),
            format: self.formats.get(&address).copied().unwrap_or_default(),
            is_asleep: now < sleep_end,
            is_suspect: false,
            inbound: Vec::with_capacity(record.links.len()),
            outbound: Vec::with_capacity(record.links.len()),
        }
    }

    /// The motes that a neighbour has stopped hearing, and that have sent nothing since. A leaf is
    /// silent by design, and so is never suspected.
    fn suspects(&self) -> impl Iterator<Item = u16> {
        let departures = self.motes.values().flat_map(|record| &record.departed);
        departures.filter_map(|&Departure { link, lost }| {
            let is_silent = lost? > self.motes.get(&link.sender)?.heard;
            (is_silent && !self.leaves.contains_key(&link.sender)).then_some(link.sender)
        })
    }

    /// Adds all links between known motes, in no set order, to a topology that has their nodes.
    fn add_links(&self, topology: &mut Topology) {
        let link = |from, to, forward: &LinkEstimate, back: Option<&LinkEstimate>| Link {
            from,
            to,
            loss: forward.loss,
            reverse_loss: back.map(|back| back.loss),
            rssi: forward.rssi,
            is_good: !forward.is_poor && back.is_some_and(|back| !back.is_poor),
        };
        let others = self.motes.values().filter(|record| record.parent != ANY_SINK);
        let plateau = others.map(|record| record.most_links).max().unwrap_or(0);
        // What each mote has reported, in the same order as `topology.nodes`. A node's index then
        // finds its entry here, which is quicker than searching `self.motes`.
        let records: Vec<_> = self.motes.values().collect();
        for (receiver_index, (&to, receiver)) in self.motes.iter().enumerate() {
            let is_leaf = topology.nodes[receiver_index].is_leaf();
            for forward in &receiver.links {
                let from = forward.sender;
                let Some(sender_index) = topology.index_of(from) else { continue };
                let (sender, is_from_leaf) =
                    (records[sender_index], topology.nodes[sender_index].is_leaf());
                // The loss estimate of the reverse direction, and whether to add the reverse link
                // here too, because no report lists it.
                let (back, adds_reverse) = match sender.hears(to) {
                    // A leaf has one link, to its parent, and only the leaf's report tells of it.
                    _ if is_from_leaf || is_leaf && receiver.parent != from => continue,
                    _ if is_leaf => (Some(forward), true),
                    Some(back) => (Some(back), false),
                    // The sender has stopped hearing the receiver since the receiver's last report,
                    // so the receiver may be dead. Skip the link: that stale report would make it
                    // look like a working one-way link.
                    None if sender.has_lost_since(to, receiver.reported) => continue,
                    // A mote only chooses a parent that hears it, so the link is two-way even if
                    // the parent has not reported that yet.
                    None if receiver.parent == from => (Some(forward), true),
                    // The sender does not list the receiver, but its neighbour table may be full.
                    // If it is known to have heard the receiver before, the link is taken to be
                    // two-way still.
                    None if sender.is_crowded(plateau) => match sender.departure(to) {
                        Some(Departure { link: back, lost: None }) => (Some(back), true),
                        None if forward.was_parent => (Some(forward), true),
                        _ => continue,
                    },
                    None => (None, false),
                };
                let mut add = |link: Link, from: usize, to: usize| {
                    topology.nodes[from].outbound.push(link);
                    topology.nodes[to].inbound.push(link);
                };
                add(link(from, to, forward, back), sender_index, receiver_index);
                if let Some(back) = back.filter(|_| adds_reverse) {
                    add(link(to, from, back, Some(forward)), receiver_index, sender_index);
                }
            }
        }
    }
}
