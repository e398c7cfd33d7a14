//! A harness for differential tests: a lean and a complete agent get the same input, and their
//! output is compared.

use std::mem;
use std::time::Duration;

use sof_agent::{Config, FixedMemory, LeanAgent, LeanTransport, PacketFormat, sized};
use sof_match::text::{parse_flow, parse_group};
use sof_match::{Addresses, Packet};
use sof_table::{Fixed, Instant, Store, Table};
use sof_wire::openflow::{
    Action, Body, Digest, FlowFlags, FlowStats, GatedBatch, Message, MultipartReply, PacketOut,
    Port, ReplyBody, TableChange,
};
use sof_wire::{Encode, List, sdwsn};

use crate::harness::{Harness, XID};

const SILENT: Port = Port(4);

#[derive(Default)]
pub struct Radio {
    pub packets: Vec<(u32, Vec<u8>)>,
    pub messages: Vec<Vec<u8>>,
    /// The connection to the controller is congested once `messages` holds this many. With `None`,
    /// it never is.
    pub window: Option<usize>,
}

impl LeanTransport for Radio {
    fn addresses(&self, packet: &[u8]) -> Option<Addresses> {
        PacketFormat::SDWSN.addresses(packet)
    }

    fn send_packet(&mut self, Port(port): Port, packet: &[u8]) -> bool {
        self.packets.push((port, packet.to_vec()));
        true
    }

    fn send_message(&mut self, message: &[u8]) {
        self.messages.push(message.to_vec());
    }

    fn is_congested(&self) -> bool {
        self.window.is_some_and(|window| self.messages.len() >= window)
    }

    fn is_live(&self, port: Port) -> bool {
        port != SILENT
    }
}

/// The lean agent and the complete agent, which get the same input so that their outputs can be
/// compared. Each has room for 5 flows and 2 groups in 320 bytes, and can queue 10 sensor packets
/// that missed the table until the controller answers.
pub struct AgentPair {
    pub lean: sized!(LeanAgent { flows: 5, bytes: 320, groups: 2 }),
    pub radio: Radio,
    pub complete: Harness<
        sized!(Fixed { flows: 5, bytes: 320, groups: 2, buckets: 20 }),
        sized!(FixedMemory { ports: 0, frame: 130, waiting: 10 }),
    >,
}

impl AgentPair {
    pub fn new(lines: &[&str]) -> Self {
        let mut config = Config::new(1);
        config.radio = Some(PacketFormat::SDWSN);
        let (lean, complete) =
            (LeanAgent::new(1, config.quenching.timeout), Harness::new(config, ""));
        let mut pair = Self { lean, radio: Radio::default(), complete };
        pair.complete.io.silent = Some(vec![SILENT]);
        pair.lean.set_connected(true);
        lines.iter().for_each(|line| pair.send(&message_of(line)));
        assert_eq!(pair.compare(), Vec::<Vec<u8>>::new());
        pair
    }

    pub fn ask_lean(&mut self, message: &[u8]) -> Vec<Body<'static>> {
        _ = self.lean.handle_message(self.complete.now, message, &mut self.radio);
        self.radio
            .messages
            .drain(..)
            .map(|bytes| Message::parse(bytes.leak()).unwrap().body)
            .collect()
    }

    pub fn send(&mut self, message: &[u8]) {
        let progress = self.lean.handle_message(self.complete.now, message, &mut self.radio);
        assert_eq!(progress, self.complete.send_bytes(message));
        self.wait(Duration::ZERO);
    }

    pub fn receive(&mut self, port: u32, packet: &[u8]) {
        self.lean.handle_packet(self.complete.now, Port(port), packet, &mut self.radio);
        self.complete.receive(port, packet);
    }

    pub fn wait(&mut self, duration: Duration) {
        let start = self.complete.now;
        self.complete.wait(duration);
        while let Some(due) = self.lean.poll_timeout().filter(|&due| due <= self.complete.now) {
            self.lean.handle_timeout(due.max(start), &mut self.radio);
        }
    }

    /// Asserts that both agents have the same output, digest and counts, and returns their
    /// messages. The messages are sorted first, since OpenFlow does not fix the order in which
    /// flows are reported.
    pub fn compare(&mut self) -> Vec<Vec<u8>> {
        let mut sent = mem::take(&mut self.radio.messages);
        let mut expected: Vec<_> =
            self.complete.io.messages.drain(..).map(|it| as_lean(it.1)).collect();
        sent.sort();
        expected.sort();
        let parse = |bytes| Message::parse(bytes).unwrap();
        assert_eq!(
            Vec::from_iter(sent.iter().map(|it| parse(it))),
            Vec::from_iter(expected.iter().map(|it| parse(it)))
        );
        assert_eq!(sent, expected, "their padding differs");
        assert_eq!(mem::take(&mut self.radio.packets), self.complete.departures());
        assert_eq!(self.lean.digest(), self.complete.agent.table().digest());
        assert_eq!(self.lean.counts(), self.complete.agent.counts());
        sent
    }

    /// Encodes the changes in `lines` as one atomic (gated) batch. The table checksum (digest) that
    /// it claims to produce is correct if the changes are valid, and arbitrary otherwise.
    pub fn batch(&self, lines: &[String]) -> Vec<u8> {
        let (mut wanted, mut changes) = (self.complete.agent.table().clone(), Vec::new());
        let base = wanted.digest();
        let are_made = lines.iter().fold(true, |are_made, line| {
            let buffer = &mut [0; 512];
            let change = change_of(line, buffer);
            changes.extend(change.encode_to_vec().unwrap());
            are_made & make(&mut wanted, change)
        });
        let target = if are_made { wanted.digest() } else { Digest(base.0 ^ 1) };
        encoded(GatedBatch { base, target, changes: List::from_encoded(&changes) })
    }
}

/// A complete agent's message without the flag `RESET_COUNTS` in a flow's statistics, which the lean
/// agent has no room to remember.
fn as_lean(message: &'static [u8]) -> Vec<u8> {
    let Message { xid, body: Body::MultipartReply(reply), .. } = Message::parse(message).unwrap()
    else {
        return message.into();
    };
    let ReplyBody::Flow { flows } = reply.body else { return message.into() };
    let forget = |flow: FlowStats<'static>| FlowStats {
        flags: flow.flags - FlowFlags::RESET_COUNTS,
        ..flow
    };
    let flows: Vec<_> = flows.iter().map(forget).collect();
    let body = ReplyBody::Flow { flows: List::new(&flows) };
    Message::new(xid, MultipartReply { body, ..reply }).encode_to_vec().unwrap()
}

pub fn make(table: &mut Table<impl Store>, change: TableChange<'_>) -> bool {
    match change {
        TableChange::FlowMod(it) => table.flow_mod(Instant::ZERO, &it, |_| {}).is_ok(),
        TableChange::GroupMod(it) => table.group_mod(Instant::ZERO, &it, |_| {}).is_ok(),
        other => panic!("{other:?}"),
    }
}

pub fn encoded<'a>(body: impl Into<Body<'a>>) -> Vec<u8> {
    Message::new(XID, body).encode_to_vec().unwrap()
}

pub fn change_of<'b>(line: &str, buffer: &'b mut [u8]) -> TableChange<'b> {
    match line.contains("group_id") {
        true => TableChange::GroupMod(parse_group(line, buffer).expect(line)),
        false => TableChange::FlowMod(parse_flow(line, buffer).expect(line)),
    }
}

pub fn message_of(line: &str) -> Vec<u8> {
    match change_of(line, &mut [0; 512]) {
        TableChange::FlowMod(it) => encoded(it),
        TableChange::GroupMod(it) => encoded(it),
        other => panic!("{other:?}"),
    }
}

/// An SDWSN data packet from mote 9, with one 8-byte record for each pair of readings in `values`.
/// The first reading is at byte offset 15.
pub fn readings(destination: u16, ttl: u8, values: &[[u16; 2]]) -> Vec<u8> {
    let record = |&[first_reading, second_reading]: &[u16; 2]| sdwsn::Record {
        address: 9,
        sequence: 1,
        first_reading,
        second_reading,
    };
    let records: Vec<_> = values.iter().map(record).collect();
    let packet =
        sdwsn::Packet::new(9, destination, sdwsn::Body::Data { records: List::new(&records) });
    sdwsn::Packet { aggregate: true, ttl, ..packet }.encode_to_vec().unwrap()
}

pub fn packet_out(destination: u16, actions: &[Action<'_>]) -> Vec<u8> {
    let header = Packet::sensor_header(Some(Addresses { source: 9, destination }));
    encoded(PacketOut::new(actions, &[&header[..], &readings(destination, 9, &[[0, 0]])].concat()))
}
