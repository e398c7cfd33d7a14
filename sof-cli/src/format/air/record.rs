//! The records of a mote's channel: OpenFlow messages, reports, readings, commands and receipts.

use anyhow::{Context, anyhow, bail};
use serde::{Serialize, Serializer};
use sof_radio::channel::extension::{
    self, CAPABILITIES, COMMAND, INTERESTS, LOSSES, PACE, READING, SUBSCRIPTION,
};
use sof_radio::sniffer;
use sof_wire::openflow::{Comparison, Message};
use sof_wire::{List, compact, directed};

use super::Hex;
use crate::format::openflow::OpenFlow;
use crate::format::outline::Outline;
use crate::format::{Codec, Style};

/// A whole record, copied from its stream.
pub struct Record {
    kind: u8,
    bytes: Vec<u8>,
    /// A kind can mean one thing from the mote, and another from the controller.
    is_from_mote: bool,
    /// For an OpenFlow record, the message that its compact form stands for.
    expanded: Option<anyhow::Result<Vec<u8>>>,
}

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Content<'a> {
    Openflow {
        message: Message<'a>,
    },
    Capabilities {
        readings_and_commands: bool,
        follows_pace: bool,
        agent: Option<&'static str>,
        #[serde(skip_serializing_if = "Option::is_none")]
        format: Option<&'static str>,
        counted_ports: u16,
        broadcast_ms: u16,
        poll_interval: u16,
    },
    Losses {
        refused: u16,
        queue_full: u16,
        undelivered: u16,
        looped: u16,
        floods: u16,
        unfit: u16,
    },
    Reading {
        sequence: u32,
        payload: Hex<&'a [u8]>,
    },
    ReadingReceipt {
        sequence: u32,
        outcome: &'static str,
    },
    Command {
        payload: Hex<&'a [u8]>,
    },
    CommandReceipt {
        outcome: &'static str,
    },
    Subscription {
        subscribed: bool,
    },
    Pace {
        seconds: u16,
    },
    Interests {
        /// Each interest's comparisons, or `*` if it has none.
        wants: Vec<String>,
    },
    Unknown {
        kind: u8,
        data: Hex<&'a [u8]>,
    },
    Malformed {
        kind: u8,
        error: String,
        data: Hex<&'a [u8]>,
    },
    #[serde(untagged)]
    Directed(directed::Body<'a>),
}

impl Record {
    pub fn new(record: sniffer::Record<'_>, is_from_mote: bool) -> Self {
        let expand = || Ok(compact::expand(record.bytes, &mut vec![0; Message::MAX_LEN])?.to_vec());
        let expanded = record.is_openflow().then(expand);
        Self { kind: record.kind, bytes: record.bytes.to_vec(), is_from_mote, expanded }
    }

    /// Whether the record is of a known kind, and has that kind's layout.
    pub fn is_understood(&self) -> bool {
        !matches!(self.content(), Content::Unknown { .. } | Content::Malformed { .. })
    }

    pub fn text(&self) -> anyhow::Result<String> {
        match (self.content(), &self.expanded) {
            (Content::Openflow { .. }, Some(Ok(message))) => {
                OpenFlow::default().decode(message, Style::Text)
            }
            (content, _) => Ok(Outline::of(&content)?.to_string()),
        }
    }

    fn content(&self) -> Content<'_> {
        self.parse().unwrap_or_else(|error| Content::Malformed {
            kind: self.kind,
            error: error.to_string(),
            data: Hex(&self.bytes),
        })
    }

    fn parse(&self) -> anyhow::Result<Content<'_>> {
        if let Some(expanded) = &self.expanded {
            let bytes = expanded.as_ref().map_err(|error| anyhow!("{error}"))?;
            return Ok(Content::Openflow { message: Message::parse(bytes)? });
        }
        let Self { kind, is_from_mote, .. } = *self;
        let words = self.bytes.as_chunks().0.iter().map(|&word| u16::from_be_bytes(word));
        let words: Vec<_> = words.collect();
        let outcome = |accepted| if accepted { "accepted" } else { "refused" };
        // A later version may append numbers to the capabilities and the losses.
        Ok(match (kind, &self.bytes[..], &words[..]) {
            (CAPABILITIES, _, &[flags, broadcast_ms, poll_interval, ..]) => Content::Capabilities {
                readings_and_commands: flags & extension::READINGS_AND_COMMANDS != 0,
                follows_pace: flags & extension::FOLLOWS_PACE != 0,
                agent: match flags & extension::AGENT {
                    extension::LEAN_AGENT => Some("lean"),
                    extension::SENSOR_AGENT => Some("complete"),
                    extension::ETHERNET_AGENT => Some("ethernet"),
                    _ => None,
                },
                format: match flags & extension::FORMAT {
                    extension::MINI_FLOW_FORMAT => Some("mini_flow"),
                    extension::ATTRIBUTES_FORMAT => Some("attributes"),
                    extension::OWN_FORMAT => Some("own_format"),
                    _ => None,
                },
                counted_ports: flags >> extension::COUNTED_PORTS_AT,
                broadcast_ms,
                poll_interval,
            },
            (LOSSES, _, &[refused, queue_full, undelivered, looped, floods, unfit, ..]) => {
                Content::Losses { refused, queue_full, undelivered, looped, floods, unfit }
            }
            (READING, &[a, b, c, d, ref payload @ ..], _) if is_from_mote => Content::Reading {
                sequence: u32::from_be_bytes([a, b, c, d]),
                payload: Hex(payload),
            },
            (READING, &[a, b, c, d, accepted], _) => Content::ReadingReceipt {
                sequence: u32::from_be_bytes([a, b, c, d]),
                outcome: outcome(accepted != 0),
            },
            (COMMAND, payload, _) if !is_from_mote => Content::Command { payload: Hex(payload) },
            (COMMAND, [_, _], &[accepted]) => {
                Content::CommandReceipt { outcome: outcome(accepted != 0) }
            }
            (SUBSCRIPTION, &[wanted], _) => Content::Subscription { subscribed: wanted != 0 },
            (PACE, [_, _], &[seconds]) => Content::Pace { seconds },
            (INTERESTS, bytes, _) => {
                let text = |list: List<'_, Comparison>| match list.is_empty() {
                    true => "*".to_owned(),
                    false => Vec::from_iter(list.iter().map(|it| it.to_string())).join(","),
                };
                let wants = extension::read_interests(bytes).map(|list| list.map(text));
                let wants = wants.collect::<Option<_>>();
                Content::Interests { wants: wants.context("an interest is malformed")? }
            }
            (CAPABILITIES..=PACE, bytes, _) => {
                bail!("a record of this kind cannot have {} bytes", bytes.len())
            }
            (_, bytes, _) => match directed::Body::parse(kind, bytes)? {
                directed::Body::Unknown { .. } => Content::Unknown { kind, data: Hex(bytes) },
                body => Content::Directed(body),
            },
        })
    }
}

impl Serialize for Record {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.content().serialize(serializer)
    }
}
