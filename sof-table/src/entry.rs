//! A flow entry as a table stores it, and the order of the entries.

use core::fmt;
use core::hash::Hasher;
use core::ops::RangeInclusive;

use sof_match::MatchRef;
use sof_wire::openflow::{Action, FlowCommand, FlowFlags, FlowMod, Instruction, TableId};
use sof_wire::{Encode, List};
use twox_hash::XxHash32;

use crate::Capacity;

/// Identifies a flow while it is in its table. After its removal, a new flow may reuse the id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FlowId(pub(crate) u32);

impl FlowId {
    /// A small number, by which a caller can keep data of its own for each flow in an array.
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// The sort key of a flow: by table, and within a table from the first flow to try to the last.
///
/// OpenFlow leaves open which of two flows of one priority wins. Here it is the one whose match has
/// more conditions, and then the one whose match has the higher hash. So the choice does not depend
/// on the order of arrival, and switches with the same digest forward alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    /// From the high byte down: the table id, the inverted 16-bit priority, and the inverted number
    /// of conditions in the match. Inverting makes the flow that wins a lookup sort first.
    coarse: u32,
    /// The hash of the match, which orders flows of equal table, priority and number of conditions.
    /// Its bits are inverted, so that the higher hash sorts first.
    fine: u32,
}

impl Rank {
    pub fn new(table: TableId, priority: u16, matches: MatchRef<'_>) -> Self {
        Self::counted(table, priority, matches, matches.constraints().count())
    }

    /// Like [`new`](Self::new), for a match whose `constraints` have been counted already.
    #[inline]
    pub fn counted(
        table: TableId,
        priority: u16,
        matches: MatchRef<'_>,
        constraints: usize,
    ) -> Self {
        let [high, low] = (!priority).to_be_bytes();
        let coarse = u32::from_be_bytes([table.0, high, low, !(constraints as u8)]);
        Self { coarse, fine: !hash_of(matches) }
    }

    /// The sort key as a number that sorts alike.
    #[cfg(feature = "alloc")]
    pub const fn to_bits(self) -> u64 {
        (self.coarse as u64) << 32 | self.fine as u64
    }

    #[cfg(feature = "alloc")]
    pub const fn from_bits(bits: u64) -> Self {
        Self { coarse: (bits >> 32) as u32, fine: bits as u32 }
    }

    /// The sort keys of all flows in `table`, or in every table for [`TableId::ALL`].
    pub const fn of_table(table: TableId) -> RangeInclusive<Self> {
        Bookmark::before_table(table).rank..=*Self::of_priority(table, 0).end()
    }

    /// The sort keys of all flows in `table` that have `priority`.
    pub const fn of_priority(table: TableId, priority: u16) -> RangeInclusive<Self> {
        let first = Bookmark::before(table, priority).rank;
        first..=Self { coarse: first.coarse | 0xff, fine: u32::MAX }
    }

    pub const fn table(self) -> TableId {
        TableId((self.coarse >> 24) as u8)
    }

    /// The sort key that the same match and priority have in `table`.
    pub const fn in_table(self, table: TableId) -> Self {
        Self { coarse: self.coarse & 0x00ff_ffff | (table.0 as u32) << 24, ..self }
    }

    pub const fn priority(self) -> u16 {
        !(self.coarse >> 8) as u16
    }

    /// The flow's precedence within its table, as a 56-bit number made of its priority and the
    /// tie-breakers. Of the flows that match a packet, the one with the highest number wins.
    #[cfg(feature = "alloc")]
    pub const fn within_table(self) -> u64 {
        !self.to_bits() << 8 >> 8
    }
}

#[inline]
fn hash_of(matches: MatchRef<'_>) -> u32 {
    // A mote links only the incremental hasher, which the digest needs too.
    if cfg!(feature = "alloc") {
        return XxHash32::oneshot(0, matches.as_bytes());
    }
    let mut hasher = XxHash32::with_seed(0);
    hasher.write(matches.as_bytes());
    hasher.finish_32()
}

/// A cursor into the order of a table's flows, for resuming an iteration. It stays valid when flows
/// are added or removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bookmark {
    pub(crate) rank: Rank,
    pub(crate) id: FlowId,
}

impl Bookmark {
    /// The position before the first flow of the first table.
    pub const START: Self = Self::before(TableId(0), u16::MAX);

    /// The position just before the flows of `table` whose priority is `priority` or lower.
    pub(crate) const fn before(table: TableId, priority: u16) -> Self {
        let coarse = (table.0 as u32) << 24 | (!priority as u32) << 8;
        Self::before_rank(Rank { coarse, fine: 0 })
    }

    /// The position before the first flow of `table`, or before all flows for [`TableId::ALL`].
    pub(crate) const fn before_table(table: TableId) -> Self {
        if table.0 == TableId::ALL.0 { Self::START } else { Self::before(table, u16::MAX) }
    }

    pub(crate) const fn before_rank(rank: Rank) -> Self {
        Self { rank, id: FlowId(0) }
    }
}

/// What a flow keeps of the flow-mod that added it, apart from its match and instructions.
#[derive(Clone, Copy, Debug)]
pub struct FlowAttributes {
    pub rank: Rank,
    pub cookie: u64,
    pub idle_timeout: u16,
    pub hard_timeout: u16,
    pub flags: FlowFlags,
    /// `CHECK_OVERLAP` and `RESET_COUNTS`, if the flow-mod had them. They say how the flow was
    /// added and are not part of it, so neither equality nor the digest heeds them.
    pub added_with: FlowFlags,
}

impl PartialEq for FlowAttributes {
    fn eq(&self, other: &Self) -> bool {
        let parts = |it: &Self| (it.rank, it.cookie, it.idle_timeout, it.hard_timeout, it.flags);
        parts(self) == parts(other)
    }
}

impl FlowAttributes {
    pub fn new(rank: Rank, add: &FlowMod<'_>) -> Self {
        let FlowMod { cookie, idle_timeout, hard_timeout, flags, .. } = *add;
        let added_with = flags & (FlowFlags::CHECK_OVERLAP | FlowFlags::RESET_COUNTS);
        Self { rank, cookie, idle_timeout, hard_timeout, flags: flags - added_with, added_with }
    }
}

/// A flow in a table.
#[derive(Clone, Copy)]
pub struct FlowRef<'t> {
    pub(crate) id: FlowId,
    pub(crate) attributes: &'t FlowAttributes,
    pub(crate) matches: MatchRef<'t>,
    /// The flow's instructions. If the list holds encoded bytes, this crate encoded them (not the
    /// controller), so they are canonical: in order of execution, and with zero padding. A flow
    /// that is not stored yet may hold decoded instructions instead.
    pub(crate) instructions: List<'t, Instruction<'t>>,
}

impl<'t> FlowRef<'t> {
    /// A flow without a match or instructions.
    #[inline]
    pub(crate) const fn placeholder(id: FlowId) -> Self {
        let attributes = &FlowAttributes {
            rank: Bookmark::START.rank,
            cookie: 0,
            idle_timeout: 0,
            hard_timeout: 0,
            flags: const { FlowFlags::empty() },
            added_with: const { FlowFlags::empty() },
        };
        Self { id, attributes, matches: MatchRef::from_canonical(&[]), instructions: List::EMPTY }
    }

    /// The flow's id, with which [`Table::flow`](crate::Table::flow) finds it again.
    pub const fn id(&self) -> FlowId {
        self.id
    }

    /// The flow's position in the table, from which [`Table::select`](crate::Table::select) can
    /// resume.
    pub const fn bookmark(&self) -> Bookmark {
        Bookmark { rank: self.attributes.rank, id: self.id }
    }

    /// The number of the flow table that holds the flow.
    pub const fn table(&self) -> TableId {
        self.attributes.rank.table()
    }

    /// The flow's priority. Among matching flows, the highest wins.
    pub const fn priority(&self) -> u16 {
        self.attributes.rank.priority()
    }

    /// The opaque value that the controller attached to the flow.
    pub const fn cookie(&self) -> u64 {
        self.attributes.cookie
    }

    /// Which of `CHECK_OVERLAP` and `RESET_COUNTS` the flow was added with. They are not part of
    /// the flow, but a controller expects them back in its statistics.
    #[doc(hidden)]
    pub const fn added_with(&self) -> FlowFlags {
        self.attributes.added_with
    }

    /// The flow's match, which says which packets it applies to.
    pub const fn matches(&self) -> MatchRef<'t> {
        self.matches
    }

    /// The flow's instructions, in the order in which they run.
    pub const fn instructions(&self) -> List<'t, Instruction<'t>> {
        self.instructions
    }

    /// Whether this is a table-miss flow: one with priority 0 that matches every packet.
    pub fn is_table_miss(&self) -> bool {
        self.priority() == 0 && self.matches.is_any()
    }

    /// The flow-mod that would add this flow to a table.
    pub const fn to_flow_mod(&self) -> FlowMod<'t> {
        let FlowAttributes { rank, cookie, idle_timeout, hard_timeout, flags, .. } =
            *self.attributes;
        FlowMod {
            cookie,
            table: rank.table(),
            idle_timeout,
            hard_timeout,
            priority: rank.priority(),
            flags,
            match_fields: self.matches.into_wire(),
            instructions: self.instructions,
            ..FlowMod::new(FlowCommand::ADD)
        }
    }

    pub(crate) fn has_action(&self, is_wanted: &dyn Fn(&Action<'_>) -> bool) -> bool {
        let has =
            |instruction: Instruction<'_>| instruction.actions().iter().any(|it| is_wanted(&it));
        self.instructions.iter().any(has)
    }

    #[cfg_attr(feature = "alloc", inline)]
    pub(crate) fn size(&self) -> Capacity {
        let encoded = self.instructions.as_encoded().filter(|_| cfg!(feature = "alloc"));
        let instructions = encoded.map_or_else(|| self.instructions.encoded_len(), <[u8]>::len);
        let bytes = self.matches.as_bytes().len() + instructions;
        Capacity { flows: 1, bytes, ..Capacity::ZERO }
    }
}

impl fmt::Debug for FlowRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FlowRef")
            .field("table", &self.table())
            .field("priority", &self.priority())
            .field("matches", &self.matches)
            .field("instructions", &self.instructions)
            .finish_non_exhaustive()
    }
}
