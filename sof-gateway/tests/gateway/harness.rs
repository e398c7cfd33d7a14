//! A gateway on a virtual clock, with a small sink at the other end of its simulated serial line.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::time::Duration;

use sof_agent::{Agent, ConnectionId, FixedMemory, LeanAgent, Memory, Progress, sized};
use sof_control::hub::Keys;
use sof_gateway::{CommandId, CommandResult, Config, Gateway, Output};
use sof_match::text::FlowFile;
use sof_radio::channel::{Epoch, Security};
use sof_radio::{Application, Mote, MoteAgent, Sent, Step};
use sof_table::{Fixed, Indexed, Instant, Store, Table};
use sof_wire::Encode;
use sof_wire::openflow::{Body, Hello, Message, MessageBuf, TableChange};

pub const MOTE: u16 = 7;

/// How long a packet takes on the simulated serial line, in either direction.
const DELAY: Duration = Duration::from_millis(10);

#[derive(Default)]
pub struct Firmware {
    pub uplink: Vec<Vec<u8>>,
    pub received: usize,
    pub commands: usize,
}

impl Application for Firmware {
    fn receive(&mut self, _: &[u8]) {
        self.received += 1;
    }

    fn receive_command(&mut self, _: &[u8]) -> bool {
        self.commands += 1;
        true
    }

    fn send_to_controller(&mut self, packet: &[u8]) {
        self.uplink.push(packet.to_vec());
    }
}

/// A mote's OpenFlow agent whose flow table a test can read.
pub trait Inspect: MoteAgent {
    type Store: Store;

    fn inspect(&self) -> Cow<'_, Table<Self::Store>>;
}

impl<S: Store, M: Memory> Inspect for Agent<S, M> {
    type Store = S;

    fn inspect(&self) -> Cow<'_, Table<S>> {
        Cow::Borrowed(self.table())
    }
}

impl<const FLOWS: usize, const MEMORY: usize, const GROUPS: usize> Inspect
    for LeanAgent<FLOWS, MEMORY, GROUPS>
{
    type Store = Indexed;

    fn inspect(&self) -> Cow<'_, Table<Indexed>> {
        let mut copy = Table::new();
        self.entries().for_each(|entry| match entry {
            TableChange::FlowMod(it) => copy.flow_mod(Instant::ZERO, &it, |_| {}).unwrap(),
            TableChange::GroupMod(it) => copy.group_mod(Instant::ZERO, &it, |_| {}).unwrap(),
            other => panic!("{other:?}"),
        });
        Cow::Owned(copy)
    }
}

type DefaultStore = sized!(Fixed { flows: 16, bytes: 1024, groups: 3, buckets: 6 });

pub struct Harness<A: Inspect = Agent<DefaultStore, FixedMemory>> {
    pub now: Instant,
    pub gateway: Gateway,
    pub mote: Box<Mote<A>>,
    pub firmware: Firmware,
    /// Whether the serial line loses every packet: first towards the gateway, then towards the
    /// mote.
    pub is_cut: [bool; 2],
    pub has_joined: bool,
    pub open: Vec<ConnectionId>,
    /// The controllers' messages that the gateway has yet to take.
    pub unread: VecDeque<(ConnectionId, Vec<u8>)>,
    /// The messages that the gateway has sent to controllers.
    pub heard: Vec<(ConnectionId, MessageBuf)>,
    pub results: Vec<(CommandId, CommandResult)>,
    /// The packets in transit on the serial line: when each arrives, whether it goes to the
    /// gateway, and its bytes.
    line: VecDeque<(Instant, bool, Vec<u8>)>,
    mote_due: Instant,
    configure: fn(&mut Config),
    epoch: u64,
    xid: u32,
}

impl<A: Inspect> Harness<A> {
    /// Starts a gateway with one mote that has joined, and connects a controller that has sent that
    /// mote its OpenFlow hello.
    pub fn start(configure: fn(&mut Config)) -> (Self, ConnectionId) {
        let mut harness = Self {
            now: Instant::ZERO,
            gateway: gateway(configure, 0),
            mote: mote(Instant::ZERO, 0),
            firmware: Firmware::default(),
            is_cut: [false; 2],
            has_joined: false,
            open: Vec::new(),
            unread: VecDeque::new(),
            heard: Vec::new(),
            results: Vec::new(),
            line: VecDeque::new(),
            mote_due: Instant::ZERO,
            configure,
            epoch: 0,
            xid: 0,
        };
        let controller = harness.connect();
        (harness, controller)
    }

    pub fn table(&self) -> Cow<'_, Table<A::Store>> {
        self.mote.agent().inspect()
    }

    pub fn restart_mote(&mut self) {
        self.epoch += 1;
        self.mote = mote(self.now, self.epoch);
    }

    pub fn restart_gateway(&mut self) {
        self.epoch += 1;
        (self.gateway, self.has_joined) = (gateway(self.configure, self.epoch), false);
        (self.open, self.unread, self.heard) = Default::default();
    }

    #[track_caller]
    pub fn connect(&mut self) -> ConnectionId {
        self.run_until(|harness| harness.has_joined);
        let controller = self.gateway.connect(self.now, MOTE).unwrap();
        self.open.push(controller);
        self.send(controller, Hello::ONLY_1_3);
        assert_eq!(self.take(controller)[0].message().body, Hello::ONLY_1_3.into());
        controller
    }

    /// The xid that the next message will have.
    #[allow(dead_code, reason = "the gateway's fuzz target uses it")]
    pub const fn next_xid(&self) -> u32 {
        self.xid + 1
    }

    /// Sends the gateway a message from a controller, and returns its xid.
    pub fn send<'a>(&mut self, controller: ConnectionId, body: impl Into<Body<'a>>) -> u32 {
        self.xid += 1;
        self.unread.push_back((controller, Message::new(self.xid, body).encode_to_vec().unwrap()));
        self.pump();
        self.xid
    }

    pub fn send_change(&mut self, controller: ConnectionId, change: TableChange<'_>) -> u32 {
        match change {
            TableChange::FlowMod(change) => self.send(controller, change),
            TableChange::GroupMod(change) => self.send(controller, change),
            other => panic!("{other:?}"),
        }
    }

    /// Sends each flow-mod or group-mod in the flow file `text` as `controller`, and returns the
    /// last xid.
    pub fn change(&mut self, controller: ConnectionId, text: &str) -> u32 {
        let (mut file, buffer) = (FlowFile::new(text), &mut [0; 2048]);
        while let Some(change) = file.next_change(buffer) {
            self.send_change(controller, change.unwrap());
        }
        self.xid
    }

    /// Removes and returns the messages that the gateway has sent to `controller`.
    pub fn take(&mut self, controller: ConnectionId) -> Vec<MessageBuf> {
        self.heard.extract_if(.., |(to, _)| *to == controller).map(|(_, message)| message).collect()
    }

    /// Sends a barrier request as `controller`, waits for the reply, and returns the other messages
    /// that the controller has been sent.
    #[track_caller]
    pub fn barrier(&mut self, controller: ConnectionId) -> Vec<MessageBuf> {
        let reply = Message::new(self.send(controller, Body::BarrierRequest), Body::BarrierReply);
        self.run_until(|harness| {
            harness.heard.iter().any(|(_, message)| message.message() == reply)
        });
        let mut messages = self.take(controller);
        messages.retain(|message| message.message() != reply);
        messages
    }

    pub fn make_reading(&mut self, destination: u16) {
        self.mote.handle_reading(self.now, destination, [20, 50], &mut self.firmware);
        self.pump();
    }

    pub fn wait(&mut self, duration: Duration) {
        let end = self.now + duration;
        while self.now < end {
            self.step(end);
        }
    }

    #[track_caller]
    pub fn run_until(&mut self, is_done: impl Fn(&Self) -> bool) {
        let end = self.now + Duration::from_secs(300);
        while !is_done(self) {
            assert!(self.now < end, "it never happened");
            self.step(end);
        }
    }

    fn step(&mut self, end: Instant) {
        self.pump();
        let arrival = self.line.front().map(|&(arrival, ..)| arrival);
        let due = self.gateway.poll_timeout();
        assert!(due.is_none_or(|due| due > self.now), "the gateway would spin");
        self.now = due.into_iter().chain(arrival).fold(end.min(self.mote_due), Instant::min);
        if arrival == Some(self.now) {
            match self.line.pop_front() {
                Some((_, true, packet)) => _ = self.gateway.handle_packet(self.now, &packet),
                Some((_, false, packet)) => {
                    self.mote.handle_controller_packet(self.now, &packet, &mut self.firmware);
                }
                None => {}
            }
        }
        self.pump();
    }

    /// Lets the mote and the gateway do all that they can without the clock advancing.
    fn pump(&mut self) {
        self.mote_due = loop {
            match self.mote.poll(self.now, &mut [0; 127], &mut self.firmware) {
                Step::Transmit(_) => self.mote.handle_sent(self.now, Sent::Done),
                Step::Wait(until) => break until,
            }
        };
        let uplink = self.firmware.uplink.drain(..).filter(|_| !self.is_cut[0]);
        self.line.extend(uplink.map(|packet| (self.now + DELAY, true, packet)));
        loop {
            while let Some(output) = self.gateway.poll_output(self.now) {
                self.carry_out(output);
            }
            let Some((controller, message)) = self.unread.front() else { return };
            if self.gateway.handle_message(self.now, MOTE, *controller, message) == Progress::Paused
            {
                break;
            }
            self.unread.pop_front();
        }
        while let Some(output) = self.gateway.poll_output(self.now) {
            self.carry_out(output);
        }
    }

    fn carry_out(&mut self, output: Output) {
        match output {
            Output::Packet(downlink) if !self.is_cut[1] => {
                self.line.push_back((self.now + DELAY, false, downlink.packet));
            }
            Output::CommandResult { id, result, .. } => self.results.push((id, result)),
            Output::Joined(_) => self.has_joined = true,
            Output::Left(_) => (self.has_joined, self.open) = (false, Vec::new()),
            Output::Message { connection, message, .. } => self.heard.push((connection, message)),
            Output::Closed { connection, .. } => self.open.retain(|&open| open != connection),
            _ => {}
        }
    }
}

fn gateway(configure: fn(&mut Config), epoch: u64) -> Gateway {
    let mut config = Config::new(Keys::Network(Security::Unprotected), Epoch::new(epoch));
    config.keepalive = None;
    configure(&mut config);
    Gateway::new(config)
}

fn mote<A: MoteAgent>(now: Instant, epoch: u64) -> Box<Mote<A>> {
    let mut config =
        sof_radio::Config::new(MOTE, Security::Unprotected, Epoch::new(epoch)).unwrap();
    config.is_sink = true;
    Box::new(Mote::new(now, config))
}
