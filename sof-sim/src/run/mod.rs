//! A simulation run: a network, the built-in controller, and the measurements taken of both.

mod consumers;
mod controller_host;
mod delivery_log;
mod metrics;
mod outcome;
mod sniffer;
mod table_misses;

use std::collections::VecDeque;
use std::fmt;
use std::time::Duration;

use sof_control::{Controller, Policy};
use sof_table::Instant;

use crate::cause::Cause;
use crate::network::Observer;
use crate::network::traffic::ReadingId;
use crate::scenario::PowerEvent;
use crate::scenario::consumers::ConsumerSet;
use crate::{Event, Network, Scenario};
pub use consumers::ConsumerOutcome;
use controller_host::ControllerHost;
use delivery_log::DeliveryLog;
pub use metrics::{Metric, Unit};
pub use outcome::Outcome;
pub(crate) use outcome::{MoteOutcome, Sample};
use sniffer::Sniffer;
use table_misses::TableMisses;

/// When this many samples have been taken, every second one is dropped and the sampling interval
/// doubles, so memory stays bounded.
const MAX_SAMPLES: usize = 256;

const SECOND: Duration = Duration::from_secs(1);

/// One run of a scenario: its [`Network`] with a [`Controller`] connected to its sinks.
///
/// The [crate documentation](crate) has an example.
pub struct Simulation {
    seed: u64,
    /// The policy's name, or `None` for a custom policy.
    policy: Option<&'static str>,
    network: Network,
    host: ControllerHost,
    /// The controller's stops and starts that are still to come, earliest first.
    power_events: VecDeque<PowerEvent>,
    end: Instant,
    delivery_log: DeliveryLog,
    sniffer: Sniffer,
    /// The time and address of each mote whose battery has run out, earliest first.
    deaths: Vec<(Instant, u16)>,
    /// `Ok` with the time at which every reachable mote first held the flow table that the
    /// controller wants for it. Until then, `Err` with the time of the next check.
    settled: Result<Instant, Instant>,
    /// What had been counted when the warm-up ended.
    baseline: Option<metrics::Baseline>,
    samples: Vec<Sample>,
    sample_interval: Duration,
}

impl Simulation {
    /// Creates a run under the scenario's policy. `seed` decides everything random.
    pub fn new(scenario: &Scenario, seed: u64) -> Self {
        let choice = scenario.policy().clone();
        let policy = Some(choice.name());
        Self { policy, ..Self::with_policy(scenario, seed, move || choice.build()) }
    }

    /// Like [`new`](Self::new), but under a custom policy. `make_policy` is called each time the
    /// controller starts.
    pub fn with_policy(
        scenario: &Scenario,
        seed: u64,
        make_policy: impl FnMut() -> Box<dyn Policy> + Send + 'static,
    ) -> Self {
        let mut network = Network::new(scenario, seed);
        network.stops_at_death = scenario.raw.stop_at_first_death;
        network.is_audited = true;
        let power_events = scenario.power_events().into_iter().filter(|it| it.mote.is_none());
        let power_events: VecDeque<_> = power_events.collect();
        let mut host = ControllerHost::new(Box::new(make_policy));
        if power_events.front().is_none_or(|first| !first.is_on) {
            host.start(&network);
        }
        Self {
            seed,
            policy: None,
            delivery_log: DeliveryLog::new(network.shared_scenario()),
            network,
            host,
            power_events,
            end: Instant::ZERO + scenario.duration(),
            sniffer: Sniffer::new(scenario.addresses().max().unwrap_or(0)),
            deaths: Vec::new(),
            settled: Err(scenario.raw.motes.boot_within.instant()),
            baseline: None,
            samples: Vec::new(),
            sample_interval: SECOND,
        }
    }

    /// Runs to the end of the scenario, and returns the measurements.
    pub fn run(mut self) -> Outcome {
        self.run_until(self.end, |_, _| {});
        self.outcome()
    }

    /// Runs until `time` or the end of the scenario, whichever is first, and reports each event to
    /// `observer`. Splitting a run into several calls does not change its results.
    pub fn run_until(&mut self, time: Instant, mut observer: impl FnMut(Instant, Event<'_>)) {
        self.advance(time, &mut observer);
    }

    fn advance(&mut self, time: Instant, observer: &mut dyn FnMut(Instant, Event<'_>)) {
        loop {
            let next = self.next_deadline().min(time).min(self.end);
            let instruments = &mut Instruments {
                observer,
                sniffer: &mut self.sniffer,
                log: &mut self.delivery_log,
                misses: &mut self.host.misses,
                deaths: &mut self.deaths,
            };
            let packet = self.network.run(next.as_micros(), instruments);
            if let Some(line) = packet {
                self.host.handle_packet(&line.packet, &self.network);
                self.serve();
                continue;
            }
            if self.network.stops_at_death && !self.deaths.is_empty() {
                self.end = self.network.now();
            }
            self.handle_deadlines();
            if self.network.now() >= time.min(self.end) {
                return;
            }
        }
    }

    fn serve(&mut self) {
        self.host.serve(&mut self.network, &mut self.delivery_log);
    }

    fn next_sample(&self) -> Instant {
        Instant::ZERO + self.sample_interval * self.samples.len() as u32
    }

    /// The next time at which the simulation must pause the network: for the controller's timer,
    /// its scheduled stop or start, the end of the warm-up, a check of whether the flow tables are
    /// as the controller wants, or a sample for the plots.
    fn next_deadline(&self) -> Instant {
        let warm_up = self.baseline.is_none().then(|| self.network.scenario().warm_up());
        let power_event = self.power_events.front().map(|power_event| power_event.at);
        let deadlines = [self.host.due, power_event, warm_up, self.settled.err()];
        deadlines.into_iter().flatten().fold(self.next_sample(), Instant::min)
    }

    fn handle_deadlines(&mut self) {
        let now = self.network.now();
        while let Some(&PowerEvent { is_on, .. }) =
            self.power_events.front().filter(|it| it.at <= now)
        {
            if is_on {
                self.host.start(&self.network);
            } else {
                self.host.stop(&mut self.delivery_log);
            }
            self.power_events.pop_front();
        }
        if self.host.due.is_some_and(|due| due <= now) {
            self.serve();
        }
        if self.baseline.is_none() && self.network.scenario().warm_up() <= now {
            self.baseline = Some(self.take_baseline());
        }
        if self.settled.is_err_and(|due| due <= now) {
            let is_settled = !self.host.joined.is_empty() && self.unsettled().next().is_none();
            let pause = SECOND.max(now.since(Instant::ZERO) / 100);
            self.settled = if is_settled { Ok(now) } else { Err(now + pause) };
        }
        if self.next_sample() <= now {
            self.samples.push(self.sample());
            if self.samples.len() == MAX_SAMPLES {
                self.samples = self.samples.iter().step_by(2).copied().collect();
                self.sample_interval *= 2;
            }
        }
    }

    /// Whether the run has reached the scenario's duration, or the first death if the scenario has
    /// `stop_at_first_death`.
    pub fn is_over(&self) -> bool {
        self.network.now() >= self.end
    }

    /// The simulated network, which has the motes and the current time.
    pub const fn network(&self) -> &Network {
        &self.network
    }

    /// The controller, or `None` while one of the scenario's events has it stopped.
    pub const fn controller(&self) -> Option<&Controller> {
        self.host.controller()
    }

    /// The [reachable](Network::reachable) motes whose flow table differs from the one that the
    /// controller wants for them, or for which the controller has no table yet.
    pub fn unsettled(&self) -> impl Iterator<Item = u16> {
        self.network.reachable().filter(|&address| {
            let wanted = self.controller().and_then(|it| it.wanted_table(address));
            let held = self.network.status(address).map(|status| status.digest);
            wanted.map(|table| table.digest()) != held
        })
    }
}

/// The parts of a simulation that watch its network, with the caller's observer.
struct Instruments<'a> {
    observer: &'a mut dyn FnMut(Instant, Event<'_>),
    sniffer: &'a mut Sniffer,
    log: &'a mut DeliveryLog,
    misses: &'a mut TableMisses,
    deaths: &'a mut Vec<(Instant, u16)>,
}

impl Observer for Instruments<'_> {
    fn report(&mut self, now: Instant, event: Event<'_>) {
        (self.observer)(now, event);
        match event {
            Event::Frame { sender, frame } => {
                let before = self.sniffer.air.data_transmissions;
                self.sniffer.note_frame(sender, frame);
                if self.sniffer.air.data_transmissions > before {
                    self.log.note_transmission(&frame[sniffer::HEADER_LEN..]);
                }
            }
            Event::Death { mote } => self.deaths.push((now, mote)),
            _ => self.log.report(now, event),
        }
    }

    fn note_made(&mut self, now: Instant, reading: ReadingId, askers: Option<ConsumerSet>) {
        self.log.note_made(now, reading, askers);
    }

    fn note_drop(&mut self, reading: ReadingId, cause: Cause) {
        self.log.note_drop(reading, cause);
    }

    fn note_packet_out(&mut self, reading: ReadingId) {
        self.misses.note_packet_out(reading, self.log);
    }
}

impl fmt::Debug for Simulation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Simulation")
            .field("seed", &self.seed)
            .field("network", &self.network)
            .finish_non_exhaustive()
    }
}
