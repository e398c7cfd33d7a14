//! The lookup of one packet.

use core::hint::{black_box, select_unpredictable};

use fearless_simd::prelude::*;
use sof_match::Packet;

use super::Verify;
use super::grid::Lanes;
use super::key::{Key, Needs};
use super::row::{Kinds, Row};
use super::section::Section;
use super::sieve::Sieve;
use crate::FlowId;

/// How many tiers a packet goes through without asking whether they can win. The answer is hard to
/// predict, and a wrong prediction costs more than a tier.
const EAGER: usize = 3;

#[inline(always)]
pub(super) fn look_up<S: Simd>(
    simd: S,
    sections: &[Section],
    packet: &Packet<'_>,
    verify: Verify<'_>,
) -> Option<FlowId> {
    let mut best = Best::NONE;
    for section in sections {
        let (key, lacks) = section.layout.read(simd, packet);
        let search =
            Search { simd, packet, key: &key, lacks, kinds: &section.layout.kinds, verify };
        if let Some(sieve) = section.unprobed() {
            best = search.try_in_turn(sieve.flows(), best);
            continue;
        }
        for (at, tier) in section.tiers.iter().enumerate() {
            if select_unpredictable(at < EAGER, 0, best.score) < tier.ceiling {
                let terms = tier.panel.apply(simd, &key);
                let sieve = tier.sieve(&terms);
                // Loading the outcomes from memory is quicker than picking them out of a register.
                let lanes = sieve.sift(simd, black_box(&terms));
                best = match search.try_first(sieve.row(lanes.first()), best) {
                    Some(best) => best,
                    None => search.try_lanes(sieve, lanes, best),
                };
            }
        }
    }
    best.flow()
}

/// The best flow so far.
#[derive(Clone, Copy)]
pub(super) struct Best {
    pub(super) score: u64,
    pub(super) id: u32,
}

impl Best {
    const NONE: Self = Self::of(Row::NONE);

    #[inline(always)]
    const fn of(flow: Row<'_>) -> Self {
        Self { score: flow.score(), id: flow.id() }
    }

    #[inline(always)]
    pub(super) fn flow(self) -> Option<FlowId> {
        (self.score != 0).then_some(FlowId(self.id))
    }
}

/// One packet in one section. Its methods take the best flow so far, and give that or a better one.
#[derive(Clone, Copy)]
pub(super) struct Search<'a, S> {
    pub(super) simd: S,
    pub(super) packet: &'a Packet<'a>,
    pub(super) key: &'a Key,
    pub(super) lacks: Needs,
    pub(super) kinds: &'a Kinds,
    pub(super) verify: Verify<'a>,
}

impl<S: Simd> Search<'_, S> {
    /// Tries the first flow that is left after sifting, and gives `None` unless it surely matches
    /// or is no better than `best`. It nearly always is one of those, so what follows need not wait
    /// for its tests.
    #[inline(always)]
    pub(super) fn try_first(self, flow: Row<'_>, best: Best) -> Option<Best> {
        let failures = flow.failures(self.simd, self.key, self.kinds);
        let doubts = failures | (flow.needs() & self.lacks).bits();
        let gain = flow.score().saturating_sub(best.score);
        // With `||` this would be two branches, of which one is unpredictable.
        (gain.min(doubts.into()) == 0).then(|| Best {
            score: flow.score().max(best.score),
            id: select_unpredictable(flow.score() > best.score, flow.id(), best.id),
        })
    }

    /// Tries all the flows that are left, when the first has misled.
    #[inline(always)]
    pub(super) fn try_lanes(self, sieve: &Sieve, lanes: Lanes<S>, best: Best) -> Best {
        #[cold]
        #[inline(never)]
        fn aside<S: Simd>(
            search: Search<'_, S>,
            sieve: &Sieve,
            lanes: Lanes<S>,
            best: Best,
        ) -> Best {
            let flows = |lane| sieve.row(lane);
            search.simd.vectorize(
                #[inline(always)]
                || search.try_in_turn(lanes.iter().map(flows), best),
            )
        }
        // The call gets a copy of the key, so that the usual path can keep it in registers.
        aside(Search { key: &{ *self.key }, ..self }, sieve, lanes, best)
    }

    /// Takes flows that are in order.
    #[inline(always)]
    pub(super) fn try_in_turn<'r>(self, flows: impl Iterator<Item = Row<'r>>, best: Best) -> Best {
        for flow in flows {
            if flow.score() <= best.score {
                break;
            }
            let missing = flow.needs() & self.lacks;
            let failures = flow.failures(self.simd, self.key, self.kinds);
            if failures | (missing - Needs::VERIFYING).bits() == 0
                && (missing.is_empty() || (self.verify)(FlowId(flow.id()), self.packet))
            {
                return Best::of(flow);
            }
        }
        best
    }
}
