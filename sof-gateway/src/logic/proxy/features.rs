//! Describes a mote's features to controllers.
//!
//! The agent that stands in for the mote is a complete switch. Its replies are cut down here to
//! what the mote's own agent does.

use sof_agent::HeapAgent;
use sof_radio::channel::extension::{
    AGENT, COUNTED_PORTS_AT, ETHERNET_AGENT, LEAN_AGENT, SENSOR_AGENT,
};
use sof_wire::directed::Introduction;
use sof_wire::openflow::{
    Action, Body, FeatureId, Features, Field, GroupCapabilities, GroupFeatures, GroupType,
    Instruction, MessageBuf, MeterId, OxmHeader, ReplyBody, TableFeatures, TableId, TableProperty,
};
use sof_wire::{Encode, List};

// Action types (`OFPAT_*`), as bits.
const OUTPUT: u32 = 1;
const SET_QUEUE: u32 = 1 << 21;
const GROUP: u32 = 1 << 22;

/// Which OpenFlow agent a mote runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AgentKind {
    /// A `LeanAgent`, which only forwards.
    Lean,
    /// An `Agent` without the `ethernet` feature: it neither looks inside frames nor rewrites them.
    Sensor,
    /// An `Agent` that does all that `sof switch` does.
    Ethernet,
}

impl AgentKind {
    /// The kind that a mote states in the flags of its capabilities. The first release's state none.
    pub const fn of_capabilities(flags: u16) -> Option<Self> {
        match flags & AGENT {
            LEAN_AGENT => Some(Self::Lean),
            SENSOR_AGENT => Some(Self::Sensor),
            ETHERNET_AGENT => Some(Self::Ethernet),
            _ => None,
        }
    }

    /// The kind of a mote that has sent `reply` to a request for its group features, which list the
    /// actions that it knows. A lean agent refuses that request.
    pub fn of_group_features(reply: Option<&MessageBuf>) -> Self {
        match reply.map(|reply| reply.message().body) {
            Some(Body::MultipartReply(reply)) => match reply.body {
                ReplyBody::GroupFeatures(it)
                    if it.actions[0] >> Action::PopVlan.kind() & 1 == 1 =>
                {
                    Self::Ethernet
                }
                _ => Self::Sensor,
            },
            _ => Self::Lean,
        }
    }

    /// The action types that the agent knows, a bit for each.
    const fn actions(self) -> u32 {
        match self {
            Self::Lean => OUTPUT | GROUP,
            Self::Sensor => OUTPUT | GROUP | SET_QUEUE,
            Self::Ethernet => u32::MAX,
        }
    }

    /// How the agent matches the field that a complete switch lists as `header`, if it does.
    fn matches(self, header: OxmHeader) -> Option<OxmHeader> {
        use Field::{EthDst, EthSrc, EthType, InPhyPort, InPort, Metadata, VlanVid};

        match (self, header.oxm_type.field()?) {
            (Self::Ethernet, _) | (_, InPort | EthDst | EthSrc | EthType) => Some(header),
            (Self::Sensor, InPhyPort | Metadata | VlanVid) => Some(header),
            (Self::Lean, VlanVid) => Some(OxmHeader::new(VlanVid, false)),
            _ => None,
        }
    }
}

/// What a mote's firmware can do and hold.
#[derive(Clone, Copy, Debug)]
pub struct Firmware {
    pub limits: Introduction,
    /// `None` until the mote has said which agent it runs, or has been asked.
    pub agent: Option<AgentKind>,
    /// For how many ports the mote keeps counters.
    pub counted_ports: usize,
}

impl Firmware {
    pub const fn new(limits: Introduction) -> Self {
        Self { limits, agent: None, counted_ports: 0 }
    }

    /// Takes the flags of the capabilities that the mote has stated in its present session.
    pub fn note_capabilities(&mut self, flags: u16) {
        self.agent = AgentKind::of_capabilities(flags).or(self.agent);
        self.counted_ports = (flags >> COUNTED_PORTS_AT).into();
    }

    pub fn is_lean(&self) -> bool {
        self.agent == Some(AgentKind::Lean)
    }

    fn kind(&self) -> AgentKind {
        self.agent.unwrap_or(AgentKind::Ethernet)
    }

    pub const fn switch_features(&self, complete: Features) -> Features {
        Features { buffers: 0, tables: self.limits.tables, ..complete }
    }

    pub fn group_features(&self, complete: GroupFeatures) -> GroupFeatures {
        let mut features = GroupFeatures {
            max_groups: [self.limits.groups.into(); 4],
            actions: complete.actions.map(|actions| actions & self.kind().actions()),
            ..complete
        };
        if self.is_lean() {
            let select = GroupType::SELECT.0;
            features.types &= !(1 << select);
            features.capabilities = GroupCapabilities::empty();
            features.actions = [OUTPUT; 4];
            features.max_groups[usize::from(select)] = 0;
            features.actions[usize::from(select)] = 0;
        }
        features
    }

    /// The encoded features of the mote's table that a complete switch describes as `complete`, and
    /// whether more tables follow. `None` if the mote has no such table.
    pub fn table_features(&self, complete: &TableFeatures<'_>) -> Option<(Vec<u8>, bool)> {
        let count = self.limits.tables.clamp(1, HeapAgent::TABLES);
        let later: Vec<_> = (complete.table.0..count).skip(1).map(TableId).collect();
        if complete.table.0 >= count {
            return None;
        }
        let (kind, is_lean) = (self.kind(), self.is_lean());
        let has_instruction = |id: &FeatureId<'_>| match id.kind {
            kind if kind == Instruction::ApplyActions { actions: List::EMPTY }.kind() => true,
            kind if kind == Instruction::GotoTable { table: TableId::ALL }.kind() => {
                !later.is_empty()
            }
            // The gateway gives a mote no meters.
            kind if kind == Instruction::Meter { meter: MeterId::ALL }.kind() => false,
            _ => !is_lean,
        };
        let has_action = |id: &FeatureId<'_>| kind.actions().unbounded_shr(id.kind.into()) & 1 == 1;

        let (mut instructions, mut actions, mut matched, mut wildcards) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let mut settable = List::EMPTY;
        for property in complete.properties {
            match property {
                TableProperty::Instructions { instructions: all } => {
                    instructions.extend(all.iter().filter(has_instruction));
                }
                TableProperty::ApplyActions { actions: all } => {
                    actions.extend(all.iter().filter(has_action));
                }
                TableProperty::Match { fields } => {
                    matched.extend(fields.iter().filter_map(|it| kind.matches(it)));
                }
                TableProperty::Wildcards { fields } => {
                    wildcards.extend(fields.iter().filter_map(|it| kind.matches(it)));
                }
                TableProperty::ApplySetField { fields } if kind == AgentKind::Ethernet => {
                    settable = fields;
                }
                _ => {}
            }
        }
        let actions = List::new(&actions);
        let properties = [
            TableProperty::Instructions { instructions: List::new(&instructions) },
            TableProperty::NextTables { tables: List::new(&later) },
            TableProperty::WriteActions { actions: if is_lean { List::EMPTY } else { actions } },
            TableProperty::ApplyActions { actions },
            TableProperty::Match { fields: List::new(&matched) },
            TableProperty::Wildcards { fields: List::new(&wildcards) },
            TableProperty::WriteSetField { fields: settable },
            TableProperty::ApplySetField { fields: settable },
        ];
        let metadata = if is_lean { 0 } else { u64::MAX };
        let features = TableFeatures {
            metadata_match: metadata,
            metadata_write: metadata,
            max_entries: self.limits.flows.into(),
            properties: List::new(&properties),
            ..*complete
        };
        Some((features.encode_to_vec().ok()?, !later.is_empty()))
    }
}
