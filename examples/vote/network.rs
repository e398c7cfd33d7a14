//! Stands in for the building: real motes and the real controller on a virtual clock, and a radio
//! medium in which frames take no time and are never lost.
//!
//! Detectors 3, 4 and 5 share a room. They hear each other and detector 2, which alone hears sink 1.

use std::collections::BTreeMap;
use std::error::Error;

use sof_control::hub::Keys;
use sof_control::policy::Choice;
use sof_control::{Controller, Motes};
use sof_radio::channel::{Epoch, Key, Security};
use sof_radio::driver::{Firmware, NEVER};
use sof_radio::sof_wire::ieee802154::{Address, Frame};
use sof_radio::sof_wire::openflow::TableChange;
use sof_radio::sof_wire::sdwsn::{BROADCAST, Header};
use sof_radio::{Application, Config, Flow, Instant, MAX_FRAME_LEN, Match, Port, Sent, Step};

use crate::firmware::{Detector, Mote};

const SINK: u16 = 1;

fn hears(receiver: u16, sender: u16) -> bool {
    receiver != sender && (receiver.min(sender) > SINK || receiver.max(sender) == 2)
}

/// What a mote hands to its application. Only the sink gets anything.
#[derive(Default)]
pub struct Outputs {
    /// The source and the payload of each packet that has arrived.
    pub arrivals: Vec<(u16, Vec<u8>)>,
    to_controller: Vec<Vec<u8>>,
}

impl Application for Outputs {
    fn receive(&mut self, packet: &[u8]) {
        if let Ok(header) = Header::parse(packet) {
            self.arrivals.push((header.source, packet[Header::LEN..].to_vec()));
        }
    }

    fn send_to_controller(&mut self, packet: &[u8]) {
        self.to_controller.push(packet.to_vec());
    }
}

pub struct Network {
    pub motes: BTreeMap<u16, Mote>,
    pub detectors: BTreeMap<u16, Detector>,
    pub sink: Outputs,
    controller: Controller,
    now: Instant,
}

impl Network {
    pub fn new() -> Result<Self, Box<dyn Error>> {
        let (security, epoch) = (Security::Keyed(Key::new([7; 16])), Epoch::new(1));
        let config = sof_control::Config::new(Keys::Network(security), epoch);
        let policy = "shortest-path".parse::<Choice>()?.build();
        let mut controller = Controller::new(config, Some(policy));
        // What a processor injects goes through the flow table, so ballots need a flow.
        let ballots = Match::builder().sof_dst(BROADCAST).build()?;
        let ballots = Flow::new(ballots).priority(2).output(Port::FLOOD);
        controller.add_fixed(Motes::All, &TableChange::FlowMod(ballots.to_flow_mod()?))?;

        let mut motes = BTreeMap::new();
        for address in SINK..=5 {
            let mut config = Config::new(address, security, epoch)?;
            config.is_sink = address == SINK;
            motes.insert(address, Mote::new(Instant::ZERO, config));
        }
        let detectors = (2..=5).map(|it| (it, Detector::new(Instant::from_secs(it.into()))));
        let (detectors, sink) = (detectors.collect(), Outputs::default());
        Ok(Self { motes, detectors, sink, controller, now: Instant::ZERO })
    }

    /// Runs until `second`, and then raises the interrupt of these detectors' smoke sensors.
    pub fn smoke_at(&mut self, second: u64, addresses: &[u16]) {
        self.run_until(second);
        for (address, detector) in &mut self.detectors {
            detector.has_smoke |= addresses.contains(address);
        }
    }

    pub fn run_until(&mut self, second: u64) {
        let end = Instant::from_secs(second);
        while self.now < end {
            let addresses: Vec<_> = self.motes.keys().copied().collect();
            let motes = addresses.into_iter().map(|address| self.step(address)).min();
            self.now = motes.unwrap_or(NEVER).min(self.serve_controller()).clamp(self.now, end);
        }
    }

    /// One turn of a mote's main loop. Returns when the next is due.
    fn step(&mut self, address: u16) -> Instant {
        let (now, buffer) = (self.now, &mut [0; MAX_FRAME_LEN]);
        let Some(mut mote) = self.motes.remove(&address) else { return NEVER };
        let work = self.detectors.get_mut(&address).map_or(NEVER, |it| it.work(&mut mote, now));
        let due = match mote.poll(now, buffer, &mut self.sink) {
            Step::Wait(until) => until.min(work),
            Step::Transmit(transmission) => {
                mote.handle_sent(now, self.transmit(address, transmission.frame));
                now
            }
        };
        self.motes.insert(address, mote);
        due
    }

    fn transmit(&mut self, sender: u16, bytes: &[u8]) -> Sent {
        let asked =
            Frame::parse(bytes).ok().filter(|it| it.ack_request).and_then(|it| it.destination);
        let mut sent = Sent::Done;
        for (&address, mote) in self.motes.iter_mut().filter(|(it, _)| hears(**it, sender)) {
            mote.handle_frame(self.now, bytes, -60, &mut self.sink);
            if asked == Some(Address::Short(address)) {
                sent = Sent::Acknowledged;
            }
        }
        sent
    }

    /// Carries packets both ways over the sink's line. Returns when to do so again.
    fn serve_controller(&mut self) -> Instant {
        for packet in self.sink.to_controller.drain(..) {
            // The channel repeats whatever the controller has not taken.
            _ = self.controller.handle_packet(self.now, &packet);
        }
        match (self.controller.poll_packet(self.now), self.motes.get_mut(&SINK)) {
            (Some(downlink), Some(sink)) => {
                sink.handle_controller_packet(self.now, &downlink.packet, &mut self.sink);
                self.now
            }
            _ => self.controller.poll_timeout().unwrap_or(NEVER),
        }
    }
}
