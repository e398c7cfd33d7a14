//! What goes through the air, told from the frames alone.

use std::collections::BTreeMap;

use sof_wire::directed::{Body, Packet};
use sof_wire::ieee802154::{Address, Frame};
use sof_wire::mini_flow::{self, PacketType};
use sof_wire::sdwsn::Header;

const EVERYONE: u16 = 0xffff;

/// The length of a mote's frame before its payload, which is the same in each copy of a train.
const HEADER_LEN: usize = 9;

/// A *transmission* is one packet over one hop, however many frames that took.
#[derive(Clone, Copy, Debug, Default)]
pub struct Air {
    pub frames: u64,
    pub beacons: u64,
    pub channel_transmissions: u64,
    pub data_transmissions: u64,
    /// Frames of data for one neighbour beyond each packet's first.
    repeats: u64,
    preambles: u64,
    answers: u64,
    /// Packets that were sent after a preamble.
    calls: u64,
}

impl Air {
    /// The times that a sender found no receiver awake, or lost the frame.
    pub const fn waits(&self) -> u64 {
        self.repeats + self.preambles.saturating_sub(self.calls)
    }

    /// The times that a candidate answered a preamble and was not chosen.
    pub const fn redundant(&self) -> u64 {
        self.answers.saturating_sub(self.calls)
    }
}

/// The last packet that a mote has sent.
#[derive(Clone, Default)]
struct Last {
    header: [u8; HEADER_LEN],
    receiver: u16,
    packet: Vec<u8>,
    is_unicast_data: bool,
    is_calling: bool,
}

pub struct Sniffer {
    pub air: Air,
    /// The transmissions of data from one mote to another.
    pub routes: BTreeMap<(u16, u16), u64>,
    /// By address.
    senders: Vec<Last>,
}

impl Sniffer {
    pub fn new(highest_address: u16) -> Self {
        let senders = vec![Last::default(); usize::from(highest_address) + 1];
        Self { air: Air::default(), routes: BTreeMap::new(), senders }
    }

    pub fn note_frame(&mut self, sender: u16, bytes: &[u8]) -> Option<()> {
        let (air, last) = (&mut self.air, &mut self.senders[usize::from(sender)]);
        air.frames += 1;
        let header = bytes.first_chunk()?;
        if *header == last.header {
            air.repeats += u64::from(last.is_unicast_data);
            return Some(());
        }
        let frame = Frame::parse(bytes).ok()?;
        let Address::Short(receiver) = frame.destination? else { return None };
        let Ok(forwarding) = Header::parse(frame.payload) else {
            match mini_flow::Packet::parse(frame.payload).ok()?.packet_type {
                PacketType::PREAMBLE => {
                    (air.preambles, last.is_calling) = (air.preambles + 1, true);
                }
                _ => air.answers += 1,
            }
            return Some(());
        };
        last.header = *header;
        let packet = frame.payload.get(..forwarding.length.into())?;
        if receiver != EVERYONE && (receiver, packet) == (last.receiver, &last.packet) {
            air.repeats += u64::from(last.is_unicast_data);
            return Some(());
        }

        (last.receiver, last.is_unicast_data) = (receiver, false);
        packet.clone_into(&mut last.packet);
        let was_calling = std::mem::take(&mut last.is_calling);
        match Packet::parse(packet).ok()?.body {
            Body::Beacon { .. } | Body::ControllerBeacon { .. } => air.beacons += 1,
            Body::SourceRoute(_) => air.channel_transmissions += 1,
            _ if receiver == EVERYONE => air.data_transmissions += 1,
            _ => {
                air.data_transmissions += 1;
                air.calls += u64::from(was_calling);
                last.is_unicast_data = true;
                *self.routes.entry((sender, receiver)).or_default() += 1;
            }
        }
        Some(())
    }
}
