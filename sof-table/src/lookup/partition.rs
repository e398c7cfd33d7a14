//! A partition: a set of flows that together test at most 29 dimensions, so that one search key
//! serves them all. They are stored in a list of hash tables (subtables).

use alloc::boxed::Box;
use alloc::vec;
use alloc::vec::Vec;
use core::mem;

use fastrand::Rng;
use fearless_simd::Level;

use super::build::Build;
use super::context::Context;
use super::entry::Entry;
use super::filter::FILTER_CAPACITY;
use super::heap_size::bytes_of;
use super::layout::Layout;
use super::rebuild::Rebuild;
use super::rebuild_trigger::RebuildTrigger;
use super::row::{Row, Rows};
use super::subtable::Subtable;

/// Up to this many flows are scanned instead of filtered. That is nearly as fast, and saves the
/// memory and upkeep of bit vectors.
pub(super) const LINEAR_SCAN_LIMIT: usize = 16;

#[derive(Clone, Debug, Default)]
pub(super) struct Partition {
    pub(super) layout: Layout,
    /// The flows from the highest rank down, while they are too few for `subtables`.
    pub(super) few: Vec<Entry>,
    pub(super) subtables: Vec<Subtable>,
    /// Entry `i` counts the updates to subtable `i` and all later ones, and decides when they are
    /// rebuilt.
    triggers: Vec<RebuildTrigger>,
    pub(super) rebuild: Option<Box<Rebuild>>,
}

impl Partition {
    pub(super) fn len(&self) -> usize {
        self.triggers.first().map_or(self.few.len(), RebuildTrigger::flows)
    }

    /// An upper bound on the grade (leading bits of the rank) of the flows.
    pub(super) fn max_grade(&self) -> u32 {
        let first = self.few.first().map_or(0, |flow| flow.grade());
        self.subtables.iter().fold(first, |max, subtable| max.max(subtable.max_grade))
    }

    /// Adds a flow whose dimensions the layout has already [retained](Layout::retain).
    pub(super) fn insert(&mut self, level: Level, rows: &Rows, flow: Row<'_>) {
        if self.subtables.is_empty() {
            let at = self.few.partition_point(|it| rows.get(it.id()).order() < flow.order());
            self.few.insert(at, flow.entry());
            if self.few.len() > LINEAR_SCAN_LIMIT {
                let context = Context { level, rows, kinds: &self.layout.kinds };
                let subtables = Build::at_once(context, mem::take(&mut self.few), &[]);
                self.append(subtables);
            }
            return;
        }
        let at = self.place(level, rows, flow);
        if let Some(rebuild) = self.rebuild.as_mut().filter(|rebuild| rebuild.first <= at) {
            rebuild.note_added(flow.entry());
        }
        let rng = &mut Rng::with_seed(flow.rank());
        for _ in 0..self.triggers[at].samples_due() {
            self.sample_false_positives(level, rows, (flow, at), rng);
        }
        self.maintain(level, rows, at);
    }

    pub(super) fn remove(&mut self, level: Level, rows: &Rows, flow: Row<'_>) {
        let kinds = &self.layout.kinds;
        if let Some(at) = self.subtables.iter_mut().position(|it| it.remove(flow, kinds)) {
            if let Some(rebuild) = self.rebuild.as_mut().filter(|rebuild| rebuild.first <= at) {
                rebuild.note_removed(flow.entry());
            }
            self.triggers[..=at].iter_mut().for_each(|trigger| trigger.note(-1));
            self.maintain(level, rows, at);
        } else {
            self.few.retain(|&it| it != flow.entry());
        }
        self.layout.release(flow.needs());
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let subtables = self.subtables.iter().map(Subtable::heap_bytes).sum::<usize>();
        let lists = bytes_of(&self.few) + bytes_of(&self.subtables) + bytes_of(&self.triggers);
        let rebuild = self.rebuild.as_ref().map_or(0, |rebuild| rebuild.heap_bytes());
        self.layout.heap_bytes() + lists + subtables + rebuild
    }

    /// Starts or continues a rebuild, if one is due after a change to the subtable `changed`.
    pub(super) fn maintain(&mut self, level: Level, rows: &Rows, changed: usize) {
        if self.len() <= LINEAR_SCAN_LIMIT / 4 {
            self.few = self.subtables.iter().flat_map(Subtable::flows).collect();
            self.few.sort_unstable_by_key(|flow| rows.get(flow.id()).order());
            (self.subtables, self.triggers, self.rebuild) = Default::default();
            return;
        }
        if self.rebuild.is_none() {
            let due = self.triggers[..=changed].iter().position(RebuildTrigger::is_due);
            self.rebuild = due.map(|first| Box::new(Rebuild::new(&self.subtables, first)));
        }
        let context = Context { level, rows, kinds: &self.layout.kinds };
        if let Some(rebuild) = self.rebuild.take_if(|rebuild| rebuild.advance(context)) {
            self.finish(level, rows, *rebuild);
        }
    }

    /// Inserts a flow into the first subtable that accepts it, or else into a new one, and returns
    /// that subtable's index. Subtables meant for flows of higher rank are tried last.
    fn place(&mut self, level: Level, rows: &Rows, flow: Row<'_>) -> usize {
        let context = Context { level, rows, kinds: &self.layout.kinds };
        let existing = [true, false].into_iter().find_map(|is_above_min| {
            self.subtables.iter_mut().position(|subtable| {
                (flow.entry().grade() >= subtable.min_grade) == is_above_min
                    && subtable.insert(context, flow)
            })
        });
        let at = existing.unwrap_or_else(|| {
            // A subtable that would take the flow if it were not full has probes that suit it.
            let mut unhashed = self.subtables.iter().filter(|subtable| !subtable.is_hashed());
            match unhashed.rfind(|full| full.tuple.admit(flow, context.kinds).is_some()) {
                Some(full) => self.subtables.push(full.sibling(context, flow.entry())),
                None => {
                    let new = Build::at_once(context, vec![flow.entry()], &self.subtables);
                    self.subtables.extend(new);
                }
            }
            self.triggers.iter_mut().for_each(RebuildTrigger::note_new_subtable);
            self.triggers.push(RebuildTrigger::new(0));
            self.subtables.len() - 1
        });
        self.triggers[..=at].iter_mut().for_each(|trigger| trigger.note(1));
        at
    }

    /// Samples how often the bit vectors offer a flow that does not match, after `flow` was added
    /// to the subtable at index `subtable`. It makes a synthetic packet from that flow, a random
    /// one or none, and looks it up in that subtable and in those of the first three that precede it. Each
    /// result counts towards rebuilding the subtable that gave it.
    fn sample_false_positives(
        &mut self,
        level: Level,
        rows: &Rows,
        (flow, subtable): (Row<'_>, usize),
        rng: &mut Rng,
    ) {
        const FIRST_SUBTABLES: usize = 3;

        let kinds = &self.layout.kinds;
        let mut any_flow = || {
            let filter = rng.choice(&self.subtables).and_then(|it| rng.choice(&it.filters));
            let lane = |len: usize| rng.usize(..len.clamp(1, FILTER_CAPACITY));
            filter.map_or(Entry::NONE, |filter| filter.entry({ lane }(filter.len())))
        };
        let [one, other] = [any_flow(), any_flow()].map(|flow| rows.get(flow.id()));
        let (source, other) =
            [(flow, other), (one, other), (one, Row::NONE), (Row::NONE, Row::NONE)][rng.usize(..4)];
        let key = source.example(other, self.layout.used, kinds, rng);
        for at in (0..subtable.min(FIRST_SUBTABLES)).chain([subtable]) {
            let (context, grade) = (Context { level, rows, kinds }, source.entry().grade());
            let is_wrong = self.subtables[at].has_false_positive(context, &key, grade);
            self.triggers[at].note_trial(is_wrong);
        }
    }

    /// Replaces subtables by those that the completed rebuild has made.
    fn finish(&mut self, level: Level, rows: &Rows, rebuild: Rebuild) {
        self.subtables.truncate(rebuild.first);
        self.triggers.truncate(rebuild.first);
        let (subtables, added) = rebuild.finish();
        self.triggers.iter_mut().for_each(|trigger| trigger.forget(added.len()));
        self.append(subtables);
        for flow in added {
            self.place(level, rows, rows.get(flow.id()));
        }
    }

    /// Appends subtables that have just been built, whose flows the earlier triggers already count.
    fn append(&mut self, subtables: Vec<Subtable>) {
        let mut left = subtables.iter().map(Subtable::len).sum();
        self.subtables.reserve_exact(subtables.len());
        for subtable in subtables {
            self.triggers.push(RebuildTrigger::new(left));
            left -= subtable.len();
            self.subtables.push(subtable);
        }
    }
}
