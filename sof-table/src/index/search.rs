//! The lookup of one packet, and of many.

use core::hint::select_unpredictable;

use fearless_simd::prelude::*;
use fearless_simd::u64x8;
use sof_match::{MatchRef, Packet};

use super::key::{Key, Needs};
use super::panel::Terms;
use super::row::Row;
use super::sieve::Sieve;
use super::tier::Tier;
use super::{Index, ones};
use crate::FlowId;

/// How many packets go through the tiers together.
const BATCH: usize = 64;

/// How many tiers a single packet goes through without asking whether they can win. The answer is
/// hard to predict, and a wrong prediction costs more than a tier.
const EAGER: usize = 3;

/// The best flow so far.
#[derive(Clone, Copy, Default)]
struct Best {
    score: u64,
    id: u32,
}

impl Best {
    #[inline(always)]
    const fn of(flow: Row<'_>) -> Self {
        Self { score: flow.score(), id: flow.id() }
    }

    #[inline(always)]
    fn flow(self) -> Option<FlowId> {
        (self.score != 0).then_some(FlowId(self.id))
    }
}

#[inline(always)]
pub(super) fn one<S: Simd>(simd: S, index: &Index, packet: &Packet<'_>) -> Option<FlowId> {
    let mut key = Key::ZERO;
    let lacks = index.layout.read(simd, packet, &mut key);
    let mut best = Best::default();
    for (at, tier) in index.tiers.iter().enumerate() {
        if select_unpredictable(at < EAGER, 0, best.score) < tier.ceiling {
            let terms = tier.panel.apply(simd, &key);
            let sieve = tier.sieve(&terms);
            // Loading the outcomes from memory is quicker than picking them out of a register.
            let lane = sieve.sift(simd, core::hint::black_box(&terms)).first();
            if !settle(simd, index, (&key, lacks), (sieve, lane), &mut best) {
                best = try_every_lane(simd, index, packet, (&key, lacks), (sieve, &terms), best);
            }
        }
    }
    best.flow()
}

#[inline(always)]
pub(super) fn many<S: Simd>(
    simd: S,
    index: &Index,
    packets: &[Packet<'_>],
    found: &mut [Option<FlowId>],
) {
    let mut batch = Batch::EMPTY;
    for (packets, found) in packets.chunks(BATCH).zip(found.chunks_mut(BATCH)) {
        batch.scores = [u64::MAX; BATCH];
        for (at, packet) in packets.iter().enumerate().take(BATCH) {
            batch.lacks[at] = index.layout.read(simd, packet, &mut batch.keys[at]);
            batch.scores[at] = 0;
        }
        for tier in &index.tiers {
            let open = batch.below(simd, tier.ceiling);
            match tier.sieves.as_slice() {
                _ if open == 0 => {}
                [only] => {
                    batch.apply(simd, tier, open);
                    batch.try_sieves(simd, index, packets, open, |_| only);
                }
                several => {
                    batch.apply(simd, tier, open);
                    let mut sieves = [&several[0]; BATCH];
                    for at in ones(open) {
                        sieves[at] = tier.sieve(&batch.terms[at]);
                    }
                    batch.try_sieves(simd, index, packets, open, |at| sieves[at]);
                }
            }
        }
        for (at, found) in found.iter_mut().enumerate().take(BATCH) {
            *found = batch.best(at).flow();
        }
    }
}

/// Packets on their way through the tiers. Each step is a short loop of its own, so that the
/// processor has many packets in hand while it waits for memory.
struct Batch {
    keys: [Key; BATCH],
    terms: [Terms; BATCH],
    lacks: [Needs; BATCH],
    scores: [u64; BATCH],
    ids: [u32; BATCH],
}

impl Batch {
    const EMPTY: Self = Self {
        keys: [Key::ZERO; BATCH],
        terms: [Terms::ZERO; BATCH],
        lacks: [Needs::NOTHING; BATCH],
        scores: [0; BATCH],
        ids: [0; BATCH],
    };

    #[inline(always)]
    const fn best(&self, at: usize) -> Best {
        Best { score: self.scores[at], id: self.ids[at] }
    }

    /// The packets whose best score so far is lower, a bit each.
    #[inline(always)]
    fn below<S: Simd>(&self, simd: S, ceiling: u64) -> u64 {
        let mut below = 0;
        for (at, scores) in self.scores.as_chunks().0.iter().enumerate() {
            below |= u64x8::load_array_ref(simd, scores).simd_lt(ceiling).to_bitmask() << (8 * at);
        }
        below
    }

    #[inline(always)]
    fn apply<S: Simd>(&mut self, simd: S, tier: &Tier, open: u64) {
        for at in ones(open) {
            self.terms[at] = tier.panel.apply(simd, &self.keys[at]);
        }
    }

    #[inline(always)]
    fn try_sieves<'a, S: Simd>(
        &mut self,
        simd: S,
        index: &Index,
        packets: &[Packet<'_>],
        open: u64,
        sieve_of: impl Fn(usize) -> &'a Sieve,
    ) {
        let mut lanes = [0; BATCH];
        for at in ones(open) {
            let lane = sieve_of(at).sift(simd, &self.terms[at]).first();
            sieve_of(at).prefetch(simd, lane);
            lanes[at] = lane as u32;
        }
        let mut unsettled = 0;
        for at in ones(open) {
            let (key, mut best) = ((&self.keys[at], self.lacks[at]), self.best(at));
            let is_settled =
                settle(simd, index, key, (sieve_of(at), lanes[at] as usize), &mut best);
            unsettled |= u64::from(!is_settled) << at;
            (self.scores[at], self.ids[at]) = (best.score, best.id);
        }
        for at in ones(unsettled) {
            let (key, sieve) = ((&self.keys[at], self.lacks[at]), (sieve_of(at), &self.terms[at]));
            let best = try_every_lane(simd, index, &packets[at], key, sieve, self.best(at));
            (self.scores[at], self.ids[at]) = (best.score, best.id);
        }
    }
}

/// Tries the first lane that is left after sifting, and says whether that settles the sieve. It
/// nearly always does: the flow matches, or is no better than `best`.
#[inline(always)]
fn settle<S: Simd>(
    simd: S,
    index: &Index,
    key: (&Key, Needs),
    (sieve, lane): (&Sieve, usize),
    best: &mut Best,
) -> bool {
    let (doubts, found) = match sieve.short_row(lane) {
        Some(flow) => (doubts(simd, index, key, flow), Best::of(flow)),
        None => (doubts(simd, index, key, sieve.row(lane)), Best::of(sieve.row(lane))),
    };
    let sure_score = select_unpredictable(doubts == 0, found.score, 0);
    best.id = select_unpredictable(sure_score > best.score, found.id, best.id);
    best.score = best.score.max(sure_score);
    found.score <= best.score
}

/// Zero if `flow` surely matches.
#[inline(always)]
fn doubts<S: Simd>(simd: S, index: &Index, (key, lacks): (&Key, Needs), flow: Row<'_>) -> u32 {
    flow.failures(simd, key, &index.layout.kinds) | (flow.needs() & lacks).bits()
}

#[cold]
#[inline(never)]
fn try_every_lane<S: Simd>(
    simd: S,
    index: &Index,
    packet: &Packet<'_>,
    (key, lacks): (&Key, Needs),
    (sieve, terms): (&Sieve, &Terms),
    best: Best,
) -> Best {
    let has_all_it_needs = |flow: Row<'_>| match flow.needs() & lacks {
        Needs::NOTHING => true,
        Needs::VERIFYING => MatchRef::from_canonical(&index.inexact[&flow.id()]).matches(packet),
        _ => false,
    };
    simd.vectorize(
        #[inline(always)]
        || {
            let mut lanes = sieve.sift(simd, terms);
            // The sieve's last row ends the loop.
            loop {
                let flow = sieve.row(lanes.pop_first());
                if flow.score() <= best.score {
                    return best;
                }
                if flow.failures(simd, key, &index.layout.kinds) == 0 && has_all_it_needs(flow) {
                    return Best::of(flow);
                }
            }
        },
    )
}
