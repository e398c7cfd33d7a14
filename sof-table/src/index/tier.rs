//! Sieves that share their probes, and a cut that chooses one of them for each key.

use alloc::boxed::Box;
use alloc::vec;
use alloc::vec::Vec;

use fearless_simd::{Level, dispatch};

use super::bytes_of;
use super::cut::Cut;
use super::key::{Key, Needs};
use super::panel::{Panel, Terms};
use super::probe::Probe;
use super::row::{Kinds, Row};
use super::sieve::Sieve;

#[derive(Clone, Debug)]
pub(super) struct Tier {
    pub(super) panel: Panel,
    pub(super) cut: Cut,
    pub(super) probes: Vec<Probe>,
    /// The sieve of each slot. Slots start in the first, which so stays in the cache for packets
    /// that have no flow here.
    homes: Box<[u32]>,
    pub(super) sieves: Vec<Sieve>,
    /// Slots that are known to fill a sieve by themselves.
    full_slots: Vec<usize>,
    /// No score in the tier is higher. Removals do not lower it.
    pub(super) ceiling: u64,
    /// Flows with lower scores belong in later tiers. Keeping them there lets lookups stop early,
    /// and keeps these probes to the kind of flows that they were chosen for.
    pub(super) floor: u64,
}

impl Tier {
    /// Takes the flows of each sieve, in order. They fit `cut`, and no slot is in two sieves.
    pub(super) fn new(
        level: Level,
        cut: Cut,
        probes: Vec<Probe>,
        groups: &[Vec<Row<'_>>],
        kinds: &Kinds,
    ) -> Self {
        let panel = Panel::new(&probes, &cut);
        let mut homes = vec![0; cut.slots()].into_boxed_slice();
        for (home, flows) in (0..).zip(groups) {
            let slots = flows.iter().filter_map(|&flow| cut.slot_of_row(flow, kinds));
            slots.for_each(|slot| homes[slot] = home);
        }
        let sieves = groups.iter().map(|flows| Sieve::new(level, flows, &probes, kinds)).collect();
        let best = groups.iter().filter_map(|flows| flows.first());
        let ceiling = best.map(|flow| flow.score()).max().unwrap_or(0);
        Self { panel, cut, probes, homes, sieves, full_slots: Vec::new(), ceiling, floor: 0 }
    }

    /// The sieve for a key that has these terms.
    #[inline(always)]
    pub(super) fn sieve(&self, terms: &Terms) -> &Sieve {
        match self.sieves.as_slice() {
            [only] => only,
            sieves => &sieves[self.home(self.cut.slot(terms.of_cut()))],
        }
    }

    /// Whether the first flow that is left after sifting fails its tests.
    pub(super) fn is_misled_by(&self, level: Level, key: &Key, kinds: &Kinds) -> bool {
        dispatch!(level, simd => {
            let terms = self.panel.apply(simd, key);
            let sieve = self.sieve(&terms);
            sieve.row(sieve.sift(simd, &terms).first()).failures(simd, key, kinds) != 0
        })
    }

    /// Adds a flow if it fits the cut, and its slot has room.
    pub(super) fn insert(&mut self, level: Level, flow: Row<'_>, kinds: &Kinds) -> bool {
        let Some(slot) = self.cut.admit(flow, kinds) else { return false };
        if self.sieves[self.home(slot)].room() == 0 && !self.make_room(level, slot, kinds) {
            return false;
        }
        let home = self.home(slot);
        self.sieves[home].insert(level, flow, &self.probes, kinds);
        self.ceiling = self.ceiling.max(flow.score());
        true
    }

    /// Removes the flow that has the same score and id, and gives what it needed.
    pub(super) fn remove(&mut self, level: Level, flow: Row<'_>, kinds: &Kinds) -> Option<Needs> {
        let slot = self.cut.slot_of_row(flow, kinds)?;
        let home = self.home(slot);
        let lane = self.sieves[home].find(flow)?;
        let needs = self.sieves[home].row(lane).needs();
        self.sieves[home].remove(level, lane);
        self.full_slots.retain(|&full| full != slot);
        Some(needs)
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let sieves = self.sieves.iter().map(Sieve::heap_bytes).sum::<usize>();
        let lists = bytes_of(&self.probes) + bytes_of(&self.sieves) + bytes_of(&self.full_slots);
        size_of_val(&*self.homes) + lists + sieves
    }

    #[inline(always)]
    fn home(&self, slot: usize) -> usize {
        self.homes[slot] as usize
    }

    /// Moves some slots out of the full sieve of `slot`, unless all its flows are that slot's.
    fn make_room(&mut self, level: Level, slot: usize, kinds: &Kinds) -> bool {
        if self.full_slots.contains(&slot) {
            return false;
        }
        let full = self.home(slot);
        let flows = self.sieves[full].flows();
        let flows = flows.filter_map(|flow| Some((self.cut.slot_of_row(flow, kinds)?, flow)));
        let flows: Vec<_> = flows.collect();
        // The flow that is to come counts as one of them.
        let mut slots: Vec<_> = flows.iter().map(|&(slot, _)| slot).chain([slot]).collect();
        slots.sort_unstable();
        let Some(going) = about_a_quarter(&slots) else {
            self.full_slots.push(slot);
            return false;
        };

        let is_going = |slot| (going[0]..=going[going.len() - 1]).contains(&slot);
        let part = |goes| flows.iter().filter(move |it| is_going(it.0) == goes).map(|it| it.1);
        let roomy = self.sieves.iter().position(|sieve| sieve.room() >= going.len() * 5 / 4);
        let mut joined: Vec<_> = part(true).collect();
        joined.extend(roomy.into_iter().flat_map(|at| self.sieves[at].flows()));
        joined.sort_by_key(Row::order);
        let [left, joined] = [part(false).collect(), joined]
            .map(|flows| Sieve::new(level, &flows, &self.probes, kinds));

        self.sieves[full] = left;
        match roomy {
            Some(at) => self.sieves[at] = joined,
            None => self.sieves.push(joined),
        }
        let home = roomy.unwrap_or(self.sieves.len() - 1) as u32;
        going.iter().for_each(|&slot| self.homes[slot] = home);
        true
    }
}

/// The start or end of some sorted slots, parted between two that differ. Moving half would leave
/// sieves emptier, and moving less would mean moving more often.
fn about_a_quarter(slots: &[usize]) -> Option<&[usize]> {
    let borders = (1..slots.len()).filter(|&at| slots[at - 1] != slots[at]);
    let parts = borders.flat_map(|at| <[_; 2]>::from(slots.split_at(at)));
    parts.min_by_key(|part| part.len().abs_diff(slots.len() / 4))
}
