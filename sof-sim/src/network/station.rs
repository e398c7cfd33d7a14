//! One mote with its hardware: a clock, a battery and the sending half of a radio.

use std::collections::VecDeque;
use std::ops::Range;

use fastrand::Rng;
use sof_radio::channel::{Epoch, Security};
use sof_radio::{Application, Config, Site};
use sof_wire::Position;
use sof_wire::ieee802154::MAX_LEN;

use super::agenda::{Micros, NEVER};
use super::clock::Clock;
use super::receiver::Schedule;
use super::supply::{Supply, Times};
use super::{Event, Mote, Observer, SinkPacket};
use crate::Scenario;
use crate::field::{SENSITIVITY, Spot};
use crate::scenario::Plan;

pub struct Station {
    pub address: u16,
    /// `None` while it is off.
    pub mote: Option<Box<Mote>>,
    pub clock: Clock,
    /// A sink has mains power.
    pub supply: Option<Supply>,
    pub attempt: Attempt,
    /// The frame of its attempt, and the acknowledgement that it owes.
    pub frame: Outgoing,
    pub ack: Option<u8>,
    /// When its radio's next step is due. A step for any other time is from before a restart.
    pub attempt_due: Micros,
    pub ack_due: Micros,
    /// When it is next polled, at the latest.
    pub wake: Micros,
    /// When it last learnt of its energy, and when its battery is next looked at.
    pub gauged: Micros,
    pub gauge_due: Micros,
    /// It asks for no sleep before this.
    pub next_sleep_request: Micros,
    /// Of `powered`, only what came before the last boot.
    pub times: Times,
    pub booted: Micros,
    /// It goes on counting across restarts, so that a reading's number is its own.
    pub readings: u16,
    cycle: Option<(Micros, Micros)>,
    site: Option<Site>,
    epoch: u64,
}

/// How far the radio has come with the mote's transmission.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Attempt {
    None,
    Sensing { since: Micros },
    Sending,
    AwaitingAck,
}

/// A frame without its FCS.
#[derive(Clone, Copy)]
pub struct Outgoing {
    pub bytes: [u8; MAX_LEN],
    pub length: usize,
    pub wants_ack: bool,
}

impl Outgoing {
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.length]
    }
}

impl Station {
    pub fn new(scenario: &Scenario, plan: &Plan, spot: &Spot, random: &mut Rng) -> Self {
        let form = &scenario.form;
        let clock = Clock::new(form.radio.drift_ppm.0 * (2.0 * random.f64() - 1.0));
        let joules = form.motes.battery_j.draw(|it| it.0, random);
        let joules = plan.battery.map_or(joules, |battery| battery.0);
        let supply = (!plan.is_sink).then(|| Supply::new(scenario.energy(), joules));
        let cycle =
            form.radio.duty_cycle.as_ref().map(|it| *it.get_ref()).filter(|_| !plan.is_sink);
        Self {
            address: plan.address,
            mote: None,
            clock,
            site: site(spot, supply.as_ref()),
            supply,
            attempt: Attempt::None,
            frame: Outgoing { bytes: [0; MAX_LEN], length: 0, wants_ack: false },
            ack: None,
            attempt_due: NEVER,
            ack_due: NEVER,
            wake: NEVER,
            gauged: 0,
            gauge_due: NEVER,
            next_sleep_request: 0,
            times: Times::default(),
            booted: 0,
            readings: 0,
            cycle: cycle.map(|cycle| (cycle.period.micros(), cycle.window.micros())),
            epoch: random.u64(..1 << 47),
        }
    }

    pub fn boot(&mut self, now: Micros, scenario: &Scenario, security: Security) {
        self.epoch += 1;
        let Ok(mut config) = Config::new(self.address, security, Epoch::new(self.epoch)) else {
            unreachable!("a scenario has only motes' addresses");
        };
        let (radio, motes) = (&scenario.form.radio, &scenario.form.motes);
        let [beacons, reports] =
            [&motes.beacons, &motes.reports].map(|it| it.as_ref()?.get_ref().of_mote());
        config.is_sink = self.supply.is_none();
        config.duty_cycle = radio.duty_cycle.as_ref().and_then(|it| it.get_ref().of_mote());
        config.beacons = beacons.unwrap_or(config.beacons);
        config.reports = reports.unwrap_or(config.reports);
        config.quench_timeout = motes.quench_timeout.map_or(config.quench_timeout, |it| it.0);
        config.site = self.site;

        self.booted = now;
        self.clock.restart(now);
        self.mote = Some(Box::new(Mote::new(self.clock.read(now), config)));
    }

    pub fn halt(&mut self, now: Micros) {
        self.times.powered += now - self.booted;
        (self.mote, self.attempt, self.ack) = (None, Attempt::None, None);
        (self.attempt_due, self.ack_due, self.wake, self.gauge_due) = (NEVER, NEVER, NEVER, NEVER);
    }
}

impl Schedule for Station {
    fn listening(&self, now: Micros) -> Range<Micros> {
        let Some(mote) = &self.mote else { return NEVER..NEVER };
        let Range { start, end } = mote.listening(self.clock.read(now));
        self.clock.when(start).max(now)..self.clock.when(end)
    }

    fn cycle(&self) -> Option<(Micros, Micros)> {
        self.cycle.map(|(period, window)| (self.clock.true_span(period), window))
    }
}

/// `None` beyond the 3.2 km that a position can state.
fn site(spot: &Spot, supply: Option<&Supply>) -> Option<Site> {
    let decimetres = |metres: f64| i16::try_from((metres * 10.0).round() as i64).ok();
    let position = spot.position?;
    Some(Site {
        position: Position { x: decimetres(position.x)?, y: decimetres(position.y)? },
        range: (spot.range * 10.0).round() as u16,
        max_energy: supply.map_or(u32::MAX, |supply| supply.full().millijoules()),
        sensitivity: SENSITIVITY,
    })
}

/// A mote's application, which passes on what it is given.
pub struct Firmware<'a, 'o> {
    pub address: u16,
    pub now: Micros,
    pub line: &'a mut VecDeque<SinkPacket>,
    pub observer: &'a mut Observer<'o>,
}

impl Application for Firmware<'_, '_> {
    fn receive(&mut self, packet: &[u8]) {
        let now = sof_table::Instant::from_micros(self.now);
        (self.observer)(now, Event::Arrival { mote: self.address, packet });
    }

    fn send_to_controller(&mut self, packet: &[u8]) {
        self.line.push_back(SinkPacket { sink: self.address, packet: packet.to_vec() });
    }
}
