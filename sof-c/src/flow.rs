//! Flows that firmware adds itself.

use core::ffi::c_char;

use sof_agent::sof_wire::openflow::{ErrorCode, FlowCommand, Instruction};
use sof_agent::{Flow, Match, Port};
use sof_match::text::parse_flow;

use crate::pointers::string;
use crate::result::{
    Result, SOF_ERR_FLOW_REFUSED, SOF_ERR_FLOW_SYNTAX, SOF_ERR_FULL, SOF_ERR_INVALID, require,
    sof_result,
};

/// As a route's destination: every packet that no other flow matches.
pub const SOF_ANY_DESTINATION: u32 = 0xffff_ffff;

/// The flow that outputs the packets for `destination` to `port`. It spares firmware the parser.
pub(crate) fn route(destination: u32, port: u32) -> Result<Flow> {
    let flow = if destination == SOF_ANY_DESTINATION {
        Flow::new(Match::any()).priority(0)
    } else {
        let address = u16::try_from(destination).or(Err(SOF_ERR_INVALID))?;
        Flow::new(Match::builder().sof_dst(address).build().or(Err(SOF_ERR_INVALID))?)
    };
    Ok(flow.output(Port(port)))
}

/// Reads the text of a flow to add.
///
/// # Safety
///
/// `text` must be null or valid.
// Not inlined, so that the parser's stack is free again when the flow is added.
#[inline(never)]
pub(crate) unsafe fn read(text: *const c_char) -> Result<Flow> {
    // Room for the longest match and instructions that a `Flow` holds.
    let buffer = &mut [0; size_of::<Flow>()];
    // SAFETY: The caller has the same obligation.
    let parsed = parse_flow(unsafe { string(text) }?, buffer).or(Err(SOF_ERR_FLOW_SYNTAX))?;
    require(parsed.command == FlowCommand::ADD, SOF_ERR_FLOW_SYNTAX)?;

    let flow = Flow::new(Match::from_wire(parsed.match_fields).or(Err(SOF_ERR_FLOW_REFUSED))?)
        .table(parsed.table)
        .priority(parsed.priority)
        .cookie(parsed.cookie)
        .idle_timeout(parsed.idle_timeout)
        .hard_timeout(parsed.hard_timeout)
        .flags(parsed.flags);
    Ok(parsed.instructions.iter().fold(flow, |flow, instruction| match instruction {
        Instruction::ApplyActions { actions } => actions.iter().fold(flow, Flow::action),
        other => flow.instruction(other),
    }))
}

/// The result for a flow that the agent has refused with `error`.
pub(crate) fn refusal(error: ErrorCode) -> sof_result {
    if error == ErrorCode::FLOW_MOD_TABLE_FULL { SOF_ERR_FULL } else { SOF_ERR_FLOW_REFUSED }
}
