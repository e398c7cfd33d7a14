//! The lookup of many packets.

use fearless_simd::prelude::*;
use fearless_simd::u64x8;
use sof_match::Packet;

use super::key::{Key, Needs};
use super::row::{Kinds, Row};
use super::search::{Best, Search};
use super::section::Section;
use super::tier::Tier;
use super::{Verify, ones};
use crate::FlowId;

/// How many packets go through the tiers together.
const BATCH: usize = 64;

/// An item for each of some packets. Unlike an array, it costs nothing to make.
type Each<T> = heapless::Vec<T, BATCH>;

#[inline(always)]
pub(super) fn look_up<S: Simd>(
    simd: S,
    sections: &[Section],
    packets: &[Packet<'_>],
    verify: Verify<'_>,
    found: &mut [Option<FlowId>],
) {
    for (packets, found) in packets.chunks(BATCH).zip(found.chunks_mut(BATCH)) {
        let mut standings = Standings::new(packets.len());
        for section in sections {
            let (mut keys, mut lacks) = (Each::new(), [Needs::NOTHING; BATCH]);
            for (packet, lacks) in packets.iter().zip(&mut lacks) {
                let key;
                (key, *lacks) = section.layout.read_at_once(simd, packet);
                let _ = keys.push(key);
            }
            if Needs::from_iter(lacks).intersects(Needs::WORDS) {
                for ((packet, key), lacks) in packets.iter().zip(&mut keys).zip(&mut lacks) {
                    *lacks = section.layout.read_rest(packet, key, *lacks);
                }
            }
            let kinds = &section.layout.kinds;
            let batch = Batch { simd, packets, keys: &keys, lacks: &lacks, kinds, verify };
            if let Some(sieve) = section.unprobed() {
                for at in 0..packets.len() {
                    standings
                        .set(at, batch.search(at).try_in_turn(sieve.flows(), standings.get(at)));
                }
                continue;
            }
            for tier in &section.tiers {
                batch.try_tier(tier, &mut standings);
            }
        }
        for (at, found) in found.iter_mut().enumerate().take(BATCH) {
            *found = standings.get(at).flow();
        }
    }
}

/// Some packets in one section.
#[derive(Clone, Copy)]
struct Batch<'a, S> {
    simd: S,
    packets: &'a [Packet<'a>],
    keys: &'a [Key],
    lacks: &'a [Needs; BATCH],
    kinds: &'a Kinds,
    verify: Verify<'a>,
}

impl<'a, S: Simd> Batch<'a, S> {
    #[inline(always)]
    fn search(self, at: usize) -> Search<'a, S> {
        let Self { simd, packets, keys, lacks, kinds, verify } = self;
        Search { simd, packet: &packets[at], key: &keys[at], lacks: lacks[at], kinds, verify }
    }

    /// Each step is a short loop of its own, so that the processor has many packets in hand while
    /// it waits for memory.
    #[inline(always)]
    fn try_tier(self, tier: &Tier, standings: &mut Standings) {
        let (simd, open) = (self.simd, standings.below(self.simd, tier.ceiling));
        if open == 0 {
            return;
        }
        let mut terms = Each::new();
        for at in ones(open) {
            let _ = terms.push(tier.panel.apply(simd, &self.keys[at]));
        }
        let mut sieves = [&tier.sieves[0]; BATCH];
        if tier.sieves.len() > 1 {
            for (sieve, terms) in sieves.iter_mut().zip(&terms) {
                *sieve = tier.sieve(terms);
            }
        }
        let mut firsts = [Row::NONE; BATCH];
        for ((first, sieve), terms) in firsts.iter_mut().zip(&sieves).zip(&terms) {
            *first = sieve.row(sieve.sift(simd, terms).first());
            first.prefetch(simd);
        }
        for ((turn, &first), at) in firsts.iter().enumerate().zip(ones(open)) {
            let (search, best) = (self.search(at), standings.get(at));
            let best = match search.try_first(first, best) {
                Some(best) => best,
                None => search.try_lanes(sieves[turn], sieves[turn].sift(simd, &terms[turn]), best),
            };
            standings.set(at, best);
        }
    }
}

/// The best flow so far of each packet.
struct Standings {
    scores: [u64; BATCH],
    ids: [u32; BATCH],
}

impl Standings {
    /// Places that have no packet get a score that no tier can beat.
    #[inline(always)]
    fn new(packets: usize) -> Self {
        let mut scores = [0; BATCH];
        scores[packets..].fill(u64::MAX);
        Self { scores, ids: [0; BATCH] }
    }

    #[inline(always)]
    const fn get(&self, at: usize) -> Best {
        Best { score: self.scores[at], id: self.ids[at] }
    }

    #[inline(always)]
    const fn set(&mut self, at: usize, best: Best) {
        (self.scores[at], self.ids[at]) = (best.score, best.id);
    }

    /// The packets whose score is lower, a bit each.
    #[inline(always)]
    fn below<S: Simd>(&self, simd: S, ceiling: u64) -> u64 {
        let mut below = [0; 8];
        for (bits, scores) in below.iter_mut().zip(self.scores.as_chunks().0) {
            *bits = u64x8::load_array_ref(simd, scores).simd_lt(ceiling).to_bitmask() as u8;
        }
        u64::from_le_bytes(below)
    }
}
