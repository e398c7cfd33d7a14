//! A subtable: one hash table of the tuple space search, whose slots lead to bit-vector filters.

use alloc::boxed::Box;
use alloc::vec;
use alloc::vec::Vec;

use fearless_simd::dispatch;
use fearless_simd::prelude::*;
use fearless_simd::u32x8;

use super::build::repair;
use super::context::Context;
use super::entry::Entry;
use super::filter::Filter;
use super::heap_size::bytes_of;
use super::key::{Key, Needs};
use super::probe::{MAX_PROBES, PROBES_PER_ROUND, Probe};
use super::probe_vector::{ProbeResults, ProbeVector};
use super::row::{Row, TestKinds};
use super::tuple::Tuple;

/// A flow is broad if the probes let this share of random packets through to it.
const BROAD_SHARE: f32 = 0.1;
/// The most filters in a subtable that gets a probe for a broad flow, since all are built anew.
const MAX_REPAIRED_FILTERS: usize = 8;

/// A hash slot: which filter holds its flows, and a bound on their rank.
///
/// The default is a slot without flows. It names the first filter, so that all packets which hash
/// to such slots search the same one, which stays in the CPU cache.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Slot(pub(super) u32);

impl Slot {
    /// The most filters that the slots of one subtable can name.
    pub(super) const MAX_FILTERS: usize = 1 << u16::BITS;
    /// The bits that hold the index of the filter. The others are those of the highest grade
    /// (leading bits of the rank) that a flow in the slot has had.
    pub(super) const FILTER: u32 = u16::MAX as u32;

    #[inline(always)]
    pub(super) const fn filter(self) -> usize {
        (self.0 & Self::FILTER) as usize
    }

    const fn set_filter(&mut self, filter: usize) {
        self.0 = self.0 & !Self::FILTER | filter as u32;
    }

    /// Records that `flow` is in this slot, and that the slot's flows are in the filter `filter`.
    pub(super) fn add(&mut self, flow: Entry, filter: usize) {
        self.0 = self.0.max(flow.grade());
        self.set_filter(filter);
    }
}

/// A hash table of flows. A lookup hashes the packet bits that `tuple` names, and searches only
/// that slot's filter: up to 511 flows, which bit vectors narrow down. All filters select their bit
/// vectors by the same hashes and slices of fields, the `probes`.
#[derive(Clone, Debug)]
pub(super) struct Subtable {
    pub(super) probe_vector: ProbeVector,
    pub(super) tuple: Tuple,
    pub(super) probes: Vec<Probe>,
    slots: Box<[Slot]>,
    /// At least one.
    pub(super) filters: Vec<Filter>,
    /// Hash slots that fill a whole filter, so that moving other slots out cannot make room.
    full_slots: Vec<usize>,
    /// An upper bound on the grade (leading bits of the rank) of the flows here, so that a lookup
    /// with a better match can skip them. Removing a flow does not lower it.
    pub(super) max_grade: u32,
    /// New flows of a lower grade go to later subtables if possible. Then a lookup that finds a
    /// match here can skip those, and this one keeps to the kind of flows that it was built for.
    pub(super) min_grade: u32,
}

impl Subtable {
    /// A subtable from filters that use `probes`, and the `slots` into which `tuple` has sorted
    /// their flows.
    pub(super) fn new(
        tuple: Tuple,
        probes: Vec<Probe>,
        slots: Box<[Slot]>,
        filters: Vec<Filter>,
    ) -> Self {
        let max_grade = filters.iter().map(|filter| filter.entry(0).grade()).max().unwrap_or(0);
        let probe_vector = ProbeVector::new(&probes, &tuple);
        let full_slots = Vec::new();
        Self { probe_vector, tuple, probes, slots, filters, full_slots, max_grade, min_grade: 0 }
    }

    /// A subtable for one flow, with the tuple and probes of this one, which must hash no bits.
    pub(super) fn sibling(&self, context: Context<'_>, flow: Entry) -> Self {
        let filters = vec![Filter::new(context, &mut [flow], &self.probes)];
        Self::new(self.tuple, self.probes.clone(), self.slots.clone(), filters)
    }

    #[inline(always)]
    pub(super) const fn is_hashed(&self) -> bool {
        !self.tuple.is_empty()
    }

    pub(super) fn len(&self) -> usize {
        self.filters.iter().map(Filter::len).sum()
    }

    pub(super) fn flows(&self) -> impl Iterator<Item = Entry> {
        self.filters.iter().flat_map(Filter::flows)
    }

    /// A function from a packet's hash to its slot.
    #[inline(always)]
    pub(super) fn slots(&self) -> impl Fn(u32) -> Slot {
        let (slots, tuple) = (&*self.slots, self.tuple);
        #[inline(always)]
        move |hash| slots[tuple.slot(hash)]
    }

    /// The filter to search for a packet with these probe `results`.
    #[inline(always)]
    pub(super) fn filter_for<S: Simd>(&self, results: ProbeResults<S>) -> &Filter {
        match self.filters.as_slice() {
            [only] => only,
            _ => self.filter(self.slots()(results.hash())),
        }
    }

    #[inline(always)]
    fn filter(&self, slot: Slot) -> &Filter {
        &self.filters[slot.filter()]
    }

    /// Whether the first flow that the bit vectors offer for a packet with the values `key` has at
    /// least the given `grade`, and fails to match.
    pub(super) fn has_false_positive(&self, context: Context<'_>, key: &Key, grade: u32) -> bool {
        dispatch!(context.level, simd => {
            let results = self.probe_vector.apply(simd, key.halves(simd));
            let first = self.filter_for(results).first_candidate(simd, results.outcomes());
            let words = [0, 1, 2, 3].map(|at| u32x8::load_array_ref(simd, &key.parts()[at]));
            let row = context.rows.get(first.id());
            first.grade() >= grade && !row.doubts(&words, Needs::NOTHING, context.kinds).is_empty()
        })
    }

    /// Adds a flow if the tuple [admits](Tuple::admit) it, which mainly means that it wildcards no
    /// hashed bit, and if its hash slot has room. Returns whether the flow was added.
    pub(super) fn insert(&mut self, context: Context<'_>, flow: Row<'_>) -> bool {
        let Some(slot) = self.tuple.admit(flow, context.kinds) else { return false };
        if self.slots[slot] == Slot::default() {
            self.slots[slot].set_filter(self.filters.len() - 1);
        }
        if self.filter(self.slots[slot]).room() == 0 && !self.make_room(context, slot) {
            return false;
        }
        let filter = self.slots[slot].filter();
        let share = self.filters[filter].insert(context, flow, &self.probes);
        self.slots[slot].add(flow.entry(), filter);
        self.max_grade = self.max_grade.max(flow.entry().grade());
        if share >= BROAD_SHARE && self.filters.len() <= MAX_REPAIRED_FILTERS {
            self.repair(context, flow);
        }
        true
    }

    /// Adds a probe that rules out the broad `flow` for more packets, if there is room for one.
    #[cold]
    fn repair(&mut self, context: Context<'_>, flow: Row<'_>) {
        let used = self.probes.iter().take_while(|probe| probe.mask != 0).count();
        if used == MAX_PROBES {
            return;
        }
        let Some(probe) = repair::choose(context, flow, &self.probes[..used]) else { return };
        self.probes.resize((used + 1).next_multiple_of(PROBES_PER_ROUND), Probe::EMPTY);
        self.probes[used] = probe;
        self.probe_vector = ProbeVector::new(&self.probes, &self.tuple);
        for filter in &mut self.filters {
            *filter = Filter::new(context, &mut Vec::from_iter(filter.flows()), &self.probes);
        }
    }

    /// Removes a flow, and returns whether it was in this subtable.
    pub(super) fn remove(&mut self, flow: Row<'_>, kinds: &TestKinds) -> bool {
        if flow.entry().grade() > self.max_grade {
            return false;
        }
        let Some(slot) = self.tuple.slot_of_row(flow, kinds) else { return false };
        let first = self.probes[0];
        let outcomes = first.outcomes(flow.test(first.position), kinds.is_masked(first.position));
        let was_here = self.filters[self.slots[slot].filter()].remove(flow.entry(), outcomes);
        self.full_slots.retain(|&full| !was_here || full != slot);
        was_here
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let filters = self.filters.iter().map(Filter::heap_bytes).sum::<usize>();
        let lists = bytes_of(&self.probes) + bytes_of(&self.filters) + bytes_of(&self.full_slots);
        size_of_val(&*self.slots) + lists + filters
    }

    /// Makes room for a flow in the hash slot `slot`, whose filter is full. Slots share filters, so
    /// it moves some slots' flows to another filter. Returns `false` if that is impossible, because
    /// all of the filter's flows belong to `slot`.
    fn make_room(&mut self, context: Context<'_>, slot: usize) -> bool {
        let is_at_limit = self.filters.len() == Slot::MAX_FILTERS;
        if !self.is_hashed() || is_at_limit || self.full_slots.contains(&slot) {
            return false;
        }
        let full = self.slots[slot].filter();
        context.rows.fetch(self.filters[full].flows().map(Entry::id));
        let slot_of = |it: Entry| self.tuple.slot_of_row(context.rows.get(it.id()), context.kinds);
        let flows = self.filters[full].flows().filter_map(|flow| Some((slot_of(flow)?, flow)));
        let flows: Vec<_> = flows.collect();
        // List the hash slot of each flow in the full filter, and of the flow about to be inserted.
        let mut slots: Vec<_> = flows.iter().map(|&(slot, _)| slot).chain([slot]).collect();
        slots.sort_unstable();
        let Some(going) = about_a_quarter(&slots) else {
            self.full_slots.push(slot);
            return false;
        };

        let is_going = |slot| (going[0]..=going[going.len() - 1]).contains(&slot);
        let roomy = self.filters.iter().position(|filter| filter.room() >= going.len() * 5 / 4);
        let mut joined: Vec<_> = flows.iter().filter(|it| is_going(it.0)).map(|it| it.1).collect();
        joined.extend(roomy.into_iter().flat_map(|at| self.filters[at].flows()));
        let joined = Filter::new(context, &mut joined, &self.probes);

        let mut in_order = flows.iter();
        self.filters[full].remove_all(|_| in_order.next().is_some_and(|it| is_going(it.0)));
        match roomy {
            Some(at) => self.filters[at] = joined,
            None => self.filters.push(joined),
        }
        let filter = roomy.unwrap_or(self.filters.len() - 1);
        going.iter().for_each(|&slot| self.slots[slot].set_filter(filter));
        true
    }
}

/// Chooses the hash slots to move out of a full filter that they share. `slots` has each flow's
/// slot, sorted. Returns the prefix or suffix nearest to a quarter of the length that does not
/// split equal slots, or `None` if all are equal. Moving half would leave filters emptier, and
/// moving less would mean moving more often.
fn about_a_quarter(slots: &[usize]) -> Option<&[usize]> {
    let borders = (1..slots.len()).filter(|&at| slots[at - 1] != slots[at]);
    let parts = borders.flat_map(|at| <[_; 2]>::from(slots.split_at(at)));
    parts.min_by_key(|part| part.len().abs_diff(slots.len() / 4))
}
