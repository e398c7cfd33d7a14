//! A time that no routing can outlive.

use petgraph::algo::dinics;
use petgraph::graph::{DiGraph, NodeIndex};

/// A mote, for [`lifetime_bound`].
#[derive(Clone, Debug, PartialEq)]
pub struct Consumer {
    /// Its energy at the start. For mains power it is infinite.
    pub joules: f64,
    /// What it draws whatever the routes are.
    pub idle_watts: f64,
    /// The readings that it makes in a second, which must reach a sink if they can.
    pub rate: f64,
    /// Whether readings end here.
    pub is_sink: bool,
    /// The least that it takes to receive one reading.
    pub receive_joules: f64,
    /// The motes that hear it, by their places in the list, each with the least that it takes to
    /// send one reading there.
    pub links: Vec<(usize, f64)>,
}

/// The most seconds for which all motes can live while they deliver all readings, if packets could
/// be split over all routes at will and routing were free. It is infinite if none ever dies.
///
/// For a given time, a mote's energy limits the readings that it can pass on, each at the price of
/// its cheapest link. The time can be lived if a maximum flow then carries them all.
///
/// ```
/// use sof_control::policy::balanced::{Consumer, lifetime_bound};
///
/// let mote = |joules, rate, links: &[usize]| Consumer {
///     joules,
///     idle_watts: 0.0,
///     rate,
///     is_sink: links.is_empty(),
///     receive_joules: 1.0,
///     links: links.iter().map(|&to| (to, 1.0)).collect(),
/// };
/// // A source with two relays, which have 400 J between them and spend 2 J a reading.
/// let (sink, source) = (mote(f64::INFINITY, 0.0, &[]), mote(1e6, 1.0, &[1, 2]));
/// let bound = lifetime_bound(&[sink, mote(100.0, 0.0, &[0]), mote(300.0, 0.0, &[0]), source]);
/// assert_eq!(bound.round(), 200.0);
/// ```
pub fn lifetime_bound(motes: &[Consumer]) -> f64 {
    /// The search's range, in seconds, and the share by which its result may be too high.
    const SHORTEST: f64 = 1e-3;
    const LONGEST: f64 = 1e15;
    const PRECISION: f64 = 1e-5;

    let rates = deliverable_rates(motes);
    if can_live(motes, &rates, LONGEST) {
        return f64::INFINITY;
    }
    let (mut lived, mut missed) = (SHORTEST, LONGEST);
    while missed > lived * (1.0 + PRECISION) {
        let time = (lived * missed).sqrt();
        *(if can_live(motes, &rates, time) { &mut lived } else { &mut missed }) = time;
    }
    missed
}

/// Each mote's rate, or zero if it is a sink or has no way to one.
fn deliverable_rates(motes: &[Consumer]) -> Vec<f64> {
    let mut senders = vec![Vec::new(); motes.len()];
    for (from, mote) in motes.iter().enumerate() {
        links(motes, mote).for_each(|(to, _)| senders[to].push(from));
    }
    let mut has_way: Vec<_> = motes.iter().map(|mote| mote.is_sink).collect();
    let mut waiting: Vec<_> = (0..motes.len()).filter(|&index| has_way[index]).collect();
    while let Some(to) = waiting.pop() {
        let is_new = |from: &&usize| !core::mem::replace(&mut has_way[**from], true);
        waiting.extend(senders[to].iter().filter(is_new));
    }
    let rate = |(mote, has_way): (&Consumer, bool)| {
        if has_way && !mote.is_sink { mote.rate.max(0.0) } else { 0.0 }
    };
    motes.iter().zip(has_way).map(rate).collect()
}

fn links(motes: &[Consumer], mote: &Consumer) -> impl Iterator<Item = (usize, f64)> {
    mote.links.iter().copied().filter(|&(to, _)| to < motes.len())
}

fn can_live(motes: &[Consumer], rates: &[f64], seconds: f64) -> bool {
    /// All readings together, in whole units. Rounding always favours living.
    const WHOLE: u64 = 1 << 40;

    let unit = rates.iter().sum::<f64>() / WHOLE as f64;
    let mut network = DiGraph::<(), u64>::new();
    // Each mote is a way in and a way out, with its limit between them.
    let gates: Vec<[NodeIndex; 2]> =
        motes.iter().map(|_| [network.add_node(()), network.add_node(())]).collect();
    let (source, sink, mut wanted) = (network.add_node(()), network.add_node(()), 0);
    for ((mote, &rate), &[way_in, way_out]) in motes.iter().zip(rates).zip(&gates) {
        let cheapest = links(motes, mote).map(|(_, joules)| joules).reduce(f64::min);
        let send = cheapest.filter(|_| !mote.is_sink).unwrap_or(0.0);
        let spare_watts = mote.joules / seconds - mote.idle_watts - rate * send;
        if spare_watts < 0.0 {
            return false;
        }
        let relayed = (spare_watts / (send + mote.receive_joules) / unit).ceil().min(WHOLE as f64);
        network.add_edge(way_in, if mote.is_sink { sink } else { way_out }, relayed as u64);
        let own = (rate / unit) as u64;
        network.add_edge(source, way_out, own);
        wanted += own;
        links(motes, mote).for_each(|(to, _)| _ = network.add_edge(way_out, gates[to][0], WHOLE));
    }
    dinics(&network, source, sink).0 == wanted
}
