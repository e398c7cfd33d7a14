//! Checks that each action finds the header that it works on, in every packet that reaches it
//! (OpenFlow 1.3, section 6.4). The rules are Open vSwitch's, on which controllers are tested.

use sof_match::Packet;
use sof_match::ether_type::PBB;
use sof_wire::List;
use sof_wire::openflow::{Action, ErrorCode, Field, FlowMod, Instruction, Prerequisite};

/// The bit of `vlan_vid` that says that a packet has a tag.
const TAG_PRESENT: u16 = 0x1000;

/// Checks a flow-mod's actions against its match. A flow-mod that deletes always passes.
pub fn flow_mod(flow_mod: &FlowMod<'_>) -> Result<(), ErrorCode> {
    let all_actions = flow_mod.instructions.iter().flat_map(|instruction| instruction.actions());
    // Most flows only forward, and for those the match need not be searched.
    if !super::check::is_add_or_modify(flow_mod) || all_actions.clone().all(forwards) {
        return Ok(());
    }
    let mut headers = Headers::new(|field| Some(flow_mod.match_fields.get(field)?.value_bits()));
    // The action set runs last, wherever its instruction stands in the message.
    let (mut applied, mut written) = (List::EMPTY, List::EMPTY);
    for instruction in flow_mod.instructions {
        match instruction {
            Instruction::ApplyActions { actions } => applied = actions,
            Instruction::WriteActions { actions } => written = actions,
            _ => {}
        }
    }
    let is_consistent = applied.iter().all(|it| headers.follow(it)) && headers.suit_set(written);
    is_consistent.then_some(()).ok_or(ErrorCode::ACTION_MATCH_INCONSISTENT)
}

/// Checks a packet-out's actions against its packet.
pub fn packet_out(actions: List<'_, Action<'_>>, packet: &Packet<'_>) -> Result<(), ErrorCode> {
    let mut headers = Headers::new(|field| packet.field(field));
    let is_consistent = actions.iter().all(|action| headers.follow(action));
    is_consistent.then_some(()).ok_or(ErrorCode::ACTION_MATCH_INCONSISTENT)
}

const fn forwards(action: Action<'_>) -> bool {
    matches!(action, Action::Output { .. } | Action::Group { .. })
}

/// What is known of a packet's headers at one point in a list of actions.
#[derive(Clone, Copy)]
struct Headers {
    /// How many VLAN tags the packet has at least.
    tags: u16,
    ether_type: Option<u16>,
    ip_protocol: Option<u16>,
    icmpv6_type: Option<u16>,
    /// Whether a backbone (PBB) header has been popped. No match can say what was inside, so
    /// anything may have been.
    is_decapsulated: bool,
}

impl Headers {
    fn new(value_of: impl Fn(Field) -> Option<u128>) -> Self {
        let value_of = |field| value_of(field).map(|value| value as u16);
        Self {
            tags: value_of(Field::VlanVid).is_some_and(|vid| vid & TAG_PRESENT != 0).into(),
            ether_type: value_of(Field::EthType),
            ip_protocol: value_of(Field::IpProto),
            icmpv6_type: value_of(Field::Icmpv6Type),
            is_decapsulated: false,
        }
    }

    /// Whether the packet has the header that holds `field`.
    fn has(&self, field: Field) -> bool {
        let is_met = |&Prerequisite { field, mask, values, .. }| {
            let known = match field {
                Field::VlanVid => Some(if self.tags == 0 { 0 } else { TAG_PRESENT }),
                Field::EthType => self.ether_type,
                Field::IpProto => self.ip_protocol,
                Field::Icmpv6Type => self.icmpv6_type,
                _ => None,
            };
            known.is_some_and(|known| values.contains(&(known & mask)))
        };
        self.is_decapsulated || field.prerequisites().iter().all(is_met)
    }

    /// Takes note of what `action` does to the headers, and returns whether it found the one that
    /// it works on.
    fn follow(&mut self, action: Action<'_>) -> bool {
        let touched = match action {
            // A match on the VLAN id needs no tag, but setting it does, as setting the priority.
            Action::SetField { field } if field.field() == Some(Field::VlanVid) => {
                Some(Field::VlanPcp)
            }
            Action::SetField { field } => field.field(),
            Action::PopVlan => Some(Field::VlanPcp),
            Action::SetNwTtl { .. } | Action::DecNwTtl => Some(Field::IpProto),
            Action::SetMplsTtl { .. } | Action::DecMplsTtl | Action::PopMpls { .. } => {
                Some(Field::MplsLabel)
            }
            Action::PopPbb => Some(Field::PbbIsid),
            _ => None,
        };
        let is_found = touched.is_none_or(|field| self.has(field));
        match action {
            Action::PushVlan { .. } => self.tags = self.tags.saturating_add(1),
            Action::PopVlan => self.tags = self.tags.saturating_sub(1),
            Action::PushMpls { ether_type } | Action::PopMpls { ether_type } => {
                *self = Self { ether_type: Some(ether_type), ..self.without_payload() };
            }
            Action::PushPbb { .. } => {
                *self = Self { tags: 0, ether_type: Some(PBB), ..self.without_payload() };
            }
            Action::PopPbb => self.is_decapsulated = true,
            _ => {}
        }
        is_found
    }

    /// Whether the actions that a flow writes to the action set find their headers. Other tables
    /// may push or pop for the set, so only set-fields are checked. Open vSwitch takes each where it
    /// is written; it also passes here if it suits the packet after the set's pushes and pops,
    /// which is when it runs.
    fn suit_set(mut self, written: List<'_, Action<'_>>) -> bool {
        let mut last = self;
        written.iter().for_each(|action| _ = last.follow(action));
        written.iter().all(|action| {
            self.follow(action) || !matches!(action, Action::SetField { .. }) || last.follow(action)
        })
    }

    const fn without_payload(&self) -> Self {
        Self { ip_protocol: None, icmpv6_type: None, ..*self }
    }
}
