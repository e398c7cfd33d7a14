//! IEEE 802.15.4, with the packet in a mote's frame or the network header in ZigBee's.

use std::fmt::{self, Display, Formatter};

use anyhow::ensure;
use serde::Serialize;
pub use sof_files::scan::Ieee802154;
use sof_wire::ieee802154::{Frame, FrameBuf, FrameType, Multipurpose, Trailer};
use sof_wire::zigbee;

use super::outline::Excerpt;
use super::{Codec, Follower, Style, air};

impl Codec for Ieee802154 {
    fn decode(&self, message: &[u8], style: Style) -> anyhow::Result<String> {
        let frame = Trailer::Fcs16.strip(message)?;
        match Multipurpose::parse(frame) {
            Some(multipurpose) => show_multipurpose(&multipurpose?, style),
            None => Layers::of(Frame::parse(frame)?).show(style),
        }
    }

    fn decode_radio(&self, frame: &Frame<'_>, style: Style) -> anyhow::Result<Option<String>> {
        Layers::of(*frame).show(style).map(Some)
    }

    fn decode_multipurpose(
        &self,
        frame: &Multipurpose<'_>,
        style: Style,
    ) -> anyhow::Result<Option<String>> {
        show_multipurpose(frame, style).map(Some)
    }

    fn encode(&self, mut json: serde_json::Value) -> anyhow::Result<Vec<u8>> {
        let stated = json.as_object_mut().and_then(|it| it.remove("zigbee")).unwrap_or_default();
        // A mote's packet is only a reading of `payload`, and of earlier frames.
        json.as_object_mut().and_then(|it| it.remove("sof"));
        let frame: FrameBuf = serde_json::from_value(json)?;
        let zigbee =
            Frame::parse_with_fcs(frame.as_bytes()).ok().and_then(|it| Layers::of(it).zigbee);
        ensure!(
            stated.is_null() || stated == serde_json::to_value(zigbee)?,
            "`zigbee` is only a reading of `payload` and differs from it; change `payload` and leave \
             `zigbee` out",
        );
        Ok(frame.as_bytes().to_vec())
    }
}

/// Formats the next frame of a capture, with what `follower` finds in a channel's segment.
pub fn follow_frame(
    frame: &Frame<'_>,
    follower: &mut Follower,
    style: Style,
) -> anyhow::Result<String> {
    let mut layers = Layers::of(*frame);
    layers.sof.iter_mut().for_each(|packet| packet.follow(follower));
    layers.show(style)
}

#[derive(Serialize)]
struct Layers<'a> {
    #[serde(flatten)]
    frame: Frame<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    zigbee: Option<zigbee::Packet<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sof: Option<air::Packet<'a>>,
}

impl<'a> Layers<'a> {
    fn of(frame: Frame<'a>) -> Self {
        let is_carrier = frame.frame_type == FrameType::Data && !frame.secured;
        let sof = air::Packet::of(&frame);
        let zigbee =
            zigbee::Packet::parse(frame.payload).ok().filter(|_| is_carrier && sof.is_none());
        Self { frame, zigbee, sof }
    }

    fn show(&self, style: Style) -> anyhow::Result<String> {
        match style {
            Style::Text => Ok(self.to_string()),
            Style::Json(_) => style.show(self),
        }
    }
}

impl Display for Layers<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let frame = &self.frame;
        write!(f, "{}", frame.frame_type)?;
        field(f, "seq", frame.sequence)?;
        field(f, "pan", frame.destination_pan.or(frame.source_pan).map(Word))?;
        field(f, "src_pan", frame.destination_pan.and(frame.source_pan).map(Word))?;
        field(f, "src", frame.source)?;
        field(f, "dst", frame.destination)?;
        flag(f, "ack_request", frame.ack_request)?;
        flag(f, "frame_pending", frame.frame_pending)?;
        flag(f, "secured", frame.secured)?;
        bytes(f, "elements", frame.elements)?;
        if let Some(packet) = &self.sof {
            return write!(f, " | sof {}", packet.text().or(Err(fmt::Error))?);
        }
        let Some(packet) = &self.zigbee else { return bytes(f, "payload", frame.payload) };

        write!(f, " | zigbee {} seq={}", packet.packet_type, packet.sequence)?;
        write!(f, " src={} dst={}", Word(packet.source), Word(packet.destination))?;
        write!(f, " radius={}", packet.radius)?;
        let relays = packet.source_route.into_iter().flat_map(|route| route.relays);
        for (index, relay) in relays.enumerate() {
            write!(f, "{}{}", if index == 0 { " relays=" } else { "," }, Word(relay.0))?;
        }
        flag(f, "multicast", packet.multicast_control.is_some())?;
        flag(f, "secured", packet.secured)?;
        bytes(f, "payload", packet.payload)
    }
}

fn show_multipurpose(frame: &Multipurpose<'_>, style: Style) -> anyhow::Result<String> {
    match style {
        Style::Text => Ok(MultipurposeText(frame).to_string()),
        Style::Json(_) => style.show(frame),
    }
}

struct MultipurposeText<'a>(&'a Multipurpose<'a>);

impl Display for MultipurposeText<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self(frame) = self;
        f.write_str("multipurpose")?;
        field(f, "seq", frame.sequence)?;
        field(f, "pan", frame.destination_pan.map(Word))?;
        field(f, "src", frame.source)?;
        field(f, "dst", frame.destination)?;
        flag(f, "ack_request", frame.ack_request)?;
        flag(f, "frame_pending", frame.frame_pending)?;
        flag(f, "secured", frame.security.is_some())?;
        bytes(f, "elements", frame.elements)?;
        bytes(f, "payload", frame.payload)
    }
}

/// A short address or a PAN id.
struct Word(u16);

impl Display for Word {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{:#06x}", self.0)
    }
}

fn field(f: &mut Formatter<'_>, name: &str, value: Option<impl Display>) -> fmt::Result {
    value.map_or(Ok(()), |value| write!(f, " {name}={value}"))
}

fn flag(f: &mut Formatter<'_>, name: &str, is_set: bool) -> fmt::Result {
    if is_set { write!(f, " {name}") } else { Ok(()) }
}

fn bytes(f: &mut Formatter<'_>, name: &str, bytes: &[u8]) -> fmt::Result {
    field(f, name, (!bytes.is_empty()).then(|| Excerpt::of(bytes)))
}
