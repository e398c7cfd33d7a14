//! Whether this switch can do what a change asks. The table checks the rest.

use sof_match::ether_type::{MPLS, MPLS_MULTICAST, PBB, SERVICE_VLAN, VLAN};
use sof_wire::List;
use sof_wire::openflow::{
    Action, ErrorCode, Field, FlowCommand, FlowMod, GroupCommand, GroupMod, Instruction, Oxm, Port,
    SOF_EXPERIMENTER,
};

use crate::agent::Switch;
use crate::{Memory, aggregate};

const CAN_REWRITE: bool = cfg!(feature = "ethernet");

/// Whether it gives flows instructions.
pub fn is_add_or_modify(flow_mod: &FlowMod<'_>) -> bool {
    flow_mod.command < FlowCommand::DELETE
}

pub fn flow_mod<M: Memory>(flow_mod: &FlowMod<'_>) -> Result<(), ErrorCode> {
    Switch::<M>::check_table(flow_mod.table, ErrorCode::FLOW_MOD_BAD_TABLE_ID)?;
    let instructions = if is_add_or_modify(flow_mod) { flow_mod.instructions } else { List::EMPTY };
    instructions.iter().try_for_each(|instruction| match instruction {
        Instruction::ApplyActions { actions } => applied(actions),
        // The table refuses these, with codes of their own.
        Instruction::Experimenter { .. } | Instruction::Unknown { .. } => Ok(()),
        Instruction::GotoTable { table } => {
            Switch::<M>::check_table(table, ErrorCode::INSTRUCTION_BAD_TABLE_ID)
        }
        _ => instruction.actions().iter().try_for_each(|it| action(&it)),
    })
}

/// Only here can an aggregate action stand, and only one, so that its flow says where to go on.
fn applied(actions: List<'_, Action<'_>>) -> Result<(), ErrorCode> {
    let mut has_aggregate = false;
    actions.iter().try_for_each(|applied| match applied {
        Action::Aggregate(_) if has_aggregate => Err(ErrorCode::ACTION_TOO_MANY),
        Action::Aggregate(how) => {
            has_aggregate = true;
            aggregate::is_supported(&how).then_some(()).ok_or(ErrorCode::ACTION_BAD_ARGUMENT)
        }
        _ => action(&applied),
    })
}

pub fn group_mod(group_mod: &GroupMod<'_>) -> Result<(), ErrorCode> {
    if group_mod.command >= GroupCommand::DELETE {
        return Ok(());
    }
    group_mod.buckets.iter().flat_map(|bucket| bucket.actions).try_for_each(|it| action(&it))
}

/// A port that the switch does not have yet is accepted. So is an action that does not suit the
/// match, which does nothing to a packet that lacks its header.
pub fn action(action: &Action<'_>) -> Result<(), ErrorCode> {
    let (is_valid, code) = match *action {
        Action::Output { port, .. } => {
            let is_reserved = (Port::IN_PORT..Port::ANY).contains(&port) && port != Port::TABLE;
            (port.is_ordinary() || is_reserved, ErrorCode::ACTION_BAD_OUT_PORT)
        }
        Action::Group { .. } | Action::SetQueue { .. } => return Ok(()),
        Action::Aggregate(_) => (false, ErrorCode::ACTION_UNSUPPORTED_ORDER),
        Action::Experimenter { experimenter: SOF_EXPERIMENTER, .. } => {
            (false, ErrorCode::ACTION_BAD_EXP_TYPE)
        }
        Action::Experimenter { .. } => (false, ErrorCode::ACTION_BAD_EXPERIMENTER),
        Action::Unknown { .. } => (false, ErrorCode::ACTION_BAD_TYPE),
        _ if !CAN_REWRITE => (false, ErrorCode::ACTION_BAD_TYPE),
        Action::SetField { field } => return set_field(field),
        Action::PushVlan { ether_type } => {
            ([VLAN, SERVICE_VLAN].contains(&ether_type), ErrorCode::ACTION_BAD_ARGUMENT)
        }
        Action::PushMpls { ether_type } => {
            ([MPLS, MPLS_MULTICAST].contains(&ether_type), ErrorCode::ACTION_BAD_ARGUMENT)
        }
        Action::PushPbb { ether_type } => (ether_type == PBB, ErrorCode::ACTION_BAD_ARGUMENT),
        _ => return Ok(()),
    };
    if is_valid { Ok(()) } else { Err(code) }
}

/// A sensor packet passes through unchanged, so its addresses cannot be set.
pub const fn is_settable(field: Field) -> bool {
    use Field::{InPhyPort, InPort, Ipv6Exthdr, Metadata, SofCav, SofDst, SofSrc};

    CAN_REWRITE
        && !matches!(field, InPort | InPhyPort | Metadata | Ipv6Exthdr | SofSrc | SofDst | SofCav)
}

fn set_field(oxm: Oxm<'_>) -> Result<(), ErrorCode> {
    let field =
        oxm.field().filter(|&field| is_settable(field)).ok_or(ErrorCode::ACTION_BAD_SET_TYPE)?;
    if oxm.value.len() != field.width() {
        Err(ErrorCode::ACTION_BAD_SET_LEN)
    } else if oxm.mask.is_some() || oxm.value_bits() & !field.full_mask() != 0 {
        Err(ErrorCode::ACTION_BAD_SET_ARGUMENT)
    } else {
        Ok(())
    }
}
