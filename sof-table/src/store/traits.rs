//! The interface between the table logic and a store.

use sof_match::{MatchRef, Packet};
use sof_wire::openflow::TableId;

use super::containers::{Map, Pool, Sequence};
use super::draft_cache::DraftCache;
use super::order::Order;
use super::reverse_index::ReverseIndex;
use super::summary::Summary;
use super::timers::Timers;
use crate::Capacity;
use crate::entry::{FlowId, FlowRef, Rank};

/// Where a [`Table`](crate::Table) keeps its contents: [`Fixed`](crate::Fixed) or `Indexed`.
///
/// No other crate can implement it.
pub trait Store: Parts {}

/// The containers and the lookup that a store provides. Other crates cannot name this trait, which
/// seals [`Store`].
#[doc(hidden)]
pub trait Parts: Clone {
    /// A vector with room for one item for each flow, indexed by flow id.
    type Slots<T: Clone>: Sequence<T>;
    /// The sorted positions of the flows.
    type Order: Order;
    /// An ordered map with room for one entry for each flow.
    type FlowMap<K: Ord + Copy, V: Clone>: Map<K, V>;
    /// An ordered map with room for one entry for each group and meter.
    type ResourceMap<K: Ord + Copy, V: Clone>: Map<K, V>;
    /// A vector with room for one item for each bucket of a group, or each band of a meter.
    type PartList<T: Clone>: Sequence<T>;
    /// An ordered map with room for one entry for each bucket and band in the table.
    type PartMap<K: Ord + Copy, V: Clone>: Map<K, V>;
    /// Storage for the encoded matches, instructions, buckets and bands.
    type Pool: Pool;
    /// What is remembered about each flow, besides the flow itself.
    type Summary: Summary;
    /// A buffer large enough to encode one instruction or bucket.
    type Scratch: Sequence<u8>;
    /// The cache of the flow that a transaction last added or modified, but has not committed.
    type Memo: DraftCache;
    /// The timers for the flows' idle and hard timeouts.
    type Timers: Timers;
    /// Finds the stored flows and groups by the cookies, groups and meters that they name.
    type StoredIndex: ReverseIndex;
    /// The same for the flows and groups that a transaction has not committed yet.
    type DraftIndex: ReverseIndex;

    const EMPTY: Self;
    /// The greatest encoded length of one instruction or bucket, in bytes.
    const MAX_ACTION_LIST: usize;
    /// Whether simple changes bypass the transaction, which is faster but takes more code.
    const HAS_SHORTCUT: bool = false;

    fn capacity(&self) -> Capacity;

    /// Adds a newly stored flow to the lookup index, if the store has one.
    fn index(&mut self, id: FlowId, rank: Rank, matches: MatchRef<'_>);

    /// Removes a flow from the lookup index, if the store has one.
    fn unindex(&mut self, id: FlowId, rank: Rank, matches: MatchRef<'_>);

    /// Hints that the flow `id` is about to be removed from the index.
    fn prefetch(&self, _id: FlowId) {}

    /// The highest-ranking flow of `table` that matches `packet`, if any.
    fn lookup(
        &self,
        flows: &impl StoredFlows,
        table: TableId,
        packet: &Packet<'_>,
    ) -> Option<FlowId>;

    /// Writes the result of `lookup` for each packet to the same index of `found`.
    fn lookup_batch(
        &self,
        flows: &impl StoredFlows,
        table: TableId,
        packets: &[Packet<'_>],
        found: &mut [Option<FlowId>],
    ) {
        for (packet, found) in packets.iter().zip(found) {
            *found = self.lookup(flows, table, packet);
        }
    }
}

/// Read access to the stored flows, which a store needs in order to look a packet up.
pub trait StoredFlows {
    /// The flow with this id, if it exists.
    fn get(&self, id: FlowId) -> Option<FlowRef<'_>>;

    /// The flows of one flow table, from the first to try to the last.
    fn in_table(&self, table: TableId) -> impl Iterator<Item = FlowRef<'_>>;
}
