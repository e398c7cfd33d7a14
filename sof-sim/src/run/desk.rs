//! The controller at the end of the sinks' lines, through its stops and starts.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use sof_control::hub::{Event, Keys};
use sof_control::{ANY_SINK, Config, Controller, Motes, Policy};
use sof_match::Packet;
use sof_match::text::FlowFile;
use sof_radio::channel::Epoch;
use sof_table::Instant;
use sof_wire::openflow::{Body, Message, PacketInReason};
use sof_wire::sdwsn::Header;
use toml::Spanned;

use crate::scenario::form::{Flows, Holders};
use crate::scenario::value::Choice;
use crate::{Network, Scenario};

/// A controller that asks to be polled at once is polled after this, so that time passes.
const SHORTEST_WAIT: Duration = Duration::from_micros(100);

pub type MakePolicy = Box<dyn FnMut() -> Box<dyn Policy> + Send>;

/// What the controller has exchanged with motes. A sink's own talk never meets the radio, and does
/// not count.
#[derive(Clone, Debug, Default)]
pub struct Talk {
    pub packets: u64,
    pub bytes: u64,
    pub reports: u64,
    pub packet_ins: u64,
    pub sessions: u64,
    /// These two hold what controllers have counted that have stopped since.
    batches: u64,
    of_policy: BTreeMap<&'static str, u64>,
}

pub struct Desk {
    controller: Option<Controller>,
    make_policy: MakePolicy,
    starts: u64,
    pub due: Option<Instant>,
    pub talk: Talk,
    pub joined: BTreeSet<u16>,
}

impl Desk {
    pub fn new(make_policy: MakePolicy) -> Self {
        let (talk, joined) = Default::default();
        Self { controller: None, make_policy, starts: 0, due: None, talk, joined }
    }

    pub const fn controller(&self) -> Option<&Controller> {
        self.controller.as_ref()
    }

    /// Starts one that remembers nothing, unless one is running.
    pub fn start(&mut self, network: &Network) {
        if self.controller.is_some() {
            return;
        }
        self.starts += 1;
        let scenario = network.scenario();
        let mut config = Config::new(Keys::Network(network.security()), Epoch::new(self.starts));
        let habits = &scenario.form.controller;
        config.max_motes = Scenario::MAX_MOTES;
        config.window = habits.window.map_or(config.window, |window| window.0.into());
        config.route_lifetime = habits.route_lifetime.map_or(config.route_lifetime, |it| it.0);
        config.ungated_round = habits.ungated_round.map(|round| round.0);
        let mut controller = Controller::new(config, Some((self.make_policy)()));
        scenario.form.flows.iter().for_each(|flows| add_flows(&mut controller, flows, scenario));
        self.controller = Some(controller);
    }

    pub fn stop(&mut self) {
        (self.talk.batches, self.talk.of_policy) = (self.batches(), self.policy_counts());
        (self.controller, self.due) = (None, None);
    }

    pub fn batches(&self) -> u64 {
        self.talk.batches + self.controller().map_or(0, |it| it.hub().traffic().batches.count)
    }

    pub fn policy_counts(&self) -> BTreeMap<&'static str, u64> {
        let mut counts = self.talk.of_policy.clone();
        for (name, count) in
            self.controller().and_then(Controller::policy).iter().flat_map(|it| it.counts())
        {
            *counts.entry(name).or_default() += count;
        }
        counts
    }

    pub fn handle_packet(&mut self, packet: &[u8], network: &Network) {
        self.talk.note_packet(packet, network.scenario());
        if let Some(controller) = &mut self.controller {
            // A refusal is routine, as after a restart, and the channel mends itself.
            controller.handle_packet(network.now(), packet).ok();
        }
    }

    /// Lets the controller act. `on_reading` gets the packets that a flow has sent to it on purpose.
    pub fn serve(&mut self, network: &mut Network, mut on_reading: impl FnMut(&[u8], &Scenario)) {
        let Some(controller) = &mut self.controller else { return };
        let now = network.now();
        while let Some(downlink) = controller.poll_packet(now) {
            self.talk.note_packet(&downlink.packet, network.scenario());
            network.send(downlink.sink, &downlink.packet);
        }
        self.due = controller.poll_timeout().map(|due| due.max(now + SHORTEST_WAIT));
        while let Some((mote, event)) = controller.poll_event() {
            let count = u64::from(!network.scenario().is_sink(mote));
            match event {
                Event::Opened(_) => {
                    self.joined.insert(mote);
                    self.talk.sessions += count;
                }
                Event::Report(_) => self.talk.reports += count,
                Event::Message(message) => {
                    let Body::PacketIn(packet_in) = message.message().body else { continue };
                    self.talk.packet_ins += count;
                    if packet_in.reason == PacketInReason::ACTION {
                        let packet = packet_in.data.get(Packet::HEADER_LEN..).unwrap_or_default();
                        on_reading(packet, network.scenario());
                    }
                }
                _ => {}
            }
        }
    }
}

impl Talk {
    fn note_packet(&mut self, packet: &[u8], scenario: &Scenario) {
        if let Ok(Header { source, destination, .. }) = Header::parse(packet)
            && !scenario.is_sink(if source == ANY_SINK { destination } else { source })
        {
            self.packets += 1;
            self.bytes += packet.len() as u64;
        }
    }
}

fn add_flows(controller: &mut Controller, flows: &Flows, scenario: &Scenario) {
    let motes = match flows.on.as_ref().map(Spanned::get_ref) {
        None | Some(Choice::Word(Holders::All)) => Motes::All,
        Some(Choice::Word(Holders::Sinks)) => Motes::Only(scenario.sinks().collect()),
        Some(Choice::Word(Holders::Motes)) => {
            Motes::Only(scenario.addresses().filter(|&it| !scenario.is_sink(it)).collect())
        }
        Some(Choice::Motes(addresses)) => Motes::Only(addresses.iter().map(|it| it.0).collect()),
    };
    let (mut file, mut buffer) = (FlowFile::new(flows.text.get_ref()), vec![0; Message::MAX_LEN]);
    while let Some(Ok(change)) = file.next_change(&mut buffer) {
        // The scenario's check has tried each already.
        controller.add_fixed(motes.clone(), &change).ok();
    }
}
