//! Chooses which packet bits a hash table of flows is keyed by (its tuple), so that the most flows
//! fit in it. The search is hill climbing on a sample of the flows.

use alloc::vec;
use alloc::vec::Vec;
use core::cmp::Reverse;
use core::{iter, mem};

use crate::lookup::filter::FILTER_CAPACITY;
use crate::lookup::probe::Probe;
use crate::lookup::row::{Row, TestKinds, tested_positions};
use crate::lookup::tuple::Tuple;

/// The most flows that are sampled when searching for the best packet bits to hash.
pub(super) const SAMPLE: usize = 512;

/// Looks for the packet bits to hash (a tuple) so that `depth` subtables take at least a fixed share
/// of the `flows` from which `sample` is drawn. A build thus takes a logarithmic number of rounds.
///
/// Returns the tuple and the number of subtables that should use it, or `None` and the depth to try
/// next.
pub(super) fn choose(
    sample: &[Row<'_>],
    flows: usize,
    depth: usize,
    kinds: &TestKinds,
) -> (Option<Tuple>, usize) {
    if flows <= FILTER_CAPACITY {
        return (Some(Tuple::NONE), 1);
    }
    let positions = tested_positions(sample).positions();
    let dimensions: Vec<_> = positions.map(|it| DimensionSample::on(it, sample, kinds)).collect();
    let mut tuple = Tuple::with_slots_for(flows / depth);
    let counter = &mut SlotCounter::new(depth, flows.div_ceil(SAMPLE));
    let (probes, taken) = hill_climb(&dimensions, sample.len(), counter);
    iter::zip(&mut tuple.probes, &probes).for_each(|(place, &probe)| *place = probe);
    // If the flows fit in two filters, searching both without hashing is faster than a hash table
    // plus a second one for the flows that it cannot take. So hash only if nearly all flows fit.
    if flows <= 2 * FILTER_CAPACITY && taken < flows - flows / 128 {
        return (Some(Tuple::NONE), 2);
    }
    let wanted = flows.div_ceil(4);
    if taken >= wanted || taken > (depth * FILTER_CAPACITY).max(flows / 32) {
        return (Some(if probes.is_empty() { Tuple::NONE } else { tuple }), depth);
    }
    (None, depth * wanted.div_ceil(taken.max(FILTER_CAPACITY * depth)).max(2))
}

/// Chooses the packet bits to hash, by greedy hill climbing: each step makes the change to one
/// field's mask that lets the most flows fit in the hash table. Returns a masked hash for each
/// field whose mask is not empty, and the estimated number of flows that fit.
fn hill_climb(
    dimensions: &[DimensionSample],
    flows: usize,
    counter: &mut SlotCounter,
) -> (Vec<Probe>, usize) {
    let mut chosen = vec![Probe::EMPTY; dimensions.len()];
    let mut hashed = vec![Hashed::default(); flows];
    let mut best = counter.taken(iter::repeat_n(0, flows));
    let mut last_changed = None;
    for _ in 0..Tuple::MAX_DIMENSIONS {
        let mut step = None;
        for (at, dimension) in
            dimensions.iter().enumerate().filter(|&(at, _)| Some(at) != last_changed)
        {
            // The flows that wildcard none of the bits chosen for hashing in the other fields, each
            // with its hash of those bits.
            let others = dimension.flows.iter().zip(&hashed);
            let others = others.map(|(&bits, flow)| (bits, flow.without(bits.under(chosen[at]))));
            let others: Vec<_> = others.filter(|(_, flow)| flow.misfits == 0).collect();
            for &probe in &dimension.candidates {
                let fitting = others.iter().filter(|(bits, _)| bits.covers(probe));
                if fitting.clone().count() * counter.stride < best.flows {
                    continue;
                }
                let hashes =
                    fitting.map(|(bits, flow)| flow.hash.wrapping_add(probe.result(bits.value)));
                let taken = counter.taken(hashes);
                if taken > best {
                    (best, step) = (taken, Some((at, probe)));
                }
            }
        }
        let Some((at, probe)) = step else { break };
        let old = mem::replace(&mut chosen[at], probe);
        for (flow, bits) in hashed.iter_mut().zip(&dimensions[at].flows) {
            *flow = flow.without(bits.under(old)).with(bits.under(probe));
        }
        last_changed = Some(at);
    }
    chosen.retain(|probe| probe.mask != 0);
    (chosen, best.flows)
}

/// The bits of one 32-bit packet field for which a flow accepts only one value, and those values.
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
        Hashed { hash: probe.result(self.value), misfits: (!self.covers(probe)).into() }
    }
}

/// For one 32-bit packet field: the bits that each sampled flow matches exactly, and the masks
/// under which to try hashing the field.
struct DimensionSample {
    flows: Vec<Bits>,
    /// The ways of hashing this packet field that are worth trying, each with a different mask.
    candidates: Vec<Probe>,
}

impl DimensionSample {
    fn on(position: usize, rows: &[Row<'_>], kinds: &TestKinds) -> Self {
        let bits = |row: &Row<'_>| {
            let test = row.test(position);
            Bits { fixed: test.fixed_bits(kinds.is_masked(position)), value: test.low }
        };
        let flows: Vec<_> = rows.iter().map(bits).collect();

        // The masks to try hashing under are sampled from the flows' own masks. Numerically small
        // masks, such as short prefixes, are sampled more densely: a flow that wildcards a hashed
        // bit cannot go in the hash table, and such masks exclude the fewest flows.
        let mut masks: Vec<_> = flows.iter().map(|bits| bits.fixed).filter(|&it| it != 0).collect();
        masks.sort_unstable();
        let spread = [0, 1, 2, 4, 8, 16, 32, 48].map(|share| masks.get(masks.len() * share / 64));
        let shared = masks.iter().copied().reduce(|shared, mask| shared & mask);
        let masks = [0].into_iter().chain(shared).chain(spread.into_iter().flatten().copied());
        let mut candidates: Vec<_> =
            masks.map(|mask| Probe::additive_hash(position, mask)).collect();
        candidates.dedup();
        Self { flows, candidates }
    }
}

/// One flow's hash over the packet bits that have been chosen for hashing so far.
#[derive(Clone, Copy, Default)]
struct Hashed {
    hash: u32,
    /// The number of packet fields in which the flow wildcards a bit that is hashed. The flow can
    /// go in the hash table only if this is 0.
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

/// How well a tuple suits the flows. The greater is the better.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Taken {
    /// The number of flows that fit in the hash table.
    flows: usize,
    /// How many of them would no longer fit if the flows doubled, as they may before the next build.
    crowded: Reverse<usize>,
}

/// Estimates how many flows fit in a hash table, given that each slot holds at most `room` flows.
struct SlotCounter {
    room: usize,
    /// The number of flows that each sampled flow represents.
    stride: usize,
    loads: Vec<u16>,
    /// The slots whose load is not zero, and room for one more.
    slots: Vec<u16>,
}

impl SlotCounter {
    /// So many slots that sampled flows seldom share one by chance.
    const SLOT_BITS: u32 = 13;

    fn new(depth: usize, stride: usize) -> Self {
        let (loads, slots) = (vec![0; 1 << Self::SLOT_BITS], vec![0; SAMPLE + 1]);
        Self { room: depth * FILTER_CAPACITY, stride, loads, slots }
    }

    /// What the hash table takes, given the hash of each sampled flow. One flow in `stride` was
    /// sampled, so this is exact only if `stride` is 1. Otherwise a sampled flow is taken to share
    /// its slot with `stride` flows for each other sample there.
    fn taken(&mut self, hashes: impl Iterator<Item = u32>) -> Taken {
        let (mut used, mut taken, mut crowded) = (0, 0, 0);
        for slot in hashes.map(|hash| (hash >> (u32::BITS - Self::SLOT_BITS)) as u16) {
            let load = &mut self.loads[usize::from(slot)];
            self.slots[used] = slot;
            (used, *load) = (used + usize::from(*load == 0), *load + 1);
        }
        for &slot in &self.slots[..used] {
            let load = usize::from(mem::take(&mut self.loads[usize::from(slot)]));
            let (flows, crowd) = (load * self.stride, (load - 1) * self.stride + 1);
            taken += if crowd <= self.room { flows } else { flows * self.room / crowd };
            crowded += crowd.saturating_sub(self.room / 2);
        }
        Taken { flows: taken, crowded: Reverse(crowded) }
    }
}
