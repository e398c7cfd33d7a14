//! Flows whose words fit in one key, and their tiers.

use alloc::vec;
use alloc::vec::Vec;

use fastrand::Rng;
use fearless_simd::Level;

use super::drift::Drift;
use super::layout::Layout;
use super::pattern::Pattern;
use super::row::Row;
use super::sieve::Sieve;
use super::tier::Tier;
use super::{bytes_of, plan};

#[derive(Clone, Debug, Default)]
pub(super) struct Section {
    pub(super) layout: Layout,
    pub(super) tiers: Vec<Tier>,
    /// For each tier, what has become of it and the tiers after it.
    drifts: Vec<Drift>,
}

impl Section {
    /// Its only sieve, if it has so few flows that they go without probes.
    #[inline(always)]
    pub(super) fn unprobed(&self) -> Option<&Sieve> {
        self.tiers.first().filter(|tier| tier.probes.is_empty())?.sieves.first()
    }

    pub(super) fn insert(&mut self, level: Level, id: u32, score: u64, pattern: &Pattern) {
        self.layout.retain(pattern);
        let flow = self.layout.row(score, id, pattern);
        let at = self.place(level, flow.view());
        match self.unprobed() {
            Some(sieve) if sieve.flows().len() > plan::FEW => return self.plan_from(level, 0),
            Some(_) => {}
            None => self.try_out(level, flow.view(), at),
        }
        self.note_change(level, at, 1);
    }

    /// Says whether the flow was here.
    pub(super) fn remove(&mut self, level: Level, id: u32, score: u64, pattern: &Pattern) -> bool {
        // This row may have more tests than the stored one, if a word has got a position since.
        let flow = self.layout.row(score, id, pattern);
        let (flow, kinds) = (flow.view(), &self.layout.kinds);
        let mut tiers = self.tiers.iter_mut().enumerate();
        let found = tiers.find_map(|(at, tier)| Some((at, tier.remove(level, flow, kinds)?)));
        if let Some((at, needs)) = found {
            self.layout.release(needs);
            self.note_change(level, at, -1);
        }
        found.is_some()
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let tiers = self.tiers.iter().map(Tier::heap_bytes).sum::<usize>();
        self.layout.heap_bytes() + bytes_of(&self.tiers) + bytes_of(&self.drifts) + tiers
    }

    /// Puts a flow in the first tier that takes it, and says which that is. A tier that was planned
    /// for better flows is asked last.
    fn place(&mut self, level: Level, flow: Row<'_>) -> usize {
        let kinds = &self.layout.kinds;
        for is_above_floor in [true, false] {
            let takes = |tier: &mut Tier| {
                (flow.score() >= tier.floor) == is_above_floor && tier.insert(level, flow, kinds)
            };
            if let Some(at) = self.tiers.iter_mut().position(takes) {
                return at;
            }
        }
        self.tiers.extend(plan::tiers(level, vec![flow], &self.tiers, kinds));
        self.drifts.iter_mut().for_each(Drift::note_new_tier);
        self.drifts.push(Drift::new(0));
        self.tiers.len() - 1
    }

    /// Notes how well a tier that has just taken `flow`, and the first tiers, sift a made-up packet:
    /// one of that flow, or of any other.
    fn try_out(&mut self, level: Level, flow: Row<'_>, tier: usize) {
        const FIRST_TIERS: usize = 3;

        let (rng, kinds) = (&mut Rng::with_seed(flow.score()), &self.layout.kinds);
        let mut any_flow = || {
            let sieve = rng.choice(&self.tiers).and_then(|tier| rng.choice(&tier.sieves));
            sieve.map_or(Row::NONE, |sieve| sieve.row(rng.usize(..=sieve.flows().len())))
        };
        let (one, other) = (any_flow(), any_flow());
        let key = if rng.bool() { flow } else { one }.example(other, self.layout.used, kinds, rng);
        for at in (0..tier.min(FIRST_TIERS)).chain([tier]) {
            self.drifts[at].note_trial(self.tiers[at].is_misled_by(level, &key, kinds));
        }
    }

    fn note_change(&mut self, level: Level, tier: usize, flows: isize) {
        let drifts = &mut self.drifts[..=tier];
        drifts.iter_mut().for_each(|drift| drift.note(flows));
        if let Some(first) = drifts.iter().position(Drift::is_too_far) {
            self.plan_from(level, first);
        }
    }

    /// Replaces a tier and those after it with the tiers that suit their flows now.
    pub(super) fn plan_from(&mut self, level: Level, first: usize) {
        let old = self.tiers.split_off(first);
        let flows: Vec<_> =
            old.iter().flat_map(|tier| &tier.sieves).flat_map(Sieve::flows).collect();
        let mut left = flows.len();
        self.drifts.truncate(first);
        for tier in plan::tiers(level, flows, &self.tiers, &self.layout.kinds) {
            self.drifts.push(Drift::new(left));
            left -= tier.sieves.iter().map(|sieve| sieve.flows().len()).sum::<usize>();
            self.tiers.push(tier);
        }
    }
}
