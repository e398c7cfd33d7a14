//! Chooses the cut that takes the most of some flows.

use alloc::vec;
use alloc::vec::Vec;
use core::{iter, mem};

use crate::index::cut::Cut;
use crate::index::probe::Probe;
use crate::index::row::{Kinds, Row};
use crate::index::sieve::ROOM;

/// How many flows a search looks at, at most.
const SAMPLE: usize = 512;

/// A cut, and how many tiers are to use it. They take a fixed share of `flows` at least, which keeps
/// the number of searches logarithmic.
pub(super) fn choose(flows: &[Row<'_>], kinds: &Kinds) -> (Cut, usize) {
    if flows.len() <= ROOM {
        return (Cut::NONE, 1);
    }
    let all = flows.iter().copied();
    let stride = flows.len().div_ceil(SAMPLE);
    let sample: Vec<_> = all.clone().step_by(stride).collect();
    let positions = super::tested(&sample).positions();
    let words: Vec<_> = positions.map(|position| Demands::on(position, &sample, kinds)).collect();
    let (wanted, mut depth) = (flows.len().div_ceil(4), 1);
    loop {
        let mut cut = Cut::with_slots_for(flows.len() / depth);
        let probes = climb(&words, sample.len(), &mut Tally::new(cut, depth, stride));
        iter::zip(&mut cut.probes, probes).for_each(|(place, probe)| *place = probe);
        let slots = all.clone().filter_map(|row| cut.slot_of_row(row, kinds));
        let taken = Tally::new(cut, depth, 1).taken(slots);
        // Two plain sieves are quicker than a cut and one more, which must then leave room to grow.
        if flows.len() <= 2 * ROOM && taken < flows.len() - flows.len() / 128 {
            return (Cut::NONE, 2);
        }
        if taken >= wanted || taken > (depth * ROOM).max(flows.len() / 32) {
            return (cut, depth);
        }
        depth *= wanted.div_ceil(taken.max(ROOM * depth)).max(2);
    }
}

/// Changes one word's mask at a time, always the change that takes the most flows.
fn climb(words: &[Demands], flows: usize, tally: &mut Tally) -> Vec<Probe> {
    let cut = tally.cut;
    let mut chosen = vec![Probe::BLIND; words.len()];
    let mut hashed = vec![Hashed::default(); flows];
    let mut best = tally.taken(iter::repeat_n(0, flows));
    let mut last_changed = None;
    for _ in 0..Cut::WORDS {
        let mut step = None;
        for (at, word) in words.iter().enumerate().filter(|&(at, _)| Some(at) != last_changed) {
            // The flows that the other words' masks take, and their hashes under those.
            let others = word.flows.iter().zip(&hashed);
            let others = others.map(|(&bits, flow)| (bits, flow.without(bits.under(chosen[at]))));
            let others: Vec<_> = others.filter(|(_, flow)| flow.misfits == 0).collect();
            for &probe in &word.candidates {
                let fitting = others.iter().filter(|(bits, _)| bits.covers(probe));
                if fitting.clone().count() * tally.stride <= best {
                    continue;
                }
                let slots =
                    fitting.map(|(bits, flow)| cut.slot(&[flow.hash, probe.term(bits.value)]));
                let taken = tally.taken(slots);
                if taken > best {
                    (best, step) = (taken, Some((at, probe)));
                }
            }
        }
        let Some((at, probe)) = step else { break };
        let old = mem::replace(&mut chosen[at], probe);
        for (flow, bits) in hashed.iter_mut().zip(&words[at].flows) {
            *flow = flow.without(bits.under(old)).with(bits.under(probe));
        }
        last_changed = Some(at);
    }
    chosen.retain(|probe| probe.mask != 0);
    chosen
}

/// The bits of a word that a flow fixes, and their values.
#[derive(Clone, Copy)]
struct Bits {
    fixed: u32,
    value: u32,
}

impl Bits {
    const fn covers(self, probe: Probe) -> bool {
        probe.mask & !self.fixed == 0
    }

    fn under(self, probe: Probe) -> Hashed {
        Hashed { hash: probe.term(self.value), misfits: (!self.covers(probe)).into() }
    }
}

/// What flows demand of one word.
struct Demands {
    flows: Vec<Bits>,
    /// The hashes that are worth trying.
    candidates: Vec<Probe>,
}

impl Demands {
    fn on(position: usize, rows: &[Row<'_>], kinds: &Kinds) -> Self {
        let bits = |row: &Row<'_>| {
            let test = row.test(position);
            Bits { fixed: test.fixed_bits(kinds.is_masked(position)), value: test.low }
        };
        let flows: Vec<_> = rows.iter().map(bits).collect();

        // The flows' own masks, and more of the short ones, which shut the fewest flows out.
        let mut masks: Vec<_> = flows.iter().map(|bits| bits.fixed).filter(|&it| it != 0).collect();
        masks.sort_unstable();
        let spread = [0, 1, 2, 4, 8, 16, 32, 48].map(|share| masks.get(masks.len() * share / 64));
        let shared = masks.iter().copied().reduce(|shared, mask| shared & mask);
        let masks = [0].into_iter().chain(shared).chain(spread.into_iter().flatten().copied());
        let mut candidates: Vec<_> = masks.map(|mask| Probe::summand(position, mask)).collect();
        candidates.dedup();
        Self { flows, candidates }
    }
}

/// A flow under some probes.
#[derive(Clone, Copy, Default)]
struct Hashed {
    hash: u32,
    /// How many of the probes look at bits that it does not fix.
    misfits: u32,
}

impl Hashed {
    const fn with(self, other: Self) -> Self {
        Self { hash: self.hash.wrapping_add(other.hash), misfits: self.misfits + other.misfits }
    }

    const fn without(self, other: Self) -> Self {
        Self { hash: self.hash.wrapping_sub(other.hash), misfits: self.misfits - other.misfits }
    }
}

/// Counts how many flows find room in their slots.
struct Tally {
    cut: Cut,
    room: usize,
    /// How many flows each one of the sample stands for.
    stride: usize,
    loads: Vec<u32>,
    slots: Vec<usize>,
}

impl Tally {
    fn new(cut: Cut, depth: usize, stride: usize) -> Self {
        Self { cut, room: depth * ROOM, stride, loads: vec![0; cut.slots()], slots: Vec::new() }
    }

    /// With a stride of 1 this is exact. With more, a flow is taken to share its slot with as many
    /// others as those of the sample there stand for.
    fn taken(&mut self, slots: impl Iterator<Item = usize>) -> usize {
        self.slots.clear();
        self.slots.extend(slots);
        self.slots.iter().for_each(|&slot| self.loads[slot] += 1);
        let taken = self.slots.iter().map(|&slot| {
            let flows = mem::take(&mut self.loads[slot]) as usize * self.stride;
            let crowd = (flows + 1).saturating_sub(self.stride);
            if crowd <= self.room { flows } else { flows * self.room / crowd }
        });
        taken.sum()
    }
}
