//! A gateway on a simulated network, with a program that takes its readings and sends commands.

use std::collections::BTreeSet;
use std::time::Duration;

use sof_agent::{ConnectionId, Progress};
use sof_control::hub::Keys;
use sof_gateway::{CommandId, CommandResult, Config, Gateway, MoteStatus, Output, Reading, Via};
use sof_match::text::FlowFile;
use sof_radio::Delivery;
use sof_radio::channel::Epoch;
use sof_sim::{Event, Network, Scenario};
use sof_wire::Encode;
use sof_wire::openflow::{Body, Hello, Message, MessageBuf, TableChange};

use crate::SECOND;

pub const MINUTES_5: Duration = Duration::from_secs(300);

/// A controller's connection: the mote's address, and the connection's id.
pub type Switch = (u16, ConnectionId);

type Configure = fn(&mut Config);

/// The three possible owners of the motes' flow tables: outside controllers, a built-in routing
/// policy, or the gateway alone. Each has a name, and the function that configures it.
pub const MODES: [(&str, Configure); 3] = [
    ("controllers", |_| {}),
    ("policy", with_policy),
    ("standalone", |config| config.is_standalone = true),
];

pub fn with_policy(config: &mut Config) {
    config.policy = "shortest-path".parse().ok();
}

/// A gateway, the program that uses it, and what the motes' applications have seen.
pub struct Site {
    pub network: Network,
    pub gateway: Gateway,
    config: Config,
    /// How the program answers each reading: `Some(true)` confirms it, `Some(false)` refuses it,
    /// and `None` gives no answer.
    pub accepts: Option<bool>,
    /// How many of the next packets that the sink passes on are lost on its serial line to the
    /// gateway.
    pub line_losses: usize,
    pub readings: Vec<Reading>,
    pub results: Vec<(CommandId, CommandResult)>,
    pub made: BTreeSet<(u16, u16)>,
    pub deliveries: Vec<Delivery>,
    pub obeyed: Vec<(u16, Vec<u8>)>,
    /// The messages that controllers have been sent, with their connections.
    pub heard: Vec<(Switch, MessageBuf)>,
    /// How controllers answer a message at once, if they do.
    pub react: fn(Body<'_>) -> Option<Vec<u8>>,
    /// How many frames the motes have transmitted.
    pub frames: u64,
}

impl Site {
    pub fn new(text: &str, configure: impl FnOnce(&mut Config)) -> Self {
        let text = format!("version = 1\nduration = '2days'\nradio.range_m = 20\n{text}");
        Self::of(Network::new(&Scenario::parse(&text).unwrap(), 1), configure)
    }

    /// The network of a scenario in `examples/`, with `more` added to its text, once all its motes
    /// have joined.
    pub fn example(name: &str, more: &str, configure: impl FnOnce(&mut Config)) -> Self {
        let path = format!("{}/../examples/scenarios/{name}.toml", env!("CARGO_MANIFEST_DIR"));
        let scenario = Scenario::parse(&(std::fs::read_to_string(path).unwrap() + more)).unwrap();
        let mut site = Self::of(Network::new(&scenario, 1), configure);
        site.join(scenario.addresses().count());
        site.run(1);
        site
    }

    pub fn of(network: Network, configure: impl FnOnce(&mut Config)) -> Self {
        let mut config = Config::new(Keys::Network(network.security()), Epoch::new(1));
        (config.takes_readings, config.keepalive) = (true, None);
        configure(&mut config);
        let (readings, results, made, deliveries, obeyed, heard) = Default::default();
        let (gateway, accepts) = (Gateway::new(config.clone()), Some(true));
        Self {
            network,
            gateway,
            config,
            accepts,
            line_losses: 0,
            readings,
            results,
            made,
            deliveries,
            obeyed,
            heard,
            react: |_| None,
            frames: 0,
        }
    }

    pub fn restart_gateway(&mut self) {
        let mut config = Config::new(Keys::Network(self.network.security()), Epoch::new(2));
        config.takes_readings = self.config.takes_readings;
        self.gateway = Gateway::new(config);
    }

    pub fn run(&mut self, seconds: u32) {
        self.run_for(seconds * SECOND);
    }

    pub fn run_for(&mut self, duration: Duration) {
        let end = self.network.now() + duration;
        while self.serve() < end {
            let deadline = self.gateway.poll_timeout().map_or(end, |due| due.min(end));
            assert!(deadline > self.network.now(), "the gateway would spin");
            let line = self.network.run_until(deadline, |_, event| match event {
                Event::Reading { mote, sequence, .. } => _ = self.made.insert((mote, sequence)),
                Event::Frame { .. } => self.frames += 1,
                Event::Delivery { delivery, .. } => self.deliveries.push(delivery),
                Event::Command { mote, command, .. } => self.obeyed.push((mote, command.to_vec())),
                _ => {}
            });
            match line {
                Some(line) if self.line_losses > 0 && line.packet[3] == 8 => self.line_losses -= 1,
                Some(line) => _ = self.gateway.handle_packet(self.network.now(), &line.packet),
                None => {}
            }
        }
    }

    /// Runs until the condition holds, and returns how many seconds that took.
    #[track_caller]
    pub fn run_until(&mut self, limit_s: u32, is_done: impl Fn(&Self) -> bool) -> u32 {
        let mut seconds = 0;
        while !is_done(self) {
            assert!(seconds < limit_s, "not within {limit_s} s");
            self.run(1);
            seconds += 1;
        }
        seconds
    }

    /// Runs until `motes` motes have joined, for at most two hours of simulated time.
    #[track_caller]
    pub fn join(&mut self, motes: usize) {
        self.run_until(7200, |site| {
            site.gateway.motes().filter(|it| it.is_joined).count() == motes
        });
    }

    pub fn status(&self, mote: u16) -> &MoteStatus {
        self.gateway.motes().find(|status| status.address == mote).unwrap()
    }

    /// Connects a controller to a mote.
    pub fn connect(&mut self, mote: u16) -> Switch {
        let switch = (mote, self.gateway.connect(self.network.now(), mote).unwrap());
        self.send(switch, Hello::ONLY_1_3);
        switch
    }

    pub fn send<'a>(&mut self, (mote, from): Switch, body: impl Into<Body<'a>>) {
        let message = Message::new(1, body).encode_to_vec().unwrap();
        let progress = self.gateway.handle_message(self.network.now(), mote, from, &message);
        assert_eq!(progress, Progress::Done);
        self.serve();
    }

    /// Connects a controller to every mote.
    pub fn connect_all(&mut self) -> Vec<Switch> {
        let motes = Vec::from_iter(self.gateway.motes().map(|status| status.address));
        motes.into_iter().map(|mote| self.connect(mote)).collect()
    }

    /// Sends the changes of a flow file to each of `switches`, and waits until they have been made.
    #[track_caller]
    pub fn install(&mut self, switches: &[Switch], text: &str) {
        for &switch in switches {
            let (mut file, buffer) = (FlowFile::new(text), &mut [0; 2048]);
            while let Some(change) = file.next_change(buffer) {
                match change.unwrap() {
                    TableChange::FlowMod(change) => self.send(switch, change),
                    TableChange::GroupMod(change) => self.send(switch, change),
                    other => panic!("{other:?}"),
                }
            }
        }
        for &switch in switches {
            let (reply, _) = self.ask(switch, Body::BarrierRequest);
            assert_eq!(reply.message().body, Body::BarrierReply);
        }
    }

    /// Sends a request, and returns its reply or the next error, and how long that took.
    #[track_caller]
    pub fn ask<'a>(&mut self, switch: Switch, body: impl Into<Body<'a>>) -> (MessageBuf, Duration) {
        let start = self.network.now();
        self.send(switch, body);
        loop {
            let wait = self.network.now().since(start);
            if let Some(reply) = self.take_reply(switch) {
                return (reply, wait);
            }
            assert!(wait < 2 * MINUTES_5, "no reply from mote {}", switch.0);
            self.run_for(SECOND / 20);
        }
    }

    /// Removes the first reply or error that a connection has been sent.
    pub fn take_reply(&mut self, switch: Switch) -> Option<MessageBuf> {
        let is_reply =
            |(to, message): &(Switch, MessageBuf)| *to == switch && message.message().xid != 0;
        Some(self.heard.remove(self.heard.iter().position(is_reply)?).1)
    }

    /// How many packets have crossed the motes' channels, in both directions.
    pub fn packets(&self) -> u64 {
        self.gateway.traffic().packets_up.count + self.gateway.traffic().packets_down.count
    }

    /// Acts on the gateway's outputs, and returns the time.
    fn serve(&mut self) -> sof_table::Instant {
        while let Some(output) = self.gateway.poll_output(self.network.now()) {
            match output {
                Output::Packet(downlink) => self.network.send(downlink.sink, &downlink.packet),
                Output::CommandResult { id, result, .. } => self.results.push((id, result)),
                Output::Message { mote, connection, message } => {
                    match (self.react)(message.message().body) {
                        Some(answer) => {
                            self.gateway.handle_message(
                                self.network.now(),
                                mote,
                                connection,
                                &answer,
                            );
                        }
                        None => self.heard.push(((mote, connection), message)),
                    }
                }
                Output::Reading(reading) => {
                    match (reading.via, self.accepts) {
                        (Via::Channel(id), Some(true)) => self.gateway.confirm(id),
                        (Via::Channel(id), Some(false)) => self.gateway.refuse(id),
                        _ => {}
                    }
                    self.readings.push(reading);
                }
                _ => {}
            }
        }
        self.network.now()
    }

    pub fn command(&mut self, mote: u16, payload: &[u8]) -> CommandId {
        self.gateway.send_command(self.network.now(), mote, payload, MINUTES_5).unwrap()
    }

    /// The readings that have come out, each as its mote and the number in its payload, sorted.
    pub fn received(&self) -> Vec<(u16, u16)> {
        let mut received = Vec::from_iter(self.readings.iter().map(number));
        received.sort_unstable();
        received
    }
}

pub fn number(reading: &Reading) -> (u16, u16) {
    (reading.mote, u16::from_be_bytes([reading.payload()[3], reading.payload()[4]]))
}
