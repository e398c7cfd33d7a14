//! Builds IEEE 802.15.4 frames from JSON.

use alloc::vec;
use alloc::vec::Vec;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Address, ExtendedAddress, FCS_LEN, Frame, Multipurpose, Version, fcs};
use crate::Encode;
use crate::codec::json::{self, Error, FromJson, Json};
use crate::codec::octets_from_text;

/// The bytes of one well-formed frame, which deserializes from the form in which [`Frame`]
/// or [`Multipurpose`] serializes. A key may be left out if its value would be false, null or empty,
/// and `version` may be left out if it is 2003.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct FrameBuf(Vec<u8>);

impl FrameBuf {
    /// The encoded frame, including its frame check sequence (FCS).
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    fn multipurpose(frame: Multipurpose<'_>) -> json::Result<Self> {
        let mut bytes = frame.encode_to_vec().map_err(Error::new)?;
        let parsed = Multipurpose::parse(&bytes).transpose().map_err(Error::new)?;
        if parsed.is_none_or(|parsed| parsed.elements != frame.elements) {
            return Err(Error::new(MISPLACED_END));
        }
        bytes.extend(fcs(&bytes));
        Ok(Self(bytes))
    }
}

impl<'de> Deserialize<'de> for FrameBuf {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        json::deserialize(deserializer, |json| {
            if json.value["type"] == "multipurpose" {
                return Self::multipurpose(json.read()?);
            }
            let frame: Frame<'_> = json.read()?;
            let mut bytes = vec![0; frame.encoded_len() + FCS_LEN];
            let encoded = frame.encode_with_fcs(&mut bytes).map_err(Error::new)?;
            if Frame::parse_with_fcs(encoded).map_err(Error::new)? != frame {
                return Err(Error::new(MISPLACED_END));
            }
            Ok(Self(bytes))
        })
    }
}

const MISPLACED_END: &str = "`elements` does not end where `payload` starts";

const KEYS: &[&str] = &[
    "type",
    "version",
    "frame_pending",
    "ack_request",
    "sequence",
    "destination_pan",
    "destination",
    "source_pan",
    "source",
    "secured",
    "security",
    "elements",
    "payload",
];

impl<'a> FromJson<'a> for Frame<'a> {
    fn from_json(json: Json<'a>) -> json::Result<Self> {
        json.only(KEYS)?;
        let flag = |name| json.optional(name, Json::read).map(Option::unwrap_or_default);
        let bytes = |name| json.optional(name, Json::read).map(Option::unwrap_or_default);
        Ok(Self {
            frame_type: json.required("type", Json::derived)?,
            version: json.optional("version", Json::derived)?.unwrap_or(Version::V2003),
            frame_pending: flag("frame_pending")?,
            ack_request: flag("ack_request")?,
            sequence: json.optional("sequence", Json::read)?,
            destination_pan: json.optional("destination_pan", Json::read)?,
            destination: json.optional("destination", Json::read)?,
            source_pan: json.optional("source_pan", Json::read)?,
            source: json.optional("source", Json::read)?,
            secured: flag("secured")?,
            security: json.optional("security", Json::derived)?,
            elements: bytes("elements")?,
            payload: bytes("payload")?,
        })
    }
}

impl<'a> FromJson<'a> for Multipurpose<'a> {
    fn from_json(json: Json<'a>) -> json::Result<Self> {
        const LACKED: [&str; 3] = ["version", "source_pan", "secured"];
        let keys = KEYS.iter().copied().filter(|key| !LACKED.contains(key));
        json.only(&Vec::from_iter(keys.chain(["long_control"])))?;
        Ok(Self {
            long_control: json.field_or("long_control", false)?,
            frame_pending: json.field_or("frame_pending", false)?,
            ack_request: json.field_or("ack_request", false)?,
            sequence: json.optional("sequence", Json::read)?,
            destination_pan: json.optional("destination_pan", Json::read)?,
            destination: json.optional("destination", Json::read)?,
            source: json.optional("source", Json::read)?,
            security: json.optional("security", Json::derived)?,
            elements: json.field_or("elements", &[][..])?,
            payload: json.field_or("payload", &[][..])?,
        })
    }
}

impl FromJson<'_> for Address {
    fn from_json(json: Json<'_>) -> json::Result<Self> {
        let Some(text) = json.value.as_str() else { return json.read().map(Self::Short) };
        let octets = octets_from_text(text).ok_or_else(|| json.expected("an extended address"))?;
        Ok(Self::Extended(ExtendedAddress(u64::from_be_bytes(octets))))
    }
}

impl Serialize for ExtendedAddress {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
