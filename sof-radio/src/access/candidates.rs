//! Asking which of several neighbours is awake, by MINI-FLOW's preambles and acknowledgements.

use sof_wire::bare::{after, u8_at, u16_at};
use sof_wire::openflow::{GroupId, Port};

use super::EVERYONE;
use crate::packet::PacketBuffer;
use crate::time::{MILLISECOND, Micros};

const MAX_CANDIDATES: usize = 8;
/// Candidates answer in the order of the preamble, each in a turn of this length.
const TURN: Micros = 1_500;
/// A candidate that has answered stays awake so long, in case it is chosen.
pub const WAIT_FOR_DATA: Micros = 40 * MILLISECOND;

// The first byte of the MINI-FLOW packets that motes send.
const PREAMBLE: u8 = 2 << 5;
const ANSWER: u8 = 3 << 5;
const HAS_MORE_CANDIDATES: u8 = 1 << 1;
const HEADER_LEN: usize = 10;
const FIRST_CANDIDATE_AT: usize = 8;

/// The neighbours that a fast-failover group may give a packet to, from the best.
#[derive(Clone, Copy, Debug)]
pub struct Candidates {
    pub group: GroupId,
    pub in_port: Port,
    addresses: [u16; MAX_CANDIDATES],
    count: u8,
    /// A bit for each that has answered.
    awake: u8,
}

impl Candidates {
    pub const fn new(group: GroupId, in_port: Port) -> Self {
        Self { group, in_port, addresses: [0; MAX_CANDIDATES], count: 0, awake: 0 }
    }

    /// Takes the first eight.
    pub fn push(&mut self, address: u16) {
        if let Some(place) = self.addresses.get_mut(usize::from(self.count)) {
            *place = address;
            self.count += 1;
        }
    }

    pub const fn is_empty(&self) -> bool {
        self.count == 0
    }

    pub const fn is_answered(&self) -> bool {
        self.awake != 0
    }

    pub fn is_awake(&self, address: u16) -> bool {
        self.awake & self.bit(address) != 0
    }

    /// Returns whether `address` is a candidate.
    pub fn note_answer(&mut self, address: u16) -> bool {
        let bit = self.bit(address);
        self.awake |= bit;
        bit != 0
    }

    fn addresses(&self) -> &[u16] {
        self.addresses.get(..self.count.into()).unwrap_or_default()
    }

    #[inline(never)]
    fn bit(&self, address: u16) -> u8 {
        self.addresses().iter().position(|&listed| listed == address).map_or(0, |turn| 1 << turn)
    }

    /// From the end of a preamble to the end of the last turn.
    pub const fn answer_time(&self) -> Micros {
        (self.count as u32 + 1) * TURN
    }

    pub fn put_preamble(&self, sender: u16, out: &mut PacketBuffer) {
        let [best, others @ ..] = self.addresses() else { return };
        if others.is_empty() {
            return put_header([PREAMBLE, HEADER_LEN as u8], sender, *best, out);
        }
        let length = HEADER_LEN + 1 + size_of_val(others);
        put_header([PREAMBLE | HAS_MORE_CANDIDATES, length as u8], sender, *best, out);
        out.put_u8(others.len() as u8);
        others.iter().for_each(|&other| out.put_u16(other));
    }
}

pub fn put_answer(sender: u16, to: u16, out: &mut PacketBuffer) {
    put_header([ANSWER, HEADER_LEN as u8], sender, to, out);
}

#[inline(never)]
fn put_header(opening: [u8; 2], sender: u16, candidate: u16, out: &mut PacketBuffer) {
    const ONE_HOP_AND_NO_SINKS: u16 = 1 << 8;
    for &word in &[u16::from_be_bytes(opening), ONE_HOP_AND_NO_SINKS, sender, EVERYONE, candidate] {
        out.put_u16(word);
    }
}

/// A packet of the exchange, as one of its hearers sees it.
#[derive(Debug, PartialEq, Eq)]
pub enum Call {
    /// A preamble that names the hearer, who must answer after so long.
    Preamble(Micros),
    /// An answer to the hearer's preamble.
    Answer,
    ForOthers,
}

impl Call {
    /// No packet with a forwarding header passes, as its first bits would make it a beacon.
    pub fn parse(hearer: u16, bytes: &[u8]) -> Option<Self> {
        let packet = bytes.get(..u8_at(bytes, 1).into()).filter(|it| it.len() >= HEADER_LEN)?;
        let (opening, others) = (u8_at(packet, 0), after(packet, HEADER_LEN + 1));
        if opening != ANSWER && opening & !HAS_MORE_CANDIDATES != PREAMBLE {
            return None;
        }
        // No mote has the address 0, which is what lies past the end.
        let turn = (0..MAX_CANDIDATES).find(|&turn| match turn {
            0 => u16_at(packet, FIRST_CANDIDATE_AT) == hearer,
            _ => u16_at(others, 2 * (turn - 1)) == hearer,
        });
        Some(match turn {
            None => Self::ForOthers,
            Some(_) if opening == ANSWER => Self::Answer,
            Some(turn) => Self::Preamble(TURN / 4 + turn as u32 * TURN),
        })
    }
}

#[cfg(test)]
mod tests {
    use sof_wire::bare::Buffer;
    use sof_wire::mini_flow::{Packet, PacketType};

    use super::*;

    #[test]
    fn the_general_codec_reads_the_calls_and_each_candidate_finds_its_turn() {
        for count in 1..=9 {
            let (mut candidates, mut out) = (Candidates::new(GroupId(1), Port(2)), Buffer::new());
            (0..count).for_each(|turn| candidates.push(100 + turn));
            candidates.put_preamble(7, &mut out);
            let preamble = Packet::parse(&out).unwrap();
            assert_eq!((preamble.packet_type, preamble.source), (PacketType::PREAMBLE, 7));
            assert!(
                preamble.candidates().eq(100..100 + count.min(8)) && preamble.payload.is_empty()
            );
            for turn in 0..10 {
                let is_named = turn < count.min(8);
                let answer = Call::Preamble(TURN / 4 + u32::from(turn) * TURN);
                let expected = if is_named { answer } else { Call::ForOthers };
                assert_eq!(Call::parse(100 + turn, &out), Some(expected));
            }
        }
        let mut out = Buffer::new();
        put_answer(100, 7, &mut out);
        let answer = Packet::new(PacketType::ACK, 100, EVERYONE, &[]);
        assert_eq!(Packet::parse(&out), Ok(Packet { ttl: 1, candidate: Some(7), ..answer }));
        assert_eq!(Call::parse(7, &out), Some(Call::Answer));
    }
}
