//! The controller host: runs the built-in controller on the sinks' serial lines, stops and restarts
//! it, confirms readings, and keeps counts of its traffic across restarts.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use sof_control::hub::{Event, Keys, Order, SendError};
use sof_control::{ANY_SINK, Config, Controller, Counts, Motes, Policy};
use sof_match::Packet;
use sof_match::text::FlowFile;
use sof_radio::channel::Epoch;
use sof_table::Instant;
use sof_wire::openflow::{Body, Message, PacketInReason};
use sof_wire::sdwsn::Header;
use toml::Spanned;

use super::delivery_log::DeliveryLog;
use super::table_misses::TableMisses;
use crate::cause::Cause;
use crate::scenario::schema::{Flows, Holders};
use crate::scenario::value::Choice;
use crate::{Network, Scenario};

/// The least time before the controller's next timeout, so that simulated time advances even if the
/// controller asks to be polled at once.
const SHORTEST_WAIT: Duration = Duration::from_micros(100);

pub type MakePolicy = Box<dyn FnMut() -> Box<dyn Policy> + Send>;

/// Counts of what the controller has exchanged with motes. A sink's own control traffic never goes
/// over the radio, and is left out of the public fields.
#[derive(Clone, Debug, Default)]
pub struct ControlCounts {
    pub packets: u64,
    pub bytes: u64,
    pub reports: u64,
    pub packet_ins: u64,
    pub sessions: u64,
    /// How many all-or-nothing batches of table changes (gated batches) were sent by controllers
    /// that have since been stopped.
    batches: u64,
    /// The policy's own counters, by name, from the controllers that have since been stopped.
    of_policy: BTreeMap<&'static str, u64>,
}

pub struct ControllerHost {
    controller: Option<Controller>,
    make_policy: MakePolicy,
    /// How many times a controller has been started, which serves as its epoch: the number that
    /// keeps its encrypted channels from reusing a nonce after a restart.
    starts: u64,
    /// When the controller next needs to be polled.
    pub due: Option<Instant>,
    /// When a consumer in the controller's program next starts or stops asking.
    interests_due: Option<Instant>,
    pub counts: ControlCounts,
    /// The addresses of the motes that have ever opened a session with the controller.
    pub joined: BTreeSet<u16>,
    /// The sequence number of each mote's reading whose confirmation has not been sent yet, because
    /// the control channel to that mote has no room for it.
    unsent_receipts: BTreeMap<u16, u32>,
    pub misses: TableMisses,
    /// The running controller's counters as of the last poll, by which its drops are noticed.
    polled: Counts,
}

impl ControllerHost {
    pub fn new(make_policy: MakePolicy) -> Self {
        let (counts, joined, unsent_receipts) = Default::default();
        Self {
            controller: None,
            make_policy,
            starts: 0,
            due: None,
            interests_due: None,
            counts,
            joined,
            unsent_receipts,
            misses: TableMisses::default(),
            polled: Counts::default(),
        }
    }

    pub const fn controller(&self) -> Option<&Controller> {
        self.controller.as_ref()
    }

    /// Starts a fresh controller with no state, unless a controller is already running.
    pub fn start(&mut self, network: &Network) {
        if self.controller.is_some() {
            return;
        }
        self.starts += 1;
        let scenario = network.scenario();
        let mut config = Config::new(Keys::Network(network.security()), Epoch::new(self.starts));
        let settings = &scenario.raw.controller;
        config.max_motes = Scenario::MAX_MOTES;
        config.window = settings.window.map_or(config.window, |window| window.0.into());
        config.route_lifetime = settings.route_lifetime.map_or(config.route_lifetime, |it| it.0);
        config.ungated_round = settings.ungated_round.map(|round| round.0);
        let mut controller = Controller::new(config, Some((self.make_policy)()));
        scenario.raw.flows.iter().for_each(|flows| add_flows(&mut controller, flows, scenario));
        self.interests_due = set_interests(&mut controller, scenario, network.now());
        self.controller = Some(controller);
    }

    pub fn stop(&mut self, log: &mut DeliveryLog) {
        (self.counts.batches, self.counts.of_policy) = (self.batches(), self.policy_counts());
        (self.controller, self.due, self.polled) = (None, None, Counts::default());
        self.misses.lose(|_| true, Cause::ControllerStopped, log);
        self.unsent_receipts.clear();
    }

    pub fn batches(&self) -> u64 {
        self.counts.batches + self.controller().map_or(0, |it| it.hub().traffic().batches.count)
    }

    pub fn policy_counts(&self) -> BTreeMap<&'static str, u64> {
        let mut counts = self.counts.of_policy.clone();
        for (name, count) in
            self.controller().and_then(Controller::policy).iter().flat_map(|it| it.counts())
        {
            *counts.entry(name).or_default() += count;
        }
        counts
    }

    pub fn handle_packet(&mut self, packet: &[u8], network: &Network) {
        self.counts.note_packet(packet, network.scenario());
        if let Some(controller) = &mut self.controller {
            // The controller routinely refuses packets, for example after a restart. The mote's
            // control channel recovers by itself.
            controller.handle_packet(network.now(), packet).ok();
        }
    }

    /// Polls the controller until it has nothing more to send, and confirms to each mote the
    /// readings that have come over its control channel.
    pub fn serve(&mut self, network: &mut Network, log: &mut DeliveryLog) {
        self.poll(network, log);
        while self.send_receipts() {
            self.poll(network, log);
        }
    }

    /// Queues each unsent confirmation of a reading for which the control channel to its mote has
    /// room. Returns whether any was queued.
    fn send_receipts(&mut self) -> bool {
        let Some(controller) = &mut self.controller else { return false };
        let mut has_sent = false;
        self.unsent_receipts.retain(|&mote, &mut sequence| {
            let result =
                controller.send_order(mote, Order::Receipt { sequence, is_accepted: true });
            has_sent |= result.is_ok();
            result == Err(SendError::Busy)
        });
        has_sent
    }

    /// Sends the controller's packets to the sinks, and counts its events. Readings that a mote
    /// sent directly over its control channel, or that a flow output to the controller, are logged
    /// as delivered. Those in a table miss's packet-in are not.
    fn poll(&mut self, network: &mut Network, log: &mut DeliveryLog) {
        let Some(controller) = &mut self.controller else { return };
        let (now, format) = (network.now(), network.scenario().raw.motes.format);
        if self.interests_due.is_some_and(|due| due <= now) {
            self.interests_due = set_interests(controller, network.scenario(), now);
        }
        while let Some(downlink) = controller.poll_packet(now) {
            self.counts.note_packet(&downlink.packet, network.scenario());
            network.send(downlink.sink, &downlink.packet);
        }
        self.due = controller
            .poll_timeout()
            .into_iter()
            .chain(self.interests_due)
            .min()
            .map(|due| due.max(now + SHORTEST_WAIT));
        let counts = controller.counts();
        let before = std::mem::replace(&mut self.polled, counts);
        while let Some((mote, event)) = controller.poll_event() {
            let count = u64::from(!network.scenario().is_sink(mote));
            match event {
                Event::Opened(_) => {
                    self.joined.insert(mote);
                    self.counts.sessions += count;
                }
                Event::Report(_) => self.counts.reports += count,
                Event::Message(message) => {
                    let Body::PacketIn(packet_in) = message.message().body else { continue };
                    self.counts.packet_ins += count;
                    let packet = packet_in.data.get(Packet::HEADER_LEN..).unwrap_or_default();
                    network.note_packet_in(mote, packet, log);
                    if let Some(names) = controller.recipients(mote, &packet_in) {
                        let programs =
                            network.scenario().consumers_where(|it| names.contains(&&*it.name));
                        format
                            .readings(packet)
                            .for_each(|it| _ = log.note_consumed(now, it, programs));
                        continue;
                    }
                    match packet_in.reason {
                        PacketInReason::NO_MATCH => self.misses.note_packet_in(format, packet),
                        _ => log.note_arrivals(now, ANY_SINK, format.readings(packet)),
                    }
                }
                Event::Reading { sequence, payload } => {
                    let reading = format.readings_in_payload(&payload).take(1);
                    log.note_arrivals(now, ANY_SINK, reading);
                    self.unsent_receipts.insert(mote, sequence);
                }
                Event::Closed => {
                    // The mote repeats an unconfirmed reading in its next session with the
                    // controller, so a confirmation (receipt) that is still unsent can be dropped.
                    self.unsent_receipts.remove(&mote);
                    if counts.unconfirmed > before.unconfirmed {
                        let is_sink = network.scenario().is_sink(mote);
                        let is_for_mote = |to| to == mote || to == ANY_SINK && is_sink;
                        self.misses.lose(is_for_mote, Cause::SessionEnded, log);
                    }
                }
                _ => {}
            }
        }
        for _ in before.unrouted..counts.unrouted {
            self.misses.note_unrouted(log);
        }
    }
}

impl ControlCounts {
    fn note_packet(&mut self, packet: &[u8], scenario: &Scenario) {
        if let Ok(Header { source, destination, .. }) = Header::parse(packet)
            && !scenario.is_sink(if source == ANY_SINK { destination } else { source })
        {
            self.packets += 1;
            self.bytes += packet.len() as u64;
        }
    }
}

/// Gives the controller the interests that its program's consumers have `now`, and returns when those
/// next change.
fn set_interests(
    controller: &mut Controller,
    scenario: &Scenario,
    now: Instant,
) -> Option<Instant> {
    let programs = || scenario.consumers.iter().filter(|consumer| consumer.mote.is_none());
    for consumer in programs() {
        let interests = consumer.interests.iter().filter(|_| consumer.is_asking(now));
        controller.set_interests(&consumer.name, interests.cloned());
    }
    programs().flat_map(|consumer| consumer.changes()).filter(|&at| at > now).min()
}

fn add_flows(controller: &mut Controller, flows: &Flows, scenario: &Scenario) {
    let motes = match flows.on.as_ref().map(Spanned::get_ref) {
        None | Some(Choice::Word(Holders::All)) => Motes::All,
        Some(_) => {
            let holders = scenario.motes.iter().filter(|spec| flows.is_on(spec));
            Motes::Only(holders.map(|spec| spec.address).collect())
        }
    };
    let (mut file, mut buffer) = (FlowFile::new(flows.text.get_ref()), vec![0; Message::MAX_LEN]);
    while let Some(Ok(change)) = file.next_change(&mut buffer) {
        // Errors are ignored, because each flow change was validated when the scenario was parsed.
        controller.add_fixed(motes.clone(), &change).ok();
    }
}
