//! The index of one flow table: its partitions, and the code that suits them best.

use alloc::vec::Vec;
use core::iter;

use fearless_simd::{Level, dispatch};
use sof_match::{MatchRef, Packet};

use super::batch::{self, SHORTEST_BATCH};
use super::extractor::Steps;
use super::heap_size::bytes_of;
use super::key::{DIMENSIONS, Needs};
use super::partition::Partition;
use super::pattern::Pattern;
use super::residue::Residue;
use super::row::{RowHeader, Rows};
use super::{guess, search, x86};
use crate::FlowId;

/// The most partitions (separately indexed sets of flows, each on up to 29 dimensions) in one flow
/// table. Adding a flow examines every partition, so this limit bounds the time of an update.
pub(super) const MAX_PARTITIONS: usize = 64;

/// The code of a single lookup.
pub(super) type LookUp = fn(&FlowTable, &Rows, &Packet<'_>) -> Option<FlowId>;

#[derive(Clone, Debug)]
pub(super) struct FlowTable {
    /// The widest SIMD instruction set that this processor supports.
    pub(super) level: Level,
    /// A row names its partition by index, so only the last one is removed when it becomes empty.
    pub(super) partitions: Vec<Partition>,
    /// Whether batches start with a [guess]. That takes a single partition that has filters, and
    /// whose search key its extractor can read into one vector.
    pub(super) is_guessable: bool,
    look_up: LookUp,
}

impl FlowTable {
    pub(super) fn new(level: Level) -> Self {
        Self { level, partitions: Vec::new(), is_guessable: false, look_up: Self::search }
    }

    pub(super) fn insert(
        &mut self,
        rows: &mut Rows,
        (id, rank): (FlowId, u64),
        pattern: &Pattern,
        matches: MatchRef<'_>,
    ) {
        let at = self.partition_for(pattern);
        let partition = &mut self.partitions[at];
        partition.layout.require(pattern.needs);
        let tests =
            pattern.tests.iter().map(|&(it, test)| (partition.layout.retain(it, test), test));
        rows.insert(id, RowHeader { rank, partition: at, needs: pattern.needs }, tests);
        if rows.get(id).needs().contains(Needs::VERIFYING) {
            rows.set_residue(id, Residue::of(matches, &partition.layout));
        }
        partition.insert(self.level, rows, rows.get(id));
        self.choose_code();
    }

    pub(super) fn remove(&mut self, rows: &mut Rows, id: FlowId) {
        let flow = rows.get(id);
        let Some(partition) = self.partitions.get_mut(flow.partition()) else { return };
        partition.remove(self.level, rows, flow);
        rows.remove(id);
        while self.partitions.pop_if(|partition| partition.len() == 0).is_some() {}
        self.choose_code();
    }

    #[inline]
    pub(super) fn look_up(&self, rows: &Rows, packet: &Packet<'_>) -> Option<FlowId> {
        (self.look_up)(self, rows, packet)
    }

    pub(super) fn look_up_batch(
        &self,
        rows: &Rows,
        packets: &[Packet<'_>],
        found: &mut [Option<FlowId>],
    ) {
        if self.is_guessable && packets.len() >= SHORTEST_BATCH {
            let partition = &self.partitions[0];
            dispatch!(self.level, simd => batch::look_up(simd, partition, rows, packets, found));
        } else {
            iter::zip(packets, found).for_each(|(it, found)| *found = self.look_up(rows, it));
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        bytes_of(&self.partitions)
            + self.partitions.iter().map(Partition::heap_bytes).sum::<usize>()
    }

    /// Chooses the code for lookups, after the partitions or the `level` have changed.
    pub(super) fn choose_code(&mut self) {
        (self.is_guessable, self.look_up) = match &self.partitions[..] {
            [Partition { layout, subtables, .. }] if layout.is_extracted() => {
                // The two commonest layouts get shorter code: those whose rows have one line, and
                // test only sensor readings, or only network and transport headers.
                let special = match (layout.lines, layout.extractor.steps) {
                    (1, Steps::SENSOR) => x86::guess::<{ Steps::SENSOR.bits() }>(self.level),
                    (1, Steps::HEADERS) => x86::guess::<{ Steps::HEADERS.bits() }>(self.level),
                    _ => x86::guess::<{ guess::ANY_LAYOUT }>(self.level),
                };
                (!subtables.is_empty(), special.unwrap_or(Self::guess))
            }
            _ => (false, Self::search as LookUp),
        };
    }

    fn guess(&self, rows: &Rows, packet: &Packet<'_>) -> Option<FlowId> {
        let partition = self.partitions.first()?;
        dispatch!(self.level, simd => guess::look_up::<_, { guess::ANY_LAYOUT }>(simd, partition, rows, packet))
    }

    #[inline(never)]
    pub(super) fn search(&self, rows: &Rows, packet: &Packet<'_>) -> Option<FlowId> {
        dispatch!(self.level, simd => search::look_up(simd, &self.partitions, rows, packet))
    }

    /// Chooses the partition for a new flow, and returns its index: the one that has room for the
    /// most of the flow's dimensions and, among those, needs the fewest new ones. It adds a
    /// partition if that would fit more dimensions, and one may still be added.
    fn partition_for(&mut self, pattern: &Pattern) -> usize {
        if let [only] = &self.partitions[..]
            && only.layout.free() >= pattern.tests.len()
        {
            return 0;
        }
        let fits = self.partitions.iter().map(|partition| partition.layout.fit(pattern));
        let unavoidable = pattern.tests.len().saturating_sub(DIMENSIONS.len());
        let is_full = self.partitions.len() == MAX_PARTITIONS;
        let best = fits.zip(0..).min().filter(|(fit, _)| fit.left_out <= unavoidable || is_full);
        best.map(|(_, at)| at).unwrap_or_else(|| {
            self.partitions.reserve_exact(1);
            self.partitions.push(Partition::default());
            self.partitions.len() - 1
        })
    }
}
