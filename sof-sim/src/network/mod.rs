//! The discrete-event core: the motes' real code in a simulated radio medium, without a controller.

mod any_mote;
mod clock;
mod consumers;
mod custody;
mod driver;
mod energy;
mod event_queue;
mod firmware;
mod lifetime_bound;
mod observer;
pub(crate) mod packets;
mod power;
pub(crate) mod radio;
mod receiver;
pub(crate) mod sampling;
mod station;
mod stats;
pub(crate) mod traffic;

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;

use fastrand::Rng;
use sof_radio::channel::{Key, Security};
use sof_radio::{CONSUMERS, PayloadError};
use sof_table::Instant;
use sof_wire::ieee802154::MAX_LEN;

use crate::Scenario;
use crate::scenario::PowerEvent;
use crate::topology::{self, LinkChange, Placement};
use any_mote::AnyMote;
pub(crate) use any_mote::{Full, Lean, LeanOfLeaf};
pub use any_mote::{Mote, MoteStatus};
use event_queue::{Entry, EventQueue, Micros, NEVER, Step};
use firmware::Firmware;
pub(crate) use observer::Observer;
pub use observer::{Event, LossCause};
use receiver::{Receiver, Thresholds};
use station::{Attempt, Station};
pub(crate) use stats::Charge;
use stats::Drops;
use traffic::{ReadingId, Sources};

/// The latency from the controller to a sink. Were it zero, the two could exchange packets for ever
/// without simulated time advancing.
const LINE_DELAY: Micros = 1_000;

/// A packet on the wired link (the line) between a sink and the controller.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SinkPacket {
    /// The sink's address.
    pub sink: u16,
    /// A packet of the control channel between the controller and any one mote.
    pub packet: Vec<u8>,
}

/// A scenario's motes with their radios, clocks, batteries, traffic and failures.
///
/// The caller acts as the controller, so a `Network` ignores the scenario's policy and flows.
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
    default_key: [u8; 16],
    security: Security,
    now: Micros,
    queue: EventQueue,
    /// `stations` (each mote with its hardware), `receivers` and `placements` are all indexed like
    /// the scenario's motes. Receivers are stored apart from stations for cache locality: each
    /// frame visits dozens of receivers, and little else.
    stations: Vec<Station>,
    receivers: Vec<Receiver>,
    placements: Vec<Placement>,
    thresholds: Thresholds,
    sources: Sources,
    power_events: Vec<PowerEvent>,
    /// The changes of link quality from the scenario's measured trace that are still to come,
    /// earliest first.
    changes: VecDeque<LinkChange>,
    from_sinks: VecDeque<SinkPacket>,
    to_sinks: VecDeque<SinkPacket>,
    /// Decides which frames a lossy link loses.
    fading: Rng,
    steps: u64,
    collisions: u64,
    /// The drops counted by motes before they were switched off or died.
    earlier_drops: Drops,
    /// Whether [`run_until`](Self::run_until) returns early once a mote has died.
    pub(crate) stops_at_death: bool,
    has_death: bool,
    /// Whether the readings in each mote are tracked, to explain every loss ([`custody`]). That
    /// needs a controller which reports its packet-ins to [`note_packet_in`](Self::note_packet_in).
    pub(crate) is_audited: bool,
}

impl Network {
    /// Creates the network at time zero. `seed` decides everything random, so the same seed and the
    /// same calls give the same results.
    pub fn new(scenario: &Scenario, seed: u64) -> Self {
        // Each purpose has its own random generator, so that drawing more numbers for one purpose
        // does not change the others.
        let mut root = Rng::with_seed(seed);
        let [mut layout, mut hardware, mut traffic, fading] = [(); 4].map(|()| root.fork());
        let placements = topology::draw(scenario, &mut layout);
        let stations = scenario.motes.iter().zip(&placements);
        let stations = stations
            .map(|(spec, placement)| Station::new(scenario, spec, placement, &mut hardware));
        let default_key = root.u128(..).to_be_bytes();
        let mut network = Self {
            scenario: Arc::new(scenario.clone()),
            default_key,
            security: Security::Keyed(Key::new(default_key)),
            now: 0,
            queue: EventQueue::default(),
            stations: stations.collect(),
            receivers: vec![Receiver::new(scenario.start_up().micros()); placements.len()],
            thresholds: Thresholds {
                carrier_sense: scenario.carrier_sense().0,
                wake_sense: scenario.raw.radio.wake_sense_dbm.0,
            },
            placements,
            sources: Sources::new(scenario, &mut traffic),
            power_events: scenario.power_events(),
            changes: topology::changes(scenario).filter(|it| it.at > Instant::ZERO).collect(),
            from_sinks: VecDeque::new(),
            to_sinks: VecDeque::new(),
            fading,
            steps: 0,
            collisions: 0,
            earlier_drops: Drops::default(),
            stops_at_death: false,
            has_death: false,
            is_audited: false,
        };
        network.schedule_power_events(&mut hardware);
        for source in 0..network.sources.len() {
            network.queue.add(network.sources.next_time(source), Step::Traffic, source);
        }
        network.schedule_link_change();
        network.schedule_consumers();
        network
    }

    /// The true time, from which each mote's clock drifts.
    pub const fn now(&self) -> Instant {
        Instant::from_micros(self.now)
    }

    /// The security setting of the motes' control channels. The default key is derived from the
    /// seed, so it is not secret.
    pub const fn security(&self) -> Security {
        self.security
    }

    /// The bytes of the key that is derived from the seed.
    #[doc(hidden)]
    pub const fn default_key(&self) -> [u8; 16] {
        self.default_key
    }

    /// Sets the security of the control channels of motes that boot from now on. Before the network
    /// first runs, that is every mote.
    pub const fn set_security(&mut self, security: Security) {
        self.security = security;
    }

    /// The time of the next scheduled event, or `None` if there is none. A call of
    /// [`send`](Self::send) may bring that time forward.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let next = if self.from_sinks.is_empty() { self.queue.next_time() } else { Some(self.now) };
        next.map(Instant::from_micros)
    }

    /// Runs until `end`, and reports each event to `observer`. Returns early with a packet whenever
    /// a sink has one for the controller, so call it until it returns `None`.
    pub fn run_until(
        &mut self,
        end: Instant,
        mut observer: impl FnMut(Instant, Event<'_>),
    ) -> Option<SinkPacket> {
        self.run(end.as_micros(), &mut observer)
    }

    pub(crate) fn run(&mut self, end: Micros, observer: &mut dyn Observer) -> Option<SinkPacket> {
        while self.from_sinks.is_empty() && !(self.stops_at_death && self.has_death) {
            let Some(entry) = self.queue.take_due(end) else {
                self.now = self.now.max(end);
                break;
            };
            self.take_step(entry, observer);
        }
        self.from_sinks.pop_front()
    }

    /// Sends a packet from the controller to the sink with the address `sink`. The packet is lost
    /// if that mote is off or is not a sink.
    pub fn send(&mut self, sink: u16, packet: &[u8]) {
        self.to_sinks.push_back(SinkPacket { sink, packet: packet.to_vec() });
        self.queue.add(self.now + LINE_DELAY, Step::LinePacket, 0);
    }

    /// The mote with this address, while it is on. `None` too if the scenario has chosen another
    /// kind than [`Mote`] for it, or another format than SDWSN: [`status`](Self::status) describes every kind.
    pub fn mote(&self, address: u16) -> Option<&Mote> {
        match self.any_mote(address)? {
            AnyMote::Default(mote) => Some(mote),
            _ => None,
        }
    }

    /// The state of the mote with this address, while it is on.
    pub fn status(&self, address: u16) -> Option<MoteStatus> {
        self.any_mote(address).map(AnyMote::status)
    }

    fn any_mote(&self, address: u16) -> Option<&AnyMote> {
        self.stations[self.scenario.index_of(address)?].mote.as_ref()
    }

    /// The motes that are on and have a path of two-way links to a sink through no leaf, sinks
    /// included.
    pub fn reachable(&self) -> impl Iterator<Item = u16> {
        let hops = self.hops(|index| self.stations[index].mote.is_some());
        self.scenario.addresses().zip(hops).filter_map(|(address, hops)| hops.map(|_| address))
    }

    /// How many events the simulator has processed, as a measure of its own work.
    pub const fn steps(&self) -> u64 {
        self.steps
    }

    /// Notes that the controller has got this packet in a packet-in from the mote at `address`.
    pub(crate) fn note_packet_in(&mut self, address: u16, packet: &[u8], log: &mut dyn Observer) {
        if let Some(index) = self.scenario.index_of(address) {
            self.stations[index].custody.note_packet_in(packet, log);
        }
    }

    fn take_step(&mut self, Entry { at, step, index }: Entry, observer: &mut dyn Observer) {
        (self.now, self.steps) = (at, self.steps + 1);
        let index = index as usize;
        match step {
            Step::FrameEnds => self.end_frame(index, observer),
            Step::SensingEnds => self.end_sensing(index, observer),
            Step::AckWaitEnds => self.end_ack_wait(index, observer),
            Step::FrameStarts => self.start_frame(index, observer),
            Step::DriverCall => self.step_driver(index, observer),
            Step::Wake if self.stations[index].wake == at => {
                self.stations[index].wake = NEVER;
                self.poll(index, observer);
            }
            Step::BatteryCheck if self.stations[index].battery_check_due == at => {
                self.check_battery(index, observer);
            }
            Step::Wake | Step::BatteryCheck => {}
            Step::Boot => self.boot(index, observer),
            Step::PowerEvent => self.switch(self.power_events[index], observer),
            Step::Interest => self.poll(index, observer),
            Step::LinkChange => self.change_link(),
            Step::LinePacket => self.deliver_to_sink(observer),
            Step::Traffic => self.make_reading(index, observer),
        }
    }

    /// Polls a mote, as its firmware would after any change. While the radio is busy sending, that
    /// is left until it has finished.
    fn poll(&mut self, index: usize, observer: &mut dyn Observer) {
        let station = &self.stations[index];
        if station.driver.is_some() {
            self.interrupt_driver(index);
        } else if station.attempt == Attempt::None && station.ack.is_none() {
            self.poll_mote(index, station.clock.read(self.now), observer);
        }
    }

    /// Polls a mote at the time `at` on its own clock, and starts the transmission or timer that it
    /// asks for.
    fn poll_mote(&mut self, index: usize, at: Instant, observer: &mut dyn Observer) {
        self.refresh_gauge(index);
        self.upload(index, observer);
        self.state_interests(index, observer);
        let mut buffer = [0; MAX_LEN];
        let buffer = &mut buffer;
        let step = self.with_mote(index, observer, |mote, _, app| mote.poll(at, buffer, app));
        // Polling may have made room for a packet, opened the session with the controller, or
        // received the gateway's confirmation of a reading, so that the next can be sent.
        if matches!(step, Some(sof_radio::Step::Wait(_)))
            && self.upload(index, observer) | self.send_backlog(index, observer)
        {
            return self.poll_mote(index, at, observer);
        }
        let station = &mut self.stations[index];
        match (step, &mut station.driver) {
            (Some(sof_radio::Step::Transmit(it)), Some(driver)) => driver.send(&it),
            (Some(sof_radio::Step::Wait(until)), Some(driver)) => driver.wait(until),
            (Some(sof_radio::Step::Transmit(it)), None) => {
                station.frame.load(it.frame, it.wants_ack);
                self.begin_attempt(index, it.carrier_sense.into());
            }
            (Some(sof_radio::Step::Wait(until)), None) => {
                self.receivers[index].follow(self.now, station);
                // A timer that is already set for earlier stays, as a needless poll does no harm.
                let wake = station.clock.when(until.as_micros()).max(self.now + 1);
                if wake < station.wake {
                    station.wake = wake;
                    self.queue.add(wake, Step::Wake, index);
                }
            }
            (None, _) => {}
        }
    }

    /// Lets a mote's firmware send or repeat the readings whose arrival the gateway has yet to
    /// confirm. Returns whether it has given the mote one to send.
    #[inline]
    fn upload(&mut self, index: usize, observer: &mut dyn Observer) -> bool {
        let (now, station) = (self.now(), &mut self.stations[index]);
        if station.unconfirmed.is_empty() {
            return false;
        }
        self.receivers[index].expect_change(self.now, station);
        let Station { mote: Some(mote), clock, unconfirmed, .. } = station else { return false };
        unconfirmed.upload(mote, clock.read(self.now), |event| observer.report(now, event))
    }

    /// Gives a mote the packets that its firmware has kept, oldest first, until the mote has no
    /// room to queue another. Returns whether it has taken any.
    ///
    /// No timer is needed: a mote is polled after everything that makes room, and each poll that
    /// sends no frame calls this.
    #[inline]
    fn send_backlog(&mut self, index: usize, observer: &mut dyn Observer) -> bool {
        let mut has_sent = false;
        while let Some(packet) = self.stations[index].backlog.pop() {
            let is_taken = self.offer(index, &packet, observer, |mote, now, firmware| {
                mote.send_packet(now, &packet, firmware) != Err(PayloadError::NoRoom)
            });
            if !is_taken {
                self.stations[index].backlog.put_back(packet);
                break;
            }
            has_sent = true;
        }
        has_sent
    }

    /// Runs `call` on a mote, with the time on the mote's own clock. Returns `None` if the mote is
    /// off.
    fn with_mote<T>(
        &mut self,
        index: usize,
        observer: &mut dyn Observer,
        call: impl FnOnce(&mut AnyMote, Instant, &mut Firmware<'_>) -> T,
    ) -> Option<T> {
        let is_audited = !self.stations[index].custody.is_empty();
        self.call_mote(index, is_audited, observer, call)
    }

    /// Runs `call`, which offers a mote this packet and returns whether the mote has taken it. For a
    /// control channel's packet, whose packet-outs the audit finds by itself, `packet` is empty.
    fn offer(
        &mut self,
        index: usize,
        packet: &[u8],
        observer: &mut dyn Observer,
        call: impl FnOnce(&mut AnyMote, Instant, &mut Firmware<'_>) -> bool,
    ) -> bool {
        let is_taken = self.call_mote(index, self.is_audited, observer, |mote, now, firmware| {
            let is_taken = call(mote, now, firmware);
            if let Some(custody) = firmware.custody.as_mut().filter(|_| is_taken) {
                custody.note_given(packet);
            }
            is_taken
        });
        is_taken.unwrap_or(false)
    }

    fn call_mote<T>(
        &mut self,
        index: usize,
        is_audited: bool,
        observer: &mut dyn Observer,
        call: impl FnOnce(&mut AnyMote, Instant, &mut Firmware<'_>) -> T,
    ) -> Option<T> {
        let station = &mut self.stations[index];
        self.receivers[index].expect_change(self.now, station);
        let mote = station.mote.as_mut()?;
        let before = is_audited.then(|| mote.counters());
        let firmware = &mut Firmware {
            address: station.address,
            now: Instant::from_micros(self.now),
            line: &mut self.from_sinks,
            observer,
            custody: is_audited.then_some(&mut station.custody),
        };
        let result = call(mote, station.clock.read(self.now), firmware);
        if let Some(before) = &before {
            station.custody.audit(mote, before, observer);
        }
        Some(result)
    }

    fn deliver_to_sink(&mut self, observer: &mut dyn Observer) {
        if let Some(SinkPacket { sink, packet }) = self.to_sinks.pop_front()
            && let Some(index) = self.scenario.index_of(sink)
        {
            self.offer(index, &[], observer, |mote, now, firmware| {
                mote.handle_controller_packet(now, &packet, firmware);
                true
            });
            self.poll(index, observer);
        }
    }

    fn make_reading(&mut self, source: usize, observer: &mut dyn Observer) {
        let due =
            self.sources.take(source, |index, span| self.stations[index].clock.true_span(span));
        self.queue.add(self.sources.next_time(source).max(self.now), Step::Traffic, source);
        let Some(due) = due else { return };
        let (now, packet) = (self.now(), self.encode_reading(&due));
        let askers =
            packet.as_ref().filter(|_| due.destination == CONSUMERS).map(|it| self.askers(it));
        let station = &mut self.stations[due.sender];
        let (mote, sequence) = (station.address, station.readings);
        let Some(packet) = &packet.filter(|_| station.mote.is_some()) else { return };
        station.readings = sequence.wrapping_add(1);
        observer.note_made(now, ReadingId { source: mote, sequence }, askers);
        observer.report(now, Event::Reading { mote, sequence, destination: due.destination });
        if due.is_confirmed {
            station.unconfirmed.push(sequence, packet, |it| observer.report(now, it));
        } else {
            station.backlog.push(packet, observer);
            self.send_backlog(due.sender, observer);
        }
        self.poll(due.sender, observer);
    }

    fn schedule_link_change(&mut self) {
        if let Some(change) = self.changes.front() {
            self.queue.add(change.at.as_micros(), Step::LinkChange, 0);
        }
    }

    fn change_link(&mut self) {
        if let Some(LinkChange { from, link, .. }) = self.changes.pop_front() {
            self.placements[from].set_link(link);
        }
        self.schedule_link_change();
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
