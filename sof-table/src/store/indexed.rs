//! The store for large tables, which uses the heap and has a classifier for each flow table.

use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use sof_match::{MatchRef, Packet};
use sof_wire::Encode;
use sof_wire::openflow::TableId;

use super::containers::{Map, Pool, Sequence};
use super::traits::{Parts, Store, StoredFlows};
use crate::Capacity;
use crate::entry::{FlowId, Rank};
use crate::lookup::Classifier;

/// The store of an [`IndexedTable`](crate::IndexedTable).
///
/// Each flow table has an index that is updated flow by flow. An action list may take 16 KiB, which
/// is 1,023 outputs.
#[derive(Clone, Debug)]
pub struct Indexed {
    classifier: Classifier,
    pub(crate) capacity: Capacity,
}

impl Indexed {
    pub(crate) fn heap_bytes(&self) -> usize {
        self.classifier.heap_bytes()
    }
}

impl Store for Indexed {}

impl Parts for Indexed {
    type Slots<T: Clone> = Vec<T>;
    type Order = super::sorted_blocks::SortedBlocks;
    type FlowMap<K: Ord + Copy, V: Clone> = BTreeMap<K, V>;
    type ResourceMap<K: Ord + Copy, V: Clone> = BTreeMap<K, V>;
    type PartList<T: Clone> = Vec<T>;
    type PartMap<K: Ord + Copy, V: Clone> = BTreeMap<K, V>;
    type Pool = Heap;
    type Summary = super::summary::PlainHash;
    type Scratch = Vec<u8>;
    type Memo = super::draft_cache::LatestDraft;
    type Timers = super::timers::Queue;
    type StoredIndex = super::reverse_index::StoredIndex;
    type DraftIndex = super::reverse_index::DraftIndex;

    const EMPTY: Self = Self { classifier: Classifier::EMPTY, capacity: Capacity::DEFAULT };
    const MAX_ACTION_LIST: usize = 16 << 10;
    const HAS_SHORTCUT: bool = true;

    fn capacity(&self) -> Capacity {
        self.capacity
    }

    fn index(&mut self, id: FlowId, rank: Rank, matches: MatchRef<'_>) {
        self.classifier.insert(rank.table(), id, rank.within_table(), matches);
    }

    #[inline]
    fn prefetch(&self, id: FlowId) {
        self.classifier.prefetch(id);
    }

    fn unindex(&mut self, id: FlowId, rank: Rank, _: MatchRef<'_>) {
        self.classifier.remove(rank.table(), id);
    }

    #[inline]
    fn lookup(&self, _: &impl StoredFlows, table: TableId, packet: &Packet<'_>) -> Option<FlowId> {
        self.classifier.lookup(table, packet)
    }

    fn lookup_batch(
        &self,
        _: &impl StoredFlows,
        table: TableId,
        packets: &[Packet<'_>],
        found: &mut [Option<FlowId>],
    ) {
        self.classifier.lookup_batch(table, packets, found);
    }
}

impl<T: Clone> Sequence<T> for Vec<T> {
    const EMPTY: Self = Self::new();

    fn push(&mut self, item: T) {
        Self::push(self, item);
    }

    fn resize(&mut self, length: usize, filler: T) {
        Self::resize(self, length, filler);
    }
}

impl<K: Ord + Copy, V: Clone> Map<K, V> for BTreeMap<K, V> {
    const EMPTY: Self = Self::new();

    fn get(&self, key: K) -> Option<&V> {
        Self::get(self, &key)
    }

    fn get_mut(&mut self, key: K) -> Option<&mut V> {
        Self::get_mut(self, &key)
    }

    fn insert(&mut self, key: K, value: V) {
        Self::insert(self, key, value);
    }

    fn remove(&mut self, key: K) -> Option<V> {
        Self::remove(self, &key)
    }

    fn starting_at<'a>(&'a self, first: K) -> impl Iterator<Item = (K, &'a V)> + Clone
    where
        K: 'a,
        V: 'a,
    {
        self.range(first..).map(|(key, value)| (*key, value))
    }

    fn iter<'a>(&'a self) -> impl Iterator<Item = (K, &'a V)> + Clone
    where
        K: 'a,
        V: 'a,
    {
        Self::iter(self).map(|(key, value)| (*key, value))
    }

    fn values_mut<'a>(&'a mut self) -> impl Iterator<Item = &'a mut V>
    where
        V: 'a,
    {
        Self::values_mut(self)
    }
}

/// A pool in which each byte string is a separate heap allocation.
#[derive(Clone, Copy, Debug)]
pub struct Heap {
    /// The number of byte strings freed, modulo 256.
    freed: u8,
}

impl Heap {
    /// Counts a freed byte string, and now and then asks for a large block. glibc merges small freed
    /// blocks only at such a request, which after 100,000 deletes would take 5 ms at once.
    fn count_freed(&mut self) {
        self.freed = self.freed.wrapping_add(1);
        if self.freed == 0 {
            core::hint::black_box(Vec::<u8>::with_capacity(4096));
        }
    }
}

impl Pool for Heap {
    type Handle = Box<[u8]>;

    const EMPTY: Self = Self { freed: 0 };

    fn store(&mut self, prefix: &[u8], rest: &dyn Encode) -> Box<[u8]> {
        // Not `vec![0; length]`, which calls `calloc`: glibc's `calloc` bypasses the per-thread
        // cache of small blocks, and is slower.
        let length = prefix.len() + rest.encoded_len();
        let mut bytes = Vec::with_capacity(length);
        bytes.extend_from_slice(prefix);
        bytes.resize(length, 0);
        let written = rest.encode(bytes.split_at_mut(prefix.len()).1);
        debug_assert!(written.is_ok());
        bytes.into_boxed_slice()
    }

    #[expect(clippy::indexing_slicing, reason = "what is kept is a part of the handle")]
    fn rewrite(
        &mut self,
        handle: Box<[u8]>,
        kept: usize,
        rest: &dyn Encode,
        _: &mut dyn Iterator<Item = &mut Box<[u8]>>,
    ) -> Box<[u8]> {
        self.count_freed();
        self.store(&handle[..kept], rest)
    }

    #[inline]
    fn get<'a>(&'a self, handle: &'a Box<[u8]>) -> &'a [u8] {
        handle
    }
}
