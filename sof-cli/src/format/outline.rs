//! A generic text form, derived from any message's JSON: the type, then `key=value` for each field
//! that is not null, false or empty, then an indented line for each entry of its lists.

use std::fmt::{self, Display, Formatter};

use serde::Serialize;
use serde_json::{Map, Value};

/// JSON keys whose values are printed first, and without `key=`.
const TITLES: &[&str] = &["type", "field"];

/// JSON keys whose numbers are conventionally written in hexadecimal.
const HEXADECIMAL: &[&str] = &[
    "cookie",
    "cookie_mask",
    "datapath_id",
    "experimenter",
    "metadata_match",
    "metadata_write",
    "route_checksum",
];

/// JSON keys whose values are byte strings, of which only the start is printed.
const BYTES: &[&str] = &["data", "payload"];

/// How many levels of nested lists get a line for each entry. Deeper lists are printed inline.
const INDENTED_LEVELS: usize = 2;

pub struct Outline(Map<String, Value>);

impl Outline {
    pub fn of(message: &impl Serialize) -> serde_json::Result<Self> {
        serde_json::to_value(message).and_then(serde_json::from_value).map(Self)
    }

    /// Sets `key` at the top level.
    pub fn with(mut self, key: &str, value: impl Into<Value>) -> Self {
        self.0.insert(key.into(), value.into());
        self
    }

    /// Removes `key` from the top level, and from the objects directly below it.
    pub fn without(mut self, key: &str) -> Self {
        self.0.shift_remove(key);
        for inner in self.0.values_mut().filter_map(Value::as_object_mut) {
            inner.shift_remove(key);
        }
        self
    }

    /// The text on one line, with each entry of a list in brackets.
    pub fn inline(&self) -> impl Display {
        Entry { object: &self.0, level: INDENTED_LEVELS }
    }
}

impl Display for Outline {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        Entry { object: &self.0, level: 0 }.fmt(f)
    }
}

struct Entry<'a> {
    object: &'a Map<String, Value>,
    level: usize,
}

impl Display for Entry<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut fields = Vec::new();
        flatten(self.object, &mut fields);
        fields.sort_by_key(|&(key, _)| (!TITLES.contains(&key), key != "xid"));
        let (lists, fields): (Vec<_>, Vec<_>) = fields
            .into_iter()
            .partition(|(_, value)| value[0].is_object() && self.level < INDENTED_LEVELS);

        let level = self.level + 1;
        for (index, (key, value)) in fields.into_iter().enumerate() {
            f.write_str(if index == 0 { "" } else { " " })?;
            if TITLES.contains(&key) {
                write_value(key, value, f)?;
            } else if *value == true {
                f.write_str(key)?;
            } else {
                write!(f, "{key}=")?;
                write_value(key, value, f)?;
            }
        }
        let entries = lists.into_iter().filter_map(|(_, list)| list.as_array()).flatten();
        entries.filter_map(Value::as_object).try_for_each(|object| {
            write!(f, "\n{:indent$}{}", "", Entry { object, level }, indent = 2 * level)
        })
    }
}

/// Collects the fields that are not null, false or empty. A nested object is replaced by its own
/// fields.
fn flatten<'a>(object: &'a Map<String, Value>, fields: &mut Vec<(&'a str, &'a Value)>) {
    for (key, value) in object {
        match value {
            Value::Object(inner) => flatten(inner, fields),
            Value::Null | Value::Bool(false) => {}
            Value::String(text) if text.is_empty() => {}
            Value::Array(items) if items.is_empty() => {}
            _ => fields.push((key, value)),
        }
    }
}

fn write_value(key: &str, value: &Value, f: &mut Formatter<'_>) -> fmt::Result {
    let is_word =
        |text: &str| text.chars().all(|c| c.is_ascii_alphanumeric() || "_:.-".contains(c));
    match value {
        Value::Number(number) => match number.as_u64() {
            Some(number @ 1..) if HEXADECIMAL.contains(&key) => write!(f, "{number:#x}"),
            _ => number.fmt(f),
        },
        Value::String(text) if !is_word(text) => write!(f, "{text:?}"),
        Value::String(digits) if BYTES.contains(&key) => Excerpt::of_digits(digits).fmt(f),
        Value::String(word) => f.write_str(word),
        Value::Array(items) => items.iter().enumerate().try_for_each(|(index, item)| {
            f.write_str(if index == 0 { "" } else { "," })?;
            write_value(key, item, f)
        }),
        Value::Object(object) => write!(f, "({})", Entry { object, level: INDENTED_LEVELS }),
        Value::Null | Value::Bool(_) => value.fmt(f),
    }
}

/// The start of a byte string in hexadecimal, and its length if there is more.
pub struct Excerpt {
    digits: String,
    length: usize,
}

impl Excerpt {
    const SHOWN: usize = 16;

    pub fn of(bytes: &[u8]) -> Self {
        let digits = bytes.iter().take(Self::SHOWN).map(|byte| format!("{byte:02x}")).collect();
        Self { digits, length: bytes.len() }
    }

    fn of_digits(digits: &str) -> Self {
        Self { digits: digits.chars().take(2 * Self::SHOWN).collect(), length: digits.len() / 2 }
    }
}

impl Display for Excerpt {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&self.digits)?;
        if self.length > Self::SHOWN { write!(f, "...({} bytes)", self.length) } else { Ok(()) }
    }
}
