//! Makes the tiers that suit some flows.

mod cut;
mod focus;
mod probes;

use alloc::vec;
use alloc::vec::Vec;

use fearless_simd::Level;

use super::cut::Cut;
use super::key::Needs;
use super::row::{Kinds, Row};
use super::sieve::ROOM;
use super::tier::Tier;

/// A section with no more flows tries them in turn, which is about as quick as sifting them, and
/// spares every change the grids and plans.
pub(super) const FEW: usize = 32;

/// Tiers that hold all of `flows`. They are to come after `earlier`.
pub(super) fn tiers(
    level: Level,
    mut flows: Vec<Row<'_>>,
    earlier: &[Tier],
    kinds: &Kinds,
) -> Vec<Tier> {
    flows.sort_by_cached_key(Row::order);
    if earlier.is_empty() && (1..=FEW).contains(&flows.len()) {
        return vec![Tier::new(level, Cut::NONE, Vec::new(), &[flows], kinds)];
    }
    let others = sample(earlier, &flows);
    let (mut tiers, mut focused) = (Vec::new(), Needs::NOTHING);
    while !flows.is_empty() {
        let (mut cut, depth) = cut::choose(&flows, kinds);
        if cut.is_blind() {
            let focus = focus::choose(&flows);
            focused |= focus.unwrap_or(Needs::NOTHING);
            // The last tiers take new words too, but must not fill up with the others' flows.
            cut.focus = focus.unwrap_or_else(|| (Needs::WORDS - focused) | tested(&flows));
        }
        let layers: Vec<_> =
            take_layers(&mut flows, cut, depth, kinds).into_iter().map(pack).collect();
        // Many tiers with one cut are much alike, and one search for probes does for them all.
        for layers in layers.chunks(if layers.len() > 2 { layers.len() } else { 1 }) {
            let groups: Vec<_> = layers.iter().flatten().map(Vec::as_slice).collect();
            let probes = probes::choose(level, &groups, &others, kinds);
            tiers.extend(layers.iter().map(|it| Tier::new(level, cut, probes.clone(), it, kinds)));
        }
    }
    set_floors(&mut tiers);
    tiers
}

/// The words that some of `flows` test.
fn tested<'a>(flows: impl IntoIterator<Item = &'a Row<'a>>) -> Needs {
    flows.into_iter().fold(Needs::NOTHING, |all, flow| all | flow.needs()) & Needs::WORDS
}

/// A tier without a cut has taken the best flows that were left, so it ends where the rest begin.
fn set_floors(tiers: &mut [Tier]) {
    let mut best_of_rest = 0;
    for tier in tiers.iter_mut().rev() {
        if tier.cut.is_blind() {
            tier.floor = best_of_rest + 1;
        }
        best_of_rest = best_of_rest.max(tier.ceiling);
    }
}

/// A few hundred of all the section's flows.
fn sample<'a>(tiers: &'a [Tier], flows: &[Row<'a>]) -> Vec<Row<'a>> {
    const SIZE: usize = 256;

    let sieves = tiers.iter().flat_map(|tier| &tier.sieves);
    let step = (sieves.clone().count() * ROOM + flows.len()) / SIZE + 1;
    let placed = sieves.step_by(step.div_ceil(ROOM)).flat_map(|sieve| sieve.flows().step_by(step));
    placed.chain(flows.iter().copied().step_by(step)).collect()
}

/// Takes out the flows for up to `depth` tiers with one cut, by tier and then by slot. The best
/// flows of a slot go to the first tier.
fn take_layers<'a>(
    flows: &mut Vec<Row<'a>>,
    cut: Cut,
    depth: usize,
    kinds: &Kinds,
) -> Vec<Vec<Vec<Row<'a>>>> {
    let mut loads = vec![0; cut.slots()];
    let mut taken = Vec::new();
    flows.retain(|&flow| {
        let Some(slot) = cut.admit(flow, kinds) else { return true };
        let layer = loads[slot] / ROOM;
        if layer < depth {
            loads[slot] += 1;
            taken.push((layer, slot, flow));
        }
        layer >= depth
    });
    taken.sort_unstable_by_key(|&(layer, slot, _)| (layer, slot));
    let layers = taken.chunk_by(|one, other| one.0 == other.0).map(|layer| {
        let slots = layer.chunk_by(|one, other| one.1 == other.1);
        slots.map(|slot| slot.iter().map(|&(.., flow)| flow).collect()).collect()
    });
    layers.collect()
}

/// Shares slots out among sieves: to each the largest that is left, and then the smallest.
fn pack<'a>(mut slots: Vec<Vec<Row<'a>>>) -> Vec<Vec<Row<'a>>> {
    slots.sort_by_key(Vec::len);
    let mut slots = slots.into_iter().peekable();
    let mut groups = Vec::new();
    while let Some(mut group) = slots.next_back() {
        while let Some(slot) = slots.next_if(|slot| group.len() + slot.len() <= ROOM) {
            group.extend(slot);
        }
        group.sort_unstable_by_key(Row::order);
        groups.push(group);
    }
    groups
}
