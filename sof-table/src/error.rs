//! Why a flow-mod, group-mod or meter-mod was refused.

use sof_match::MatchError;
use sof_wire::openflow::{ErrorCode, FlowFlags, GroupId, MeterId, TableId};

/// Why a change to a table was refused. It converts into the error code for the controller.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TableError {
    /// The match is invalid.
    #[error(transparent)]
    Match(#[from] MatchError),
    /// The table has no room for the new or modified flows.
    #[error("the flow table is full")]
    Full,
    /// The flow-mod has `CHECK_OVERLAP`, and another flow of the same priority could match the same
    /// packet.
    #[error("the flow overlaps another of the same priority")]
    Overlap,
    /// The flow-mod's command is unknown.
    #[error("flow command {0} is unknown")]
    FlowCommand(u8),
    /// The flow-mod has unknown flags.
    #[error("flow flags {:#x} are unknown", .0.bits())]
    FlowFlags(FlowFlags),
    /// An add or modify has the table id `ALL`, which only a delete may use.
    #[error("only a delete can apply to all tables")]
    AllTables,
    /// An instruction's type is unknown, or is an experimenter extension.
    #[error("instruction type {0} is unknown")]
    UnknownInstruction(u16),
    /// A flow has two instructions of one type.
    #[error("instruction type {0} is given twice")]
    RepeatedInstruction(u16),
    /// A goto-table instruction names a table that does not come after the flow's own.
    #[error("goto_table:{0} does not lead to a later table")]
    GotoTable(TableId),
    /// An instruction or a bucket has more actions than this type of table allows.
    #[error("an action list is too long")]
    TooManyActions,
    /// An action names a group that does not exist.
    #[error("an action names group {0}, which does not exist")]
    MissingGroup(GroupId),
    /// A flow's meter instruction, or a meter-mod that modifies, names a meter that does not exist.
    #[error("meter {0} does not exist")]
    UnknownMeter(MeterId),
    /// The group-mod's command is unknown.
    #[error("group command {0} is unknown")]
    GroupCommand(u16),
    /// The group's type is unknown.
    #[error("group type {0} is unknown")]
    GroupType(u8),
    /// The group's number is reserved, or its buckets do not suit its type.
    #[error("group {0} has a reserved number, or buckets that do not suit its type")]
    InvalidGroup(GroupId),
    /// A bucket watches a port or group, but its group's type (all or indirect) does not use
    /// liveness.
    #[error("the buckets of group {0} cannot watch anything")]
    NeedlessWatch(GroupId),
    /// A bucket watches a group that does not exist.
    #[error("a bucket watches group {0}, which does not exist")]
    MissingWatch(GroupId),
    /// A group-mod adds a group that already exists.
    #[error("group {0} exists already")]
    GroupExists(GroupId),
    /// A group-mod modifies a group that does not exist.
    #[error("group {0} does not exist")]
    UnknownGroup(GroupId),
    /// The group's buckets would refer back to the group itself, directly or through other groups.
    #[error("group {0} would form a loop")]
    GroupLoop(GroupId),
    /// With this group, a packet could pass from group to group too many times: in one chain, or
    /// summed over all buckets.
    #[error("group {0} leads to too many other groups")]
    GroupChain(GroupId),
    /// A group-mod deletes a group that another group uses.
    #[error("group {0} is used by another group")]
    GroupInUse(GroupId),
    /// There is no room for another group.
    #[error("the group table is full")]
    OutOfGroups,
    /// There is no room for the group's buckets.
    #[error("there is no room for the buckets")]
    OutOfBuckets,
    /// The meter-mod's command is unknown.
    #[error("meter command {0} is unknown")]
    MeterCommand(u16),
    /// The meter's number is reserved.
    #[error("meter number {0} is reserved")]
    InvalidMeter(MeterId),
    /// A meter-mod adds a meter that already exists.
    #[error("meter {0} exists already")]
    MeterExists(MeterId),
    /// The meter has unknown flags, or gives its rate in both kilobits and packets a second.
    #[error("the meter's flags are unknown or name two units")]
    MeterFlags,
    /// A meter band's type is unknown, or is an experimenter extension.
    #[error("meter band type {0} is unknown")]
    UnknownBand(u16),
    /// A band's rate is zero.
    #[error("a meter band has rate 0")]
    BandRate,
    /// There is no room for another meter.
    #[error("the meter table is full")]
    OutOfMeters,
    /// There is no room for the meter's bands.
    #[error("there is no room for the bands")]
    OutOfBands,
    /// An atomic (gated) batch of table changes holds something other than a flow-mod or a
    /// group-mod.
    #[error("a batch cannot hold a change of type {0}")]
    UnknownChange(u16),
    /// A list of changes that are to be made atomically takes 2 GiB or more.
    #[error("the batch is too long")]
    BatchTooLong,
}

impl From<TableError> for ErrorCode {
    fn from(error: TableError) -> Self {
        match error {
            TableError::Match(error) => error.into(),
            TableError::Full => Self::FLOW_MOD_TABLE_FULL,
            TableError::Overlap => Self::FLOW_MOD_OVERLAP,
            TableError::FlowCommand(_) => Self::FLOW_MOD_BAD_COMMAND,
            TableError::FlowFlags(_) => Self::FLOW_MOD_BAD_FLAGS,
            TableError::AllTables => Self::FLOW_MOD_BAD_TABLE_ID,
            TableError::UnknownInstruction(0xffff) => Self::INSTRUCTION_BAD_EXPERIMENTER,
            TableError::UnknownInstruction(_) => Self::INSTRUCTION_UNKNOWN_INST,
            TableError::RepeatedInstruction(_) => Self::INSTRUCTION_UNSUP_INST,
            TableError::GotoTable(_) => Self::INSTRUCTION_BAD_TABLE_ID,
            TableError::TooManyActions => Self::ACTION_TOO_MANY,
            TableError::MissingGroup(_) => Self::ACTION_BAD_OUT_GROUP,
            TableError::UnknownMeter(_) => Self::METER_MOD_UNKNOWN_METER,
            TableError::GroupCommand(_) => Self::GROUP_MOD_BAD_COMMAND,
            TableError::GroupType(_) => Self::GROUP_MOD_BAD_TYPE,
            TableError::InvalidGroup(_) => Self::GROUP_MOD_INVALID_GROUP,
            TableError::NeedlessWatch(_) => Self::GROUP_MOD_WATCH_UNSUPPORTED,
            TableError::MissingWatch(_) => Self::GROUP_MOD_BAD_WATCH,
            TableError::GroupExists(_) => Self::GROUP_MOD_GROUP_EXISTS,
            TableError::UnknownGroup(_) => Self::GROUP_MOD_UNKNOWN_GROUP,
            TableError::GroupLoop(_) => Self::GROUP_MOD_LOOP,
            TableError::GroupChain(_) => Self::GROUP_MOD_CHAINING_UNSUPPORTED,
            TableError::GroupInUse(_) => Self::GROUP_MOD_CHAINED_GROUP,
            TableError::OutOfGroups => Self::GROUP_MOD_OUT_OF_GROUPS,
            TableError::OutOfBuckets => Self::GROUP_MOD_OUT_OF_BUCKETS,
            TableError::MeterCommand(_) => Self::METER_MOD_BAD_COMMAND,
            TableError::InvalidMeter(_) => Self::METER_MOD_INVALID_METER,
            TableError::MeterExists(_) => Self::METER_MOD_METER_EXISTS,
            TableError::MeterFlags => Self::METER_MOD_BAD_FLAGS,
            TableError::UnknownBand(_) => Self::METER_MOD_BAD_BAND,
            TableError::BandRate => Self::METER_MOD_BAD_RATE,
            TableError::OutOfMeters => Self::METER_MOD_OUT_OF_METERS,
            TableError::OutOfBands => Self::METER_MOD_OUT_OF_BANDS,
            TableError::UnknownChange(_) => Self::REQUEST_BAD_TYPE,
            TableError::BatchTooLong => Self::REQUEST_BAD_LEN,
        }
    }
}
