//! Chooses the cut that takes the most of some flows.

use alloc::vec;
use alloc::vec::Vec;
use core::mem;

use super::block::LANES;
use super::cut::{Cut, term};
use super::key::Needs;
use super::row::Row;

/// How many flows a search looks at, at most.
const SAMPLE: usize = 2048;
/// How many of the flows' own masks are tried for each word.
const CANDIDATES: usize = 8;
/// How many times a search may change a mask.
const STEPS: usize = 6;

/// A cut that takes at least a quarter of `rows`, so that the number of tiers is logarithmic.
pub(super) fn choose_cut(rows: &[Row]) -> Cut {
    let mut cut = Cut::with_slots_for(rows.len());
    if rows.len() <= LANES {
        return cut;
    }
    let stride = rows.len().div_ceil(SAMPLE);
    let sample: Vec<_> = rows.iter().step_by(stride).collect();
    let tested = sample.iter().fold(Needs::NOTHING, |all, row| all | row.entry.needs);
    let words: Vec<_> = tested.positions().map(|position| Demands::on(position, &sample)).collect();
    let wanted = rows.len().div_ceil(4);
    loop {
        let mut tally = Tally::new(&cut, stride);
        cut.masks = climb(&words, sample.len(), &mut tally);
        let taken = Tally::new(&cut, 1).taken(rows.iter().filter_map(|row| cut.hash_of_row(row)));
        if taken >= wanted {
            return cut;
        }
        cut.depth *= wanted.div_ceil(taken.max(1));
    }
}

/// Changes one word's mask at a time, always the change that takes the most flows.
fn climb(words: &[Demands], flows: usize, tally: &mut Tally) -> Vec<(usize, u32)> {
    let mut masks = vec![0; words.len()];
    let mut hashed = vec![Hashed::default(); flows];
    let mut best = tally.taken(hashed.iter().map(|flow| flow.hash));
    let mut last_changed = None;
    for _ in 0..STEPS {
        let mut step = None;
        for (at, word) in words.iter().enumerate().filter(|&(at, _)| Some(at) != last_changed) {
            // The flows that the other words' masks take, and their hashes under those.
            let others = word.flows.iter().zip(&hashed);
            let others =
                others.map(|(&bits, flow)| (bits, flow.without(word.effect(masks[at], bits))));
            let others: Vec<_> = others.filter(|(_, flow)| flow.misfits == 0).collect();
            for &mask in &word.candidates {
                let fitting = others.iter().filter(|(bits, _)| bits.covers(mask));
                if fitting.clone().count() * tally.stride <= best {
                    continue;
                }
                let hashes = fitting.map(|&(bits, flow)| flow.with(word.effect(mask, bits)).hash);
                let taken = tally.taken(hashes);
                if taken > best {
                    (best, step) = (taken, Some((at, mask)));
                }
            }
        }
        let Some((at, mask)) = step else { break };
        let (word, old) = (&words[at], mem::replace(&mut masks[at], mask));
        for (flow, &bits) in hashed.iter_mut().zip(&word.flows) {
            *flow = flow.without(word.effect(old, bits)).with(word.effect(mask, bits));
        }
        last_changed = Some(at);
    }
    words.iter().map(|word| word.position).zip(masks).filter(|&(_, mask)| mask != 0).collect()
}

/// The bits of a word that a flow fixes, and their values.
#[derive(Clone, Copy)]
struct Bits {
    fixed: u32,
    value: u32,
}

impl Bits {
    fn covers(self, mask: u32) -> bool {
        mask & !self.fixed == 0
    }
}

/// What flows demand of one word.
struct Demands {
    position: usize,
    flows: Vec<Bits>,
    /// The masks that are worth trying.
    candidates: Vec<u32>,
}

impl Demands {
    fn on(position: usize, rows: &[&Row]) -> Self {
        let bits =
            |row: &&Row| Bits { fixed: row.fixed_bits(position), value: row.test(position).low };
        let flows: Vec<_> = rows.iter().map(bits).collect();

        // Masks from the shortest to the longest, the common ones more likely.
        let asked = flows.iter().step_by(flows.len().div_ceil(CANDIDATES * CANDIDATES));
        let mut masks: Vec<_> = asked.map(|bits| bits.fixed).filter(|&mask| mask != 0).collect();
        masks.sort_unstable();
        let spread = masks.iter().copied().step_by(masks.len().div_ceil(CANDIDATES).max(1));
        let shared = masks.iter().copied().reduce(|shared, mask| shared & mask);
        let mut candidates: Vec<_> = [0].into_iter().chain(shared).chain(spread).collect();
        candidates.dedup();
        Self { position, flows, candidates }
    }

    fn effect(&self, mask: u32, bits: Bits) -> Hashed {
        Hashed {
            hash: term(self.position, bits.value & mask),
            misfits: (!bits.covers(mask)).into(),
        }
    }
}

/// A flow under some masks.
#[derive(Clone, Copy, Default)]
struct Hashed {
    hash: u32,
    /// How many of the masks have bits that it does not fix.
    misfits: u32,
}

impl Hashed {
    fn with(self, other: Self) -> Self {
        Self { hash: self.hash.wrapping_add(other.hash), misfits: self.misfits + other.misfits }
    }

    fn without(self, other: Self) -> Self {
        Self { hash: self.hash.wrapping_sub(other.hash), misfits: self.misfits - other.misfits }
    }
}

/// Counts how many flows find room in their slots.
struct Tally {
    shift: u32,
    room: usize,
    /// How many flows each one of the sample stands for.
    stride: usize,
    loads: Vec<u32>,
    slots: Vec<u32>,
}

impl Tally {
    fn new(cut: &Cut, stride: usize) -> Self {
        let (loads, room) = (vec![0; cut.slots()], cut.depth * LANES);
        Self { shift: cut.shift, room, stride, loads, slots: Vec::new() }
    }

    /// With a stride of 1 this is exact. With more, a flow is taken to share its slot with as many
    /// others as those of the sample there stand for.
    fn taken(&mut self, hashes: impl Iterator<Item = u32>) -> usize {
        self.slots.clear();
        self.slots.extend(hashes.map(|hash| hash >> self.shift));
        self.slots.iter().for_each(|&slot| self.loads[slot as usize] += 1);
        let taken = self.slots.iter().map(|&slot| {
            let load = mem::take(&mut self.loads[slot as usize]) as usize;
            let crowd = (load * self.stride + 1).saturating_sub(self.stride);
            if crowd <= self.room {
                load * self.stride
            } else {
                load * self.stride * self.room / crowd
            }
        });
        taken.sum()
    }
}
