//! Keeping a controller's floods from becoming a storm.
//!
//! A mote refuses the same broadcasts itself, but by then the packet-out has crossed the network.

use std::collections::VecDeque;
use std::time::Duration;

use sof_agent::neighbour;
use sof_match::Packet;
use sof_table::Instant;
use sof_wire::openflow::{Action, PacketOut, Port};

/// A mote's own limits.
const LIFETIME: Duration = Duration::from_secs(31);
const MAX_FLOODS: usize = 8;

/// The source and all after it. What comes before changes with each hop.
const UNCHANGING: std::ops::Range<usize> = Packet::HEADER_LEN + 6..Packet::HEADER_LEN + 116;

/// The packets that one mote has lately been told to flood, oldest first.
#[derive(Debug, Default)]
pub struct Floods(VecDeque<(Instant, Vec<u8>)>);

impl Floods {
    /// Whether a packet-out is worth its way to the mote.
    pub fn admit(&mut self, now: Instant, packet_out: &PacketOut<'_>) -> bool {
        let data = packet_out.data;
        let packet = data.get(UNCHANGING).or_else(|| data.get(UNCHANGING.start..));
        let Some(packet) = packet.filter(|_| is_flood(packet_out)) else { return true };
        self.0.retain(|&(expiry, _)| now < expiry);
        let is_admitted = self.0.len() < MAX_FLOODS && self.0.iter().all(|(_, old)| old != packet);
        if is_admitted {
            self.0.push_back((now + LIFETIME, packet.to_vec()));
        }
        is_admitted
    }
}

/// Some controllers flood by naming every port.
fn is_flood(packet_out: &PacketOut<'_>) -> bool {
    let copies = packet_out.actions.iter().try_fold(0, |copies, action| match action {
        Action::Output { port: Port::FLOOD | Port::ALL, .. } => Some(copies + 2),
        Action::Output { port, .. } => neighbour::address(port).map(|_| copies + 1),
        _ => None,
    });
    copies > Some(1)
}
