//! The packets of packet-ins, which go back to their motes once there is a route.

use core::time::Duration;
use std::collections::VecDeque;

use sof_match::Addresses;
use sof_table::Instant;
use sof_wire::openflow::{Action, Message, PacketIn, PacketInReason, PacketOut, Port};
use sof_wire::{Encode, List, MacAddress};

const MAX_STRAYS: usize = 256;

/// A reading that has waited so long is given up.
const LIFETIME: Duration = Duration::from_secs(120);

/// A packet that missed a mote's table.
#[derive(Debug)]
pub struct Stray {
    pub mote: u16,
    pub destination: u16,
    /// The message that sends it through the table again.
    pub packet_out: Vec<u8>,
    expiry: Instant,
}

impl Stray {
    pub fn new(now: Instant, mote: u16, packet_in: &PacketIn<'_>) -> Option<Self> {
        let frame =
            Some(packet_in.data).filter(|_| packet_in.reason == PacketInReason::NO_MATCH)?;
        let destination = Addresses::of_mac(MacAddress(*frame.first_chunk()?))?;
        let again = [Action::output(Port::TABLE)];
        let packet_out = PacketOut::new(List::new(&again), frame);
        let packet_out = Message::new(0, packet_out).encode_to_vec().ok()?;
        Some(Self { mote, destination, packet_out, expiry: now + LIFETIME })
    }
}

/// The oldest first.
#[derive(Debug, Default)]
pub struct Strays(VecDeque<Stray>);

impl Strays {
    /// Keeps one more, and returns how many were given up for it.
    pub fn push(&mut self, stray: Stray) -> u64 {
        self.0.push_back(stray);
        self.0.drain(..self.0.len().saturating_sub(MAX_STRAYS)).count() as u64
    }

    /// Offers each to `send`, and keeps those that it declines. Returns how many were too old.
    pub fn release(&mut self, now: Instant, mut send: impl FnMut(&Stray) -> bool) -> u64 {
        let too_old = self.0.drain(..self.0.partition_point(|stray| stray.expiry <= now)).count();
        self.0.retain(|stray| !send(stray));
        too_old as u64
    }
}
