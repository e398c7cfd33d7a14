//! The user's flow file: the flows that a gateway keeps on every mote, the names of the values in
//! readings, and the readings that the user asks for.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;

use sof_agent::HeapAgent;
use sof_control::interests::Interest;
use sof_files::input::{Input, Lines, invalid};
use sof_match::text::FlowFile;
use sof_table::{IndexedTable, Instant};
use sof_wire::List;
use sof_wire::openflow::{
    Attribute, Field, FlowCommand, GroupCommand, GroupMod, Message, TableChange,
};
use tracing::warn;

use crate::Reading;
use crate::logic::watches::portable_buckets;

/// The longest flow file, in bytes. That is room for a hundred times more flows than a mote holds.
const MAX_LEN: u64 = 1 << 20;

/// A flow file, for [`Gateway::set_flows`](crate::Gateway::set_flows).
///
/// ```
/// use sof_gateway::Flows;
///
/// let flows = Flows::parse(
///     "attribute temperature i16@10
///      priority=5,sof_dst=257,temperature<-30,actions=drop",
/// )?;
/// assert_eq!(flows.table().len(), 1);
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Flows {
    table: IndexedTable,
    attributes: Vec<(String, Attribute)>,
    interests: BTreeMap<String, Vec<Interest>>,
}

/// The value of an attribute in a reading.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// The value of an attribute of any integer type.
    Integer(i64),
    /// The value of an `f32` attribute, which may be infinite or NaN.
    Float(f32),
}

impl Flows {
    /// Reads the flow file at `path`, or on standard input for `-`.
    pub fn load(path: impl AsRef<Path>) -> io::Result<Self> {
        let text = Lines::new(Input::open(path)?)?.at_most(MAX_LEN).into_text()?;
        let unwrapped = sof_files::flows::unwrap(&text, &<_>::default())?;
        unwrapped.notes.iter().for_each(|note| warn!("{note}"));
        Self::parse(&unwrapped.text)
    }

    /// Reads the text of a flow file. Its lines can name attributes, state interests, and add groups and flows
    /// without timeouts. An error names the first line that does anything else.
    pub fn parse(text: &str) -> io::Result<Self> {
        let (text, interest_lines) = split_interests(text);
        let (mut file, mut table) = (FlowFile::new(&text), IndexedTable::new());
        let buffer = &mut vec![0; Message::MAX_LEN];
        while let Some(change) = file.next_change(buffer) {
            let (change, line) = (change.map_err(invalid)?, file.line());
            add(&mut table, &change)
                .map_err(|problem| invalid(format_args!("line {line}: {problem}")))?;
            if let TableChange::FlowMod(flow) = change
                && HeapAgent::check_consistency(&flow.into()).is_err()
            {
                warn!("an action on line {line} needs a header that the match does not ensure");
            }
            if misses_every_packet(&change) {
                warn!(
                    "the flow on line {line} matches no packet that has addresses: unless yours have none, add one, such as sof_dst=257"
                );
            }
        }
        let attributes = file.attributes().map(|(name, it)| (name.to_owned(), it)).collect();
        let mut interests = BTreeMap::<_, Vec<_>>::new();
        for InterestLine { number, name, comparisons } in interest_lines {
            let interest = Interest::parse(comparisons, &file)
                .map_err(|error| invalid(format_args!("line {number}: {error}")))?;
            interests.entry(name.to_owned()).or_default().push(interest);
        }
        Ok(Self { table, attributes, interests })
    }

    /// The name of each consumer in the file's `interest` lines, with the interests of those lines.
    pub fn interests(&self) -> impl Iterator<Item = (&str, &[Interest])> {
        self.interests.iter().map(|(name, interests)| (name.as_str(), interests.as_slice()))
    }

    /// The file's flows and groups.
    pub const fn table(&self) -> &IndexedTable {
        &self.table
    }

    /// The name and value in `reading` of each attribute that the flow file defines, in the file's
    /// order. An attribute that lies beyond the end of the reading is left out.
    pub fn values(&self, reading: &Reading) -> impl Iterator<Item = (&str, Value)> {
        let value = |attribute: &Attribute| read(*attribute, reading.packet());
        self.attributes.iter().filter_map(move |(name, it)| Some((name.as_str(), value(it)?)))
    }
}

/// A line `interest NAME COMPARISONS`.
struct InterestLine<'t> {
    number: usize,
    name: &'t str,
    comparisons: &'t str,
}

impl<'t> InterestLine<'t> {
    fn parse(number: usize, line: &'t str) -> Option<Self> {
        let code = line.split('#').next()?.trim_start_matches('\u{feff}').trim();
        let (keyword, rest) = code.split_once(char::is_whitespace)?;
        let (rest, is_in_name) =
            (rest.trim_start(), |it: char| it.is_alphanumeric() || "_-".contains(it));
        let (name, comparisons) =
            rest.split_at(rest.find(|it| !is_in_name(it)).unwrap_or(rest.len()));
        // An attribute may be called `interest` too, and then an operator follows it. And a first
        // line of plain words is a file's title.
        let is_title = number == 1 && !code.contains(['=', '<', '>', '*']);
        let is_interest = keyword.eq_ignore_ascii_case("interest") && !name.is_empty() && !is_title;
        is_interest.then_some(Self { number, name, comparisons })
    }
}

/// Takes the `interest` lines out of a flow file. Blank lines take their place, so that the others
/// keep their numbers.
fn split_interests(text: &str) -> (String, Vec<InterestLine<'_>>) {
    let (mut others, mut interests) = (String::new(), Vec::new());
    for (number, line) in (1..).zip(text.lines().flat_map(|line| line.split('\r'))) {
        match InterestLine::parse(number, line) {
            Some(interest) => interests.push(interest),
            None => others += line,
        }
        others.push('\n');
    }
    (others, interests)
}

fn add(table: &mut IndexedTable, change: &TableChange<'_>) -> Result<(), String> {
    HeapAgent::check_change(change).map_err(|code| format!("a switch refuses this: {code}"))?;
    let outcome = match change {
        TableChange::FlowMod(flow) if flow.idle_timeout | flow.hard_timeout != 0 => {
            return Err("the gateway keeps these flows, so they cannot have a timeout".into());
        }
        TableChange::FlowMod(flow) if flow.command == FlowCommand::ADD => {
            table.flow_mod(Instant::ZERO, flow, |_| {})
        }
        TableChange::GroupMod(group) if group.command == GroupCommand::ADD => {
            let buckets = portable_buckets(group);
            let group = GroupMod { buckets: List::new(&buckets), ..*group };
            table.group_mod(Instant::ZERO, &group, |_| {})
        }
        _ => return Err("this file can only add flows and groups".into()),
    };
    outcome.map_err(|error| error.to_string())
}

/// Whether a flow can match no packet with addresses, because it asks for an EtherType other than
/// theirs, 0x0802. That happens to a flow that compares attributes and names no address, since the
/// flow syntax then implies 0x0808.
fn misses_every_packet(change: &TableChange<'_>) -> bool {
    let TableChange::FlowMod(flow) = change else { return false };
    flow.match_fields.get(Field::EthType).is_some_and(|field| field.value_bits() != 0x0802)
}

fn read(Attribute { offset, cast }: Attribute, packet: &[u8]) -> Option<Value> {
    let bytes = packet.get(offset.into()..)?.get(..cast.width())?;
    let shift_in = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
    let bits = match cast.is_little_endian() {
        true => bytes.iter().rev().fold(0, shift_in),
        false => bytes.iter().fold(0, shift_in),
    };
    let sign_bits = if cast.is_signed() { 64 - 8 * bytes.len() } else { 0 };
    Some(match cast.is_float() {
        true => Value::Float(f32::from_bits(bits as u32)),
        false => Value::Integer((bits << sign_bits).cast_signed() >> sign_bits),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_read_by_type_and_byte_order() {
        let packet = [0xff, 0xfe, 0x41, 0xc8, 0, 0, 0, 1];
        for (attribute, value) in [
            ("u8@0", Some(Value::Integer(255))),
            ("i8@0", Some(Value::Integer(-1))),
            ("u16@0", Some(Value::Integer(65_534))),
            ("i16@0", Some(Value::Integer(-2))),
            ("i16le@0", Some(Value::Integer(-257))),
            ("u32@0", Some(Value::Integer(0xfffe_41c8))),
            ("i64@0", Some(Value::Integer(i64::from_be_bytes(packet)))),
            ("f32@2", Some(Value::Float(25.0))),
            ("u16@7", None),
            ("u8@9", None),
        ] {
            assert_eq!(read(attribute.parse().unwrap(), &packet), value, "{attribute}");
        }
    }

    #[test]
    fn interest_lines_are_told_from_titles_and_from_an_attribute_of_that_name() {
        let text = "Interest in the weather\r\nattribute interest u8@4\rinterest >3,actions=drop
            interest alarm interest<2 # frost
            INTEREST alarm 30 < interest
            interest archive *";
        let flows = Flows::parse(text).unwrap();
        let interests = flows
            .interests()
            .flat_map(|(name, all)| all.iter().map(move |it| format!("{name} {it}")));
        assert_eq!(Vec::from_iter(interests), ["alarm u8@4<2", "alarm u8@4>30", "archive *"]);
        assert_eq!(flows.table().len(), 1);
    }

    #[test]
    fn what_cannot_be_kept_is_refused_by_line() {
        for (line, message) in [
            ("idle_timeout=5,actions=2", "line 2: the gateway keeps these flows"),
            ("delete", "line 2: this file can only add"),
            ("actions=group:1", "line 2: "),
            ("warmth>3,actions=2", "line 2, column 1: `warmth` is not a field"),
            ("interest hot warmth>3", "line 2: `warmth` is not a field"),
            ("interest hot", "line 2: expected only comparisons"),
            ("interest u8@4>3", "line 2: "),
        ] {
            let error = Flows::parse(&format!("actions=normal\n{line}")).unwrap_err().to_string();
            assert!(error.starts_with(message), "{error}");
        }
    }
}
