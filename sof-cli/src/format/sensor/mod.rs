//! Decodes and encodes the packets of sensor-network protocols. SDWSN's and ELISE's packets may
//! also be wrapped in the frames of a serial line.

mod directed_data;
mod framing;
mod packet;
mod serial;

use serde::Serialize;
use serde_json::Value;
use sof_wire::directed::{self, Body};
use sof_wire::ieee802154::{Frame, FrameType};
use sof_wire::{DecodeError, sd_ear, sdwsn};

use super::outline::Outline;
use super::{Codec, Style};
use packet::Packet;
use serial::SerialFrame;

#[derive(Clone, Copy, PartialEq)]
pub enum Sensor {
    Sdwsn,
    Elise,
    MiniFlow,
    SdEar,
    Directed,
}

impl Codec for Sensor {
    fn decode(&self, message: &[u8], style: Style) -> anyhow::Result<String> {
        let Some(dialect) = self.serial_dialect_of(message) else {
            return Packet::parse(*self, message)?.show(style);
        };
        let unescaped = serial::unescape(message);
        let frame = SerialFrame::parse(dialect, &unescaped)?;
        let packet = frame.packet().map(|bytes| Packet::parse(*self, bytes)).transpose()?;
        show_serial(frame, packet, style)
    }

    fn decode_radio(&self, frame: &Frame<'_>, style: Style) -> anyhow::Result<Option<String>> {
        let payload = frame.payload;
        // Only unencrypted data frames carry packets. Skip empty frames too: time-slotted radios
        // send those only to stay synchronised.
        if frame.frame_type != FrameType::Data || frame.secured || payload.is_empty() {
            return Ok(None);
        }
        let packet = match self {
            Self::SdEar if sdwsn::Header::parse(payload).is_ok() => {
                forwarded_sd_ear(payload)?.map(Packet::SdEar)
            }
            _ => Some(Packet::parse(*self, payload)?),
        };
        packet.map(|packet| packet.show(style)).transpose()
    }

    fn encode(&self, mut json: Value) -> anyhow::Result<Vec<u8>> {
        let mut take_header = || json.as_object_mut()?.remove("serial");
        match self.serial_dialect().and_then(|dialect| Some((dialect, take_header()?))) {
            None => packet::encode(*self, json),
            Some((dialect, frame)) if json["type"] == "serial" => dialect.encode(frame, None),
            Some((dialect, header)) => dialect.encode(header, Some(&packet::encode(*self, json)?)),
        }
    }
}

/// The SD-EAR message, if any, in a packet as sof's own motes send it (the `directed` protocol).
/// The message may be wrapped in a source-routed packet.
fn forwarded_sd_ear(bytes: &[u8]) -> Result<Option<sd_ear::Message<'_>>, DecodeError> {
    let body = match directed::Packet::parse(bytes)?.body {
        Body::SourceRoute(route) => Body::parse(route.protocol, route.payload)?,
        body => body,
    };
    Ok(if let Body::SdEar { message } = body { Some(message) } else { None })
}

/// Formats a serial frame. A frame that carries a packet is shown as that packet with a `serial`
/// header, and any other frame on its own.
fn show_serial(
    frame: SerialFrame<'_>,
    packet: Option<Packet<'_>>,
    style: Style,
) -> anyhow::Result<String> {
    #[derive(Serialize)]
    struct Line<P> {
        #[serde(flatten)]
        packet: P,
        serial: Value,
    }

    let serial = frame.without_packet()?;
    match (style, packet) {
        (Style::Text, None) => Ok(format!("serial {}", Outline::of(&serial)?)),
        (Style::Text, Some(packet)) => {
            Ok(format!("serial {} | {}", Outline::of(&serial)?, packet.show(style)?))
        }
        (_, None) => style.show(&serde_json::json!({ "type": "serial", "serial": serial })),
        (_, Some(packet)) => style.show(&Line { packet, serial }),
    }
}
