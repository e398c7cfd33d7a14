//! What each consumer has asked for and has got.
//!
//! A consumer has *asked* for a reading if it wanted it when the reading was made. That is decided
//! from the scenario alone, so whatever the controller is slow to do shows as missed or unasked.

use std::collections::BTreeMap;

use sof_control::Controller;
use sof_control::interests::{self, Status};

use crate::Scenario;
use crate::network::traffic::ReadingId;
use crate::scenario::consumers::ConsumerSet;

/// A reading is forgotten once its mote has made this many more, if every asker has got it. Until
/// then a second copy is recognised.
const SETTLED_AFTER: u16 = 256;

/// A reading is forgotten in any case once its mote has made this many more.
const OVERDUE_AFTER: u16 = 4_096;

/// What one of a scenario's consumers has got, of the readings that were made after the warm-up.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ConsumerOutcome {
    /// The consumer's name in the scenario.
    pub name: String,
    /// The consumer's address, or `None` for a program at the controller.
    pub mote: Option<u16>,
    /// The consumer's interests, as the scenario has written them.
    pub wants: Vec<String>,
    /// The readings that the consumer wanted when they were made.
    pub asked: u64,
    /// Those of them that have reached it.
    pub got: u64,
    /// The other readings that have reached it.
    pub unasked: u64,
    /// How many times a reading has reached it again.
    pub duplicates: u64,
    /// The data transmissions that carried the readings which it asked for. A reading that several
    /// consumers asked for counts for each of them, on all its branches.
    pub transmissions: u64,
    /// What the controller says of the consumer at the end, or `None` if it does not know it.
    pub status: Option<Status>,
}

/// A reading for consumers.
struct Published {
    askers: ConsumerSet,
    reached: ConsumerSet,
    /// Whether the reading was made after the warm-up.
    is_counted: bool,
}

pub struct ConsumerLog {
    consumers: Vec<ConsumerOutcome>,
    readings: BTreeMap<ReadingId, Published>,
    /// The readings for consumers that none has asked for, warm-up included.
    pub unwanted: u64,
}

impl ConsumerLog {
    pub fn new(scenario: &Scenario) -> Self {
        let consumers = scenario.consumers.iter().map(|consumer| ConsumerOutcome {
            name: consumer.name.clone(),
            mote: consumer.mote,
            wants: consumer.wants.clone(),
            ..ConsumerOutcome::default()
        });
        Self { consumers: consumers.collect(), readings: BTreeMap::new(), unwanted: 0 }
    }

    /// Notes a new reading. `askers` is `None` unless it is for consumers.
    pub fn note_reading(&mut self, id: ReadingId, askers: Option<ConsumerSet>, is_counted: bool) {
        let earlier = |count| ReadingId { sequence: id.sequence.wrapping_sub(count), ..id };
        if self.readings.get(&earlier(SETTLED_AFTER)).is_some_and(Published::is_complete) {
            self.readings.remove(&earlier(SETTLED_AFTER));
        }
        self.readings.remove(&earlier(OVERDUE_AFTER));
        let Some(askers) = askers else { return };
        self.readings.insert(id, Published { askers, reached: 0, is_counted });
        self.unwanted += u64::from(askers == 0);
        if is_counted {
            members(&mut self.consumers, askers).for_each(|consumer| consumer.asked += 1);
        }
    }

    pub fn is_unwanted(&self, id: ReadingId) -> bool {
        self.readings.get(&id).is_some_and(|reading| reading.askers == 0)
    }

    /// Notes that a reading has reached these consumers. Returns whether every asker has it now, or
    /// `None` if it is not for consumers.
    pub fn note_arrival(&mut self, id: ReadingId, receivers: ConsumerSet) -> Option<bool> {
        let reading = self.readings.get_mut(&id)?;
        let (again, new) = (receivers & reading.reached, receivers & !reading.reached);
        reading.reached |= receivers;
        if reading.is_counted {
            members(&mut self.consumers, again).for_each(|it| it.duplicates += 1);
            members(&mut self.consumers, new & reading.askers).for_each(|it| it.got += 1);
            members(&mut self.consumers, new & !reading.askers).for_each(|it| it.unasked += 1);
        }
        Some(reading.is_complete())
    }

    pub fn note_transmission(&mut self, id: ReadingId) {
        if let Some(reading) = self.readings.get(&id).filter(|reading| reading.is_counted) {
            members(&mut self.consumers, reading.askers).for_each(|it| it.transmissions += 1);
        }
    }

    pub fn outcomes(&self, controller: Option<&Controller>) -> Vec<ConsumerOutcome> {
        let known = controller.iter().flat_map(|it| it.consumers());
        let statuses: BTreeMap<_, _> =
            known.map(|(consumer, _, status)| (consumer, status)).collect();
        let with_status = |outcome: &ConsumerOutcome| {
            let consumer = match outcome.mote {
                Some(mote) => interests::Consumer::Mote(mote),
                None => interests::Consumer::Program(outcome.name.clone()),
            };
            ConsumerOutcome { status: statuses.get(&consumer).copied(), ..outcome.clone() }
        };
        self.consumers.iter().map(with_status).collect()
    }
}

impl Published {
    const fn is_complete(&self) -> bool {
        self.askers & !self.reached == 0
    }
}

fn members(
    all: &mut [ConsumerOutcome],
    set: ConsumerSet,
) -> impl Iterator<Item = &mut ConsumerOutcome> {
    all.iter_mut().enumerate().filter(move |(nth, _)| set >> nth & 1 == 1).map(|(_, it)| it)
}
