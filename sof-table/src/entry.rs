//! One flow of a table, and its place among the others.

use core::fmt;

use sof_match::MatchRef;
use sof_wire::openflow::{Action, FlowCommand, FlowFlags, FlowMod, Instruction, TableId};
use sof_wire::{Encode, List};

use crate::{Capacity, digest};

/// Names a flow for as long as it is in its table. A later flow may get the same id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FlowId(pub(crate) u32);

impl FlowId {
    /// A small number, by which a caller can keep data of its own for each flow in an array.
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// Orders flows by table, and within one from the first to try to the last.
///
/// OpenFlow leaves open which of two flows of one priority wins. Here it is the one with more
/// constraints, and then the one with the higher hash. So the choice does not depend on the order
/// of arrival, and switches with the same digest forward alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    /// The table, then the complements of the priority and of the number of constraints.
    coarse: u32,
    /// The complement of the match's hash.
    fine: u32,
}

impl Rank {
    pub fn new(table: TableId, priority: u16, matches: MatchRef<'_>) -> Self {
        let [high, low] = (!priority).to_be_bytes();
        let constraints = matches.constraints().count() as u8;
        let coarse = u32::from_be_bytes([table.0, high, low, !constraints]);
        Self { coarse, fine: !digest::of_match(matches) }
    }

    pub const fn table(self) -> TableId {
        TableId((self.coarse >> 24) as u8)
    }

    pub const fn priority(self) -> u16 {
        !(self.coarse >> 8) as u16
    }

    /// 56 bits that are higher for the flow that wins.
    #[cfg(feature = "alloc")]
    pub const fn within_table(self) -> u64 {
        !((self.coarse as u64) << 32 | self.fine as u64) << 8 >> 8
    }
}

/// A place in the order of a table's flows, which stays meaningful while flows come and go.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bookmark {
    pub(crate) rank: Rank,
    pub(crate) id: FlowId,
}

impl Bookmark {
    /// Before the first flow.
    pub const START: Self = Self::before(TableId(0), u16::MAX);

    /// Before the flows of `table` that have `priority` or less.
    pub(crate) const fn before(table: TableId, priority: u16) -> Self {
        let coarse = (table.0 as u32) << 24 | (!priority as u32) << 8;
        Self::before_rank(Rank { coarse, fine: 0 })
    }

    /// Before the flows of `table`, which may be all.
    pub(crate) const fn before_table(table: TableId) -> Self {
        if table.0 == TableId::ALL.0 { Self::START } else { Self::before(table, u16::MAX) }
    }

    pub(crate) const fn before_rank(rank: Rank) -> Self {
        Self { rank, id: FlowId(0) }
    }
}

/// What a flow keeps of the flow-mod that added it, apart from its match and instructions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Terms {
    pub rank: Rank,
    pub cookie: u64,
    pub idle_timeout: u16,
    pub hard_timeout: u16,
    pub flags: FlowFlags,
}

impl Terms {
    pub fn new(rank: Rank, add: &FlowMod<'_>) -> Self {
        let FlowMod { cookie, idle_timeout, hard_timeout, flags, .. } = *add;
        // These two say how to add a flow, not what it is.
        let flags = flags - FlowFlags::CHECK_OVERLAP - FlowFlags::RESET_COUNTS;
        Self { rank, cookie, idle_timeout, hard_timeout, flags }
    }
}

/// A flow in a table.
#[derive(Clone, Copy)]
pub struct FlowRef<'t> {
    pub(crate) id: FlowId,
    pub(crate) terms: &'t Terms,
    pub(crate) matches: MatchRef<'t>,
    /// Bytes only if this crate encoded them, so that they are canonical. A change's are values.
    pub(crate) instructions: List<'t, Instruction<'t>>,
}

impl<'t> FlowRef<'t> {
    /// Its id.
    pub const fn id(&self) -> FlowId {
        self.id
    }

    /// Its place, from which [`Table::select`](crate::Table::select) can go on.
    pub const fn bookmark(&self) -> Bookmark {
        Bookmark { rank: self.terms.rank, id: self.id }
    }

    /// The table that it is in.
    pub const fn table(&self) -> TableId {
        self.terms.rank.table()
    }

    /// Its priority.
    pub const fn priority(&self) -> u16 {
        self.terms.rank.priority()
    }

    /// The label that its controller gave it.
    pub const fn cookie(&self) -> u64 {
        self.terms.cookie
    }

    /// The packets that it is for.
    pub const fn matches(&self) -> MatchRef<'t> {
        self.matches
    }

    /// Its instructions, in the order in which they run.
    pub const fn instructions(&self) -> List<'t, Instruction<'t>> {
        self.instructions
    }

    /// Whether it is its table's table-miss flow: priority 0, for every packet.
    pub fn is_table_miss(&self) -> bool {
        self.priority() == 0 && self.matches.is_any()
    }

    /// The flow-mod that would add it.
    pub const fn to_flow_mod(&self) -> FlowMod<'t> {
        let Terms { rank, cookie, idle_timeout, hard_timeout, flags } = *self.terms;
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

    pub(crate) fn size(&self) -> Capacity {
        let bytes = self.matches.as_bytes().len() + self.instructions.encoded_len();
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
