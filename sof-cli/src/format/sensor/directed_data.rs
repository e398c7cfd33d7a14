//! The data packets of a network with directed links. That format defines only control packets, so
//! its codec leaves these as unknown bodies.

use anyhow::Context;
use serde::Serialize;
use serde_json::{Value, from_value, to_value};
use sof_radio::PAYLOAD_PROTOCOL;
use sof_wire::bare::forwarding::DATA_PROTOCOL;
use sof_wire::directed::{self, Stamp};
use sof_wire::sdwsn;

use crate::format::air::Hex;

#[derive(Clone, Copy, Serialize)]
#[serde(untagged)]
pub enum DataPacket<'a> {
    /// An SDWSN data packet, with its readings.
    Readings {
        #[serde(flatten)]
        packet: sdwsn::Packet<'a>,
        stamp: Option<Stamp>,
    },
    /// An application's bytes, from `Mote::send_payload`.
    Payload {
        r#type: &'static str,
        payload: Hex<&'a [u8]>,
        source: u16,
        destination: u16,
        ttl: u8,
        aggregate: bool,
        stamp: Option<Stamp>,
    },
}

impl<'a> DataPacket<'a> {
    /// The data in `packet`, which was parsed from `bytes`. `None` if it is not a data packet.
    pub fn of(packet: directed::Packet<'a>, bytes: &'a [u8]) -> Option<Self> {
        let directed::Packet { body, source, destination, ttl, aggregate, stamp } = packet;
        if let directed::Body::Unknown { kind: PAYLOAD_PROTOCOL, data } = body {
            let (r#type, payload) = ("payload", Hex(data));
            return Some(Self::Payload {
                r#type,
                payload,
                source,
                destination,
                ttl,
                aggregate,
                stamp,
            });
        }
        let packet = sdwsn::Packet::parse(bytes).ok()?;
        matches!(packet.body, sdwsn::Body::Data { .. }).then_some(Self::Readings { packet, stamp })
    }
}

/// Encodes any packet of the `directed` format, a [`DataPacket`] too.
pub fn encode(mut json: Value) -> anyhow::Result<Vec<u8>> {
    let take = |json: &mut Value, key| json.as_object_mut()?.remove(key);
    let body = if json["type"] == "data" {
        let mut unstamped = json.clone();
        take(&mut unstamped, "stamp");
        take(&mut json, "records");
        let packet = from_value::<sdwsn::PacketBuf>(unstamped)?;
        Some((DATA_PROTOCOL, to_value(Hex(&packet.as_bytes()[sdwsn::Header::LEN..]))?))
    } else if json["type"] == "payload" {
        Some((PAYLOAD_PROTOCOL, take(&mut json, "payload").context("missing field `payload`")?))
    } else {
        None
    };
    if let Some((protocol, bytes)) = body {
        (json["type"], json["kind"], json["data"]) = ("unknown".into(), protocol.into(), bytes);
    }
    Ok(from_value::<directed::PacketBuf>(json)?.as_bytes().to_vec())
}
