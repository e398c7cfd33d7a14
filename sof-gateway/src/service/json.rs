//! The JSON lines of readings, commands and results. `docs/readings.md` describes them.

use std::fmt::Write;
use std::time::SystemTime;

use serde::{Serialize, Serializer};
use serde_json::Value as Json;

use crate::{Flows, Reading, Value, Via};

/// The longest `id` of a command, in bytes of JSON. The limit bounds memory, since each `id` is
/// kept until its command has a result.
const MAX_ID_LEN: usize = 256;

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "lowercase")]
enum Line<'a> {
    Reading {
        mote: u16,
        time: String,
        payload: String,
        #[serde(serialize_with = "as_object")]
        values: Vec<(&'a str, Value)>,
        authentic: bool,
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        combined: bool,
        #[serde(skip_serializing_if = "<[_]>::is_empty")]
        consumers: &'a [String],
        via: &'static str,
        #[serde(skip_serializing_if = "Option::is_none")]
        id: Option<String>,
    },
    Result {
        id: &'a Json,
        mote: Option<u16>,
        result: &'a str,
        #[serde(skip_serializing_if = "Option::is_none")]
        cause: Option<&'a str>,
        time: String,
    },
}

pub fn reading(reading: &Reading, flows: &Flows, time: SystemTime) -> String {
    let (via, id) = match reading.via {
        Via::Channel(id) => ("channel", Some(id.to_string())),
        Via::PacketIn(_) => ("packet-in", None),
        Via::Sink(_) => ("sink", None),
        Via::Uplink(_) => ("uplink", None),
    };
    let mut payload = String::new();
    reading.payload().iter().for_each(|byte| _ = write!(payload, "{byte:02x}"));
    let (mote, authentic, values) =
        (reading.mote, reading.is_authentic, flows.values(reading).collect());
    let (time, combined) = (rfc_3339(time), reading.is_combined);
    let consumers = reading.consumers();
    encode(&Line::Reading { mote, time, payload, values, authentic, combined, consumers, via, id })
}

pub fn result(id: &Json, mote: Option<u16>, result: &str, cause: Option<&str>) -> String {
    encode(&Line::Result { id, mote, result, cause, time: rfc_3339(SystemTime::now()) })
}

fn encode(line: &Line<'_>) -> String {
    // Writing to a string fails only for a map whose keys are not strings.
    serde_json::to_string(line).unwrap_or_default()
}

fn rfc_3339(time: SystemTime) -> String {
    // The formatter panics on a time before 1970, which a computer without a battery-backed clock
    // may show after it boots.
    humantime::format_rfc3339_millis(time.max(SystemTime::UNIX_EPOCH)).to_string()
}

/// A float that is infinite or NaN becomes `null`, since JSON has no such numbers.
fn as_object<S: Serializer>(values: &[(&str, Value)], serializer: S) -> Result<S::Ok, S::Error> {
    #[derive(Serialize)]
    #[serde(untagged)]
    enum Number {
        Integer(i64),
        Float(f32),
    }
    serializer.collect_map(values.iter().map(|&(name, value)| match value {
        Value::Integer(number) => (name, Number::Integer(number)),
        Value::Float(number) => (name, Number::Float(number)),
    }))
}

/// A command as its sender wrote it.
#[derive(Debug, PartialEq)]
pub struct Command {
    /// The sender's name for the command, which its result repeats. It is `null` if there is none.
    pub id: Json,
    pub mote: u16,
    pub payload: Vec<u8>,
    /// After this time the command must not be sent.
    pub expires: Option<SystemTime>,
}

/// A command that cannot be carried out, with as much of it as could be read.
#[derive(Debug, Default, PartialEq)]
pub struct BadCommand {
    pub id: Json,
    pub mote: Option<u16>,
    pub cause: String,
}

impl Command {
    /// Reads one JSON object. Keys that it does not know are ignored.
    pub fn parse(text: &str) -> Result<Self, BadCommand> {
        let unreadable = |cause| BadCommand { cause, ..BadCommand::default() };
        let mut object: serde_json::Map<_, _> = serde_json::from_str(text)
            .map_err(|error| unreadable(format!("not a JSON object: {error}")))?;
        let id = object.remove("id").unwrap_or_default();
        if id.to_string().len() > MAX_ID_LEN {
            return Err(unreadable(format!("`id` is longer than {MAX_ID_LEN} bytes")));
        }
        // A number that parses only as a float may have been rounded, and the command's result
        // would then carry another `id` than the sender gave.
        if id.is_f64() {
            return Err(unreadable("`id` is a number, but no integer of 64 bits".into()));
        }
        let mote = object.get("mote").and_then(Json::as_u64).and_then(|mote| mote.try_into().ok());
        let bad = |cause: &str| BadCommand { id: id.clone(), mote, cause: cause.to_owned() };

        let mote = mote.ok_or_else(|| bad("`mote` must be a mote's address, as a number"))?;
        let payload = (object.get("payload").and_then(Json::as_str).and_then(from_hex))
            .ok_or_else(|| bad("`payload` must be a string of two hexadecimal digits a byte"))?;
        let expires = object.get("expires").filter(|time| !time.is_null()).map(|time| {
            (time.as_str().and_then(|time| humantime::parse_rfc3339(time).ok()))
                .ok_or_else(|| bad("`expires` must be a time in UTC, such as 2030-01-31T12:00:00Z"))
        });
        Ok(Self { expires: expires.transpose()?, id, mote, payload })
    }
}

/// Takes `01ff`, and also `0x01FF`, `01 ff` and `01:ff`.
fn from_hex(text: &str) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    for group in text.split([' ', ':']) {
        let (pairs, []) = group.strip_prefix("0x").unwrap_or(group).as_bytes().as_chunks() else {
            return None;
        };
        for &[high, low] in pairs {
            bytes.push((char::from(high).to_digit(16)? << 4 | char::from(low).to_digit(16)?) as u8);
        }
    }
    Some(bytes)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_payload_may_be_written_in_several_ways() {
        for payload in ["01ff", "0x01FF", "01 ff", "01:ff", "0x01 0xff"] {
            let text =
                json!({"id": 7, "mote": 4, "payload": payload, "note": "ignored"}).to_string();
            let expected = Command { id: json!(7), mote: 4, payload: vec![1, 255], expires: None };
            assert_eq!(Command::parse(&text), Ok(expected));
        }
    }

    #[test]
    fn a_bad_command_keeps_its_id_and_names_the_key() {
        for (rest, mote, cause) in [
            (r#""payload":"01""#, None, "`mote`"),
            (r#""mote":"4","payload":"01""#, None, "`mote`"),
            (r#""mote":65536,"payload":"01""#, None, "`mote`"),
            (r#""mote":4"#, Some(4), "`payload`"),
            (r#""mote":4,"payload":1"#, Some(4), "`payload`"),
            (r#""mote":4,"payload":"1 2""#, Some(4), "`payload`"),
            (r#""mote":4,"payload":"+1""#, Some(4), "`payload`"),
            (r#""mote":4,"payload":"é""#, Some(4), "`payload`"),
            (r#""mote":4,"payload":"01","expires":"noon""#, Some(4), "`expires`"),
        ] {
            let bad = Command::parse(&format!(r#"{{"id":"a1",{rest}}}"#)).unwrap_err();
            assert_eq!((&bad.id, bad.mote), (&json!("a1"), mote), "{rest}");
            assert!(bad.cause.starts_with(cause), "{rest}: {}", bad.cause);
        }
        for text in ["open", "[1]", r#"{"id":"a1""#, &"[".repeat(100_000)] {
            assert!(Command::parse(text).unwrap_err().cause.starts_with("not a JSON object"));
        }
    }
}
