//! Shows flows in terms that any OpenFlow tool can read, and lets such a tool name them so.
//!
//! A stock tool gives up on a whole reply that has one field or action which it does not know. So a
//! flow's *plain form* has its addresses as Ethernet's, and in place of its comparisons a *tag*: a
//! match on `tunnel_id`, which no packet from a radio has. The tag keeps such flows apart from each
//! other, and from a flow that tests nothing. Unknown actions are left out.

use sof_match::{Addresses, Constraint, Match, MatchRef};
use sof_table::IndexedTable;
use sof_wire::openflow::{
    Action, Bucket, ErrorCode, Field, FlowCommand, FlowMod, FlowStats, GroupDescription,
    Instruction, Port, SOF_EXPERIMENTER, TableId,
};
use sof_wire::{Encode, List, bare};

/// A tag's upper half. Its lower half is a hash of what the tag stands for.
const TAG: u128 = (SOF_EXPERIMENTER as u128) << 32;

/// The plain form of a flow's match, or `None` if the match is plain already.
pub fn plain_match(real: MatchRef<'_>) -> Option<Match> {
    let (mut plain, mut hidden, mut is_changed) = (Match::builder(), Vec::new(), false);
    for constraint in real.constraints() {
        let Constraint::Bits { field, value, mask } = constraint else { continue };
        let as_ethernet = match field {
            Field::SofSrc => Some(Field::EthSrc),
            Field::SofDst => Some(Field::EthDst),
            _ => None,
        };
        if let Some(field) = as_ethernet.filter(|&field| real.get(field).is_none()) {
            let address = Addresses::mac(value as u16).to_bits().into();
            (plain, is_changed) = (plain.field_masked(field, address, !0xffff | mask), true);
        } else if as_ethernet.is_some() || !is_readable_field(field, value) {
            hidden.extend([field as u128, value, mask].map(u128::to_be_bytes).as_flattened());
        } else if field != Field::TunnelId {
            plain = plain.field_masked(field, value, mask);
        }
    }
    hidden.extend(real.comparisons().encode_to_vec().ok()?);

    let (tunnel, mask) = real.get(Field::TunnelId).unwrap_or_default();
    if hidden.is_empty() {
        return is_changed
            .then(|| plain.field_masked(Field::TunnelId, tunnel, mask).build().ok())?;
    }
    if mask != 0 {
        hidden.extend([tunnel, mask].map(u128::to_be_bytes).as_flattened());
    }
    plain.field(Field::TunnelId, TAG | u128::from(bare::hash(0, &hidden))).build().ok()
}

/// The encoded statistics of a flow in its plain form.
pub fn plain_statistics(flow: &FlowStats<'_>) -> Option<Vec<u8>> {
    let real = Match::from_wire(flow.match_fields).ok()?;
    let plain = plain_match(real.view()).unwrap_or(real);
    let instructions = plain_instructions(flow.instructions);
    let (match_fields, instructions) = (plain.to_wire(), List::from_encoded(&instructions));
    FlowStats { match_fields, instructions, ..*flow }.encode_to_vec().ok()
}

/// The encoded description of a group in its plain form.
pub fn plain_group(group: GroupDescription<'_>) -> Option<Vec<u8>> {
    let plain = |bucket: Bucket<'_>| {
        let actions = readable(bucket.actions);
        let watch_port =
            if is_readable_port(bucket.watch_port) { bucket.watch_port } else { Port(0) };
        Bucket { watch_port, actions: List::new(&actions), ..bucket }
            .encode_to_vec()
            .unwrap_or_default()
    };
    let buckets: Vec<_> = group.buckets.iter().flat_map(plain).collect();
    GroupDescription { buckets: List::from_encoded(&buckets), ..group }.encode_to_vec().ok()
}

/// The encoded `instructions` without unreadable actions, and without any list that is then empty.
fn plain_instructions(instructions: List<'_, Instruction<'_>>) -> Vec<u8> {
    let plain = |instruction: Instruction<'_>| {
        let actions = readable(instruction.actions());
        let instruction = match instruction {
            Instruction::ApplyActions { .. } | Instruction::WriteActions { .. }
                if actions.is_empty() =>
            {
                return Vec::new();
            }
            Instruction::ApplyActions { .. } => Instruction::apply(&actions[..]),
            Instruction::WriteActions { .. } => {
                Instruction::WriteActions { actions: List::new(&actions) }
            }
            other => other,
        };
        instruction.encode_to_vec().unwrap_or_default()
    };
    instructions.iter().flat_map(plain).collect()
}

fn readable<'a>(actions: List<'a, Action<'a>>) -> Vec<Action<'a>> {
    actions.iter().filter(is_readable_action).collect()
}

/// Whether a request with the match `wanted` selects the flow `real`, in either of its forms.
pub fn selects(wanted: &Match, real: MatchRef<'_>) -> bool {
    wanted.subsumes(&real) || plain_match(real).is_some_and(|plain| wanted.subsumes(&plain))
}

/// The flow-mods that do to `table` what `request` would do to the plain forms of its flows.
pub fn translate<'a>(
    table: &'a IndexedTable,
    request: &FlowMod<'a>,
) -> Result<Vec<FlowMod<'a>>, ErrorCode> {
    use FlowCommand as Command;

    let wanted = Match::from_wire(request.match_fields)?;
    let (command, is_strict) = match request.command {
        Command::MODIFY => (Command::MODIFY_STRICT, false),
        Command::DELETE => (Command::DELETE_STRICT, false),
        strict => (strict, true),
    };
    let is_everywhere = request.table == TableId::ALL && command == Command::DELETE_STRICT;
    let flows = table.flows().filter(|flow| is_everywhere || flow.table() == request.table);
    let named = flows.filter(|flow| match is_strict {
        true => {
            flow.priority() == request.priority
                && plain_match(flow.matches()).is_some_and(|it| it.as_bytes() == wanted.as_bytes())
        }
        false => !wanted.subsumes(&flow.matches()) && selects(&wanted, flow.matches()),
    });
    let mut changes: Vec<_> = named
        .map(|flow| {
            let (table, priority) = (flow.table(), flow.priority());
            let match_fields = flow.matches().into_wire();
            // A tool that writes back what it was shown must not remove the actions that it was not.
            let is_as_shown = request.instructions.encode_to_vec().ok()
                == Some(plain_instructions(flow.instructions()));
            let instructions = if is_as_shown { flow.instructions() } else { request.instructions };
            FlowMod { command, table, priority, match_fields, instructions, ..*request }
        })
        .collect();

    let has_tag = wanted.get(Field::TunnelId).is_some_and(|(value, _)| value >> 32 == TAG >> 32);
    match command {
        // The add replaces the flow that looks the same.
        Command::ADD if !changes.is_empty() => {}
        // The comparisons cannot be had from their hash, and the flow would match no packet.
        Command::ADD if has_tag => return Err(ErrorCode::MATCH_BAD_VALUE),
        _ => changes.push(*request),
    }
    Ok(changes)
}

/// Whether Open vSwitch's tools can read a match on this standard field. Those that they cannot
/// read mean nothing on a radio either.
fn is_readable_field(field: Field, value: u128) -> bool {
    match field {
        Field::InPort => is_readable_port(Port(value as u32)),
        Field::InPhyPort | Field::PbbIsid | Field::Ipv6Exthdr => false,
        _ => true,
    }
}

fn is_readable_action(action: &Action<'_>) -> bool {
    /// The bit of `vlan_vid` that says that there is a tag.
    const VLAN_PRESENT: u128 = 0x1000;

    match *action {
        Action::Output { port, .. } => is_readable_port(port),
        Action::SetField { field } => match field.field() {
            Some(Field::VlanVid) => field.value_bits() & VLAN_PRESENT != 0,
            Some(Field::EthType | Field::IpProto | Field::MplsBos | Field::PbbIsid) => false,
            _ => true,
        },
        Action::Aggregate(_)
        | Action::CopyTtlIn
        | Action::CopyTtlOut
        | Action::PushPbb { .. }
        | Action::PopPbb => false,
        _ => true,
    }
}

/// Open vSwitch keeps port numbers in 16 bits, as OpenFlow 1.0 did.
fn is_readable_port(port: Port) -> bool {
    port.0 < 0xff00 || port >= Port::IN_PORT
}
