//! The delivery log: which readings have reached their destinations, and with what delay, and
//! why the others have not.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use sof_control::ANY_SINK;
use sof_radio::CONSUMERS;
use sof_table::Instant;

use super::consumers::ConsumerLog;
use crate::cause::Cause;
use crate::network::Observer;
use crate::network::traffic::ReadingId;
use crate::scenario::consumers::ConsumerSet;
use crate::{Event, LossCause, Scenario};

/// A reading that has not arrived counts as lost for good once its mote has made this many more.
const MAX_OUTSTANDING: usize = 4_096;

/// Delivery statistics of a set of readings.
#[derive(Clone, Copy, Debug, Default)]
pub struct Deliveries {
    pub made: u64,
    pub delivered: u64,
    pub total_delay: Duration,
    pub longest_delay: Duration,
}

impl Deliveries {
    pub fn ratio(&self) -> Option<f64> {
        (self.made > 0).then(|| self.delivered as f64 / self.made as f64)
    }

    pub fn mean_delay(&self) -> Option<f64> {
        (self.delivered > 0).then(|| self.total_delay.as_secs_f64() / self.delivered as f64)
    }

    fn note_delivery(&mut self, delay: Duration) {
        self.delivered += 1;
        self.total_delay += delay;
        self.longest_delay = self.longest_delay.max(delay);
    }
}

#[derive(Clone, Copy)]
struct Reading {
    made: Instant,
    destination: u16,
    has_arrived: bool,
    /// The cause of the most recent loss of a copy of this reading, or `None` if no copy was lost.
    cause: Option<Cause>,
}

impl Reading {
    /// Why the reading has not arrived, with `otherwise` if no copy is known to be lost.
    fn cause_or(&self, otherwise: Cause) -> Cause {
        match self.cause.unwrap_or(otherwise) {
            // A mote that holds one copy of a reading cannot be seen to drop another.
            Cause::Unexplained if self.destination == CONSUMERS => Cause::MissedConsumer,
            cause => cause,
        }
    }
}

/// What has become of the readings that have not arrived.
#[derive(Clone, Copy, Default)]
pub struct Missing {
    pub under_way: u64,
    /// The lost readings, indexed by [`Cause`].
    pub lost: [u64; Cause::METRICS.len()],
}

/// The delivery log of one mote's readings.
#[derive(Clone, Default)]
struct MoteLog {
    /// The mote's recent readings, oldest first. The front one has the sequence number `first`.
    readings: VecDeque<Reading>,
    first: u16,
    counted: Deliveries,
}

impl MoteLog {
    fn get_mut(&mut self, sequence: u16) -> Option<&mut Reading> {
        self.readings.get_mut(sequence.wrapping_sub(self.first).into())
    }
}

pub struct DeliveryLog {
    scenario: Arc<Scenario>,
    warm_up: Instant,
    motes: Vec<MoteLog>,
    pub consumers: ConsumerLog,
    pub all: Deliveries,
    /// The statistics of the readings made after the warm-up.
    pub counted: Deliveries,
    /// The readings made after the warm-up that are no longer awaited, because their mote has made
    /// `MAX_OUTSTANDING` more without their arriving.
    given_up: Missing,
    /// How many readings motes have dropped from a full queue before the controller confirmed them,
    /// warm-up included.
    pub lost_queue_full: u64,
    /// How many unconfirmed readings motes have lost by being switched off or running out of
    /// energy, warm-up included.
    pub lost_power_off: u64,
}

impl DeliveryLog {
    pub fn new(scenario: Arc<Scenario>) -> Self {
        Self {
            warm_up: scenario.warm_up(),
            motes: vec![MoteLog::default(); scenario.motes.len()],
            consumers: ConsumerLog::new(&scenario),
            all: Deliveries::default(),
            counted: Deliveries::default(),
            lost_queue_full: 0,
            lost_power_off: 0,
            given_up: Missing::default(),
            scenario,
        }
    }

    pub fn counted_of(&self, mote: usize) -> Deliveries {
        self.motes[mote].counted
    }

    /// Records a mote's next reading. A mote numbers its readings from 0 without gaps.
    fn note_reading(&mut self, now: Instant, id: ReadingId, destination: u16) {
        let Some(mote) = self.scenario.index_of(id.source) else { return };
        let log = &mut self.motes[mote];
        while log.readings.len() >= MAX_OUTSTANDING
            || log.readings.front().is_some_and(|oldest| oldest.has_arrived)
        {
            if let Some(oldest) = log.readings.pop_front()
                && !oldest.has_arrived
                && oldest.made >= self.warm_up
            {
                self.given_up.lost[oldest.cause_or(Cause::Overdue) as usize] += 1;
            }
            log.first = log.first.wrapping_add(1);
        }
        // A reading that no consumer has asked for has nowhere to arrive, and is counted apart.
        let has_arrived = self.consumers.is_unwanted(id);
        log.readings.push_back(Reading { made: now, destination, has_arrived, cause: None });
        if has_arrived {
            return;
        }
        self.all.made += 1;
        if now >= self.warm_up {
            self.counted.made += 1;
            log.counted.made += 1;
        }
    }

    /// Marks readings as delivered if `at` is their destination. `at` is the address of the mote that
    /// received them, or `ANY_SINK` for the controller. A reading that arrives again is not counted
    /// again.
    pub fn note_arrivals(
        &mut self,
        now: Instant,
        at: u16,
        readings: impl Iterator<Item = ReadingId>,
    ) {
        let is_sink = self.scenario.is_sink(at);
        let consumer = self.scenario.consumers_where(|it| it.mote == Some(at));
        for id in readings {
            if consumer != 0 && self.note_consumed(now, id, consumer) {
                continue;
            }
            let Some(reading) = self.reading_mut(id) else { continue };
            if reading.destination == at || reading.destination == ANY_SINK && is_sink {
                self.note_delivery(now, id);
            } else {
                reading.cause = Some(Cause::WrongDestination);
            }
        }
    }

    /// Notes that a reading has reached these consumers. It is delivered once all that asked for it
    /// have it. Returns `false` if it is no reading for consumers.
    pub fn note_consumed(&mut self, now: Instant, id: ReadingId, consumers: ConsumerSet) -> bool {
        let is_complete = self.consumers.note_arrival(id, consumers);
        if is_complete == Some(true) {
            self.note_delivery(now, id);
        }
        is_complete.is_some()
    }

    /// Notes that a mote has started to send a data frame with this payload, and not as a repeat.
    pub fn note_transmission(&mut self, payload: &[u8]) {
        let format = self.scenario.raw.motes.format;
        format
            .readings(format.unframe(payload))
            .for_each(|it| self.consumers.note_transmission(it));
    }

    fn note_delivery(&mut self, now: Instant, id: ReadingId) {
        let Some(source) = self.scenario.index_of(id.source) else { return };
        let log = &mut self.motes[source];
        let Some(reading) = log.get_mut(id.sequence).filter(|it| !it.has_arrived) else { return };
        reading.has_arrived = true;
        let (delay, is_counted) = (now.since(reading.made), reading.made >= self.warm_up);
        self.all.note_delivery(delay);
        if is_counted {
            self.counted.note_delivery(delay);
            log.counted.note_delivery(delay);
        }
    }

    fn reading_mut(&mut self, id: ReadingId) -> Option<&mut Reading> {
        self.motes[self.scenario.index_of(id.source)?].get_mut(id.sequence)
    }

    /// Counts the readings that were made after the warm-up and have not arrived: as under way if a
    /// copy is still `held` somewhere, or else as lost, by cause.
    pub fn missing(&self, held: &BTreeSet<ReadingId>) -> Missing {
        let mut missing = self.given_up;
        for (source, log) in self.scenario.addresses().zip(&self.motes) {
            for (nth, reading) in (0..).zip(&log.readings) {
                if reading.has_arrived || reading.made < self.warm_up {
                    continue;
                }
                if held.contains(&ReadingId { source, sequence: log.first.wrapping_add(nth) }) {
                    missing.under_way += 1;
                } else {
                    missing.lost[reading.cause_or(Cause::Unexplained) as usize] += 1;
                }
            }
        }
        missing
    }
}

impl Observer for DeliveryLog {
    fn report(&mut self, now: Instant, event: Event<'_>) {
        match event {
            Event::Reading { mote: source, sequence, destination } => {
                self.note_reading(now, ReadingId { source, sequence }, destination);
            }
            Event::Arrival { mote, packet } => {
                self.note_arrivals(now, mote, self.scenario.raw.motes.format.readings(packet));
            }
            Event::ReadingLost { mote: source, sequence, cause } => {
                match cause {
                    LossCause::QueueFull => self.lost_queue_full += 1,
                    LossCause::PowerOff => self.lost_power_off += 1,
                }
                self.note_drop(ReadingId { source, sequence }, cause.into());
            }
            _ => {}
        }
    }

    fn note_made(&mut self, now: Instant, id: ReadingId, askers: Option<ConsumerSet>) {
        self.consumers.note_reading(id, askers, now >= self.warm_up);
    }

    fn note_drop(&mut self, id: ReadingId, cause: Cause) {
        if let Some(reading) = self.reading_mut(id) {
            reading.cause = Some(cause);
        }
    }
}
