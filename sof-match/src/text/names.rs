//! The vocabulary that parsing and printing share.

use sof_wire::openflow::{Field, FlowFlags, GroupType, Instruction, MeterFlags};

/// The fields that `ovs-ofctl` knows only by another name than OpenFlow's.
pub(super) const RENAMED_FIELDS: &[(&str, Field)] = &[
    ("ip_src", Field::Ipv4Src),
    ("ip_dst", Field::Ipv4Dst),
    ("icmp_type", Field::Icmpv4Type),
    ("icmp_code", Field::Icmpv4Code),
    ("ipv6_label", Field::Ipv6Flabel),
    ("nd_target", Field::Ipv6NdTarget),
    ("nd_sll", Field::Ipv6NdSll),
    ("nd_tll", Field::Ipv6NdTll),
    ("cav", Field::SofCav),
];

pub(super) const FLOW_FLAGS: &[(&str, FlowFlags)] = &[
    ("send_flow_rem", FlowFlags::SEND_FLOW_REM),
    ("check_overlap", FlowFlags::CHECK_OVERLAP),
    ("reset_counts", FlowFlags::RESET_COUNTS),
    ("no_packet_counts", FlowFlags::NO_PKT_COUNTS),
    ("no_byte_counts", FlowFlags::NO_BYT_COUNTS),
];

pub(super) const METER_FLAGS: &[(&str, MeterFlags)] = &[
    ("kbps", MeterFlags::KBPS),
    ("pktps", MeterFlags::PKTPS),
    ("burst", MeterFlags::BURST),
    ("stats", MeterFlags::STATS),
];

/// Looks `word` up in `table`, a list of keywords and their meanings, ignoring letter case.
pub(super) fn look_up<T: Copy>(table: &[(&str, T)], word: &str) -> Option<T> {
    table.iter().find(|(name, _)| name.eq_ignore_ascii_case(word)).map(|&(_, meaning)| meaning)
}

/// The name under which `field` is printed.
pub(super) fn of_field(field: Field) -> &'static str {
    let renamed = RENAMED_FIELDS.iter().find(|&&(_, renamed)| renamed == field);
    renamed.map_or(field.name(), |&(name, _)| name)
}

/// The weight of a bucket that states none.
pub(super) fn default_weight(group_type: GroupType) -> u16 {
    (group_type == GroupType::SELECT).into()
}

/// An instruction's position in OpenFlow's order of execution, which the text must also follow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stage {
    Meter,
    Apply,
    Clear,
    Write,
    Metadata,
    Goto,
    Extension,
}

impl Stage {
    pub(super) const ALL: [Self; 7] = [
        Self::Meter,
        Self::Apply,
        Self::Clear,
        Self::Write,
        Self::Metadata,
        Self::Goto,
        Self::Extension,
    ];

    #[deny(clippy::wildcard_enum_match_arm)]
    pub(super) const fn of(instruction: &Instruction<'_>) -> Self {
        match instruction {
            Instruction::Meter { .. } => Self::Meter,
            Instruction::ApplyActions { .. } => Self::Apply,
            Instruction::ClearActions => Self::Clear,
            Instruction::WriteActions { .. } => Self::Write,
            Instruction::WriteMetadata { .. } => Self::Metadata,
            Instruction::GotoTable { .. } => Self::Goto,
            Instruction::Experimenter { .. } | Instruction::Unknown { .. } => Self::Extension,
            _ => Self::Extension,
        }
    }
}
