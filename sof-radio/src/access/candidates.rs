//! Asking which of several neighbours is awake, by MINI-FLOW's preambles and acknowledgements.

use sof_table::Instant;
use sof_wire::mini_flow::{Packet, PacketType};
use sof_wire::openflow::{GroupId, Port};
use sof_wire::{Encode, List};

use super::EVERYONE;
use crate::time::{MILLISECOND, Micros, after};

const MAX_CANDIDATES: usize = 8;

/// Candidates answer in the order of the preamble, each in a turn of this length.
const TURN: Micros = 1_500;

/// A candidate that has answered stays awake so long, in case it is chosen.
pub const WAIT_FOR_DATA: Micros = 40 * MILLISECOND;

/// The neighbours that a fast-failover group may give a packet to, from the best.
#[derive(Clone, Debug)]
pub struct Candidates {
    pub group: GroupId,
    pub in_port: Port,
    addresses: heapless::Vec<u16, MAX_CANDIDATES, u8>,
    /// A bit for each that has answered.
    awake: u8,
}

impl Candidates {
    /// Takes the first eight.
    pub fn new(group: GroupId, in_port: Port, addresses: impl Iterator<Item = u16>) -> Self {
        let mut new = Self { group, in_port, addresses: heapless::Vec::new(), awake: 0 };
        for address in addresses {
            new.addresses.push(address).ok();
        }
        new
    }

    pub fn is_empty(&self) -> bool {
        self.addresses.is_empty()
    }

    pub const fn is_answered(&self) -> bool {
        self.awake != 0
    }

    pub fn is_awake(&self, address: u16) -> bool {
        self.awake & self.bit(address) != 0
    }

    /// Returns whether `address` is a candidate.
    pub fn note_answer(&mut self, address: u16) -> bool {
        self.awake |= self.bit(address);
        self.bit(address) != 0
    }

    fn bit(&self, address: u16) -> u8 {
        self.addresses.iter().position(|&listed| listed == address).map_or(0, |turn| 1 << turn)
    }

    /// From the end of a preamble to the end of the last turn.
    pub fn answer_time(&self) -> Micros {
        (self.addresses.len() as u32 + 1) * TURN
    }

    pub fn write_preamble(&self, sender: u16, out: &mut [u8]) -> Option<usize> {
        let (&best, others) = self.addresses.split_first()?;
        let more_candidates = (!others.is_empty()).then(|| List::new(others));
        write(Packet { more_candidates, ..call(PacketType::PREAMBLE, sender, best) }, out)
    }
}

pub fn write_answer(sender: u16, to: u16, out: &mut [u8]) -> Option<usize> {
    write(call(PacketType::ACK, sender, to), out)
}

const fn call(packet_type: PacketType, sender: u16, candidate: u16) -> Packet<'static> {
    Packet { ttl: 1, candidate: Some(candidate), ..Packet::new(packet_type, sender, EVERYONE, &[]) }
}

fn write(packet: Packet<'_>, out: &mut [u8]) -> Option<usize> {
    packet.encode(out).ok().map(<[u8]>::len)
}

/// A packet of the exchange, as one of its hearers sees it.
pub enum Call {
    Preamble { turn: Option<usize> },
    Answer { is_for_us: bool },
}

impl Call {
    /// No packet with a forwarding header passes, as its first bits would make it a beacon.
    pub fn parse(hearer: u16, bytes: &[u8]) -> Option<Self> {
        let packet = Packet::parse(bytes).ok()?;
        let turn = packet.candidates().take(MAX_CANDIDATES).position(|listed| listed == hearer);
        match packet.packet_type {
            PacketType::PREAMBLE => Some(Self::Preamble { turn }),
            PacketType::ACK => Some(Self::Answer { is_for_us: turn.is_some() }),
            _ => None,
        }
    }
}

/// An answer that waits for its turn.
#[derive(Clone, Copy)]
pub struct Answer {
    pub to: u16,
    pub due: Instant,
}

impl Answer {
    pub const fn new(now: Instant, to: u16, turn: usize) -> Self {
        Self { to, due: after(now, TURN / 4 + turn as u32 * TURN) }
    }
}
