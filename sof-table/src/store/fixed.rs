//! The store without a heap.

use sof_match::{MatchRef, Packet};
use sof_wire::Encode;
use sof_wire::openflow::TableId;

use super::containers::{Map, Pool, Sequence};
use super::order;
use super::timers::Earliest;
use super::traits::{Parts, Store, StoredFlows};
use crate::Capacity;
use crate::entry::{Bookmark, FlowId, Rank};

/// Storage without a heap, for a [`FixedTable`](crate::FixedTable). Its const parameters are the
/// limits that [`Capacity`] describes.
///
/// A lookup tries the flows in order of priority. An action list may take 256 bytes, which is 15
/// outputs.
#[derive(Clone, Copy, Debug)]
pub struct Fixed<
    const FLOWS: usize,
    const BYTES: usize,
    const GROUPS: usize = 0,
    const BUCKETS: usize = 0,
>(());

impl<const FLOWS: usize, const BYTES: usize, const GROUPS: usize, const BUCKETS: usize> Store
    for Fixed<FLOWS, BYTES, GROUPS, BUCKETS>
{
}

impl<const FLOWS: usize, const BYTES: usize, const GROUPS: usize, const BUCKETS: usize> Parts
    for Fixed<FLOWS, BYTES, GROUPS, BUCKETS>
{
    type Slots<T: Clone> = heapless::Vec<T, FLOWS>;
    type Order = Sorted<Bookmark, (), FLOWS>;
    type FlowMap<K: Ord + Copy, V: Clone> = Sorted<K, V, FLOWS>;
    type ResourceMap<K: Ord + Copy, V: Clone> = Sorted<K, V, GROUPS>;
    type PartList<T: Clone> = heapless::Vec<T, BUCKETS>;
    type PartMap<K: Ord + Copy, V: Clone> = Sorted<K, V, BUCKETS>;
    type Pool = Arena<BYTES>;
    type Summary = ();
    type Scratch = heapless::Vec<u8, 256>;
    type Memo = ();
    type Timers = Earliest;
    type StoredIndex = ();
    type DraftIndex = ();

    const EMPTY: Self = Self(());
    const MAX_ACTION_LIST: usize = 256;

    fn capacity(&self) -> Capacity {
        Capacity { flows: FLOWS, bytes: BYTES, groups: GROUPS, buckets: BUCKETS }
    }

    fn index(&mut self, _: FlowId, _: Rank, _: MatchRef<'_>) {}

    fn unindex(&mut self, _: FlowId, _: Rank, _: MatchRef<'_>) {}

    fn lookup(
        &self,
        flows: &impl StoredFlows,
        table: TableId,
        packet: &Packet<'_>,
    ) -> Option<FlowId> {
        let mut flows = flows.in_table(table);
        flows.find(|flow| flow.matches().matches(packet)).map(|flow| flow.id())
    }
}

impl<T: Clone, const N: usize> Sequence<T> for heapless::Vec<T, N> {
    const EMPTY: Self = Self::new();

    fn push(&mut self, item: T) {
        let pushed = Self::push(self, item);
        debug_assert!(pushed.is_ok());
    }

    fn resize(&mut self, length: usize, filler: T) {
        let resized = Self::resize(self, length, filler);
        debug_assert!(resized.is_ok());
    }
}

#[derive(Clone, Debug)]
pub struct Sorted<K, V, const N: usize>(heapless::Vec<(K, V), N>);

impl<K: Ord + Copy, V, const N: usize> Sorted<K, V, N> {
    /// The index at which `key` is, or would be inserted. With so few items a linear scan is fast
    /// enough, and takes less code than a binary search.
    fn place(&self, key: K) -> usize {
        self.0.iter().take_while(|(other, _)| *other < key).count()
    }

    fn find(&self, key: K) -> Option<usize> {
        self.0.iter().position(|(other, _)| *other == key)
    }
}

impl<K: Ord + Copy, V: Clone, const N: usize> Map<K, V> for Sorted<K, V, N> {
    const EMPTY: Self = Self(heapless::Vec::new());

    fn get(&self, key: K) -> Option<&V> {
        self.0.get(self.find(key)?).map(|(_, value)| value)
    }

    fn get_mut(&mut self, key: K) -> Option<&mut V> {
        let at = self.find(key)?;
        self.0.get_mut(at).map(|(_, value)| value)
    }

    fn insert(&mut self, key: K, value: V) {
        self.remove(key);
        let inserted = self.0.insert(self.place(key), (key, value));
        debug_assert!(inserted.is_ok());
    }

    fn remove(&mut self, key: K) -> Option<V> {
        self.find(key).map(|at| self.0.remove(at).1)
    }

    fn starting_at<'a>(&'a self, first: K) -> impl Iterator<Item = (K, &'a V)> + Clone
    where
        K: 'a,
        V: 'a,
    {
        let later = self.0.get(self.place(first)..).unwrap_or_default();
        later.iter().map(|(key, value)| (*key, value))
    }

    fn iter<'a>(&'a self) -> impl Iterator<Item = (K, &'a V)> + Clone
    where
        K: 'a,
        V: 'a,
    {
        self.0.iter().map(|(key, value)| (*key, value))
    }

    fn values_mut<'a>(&'a mut self) -> impl Iterator<Item = &'a mut V>
    where
        V: 'a,
    {
        self.0.iter_mut().map(|(_, value)| value)
    }
}

impl<const N: usize> order::Order for Sorted<Bookmark, (), N> {
    const EMPTY: Self = Map::EMPTY;

    fn insert(&mut self, place: Bookmark) {
        Map::insert(self, place, ());
    }

    fn remove(&mut self, place: Bookmark) {
        Map::remove(self, place);
    }

    fn starting_at(&self, first: Bookmark) -> impl Iterator<Item = Bookmark> + Clone {
        Map::starting_at(self, first).map(|(place, ())| place)
    }
}

/// Byte strings stored back to back in one array. Every change compacts the array at once, so free
/// space is never fragmented.
#[derive(Clone, Debug)]
pub struct Arena<const N: usize> {
    bytes: [u8; N],
    used: u16,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Span {
    start: u16,
    end: u16,
}

impl<const N: usize> Arena<N> {
    fn write(&mut self, at: u16, value: &dyn Encode) {
        let written = value.encode(self.bytes.get_mut(at.into()..).unwrap_or_default());
        debug_assert!(written.is_ok());
    }
}

impl<const N: usize> Pool for Arena<N> {
    type Handle = Span;

    const EMPTY: Self = {
        assert!(N <= u16::MAX as usize, "a fixed table holds at most 65,535 bytes");
        Self { bytes: [0; N], used: 0 }
    };

    fn store(&mut self, prefix: &[u8], rest: &dyn Encode) -> Span {
        let start = self.used;
        let middle = start + prefix.len() as u16;
        self.bytes[start.into()..middle.into()].copy_from_slice(prefix);
        self.write(middle, rest);
        self.used = middle + rest.encoded_len() as u16;
        Span { start, end: self.used }
    }

    fn rewrite(
        &mut self,
        handle: Span,
        kept: usize,
        rest: &dyn Encode,
        others: &mut dyn Iterator<Item = &mut Span>,
    ) -> Span {
        let middle = handle.start + kept as u16;
        let (old_end, new_end) = (handle.end, middle + rest.encoded_len() as u16);
        self.bytes.copy_within(usize::from(old_end)..self.used.into(), new_end.into());
        self.write(middle, rest);

        let shifted = |at: u16| at - old_end + new_end;
        self.used = shifted(self.used);
        // The byte strings stored after the rewritten one have moved, so update their handles. An
        // empty string at the rewritten string's start has not moved, and
        // `other.end > handle.start` leaves it out.
        for other in others.filter(|other| other.start >= old_end && other.end > handle.start) {
            *other = Span { start: shifted(other.start), end: shifted(other.end) };
        }
        Span { end: new_end, ..handle }
    }

    fn get<'a>(&'a self, handle: &'a Span) -> &'a [u8] {
        self.bytes.get(handle.start.into()..handle.end.into()).unwrap_or_default()
    }
}
