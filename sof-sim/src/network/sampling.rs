//! When simulated sensors are read. The firmware's own [`TrafficGenerator`] decides that, and this
//! module adds what lies outside firmware: the events that sensors report, and bursts.

use std::time::Duration;

use fastrand::Rng;
use sof_agent::{Source, TrafficGenerator};
use sof_table::Instant;

use super::event_queue::{Micros, NEVER};
use crate::scenario::schema::{Mode, Traffic};

/// The most sensors of a mote that can take turns in round-robin mode.
pub const MAX_SENSORS: usize = 8;

/// The schedule of one sensor, or of a mote's round-robin sensors together. Each sensor is a
/// `[[traffic]]` entry. All times are true times, so a schedule goes on while its mote is off.
pub struct Sampler {
    sensors: Vec<Sensor>,
    generator: TrafficGenerator<MAX_SENSORS>,
    /// When a callback sensor next signals that it has data, or else [`NEVER`].
    interrupt: Micros,
    /// The burst of which some readings are still to be made.
    burst: Option<Burst>,
}

/// The timing of a `[[traffic]]` entry.
#[derive(Clone, Copy)]
struct Sensor {
    source: Source,
    every: Option<Micros>,
    start: Micros,
    stop: Micros,
    readings_in_burst: u16,
    spacing: Micros,
    /// The chance that a round-robin sensor has data when its turn comes. `None` if it always has.
    ready: Option<f64>,
}

#[derive(Clone, Copy)]
struct Burst {
    sensor: usize,
    next: Micros,
    readings_left: u16,
}

impl Sensor {
    fn new(traffic: &Traffic) -> Self {
        let every = traffic.every.as_ref().map(|every| *every.get_ref());
        Self {
            source: match (traffic.mode(), every) {
                (Mode::Callback, _) | (_, None) => Source::Callback,
                (Mode::Blocking, Some(every)) => Source::Blocking(every.0),
                (Mode::RoundRobin, Some(every)) => Source::RoundRobin(every.0),
            },
            every: every.map(|every| every.micros()),
            start: traffic.start.micros(),
            stop: traffic.stop.as_ref().map_or(NEVER, |stop| stop.get_ref().micros()),
            readings_in_burst: traffic.burst.map_or(1, |burst| burst.0),
            spacing: traffic.spacing.micros(),
            ready: traffic.ready.as_ref().map(|share| share.get_ref().0),
        }
    }

    fn has_data(&self, now: Micros, random: &mut Rng) -> bool {
        (self.start..self.stop).contains(&now) && self.ready.is_none_or(|it| random.f64() < it)
    }

    /// The time from one interrupt of a callback sensor to the next, whose mean is `every`. The
    /// sensor is deaf during its burst, and then its events come as a Poisson process.
    fn time_to_interrupt(&self, random: &mut Rng) -> Option<Micros> {
        let burst = self.spacing * u64::from(self.readings_in_burst - 1);
        let mean_wait = (self.every? - burst) as f64;
        Some(burst + (-mean_wait * (1.0 - random.f64()).ln()).round() as Micros)
    }
}

impl Sampler {
    /// A schedule whose first reading comes `delay` after the earliest start of the `entries`. These
    /// are one entry of any mode, or up to [`MAX_SENSORS`] round-robin ones.
    pub fn new<'a>(entries: impl Iterator<Item = &'a Traffic>, delay: Micros) -> Self {
        let sensors: Vec<_> = entries.map(Sensor::new).collect();
        let start = sensors.iter().map(|sensor| sensor.start + delay).min().unwrap_or(NEVER);
        // The spare places are callback sources that nothing signals.
        let sources =
            std::array::from_fn(|it| sensors.get(it).map_or(Source::Callback, |it| it.source));
        Self {
            interrupt: if sources[0] == Source::Callback { start } else { NEVER },
            generator: TrafficGenerator::new(Instant::from_micros(start), sources),
            burst: None,
            sensors,
        }
    }

    /// When to call [`sample`](Self::sample) next, or [`NEVER`] if all sensors have stopped.
    pub fn next_time(&self) -> Micros {
        let time = self.burst.map_or_else(|| self.next_turn(), |burst| burst.next);
        if self.sensors.iter().any(|sensor| time < sensor.stop) { time } else { NEVER }
    }

    fn next_turn(&self) -> Micros {
        self.generator.poll_timeout().map_or(self.interrupt, Instant::as_micros)
    }

    /// Whether the next reading continues a burst.
    pub const fn is_in_burst(&self) -> bool {
        self.burst.is_some()
    }

    /// Advances past [`next_time`](Self::next_time), and returns the index of the entry that makes a
    /// reading then. `None` if a round-robin sensor has no data, and loses its turn. `true_span`
    /// converts an interval on the sender's clock to true time.
    pub fn sample(
        &mut self,
        random: &mut Rng,
        true_span: impl Fn(Micros) -> Micros,
    ) -> Option<usize> {
        let burst = self.burst.or_else(|| self.start_burst(random, true_span))?;
        let Sensor { spacing, stop, .. } = self.sensors[burst.sensor];
        let rest =
            Burst { next: burst.next + spacing, readings_left: burst.readings_left - 1, ..burst };
        self.burst = (rest.readings_left > 0 && rest.next < stop).then_some(rest);
        Some(burst.sensor)
    }

    fn start_burst(
        &mut self,
        random: &mut Rng,
        true_span: impl Fn(Micros) -> Micros,
    ) -> Option<Burst> {
        let now = self.next_turn();
        if now == self.interrupt {
            self.generator.signal(Instant::from_micros(now), 0);
            self.interrupt = self.sensors[0].time_to_interrupt(random).map_or(NEVER, |it| now + it);
        }
        // Periods follow the sender's clock, and with `from = "any"` each burst has another sender.
        for (index, every) in self.sensors.iter().filter_map(|it| it.every).enumerate() {
            self.generator.set_period(index, Duration::from_micros(true_span(every)));
        }
        let index = self.generator.poll_sensor(Instant::from_micros(now))?;
        let sensor = &self.sensors[index];
        let burst = Burst { sensor: index, next: now, readings_left: sensor.readings_in_burst };
        sensor.has_data(now, random).then_some(burst)
    }
}
