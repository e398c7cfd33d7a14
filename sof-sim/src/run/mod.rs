//! A network under a controller, and what is measured of it.

mod desk;
mod figures;
mod ledger;
mod outcome;
mod sniffer;

use std::collections::VecDeque;
use std::fmt;
use std::time::Duration;

use sof_control::{ANY_SINK, Controller, Policy};
use sof_table::Instant;

use crate::scenario::Switching;
use crate::{Event, Network, Scenario};
use desk::Desk;
pub use figures::{Metric, Unit};
use ledger::Ledger;
pub use outcome::Outcome;
pub(crate) use outcome::{MoteOutcome, Sample};
use sniffer::Sniffer;

/// When there are so many samples, every second one goes, and they are taken half as often.
const MAX_SAMPLES: usize = 256;

const SECOND: Duration = Duration::from_secs(1);

/// One run of a scenario: its [`Network`] with a [`Controller`] on the sinks' lines.
///
/// See the [crate](crate) for its use.
pub struct Simulation {
    seed: u64,
    /// The name of its policy, if that is a built-in one.
    policy: Option<&'static str>,
    network: Network,
    desk: Desk,
    /// The controller's own, from the next on.
    switchings: VecDeque<Switching>,
    end: Instant,
    ledger: Ledger,
    sniffer: Sniffer,
    deaths: Vec<(Instant, u16)>,
    /// When every reachable mote first had its table, and until then when to look next.
    settled: Result<Instant, Instant>,
    /// What had been counted when the warm-up ended.
    baseline: Option<figures::Baseline>,
    samples: Vec<Sample>,
    sample_interval: Duration,
}

impl Simulation {
    /// The run that `seed` decides, under the scenario's policy.
    pub fn new(scenario: &Scenario, seed: u64) -> Self {
        let choice = scenario.policy().clone();
        let policy = Some(choice.name());
        Self { policy, ..Self::with_policy(scenario, seed, move || choice.build()) }
    }

    /// The same under a policy of your own, which is made anew at each start of the controller.
    pub fn with_policy(
        scenario: &Scenario,
        seed: u64,
        make_policy: impl FnMut() -> Box<dyn Policy> + Send + 'static,
    ) -> Self {
        let mut network = Network::new(scenario, seed);
        network.stops_at_death = scenario.form.stop_at_first_death;
        let switchings = scenario.switchings().into_iter().filter(|it| it.mote.is_none());
        let switchings: VecDeque<_> = switchings.collect();
        let mut desk = Desk::new(Box::new(make_policy));
        if switchings.front().is_none_or(|first| !first.is_on) {
            desk.start(&network);
        }
        Self {
            seed,
            policy: None,
            network,
            desk,
            switchings,
            end: Instant::ZERO + scenario.duration(),
            ledger: Ledger::new(scenario),
            sniffer: Sniffer::new(scenario.addresses().max().unwrap_or(0)),
            deaths: Vec::new(),
            settled: Err(scenario.form.motes.boot_within.instant()),
            baseline: None,
            samples: Vec::new(),
            sample_interval: SECOND,
        }
    }

    /// Runs to the end.
    pub fn run(mut self) -> Outcome {
        self.run_until(self.end, |_, _| {});
        self.outcome()
    }

    /// Runs until `time` or the end, whichever is first, and tells `observer` what happens. Where
    /// it is stopped changes nothing in what follows.
    pub fn run_until(&mut self, time: Instant, mut observer: impl FnMut(Instant, Event<'_>)) {
        self.advance(time, &mut observer);
    }

    fn advance(&mut self, time: Instant, observer: &mut dyn FnMut(Instant, Event<'_>)) {
        let scenario = self.network.shared_scenario();
        loop {
            let next = self.next_duty().min(time).min(self.end);
            let packet = self.network.run_until(next, |now, event| {
                observer(now, event);
                match event {
                    Event::Frame { sender, frame } => _ = self.sniffer.note_frame(sender, frame),
                    Event::Reading { mote, destination, .. } => {
                        if let Some(mote) = scenario.index_of(mote) {
                            self.ledger.note_reading(now, mote, destination);
                        }
                    }
                    Event::Arrival { mote, packet } => {
                        self.ledger.note_arrival(now, mote, packet, &scenario);
                    }
                    Event::Death { mote } => self.deaths.push((now, mote)),
                }
            });
            if let Some(line) = packet {
                self.desk.handle_packet(&line.packet, &self.network);
                self.serve();
                continue;
            }
            if scenario.form.stop_at_first_death && !self.deaths.is_empty() {
                self.end = self.network.now();
            }
            self.do_duties();
            if self.network.now() >= time.min(self.end) {
                return;
            }
        }
    }

    fn serve(&mut self) {
        let now = self.network.now();
        self.desk.serve(&mut self.network, |packet, scenario| {
            self.ledger.note_arrival(now, ANY_SINK, packet, scenario);
        });
    }

    fn next_sample(&self) -> Instant {
        Instant::ZERO + self.sample_interval * self.samples.len() as u32
    }

    fn next_duty(&self) -> Instant {
        let warm_up = self.baseline.is_none().then(|| self.network.scenario().warm_up());
        let switching = self.switchings.front().map(|switching| switching.at);
        let duties = [self.desk.due, switching, warm_up, self.settled.err()];
        duties.into_iter().flatten().fold(self.next_sample(), Instant::min)
    }

    fn do_duties(&mut self) {
        let now = self.network.now();
        while let Some(&Switching { is_on, .. }) = self.switchings.front().filter(|it| it.at <= now)
        {
            if is_on {
                self.desk.start(&self.network);
            } else {
                self.desk.stop();
            }
            self.switchings.pop_front();
        }
        if self.desk.due.is_some_and(|due| due <= now) {
            self.serve();
        }
        if self.baseline.is_none() && self.network.scenario().warm_up() <= now {
            self.baseline = Some(self.take_baseline());
        }
        if self.settled.is_err_and(|due| due <= now) {
            let is_settled = !self.desk.joined.is_empty() && self.unsettled().next().is_none();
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

    /// Whether it has reached the scenario's duration, or the death at which that stops it.
    pub fn is_over(&self) -> bool {
        self.network.now() >= self.end
    }

    /// Its motes, and its clock.
    pub const fn network(&self) -> &Network {
        &self.network
    }

    /// Its controller, unless an event has stopped that.
    pub const fn controller(&self) -> Option<&Controller> {
        self.desk.controller()
    }

    /// The [reachable](Network::reachable) motes that do not hold the table that the controller
    /// wants for them, or for which it wants none yet.
    pub fn unsettled(&self) -> impl Iterator<Item = u16> {
        self.network.reachable().filter(|&address| {
            let wanted = self.controller().and_then(|it| it.wanted_table(address));
            let held = self.network.mote(address).map(|mote| mote.agent().table().digest());
            wanted.map(|table| table.digest()) != held
        })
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
