//! The stores.
//!
//! A store supplies containers and a way to look a packet up. Everything that OpenFlow specifies is
//! written once, against these.

pub(crate) mod containers;
mod fixed;
#[cfg(feature = "alloc")]
mod indexed;
pub(crate) mod timers;

use core::ops::{Add, Sub};

use containers::{Map, Pool, Sequence};
pub use fixed::Fixed;
#[cfg(feature = "alloc")]
pub use indexed::Indexed;
use sof_match::{MatchRef, Packet};
use sof_wire::openflow::TableId;
use timers::Timers;

use crate::entry::{FlowId, Rank};
use crate::plan::memo::Memo;
use crate::rules::Rules;

/// Where a [`Table`](crate::Table) keeps its contents: [`Fixed`] or `Indexed`.
///
/// No other crate can implement it.
pub trait Store: Parts {}

/// Not nameable outside the crate, which seals [`Store`].
#[doc(hidden)]
pub trait Parts: Clone {
    /// An item for each flow.
    type Slots<T: Clone>: Sequence<T>;
    /// An item for each flow, by key.
    type FlowMap<K: Ord + Copy, V: Clone>: Map<K, V>;
    /// An item for each group and meter.
    type ResourceMap<K: Ord + Copy, V: Clone>: Map<K, V>;
    /// An item for each bucket or band of one group or meter.
    type PartList<T: Clone>: Sequence<T>;
    /// An item for each bucket and band.
    type PartMap<K: Ord + Copy, V: Clone>: Map<K, V>;
    /// The encoded matches, instructions, buckets and bands.
    type Pool: Pool;
    /// Room to encode one instruction or bucket.
    type Scratch: Sequence<u8>;
    type Memo: Memo;
    type Timers: Timers;

    const EMPTY: Self;
    /// The longest instruction or bucket.
    const MAX_ACTION_LIST: usize;

    fn capacity(&self) -> Capacity;

    fn index(&mut self, id: FlowId, rank: Rank, matches: MatchRef<'_>);

    fn unindex(&mut self, id: FlowId, rank: Rank, matches: MatchRef<'_>);

    fn lookup(rules: &Rules<Self>, table: TableId, packet: &Packet<'_>) -> Option<FlowId>;

    fn lookup_batch(
        rules: &Rules<Self>,
        table: TableId,
        packets: &[Packet<'_>],
        found: &mut [Option<FlowId>],
    ) {
        for (packet, found) in packets.iter().zip(found) {
            *found = Self::lookup(rules, table, packet);
        }
    }
}

/// How much a table can hold, or does.
///
/// To make one, change the fields of a copy of [`Capacity::DEFAULT`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Capacity {
    /// Flows, in all tables together.
    pub flows: usize,
    /// Bytes of matches, instructions, buckets and bands, as OpenFlow encodes them. A route from
    /// one address to one port takes 40.
    pub bytes: usize,
    /// Groups and meters together.
    pub groups: usize,
    /// Buckets and bands together.
    pub buckets: usize,
}

impl Capacity {
    pub(crate) const ZERO: Self = Self { flows: 0, bytes: 0, groups: 0, buckets: 0 };

    /// What an `IndexedTable` allows unless told otherwise.
    pub const DEFAULT: Self =
        Self { flows: 1 << 20, bytes: 1 << 28, groups: 1 << 16, buckets: 1 << 20 };

    #[inline(always)]
    fn combine(self, other: Self, operation: fn(usize, usize) -> usize) -> Self {
        Self {
            flows: operation(self.flows, other.flows),
            bytes: operation(self.bytes, other.bytes),
            groups: operation(self.groups, other.groups),
            buckets: operation(self.buckets, other.buckets),
        }
    }
}

impl Add for Capacity {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.combine(other, usize::saturating_add)
    }
}

impl Sub for Capacity {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.combine(other, usize::saturating_sub)
    }
}
