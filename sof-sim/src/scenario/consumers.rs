//! A scenario's `[[consumer]]` entries: who asks for which readings, and when.

use std::fmt::Write;

use serde::Deserialize;
use sof_control::interests::Interest;
use sof_match::text::FlowFile;
use sof_radio::Interests;
use sof_table::Instant;
use toml::Spanned;

use super::value::{Address, Time};
use super::{Scenario, SpanError};

/// Some of a scenario's consumers: bit `n` stands for the `n`th.
pub type ConsumerSet = u64;

/// A `[[consumer]]` entry as the file has it.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RawConsumer {
    name: Spanned<String>,
    mote: Option<Spanned<Address>>,
    wants: Spanned<Wants>,
    #[serde(default)]
    start: Time,
    stop: Option<Spanned<Time>>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "expected comparisons in a string, or a list of such strings")]
enum Wants {
    One(String),
    Any(Vec<String>),
}

/// A consumer, with its interests read and checked.
#[derive(Clone, Debug)]
pub struct Consumer {
    pub name: String,
    /// The consumer's address, or `None` for a program at the controller.
    pub mote: Option<u16>,
    /// Each interest as the scenario has written it.
    pub wants: Vec<String>,
    pub interests: Vec<Interest>,
    start: Instant,
    stop: Option<Instant>,
}

impl Consumer {
    pub fn is_asking(&self, now: Instant) -> bool {
        self.start <= now && self.stop.is_none_or(|stop| now < stop)
    }

    /// When the consumer starts and stops asking.
    pub fn changes(&self) -> impl Iterator<Item = Instant> {
        [self.start].into_iter().chain(self.stop)
    }

    /// The interests as a mote's firmware holds them.
    pub fn of_firmware(&self) -> Result<Interests, sof_radio::InterestError> {
        let mut interests = Interests::new();
        self.interests.iter().try_for_each(|interest| interests.add(interest.comparisons()))?;
        Ok(interests)
    }
}

impl Scenario {
    pub(super) fn read_consumers(&mut self) -> Result<(), SpanError> {
        let declarations = self.declare_attributes()?;
        let mut names = FlowFile::new(&declarations);
        _ = names.next_change(&mut []);
        for raw in &self.raw.consumer {
            let consumer = self.read_consumer(raw, &names)?;
            self.consumers.push(consumer);
        }
        Ok(())
    }

    /// The table `attributes`, as the lines of a flow file.
    fn declare_attributes(&self) -> Result<String, SpanError> {
        let mut lines = String::new();
        for (name, attribute) in &self.raw.attributes {
            let is_word =
                |text: &str| text.chars().all(|it| it.is_alphanumeric() || "_-.@".contains(it));
            if !is_word(name) || !is_word(attribute.get_ref()) {
                return Err(SpanError::at(attribute, "expected a line such as `zone = \"u16@4\"`"));
            }
            _ = writeln!(lines, "attribute {name} {}", attribute.get_ref());
            if let Some(Err(error)) = FlowFile::new(&lines).next_change(&mut []) {
                let message = error.to_string();
                return Err(SpanError::at(
                    attribute,
                    message.split_once(": ").map_or(&*message, |it| it.1),
                ));
            }
        }
        Ok(lines)
    }

    fn read_consumer(
        &self,
        raw: &RawConsumer,
        names: &FlowFile<'_>,
    ) -> Result<Consumer, SpanError> {
        let name = raw.name.get_ref().clone();
        if self.consumers.len() == ConsumerSet::BITS as usize {
            return Err(SpanError::at(&raw.name, "a scenario may have 64 consumers at most"));
        } else if self.consumers.iter().any(|other| other.name == name) {
            return Err(SpanError::at(&raw.name, "another consumer has this name"));
        }
        if let Some(mote) = &raw.mote {
            self.find(mote, *mote.get_ref())?;
            if self.consumers.iter().any(|other| other.mote == Some(mote.get_ref().0)) {
                return Err(SpanError::at(
                    mote,
                    "this mote is a consumer already: give `wants` a list",
                ));
            }
        }
        if let Some(stop) = raw.stop.as_ref().filter(|stop| *stop.get_ref() <= raw.start) {
            return Err(SpanError::at(stop, "a consumer must stop after it starts"));
        }
        let wants = match raw.wants.get_ref().clone() {
            Wants::One(text) => vec![text],
            Wants::Any(texts) if texts.is_empty() => {
                return Err(SpanError::at(&raw.wants, "the list is empty"));
            }
            Wants::Any(texts) => texts,
        };
        let interests = wants.iter().map(|text| Interest::parse(text, names));
        let consumer = Consumer {
            name,
            mote: raw.mote.as_ref().map(|mote| mote.get_ref().0),
            interests: interests
                .collect::<Result<_, _>>()
                .map_err(|it| SpanError::at(&raw.wants, it))?,
            wants,
            start: raw.start.instant(),
            stop: raw.stop.as_ref().map(|stop| stop.get_ref().instant()),
        };
        if consumer.mote.is_some() && consumer.of_firmware().is_err() {
            let message =
                format!("a mote's interests may take {} bytes at most", Interests::MAX_LEN);
            return Err(SpanError::at(&raw.wants, message));
        }
        Ok(consumer)
    }

    /// The set of the consumers for which `is_member` holds.
    pub(crate) fn consumers_where(&self, is_member: impl Fn(&Consumer) -> bool) -> ConsumerSet {
        let members = self.consumers.iter().enumerate().filter(|(_, consumer)| is_member(consumer));
        members.fold(0, |set, (nth, _)| set | 1 << nth)
    }
}
