//! Real motes in a simulated medium, without a controller.

mod agenda;
mod bound;
mod clock;
mod gauges;
mod power;
pub(crate) mod radio;
mod receiver;
mod station;
mod supply;
pub(crate) mod traffic;

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;

use fastrand::Rng;
use sof_agent::{Agent, FixedMemory};
use sof_radio::channel::{Key, Security};
use sof_table::{Fixed, Instant};
use sof_wire::ieee802154::MAX_LEN;

use crate::Scenario;
use crate::field::{self, Change, Spot};
use crate::scenario::Switching;
use agenda::{Agenda, Entry, Micros, NEVER, Step};
pub(crate) use gauges::Charge;
use gauges::Drops;
use receiver::Receiver;
use station::{Attempt, Firmware, Station};
use traffic::Sources;

pub(crate) type Store = Fixed<256, 16_384, 64, 256>;
pub(crate) type Memory = FixedMemory<1, 132, 8, 16, 4, 1, 0, 4>;

/// A simulated mote. It has room for 256 flows in 4 tables, 64 groups and 32 neighbours.
pub type Mote = sof_radio::Mote<Agent<Store, Memory>, 32, 1_024, 1_024>;

/// From the controller to a sink. Time must pass, or the two could talk for ever in one instant.
const LINE_DELAY: Micros = 1_000;

/// Something that has happened in a [`Network`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A frame starts to leave a radio.
    Frame {
        /// The mote that sends it.
        sender: u16,
        /// An IEEE 802.15.4 frame, without its FCS.
        frame: &'a [u8],
    },
    /// A mote has made a reading.
    Reading {
        /// The mote.
        mote: u16,
        /// The reading's number there, which wraps.
        sequence: u16,
        /// Whom it is for. The controller's address stands for any sink.
        destination: u16,
    },
    /// A flow has given a packet to a mote's application.
    Arrival {
        /// The mote.
        mote: u16,
        /// The packet, with its forwarding header.
        packet: &'a [u8],
    },
    /// A mote's battery has run out.
    Death {
        /// The mote.
        mote: u16,
    },
}

type Observer<'o> = dyn FnMut(Instant, Event<'_>) + 'o;

/// A packet on the line between a sink and the controller.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SinkPacket {
    /// The sink's address.
    pub sink: u16,
    /// A packet of some mote's channel.
    pub packet: Vec<u8>,
}

/// A scenario's motes with their radios, clocks, batteries, traffic and failures.
///
/// Whoever runs it is the controller, so the scenario's policy and flows are not its business.
///
/// ```
/// use sof_radio::channel::Uplink;
/// use sof_sim::{Network, Scenario};
/// use sof_table::Instant;
///
/// let scenario = Scenario::parse(
///     r#"version = 1
///        duration = "1min"
///        layout.grid = { columns = 3, rows = 1, spacing_m = 40 }"#,
/// )?;
/// let mut network = Network::new(&scenario, 1);
/// let mut callers = std::collections::BTreeSet::new();
/// while let Some(line) = network.run_until(Instant::from_secs(60), |_, _| {}) {
///     callers.extend(Uplink::parse(&line.packet).map(|uplink| uplink.mote()));
/// }
/// assert_eq!(Vec::from_iter(callers), [1, 2, 3]);
/// # Ok::<(), sof_sim::ScenarioError>(())
/// ```
pub struct Network {
    scenario: Arc<Scenario>,
    security: Security,
    now: Micros,
    agenda: Agenda,
    /// These three are in the order of the scenario's motes. The receivers are apart because each
    /// frame visits dozens of them, and little else.
    stations: Vec<Station>,
    receivers: Vec<Receiver>,
    spots: Vec<Spot>,
    sources: Sources,
    switchings: Vec<Switching>,
    changes: VecDeque<Change>,
    from_sinks: VecDeque<SinkPacket>,
    to_sinks: VecDeque<SinkPacket>,
    fading: Rng,
    steps: u64,
    collisions: u64,
    /// Those of motes that have stopped since.
    earlier_drops: Drops,
    /// Whether [`run_until`](Self::run_until) returns at a death, as though its end had come.
    pub(crate) stops_at_death: bool,
    has_death: bool,
}

impl Network {
    /// The network at time zero, as `seed` has it. The same calls then give the same results.
    pub fn new(scenario: &Scenario, seed: u64) -> Self {
        // Each use has a generator of its own, so that changing one leaves the others as they were.
        let mut root = Rng::with_seed(seed);
        let [mut layout, mut hardware, mut traffic, fading] = [(); 4].map(|()| root.fork());
        let spots = field::draw(scenario, &mut layout);
        let stations = scenario.motes.iter().zip(&spots);
        let stations =
            stations.map(|(plan, spot)| Station::new(scenario, plan, spot, &mut hardware));
        let mut network = Self {
            scenario: Arc::new(scenario.clone()),
            security: Security::Keyed(Key::new(root.u128(..).to_be_bytes())),
            now: 0,
            agenda: Agenda::default(),
            stations: stations.collect(),
            receivers: vec![Receiver::OFF; spots.len()],
            spots,
            sources: Sources::new(scenario, &mut traffic),
            switchings: scenario.switchings(),
            changes: field::changes(scenario).filter(|it| it.at > Instant::ZERO).collect(),
            from_sinks: VecDeque::new(),
            to_sinks: VecDeque::new(),
            fading,
            steps: 0,
            collisions: 0,
            earlier_drops: Drops::default(),
            stops_at_death: false,
            has_death: false,
        };
        network.plan_switchings(&mut hardware);
        for source in 0..network.sources.len() {
            network.agenda.add(network.sources.next_time(source), Step::Traffic, source);
        }
        network.plan_link_change();
        network
    }

    /// The true time, from which each mote's clock drifts.
    pub const fn now(&self) -> Instant {
        Instant::from_micros(self.now)
    }

    /// What the motes' channels are keyed with. The key follows from the seed, so it is no secret.
    pub const fn security(&self) -> Security {
        self.security
    }

    /// Sets that for the motes that start from now on, which in a new network is all of them.
    pub const fn set_security(&mut self, security: Security) {
        self.security = security;
    }

    /// When something may next happen, if nothing is [sent](Self::send) before.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let next =
            if self.from_sinks.is_empty() { self.agenda.next_time() } else { Some(self.now) };
        next.map(Instant::from_micros)
    }

    /// Runs until `end`, and tells `observer` what happens. It stops early to give a packet that a
    /// sink has for the controller, so call it until it gives `None`.
    pub fn run_until(
        &mut self,
        end: Instant,
        mut observer: impl FnMut(Instant, Event<'_>),
    ) -> Option<SinkPacket> {
        self.run(end.as_micros(), &mut observer)
    }

    fn run(&mut self, end: Micros, observer: &mut Observer<'_>) -> Option<SinkPacket> {
        while self.from_sinks.is_empty() && !(self.stops_at_death && self.has_death) {
            let Some(entry) = self.agenda.take_due(end) else {
                self.now = self.now.max(end);
                break;
            };
            self.take_step(entry, observer);
        }
        self.from_sinks.pop_front()
    }

    /// Sends a packet of the controller's down a sink's line. One that is off, or no sink, loses it.
    pub fn send(&mut self, sink: u16, packet: &[u8]) {
        self.to_sinks.push_back(SinkPacket { sink, packet: packet.to_vec() });
        self.agenda.add(self.now + LINE_DELAY, Step::LinePacket, 0);
    }

    /// The mote with this address, while it is on.
    pub fn mote(&self, address: u16) -> Option<&Mote> {
        self.stations[self.scenario.index_of(address)?].mote.as_deref()
    }

    /// The motes that are on and have a path of two-way links to a sink, sinks included.
    pub fn reachable(&self) -> impl Iterator<Item = u16> {
        let hops = self.hops(|index| self.stations[index].mote.is_some());
        self.scenario.addresses().zip(hops).filter_map(|(address, hops)| hops.map(|_| address))
    }

    /// How many events it has worked through, which is the measure of its own cost.
    pub const fn steps(&self) -> u64 {
        self.steps
    }

    fn take_step(&mut self, Entry { at, step, index }: Entry, observer: &mut Observer<'_>) {
        (self.now, self.steps) = (at, self.steps + 1);
        let index = index as usize;
        match step {
            Step::FrameEnds => self.end_frame(index, observer),
            Step::SensingEnds => self.end_sensing(index, observer),
            Step::AckWaitEnds => self.end_ack_wait(index, observer),
            Step::FrameStarts => self.start_frame(index, observer),
            Step::Wake if self.stations[index].wake == at => {
                self.stations[index].wake = NEVER;
                self.poll(index, observer);
            }
            Step::Gauge if self.stations[index].gauge_due == at => {
                self.watch_battery(index, observer);
            }
            Step::Wake | Step::Gauge => {}
            Step::Boot => self.boot(index, observer),
            Step::Switching => self.switch(self.switchings[index], observer),
            Step::LinkChange => self.change_link(),
            Step::LinePacket => self.deliver_to_sink(observer),
            Step::Traffic => self.make_reading(index, observer),
        }
    }

    /// Does what firmware does after any change to its mote, unless the radio is at work.
    fn poll(&mut self, index: usize, observer: &mut Observer<'_>) {
        if self.stations[index].attempt != Attempt::None || self.stations[index].ack.is_some() {
            return;
        }
        self.refresh_gauge(index);
        let mut buffer = [0; MAX_LEN];
        let buffer = &mut buffer;
        let step = self.with_mote(index, observer, |mote, now, app| mote.poll(now, buffer, app));
        let station = &mut self.stations[index];
        match step {
            Some(sof_radio::Step::Transmit(it)) => {
                station.frame.bytes[..it.frame.len()].copy_from_slice(it.frame);
                (station.frame.length, station.frame.wants_ack) = (it.frame.len(), it.wants_ack);
                self.begin_attempt(index, it.carrier_sense.into());
            }
            Some(sof_radio::Step::Wait(until)) => {
                self.receivers[index].follow(self.now, station);
                // A timer that is already set for earlier stays, as a needless poll does no harm.
                let wake = station.clock.when(until).max(self.now + 1);
                if wake < station.wake {
                    station.wake = wake;
                    self.agenda.add(wake, Step::Wake, index);
                }
            }
            None => {}
        }
    }

    /// Calls a mote that is on, with the time on its own clock.
    fn with_mote<T>(
        &mut self,
        index: usize,
        observer: &mut Observer<'_>,
        call: impl FnOnce(&mut Mote, Instant, &mut Firmware<'_, '_>) -> T,
    ) -> Option<T> {
        let station = &mut self.stations[index];
        self.receivers[index].catch_up(self.now, station);
        let (address, now, line) = (station.address, self.now, &mut self.from_sinks);
        let mote = station.mote.as_mut()?;
        Some(call(mote, station.clock.read(now), &mut Firmware { address, now, line, observer }))
    }

    fn deliver_to_sink(&mut self, observer: &mut Observer<'_>) {
        if let Some(SinkPacket { sink, packet }) = self.to_sinks.pop_front()
            && let Some(index) = self.scenario.index_of(sink)
        {
            self.with_mote(index, observer, |mote, now, firmware| {
                mote.handle_controller_packet(now, &packet, firmware);
            });
            self.poll(index, observer);
        }
    }

    fn make_reading(&mut self, source: usize, observer: &mut Observer<'_>) {
        let due =
            self.sources.take(source, |index, span| self.stations[index].clock.true_span(span));
        self.agenda.add(self.sources.next_time(source).max(self.now), Step::Traffic, source);
        let station = &mut self.stations[due.sender];
        let (mote, sequence, buffer) = (station.address, station.readings, &mut [0; MAX_LEN]);
        let Some(packet) = station.mote.as_ref().and(due.encode(mote, sequence, buffer)) else {
            return;
        };
        station.readings = sequence.wrapping_add(1);
        observer(self.now(), Event::Reading { mote, sequence, destination: due.destination });
        self.with_mote(due.sender, observer, |mote, now, app| mote.handle_packet(now, packet, app));
        self.poll(due.sender, observer);
    }

    fn plan_link_change(&mut self) {
        if let Some(change) = self.changes.front() {
            self.agenda.add(change.at.as_micros(), Step::LinkChange, 0);
        }
    }

    fn change_link(&mut self) {
        if let Some(Change { from, link, .. }) = self.changes.pop_front() {
            self.spots[from].set_link(link);
        }
        self.plan_link_change();
    }
}

impl fmt::Debug for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Network")
            .field("now", &self.now())
            .field("motes", &self.stations.len())
            .finish_non_exhaustive()
    }
}
