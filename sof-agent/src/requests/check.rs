//! Checks that the agent supports the tables, instructions and actions in a flow-mod, group-mod or
//! packet-out. `sof-table` checks the rest, such as the match and the capacity.

use sof_match::ether_type::{MPLS, MPLS_MULTICAST, PBB, SERVICE_VLAN, VLAN};
use sof_match::{Match, Packet};
use sof_wire::List;
use sof_wire::openflow::{
    Action, Body, BufferId, ErrorCode, Field, FlowCommand, FlowMod, GroupCommand, GroupId,
    GroupMod, Instruction, Oxm, PacketOut, Port, SOF_EXPERIMENTER, TableChange,
};

use super::consistency;
use crate::agent::Switch;
use crate::{Memory, aggregate};

const CAN_REWRITE: bool = cfg!(feature = "ethernet");

/// Whether a flow-mod is an add or a modify, which are the commands whose instructions are used.
pub fn is_add_or_modify(flow_mod: &FlowMod<'_>) -> bool {
    flow_mod.command < FlowCommand::DELETE
}

/// Checks a change in a batch or a bundle, which cannot name a buffered packet.
pub fn change<M: Memory>(change: &TableChange<'_>) -> Result<(), ErrorCode> {
    match change {
        TableChange::FlowMod(flow_mod)
            if is_add_or_modify(flow_mod) && flow_mod.buffer != BufferId::NONE =>
        {
            Err(ErrorCode::REQUEST_BUFFER_UNKNOWN)
        }
        TableChange::FlowMod(flow_mod) => self::flow_mod::<M>(flow_mod),
        TableChange::GroupMod(group_mod) => self::group_mod(group_mod),
        _ => Ok(()),
    }
}

#[deny(clippy::wildcard_enum_match_arm)]
pub fn flow_mod<M: Memory>(flow_mod: &FlowMod<'_>) -> Result<(), ErrorCode> {
    Switch::<M>::check_table(flow_mod.table, ErrorCode::FLOW_MOD_BAD_TABLE_ID)?;
    let instructions = if is_add_or_modify(flow_mod) { flow_mod.instructions } else { List::EMPTY };
    instructions.iter().try_for_each(|instruction| match instruction {
        Instruction::ApplyActions { actions } => applied(actions),
        // `sof-table` refuses experimenter and unknown instructions itself, with the right error
        // codes.
        Instruction::Experimenter { .. } | Instruction::Unknown { .. } => Ok(()),
        Instruction::GotoTable { table } => {
            Switch::<M>::check_table(table, ErrorCode::INSTRUCTION_BAD_TABLE_ID)
        }
        Instruction::WriteActions { actions } => actions.iter().try_for_each(|it| action(&it)),
        Instruction::WriteMetadata { .. }
        | Instruction::ClearActions
        | Instruction::Meter { .. } => Ok(()),
        _ => Err(ErrorCode::INSTRUCTION_UNSUP_INST),
    })
}

/// Checks the actions of an apply-actions instruction. Only this list may hold an aggregate action,
/// and at most one, so that the flow alone determines which actions remain for the packet that the
/// aggregate produces.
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

/// Checks a packet-out's ingress port and actions. `has_group` tells whether a group exists.
pub fn packet_out(
    &PacketOut { in_port, actions, .. }: &PacketOut<'_>,
    has_group: impl Fn(GroupId) -> bool,
) -> Result<(), ErrorCode> {
    if !in_port.is_ordinary() && ![Port::CONTROLLER, Port::LOCAL, Port::ANY].contains(&in_port) {
        return Err(ErrorCode::REQUEST_BAD_PORT);
    }
    actions.iter().try_for_each(|it| match it {
        Action::Output { port: Port::TABLE, .. } => Ok(()),
        Action::Group { group } if !has_group(group) => Err(ErrorCode::ACTION_BAD_OUT_GROUP),
        _ => action(&it),
    })
}

/// Checks that a controller's request has no action for a header that its packets may lack. A
/// request with another fault passes, so that it gets that fault's error.
///
/// The program's own changes and gated batches are not checked, because stored flows and earlier
/// controllers rely on such an action doing nothing.
pub fn consistency<M: Memory>(request: &Body<'_>) -> Result<(), ErrorCode> {
    match request {
        _ if !CAN_REWRITE => Ok(()),
        Body::FlowMod(it) => consistency::flow_mod(it).or_else(|code| {
            let is_valid = flow_mod::<M>(it).is_ok() && Match::from_wire(it.match_fields).is_ok();
            if is_valid { Err(code) } else { Ok(()) }
        }),
        Body::PacketOut(it) if it.buffer == BufferId::NONE => {
            let packet = Packet::ethernet(it.in_port, it.data);
            let packet = packet.filter(|_| packet_out(it, |_| true).is_ok());
            packet.map_or(Ok(()), |packet| consistency::packet_out(it.actions, &packet))
        }
        _ => Ok(()),
    }
}

/// Checks that a packet-out's frame has a whole Ethernet header.
pub const fn frame(frame: &[u8]) -> Result<(), ErrorCode> {
    if frame.len() < Packet::HEADER_LEN { Err(ErrorCode::REQUEST_BAD_PACKET) } else { Ok(()) }
}

/// Checks that the agent can execute an action. An output to a port that does not exist yet is
/// accepted.
#[deny(clippy::wildcard_enum_match_arm)]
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
        Action::CopyTtlOut
        | Action::CopyTtlIn
        | Action::SetMplsTtl { .. }
        | Action::DecMplsTtl
        | Action::SetNwTtl { .. }
        | Action::DecNwTtl
        | Action::PopVlan
        | Action::PopMpls { .. }
        | Action::PopPbb => return Ok(()),
        _ => (false, ErrorCode::ACTION_BAD_TYPE),
    };
    if is_valid { Ok(()) } else { Err(code) }
}

/// Whether set-field can write `field`.
///
/// If a checksum covers a settable field, `rewrite::field` must have code to update that checksum.
#[deny(clippy::wildcard_enum_match_arm)]
pub const fn is_settable(field: Field) -> bool {
    use Field::*;

    match field {
        EthDst | EthSrc | EthType | VlanVid | VlanPcp | IpDscp | IpEcn | IpProto | Ipv4Src
        | Ipv4Dst | TcpSrc | TcpDst | UdpSrc | UdpDst | SctpSrc | SctpDst | Icmpv4Type
        | Icmpv4Code | ArpOp | ArpSpa | ArpTpa | ArpSha | ArpTha | Ipv6Src | Ipv6Dst
        | Ipv6Flabel | Icmpv6Type | Icmpv6Code | Ipv6NdTarget | Ipv6NdSll | Ipv6NdTll
        | MplsLabel | MplsTc | MplsBos | PbbIsid | TunnelId | Metadata => CAN_REWRITE,
        // These fields describe the packet's way through the switch, or summarise its headers, so
        // there are no bytes in the packet to write.
        InPort | InPhyPort | Ipv6Exthdr => false,
        // The agent never rewrites the inside of a sensor packet.
        SofSrc | SofDst | SofCav => false,
        _ => false,
    }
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
