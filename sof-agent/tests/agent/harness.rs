//! The test harness: an agent with a recording transport, a connected controller and a virtual
//! clock.

use std::mem;
use std::time::Duration;

use sof_agent::{
    Agent, Config, ConnectionId, Departure, HeapMemory, Memory, PacketFormat, PortSpec, Progress,
    Transport,
};
use sof_match::text::FlowFile;
use sof_match::{Addresses, Packet};
use sof_table::{Indexed, Instant, Store};
use sof_wire::openflow::{
    Body, ErrorCode, Hello, Message, MultipartRequest, PacketIn, Port, QueueId, ReplyBody,
    RequestBody, TableChange,
};
use sof_wire::{Encode, zigbee};

pub const XID: u32 = 0x1234;

#[derive(Default)]
pub struct Recorder {
    pub packets: Vec<(u32, Vec<u8>)>,
    pub last_queue: Option<QueueId>,
    pub messages: Vec<(ConnectionId, &'static [u8])>,
    pub closed: Vec<ConnectionId>,
    /// A connection is congested once it has this many unread messages. With `None`, it never is.
    pub window: Option<usize>,
    /// The most flows that the agent may visit in one go, or `None` for no limit.
    pub slice_len: Option<usize>,
    pub normal: Option<Port>,
    /// Of the ports that were never added to the agent, those that fast failover sees as dead; the
    /// rest are live. With `None`, all are dead.
    pub silent: Option<Vec<Port>>,
}

impl Transport for Recorder {
    fn send_packet(&mut self, departure: Departure<'_>) -> bool {
        self.packets.push((departure.port.0, departure.packet.to_vec()));
        self.last_queue = departure.queue;
        true
    }

    /// Leaks the bytes, so that tests can hold parsed messages while they go on.
    fn send_message(&mut self, connection: ConnectionId, message: &Message<'_>) {
        self.messages.push((connection, message.encode_to_vec().unwrap().leak()));
    }

    fn is_congested(&self, connection: ConnectionId) -> bool {
        let unread = self.messages.iter().filter(|(to, _)| *to == connection).count();
        self.window.is_some_and(|window| unread >= window)
    }

    fn slice_len(&self) -> usize {
        self.slice_len.unwrap_or(usize::MAX)
    }

    fn close(&mut self, connection: ConnectionId) {
        self.closed.push(connection);
    }

    fn route_normally(&mut self, _: &Packet<'_>) -> Port {
        self.normal.unwrap_or(Port::FLOOD)
    }

    fn is_live(&self, port: Port) -> bool {
        self.silent.as_ref().is_some_and(|silent| !silent.contains(&port))
    }
}

pub struct Harness<S: Store = Indexed, M: Memory = HeapMemory> {
    pub agent: Agent<S, M>,
    pub io: Recorder,
    pub now: Instant,
    pub controller: ConnectionId,
}

pub fn radio() -> Config {
    let mut config = Config::new(1);
    config.radio = Some(PacketFormat::ZIGBEE);
    config
}

impl Harness {
    /// A switch with the Ethernet ports 1 to 4.
    pub fn wired(flows: &str) -> Self {
        Self::wired_with(Config::new(1), flows)
    }

    /// Like [`wired`](Self::wired), but the program adds the flows itself, so their actions need not
    /// suit their matches.
    pub fn rewriting(flows: &str) -> Self {
        let mut harness = Self::wired("");
        let (mut file, mut buffer) = (FlowFile::new(flows), vec![0; Message::MAX_LEN]);
        while let Some(change) = file.next_change(&mut buffer) {
            let Self { agent, now, io, .. } = &mut harness;
            match change.unwrap() {
                TableChange::FlowMod(flow_mod) => agent.flow_mod(*now, &flow_mod, io).unwrap(),
                TableChange::GroupMod(group_mod) => agent.group_mod(*now, &group_mod, io).unwrap(),
                other => panic!("{other:?}"),
            }
        }
        harness
    }

    pub fn wired_with(config: Config, flows: &str) -> Self {
        let mut harness = Self::new(config, flows);
        for port in 1..=4 {
            let spec = PortSpec::new(Port(port), PacketFormat::ETHERNET);
            harness.agent.add_port(harness.now, spec, &mut harness.io).unwrap();
        }
        harness.replies();
        harness
    }

    pub fn mote(flows: &str) -> Self {
        Self::new(radio(), flows)
    }
}

impl<S: Store, M: Memory> Harness<S, M> {
    pub fn new(config: Config, flows: &str) -> Self {
        let (mut agent, mut io, now) = (Agent::new(config), Recorder::default(), Instant::ZERO);
        let controller = agent.connect(now, &mut io).unwrap();
        let mut harness = Self { agent, io, now, controller };
        harness.send(Hello::ONLY_1_3);
        harness.replies();
        harness.install(flows);
        harness
    }

    /// Opens another connection, which the harness then uses for sending and for reading replies.
    pub fn connect(&mut self) -> ConnectionId {
        self.controller = self.agent.connect(self.now, &mut self.io).unwrap();
        self.send(Hello::ONLY_1_3);
        self.replies();
        self.controller
    }

    pub fn send_bytes(&mut self, bytes: &[u8]) -> Progress {
        self.agent.handle_message(self.now, self.controller, bytes, &mut self.io)
    }

    pub fn send<'a>(&mut self, body: impl Into<Body<'a>>) -> Progress {
        self.send_bytes(&Message::new(XID, body).encode_to_vec().unwrap())
    }

    /// Sends the lines of a flow file, all of which must be accepted.
    pub fn install(&mut self, text: &str) {
        let (mut file, mut buffer) = (FlowFile::new(text), vec![0; Message::MAX_LEN]);
        while let Some(change) = file.next_change(&mut buffer) {
            match change.unwrap() {
                TableChange::FlowMod(flow_mod) => self.send(flow_mod),
                TableChange::GroupMod(group_mod) => self.send(group_mod),
                other => panic!("{other:?}"),
            };
            let last =
                self.io.messages.last().map(|(_, bytes)| Message::parse(bytes).unwrap().body);
            assert!(!matches!(last, Some(Body::Error(_))), "line {}: {last:?}", file.line());
        }
    }

    /// Removes and returns the messages that were sent to the current controller.
    pub fn replies(&mut self) -> Vec<Body<'static>> {
        let taken = self.io.messages.extract_if(.., |(to, _)| *to == self.controller);
        taken.map(|(_, bytes)| Message::parse(bytes).unwrap().body).collect()
    }

    pub fn ask<'a>(&mut self, body: impl Into<Body<'a>>) -> Body<'static> {
        self.send(body);
        let [reply] = self.replies().try_into().unwrap();
        reply
    }

    pub fn refusal<'a>(&mut self, body: impl Into<Body<'a>>) -> ErrorCode {
        match self.ask(body) {
            Body::Error(error) => error.code,
            other => panic!("{other:?}"),
        }
    }

    pub fn stats(&mut self, body: RequestBody<'_>) -> ReplyBody<'static> {
        match self.ask(MultipartRequest::new(body)) {
            Body::MultipartReply(reply) => reply.body,
            other => panic!("{other:?}"),
        }
    }

    pub fn packet_ins(&mut self) -> Vec<PacketIn<'static>> {
        let only = |body| match body {
            Body::PacketIn(packet_in) => packet_in,
            other => panic!("{other:?}"),
        };
        self.replies().into_iter().map(only).collect()
    }

    pub fn receive(&mut self, port: u32, bytes: &[u8]) {
        self.agent.handle_packet(self.now, Port(port), bytes, &mut self.io);
        let counts = self.agent.counts();
        assert_eq!(counts.received, counts.forwarded + counts.waiting + counts.dropped);
    }

    pub fn departures(&mut self) -> Vec<(u32, Vec<u8>)> {
        mem::take(&mut self.io.packets)
    }

    /// Gives the agent a packet on `port`, and returns the ports through which it leaves.
    pub fn ports_for(&mut self, port: u32, bytes: &[u8]) -> Vec<u32> {
        self.receive(port, bytes);
        self.departures().into_iter().map(|(port, _)| port).collect()
    }

    /// Lets time pass, and wakes the agent only when it has asked for that.
    pub fn wait(&mut self, duration: Duration) {
        self.now = self.now + duration;
        while let Some(deadline) =
            self.agent.poll_timeout().filter(|&deadline| deadline <= self.now)
        {
            self.agent.handle_timeout(deadline, &mut self.io);
        }
    }
}

/// A ZigBee packet from mote 9, whose payload at offset 8 is `number`.
pub fn report(destination: u16, number: u16) -> Vec<u8> {
    zigbee::Packet::new(9, destination, &number.to_be_bytes()).encode_to_vec().unwrap()
}

/// The packet from [`report`], with the Ethernet header that the agent adds.
pub fn framed_report(destination: u16, number: u16) -> Vec<u8> {
    let header = Packet::sensor_header(Some(Addresses { source: 9, destination }));
    [&header[..], &report(destination, number)].concat()
}

/// A UDP frame of 125 bytes, built by etherparse.
pub fn udp(source_port: u16) -> Vec<u8> {
    let builder = etherparse::PacketBuilder::ethernet2([2, 0, 0, 0, 0, 1], [2, 0, 0, 0, 0, 2]);
    let mut frame = Vec::new();
    builder
        .ipv4([10, 0, 0, 1], [10, 0, 0, 2], 64)
        .udp(source_port, 53)
        .write(&mut frame, &[7; 83])
        .unwrap();
    frame
}
