//! ClassBench's rule sets and traces, the common benchmark of packet classifiers.
//!
//! A packet's 5-tuple becomes a 13-byte sensor packet, and a rule becomes a flow whose match
//! compares the five values in that packet. In another [`Form`], the packets are Ethernet frames and
//! the flows match ordinary OXM fields.
//!
//! ```
//! use sof_files::classbench::{Header, RuleSet};
//! use sof_files::input::{Input, Lines};
//!
//! let text = "@10.0.0.0/8\t0.0.0.0/0\t0 : 65535\t80 : 80\t0x06/0xFF";
//! let rules = RuleSet::read(Lines::new(Input::new(text.as_bytes())?)?)?;
//! let trace = [Header::new([0x0a01_0203, 7, 40_000, 80, 6]), Header::new([0; 5])];
//!
//! let mut bench = rules.bench(&trace)?;
//! bench.look_up_each();
//! assert!(bench.answers().eq([Some(0), None]));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod bench;
mod form;
mod text;

use std::io;
use std::ops::RangeInclusive;

pub use bench::{Bench, Figures};
pub use form::Form;
use sof_match::Packet;
use sof_table::{Flow, TableError};
use sof_wire::openflow::{Attribute, Cast, Port};

use crate::input::{Lines, invalid};

/// Where the 5-tuple lies in the sensor packet: source address, destination address, source port,
/// destination port and protocol.
const ATTRIBUTES: [Attribute; 5] = [
    Attribute { offset: 0, cast: Cast::U32 },
    Attribute { offset: 4, cast: Cast::U32 },
    Attribute { offset: 8, cast: Cast::U16 },
    Attribute { offset: 10, cast: Cast::U16 },
    Attribute { offset: 12, cast: Cast::U8 },
];

const fn highest(attribute: Attribute) -> u32 {
    u32::MAX >> (32 - 8 * attribute.cast.width())
}

/// The 5-tuple of one packet in a trace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header([u8; 13]);

impl Header {
    /// Makes a header from the source and destination addresses, the source and destination ports,
    /// and the protocol. Each value is truncated to its field's width.
    pub fn new(values: [u32; 5]) -> Self {
        let mut bytes = [0; 13];
        for (Attribute { offset, cast }, value) in ATTRIBUTES.into_iter().zip(values) {
            let value = &value.to_be_bytes()[4 - cast.width()..];
            bytes[offset.into()..][..value.len()].copy_from_slice(value);
        }
        Self(bytes)
    }

    /// Reads a trace, whose lines each start with a 5-tuple. Further columns are ignored.
    pub fn read_all(lines: Lines) -> io::Result<Vec<Self>> {
        const LIMIT: usize = 1 << 26;

        text::read(lines, "packets", LIMIT, |_, line| text::header(line))
    }

    /// This header as a sensor packet, for lookup in a table.
    #[inline]
    pub fn packet(&self) -> Packet<'_> {
        Packet::sensor(Port(1), None, &self.0)
    }
}

/// One line of a rule set.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rule {
    /// The rule's line in the file, counted from 0.
    pub line: usize,
    /// The range that the rule matches for each field, in the order of [`Header::new`].
    pub ranges: [RangeInclusive<u32>; 5],
}

impl Rule {
    fn overlaps(&self, other: &Self) -> bool {
        let mut pairs = self.ranges.iter().zip(&other.ranges);
        pairs.all(|(one, other)| one.start() <= other.end() && other.start() <= one.end())
    }

    fn to_flows(&self, form: Form, priority: u16) -> Result<Vec<Flow>, TableError> {
        let flow = |matches| Flow::new(matches).priority(priority).cookie(self.line as u64);
        form.matches(self).into_iter().map(|matches| Ok(flow(matches.build()?))).collect()
    }
}

/// An ordered list of rules. Where several match a packet, the earliest wins.
#[derive(Clone, Debug)]
pub struct RuleSet {
    rules: Vec<Rule>,
    priorities: Vec<u16>,
}

impl RuleSet {
    /// Reads lines such as `@10.0.0.0/8 0.0.0.0/0 0 : 65535 80 : 80 0x06/0xFF`. What follows the
    /// protocol is ignored, as are empty lines and those that start with `#`.
    ///
    /// OpenFlow has 65,536 priorities. In a larger set, consecutive rules that do not overlap share
    /// a priority; reading fails if the set still needs too many.
    pub fn read(lines: Lines) -> io::Result<Self> {
        let limit = sof_table::Capacity::DEFAULT.flows;
        let rules = text::read(lines, "rules", limit, text::rule)?;
        Ok(Self { priorities: priorities(&rules)?, rules })
    }

    /// The rules, in order.
    pub fn rules(&self) -> &[Rule] {
        &self.rules
    }

    /// Adds the rules to a new table one by one, and returns a benchmark that looks up `trace` as
    /// sensor packets.
    pub fn bench<'t>(&self, trace: &'t [Header]) -> Result<Bench<'t>, TableError> {
        self.bench_as(Form::Sensor, trace)
    }

    /// Like [`bench`](Self::bench), with the rules and the packets in the given form.
    pub fn bench_as<'t>(&self, form: Form, trace: &'t [Header]) -> Result<Bench<'t>, TableError> {
        let rules = self.rules.iter().zip(&self.priorities);
        Bench::new(rules.map(|(rule, &priority)| rule.to_flows(form, priority)), form, trace)
    }
}

/// Assigns descending OpenFlow priorities to the rules, one each. If there are more rules than the
/// 65,536 priorities, consecutive rules that do not overlap share one.
fn priorities(rules: &[Rule]) -> io::Result<Vec<u16>> {
    /// The most rules that share one priority, which bounds the quadratic work of checking that no
    /// two of them overlap.
    const MOST_SHARING: usize = 256;

    let must_share = rules.len() > usize::from(u16::MAX) + 1;
    let (mut priority, mut first_sharing) = (u16::MAX, 0);
    let priorities = rules.iter().enumerate().map(|(at, rule)| {
        let sharing = &rules[first_sharing..at];
        let may_join = must_share && sharing.len() < MOST_SHARING;
        if sharing.iter().any(|earlier| !may_join || earlier.overlaps(rule)) {
            first_sharing = at;
            priority = priority.checked_sub(1).ok_or_else(|| {
                let line = rule.line + 1;
                invalid(format_args!("line {line}: the rules need more than 65,536 priorities"))
            })?;
        }
        Ok(priority)
    });
    priorities.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 70,000 rules, more than OpenFlow has priorities. Rule `n` matches the one source address
    /// `source(n)`.
    fn rules(source: impl Fn(u32) -> u32) -> Vec<Rule> {
        let ranges = |source| [source..=source, 0..=0, 0..=0, 0..=0, 0..=0];
        (0..70_000).map(|line| Rule { line: line as usize, ranges: ranges(source(line)) }).collect()
    }

    #[test]
    fn neighbours_share_a_priority_unless_they_overlap() {
        let priorities = priorities(&rules(|line| line % 3)).unwrap();
        assert!(priorities.into_iter().eq((0..70_000).map(|line| u16::MAX - (line / 3) as u16)));
    }

    #[test]
    fn a_title_is_skipped_and_a_corrupt_first_packet_is_not() {
        let read = |text: &'static str| {
            Header::read_all(Lines::new(crate::input::Input::new(text.as_bytes())?)?)
        };
        assert_eq!(read("Trace of 3 May\n1 2 3 4 5").unwrap(), [Header::new([1, 2, 3, 4, 5])]);
        assert!(read("NaN 2 3 4 5\n1 2 3 4 5").is_err());
    }

    #[test]
    fn too_many_overlapping_rules_are_refused() {
        let error = priorities(&rules(|_| 0)).unwrap_err();
        assert_eq!(error.to_string(), "line 65537: the rules need more than 65,536 priorities");
    }
}
