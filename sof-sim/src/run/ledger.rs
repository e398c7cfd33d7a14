//! Which readings have arrived, and how late.

use std::collections::VecDeque;
use std::time::Duration;

use sof_control::ANY_SINK;
use sof_table::Instant;

use crate::Scenario;
use crate::network::traffic;

/// A reading is given up for lost once its mote has made so many more.
const MAX_OUTSTANDING: usize = 4_096;

/// How some readings have fared.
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
}

#[derive(Clone, Default)]
struct Account {
    /// From the oldest that has not arrived, which has the number `first`.
    readings: VecDeque<Reading>,
    first: u16,
    counted: Deliveries,
}

pub struct Ledger {
    warm_up: Instant,
    accounts: Vec<Account>,
    pub all: Deliveries,
    /// Those made after the warm-up.
    pub counted: Deliveries,
}

impl Ledger {
    pub fn new(scenario: &Scenario) -> Self {
        Self {
            warm_up: scenario.warm_up(),
            accounts: vec![Account::default(); scenario.motes.len()],
            all: Deliveries::default(),
            counted: Deliveries::default(),
        }
    }

    pub fn counted_of(&self, mote: usize) -> Deliveries {
        self.accounts[mote].counted
    }

    /// A mote numbers its readings from 0, without gaps.
    pub fn note_reading(&mut self, now: Instant, mote: usize, destination: u16) {
        let account = &mut self.accounts[mote];
        while account.readings.len() >= MAX_OUTSTANDING
            || account.readings.front().is_some_and(|oldest| oldest.has_arrived)
        {
            account.readings.pop_front();
            account.first = account.first.wrapping_add(1);
        }
        account.readings.push_back(Reading { made: now, destination, has_arrived: false });
        self.all.made += 1;
        if now >= self.warm_up {
            self.counted.made += 1;
            account.counted.made += 1;
        }
    }

    /// Notes a packet that has reached the mote `at`, or the controller.
    pub fn note_arrival(&mut self, now: Instant, at: u16, packet: &[u8], scenario: &Scenario) {
        let is_sink = scenario.is_sink(at);
        for (source, sequence) in traffic::readings(packet) {
            let Some(source) = scenario.index_of(source) else { continue };
            let Account { readings, first, counted } = &mut self.accounts[source];
            if let Some(reading) = readings.get_mut(sequence.wrapping_sub(*first).into())
                && (reading.destination == at || reading.destination == ANY_SINK && is_sink)
                && !std::mem::replace(&mut reading.has_arrived, true)
            {
                let delay = now.since(reading.made);
                self.all.note_delivery(delay);
                if reading.made >= self.warm_up {
                    self.counted.note_delivery(delay);
                    counted.note_delivery(delay);
                }
            }
        }
    }
}
