//! Flows: changing them, asking about them, and the news of their end.

use super::{BufferId, GroupId, Instruction, MatchFields, Port, TableId};
use crate::List;

record! {
    /// A change to the flow tables.
    ///
    /// Start from [`FlowMod::new`] and name the fields that differ.
    pub struct FlowMod<'a> {
        /// A new flow's label; in a modify or delete, the label to select by.
        pub cookie: u64,
        /// Which bits of the cookie select.
        pub cookie_mask: u64,
        /// The table; a delete may name [`TableId::ALL`].
        pub table: TableId,
        /// What to do.
        pub command: FlowCommand,
        /// Seconds without a packet after which the flow ends; 0 for never.
        pub idle_timeout: u16,
        /// Seconds after which the flow ends; 0 for never.
        pub hard_timeout: u16,
        /// Among flows that match a packet, the highest wins.
        pub priority: u16,
        /// A kept packet to send through the tables afterwards.
        pub buffer: BufferId,
        /// A delete takes only flows that output to this port.
        pub out_port: Port,
        /// A delete takes only flows that use this group.
        pub out_group: GroupId,
        /// Options.
        pub flags: FlowFlags [pad 2],
        /// The packets that the flow is for.
        pub match_fields: MatchFields<'a>,
        /// What happens to them. With none, they are dropped.
        pub instructions: List<'a, Instruction<'a>>,
    }
}

impl FlowMod<'_> {
    /// The priority of a flow that states none.
    pub const DEFAULT_PRIORITY: u16 = 0x8000;

    /// The flow-mod that empties every table.
    pub const DELETE_ALL: Self = Self { table: TableId::ALL, ..Self::new(FlowCommand::DELETE) };

    /// A flow-mod for every packet in table 0, without timeouts, filters or instructions.
    pub const fn new(command: FlowCommand) -> Self {
        Self {
            cookie: 0,
            cookie_mask: 0,
            table: TableId(0),
            command,
            idle_timeout: 0,
            hard_timeout: 0,
            priority: Self::DEFAULT_PRIORITY,
            buffer: BufferId::NONE,
            out_port: Port::ANY,
            out_group: GroupId::ANY,
            flags: FlowFlags::empty(),
            match_fields: MatchFields::ANY,
            instructions: List::EMPTY,
        }
    }
}

number! {
    /// What a [`FlowMod`] does.
    pub struct FlowCommand(u8) {
        /// Adds a flow, in place of one with the same match and priority.
        ADD = 0,
        /// Gives new instructions to every flow whose match lies within this one.
        MODIFY = 1,
        /// Gives new instructions to the flow with this match and priority.
        MODIFY_STRICT = 2,
        /// Deletes every flow whose match lies within this one.
        DELETE = 3,
        /// Deletes the flow with this match and priority.
        DELETE_STRICT = 4,
    }
}

flags! {
    /// The options of a flow.
    pub struct FlowFlags(u16) {
        /// Tell the controller when the flow ends.
        SEND_FLOW_REM = 0,
        /// Refuse the flow if another of its priority could match the same packet.
        CHECK_OVERLAP = 1,
        /// Start the counters again.
        RESET_COUNTS = 2,
        /// The controller does not need the packet count.
        NO_PKT_COUNTS = 3,
        /// The controller does not need the byte count.
        NO_BYT_COUNTS = 4,
    }
}

record! {
    /// The news that a flow has ended.
    pub struct FlowRemoved<'a> {
        /// Its cookie.
        pub cookie: u64,
        /// Its priority.
        pub priority: u16,
        /// Why it ended.
        pub reason: RemovalReason,
        /// Its table.
        pub table: TableId,
        /// Its age in whole seconds.
        pub duration_sec: u32,
        /// The rest of its age.
        pub duration_nsec: u32,
        /// Its idle timeout.
        pub idle_timeout: u16,
        /// Its hard timeout.
        pub hard_timeout: u16,
        /// The packets that it matched.
        pub packet_count: u64,
        /// Their bytes.
        pub byte_count: u64,
        /// Its match.
        pub match_fields: MatchFields<'a>,
    }
}

number! {
    /// Why a flow ended.
    pub struct RemovalReason(u8) {
        /// No packet came for too long.
        IDLE_TIMEOUT = 0,
        /// Its time was up.
        HARD_TIMEOUT = 1,
        /// A flow-mod deleted it.
        DELETE = 2,
        /// Its group was deleted.
        GROUP_DELETE = 3,
    }
}

record! {
    /// Selects flows for statistics, as a loose delete would.
    pub struct FlowFilter<'a> {
        /// The table, or [`TableId::ALL`].
        pub table: TableId [pad 3],
        /// Only flows that output to this port.
        pub out_port: Port,
        /// Only flows that use this group.
        pub out_group: GroupId [pad 4],
        /// Only flows with this cookie.
        pub cookie: u64,
        /// Which bits of the cookie select.
        pub cookie_mask: u64,
        /// Only flows whose match lies within this one.
        pub match_fields: MatchFields<'a>,
    }
}

impl FlowFilter<'_> {
    /// Every flow of every table.
    pub const ALL: Self = Self {
        table: TableId::ALL,
        out_port: Port::ANY,
        out_group: GroupId::ANY,
        cookie: 0,
        cookie_mask: 0,
        match_fields: MatchFields::ANY,
    };
}

record! {
    /// A flow with its counters.
    pub struct FlowStats<'a> as Entry, length at 0 [pad 2] {
        /// Its table.
        pub table: TableId [pad 1],
        /// Its age in whole seconds.
        pub duration_sec: u32,
        /// The rest of its age.
        pub duration_nsec: u32,
        /// Its priority.
        pub priority: u16,
        /// Its idle timeout.
        pub idle_timeout: u16,
        /// Its hard timeout.
        pub hard_timeout: u16,
        /// Its options.
        pub flags: FlowFlags [pad 4],
        /// Its cookie.
        pub cookie: u64,
        /// The packets that it has matched.
        pub packet_count: u64,
        /// Their bytes.
        pub byte_count: u64,
        /// Its match.
        pub match_fields: MatchFields<'a>,
        /// Its instructions.
        pub instructions: List<'a, Instruction<'a>>,
    }
}

record! {
    /// The sums over the flows that a [`FlowFilter`] selects.
    pub struct AggregateStats {
        /// Their packets.
        pub packet_count: u64,
        /// Their bytes.
        pub byte_count: u64,
        /// How many flows there are.
        pub flow_count: u32 [pad 4],
    }
}
