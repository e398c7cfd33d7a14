//! A gateway and a device on a virtual clock, with a seeded link between them that loses, repeats
//! and reorders datagrams. It checks of every datagram that it fits the link.

use std::collections::{BTreeMap, VecDeque};
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use sof_agent::{ConnectionId, Progress};
use sof_control::hub::{Downlink, Keys};
use sof_gateway::{CommandResult, Config, Gateway, MoteStatus, Output, Reading, Via};
use sof_match::text::FlowFile;
use sof_radio::channel::{Epoch, Key, Security};
use sof_radio::device::{self, Application, Device, MAX_DATAGRAM_LEN};
use sof_radio::{MoteAgent, PayloadError};
use sof_sim::Network;
use sof_table::Instant;
use sof_wire::Encode;
use sof_wire::openflow::{Body, Hello, Message, MessageBuf, Port, TableChange};

pub const KEY: Security = Security::Keyed(Key::new([7; 16]));

pub fn source(port: u16) -> SocketAddr {
    (Ipv4Addr::LOCALHOST, port).into()
}

/// The link, and the settings of both its ends.
#[derive(Clone, Copy)]
pub struct Setup {
    pub address: u16,
    pub security: Security,
    pub datagram_len: usize,
    /// The retransmission timeout. A datagram takes up to half of it, and one in ten up to thrice.
    pub timeout: Duration,
    /// The percentage of datagrams that are lost, and of the others that come twice.
    pub loss: u8,
    pub seed: u64,
    pub device: fn(&mut device::Config),
    pub gateway: fn(&mut Config),
}

impl Setup {
    pub const UDP: Self = Self {
        address: 70,
        security: KEY,
        datagram_len: 50,
        timeout: Duration::from_millis(50),
        loss: 0,
        seed: 0,
        device: |_| {},
        gateway: |_| {},
    };

    fn device_config(self, epoch: u64) -> device::Config {
        let Self { address, security, datagram_len, timeout, .. } = self;
        let config =
            device::Config::new(address, security, Epoch::new(epoch), datagram_len, timeout);
        let mut config = config.unwrap();
        (self.device)(&mut config);
        config
    }

    fn new_gateway(self, epoch: u64, network: Option<&Network>) -> Gateway {
        let keys = Keys::Network(network.map_or(self.security, Network::security));
        let mut config = Config::new(keys, Epoch::new(epoch));
        config.device_keys = network.map(|_| Keys::Network(self.security));
        (config.keepalive, config.takes_readings) = (None, true);
        (self.gateway)(&mut config);
        Gateway::new(config)
    }
}

#[derive(Default)]
pub struct Firmware {
    pub sent: Vec<(Port, Vec<u8>)>,
    pub commands: Vec<Vec<u8>>,
    pub dead_port: Option<Port>,
}

impl Application for Firmware {
    fn send_packet(&mut self, port: Port, packet: &[u8]) -> bool {
        self.sent.push((port, packet.to_vec()));
        true
    }

    fn receive_command(&mut self, command: &[u8]) -> bool {
        self.commands.push(command.to_vec());
        !command.is_empty()
    }

    fn is_live(&self, port: Port) -> bool {
        self.dead_port != Some(port)
    }
}

enum Flight {
    Up(SocketAddr, Vec<u8>),
    Down(SocketAddr, Vec<u8>),
}

pub struct DeviceLink<A: MoteAgent> {
    pub now: Instant,
    pub setup: Setup,
    pub gateway: Gateway,
    pub device: Box<Device<A>>,
    pub firmware: Firmware,
    /// The device's address as the gateway sees it. Datagrams for any other are lost.
    pub source: SocketAddr,
    /// A radio network that has the same gateway.
    pub network: Option<Network>,
    pub has_joined: bool,
    pub readings: Vec<Reading>,
    pub results: Vec<CommandResult>,
    /// All that the device has sent, and all that the gateway has, with its destination.
    pub ups: Vec<Vec<u8>>,
    pub downs: Vec<(SocketAddr, Vec<u8>)>,
    pub radio_packets: Vec<(Instant, Downlink)>,
    /// The messages for the controller, which has one connection to the device.
    pub heard: Vec<MessageBuf>,
    controller: Option<ConnectionId>,
    unread: VecDeque<Vec<u8>>,
    /// The datagrams under way, by their arrival and a serial number.
    flights: BTreeMap<(Instant, u64), Flight>,
    /// For a device that does not always listen: the newest datagram for it, which the link holds
    /// until the device has sent, and the end of the time in which it listens then.
    held: Option<Vec<u8>>,
    listens_until: Instant,
    /// How many steps in a row have found the device due again right after it was polled.
    sleepless_steps: u8,
    random: fastrand::Rng,
    serial: u64,
}

impl<A: MoteAgent> DeviceLink<A> {
    pub fn new(setup: Setup, network: Option<Network>) -> Self {
        Self {
            now: Instant::ZERO,
            setup,
            gateway: setup.new_gateway(0, network.as_ref()),
            device: Box::new(Device::new(Instant::ZERO, setup.device_config(0))),
            firmware: Firmware::default(),
            source: source(1),
            network,
            has_joined: false,
            readings: Vec::new(),
            results: Vec::new(),
            ups: Vec::new(),
            downs: Vec::new(),
            radio_packets: Vec::new(),
            heard: Vec::new(),
            controller: None,
            unread: VecDeque::new(),
            flights: BTreeMap::new(),
            held: None,
            listens_until: Instant::ZERO,
            sleepless_steps: 0,
            random: fastrand::Rng::with_seed(setup.seed),
            serial: 0,
        }
    }

    /// A link whose device has joined.
    pub fn start(setup: Setup) -> Self {
        let mut link = Self::new(setup, None);
        link.run_until(|link| link.has_joined);
        link
    }

    const fn next_serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    pub fn restart_device(&mut self) {
        let epoch = self.next_serial();
        *self.device = Device::new(self.now, self.setup.device_config(epoch));
    }

    pub fn restart_gateway(&mut self) {
        let epoch = self.next_serial();
        self.gateway = self.setup.new_gateway(epoch, self.network.as_ref());
        (self.has_joined, self.controller, self.unread) = Default::default();
    }

    pub fn status(&self) -> &MoteStatus {
        self.gateway.motes().find(|it| it.address == self.setup.address).unwrap()
    }

    /// Sends the device's switch these messages and a barrier, and returns what else it says until
    /// the barrier's reply.
    #[track_caller]
    pub fn ask<'a>(&mut self, bodies: impl IntoIterator<Item = Body<'a>>) -> Vec<MessageBuf> {
        let encode = |body| Message::new(1, body).encode_to_vec().unwrap();
        self.run_until(|link| link.has_joined);
        if self.controller.is_none() {
            self.controller = self.gateway.connect(self.now, self.setup.address);
            self.unread.push_back(encode(Hello::ONLY_1_3.into()));
        }
        self.unread.extend(bodies.into_iter().chain([Body::BarrierRequest]).map(encode));
        self.run_until(|link| link.heard.iter().any(|it| it.message().body == Body::BarrierReply));
        let mut heard = std::mem::take(&mut self.heard);
        heard.retain(|it| !matches!(it.message().body, Body::Hello(_) | Body::BarrierReply));
        heard
    }

    /// Makes the changes of a flow file as the controller, and asserts that none is refused.
    #[track_caller]
    pub fn install(&mut self, text: &str) {
        let (mut file, buffer) = (FlowFile::new(text), &mut [0; 2048]);
        let mut changes = Vec::new();
        while let Some(change) = file.next_change(buffer) {
            let body: Body<'_> = match change.unwrap() {
                TableChange::FlowMod(change) => change.into(),
                TableChange::GroupMod(change) => change.into(),
                other => panic!("{other:?}"),
            };
            changes
                .push(MessageBuf::parse(Message::new(1, body).encode_to_vec().unwrap()).unwrap());
        }
        let heard = self.ask(changes.iter().map(|change| change.message().body));
        assert!(!heard.iter().any(|it| matches!(it.message().body, Body::Error(_))), "{heard:?}");
    }

    /// Gives the device a packet of its application, and waits while it has no room.
    pub fn send_packet(&mut self, packet: &[u8]) -> Result<(), PayloadError> {
        loop {
            match self.device.send_packet(self.now, packet, &mut self.firmware) {
                Err(PayloadError::NoRoom) => self.wait(self.setup.timeout),
                outcome => return outcome,
            }
        }
    }

    pub fn wait(&mut self, duration: Duration) {
        let end = self.now + duration;
        while self.now < end {
            self.step(end);
        }
    }

    #[track_caller]
    pub fn run_until(&mut self, is_done: impl Fn(&Self) -> bool) {
        let end = self.now + Duration::from_secs(300) + self.setup.timeout * 10_000;
        self.pump();
        while !is_done(self) {
            assert!(self.now < end, "it never happened");
            self.step(end);
        }
    }

    fn step(&mut self, end: Instant) {
        self.pump();
        let due = self.gateway.poll_timeout();
        assert!(due.is_none_or(|due| due > self.now), "the gateway would spin");
        // A device gives its application one turn, at the same time, when a reading has ended.
        let device_due = self.device.poll_timeout();
        self.sleepless_steps = if device_due <= self.now { self.sleepless_steps + 1 } else { 0 };
        assert!(self.sleepless_steps <= 8, "the device would spin");
        let device_due = device_due.max(self.now + Duration::from_micros(16));
        let arrival = self.flights.keys().next().map(|&(arrival, _)| arrival);
        self.now = due.into_iter().chain(arrival).fold(end.min(device_due), Instant::min);
        if let Some(network) = &mut self.network
            && let Some(line) = network.run_until(self.now, |_, _| {})
        {
            self.now = network.now();
            _ = self.gateway.handle_packet(self.now, &line.packet);
        }
        match self.flights.first_entry().filter(|it| it.key().0 <= self.now).map(|it| it.remove()) {
            Some(Flight::Up(from, bytes)) => {
                _ = self.gateway.handle_datagram(self.now, from, &bytes);
                self.listens_until = self.now + self.setup.timeout;
                self.held.take().into_iter().for_each(|bytes| self.deliver(&bytes));
            }
            Some(Flight::Down(to, bytes)) if to == self.source => self.deliver(&bytes),
            _ => {}
        }
        self.pump();
    }

    fn deliver(&mut self, bytes: &[u8]) {
        if self.setup.device_config(0).is_always_listening || self.now < self.listens_until {
            self.device.handle_datagram(self.now, bytes, &mut self.firmware);
        } else {
            self.held = Some(bytes.to_vec());
        }
    }

    /// Lets the device and the gateway do all that they can without the clock advancing.
    pub fn pump(&mut self) {
        let buffer = &mut [0; MAX_DATAGRAM_LEN];
        while let Some(bytes) = self.device.poll_datagram(self.now, buffer, &mut self.firmware) {
            self.ups.push(bytes.to_vec());
            self.launch(Flight::Up, self.source, bytes);
        }
        loop {
            self.carry_out();
            let Some((controller, message)) = self.controller.zip(self.unread.front()) else {
                return;
            };
            match self.gateway.handle_message(self.now, self.setup.address, controller, message) {
                Progress::Paused => return self.carry_out(),
                Progress::Done => _ = self.unread.pop_front(),
            }
        }
    }

    fn carry_out(&mut self) {
        while let Some(output) = self.gateway.poll_output(self.now) {
            match output {
                Output::Datagram(datagram) => {
                    self.launch(Flight::Down, datagram.destination, &datagram.bytes);
                    self.downs.push((datagram.destination, datagram.bytes));
                }
                Output::Packet(downlink) => {
                    self.network.as_mut().unwrap().send(downlink.sink, &downlink.packet);
                    self.radio_packets.push((self.now, downlink));
                }
                Output::Joined(address) => self.has_joined |= address == self.setup.address,
                Output::Left(address) if address == self.setup.address => {
                    (self.has_joined, self.controller) = (false, None);
                }
                Output::Message { message, .. } => self.heard.push(message),
                Output::Reading(reading) => {
                    if let Via::Channel(id) = reading.via {
                        self.gateway.confirm(id);
                    }
                    self.readings.push(reading);
                }
                Output::CommandResult { result, .. } => self.results.push(result),
                _ => {}
            }
        }
    }

    fn launch(&mut self, flight: fn(SocketAddr, Vec<u8>) -> Flight, end: SocketAddr, bytes: &[u8]) {
        let Setup { datagram_len, timeout, loss, .. } = self.setup;
        assert!(bytes.len() <= datagram_len, "{} bytes do not fit the link", bytes.len());
        let copies = match self.random.u8(..100) < loss {
            true => 0,
            false => 1 + u8::from(self.random.u8(..100) < loss),
        };
        for _ in 0..copies {
            let longest = if loss > 0 && self.random.u8(..10) == 0 { 3.0 } else { 0.4 };
            let arrival = self.now + timeout.mul_f64(0.01 + longest * self.random.f64());
            let key = (arrival, self.next_serial());
            self.flights.insert(key, flight(end, bytes.to_vec()));
        }
    }
}
