//! One mote with its hardware: a clock, a battery and the sending half of a radio.

use std::ops::Range;

use fastrand::Rng;
use sof_radio::channel::{Epoch, Security};
use sof_radio::{Config, Site};
use sof_wire::Position;
use sof_wire::ieee802154::MAX_LEN;

use super::AnyMote;
use super::clock::Clock;
use super::consumers::Subscriber;
use super::custody::Custody;
use super::driver::Driver;
use super::energy::{Supply, Times};
use super::event_queue::{Micros, NEVER};
use super::firmware::{Backlog, Unconfirmed};
use super::receiver::Schedule;
use crate::Scenario;
use crate::scenario::MoteSpec;
use crate::scenario::value::Time;
use crate::topology::{Placement, SENSITIVITY};

/// The length in bytes of the MAC header of a mote's frame.
pub const FRAME_HEADER_LEN: usize = 9;

pub struct Station {
    pub address: u16,
    pub is_leaf: bool,
    /// `None` while the mote is switched off or dead.
    pub mote: Option<AnyMote>,
    /// The driver layer and the radio's limits while the mote is on. `None` for an ideal radio.
    pub driver: Option<Box<Driver>>,
    pub clock: Clock,
    /// The battery. `None` for a sink, which has mains power.
    pub supply: Option<Supply>,
    pub attempt: Attempt,
    /// The frame of the current transmission attempt.
    pub frame: Outgoing,
    /// The sequence number of a received frame that the radio has yet to finish acknowledging.
    pub ack: Option<u8>,
    /// When the transmission attempt's next step is due. A queued step with another time is stale,
    /// and is ignored.
    pub attempt_due: Micros,
    /// When the pending acknowledgement is due to start or end.
    pub ack_due: Micros,
    /// When the mote's timer expires and it is polled. Other events may poll it sooner.
    pub wake: Micros,
    /// When the mote was last told its battery level.
    pub gauged: Micros,
    /// When the battery is next checked for being empty.
    pub battery_check_due: Micros,
    /// The earliest time at which the mote may again ask the controller to let it turn its radio
    /// off.
    pub next_sleep_request: Micros,
    /// The time spent in each power state. `powered` leaves out the current boot, and the receiver
    /// keeps `radio` and `starting`. `Network::times` gives the full totals.
    pub times: Times,
    pub booted: Micros,
    /// The sequence number of the next reading. It survives restarts, so that a reading after a
    /// restart is not mistaken for an earlier one.
    pub readings: u16,
    pub unconfirmed: Unconfirmed,
    pub backlog: Backlog,
    /// `None` unless the mote is a consumer.
    pub subscriber: Option<Box<Subscriber>>,
    pub custody: Custody,
    /// The duty cycle's period and window in true microseconds. `None` for a sink, a leaf or a
    /// network without a duty cycle, which have no listening windows. Also `None` with a `driver`,
    /// which switches the radio itself.
    cycle: Option<(f64, f64)>,
    site: Option<Site>,
    /// A boot counter (the epoch), which keeps the encrypted control channel from reusing a nonce.
    epoch: u64,
}

/// The phase of the radio's current transmission attempt.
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
    pub const NONE: Self = Self { bytes: [0; MAX_LEN], length: 0, wants_ack: false };

    pub fn load(&mut self, frame: &[u8], wants_ack: bool) {
        self.bytes[..frame.len()].copy_from_slice(frame);
        (self.length, self.wants_ack) = (frame.len(), wants_ack);
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.length]
    }

    /// The sequence number, which follows the two bytes of frame control.
    pub const fn sequence(&self) -> u8 {
        self.bytes[2]
    }

    /// The address that a mote's data frame is for, which follows the PAN identifier. `None` for an
    /// acknowledgement.
    pub fn receiver(&self) -> Option<u16> {
        (self.length >= FRAME_HEADER_LEN)
            .then(|| u16::from_le_bytes([self.bytes[5], self.bytes[6]]))
    }

    /// The packet in a mote's data frame, with any bytes that the MAC has appended (the trailer).
    /// Those are fewer than a reading's 8 bytes, so they are never mistaken for a reading.
    pub fn payload(&self) -> &[u8] {
        self.bytes.get(FRAME_HEADER_LEN..self.length).unwrap_or_default()
    }
}

impl Station {
    pub fn new(
        scenario: &Scenario,
        spec: &MoteSpec,
        placement: &Placement,
        random: &mut Rng,
    ) -> Self {
        let raw = &scenario.raw;
        let clock = Clock::new(raw.radio.drift_ppm.0 * (2.0 * random.f64() - 1.0));
        let joules = raw.motes.battery_j.draw(|it| it.0, random);
        let joules = spec.battery.map_or(joules, |battery| battery.0);
        let supply = (!spec.is_sink).then(|| Supply::new(scenario.energy(), joules));
        let cycle = raw
            .radio
            .duty_cycle
            .as_ref()
            .map(|it| *it.get_ref())
            .filter(|_| !spec.is_sink && !spec.is_leaf && raw.radio.driver.is_empty());
        let true_span = |span: Time| span.micros() as f64 / clock.rate();
        Self {
            address: spec.address,
            is_leaf: spec.is_leaf,
            mote: None,
            driver: None,
            clock,
            site: site(placement, supply.as_ref()),
            supply,
            attempt: Attempt::None,
            frame: Outgoing::NONE,
            ack: None,
            attempt_due: NEVER,
            ack_due: NEVER,
            wake: NEVER,
            gauged: 0,
            battery_check_due: NEVER,
            next_sleep_request: 0,
            times: Times::default(),
            booted: 0,
            readings: 0,
            unconfirmed: Unconfirmed::new(spec.address),
            backlog: Backlog::new(raw.motes.format),
            subscriber: None,
            custody: Custody::new(raw.motes.format),
            cycle: cycle.map(|cycle| (true_span(cycle.period), true_span(cycle.window))),
            epoch: random.u64(..1 << 47),
        }
    }

    /// Starts the mote, which is the one at `index` in `scenario`.
    pub fn boot(&mut self, now: Micros, scenario: &Scenario, index: usize, security: Security) {
        self.epoch += 1;
        let Ok(mut config) = Config::new(self.address, security, Epoch::new(self.epoch)) else {
            unreachable!("a scenario has only motes' addresses");
        };
        let (radio, motes) = (&scenario.raw.radio, &scenario.raw.motes);
        let [beacons, reports] =
            [&motes.beacons, &motes.reports].map(|it| it.as_ref()?.get_ref().to_config());
        config.is_sink = self.supply.is_none();
        config.duty_cycle = radio.cycle();
        config.beacons = beacons.unwrap_or(config.beacons);
        config.reports = reports.unwrap_or(config.reports);
        config.quench_timeout = motes.quench_timeout.map_or(config.quench_timeout, |it| it.0);
        config.poll = motes.poll.as_ref().map_or(config.poll, |it| it.get_ref().0);
        config.site = self.site;

        let driver = |radio| Driver::new(radio, &scenario.driver_settings(), self.address, &config);
        self.driver = scenario.capabilities(index).map(driver).map(Box::new);
        self.booted = now;
        self.clock.restart(now);
        self.mote = Some(AnyMote::new(motes, self.is_leaf, self.clock.read(now), config));
    }

    /// The position that the mote is configured with.
    pub fn position(&self) -> Option<Position> {
        self.site.map(|site| site.position)
    }

    pub fn halt(&mut self, now: Micros) {
        self.times.powered += now - self.booted;
        (self.mote, self.driver, self.attempt, self.ack) = (None, None, Attempt::None, None);
        (self.attempt_due, self.ack_due, self.wake, self.battery_check_due) =
            (NEVER, NEVER, NEVER, NEVER);
    }
}

impl Schedule for Station {
    fn listening(&self, now: Micros) -> Range<Micros> {
        let Some(mote) = &self.mote else { return NEVER..NEVER };
        if let Some(driver) = &self.driver {
            return driver.listening(now);
        }
        let local = self.clock.read(now);
        let Range { start, end } = mote.listening(local);
        let start = if start <= local { now } else { self.clock.when(start.as_micros()) };
        start..self.clock.when(end.as_micros())
    }

    fn cycle(&self) -> Option<(f64, f64)> {
        let (period, window) = self.cycle?;
        let wakes = f64::from(self.mote.as_ref()?.wakes_per_period());
        // If the windows overlap, the receiver is always on and has no regular wake-ups.
        (period / wakes > window).then_some((period / wakes, window))
    }
}

/// The position, range and battery capacity that a mote is configured with. `None` if the mote has
/// no position, or has a coordinate beyond the 3.2 km that the wire format can hold.
fn site(placement: &Placement, supply: Option<&Supply>) -> Option<Site> {
    let decimetres = |metres: f64| i16::try_from((metres * 10.0).round() as i64).ok();
    let position = placement.position?;
    Some(Site {
        position: Position { x: decimetres(position.x)?, y: decimetres(position.y)? },
        range: (placement.range * 10.0).round() as u16,
        max_energy: supply.map_or(u32::MAX, |supply| supply.full().millijoules()),
        sensitivity: SENSITIVITY,
    })
}
