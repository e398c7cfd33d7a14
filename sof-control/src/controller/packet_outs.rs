//! Pending packet-outs: packets that missed a mote's table, on their way to their destination.
//!
//! A packet-in carries the whole packet, so the controller can hand it to its destination in a
//! packet-out. It then needs no route, and no room in any relay's table or queue of data.

use std::collections::{BTreeMap, VecDeque};

use sof_match::{Addresses, Packet};
use sof_radio::FormatKind;
use sof_table::Instant;
use sof_wire::mini_flow::{self, PacketType};
use sof_wire::openflow::{Action, Message, PacketIn, PacketInReason, PacketOut, Port};
use sof_wire::sdwsn::{self, Body};
use sof_wire::{Encode, List, MacAddress};

const MAX_PENDING: usize = 256;

/// A packet that missed a mote's table.
#[derive(Debug)]
pub struct PendingPacketOut {
    /// The mote at which the packet matched no route (a table miss).
    pub mote: u16,
    pub destination: u16,
    /// The encoded packet-out that submits the packet to the destination's flow table.
    pub packet_out: Vec<u8>,
}

impl PendingPacketOut {
    /// Prepares the packet-out for a packet-in. `None` unless the packet-in is a table miss of a
    /// packet with a sensor destination address.
    pub fn new(mote: u16, packet_in: &PacketIn<'_>) -> Option<Self> {
        let frame =
            Some(packet_in.data).filter(|_| packet_in.reason == PacketInReason::NO_MATCH)?;
        let destination = Addresses::of_mac(MacAddress(*frame.first_chunk()?))?;
        let packet_out = encode(&[Action::output(Port::TABLE)], frame)?;
        Some(Self { mote, destination, packet_out })
    }
}

/// The encoded packet-out that makes `mote` stop holding back (quenching) its packets for
/// `destination` after a table miss, and so send the next one. It has no actions, and its packet is
/// only a header. In a format that the controller cannot write, it is the `missed` frame.
pub fn end_of_quenching(
    format: FormatKind,
    [mote, destination]: [u16; 2],
    missed: &[u8],
) -> Option<Vec<u8>> {
    let header = match format {
        FormatKind::Sdwsn => {
            sdwsn::Packet::new(mote, destination, Body::Data { records: List::EMPTY })
                .encode_to_vec()
        }
        FormatKind::MiniFlow => {
            mini_flow::Packet::new(PacketType::DATA, mote, destination, &[]).encode_to_vec()
        }
        FormatKind::Attributes | FormatKind::Own => return encode(&[], missed),
    };
    let ethernet = Packet::sensor_header(Some(Addresses { source: mote, destination }));
    encode(&[], &[&ethernet, &header.ok()?[..]].concat())
}

/// The encoded packet-out that runs `actions` on an Ethernet frame.
pub fn encode(actions: &[Action<'_>], frame: &[u8]) -> Option<Vec<u8>> {
    Message::new(0, PacketOut::new(List::new(actions), frame)).encode_to_vec().ok()
}

/// What became of an attempt to send a pending packet-out.
#[derive(Clone, Copy, Debug)]
pub enum Attempt {
    /// The packet-out is queued on the control channel of this mote.
    Sent(u16),
    /// The packet-out cannot be sent yet.
    Later,
    /// The packet-out can never be sent.
    Failed,
}

/// The packet-outs that wait to be sent, and those that wait to be acknowledged.
#[derive(Debug, Default)]
pub struct PendingPacketOuts {
    /// The unsent packet-outs, oldest first, each with the time at which it is dropped.
    unsent: VecDeque<(PendingPacketOut, Instant)>,
    /// How many packet-outs each mote has been sent since it last had nothing to acknowledge.
    unacknowledged: BTreeMap<u16, u64>,
}

impl PendingPacketOuts {
    /// Queues a packet-out, and returns how many older packets were dropped to make room.
    pub fn push(&mut self, pending: PendingPacketOut, expiry: Instant) -> u64 {
        self.unsent.push_back((pending, expiry));
        self.unsent.drain(..self.unsent.len().saturating_sub(MAX_PENDING)).count() as u64
    }

    /// Whether every packet-out that was sent has been acknowledged.
    pub fn is_idle(&self) -> bool {
        self.unacknowledged.is_empty()
    }

    /// When the next unsent packet-out expires.
    pub fn first_expiry(&self) -> Option<Instant> {
        self.unsent.iter().map(|&(_, expiry)| expiry).min()
    }

    /// Offers each unsent packet-out to `send`. Drops those that have failed or expired, and returns
    /// their number.
    pub fn release(
        &mut self,
        now: Instant,
        mut send: impl FnMut(&PendingPacketOut) -> Attempt,
    ) -> u64 {
        let mut dropped = 0;
        self.unsent.retain(|(pending, expiry)| {
            match send(pending) {
                Attempt::Sent(mote) => *self.unacknowledged.entry(mote).or_default() += 1,
                Attempt::Later if now < *expiry => return true,
                Attempt::Later | Attempt::Failed => dropped += 1,
            }
            false
        });
        dropped
    }

    /// Forgets the packet-outs sent to the motes that have acknowledged everything.
    pub fn confirm(&mut self, has_acknowledged: impl Fn(u16) -> bool) {
        self.unacknowledged.retain(|&mote, _| !has_acknowledged(mote));
    }

    /// Forgets the packet-outs sent to a mote whose session has ended, and returns how many it may
    /// not have received.
    pub fn abandon(&mut self, mote: u16) -> u64 {
        self.unacknowledged.remove(&mote).unwrap_or(0)
    }
}
