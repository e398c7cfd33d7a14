//! The lookup of one packet, and of many.

use core::hint::select_unpredictable;
use core::{array, slice};

use fearless_simd::i32x8;
use fearless_simd::prelude::*;
use sof_match::{MatchRef, Packet};

use super::block::{BlockId, LANES};
use super::cut::CutGroup;
use super::key::{Keys, Needs};
use super::row::Entry;
use super::tier::{Slot, Tier};
use super::{Index, ones};

/// How many packets go through the tiers together.
pub(super) const BATCH: usize = 64;

/// The best flow so far.
#[derive(Clone, Copy, Default)]
struct Best {
    score: u64,
    id: u32,
}

impl Best {
    #[inline(always)]
    fn id(self) -> Option<u32> {
        (self.score != 0).then_some(self.id)
    }
}

/// A search for up to `N` packets.
struct Search<'a, S, const N: usize> {
    simd: S,
    index: &'a Index,
    packets: &'a [Packet<'a>],
    keys: &'a Keys<N>,
}

#[inline(always)]
pub(super) fn one<S: Simd>(simd: S, index: &Index, packet: &Packet<'_>) -> Option<u32> {
    let (packets, mut keys) = (slice::from_ref(packet), Keys::<1>::EMPTY);
    index.layout.read(packets, &mut keys);
    let search = Search { simd, index, packets, keys: &keys };
    let mut best = Best::default();
    for (cuts, tiers) in index.cuts.iter().zip(index.tiers.chunks(CutGroup::LEN)) {
        let hashed = cuts.slots_of_key(simd, &keys);
        let mut ceilings = [0; CutGroup::LEN];
        for ((ceiling, tier), slot) in ceilings.iter_mut().zip(tiers).zip(hashed) {
            *ceiling = tier.slot(slot).ceiling as i32;
        }
        let ceilings = i32x8::load_array(simd, ceilings);
        let mut left = u64::MAX;
        loop {
            left &= ceilings.simd_gt(Slot::floor_of(best.score) as i32).to_bitmask();
            if left == 0 {
                break;
            }
            let lane = left.trailing_zeros() as usize;
            best = search.slot(&tiers[lane], tiers[lane].slot(hashed[lane]), 0, best);
            left &= left - 1;
        }
    }
    best.id()
}

/// Looks up at most [`BATCH`] packets.
#[inline(always)]
pub(super) fn batch<S: Simd>(
    simd: S,
    index: &Index,
    packets: &[Packet<'_>],
    found: &mut [Option<u32>],
) {
    let mut keys = Keys::<BATCH>::EMPTY;
    index.layout.read(packets, &mut keys);
    let search = Search { simd, index, packets, keys: &keys };
    let mut best = [Best::default(); BATCH];
    let mut floors: [i32; BATCH] =
        array::from_fn(|at| if at < packets.len() { 0 } else { i32::MAX });
    for tier in &index.tiers {
        let mut open = 0;
        for (chunk, floors) in floors.as_chunks().0.iter().enumerate() {
            let floors = fearless_simd::i32x16::load_array_ref(simd, floors);
            open |= floors.simd_lt(tier.ceiling as i32).to_bitmask() << (16 * chunk);
        }
        if open == 0 {
            continue;
        }
        let hashed = tier.cut.slots_of_keys(&keys);
        let mut promising = 0;
        for at in ones(open) {
            promising |= u64::from(tier.slot(hashed[at]).ceiling as i32 > floors[at]) << at;
        }
        for at in ones(promising) {
            best[at] = search.slot(tier, tier.slot(hashed[at]), at, best[at]);
            floors[at] = Slot::floor_of(best[at].score) as i32;
        }
    }
    found.iter_mut().zip(best).for_each(|(found, best)| *found = best.id());
}

impl<S: Simd, const N: usize> Search<'_, S, N> {
    #[inline(always)]
    fn slot(&self, tier: &Tier, slot: Slot, at: usize, mut best: Best) -> Best {
        if let Some(block) = slot.block() {
            return self.block(tier, block, at, best);
        }
        for &block in tier.chain(slot) {
            if tier.blocks.lanes(block)[0].score <= best.score {
                break;
            }
            best = self.block(tier, block, at, best);
        }
        best
    }

    #[inline(always)]
    fn block(&self, tier: &Tier, block: BlockId, at: usize, best: Best) -> Best {
        let passed = tier.blocks.scan(self.simd, block, self.keys, at);
        let (lanes, lacks) = (tier.blocks.lanes(block), self.keys.lacks[at]);
        let mut entry = &lanes[passed.trailing_zeros() as usize % LANES];
        entry = select_unpredictable(passed == 0, &Entry::NONE, entry);
        if entry.needs.intersects(lacks) {
            entry = verify(self.index, lanes, passed, &self.packets[at], lacks, best.score);
        }
        let found = Best { score: entry.score, id: entry.id };
        select_unpredictable(found.score > best.score, found, best)
    }
}

/// The first of the lanes that `passed` whose flow truly matches, if it beats `best`.
#[cold]
fn verify<'a>(
    index: &Index,
    lanes: &'a [Entry; LANES],
    passed: u16,
    packet: &Packet<'_>,
    lacks: Needs,
    best: u64,
) -> &'a Entry {
    let matches = |entry: &&Entry| match entry.needs & lacks {
        Needs::NOTHING => true,
        Needs::VERIFYING => MatchRef::from_canonical(&index.inexact[&entry.id]).matches(packet),
        _ => false,
    };
    let passed = ones(passed.into()).map(|lane| &lanes[lane]);
    passed.take_while(|entry| entry.score > best).find(matches).unwrap_or(&Entry::NONE)
}
