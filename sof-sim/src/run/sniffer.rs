//! A packet sniffer: counts frames, transmissions and retries from the bytes on the air alone,
//! without looking inside the motes.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use sof_radio::{FormatKind, Framed};
use sof_wire::bare::forwarding::PROTOCOL_AT;
use sof_wire::directed::{Body, Packet};
use sof_wire::ieee802154::{Address, Frame};
use sof_wire::mini_flow::{self, PacketType};

use crate::network::radio::BROADCAST;

/// The length in bytes of the MAC header of a mote's frame. A frame that is repeated until its
/// receiver wakes (a strobe train) keeps its header, which is how repeats are recognised.
pub const HEADER_LEN: usize = 9;

/// The protocol numbers, in the forwarding header, of the one-hop packets between a leaf and a
/// router, such as a leaf's request for its packets. They all count as `polls`.
const LINK_LOCAL: RangeInclusive<u8> = 24..=31;

/// Counts of what was sent on the air. A *transmission* is one packet over one hop, however many
/// frames that took.
#[derive(Clone, Copy, Debug, Default)]
pub struct AirCounts {
    pub frames: u64,
    pub beacons: u64,
    /// The one-hop packets between a leaf and a router: the leaf's requests for its packets
    /// (polls), its searches for a parent (scans), and their answers.
    pub polls: u64,
    pub channel_transmissions: u64,
    pub data_transmissions: u64,
    /// Unicast data frames that repeated a packet already sent to the same neighbour.
    repeats: u64,
    /// MINI-FLOW's preambles, with which a sender asks which candidate next hops are awake.
    preambles: u64,
    /// The answers in which candidate next hops tell a sender that they are awake.
    answers: u64,
    /// Data packets whose sender first had to ask, in one or more MINI-FLOW preambles, which next
    /// hops were awake.
    after_preamble: u64,
}

impl AirCounts {
    /// How often a sender repeated a data frame or a preamble (which asks who is awake), because no
    /// receiver was awake or the frame was lost.
    pub const fn waits(&self) -> u64 {
        self.repeats + self.preambles.saturating_sub(self.after_preamble)
    }

    /// How often a candidate next hop told a sender that it was awake, and was not chosen.
    pub const fn redundant(&self) -> u64 {
        self.answers.saturating_sub(self.after_preamble)
    }
}

/// The last packet that a mote sent, kept to tell a repeat from a new transmission.
#[derive(Clone, Default)]
struct LastSent {
    header: [u8; HEADER_LEN],
    receiver: u16,
    packet: Vec<u8>,
    is_unicast_data: bool,
    is_link_local: bool,
    /// Whether the mote has sent a MINI-FLOW preamble, to ask which next hops are awake, since its
    /// last packet.
    sent_preamble: bool,
}

pub struct Sniffer {
    pub air: AirCounts,
    /// The number of unicast data transmissions, by the addresses of sender and receiver.
    pub routes: BTreeMap<(u16, u16), u64>,
    /// What each mote last sent, indexed by the mote's address.
    senders: Vec<LastSent>,
}

impl Sniffer {
    pub fn new(highest_address: u16) -> Self {
        let senders = vec![LastSent::default(); usize::from(highest_address) + 1];
        Self { air: AirCounts::default(), routes: BTreeMap::new(), senders }
    }

    /// Counts a frame that `sender` has started to send. The return value only serves `?` and means
    /// nothing.
    pub fn note_frame(&mut self, sender: u16, bytes: &[u8]) -> Option<()> {
        let (air, last) = (&mut self.air, &mut self.senders[usize::from(sender)]);
        air.frames += 1;
        let header = bytes.first_chunk()?;
        // A frame counts as a repeat only if its payload matches as well as its MAC header, since a
        // parent's replies to a leaf may have the same header for different packets.
        if *header == last.header && bytes[HEADER_LEN..].starts_with(&last.packet) {
            air.repeats += u64::from(last.is_unicast_data);
            return Some(());
        }
        let frame = Frame::parse(bytes).ok()?;
        let Address::Short(receiver) = frame.destination? else { return None };
        let Some(framed) = Framed::parse(frame.payload) else {
            match mini_flow::Packet::parse(frame.payload).ok()?.packet_type {
                PacketType::PREAMBLE => {
                    (air.preambles, last.sent_preamble) = (air.preambles + 1, true);
                }
                _ => air.answers += 1,
            }
            return Some(());
        };
        last.header = *header;
        let packet = framed.as_bytes();
        if receiver != BROADCAST && (receiver, packet) == (last.receiver, &last.packet) {
            air.repeats += u64::from(last.is_unicast_data);
            return Some(());
        }

        (last.receiver, last.is_unicast_data) = (receiver, false);
        packet.clone_into(&mut last.packet);
        let had_preamble = std::mem::take(&mut last.sent_preamble);
        let is_sdwsn = framed.kind() == FormatKind::Sdwsn;
        last.is_link_local = is_sdwsn && LINK_LOCAL.contains(&packet[PROTOCOL_AT]);
        let body = if is_sdwsn { Some(Packet::parse(packet).ok()?.body) } else { None };
        match body {
            _ if last.is_link_local => air.polls += 1,
            Some(Body::Beacon { .. } | Body::ControllerBeacon { .. }) => air.beacons += 1,
            Some(Body::SourceRoute(_)) => air.channel_transmissions += 1,
            _ if receiver == BROADCAST => air.data_transmissions += 1,
            _ => {
                air.data_transmissions += 1;
                air.after_preamble += u64::from(had_preamble);
                last.is_unicast_data = true;
                *self.routes.entry((sender, receiver)).or_default() += 1;
            }
        }
        // A leaf's successive polls of its parent can have identical bytes, and so can their
        // answers. So when this mote sends to the other, forget the other's last poll or answer.
        // Its next then counts as new, not as a repeat.
        let peer = self.senders.get_mut(usize::from(receiver))?;
        if peer.is_link_local && peer.receiver == sender {
            *peer = LastSent::default();
        }
        Some(())
    }
}
