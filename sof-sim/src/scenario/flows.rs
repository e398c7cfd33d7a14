//! Checks a scenario's `[[flows]]` entries, by applying them to the agent that will hold them.

use std::collections::BTreeSet;
use std::time::Duration;

use sof_agent::{Config, ConnectionId, Departure, LeanAgent, LeanTransport, Transport};
use sof_match::Addresses;
use sof_match::ether_type::{SENSOR_ADDRESSED, SENSOR_UNADDRESSED};
use sof_match::text::FlowFile;
use sof_table::Instant;
use sof_wire::Encode;
use sof_wire::bare::u16_at;
use sof_wire::openflow::{Body, ErrorCode, Field, Message, Port, TableChange};
use toml::Spanned;

use super::schema::{AgentKind, Flows, Format, Holders};
use super::value::{Address, Choice};
use super::{Document, MoteSpec, Scenario, SpanError};
use crate::network::{Full, Lean, LeanOfLeaf};

impl Scenario {
    pub(super) fn check_flows(&self, document: &Document<'_>) -> Result<(), SpanError> {
        let (entries, kind, format) =
            (&self.raw.flows, self.raw.motes.agent, self.raw.motes.format);
        for flows in entries {
            self.check_choice(flows.on.as_ref())?;
            TrialAgent::new(kind, false).apply_all(flows, format, document)?;
        }
        if kind == AgentKind::Lean {
            // The lean agent's flow table is small, and a leaf's smaller still. So `[[flows]]`
            // entries that each fit may not fit together.
            let held_by = |spec: &MoteSpec| {
                let held = (0..entries.len()).filter(|&at| entries[at].is_on(spec));
                (spec.is_leaf, Vec::from_iter(held))
            };
            for (is_leaf, held) in self.motes.iter().map(held_by).collect::<BTreeSet<_>>() {
                let mut agent = TrialAgent::new(kind, is_leaf);
                held.iter().try_for_each(|&at| agent.apply_all(&entries[at], format, document))?;
            }
        }
        Ok(())
    }
}

impl Flows {
    /// Whether the controller keeps these flows on this mote.
    pub(crate) fn is_on(&self, mote: &MoteSpec) -> bool {
        match self.on.as_ref().map(Spanned::get_ref) {
            None | Some(Choice::Word(Holders::All)) => true,
            Some(Choice::Word(Holders::Sinks)) => mote.is_sink,
            Some(Choice::Word(Holders::Motes)) => !mote.is_sink,
            Some(Choice::Motes(addresses)) => addresses.contains(&Address(mote.address)),
        }
    }
}

/// An agent with a simulated mote's capacities, used only to check that a scenario's flows are
/// valid and fit.
enum TrialAgent {
    Full(Box<Full>),
    Lean(Box<Lean>),
    LeanOfLeaf(Box<LeanOfLeaf>),
}

impl TrialAgent {
    fn new(kind: AgentKind, is_leaf: bool) -> Self {
        match (kind, is_leaf) {
            (AgentKind::Full, _) => Self::Full(Box::new(Full::new(Config::new(1)))),
            (AgentKind::Lean, false) => Self::Lean(connected_lean_agent()),
            (AgentKind::Lean, true) => Self::LeanOfLeaf(connected_lean_agent()),
        }
    }

    fn apply_all(
        &mut self,
        flows: &Flows,
        format: Format,
        document: &Document<'_>,
    ) -> Result<(), SpanError> {
        let (mut file, mut buffer) =
            (FlowFile::new(flows.text.get_ref()), vec![0; Message::MAX_LEN]);
        while let Some(change) = file.next_change(&mut buffer) {
            let change = change.map_err(|error| {
                // Drop the line number from the message: it counts from the start of the string,
                // not of the scenario.
                let message = error.to_string();
                let message = message.split_once(", ").map_or(&*message, |(_, rest)| rest);
                document.error_within(&flows.text, error.line(), message)
            })?;
            let mistake = |message: &str| document.error_within(&flows.text, file.line(), message);
            if let Some(reason) = wrong_ether_type(&change, format) {
                return Err(mistake(reason));
            }
            let holder = match self {
                Self::Full(_) => "a mote",
                Self::Lean(_) => "a lean mote",
                Self::LeanOfLeaf(_) => "a lean leaf",
            };
            self.apply(change)
                .map_err(|code| mistake(&format!("{holder} refuses this with {code}")))?;
        }
        Ok(())
    }

    fn apply(&mut self, change: TableChange<'_>) -> Result<(), ErrorCode> {
        let (now, replies) = (Instant::ZERO, &mut Refusal(None));
        match (self, change) {
            (Self::Full(agent), TableChange::FlowMod(it)) => agent.flow_mod(now, &it, replies),
            (Self::Full(agent), TableChange::GroupMod(it)) => agent.group_mod(now, &it, replies),
            (Self::Full(_), _) => Ok(()),
            (Self::Lean(agent), change) => apply_to_lean(agent, change),
            (Self::LeanOfLeaf(agent), change) => apply_to_lean(agent, change),
        }
    }
}

fn connected_lean_agent<const FLOWS: usize, const MEMORY: usize>() -> Box<LeanAgent<FLOWS, MEMORY>>
{
    let mut agent = Box::new(LeanAgent::new(1, Duration::ZERO));
    agent.set_connected(true);
    agent
}

fn apply_to_lean<const FLOWS: usize, const MEMORY: usize>(
    agent: &mut LeanAgent<FLOWS, MEMORY>,
    change: TableChange<'_>,
) -> Result<(), ErrorCode> {
    let body = match change {
        TableChange::FlowMod(it) => Body::FlowMod(it),
        TableChange::GroupMod(it) => Body::GroupMod(it),
        _ => return Ok(()),
    };
    let (buffer, replies) = (&mut [0; Lean::MAX_MESSAGE_LEN], &mut Refusal(None));
    let message = Message::new(0, body).encode(buffer).or(Err(ErrorCode::REQUEST_BAD_LEN))?;
    _ = agent.handle_message(Instant::ZERO, message, replies);
    replies.0.map_or(Ok(()), Err)
}

/// Why no packet of this format can match the flow that `change` is to, if that is so for its
/// EtherType. The flow syntax implies 0x0808 when a match compares a value but names no address.
fn wrong_ether_type(change: &TableChange<'_>, format: Format) -> Option<&'static str> {
    let TableChange::FlowMod(flow) = change else { return None };
    let ether_type = u16_at(flow.match_fields.get(Field::EthType)?.value, 0);
    match (ether_type, format) {
        (SENSOR_UNADDRESSED, Format::Sdwsn | Format::MiniFlow) => Some(
            "this matches only packets without addresses, which no mote sends: add `sof_dst` or \
             `eth_type=0x0802`, or set `motes.format = \"attributes\"`",
        ),
        (SENSOR_ADDRESSED, Format::Attributes) => Some(
            "this matches only packets with addresses, which no mote sends in the format \
             \"attributes\"",
        ),
        _ => None,
    }
}

/// A transport that discards everything but the code of a lean agent's error message.
struct Refusal(Option<ErrorCode>);

impl Transport for Refusal {
    fn send_packet(&mut self, _: Departure<'_>) -> bool {
        false
    }

    fn send_message(&mut self, _: ConnectionId, _: &Message<'_>) {}
}

impl LeanTransport for Refusal {
    fn addresses(&self, _: &[u8]) -> Option<Addresses> {
        None
    }

    fn send_packet(&mut self, _: Port, _: &[u8]) -> bool {
        false
    }

    fn send_message(&mut self, message: &[u8]) {
        if let Ok(Message { body: Body::Error(error), .. }) = Message::parse(message) {
            self.0 = Some(error.code);
        }
    }
}
