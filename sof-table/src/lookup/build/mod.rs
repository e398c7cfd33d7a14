//! Builds the classifier's hash tables (subtables) for a set of flows. For each, it chooses the
//! packet bits to hash (the tuple), and the 5-bit hashes or slices of fields (probes) that narrow
//! down the flows within a hash slot.
//!
//! The build is greedy. Each round picks the tuple that fits the most flows, moves those flows into
//! subtables, and leaves the rest to the next round.
//!
//! It proceeds in short steps, between which flows may be removed and their ids reused. It then
//! reads a row that is not the flow's, and files the flow anywhere. That harms no other flow, and
//! the caller removes such flows at the end.

mod candidates;
mod dimension_subset;
mod layer;
mod probes;
pub(super) mod repair;
mod tuple;

use alloc::collections::VecDeque;
use alloc::vec;
use alloc::vec::Vec;
use core::cmp::Reverse;
use core::mem;

use layer::{Layer, PackedLayer};

use super::context::Context;
use super::entry::Entry;
use super::filter::{self, FILTER_CAPACITY, Filter};
use super::heap_size::bytes_of;
use super::key::Needs;
use super::probe::Probe;
use super::row::{Row, Rows, tested_positions};
use super::subtable::Subtable;
use super::tuple::Tuple;

/// The most flows that one step sorts into hash slots.
const FLOWS_PER_STEP: usize = 4_096;

/// A build in progress.
#[derive(Clone, Debug)]
pub(super) struct Build {
    stage: Stage,
    /// The flows that no round has taken yet. After the first step, the highest grade is first.
    flows: Vec<Entry>,
    /// A sample of all flows of the partition, from which synthetic packets are made.
    others: Vec<Entry>,
    /// The tuple of this round.
    tuple: Tuple,
    /// The dimensions to which earlier rounds have given subtables of their own.
    in_subsets: Needs,
    /// The flows that this round has taken, for one subtable each.
    layers: VecDeque<Layer>,
    packed: VecDeque<PackedLayer>,
    subtables: Vec<Subtable>,
}

/// What the next step of a build does.
#[derive(Clone, Debug)]
enum Stage {
    Sort,
    /// Looks for a tuple with which `depth` subtables take enough of the flows.
    ChooseTuple {
        depth: usize,
    },
    /// Moves flows from index `next` on to the layers. Those that stay are gathered before `kept`.
    TakeFlows {
        next: usize,
        kept: usize,
    },
    Pack,
    ChooseProbes,
    /// Builds the next filter of the first packed layer.
    Fill {
        probes: Vec<Probe>,
        is_shared: bool,
    },
}

impl Build {
    /// Starts on subtables that together hold all of `flows`. A lookup will search them after the
    /// existing ones in `earlier`.
    pub(super) fn new(flows: Vec<Entry>, earlier: &[Subtable]) -> Self {
        Self {
            stage: Stage::Sort,
            others: sample_all(earlier, &flows),
            flows,
            tuple: Tuple::NONE,
            in_subsets: Needs::NOTHING,
            layers: VecDeque::new(),
            packed: VecDeque::new(),
            subtables: Vec::new(),
        }
    }

    /// Builds subtables for a few flows, all in one go.
    pub(super) fn at_once(
        context: Context<'_>,
        flows: Vec<Entry>,
        earlier: &[Subtable],
    ) -> Vec<Subtable> {
        let mut build = Self::new(flows, earlier);
        while build.step(context).is_some() {}
        build.finish()
    }

    /// Takes the next step, and returns its work: roughly its nanoseconds on a fast processor.
    /// `None` if the build is complete.
    pub(super) fn step(&mut self, context: Context<'_>) -> Option<usize> {
        Some(match self.stage {
            Stage::Sort => {
                self.flows.sort_unstable_by_key(|&flow| Reverse(flow));
                self.stage = Stage::ChooseTuple { depth: 1 };
                12 * self.flows.len()
            }
            Stage::ChooseTuple { .. } if self.flows.is_empty() => return None,
            Stage::ChooseTuple { depth } => self.choose_tuple(context, depth),
            Stage::TakeFlows { next, kept } => self.take_flows(context, next, kept),
            Stage::Pack => self.pack(),
            Stage::ChooseProbes => self.choose_probes(context),
            Stage::Fill { .. } => self.fill(context),
        })
    }

    /// The subtables of a complete build.
    pub(super) fn finish(mut self) -> Vec<Subtable> {
        // A subtable that hashes no bits took the highest-ranking flows that were left. It should
        // stay above all later subtables, so that lookups can skip those.
        let mut best_of_rest = 0;
        for subtable in self.subtables.iter_mut().rev() {
            if !subtable.is_hashed() {
                subtable.min_grade = best_of_rest + 1;
            }
            best_of_rest = best_of_rest.max(subtable.max_grade);
        }
        self.subtables
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let layers = self.layers.iter().map(Layer::heap_bytes);
        let packed = self.packed.iter().map(PackedLayer::heap_bytes);
        let parts = layers.chain(packed).chain(self.subtables.iter().map(Subtable::heap_bytes));
        bytes_of(&self.flows) + bytes_of(&self.others) + parts.sum::<usize>()
    }

    fn choose_tuple(&mut self, context: Context<'_>, depth: usize) -> usize {
        let sample = rows_of(sample(&self.flows, tuple::SAMPLE), context.rows);
        let tested = tested_positions(&sample);
        let (choice, depth) = tuple::choose(&sample, self.flows.len(), depth, context.kinds);
        self.stage = Stage::ChooseTuple { depth };
        if let Some(mut tuple) = choice {
            if tuple.is_empty() {
                let subset = dimension_subset::choose(&sample, self.flows.len());
                self.in_subsets |= subset.unwrap_or(Needs::NOTHING);
                // This subtable hashes no packet bits, so it admits flows by the dimensions that
                // they test. If no subset was chosen, it takes all but those that earlier subtables
                // were given, so that it does not fill up with their flows.
                tuple.subset = subset.unwrap_or((Needs::DIMENSIONS - self.in_subsets) | tested);
            }
            self.layers = vec![Layer::new(&tuple); depth].into();
            (self.tuple, self.stage) = (tuple, Stage::TakeFlows { next: 0, kept: 0 });
        }
        60 * sample.len() * tested.positions().count()
    }

    /// A slot's highest-ranking flows go to the first layer, the next 511 to the second, and so on.
    fn take_flows(&mut self, context: Context<'_>, next: usize, mut kept: usize) -> usize {
        let (end, layers) = (self.flows.len().min(next + FLOWS_PER_STEP), &mut self.layers);
        context.rows.fetch(self.flows[next..end].iter().map(|flow| flow.id()));
        for at in next..end {
            let flow = self.flows[at];
            let slot = self.tuple.admit(context.rows.get(flow.id()), context.kinds);
            let is_taken = slot.is_some_and(|slot| {
                let layer = layers.partition_point(|layer| !layer.has_room(slot));
                layers.get_mut(layer).map(|layer| layer.add(slot, flow)).is_some()
            });
            self.flows[kept] = flow;
            kept += usize::from(!is_taken);
        }
        self.stage = Stage::TakeFlows { next: end, kept };
        if end == self.flows.len() {
            self.flows.truncate(kept);
            self.layers.retain(|layer| layer.len() > 0);
            self.stage = Stage::Pack;
        }
        25 * (end - next)
    }

    fn pack(&mut self) -> usize {
        let Some(layer) = self.layers.pop_front() else {
            self.stage = Stage::ChooseProbes;
            return 0;
        };
        let work = 15 * layer.len();
        self.packed.push_back(layer.pack());
        work
    }

    fn choose_probes(&mut self, context: Context<'_>) -> usize {
        if self.packed.is_empty() {
            self.stage = Stage::ChooseTuple { depth: 1 };
            return 0;
        }
        // If more than two subtables hash the same packet bits, they hold similar flows. They then
        // share one costly search for the probes that filter those best.
        let is_shared = self.packed.len() > 2;
        let layers = self.packed.iter_mut().take(if is_shared { usize::MAX } else { 1 });
        let mut groups: Vec<_> = layers.flat_map(|layer| &mut layer.groups).collect();
        let step = groups.len().div_ceil(probes::MAX_FILTERS);
        let groups = groups.iter_mut().step_by(step).map(|it| filter::sort(it, context.rows));
        let others = rows_of(self.others.iter().copied(), context.rows);
        let (probes, work) = probes::choose(context, &Vec::from_iter(groups), &others);
        self.stage = Stage::Fill { probes, is_shared };
        work
    }

    fn fill(&mut self, context: Context<'_>) -> usize {
        let (Stage::Fill { probes, is_shared }, Some(layer)) =
            (&self.stage, self.packed.front_mut())
        else {
            self.stage = Stage::ChooseProbes;
            return 0;
        };
        let mut flows = mem::take(&mut layer.groups[layer.filters.len()]);
        layer.filters.push(Filter::new(context, &mut flows, probes));
        if layer.filters.len() == layer.groups.len()
            && let Some(PackedLayer { slots, filters, .. }) = self.packed.pop_front()
        {
            self.subtables.push(Subtable::new(self.tuple, probes.clone(), slots, filters));
            if !is_shared {
                self.stage = Stage::ChooseProbes;
            }
        }
        5_000 + 30 * flows.len()
    }
}

/// At most `count` of `flows`, evenly spaced.
fn sample(flows: &[Entry], count: usize) -> impl Iterator<Item = Entry> {
    flows.iter().copied().step_by(flows.len().div_ceil(count).max(1))
}

fn rows_of(flows: impl Iterator<Item = Entry>, rows: &Rows) -> Vec<Row<'_>> {
    flows.map(|flow| rows.get(flow.id())).collect()
}

/// A sample of a few hundred flows, drawn from both the existing `subtables` and `flows`.
fn sample_all(subtables: &[Subtable], flows: &[Entry]) -> Vec<Entry> {
    const SIZE: usize = 256;

    let filters = subtables.iter().flat_map(|subtable| &subtable.filters);
    let step = (filters.clone().count() * FILTER_CAPACITY + flows.len()) / SIZE + 1;
    // Only so many filters are read, however many there are.
    let filter_step = filters.clone().count().div_ceil(16).max(1);
    let placed = filters.step_by(filter_step).flat_map(Filter::flows);
    placed.step_by(step.div_ceil(filter_step)).chain(flows.iter().copied().step_by(step)).collect()
}
