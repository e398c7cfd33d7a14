//! Packet classification: finds the highest-ranking flow that matches a packet.
//!
//! # The goal
//!
//! A flow table may hold hundreds of thousands of flows, which mix masks on header fields with
//! ranges on sensor readings. A lookup should read only a few cache lines, memory should grow
//! linearly with the flows, and adding or removing a flow should not need a rebuild of the whole.
//!
//! # The simple algorithm
//!
//! Sort the flows by rank, and try each in turn until one matches. That takes time in proportion to
//! the number of flows. The store without a heap does just this, and the tests use it as their
//! oracle. Each section below is one speed-up, and no speed-up changes an answer.
//!
//! # Key extraction
//!
//! A packet is seen as 32-bit words, each a [`dimension`] of the search: its sensor readings, and the
//! words of its [flat header](sof_match::flat), in which the OXM fields have fixed places. A match
//! becomes a [`pattern`] of at most one mask or range for each dimension. A packet's values are read
//! once into a [`key`], at the positions that a [`layout`] assigns. The [`extractor`] does that with
//! one SIMD shuffle of the packet's bytes, whichever fields the flows test.
//!
//! Cost: a pattern cannot express everything, such as a `!=` inside a range. A flow like that is
//! *verified* against the [`residue`] of its match once its tests have passed.
//!
//! # SIMD comparison
//!
//! A flow's tests lie side by side in a [`row`], and one vector comparison checks eight of them. Up
//! to 16 flows need nothing more: their rows are scanned in order.
//!
//! Cost: 64 bytes a flow for the first six dimensions of the layout, and 64 for each eight more.
//!
//! # Bit-vector filtering
//!
//! A [`filter`] holds an [`entry`] for each of up to 511 flows, in order of rank. A [`probe`] reduces
//! one dimension of the key to five bits, which select a [`bit_vector`] of the flows that can still
//! match. A lookup evaluates 4, 8 or 12 probes at once (the [`probe_vector`]), and intersects their
//! bit vectors, of one cache line each. The first set bit is nearly always the filter's best match.
//! This is the bit-vector scheme of Lakshman and Stiliadis, except that theirs is exact, with a range
//! search in each field, and ours allows false positives to stay small.
//!
//! Cost: 8 bytes a flow, and 4 more for each probe. The flows stay sorted, so adding one rewrites the
//! bit vectors of its filter. Removing one only leaves a hole.
//!
//! # Tuple space search, with merged tuples
//!
//! A [`subtable`] hashes some bits of the key, its [`tuple`](mod@tuple), to select one of its
//! filters. It takes the flows that fix all those bits, as far as they have room, and leaves the
//! rest to later subtables. So a [`search`] visits one filter in each subtable, and no flow is
//! stored twice. Plain tuple space search has a hash table for every distinct mask; here, as in
//! TupleMerge (Daly and others), flows with different masks share one, and the filter resolves the
//! collisions. As in Open vSwitch's priority sorting, a subtable is skipped if its best flow cannot
//! beat the match so far.
//!
//! Cost: flows that no tuple separates, such as nested ranges, take a subtable for each 511, in
//! order of rank. If they test more dimensions than one subtable's probes can cover, they are first
//! split by the dimensions that they test.
//!
//! # Speculation
//!
//! A lookup first makes a [`guess`]: it takes the first candidate of each filter on trust, and checks
//! only the row of the best. That needs no branch that depends on the packet.
//!
//! Cost: a few guesses in a hundred fail, and the search then starts again. Tables whose flows test
//! more than 14 dimensions, or neighbour discovery, or readings more than 64 bytes apart, are always
//! searched, and gain nothing from batches.
//!
//! # Partitioning by dimensions
//!
//! A key holds 29 dimensions. A flow whose dimensions do not fit goes to another [`partition`],
//! which has a layout and subtables of its own. Most tables have one partition.
//!
//! Cost: a lookup searches every partition. There are at most 64, and beyond that the dimensions
//! that get no position are left to verification.
//!
//! # Incremental updates, with amortised rebuilds
//!
//! A new flow goes to the first subtable that takes it. When the flows of some subtables have
//! changed enough, a [`rebuild_trigger`] fires, and a [`build`] chooses new tuples and probes for
//! them. It looks at the flows alone, never at traffic. A large [`rebuild`] is spread over the
//! following updates, as in incremental rehashing, while the old subtables serve lookups. A broad
//! flow that the probes cannot rule out does not wait for that: its subtable gets
//! [one more probe](build::repair) at once.
//!
//! Cost: meanwhile the filters take twice the memory. If the updates stop, so does the rebuild.
//!
//! # Batching
//!
//! The packets of a [`batch`] go through one subtable after another, so that their cache misses
//! overlap. Each hash slot also records the best rank of its flows, which spares most packets the
//! filters of all subtables but one.
//!
//! Cost: about 8 KiB of stack.

mod avx2_shuffle;
mod batch;
mod bit_vector;
mod build;
mod context;
mod dimension;
mod entry;
mod extractor;
mod filter;
mod flow_table;
mod guess;
mod heap_size;
mod hint;
mod key;
mod layout;
mod paged;
mod partition;
mod pattern;
mod probe;
mod probe_vector;
mod rebuild;
mod rebuild_trigger;
mod residue;
mod row;
mod search;
mod subtable;
#[cfg(test)]
mod tests;
mod tuple;
mod window;
mod x86;

use alloc::vec::Vec;

use fearless_simd::Level;
use sof_match::{MatchRef, Packet};
use sof_wire::openflow::TableId;

use crate::FlowId;
use flow_table::FlowTable;
use heap_size::bytes_of;
use pattern::Pattern;
use row::Rows;

/// The lookup index of all flow tables: finds the highest-ranking flow that matches a packet.
#[derive(Clone, Debug)]
pub struct Classifier {
    tables: Vec<FlowTable>,
    rows: Rows,
    /// Room for the pattern of a flow that is being added, which saves allocating it.
    pattern: Pattern,
}

impl Classifier {
    pub const EMPTY: Self = Self { tables: Vec::new(), rows: Rows::EMPTY, pattern: Pattern::EMPTY };

    /// Adds a flow, whose `id` must not be in any table yet. The higher `rank`, a 56-bit number,
    /// wins a lookup. A flow that no packet can match is not stored.
    pub fn insert(&mut self, table: TableId, id: FlowId, rank: u64, matches: MatchRef<'_>) {
        let table = usize::from(table.0);
        if self.tables.len() <= table {
            let level = Level::try_detect().unwrap_or(Level::baseline());
            self.tables.resize(table + 1, FlowTable::new(level));
        }
        if self.pattern.read(matches).is_some() {
            self.tables[table].insert(&mut self.rows, (id, rank), &self.pattern, matches);
        }
    }

    /// Starts to fetch a flow's row from memory, so that a removal soon after does not wait for it.
    #[inline]
    pub fn prefetch(&self, id: FlowId) {
        self.rows.fetch([id]);
    }

    /// Removes a flow that was [inserted](Self::insert) into `table`.
    pub fn remove(&mut self, table: TableId, id: FlowId) {
        if let Some(table) = self.tables.get_mut(usize::from(table.0)) {
            table.remove(&mut self.rows, id);
        }
    }

    /// The highest-ranking flow of `table` that matches `packet`, or `None` if no flow matches.
    #[inline]
    pub fn lookup(&self, table: TableId, packet: &Packet<'_>) -> Option<FlowId> {
        self.tables.get(usize::from(table.0))?.look_up(&self.rows, packet)
    }

    /// Writes the result of [`lookup`](Self::lookup) for each packet to the same index of `found`,
    /// which must be as long. This is faster than one call for each packet.
    pub fn lookup_batch(
        &self,
        table: TableId,
        packets: &[Packet<'_>],
        found: &mut [Option<FlowId>],
    ) {
        match self.tables.get(usize::from(table.0)) {
            Some(table) => table.look_up_batch(&self.rows, packets, found),
            None => found.fill(None),
        }
    }

    pub fn heap_bytes(&self) -> usize {
        let tables = self.tables.iter().map(FlowTable::heap_bytes).sum::<usize>();
        bytes_of(&self.tables) + tables + self.rows.heap_bytes() + bytes_of(&self.pattern.tests)
    }
}
