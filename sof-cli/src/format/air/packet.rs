//! Recognises a mote's frame, and reads its packet and trailer.

use std::fmt::Write;

use anyhow::{Context, bail, ensure};
use serde::{Serialize, Serializer};
use sof_control::plan::HANDOVER_PROTOCOL;
use sof_radio::PAYLOAD_PROTOCOL;
use sof_radio::sniffer::{
    self, HAS_MISSED_SEGMENT, IS_READY, Kind, LEAF_MARK, PortTestFrame, RENUMBERED, protocol,
};
use sof_wire::bare::forwarding::DATA_PROTOCOL;
use sof_wire::directed::{self, Hops, Stamp};
use sof_wire::ieee802154::{Address, Frame, FrameType};
use sof_wire::mini_flow::{self, PacketType};
use sof_wire::sdwsn::{self, Header};
use sof_wire::{List, sd_ear};

use super::follower::Findings;
use super::other_formats::OtherData;
use super::{Follower, Hex};
use crate::format::outline::Outline;

/// The short address of a frame for every node in range.
const MAC_BROADCAST: u16 = 0xffff;

/// The payload of a mote's frame.
#[derive(Serialize)]
pub struct Packet<'a> {
    #[serde(skip)]
    pan: u16,
    /// `None` for data in another format than SDWSN, which names its own ends if it has any.
    #[serde(flatten)]
    ends: Option<Ends>,
    #[serde(flatten)]
    forwarding: Option<Forwarding<'a>>,
    #[serde(flatten)]
    body: Body<'a>,
    #[serde(flatten)]
    trailer: Option<Trailer>,
}

#[derive(Clone, Copy, Serialize)]
struct Ends {
    /// The node that made the packet, which a relay's frame does not name.
    source: u16,
    destination: u16,
}

/// What relays read, besides the addresses.
#[derive(Serialize)]
struct Forwarding<'a> {
    ttl: u8,
    aggregate: bool,
    /// The relays of a source route: those passed so far on the way up, and all on the way down.
    #[serde(skip_serializing_if = "Option::is_none")]
    relays: Option<List<'a, u16>>,
}

/// What the sender of one hop appends to a packet.
#[derive(Serialize)]
struct Trailer {
    stamp: Option<Stamp>,
    /// Whether the frame's sequence number starts anew.
    renumbered: bool,
    leaf: bool,
}

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Body<'a> {
    /// A plain beacon that is sent to one neighbour, to learn whether that hears its sender.
    Probe {
        interval: u16,
    },
    Poll {
        interval: u16,
    },
    Scan {
        interval: u16,
    },
    PollAnswer {
        hops: Hops,
        generation: u8,
        ready: bool,
        missed_segment: bool,
        /// How often the router wakes in each period of the duty cycle.
        wakeups: u16,
    },
    Preamble {
        candidates: Vec<u16>,
    },
    PreambleAnswer,
    Data {
        readings: List<'a, sdwsn::Record>,
    },
    Payload {
        payload: Hex<&'a [u8]>,
    },
    /// An SD-EAR route request on its way into the next zone.
    Handover {
        message: sd_ear::Message<'a>,
    },
    /// A packet of a protocol that an application has chosen.
    Packet {
        protocol: u8,
        payload: Hex<&'a [u8]>,
    },
    PortTestMessage {
        kind: String,
        words: [i32; 7],
    },
    PortTestProbe,
    /// A packet of a protocol that is reserved for later motes.
    Unknown {
        protocol: u8,
        payload: Hex<&'a [u8]>,
    },
    /// A packet whose forwarding header is sound, but whose body is not.
    Malformed {
        protocol: u8,
        error: String,
    },
    #[serde(untagged)]
    OtherData(OtherData<'a>),
    #[serde(untagged)]
    Directed(directed::Body<'a>),
    #[serde(untagged)]
    Segment(Segment<'a>),
}

/// A packet of the channel between a mote and the controller.
#[derive(Serialize)]
struct Segment<'a> {
    #[serde(flatten, serialize_with = "clear_fields")]
    segment: sniffer::Segment<'a>,
    #[serde(flatten)]
    findings: Findings,
}

impl<'a> Packet<'a> {
    /// Reads the payload of `frame`. `None` if the frame is another network's, or has no payload.
    pub fn of(frame: &Frame<'a>) -> Option<Self> {
        let (Some(Address::Short(sender)), Some(Address::Short(receiver))) =
            (frame.source, frame.destination)
        else {
            return None;
        };
        if frame.frame_type != FrameType::Data || frame.secured {
            return None;
        }
        let pan = frame.destination_pan?;
        if let Ok(header) = Header::parse(frame.payload) {
            return Some(Self::forwarded(pan, header, frame.payload, receiver));
        }
        let one_hop = Body::anycast(sender, frame.payload)
            .or_else(|| Body::port_test(sender, frame.sequence?, frame.payload));
        if let Some(body) = one_hop {
            let ends = Some(Ends { source: sender, destination: receiver });
            return Some(Self { pan, ends, forwarding: None, body, trailer: None });
        }
        let (data, trailer) = OtherData::parse(frame.payload, receiver)?;
        let (body, trailer) = (Body::OtherData(data), Some(Trailer::of(trailer)));
        Some(Self { pan, ends: None, forwarding: None, body, trailer })
    }

    /// Reads `bytes`, which start with the forwarding header `header` and hold all of its packet.
    fn forwarded(pan: u16, header: Header, bytes: &'a [u8], receiver: u16) -> Self {
        let Header { source, destination, ttl, aggregate, protocol, length } = header;
        let (packet, trailer) = bytes.split_at(length.into());
        let mut relays = None;
        let body = Body::parse(protocol, packet, receiver, &mut relays)
            .unwrap_or_else(|error| Body::Malformed { protocol, error: error.to_string() });
        let (ends, trailer) = (Some(Ends { source, destination }), Some(Trailer::of(trailer)));
        let forwarding = Some(Forwarding { ttl, aggregate, relays });
        Self { pan, ends, forwarding, body, trailer }
    }

    /// Gives a segment to `follower`, and keeps what that finds in it. Call this for each frame of
    /// a capture in turn.
    pub fn follow(&mut self, follower: &mut Follower) {
        if let Body::Segment(Segment { segment, findings }) = &mut self.body
            && let Some(ends) = self.ends
        {
            let mote = if segment.kind.is_from_mote() { ends.source } else { ends.destination };
            *findings = follower.follow(self.pan, mote, segment);
        }
    }

    /// The packet on one line, and then an indented line for each record that it completes.
    pub fn text(&self) -> anyhow::Result<String> {
        let mut text = Outline::of(self)?.without("records").inline().to_string();
        if let Body::Segment(segment) = &self.body {
            for record in &segment.findings.records {
                write!(text, "\n  {}", record.text()?.replace('\n', "\n  "))?;
            }
        }
        Ok(text)
    }
}

impl Trailer {
    fn of(bytes: &[u8]) -> Self {
        let flags = bytes.first().copied().unwrap_or(0);
        Self {
            stamp: Stamp::parse(bytes).ok().flatten(),
            renumbered: flags & RENUMBERED != 0,
            leaf: flags == LEAF_MARK,
        }
    }
}

impl<'a> Body<'a> {
    /// Reads the body of `packet`, whose frame is for `receiver`. It sets `relays` if the packet is
    /// source-routed.
    fn parse(
        protocol: u8,
        packet: &'a [u8],
        receiver: u16,
        relays: &mut Option<List<'a, u16>>,
    ) -> anyhow::Result<Self> {
        let bytes = &packet[Header::LEN..];
        match protocol {
            DATA_PROTOCOL => match sdwsn::Packet::parse(packet)?.body {
                sdwsn::Body::Data { records } => Ok(Self::Data { readings: records }),
                _ => bail!("the packet holds no readings"),
            },
            PAYLOAD_PROTOCOL => Ok(Self::Payload { payload: Hex(bytes) }),
            HANDOVER_PROTOCOL => Ok(Self::Handover { message: sd_ear::Message::parse(bytes)? }),
            _ if !sniffer::is_control(packet) => Ok(Self::Packet { protocol, payload: Hex(bytes) }),
            _ => match directed::Body::parse(protocol, bytes)? {
                directed::Body::SourceRoute(route) => {
                    *relays = Some(route.relays);
                    Self::control(route.protocol, route.payload, receiver)
                }
                _ => Self::control(protocol, bytes, receiver),
            },
        }
    }

    /// Reads a body of discovery or the channel, after any source route.
    fn control(protocol: u8, bytes: &'a [u8], receiver: u16) -> anyhow::Result<Self> {
        let is_broadcast = receiver == MAC_BROADCAST;
        Ok(match (protocol, bytes) {
            (protocol::SEGMENT, _) => Self::Segment(Segment::parse(bytes)?),
            (protocol::POLL, &[high, low]) => {
                let interval = u16::from_be_bytes([high, low]);
                if is_broadcast { Self::Scan { interval } } else { Self::Poll { interval } }
            }
            (protocol::POLL_ANSWER, &[hops, generation, flags]) => Self::PollAnswer {
                hops: Hops(hops),
                generation,
                ready: flags & IS_READY != 0,
                missed_segment: flags & HAS_MISSED_SEGMENT != 0,
                wakeups: 1 << (flags >> 4),
            },
            (protocol::POLL | protocol::POLL_ANSWER, _) => {
                bail!("a poll has 2 bytes and its answer 3, not {}", bytes.len())
            }
            (protocol::SOURCE_ROUTE, _) => bail!("a source route holds another"),
            _ => match directed::Body::parse(protocol, bytes)? {
                directed::Body::Beacon { interval } if !is_broadcast => Self::Probe { interval },
                directed::Body::Unknown { .. } => Self::Unknown { protocol, payload: Hex(bytes) },
                body => Self::Directed(body),
            },
        })
    }

    /// Reads a preamble, which asks which candidate next hops are awake, or an answer to one.
    ///
    /// These have no checksum, and their first bytes are also 6LoWPAN's dispatch values. So every
    /// field that a mote fixes must have its value.
    fn anycast(sender: u16, bytes: &[u8]) -> Option<Self> {
        let packet = mini_flow::Packet::parse(bytes).ok()?;
        let plain = mini_flow::Packet {
            ttl: 1,
            candidate: Some(packet.candidate?),
            more_candidates: packet.more_candidates,
            ..mini_flow::Packet::new(packet.packet_type, sender, MAC_BROADCAST, &[])
        };
        if packet != plain || usize::from(bytes[1]) != bytes.len() {
            return None;
        }
        match (packet.packet_type, packet.more_candidates) {
            (PacketType::PREAMBLE, _) => {
                Some(Self::Preamble { candidates: packet.candidates().collect() })
            }
            (PacketType::ACK, None) => Some(Self::PreambleAnswer),
            _ => None,
        }
    }

    fn port_test(sender: u16, sequence: u8, bytes: &[u8]) -> Option<Self> {
        Some(match PortTestFrame::parse(sender, sequence, bytes)? {
            PortTestFrame::Message(message) => Self::PortTestMessage {
                kind: format!("{:?}", message.kind).to_lowercase(),
                words: message.words,
            },
            PortTestFrame::Probe => Self::PortTestProbe,
        })
    }
}

impl<'a> Segment<'a> {
    fn parse(bytes: &'a [u8]) -> anyhow::Result<Self> {
        let segment = sniffer::Segment::parse(bytes)
            .context("the segment is too short, or of an unknown kind")?;
        // A body starts with two offsets, and only the kinds that carry data have one.
        let has_body = matches!(segment.kind, Kind::Confirm | Kind::Up | Kind::Down);
        let fits = |body: &[u8]| if has_body { body.len() >= 2 } else { body.is_empty() };
        ensure!(
            segment.sent_body().is_some_and(fits),
            "the segment's length does not suit its kind"
        );
        Ok(Self { segment, findings: Findings::default() })
    }
}

/// Serializes the fields of a segment that can be read without its key.
fn clear_fields<S: Serializer>(segment: &sniffer::Segment<'_>, out: S) -> Result<S::Ok, S::Error> {
    #[derive(Serialize)]
    struct Fields<'a> {
        r#type: &'static str,
        encrypted: bool,
        counter: u32,
        #[serde(skip_serializing_if = "Option::is_none")]
        token: Option<Hex<&'a [u8]>>,
        /// How many bytes of the stream of records the segment carries.
        #[serde(skip_serializing_if = "Option::is_none")]
        data_length: Option<usize>,
    }

    let r#type = match segment.kind {
        Kind::Open => "open",
        Kind::Accept => "accept",
        Kind::Confirm => "confirm",
        Kind::Reset => "reset",
        Kind::Up => "up",
        Kind::Down => "down",
    };
    let has_token = !matches!(segment.kind, Kind::Up | Kind::Down);
    let fields = Fields {
        r#type,
        encrypted: segment.is_keyed,
        counter: segment.counter,
        token: has_token.then_some(Hex(segment.token.as_bytes())),
        data_length: segment.sent_body().and_then(|body| body.len().checked_sub(2)),
    };
    fields.serialize(out)
}
