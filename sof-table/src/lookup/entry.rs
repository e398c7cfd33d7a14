//! An entry: the eight bytes that stand for a flow in a filter.

use crate::FlowId;

/// A flow's id, below its *grade*: the leading bits of its rank. Of two entries with different
/// grades, the greater is the flow that wins. Equal grades are rare, and then the flows' rows hold
/// the whole ranks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Entry(pub(super) u64);

impl Entry {
    /// The bits of a rank.
    pub(super) const RANK_BITS: u32 = 56;

    /// Stands for no flow in a filter. It is less than every other entry.
    pub(super) const NONE: Self = Self(0);
    /// The best entry before a search has found any. Its grade lies between those of
    /// [`NONE`](Self::NONE) and of every flow, even in the upper 16 bits, so it ties with neither.
    pub(super) const START: Self = Self(1 << 48 | u32::MAX as u64);

    pub(super) const fn new(id: FlowId, rank: u64) -> Self {
        let grade = (rank >> (Self::RANK_BITS - 31)) + (2 << 16);
        Self(grade << 32 | id.0 as u64)
    }

    #[inline(always)]
    pub(super) const fn grade(self) -> u32 {
        (self.0 >> 32) as u32
    }

    #[inline(always)]
    pub(super) const fn id(self) -> FlowId {
        FlowId(self.0 as u32)
    }

    /// The flow that a search has found, if this is no longer [`START`](Self::START).
    #[inline(always)]
    pub(super) fn flow(self) -> Option<FlowId> {
        (self != Self::START).then_some(self.id())
    }
}
