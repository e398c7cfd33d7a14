//! The packets that carry segments between a mote and the controller.

use sof_wire::directed::{Body, Packet, SourceRoute, Stamp};
use sof_wire::sdwsn::Header;
use sof_wire::{Encode, List, ieee802154};

use crate::time::{MILLISECOND, Micros};

/// The most hops between a mote and its sink. The list of relays must leave room for data.
pub const MAX_HOPS: u8 = 36;

/// What a frame with short addresses has for a packet.
pub const MAX_PACKET_LEN: usize = ieee802154::MAX_LEN - 9 - ieee802154::FCS_LEN;

const SEGMENT_PROTOCOL: u8 = 23;

/// A mote's relays are as many as its hops, since the sink is one of them.
pub type Relays = heapless::Vec<u16, { MAX_HOPS as usize }, u8>;

/// The room for a segment that passes so many relays, after their count and the protocol number.
pub const fn segment_room(relays: usize) -> usize {
    (MAX_PACKET_LEN - Stamp::LEN - Header::LEN - 2).saturating_sub(2 * relays)
}

/// How long an answer may take over so many hops, if each waits a whole cycle, some wait again, and
/// one backs off for long. A repeat that comes too early adds to the crowd that held the first up.
pub const fn round_trip(hops: u8, cycle: Micros) -> Micros {
    let backoff = if cycle == 0 { 500 * MILLISECOND } else { 2_500 * MILLISECOND };
    (cycle + 25 * MILLISECOND).saturating_mul(3 * hops as u32).saturating_add(backoff)
}

/// A segment on its way.
#[derive(Clone, Copy, Debug)]
pub struct Routed<'a> {
    pub source: u16,
    pub destination: u16,
    /// Going up, those that it has passed. Going down, all that it must pass.
    pub relays: List<'a, u16>,
    pub segment: &'a [u8],
}

impl<'a> Routed<'a> {
    pub const fn of(packet: &Packet<'a>) -> Option<Self> {
        match packet.body {
            Body::SourceRoute(SourceRoute { relays, protocol: SEGMENT_PROTOCOL, payload }) => {
                let Packet { source, destination, .. } = *packet;
                Some(Self { source, destination, relays, segment: payload })
            }
            _ => None,
        }
    }

    /// `None` if there are too many.
    pub fn collect_relays(&self) -> Option<Relays> {
        let mut relays = Relays::new();
        self.relays.iter().try_for_each(|relay| relays.push(relay).ok()).map(|()| relays)
    }

    pub fn next_hop(&self, relay: u16) -> Option<u16> {
        self.route().next_hop(relay, self.destination)
    }

    pub fn encode<'b>(&self, out: &'b mut [u8]) -> Option<&'b [u8]> {
        Packet::new(self.source, self.destination, Body::SourceRoute(self.route())).encode(out).ok()
    }

    const fn route(&self) -> SourceRoute<'a> {
        SourceRoute { relays: self.relays, protocol: SEGMENT_PROTOCOL, payload: self.segment }
    }
}
