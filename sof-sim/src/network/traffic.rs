//! The scenario's readings. They depend only on the scenario and the seed, so every policy is given
//! the same traffic.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;
use sof_radio::CONSUMERS;
use sof_wire::sdwsn::CONTROLLER;
use toml::Spanned;

use super::event_queue::Micros;
use super::sampling::Sampler;
use crate::Scenario;
use crate::lifetime_bound::Stream;
use crate::scenario::schema::{Format, Mode, Receivers, Senders, Traffic};
use crate::scenario::value::{Address, Between, Choice, PacketLen, Reading};

/// One `[[traffic]]` entry, with its senders resolved to indices and its receivers to addresses.
struct Pattern {
    traffic: Traffic,
    senders: Vec<usize>,
    receivers: Vec<u16>,
}

/// A timer that generates readings. An entry has one for each sender, or a single one for
/// `from = "any"`. A mote's round-robin entries share one.
struct Source {
    /// The indices of the entries, in the order of the sampler's sensors.
    patterns: Vec<usize>,
    sampler: Sampler,
    /// The index of the sending mote, or `None` if each burst picks a sender at random.
    fixed_sender: Option<usize>,
    sender: usize,
    destination: u16,
    random: Rng,
}

/// A reading that is due.
pub struct Due {
    pub sender: usize,
    pub destination: u16,
    /// Whether the reading goes over the mote's control channel, for the gateway to confirm its
    /// arrival, and not through the flow tables.
    pub is_confirmed: bool,
    pub readings: [u16; 2],
    pub length: Option<PacketLen>,
}

/// The steady traffic, for the lifetime bound: the `[[traffic]]` entries that repeat and never
/// stop.
pub struct Load {
    /// The time by which every source of traffic that repeats for ever has started.
    pub start: Micros,
    pub streams: Vec<Stream>,
    /// The length in bytes of the shortest packet, if the scenario pads every reading to a given
    /// length. `None` if some readings can share a packet, because they are not padded or go over
    /// the control channel.
    pub shortest: Option<u8>,
}

pub struct Sources {
    patterns: Vec<Pattern>,
    sources: Vec<Source>,
    addresses: Vec<u16>,
}

impl Sources {
    pub fn new(scenario: &Scenario, random: &mut Rng) -> Self {
        let patterns: Vec<_> =
            scenario.raw.traffic.iter().map(|it| Pattern::new(scenario, it)).collect();
        let (mut turns, mut sources) = (round_robin_turns(&patterns), Vec::new());
        for (index, Pattern { traffic, senders, .. }) in patterns.iter().enumerate() {
            let is_shared = is_shared(traffic);
            let senders = senders.iter().map(|&sender| (!is_shared).then_some(sender));
            let spread = traffic.spread.or(traffic.every.as_ref().map(|it| *it.get_ref()));
            for fixed_sender in senders.take(if is_shared { 1 } else { usize::MAX }) {
                let entries = match traffic.mode() {
                    // The mote's first such entry takes the others along.
                    Mode::RoundRobin => fixed_sender.and_then(|sender| turns.remove(&sender)),
                    Mode::Blocking | Mode::Callback => Some(vec![index]),
                };
                let Some(entries) = entries else { continue };
                let delay = random.u64(..=spread.unwrap_or_default().micros());
                sources.push(Source {
                    sampler: Sampler::new(entries.iter().map(|&it| &patterns[it].traffic), delay),
                    patterns: entries,
                    fixed_sender,
                    sender: 0,
                    destination: CONTROLLER,
                    random: random.fork(),
                });
            }
        }
        Self { patterns, sources, addresses: scenario.addresses().collect() }
    }

    pub const fn len(&self) -> usize {
        self.sources.len()
    }

    pub fn steady_load(&self, scenario: &Scenario) -> Load {
        let mut load = Load { start: 0, streams: Vec::new(), shortest: Some(u8::MAX) };
        let turns = round_robin_turns(&self.patterns);
        for Pattern { traffic, senders, receivers } in &self.patterns {
            // A reading for consumers may never leave its source, so it adds nothing to the bound.
            let is_steady = traffic.stop.is_none() && *receivers != [CONSUMERS];
            let Some(&every) = traffic.every.as_ref().map(Spanned::get_ref).filter(|_| is_steady)
            else {
                continue;
            };
            let sharers = if is_shared(traffic) { senders.len() } else { 1 };
            let ready = traffic.ready.as_ref().map_or(1.0, |share| share.get_ref().0);
            let readings = f64::from(traffic.burst.map_or(1, |it| it.0)) * ready;
            let end = |&to: &u16| if to == CONTROLLER { scenario.sinks().next() } else { Some(to) };
            // A round-robin sensor is read once in the time that all its mote's turns take.
            let mut by_period = BTreeMap::<Duration, Vec<usize>>::new();
            for &sender in senders {
                let gap = |&it: &usize| Some(self.patterns[it].traffic.every.as_ref()?.get_ref().0);
                let period = match traffic.mode() {
                    Mode::RoundRobin => turns[&sender].iter().filter_map(gap).sum(),
                    Mode::Blocking | Mode::Callback => every.0,
                };
                by_period.entry(period).or_default().push(sender);
            }
            load.streams.extend(by_period.into_iter().map(|(period, sources)| Stream {
                sources,
                destinations:
                    receivers.iter().filter_map(|to| scenario.index_of(end(to)?)).collect(),
                rate: readings / period.as_secs_f64() / (sharers * receivers.len()).max(1) as f64,
            }));
            load.start =
                load.start.max(traffic.start.micros() + traffic.spread.unwrap_or(every).micros());
            let padded = traffic.bytes.as_ref().filter(|_| !traffic.confirmed);
            load.shortest = load.shortest.min(padded.map(|bytes| bytes.get_ref().0));
        }
        load
    }

    /// When the source with this index is next due, or `NEVER` if it has stopped.
    pub fn next_time(&self, index: usize) -> Micros {
        self.sources[index].sampler.next_time()
    }

    /// Advances a source, and makes its next reading unless the sensor has no data.
    /// `true_span(sender, interval)` converts an interval on the sender's clock to true time.
    pub fn take(
        &mut self,
        index: usize,
        true_span: impl Fn(usize, Micros) -> Micros,
    ) -> Option<Due> {
        let source = &mut self.sources[index];
        let (random, starts_burst) = (&mut source.random, !source.sampler.is_in_burst());
        if starts_burst {
            let senders = &self.patterns[source.patterns[0]].senders;
            source.sender =
                source.fixed_sender.unwrap_or_else(|| senders[below(senders.len(), random)]);
        }
        let sensor = source.sampler.sample(random, |span| true_span(source.sender, span))?;
        let Pattern { traffic, receivers, .. } = &self.patterns[source.patterns[sensor]];
        if starts_burst {
            let others = receivers.iter().filter(|&&it| it != self.addresses[source.sender]);
            let picked = below(others.clone().count(), random);
            source.destination = others.copied().nth(picked).unwrap_or(CONTROLLER);
        }
        let readings = [traffic.first_reading, traffic.second_reading].map(|between| {
            between.map_or(0, |Between(Reading(least), Reading(most))| random.u16(least..=most))
        });
        Some(Due {
            sender: source.sender,
            destination: source.destination,
            is_confirmed: traffic.confirmed,
            readings,
            length: traffic.bytes.as_ref().map(|bytes| *bytes.get_ref()),
        })
    }
}

impl Pattern {
    fn new(scenario: &Scenario, traffic: &Traffic) -> Self {
        let motes = scenario.motes.iter().filter(|spec| !spec.is_sink).map(|spec| spec.address);
        let listed = |choice: &[_]| choice.iter().map(|&Address(it)| it).collect();
        // A packet without addresses cannot say that it is for a sink.
        let is_routed_by_attribute = scenario.raw.motes.format == Format::Attributes
            && !scenario.consumers.is_empty()
            && !traffic.confirmed;
        let receivers: Vec<u16> = match given(&traffic.to) {
            Some(Choice::Motes(addresses)) => listed(addresses),
            Some(Choice::Word(Receivers::Any)) => motes.clone().collect(),
            Some(Choice::Word(Receivers::Consumers)) => vec![CONSUMERS],
            _ if is_routed_by_attribute => vec![CONSUMERS],
            Some(Choice::Word(Receivers::Sink)) | None => vec![CONTROLLER],
        };
        let senders: Vec<u16> = match given(&traffic.from) {
            Some(Choice::Motes(addresses)) => listed(addresses),
            Some(Choice::Word(_)) | None => motes.collect(),
        };
        let senders = senders.into_iter().filter(|&sender| receivers != [sender]);
        let senders = senders.filter_map(|address| scenario.index_of(address)).collect();
        Self { traffic: traffic.clone(), senders, receivers }
    }
}

/// The indices of each sender's round-robin entries, in the order in which they take turns.
fn round_robin_turns(patterns: &[Pattern]) -> BTreeMap<usize, Vec<usize>> {
    let mut turns = BTreeMap::<_, Vec<_>>::new();
    for (index, Pattern { traffic, senders, .. }) in patterns.iter().enumerate() {
        for &sender in senders.iter().filter(|_| traffic.mode() == Mode::RoundRobin) {
            let entries = turns.entry(sender).or_default();
            // A list of senders may name a mote twice.
            entries.extend((entries.last() != Some(&index)).then_some(index));
        }
    }
    turns
}

/// Whether the entry has `from = "any"`: a single timer, which picks a random sender for each
/// burst.
fn is_shared(traffic: &Traffic) -> bool {
    matches!(given(&traffic.from), Some(Choice::Word(Senders::Any)))
}

fn given<W>(choice: &Option<Spanned<Choice<W>>>) -> Option<&Choice<W>> {
    choice.as_ref().map(Spanned::get_ref)
}

/// A random index below `bound`. It draws a `u32`, since drawing a `usize` would give different
/// results on 32-bit and 64-bit platforms.
fn below(bound: usize, random: &mut Rng) -> usize {
    random.u32(..bound.max(1) as u32) as usize
}

/// A reading's identity, which is in the first four bytes of its record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ReadingId {
    pub source: u16,
    pub sequence: u16,
}
