//! A time that no routing can outlive.
//!
//! Put any price on each mote's joules. Whatever the routes, the network then spends at least what
//! idling and each reading's cheapest way cost, and it has no more to spend than its batteries are
//! worth. So every set of prices gives a bound, and the search only makes that tighter: it raises
//! the prices of the motes that the cheapest ways would empty first. The best prices are the dual
//! solution of the linear program in which readings split over all routes at will.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// A mote.
#[derive(Clone, Debug)]
pub struct Consumer {
    /// For mains power it is infinite.
    pub joules: f64,
    /// What it draws whatever the routes are.
    pub idle_watts: f64,
    /// The least that it takes to receive one reading.
    pub receive_joules: f64,
    /// The motes that it hears, each with the least that it takes that one to send it a reading.
    pub senders: Vec<(usize, f64)>,
}

/// Readings from each of some motes to each of some others. Motes are places in the list.
#[derive(Clone, Debug)]
pub struct Stream {
    pub sources: Vec<usize>,
    pub ends: Vec<usize>,
    /// In a second, for each pair.
    pub rate: f64,
}

/// Seconds for which not all motes can live while they deliver every reading that has a way. It is
/// infinite if none need ever die.
pub fn lifetime_bound(motes: &[Consumer], streams: &[Stream]) -> f64 {
    /// The search ends after so many rounds, or once it has looked at so many links.
    const MAX_ROUNDS: usize = 400;
    const MAX_LINKS: usize = 20_000_000;

    let batteries = || (0..motes.len()).filter(|&id| motes[id].joules.is_finite());
    if batteries().any(|id| motes[id].joules <= 0.0) {
        return 0.0;
    }
    let links: usize = motes.iter().map(|mote| 1 + mote.senders.len()).sum();
    let ends: usize = streams.iter().map(|stream| stream.ends.len()).sum();
    let rounds = (MAX_LINKS / (links * ends).max(1)).clamp(1, MAX_ROUNDS);

    // A mote's hazard is one over its lifetime, and its worth that of its whole battery.
    let mut hazard = motes.iter().map(|mote| mote.idle_watts / mote.joules).fold(0.0, f64::max);
    let mut worths = vec![1.0; motes.len()];
    for round in 1..=rounds {
        let prices: Vec<_> =
            motes.iter().zip(&worths).map(|(it, worth)| worth / it.joules).collect();
        let watts = cheapest_watts(motes, streams, &prices);
        let hazard_of = |id: usize| watts[id] / motes[id].joules;
        let mean = batteries().map(|id| worths[id] * hazard_of(id)).sum::<f64>()
            / batteries().map(|id| worths[id]).sum::<f64>();
        hazard = hazard.max(mean);

        let spread = batteries().map(|id| (hazard_of(id) - mean).abs()).fold(0.0, f64::max);
        if !spread.is_normal() {
            break;
        }
        let step = 3.0 / (spread * (round as f64).sqrt());
        batteries().for_each(|id| worths[id] *= (step * (hazard_of(id) - mean)).exp());
    }
    1.0 / hazard
}

/// What each mote draws if every reading takes the way that is cheapest at these prices.
fn cheapest_watts(motes: &[Consumer], streams: &[Stream], prices: &[f64]) -> Vec<f64> {
    let mut watts: Vec<_> = motes.iter().map(|mote| mote.idle_watts).collect();
    for Stream { sources, ends, rate } in streams {
        for &end in ends {
            let mut rates = vec![0.0; motes.len()];
            sources.iter().for_each(|&source| rates[source] += rate);
            for Hop { from, to, joules } in cheapest_hops(motes, prices, end).into_iter().rev() {
                watts[from] += rates[from] * joules;
                watts[to] += rates[from] * motes[to].receive_joules;
                rates[to] += rates[from];
            }
        }
    }
    watts
}

#[derive(Clone, Copy)]
struct Hop {
    from: usize,
    to: usize,
    joules: f64,
}

/// Each mote's first hop towards `end`, the nearest first, by Dijkstra's algorithm.
fn cheapest_hops(motes: &[Consumer], prices: &[f64], end: usize) -> Vec<Hop> {
    let (mut best, mut hops) = (vec![(f64::INFINITY, None); motes.len()], Vec::new());
    best[end].0 = 0.0;
    // Floats that are not negative are ordered as their bits are.
    let mut bids = BinaryHeap::from([Reverse((0, end))]);
    while let Some(Reverse((bid, to))) = bids.pop() {
        let (cost, hop) = best[to];
        if bid != cost.to_bits() {
            continue;
        }
        hops.extend(hop);
        for &(from, joules) in &motes[to].senders {
            let cost = cost + prices[from] * joules + prices[to] * motes[to].receive_joules;
            if cost < best[from].0 {
                best[from] = (cost, Some(Hop { from, to, joules }));
                bids.push(Reverse((cost.to_bits(), from)));
            }
        }
    }
    hops
}

#[cfg(test)]
mod tests {
    use super::*;

    /// It takes a joule to send a reading, and one to receive it.
    fn mote(joules: f64, senders: &[usize]) -> Consumer {
        let senders = senders.iter().map(|&from| (from, 1.0)).collect();
        Consumer { joules, idle_watts: 0.0, receive_joules: 1.0, senders }
    }

    fn stream(sources: &[usize], ends: &[usize]) -> Stream {
        Stream { sources: sources.to_vec(), ends: ends.to_vec(), rate: 1.0 }
    }

    #[track_caller]
    fn assert_just_above(bound: f64, optimum: f64) {
        assert!((0.999_999..1.02).contains(&(bound / optimum)), "{bound} for {optimum}");
    }

    #[test]
    fn readings_split_between_relays_as_their_batteries_allow() {
        let motes =
            [mote(f64::INFINITY, &[1, 2]), mote(100.0, &[3]), mote(300.0, &[3]), mote(1e6, &[])];
        assert_just_above(lifetime_bound(&motes, &[stream(&[3], &[0])]), 400.0 / 2.0);
    }

    #[test]
    fn streams_between_motes_share_their_relays() {
        // In a ring of four, each mote sends and receives 3 readings and passes 1 on.
        let ring: Vec<_> = (0..4).map(|id| mote(800.0, &[(id + 1) % 4, (id + 3) % 4])).collect();
        assert_just_above(lifetime_bound(&ring, &[stream(&[0, 1, 2, 3], &[0, 1, 2, 3])]), 100.0);
    }

    #[test]
    fn a_mote_pays_for_idling_and_for_no_readings_without_a_way() {
        let line =
            [mote(f64::INFINITY, &[1]), mote(400.0, &[2]), mote(400.0, &[]), mote(400.0, &[])];
        let line = line.map(|mote| Consumer { idle_watts: 1.0, ..mote });
        // Mote 1 idles, sends two readings and receives one.
        assert_just_above(lifetime_bound(&line, &[stream(&[1, 2, 3], &[0])]), 100.0);
        assert_just_above(lifetime_bound(&line, &[]), 400.0);
        assert_eq!(lifetime_bound(&[mote(1.0, &[])], &[]), f64::INFINITY);
        assert_eq!(lifetime_bound(&[], &[]), f64::INFINITY);
    }
}
