//! A flow that is written in code.

use sof_match::Match;
use sof_wire::openflow::{
    Action, Aggregation, FlowCommand, FlowFlags, FlowMod, Instruction, Port, TableId,
};
use sof_wire::{Encode, List};

use crate::TableError;

const CAPACITY: usize = 256;

/// The length of an apply-actions instruction without actions.
const APPLY_HEADER_LEN: usize = 8;

/// A flow to [`add`](crate::Table::add) to a table or to send to a switch, built without a heap.
///
/// It starts in table 0 with OpenFlow's default priority, never times out, and drops its packets.
/// Its instructions may take 256 bytes, which is 15 outputs; for more, write a [`FlowMod`].
#[derive(Clone, Debug)]
#[must_use]
pub struct Flow {
    terms: FlowMod<'static>,
    matches: Match,
    /// The first is an apply-actions, which ends at `applied_end`.
    instructions: heapless::Vec<u8, CAPACITY>,
    applied_end: usize,
    has_overflowed: bool,
}

impl Flow {
    /// A flow for the packets that `matches` describes.
    pub fn new(matches: Match) -> Self {
        let terms = FlowMod::new(FlowCommand::ADD);
        let instructions = heapless::Vec::new();
        Self { terms, matches, instructions, applied_end: APPLY_HEADER_LEN, has_overflowed: false }
            .instruction(Instruction::apply(List::EMPTY))
    }

    /// Puts it in another table.
    pub const fn table(mut self, table: TableId) -> Self {
        self.terms.table = table;
        self
    }

    /// Among the flows that match a packet, the highest priority wins.
    pub const fn priority(mut self, priority: u16) -> Self {
        self.terms.priority = priority;
        self
    }

    /// Labels it.
    pub const fn cookie(mut self, cookie: u64) -> Self {
        self.terms.cookie = cookie;
        self
    }

    /// Ends it after so many seconds without a packet.
    pub const fn idle_timeout(mut self, seconds: u16) -> Self {
        self.terms.idle_timeout = seconds;
        self
    }

    /// Ends it after so many seconds.
    pub const fn hard_timeout(mut self, seconds: u16) -> Self {
        self.terms.hard_timeout = seconds;
        self
    }

    /// Sets its options.
    pub const fn flags(mut self, flags: FlowFlags) -> Self {
        self.terms.flags = flags;
        self
    }

    /// Sends its packets to `port`, after the actions so far.
    pub fn output(self, port: Port) -> Self {
        self.action(Action::output(port))
    }

    /// Combines its packets, so that the actions that follow apply to one packet for several.
    pub fn aggregate(self, how: Aggregation) -> Self {
        self.action(Action::Aggregate(how))
    }

    /// Applies `action` to its packets, after the actions so far.
    #[expect(
        clippy::indexing_slicing,
        reason = "the header and the actions so far are always there"
    )]
    pub fn action(mut self, action: Action<'_>) -> Self {
        let length = self.append(&action);
        self.instructions[self.applied_end..].rotate_right(length);
        self.applied_end += length;
        self.instructions[2..4].copy_from_slice(&(self.applied_end as u16).to_be_bytes());
        self
    }

    /// Has its packets go on in a later table.
    pub fn goto_table(self, table: TableId) -> Self {
        self.instruction(Instruction::GotoTable { table })
    }

    /// Gives it an instruction other than apply-actions, which [`action`](Self::action) fills.
    pub fn instruction(mut self, instruction: Instruction<'_>) -> Self {
        self.append(&instruction);
        self
    }

    /// The flow-mod that adds it. That fails only if its instructions did not fit.
    #[expect(clippy::indexing_slicing, reason = "the header is always there")]
    pub fn to_flow_mod(&self) -> Result<FlowMod<'_>, TableError> {
        if self.has_overflowed {
            return Err(TableError::TooManyActions);
        }
        let unused = if self.applied_end == APPLY_HEADER_LEN { APPLY_HEADER_LEN } else { 0 };
        let instructions = List::from_encoded(&self.instructions[unused..]);
        Ok(FlowMod { match_fields: self.matches.to_wire(), instructions, ..self.terms })
    }

    /// Returns how many bytes were added.
    fn append(&mut self, part: &dyn Encode) -> usize {
        let mut room = [0; CAPACITY];
        let encoded = part.encode(&mut room).ok();
        let added = encoded.filter(|bytes| self.instructions.extend_from_slice(bytes).is_ok());
        self.has_overflowed |= added.is_none();
        added.map_or(0, <[u8]>::len)
    }
}
