//! Fuzzes the controller under each policy, with three honest simulated motes and four lying ones,
//! whose messages the fuzzer chooses.
//!
//! The controller must never busy-loop or send a malformed packet. Once the liars fall silent, it
//! must bring every honest mote to the flow table that it wants that mote to have.

#![no_main]

use std::sync::LazyLock;
use std::time::Duration;

use arbitrary::Arbitrary;
use sof_control::hub::Keys;
use sof_control::interests::Interest;
use sof_control::policy::Choice;
use sof_control::{ANY_SINK, Config, Controller, TableStatus};
use sof_fuzz::forger::Forger;
use sof_match::Addresses;
use sof_radio::channel::extension::INTERESTS;
use sof_radio::channel::{Epoch, Security};
use sof_sim::{Network, Scenario};
use sof_wire::directed::{Body, Hops, Link, Packet, PacketBuf};
use sof_wire::openflow::{
    BufferId, Digest, ErrorCode, GateOutcome, GateReply, MatchFields, Message, MessageBuf, Oxm,
    PacketIn, PacketInReason, TableId,
};
use sof_wire::{Encode, List, Position, compact, sd_ear};

const HONEST: [u16; 3] = [1, 2, 3];
const LIARS: [u16; 4] = [4, 5, 6, 7];

const INTRODUCTION: u8 = 22;

static SCENARIO: LazyLock<Scenario> = LazyLock::new(|| {
    let text = "version = 1
        duration = '1day'
        layout.grid = { columns = 3, rows = 1, spacing_m = 40 }";
    Scenario::parse(text).unwrap()
});

/// An address from a small set, so that the fuzzer's inputs often refer to the same motes.
#[derive(Arbitrary, Clone, Copy, Debug)]
struct SmallAddress(u8);

impl SmallAddress {
    const fn address(self) -> u16 {
        [1, 2, 3, 4, 5, 6, 7, ANY_SINK, 0, 0xffff][self.0 as usize % 10]
    }
}

#[derive(Arbitrary, Debug)]
enum Step<'a> {
    /// A lying mote, chosen by the first field, opens a control-channel session. It announces a
    /// typical mote's capacities, unless the second field gives others.
    Join(u8, Option<([u16; 8], u8)>),
    Say(u8, Lie<'a>),
    Bytes(&'a [u8]),
    Millis(u8),
    Seconds(u8),
    Cut(bool),
    Restart,
    /// One of the program's consumers asks for the interest in this text, or withdraws if it is none.
    Ask(bool, &'a str),
}

#[derive(Arbitrary, Debug)]
enum Lie<'a> {
    /// A neighbour report. Its table hash (digest) is that of an empty table if `is_empty`, and
    /// otherwise that of the table that the controller wants.
    Report {
        hops: u8,
        parent: SmallAddress,
        energy: u32,
        is_empty: bool,
        links: Vec<(SmallAddress, u8, i8)>,
    },
    Miss(SmallAddress),
    Gate {
        xid: u8,
        outcome: u8,
        failed_change: u8,
        is_empty: bool,
    },
    Register {
        position: [i16; 2],
        range: u16,
        max_energy: u32,
        sensitivity: i8,
    },
    AskRoute(SmallAddress),
    /// Interests, whose comparisons each have an offset, a type and operator, and a value.
    Interests(Vec<Vec<[u8; 3]>>),
    Message(MessageBuf),
    Body(PacketBuf),
    Record(u8, &'a [u8]),
}

impl Lie<'_> {
    /// Encodes the lying mote's message for the control channel, as the number of its kind and its
    /// bytes. `wanted` is the digest of the table that the controller wants the mote to have.
    fn record(&self, node: u16, wanted: Digest) -> Option<(u8, Vec<u8>)> {
        let digest = |is_empty| if is_empty { Digest::EMPTY } else { wanted };
        match *self {
            Self::Report { hops, parent, energy, is_empty, ref links } => {
                let link = |&(address, loss, rssi): &(SmallAddress, _, _)| Link {
                    sender: address.address(),
                    loss,
                    rssi,
                };
                let links: Vec<_> = links.iter().map(link).collect();
                let (hops, parent, links) = (Hops(hops), parent.address(), List::new(&links));
                body(Body::NeighbourReport {
                    hops,
                    parent,
                    energy,
                    digest: digest(is_empty),
                    links,
                })
            }
            Self::Miss(address) => {
                let [to, from] = [address.address(), node].map(|it| Addresses::mac(it).0);
                let packet_in = PacketIn {
                    buffer: BufferId::NONE,
                    total_len: 14,
                    reason: PacketInReason::NO_MATCH,
                    table: TableId(0),
                    cookie: 0,
                    match_fields: MatchFields::new(List::<Oxm<'_>>::EMPTY),
                    data: &[&to[..], &from, &[8, 2]].concat(),
                };
                openflow(&Message::new(0, packet_in).encode_to_vec().ok()?)
            }
            Self::Gate { xid, outcome, failed_change, is_empty } => {
                let reply = GateReply {
                    outcome: GateOutcome(outcome % 6),
                    failed_change: failed_change.into(),
                    error: ErrorCode::FLOW_MOD_TABLE_FULL,
                    digest: digest(is_empty),
                };
                openflow(&Message::new((xid % 8).into(), reply).encode_to_vec().ok()?)
            }
            Self::Register { position: [x, y], range, max_energy, sensitivity } => {
                let position = Position { x, y };
                let message = sd_ear::Message::Registration {
                    node,
                    position,
                    range,
                    max_energy,
                    sensitivity,
                };
                body(Body::SdEar { message })
            }
            Self::AskRoute(address) => {
                let (destination, zones) = (address.address(), List::EMPTY);
                let message =
                    sd_ear::Message::RouteSelect { source: node, destination, timestamp: 0, zones };
                body(Body::SdEar { message })
            }
            Self::Interests(ref interests) => {
                let comparison =
                    |&[offset, codes, value]: &[u8; 3]| [0, offset % 4, codes & 0x17, value];
                let interest = |comparisons: &Vec<_>| {
                    let bytes = Vec::from_iter(comparisons.iter().flat_map(comparison));
                    [&[bytes.len() as u8], &bytes[..]].concat()
                };
                Some((INTERESTS, interests.iter().flat_map(interest).collect()))
            }
            Self::Message(ref message) => openflow(message.as_bytes()),
            Self::Body(ref any) => body(Packet::parse(any.as_bytes()).ok()?.body),
            Self::Record(kind, bytes) => Some((kind, bytes.to_vec())),
        }
    }
}

fn body(body: Body<'_>) -> Option<(u8, Vec<u8>)> {
    Some((body.kind(), body.encode_to_vec().ok()?))
}

fn openflow(message: &[u8]) -> Option<(u8, Vec<u8>)> {
    Some((0, compact::compress(message, &mut [0; 2047]).ok()?.to_vec()))
}

struct World {
    network: Network,
    controller: Controller,
    forgers: [Forger; LIARS.len()],
    policy: Choice,
    starts: u64,
    is_cut: bool,
}

impl World {
    fn new(policy: Choice) -> Self {
        let mut network = Network::new(&SCENARIO, 1);
        network.set_security(Security::Unprotected);
        let (controller, forgers) = (controller(&policy, 0), LIARS.map(Forger::new));
        Self { network, controller, forgers, policy, starts: 0, is_cut: false }
    }

    fn take(&mut self, step: &Step<'_>) {
        match *step {
            Step::Join(liar, limits) => {
                let liar = usize::from(liar) % LIARS.len();
                let (numbers, tables) = limits.unwrap_or(([512, 250, 16, 900, 2, 6, 0, 60], 1));
                let limits = [numbers.map(u16::to_be_bytes).as_flattened(), &[tables]].concat();
                let packet = self.forgers[liar].open();
                self.deliver(&packet);
                // The controller limits its rate of packets, so give it time to answer with its
                // offer of a control-channel session. If the offer is queued for longer, the lying
                // mote does not join, and its later messages are refused.
                self.wait(Duration::from_millis(250));
                self.send_record(liar, INTRODUCTION, &limits);
            }
            Step::Say(liar, ref lie) => {
                let liar = usize::from(liar) % LIARS.len();
                let wanted = self.controller.wanted_table(LIARS[liar]).map(|table| table.digest());
                if let Some((kind, bytes)) = lie.record(LIARS[liar], wanted.unwrap_or_default()) {
                    self.send_record(liar, kind, &bytes);
                }
            }
            Step::Bytes(bytes) => self.deliver(bytes),
            Step::Millis(millis) => self.wait(Duration::from_millis(millis.into())),
            Step::Seconds(seconds) => self.wait(Duration::from_secs((seconds / 4).into())),
            Step::Cut(is_cut) => self.is_cut = is_cut,
            Step::Ask(is_first, text) => {
                let interest = text.parse::<Interest>().ok();
                if let Some(interest) = &interest {
                    assert_eq!(interest.to_string().parse().as_ref(), Ok(interest));
                }
                self.controller.set_interests(if is_first { "first" } else { "second" }, interest);
                self.deliver(&[]);
            }
            Step::Restart => {
                self.starts += 1;
                self.controller = controller(&self.policy, self.starts);
            }
        }
    }

    fn send_record(&mut self, liar: usize, kind: u8, bytes: &[u8]) {
        self.forgers[liar].send_record(kind, bytes).iter().for_each(|packet| self.deliver(packet));
    }

    /// Gives the controller a packet, and delivers everything that it sends in response without
    /// letting time pass.
    fn deliver(&mut self, packet: &[u8]) {
        let now = self.network.now();
        _ = self.controller.handle_packet(now, packet);
        for _ in 0..10_000 {
            let Some(downlink) = self.controller.poll_packet(now) else {
                return assert!(self.controller.poll_timeout().is_none_or(|due| due > now));
            };
            let packet = Packet::parse(&downlink.packet).unwrap();
            if self.is_cut {
                continue;
            }
            match self.forgers.iter_mut().find_map(|forger| forger.receive(&packet)) {
                Some(answer) => _ = self.controller.handle_packet(now, &answer),
                None => self.network.send(downlink.sink, &downlink.packet),
            }
        }
        panic!("the controller never lets time pass");
    }

    fn wait(&mut self, duration: Duration) {
        let end = self.network.now() + duration;
        while self.network.now() < end {
            let due = self.controller.poll_timeout().map_or(end, |due| due.min(end));
            let line = self.network.run_until(due, |_, _| {});
            self.deliver(&line.map(|line| line.packet).unwrap_or_default());
        }
    }

    fn is_right(&self, mote: u16) -> bool {
        let actual = self.network.mote(mote).map(|mote| mote.agent().table().digest());
        self.controller.status(mote) == TableStatus::Settled
            && self.controller.wanted_table(mote).map(|table| table.digest()) == actual
    }
}

fn controller(policy: &Choice, starts: u64) -> Controller {
    let config = Config::new(Keys::Network(Security::Unprotected), Epoch::new(starts));
    Controller::new(config, Some(policy.build()))
}

libfuzzer_sys::fuzz_target!(|input: (u8, Vec<Step<'_>>)| {
    let (policy, steps) = input;
    let mut world =
        World::new(Choice::NAMES[usize::from(policy) % Choice::NAMES.len()].parse().unwrap());
    world.wait(Duration::from_secs(10));
    steps.iter().take(64).for_each(|step| world.take(step));

    world.is_cut = false;
    let has_settled = (0..360).any(|_| {
        world.wait(Duration::from_secs(10));
        HONEST.iter().all(|&mote| world.is_right(mote))
    });
    assert!(has_settled, "{:?}", HONEST.map(|mote| world.controller.status(mote)));
});
