//! A packet of any of the sensor-network protocols that `sof decode` knows.

use std::fmt::Write;

use serde::Serialize;
use serde_json::{Value, from_value};
use sof_wire::mini_flow::{Locations, PacketType, Status};
use sof_wire::{DecodeError, directed, elise, mini_flow, sd_ear, sdwsn};

use super::directed_data::{self, DataPacket};
use super::{Outline, Sensor, Style};

#[derive(Clone, Copy, Serialize)]
#[serde(untagged)]
pub enum Packet<'a> {
    Sdwsn(sdwsn::Packet<'a>),
    Elise(elise::Packet<'a>),
    MiniFlow(mini_flow::Packet<'a>),
    SdEar(sd_ear::Message<'a>),
    Directed(directed::Packet<'a>),
    DirectedData(DataPacket<'a>),
}

impl<'a> Packet<'a> {
    pub fn parse(format: Sensor, bytes: &'a [u8]) -> Result<Self, DecodeError> {
        match format {
            Sensor::Sdwsn => sdwsn::Packet::parse(bytes).map(Self::Sdwsn),
            Sensor::Elise => elise::Packet::parse(bytes).map(Self::Elise),
            Sensor::MiniFlow => mini_flow::Packet::parse(bytes).map(Self::MiniFlow),
            Sensor::SdEar => sd_ear::Message::parse(bytes).map(Self::SdEar),
            Sensor::Directed => directed::Packet::parse(bytes).map(|packet| {
                DataPacket::of(packet, bytes).map_or(Self::Directed(packet), Self::DirectedData)
            }),
        }
    }

    pub fn show(&self, style: Style) -> anyhow::Result<String> {
        match (self, style) {
            (Self::MiniFlow(packet), Style::Text) => mini_flow_text(packet),
            _ => style.show(self),
        }
    }
}

pub fn encode(format: Sensor, json: Value) -> anyhow::Result<Vec<u8>> {
    Ok(match format {
        Sensor::Sdwsn => from_value::<sdwsn::PacketBuf>(json)?.as_bytes().to_vec(),
        Sensor::Elise => from_value::<elise::PacketBuf>(json)?.as_bytes().to_vec(),
        Sensor::MiniFlow => from_value::<mini_flow::PacketBuf>(json)?.as_bytes().to_vec(),
        Sensor::SdEar => from_value::<sd_ear::MessageBuf>(json)?.as_bytes().to_vec(),
        Sensor::Directed => directed_data::encode(json)?,
    })
}

/// Formats a MINI-FLOW packet as text. The generic `key=value` text would neither say which
/// location is the source's and which the destination's, nor decode a beacon's payload.
fn mini_flow_text(packet: &mini_flow::Packet<'_>) -> anyhow::Result<String> {
    let has_status = matches!(packet.packet_type, PacketType::BEACON | PacketType::BEACON_RESPONSE);
    let outline = Outline::of(packet)?.without("locations");
    let mut text = match Status::parse(packet.payload).ok().filter(|_| has_status) {
        Some(status) => format!("{} {}", outline.without("payload"), Outline::of(&status)?),
        None => outline.to_string(),
    };
    if let Some(Locations { source: from, destination: to }) = packet.locations {
        write!(text, " source_at={},{} destination_at={},{}", from.x, from.y, to.x, to.y)?;
    }
    Ok(text)
}
