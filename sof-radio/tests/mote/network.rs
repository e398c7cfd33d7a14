//! The test harness: a radio medium, a virtual clock, and the controller's end of each control
//! channel.

use std::collections::BTreeMap;
use std::time::Duration;

use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};
use sof_agent::{Agent, FixedMemory, sized};
use sof_match::text::FlowFile;
use sof_radio::channel::{ControllerEnd, Epoch, Event, Key, Security, Uplink};
use sof_radio::{Application, Config, Mote, MoteAgent, Sent, Step};
use sof_table::{Fixed, Instant};
use sof_wire::directed::{self, Hops, Link};
use sof_wire::ieee802154::{Address, Frame};
use sof_wire::openflow::{Body, Digest, Message, TableChange};
use sof_wire::sdwsn::Header;
use sof_wire::{Encode, sd_ear};

pub const SINK: u16 = 1;
pub const DATA: u8 = 8;
const SECURITY: Security = Security::Keyed(Key::new([7; 16]));
const ACK_WAIT: Duration = Duration::from_micros(864);

pub type TestAgent =
    Agent<sized!(Fixed { flows: 32, bytes: 1536, groups: 2, buckets: 6 }), FixedMemory>;
type MakeMote<A> = Box<dyn Fn(Instant, Config) -> Mote<A>>;

#[derive(Default)]
pub struct Recorder {
    pub packets: Vec<Vec<u8>>,
    pub sd_ear: Vec<String>,
    pub line: Vec<Vec<u8>>,
}

impl Application for Recorder {
    fn receive(&mut self, packet: &[u8]) {
        self.packets.push(packet.to_vec());
    }

    fn send_to_controller(&mut self, packet: &[u8]) {
        self.line.push(packet.to_vec());
    }

    fn receive_sd_ear(&mut self, message: &[u8]) {
        let message = sd_ear::Message::parse(message).unwrap();
        self.sd_ear.push(format!("{message:?}"));
    }
}

pub struct Node<A: MoteAgent> {
    pub mote: Box<Mote<A>>,
    pub application: Recorder,
    /// How fast the mote's clock runs, in parts per million above true time.
    pub drift: u64,
    due: Instant,
    /// The frame that the mote is transmitting, and the addresses of the motes that will receive
    /// it.
    sending: Option<(Vec<u8>, Vec<u16>)>,
    /// After sensing a signal, the mote's receiver stays on until this time.
    held_until: Instant,
}

impl<A: MoteAgent> Node<A> {
    fn clock(&self, now: Instant) -> Instant {
        Instant::from_micros(now.as_micros() + now.as_micros() * self.drift / 1_000_000)
    }

    fn true_time(&self, local: Instant) -> Instant {
        let micros = u128::from(local.as_micros()) * 1_000_000;
        Instant::from_micros(micros.div_ceil(u128::from(1_000_000 + self.drift)) as u64)
    }
}

#[derive(Clone, Debug)]
pub struct Report {
    pub at: Instant,
    pub hops: Hops,
    pub parent: u16,
    pub energy: u32,
    pub digest: Digest,
    pub links: Vec<Link>,
}

impl Report {
    pub fn heard(&self) -> Vec<u16> {
        let mut heard: Vec<_> = self.links.iter().map(|link| link.sender).collect();
        heard.sort_unstable();
        heard
    }
}

/// The controller's end of one mote's control channel, and everything received on it.
pub struct Peer {
    pub end: ControllerEnd,
    pub sessions: usize,
    pub reports: Vec<Report>,
    pub phase_reports: usize,
    pub sd_ear: Vec<String>,
    messages: Vec<&'static [u8]>,
}

/// A record of one transmitted frame.
pub struct SentFrame {
    pub at: Instant,
    pub from: u16,
    pub to: u16,
    pub wants_ack: bool,
    pub payload: Vec<u8>,
}

impl SentFrame {
    pub fn protocol(&self) -> Option<u8> {
        Header::parse(&self.payload).ok().map(|header| header.protocol)
    }
}

pub struct Network<A: MoteAgent = TestAgent> {
    pub now: Instant,
    pub nodes: BTreeMap<u16, Node<A>>,
    /// For each `(sender, receiver)`, the percentage of frames that arrive.
    pub links: BTreeMap<(u16, u16), u32>,
    pub peers: BTreeMap<u16, Peer>,
    pub air: Vec<SentFrame>,
    /// A hook that runs on a mote after it has received a frame, and before it is next polled.
    pub after_frame: fn(&mut Mote<A>),
    configure: fn(&mut Config),
    make: MakeMote<A>,
    epoch: u64,
    random: TestRng,
}

impl Network {
    /// A network with a perfect two-way link between each of the `pairs` of addresses.
    pub fn new(pairs: &[(u16, u16)], configure: fn(&mut Config)) -> Self {
        Self::of_motes(pairs, configure, Box::new(Mote::new))
    }

    /// Like [`new`](Self::new), but run until every mote has a session with the controller.
    pub fn joined(pairs: &[(u16, u16)], configure: fn(&mut Config)) -> Self {
        Self::new(pairs, configure).join()
    }
}

impl<A: MoteAgent> Network<A> {
    /// Like [`new`](Network::new), with the motes that `make` starts.
    pub fn of_motes(pairs: &[(u16, u16)], configure: fn(&mut Config), make: MakeMote<A>) -> Self {
        let mut network = Self {
            now: Instant::ZERO,
            nodes: BTreeMap::new(),
            links: pairs.iter().flat_map(|&(a, b)| [((a, b), 100), ((b, a), 100)]).collect(),
            peers: BTreeMap::new(),
            air: Vec::new(),
            after_frame: |_| {},
            configure,
            make,
            epoch: 0,
            random: TestRng::deterministic_rng(RngAlgorithm::ChaCha),
        };
        pairs.iter().flat_map(|&(a, b)| [a, b]).for_each(|address| network.start(address));
        network
    }

    /// Runs the network until every mote has a session with the controller.
    pub fn join(mut self) -> Self {
        self.run(240);
        assert!(self.nodes.keys().all(|&address| self.is_joined(address)));
        self
    }

    /// Starts a mote, or restarts it.
    pub fn start(&mut self, address: u16) {
        self.epoch += 1;
        let mut config = Config::new(address, SECURITY, Epoch::new(self.epoch)).unwrap();
        config.is_sink = address == SINK;
        (self.configure)(&mut config);
        let (mote, application) = (Box::new((self.make)(self.now, config)), Recorder::default());
        let (due, held_until) = (self.now, self.now);
        self.nodes
            .insert(address, Node { mote, application, drift: 0, due, sending: None, held_until });
    }

    pub fn restart_controller(&mut self) {
        self.peers.clear();
        self.epoch += 1;
    }

    pub fn mote(&self, address: u16) -> &Mote<A> {
        &self.nodes[&address].mote
    }

    pub fn is_joined(&self, address: u16) -> bool {
        self.mote(address).is_connected()
            && self.peers.get(&address).is_some_and(|peer| peer.end.introduction().is_some())
    }

    pub fn report(&self, address: u16) -> &Report {
        self.peers[&address].reports.last().unwrap()
    }

    pub fn delivered(&self, address: u16) -> usize {
        self.nodes[&address].application.packets.len()
    }

    /// How many frames with readings the mote `from` has sent since `air` was last cleared.
    pub fn data_frames(&self, from: u16) -> usize {
        self.air.iter().filter(|it| it.from == from && it.protocol() == Some(DATA)).count()
    }

    /// Runs `call` on a mote with its local time and its application, and schedules a poll, as
    /// firmware would.
    pub fn with<T>(
        &mut self,
        address: u16,
        call: impl FnOnce(&mut Mote<A>, Instant, &mut Recorder) -> T,
    ) -> T {
        let node = self.nodes.get_mut(&address).unwrap();
        if node.sending.is_none() {
            node.due = self.now;
        }
        let now = node.clock(self.now);
        call(&mut node.mote, now, &mut node.application)
    }

    pub fn read(&mut self, address: u16, destination: u16, reading: u16) {
        self.with(address, |mote, now, app| {
            mote.handle_reading(now, destination, [reading, 0], app);
        });
    }

    pub fn send<'a>(&mut self, address: u16, body: impl Into<Body<'a>>) {
        let message = Message::new(9, body).encode_to_vec().unwrap();
        self.peers.get_mut(&address).unwrap().end.send_message(&message).unwrap();
    }

    pub fn send_body(&mut self, address: u16, body: directed::Body<'_>) {
        self.peers.get_mut(&address).unwrap().end.send_body(&body).unwrap();
    }

    /// Sends a mote the flows and groups in the flow file `text`, and asserts that it answers a
    /// barrier without any error.
    pub fn install(&mut self, address: u16, text: &str) {
        let (mut file, buffer) = (FlowFile::new(text), &mut [0; 512]);
        while let Some(change) = file.next_change(buffer) {
            match change.unwrap() {
                TableChange::FlowMod(flow_mod) => self.send(address, flow_mod),
                TableChange::GroupMod(group_mod) => self.send(address, group_mod),
                other => panic!("{other:?}"),
            }
        }
        self.send(address, Body::BarrierRequest);
        for _ in 0..300 {
            if self.peers[&address].messages.is_empty() {
                self.run(1);
            }
        }
        assert_eq!(self.messages(address), [Body::BarrierReply]);
    }

    /// Removes and returns the OpenFlow messages that the controller has received from a mote.
    pub fn messages(&mut self, address: u16) -> Vec<Body<'static>> {
        let messages = self.peers.get_mut(&address).unwrap().messages.drain(..);
        messages.map(|message| Message::parse(message).unwrap().body).collect()
    }

    pub fn run(&mut self, seconds: u64) {
        self.run_for(Duration::from_secs(seconds));
    }

    pub fn run_for(&mut self, span: Duration) {
        let (end, mut steps_at_once) = (self.now + span, 0);
        loop {
            self.run_controller();
            let motes = self.nodes.iter().map(|(&address, node)| (node.due, Some(address)));
            let ends =
                self.peers.values().filter_map(|peer| Some((peer.end.poll_timeout()?, None)));
            let Some((due, address)) = motes.chain(ends).min().filter(|(due, _)| *due <= end)
            else {
                break;
            };
            steps_at_once = if due > self.now { 0 } else { steps_at_once + 1 };
            assert!(steps_at_once < 1_000, "{address:?} never lets time pass");
            self.now = self.now.max(due);
            address.into_iter().for_each(|address| self.step(address));
        }
        self.now = end;
    }

    fn step(&mut self, address: u16) {
        if let Some((frame, hearers)) = self.nodes.get_mut(&address).unwrap().sending.take() {
            return self.finish_sending(address, &frame, &hearers);
        }
        let (now, node) = (self.now, self.nodes.get_mut(&address).unwrap());
        let buffer = &mut [0; 127];
        let sent = match node.mote.poll(node.clock(now), buffer, &mut node.application) {
            Step::Wait(until) => return node.due = node.true_time(until),
            Step::Transmit(transmission) => transmission,
        };
        let start = now + Duration::from_micros(sent.carrier_sense.into());
        let end = start + Duration::from_micros(32 * (sent.frame.len() as u64 + 8));
        let mut hearers = Vec::new();
        for (&(_, to), &quality) in self.links.range((address, 0)..(address + 1, 0)) {
            let Some(hearer) = self.nodes.get_mut(&to) else { continue };
            let window = hearer.mote.listening(hearer.clock(start));
            let is_on = window.start <= hearer.clock(start) || start <= hearer.held_until;
            if is_on && self.random.next_u32() % 100 < quality {
                hearers.push(to);
            } else if is_on || window.start < hearer.clock(end) {
                hearer.held_until = end + Duration::from_micros(1_500);
            }
        }
        let frame = Frame::parse(sent.frame).unwrap();
        let Some(Address::Short(to)) = frame.destination else { panic!("{frame:?}") };
        let (wants_ack, payload) = (sent.wants_ack, frame.payload.to_vec());
        assert_eq!(wants_ack, frame.ack_request);
        self.air.push(SentFrame { at: start, from: address, to, wants_ack, payload });
        let node = self.nodes.get_mut(&address).unwrap();
        (node.due, node.sending) = (end, Some((sent.frame.to_vec(), hearers)));
    }

    fn finish_sending(&mut self, from: u16, bytes: &[u8], hearers: &[u16]) {
        let (frame, mut sent) = (Frame::parse(bytes).unwrap(), Sent::Done);
        for &to in hearers {
            if !self.nodes.contains_key(&to) {
                continue;
            }
            self.with(to, |mote, now, application| mote.handle_frame(now, bytes, -60, application));
            (self.after_frame)(&mut self.nodes.get_mut(&to).unwrap().mote);
            let back = self.links.get(&(to, from)).copied().unwrap_or(0);
            if frame.ack_request
                && frame.destination == Some(Address::Short(to))
                && self.random.next_u32() % 100 < back
            {
                sent = Sent::Acknowledged;
            }
        }
        self.with(from, |mote, now, _| mote.handle_sent(now, sent));
        if frame.ack_request {
            self.nodes.get_mut(&from).unwrap().due = self.now + ACK_WAIT;
        }
    }

    fn run_controller(&mut self) {
        let (now, buffer, mut phases) = (self.now, &mut [0; 512], Vec::new());
        let line = self.nodes.get_mut(&SINK).map(|sink| std::mem::take(&mut sink.application.line));
        for packet in line.unwrap_or_default() {
            let uplink = Uplink::parse(&packet).unwrap();
            let peer = self.peers.entry(uplink.mote()).or_insert_with(|| Peer {
                end: ControllerEnd::new(uplink.mote(), SECURITY, Epoch::new(self.epoch)),
                sessions: 0,
                reports: Vec::new(),
                phase_reports: 0,
                sd_ear: Vec::new(),
                messages: Vec::new(),
            });
            _ = peer.end.handle_packet(uplink);
        }
        for peer in self.peers.values_mut() {
            while let Some(event) = peer.end.poll_event(now, buffer) {
                match event {
                    Event::Opened(_) => peer.sessions += 1,
                    Event::Message(message) => peer.messages.push(message.to_vec().leak()),
                    Event::Body(directed::Body::NeighbourReport {
                        hops,
                        parent,
                        energy,
                        digest,
                        links,
                    }) => {
                        let links = links.iter().collect();
                        peer.reports.push(Report { at: now, hops, parent, energy, digest, links });
                    }
                    Event::Body(directed::Body::PhaseReport { sender, receiver, shift }) => {
                        peer.phase_reports += 1;
                        phases.push((
                            sender,
                            directed::Body::PhaseReport { sender, receiver, shift },
                        ));
                    }
                    Event::Body(directed::Body::SdEar { message }) => {
                        peer.sd_ear.push(format!("{message:?}"));
                    }
                    _ => {}
                }
            }
        }
        for (sender, report) in phases {
            _ = self.peers.get_mut(&sender).map(|peer| peer.end.send_body(&report));
        }
        let mut down = Vec::new();
        for peer in self.peers.values_mut() {
            while let Some(packet) = peer.end.poll_packet(now, &mut [0; 127]) {
                down.push(packet.to_vec());
            }
        }
        for packet in down {
            self.with(SINK, |sink, now, app| sink.handle_controller_packet(now, &packet, app));
        }
    }
}

/// The links of a chain of motes, with addresses 1 to `last`.
pub fn line(last: u16) -> Vec<(u16, u16)> {
    (1..last).map(|address| (address, address + 1)).collect()
}

/// The `configure` argument that keeps the default configuration.
pub fn plain(_: &mut Config) {}
