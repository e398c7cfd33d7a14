//! The packets that carry segments between a mote and the controller.

use sof_wire::bare::forwarding::{self, DESTINATION_AT, PROTOCOL_AT, SOURCE_AT};
use sof_wire::bare::{after, u8_at, u16_at};
use sof_wire::directed::Stamp;
use sof_wire::sdwsn::{FIRST_TTL, Header};

use crate::packet::{MAX_PACKET_LEN, PacketBuffer, protocol};
use crate::time::{MILLISECOND, Micros};

/// The most hops between a mote and its sink. The list of relays must leave room for data.
pub const MAX_HOPS: u8 = 36;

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
    // Beyond this the product might not fit, and no mote has such a cycle.
    let cycle = if cycle < 10_000 * MILLISECOND { cycle } else { 10_000 * MILLISECOND };
    (cycle + 25 * MILLISECOND) * 3 * hops as u32 + backoff
}

/// A segment on its way.
#[derive(Clone, Copy, Debug)]
pub struct Routed<'a> {
    pub source: u16,
    pub destination: u16,
    /// Two bytes for each. Going up, those that it has passed. Going down, all that it must pass.
    relays: &'a [[u8; 2]],
    pub segment: &'a [u8],
}

impl<'a> Routed<'a> {
    /// Reads a packet whose header is [sound](forwarding::check), and which has no more relays than
    /// a way can.
    #[inline(never)]
    pub fn of(packet: &'a [u8]) -> Option<Self> {
        let (&count, rest) = after(packet, Header::LEN).split_first()?;
        let (relays, rest) = rest.split_at_checked(2 * usize::from(count))?;
        let is_segment = u8_at(packet, PROTOCOL_AT) == protocol::SOURCE_ROUTE
            && u8_at(rest, 0) == protocol::SEGMENT;
        (is_segment && count <= MAX_HOPS).then(|| Self {
            source: u16_at(packet, SOURCE_AT),
            destination: u16_at(packet, DESTINATION_AT),
            relays: relays.as_chunks().0,
            segment: after(rest, 1),
        })
    }

    pub fn relays(&self) -> impl ExactSizeIterator<Item = u16> + DoubleEndedIterator + use<'a> {
        self.relays.iter().map(|&relay| u16::from_be_bytes(relay))
    }

    /// How often it names `address` as a relay.
    #[inline(never)]
    pub fn passes(&self, address: u16) -> usize {
        self.relays().filter(|&relay| relay == address).count()
    }

    /// Where it goes after `relay`.
    pub fn next_hop(&self, relay: u16) -> u16 {
        self.relays().skip_while(|&listed| listed != relay).nth(1).unwrap_or(self.destination)
    }

    /// Writes it, with one more relay if that is given. `None` if it does not fit.
    pub fn write(&self, last_relay: Option<u16>, out: &mut PacketBuffer) -> Option<()> {
        let count = self.relays.len() + usize::from(last_relay.is_some());
        begin([self.source, self.destination], count, out);
        out.put(self.relays.as_flattened());
        if let Some(relay) = last_relay {
            out.put_u16(relay);
        }
        out.put_u8(protocol::SEGMENT);
        let fits = out.len() + self.segment.len() <= MAX_PACKET_LEN && count <= MAX_HOPS.into();
        out.put(self.segment);
        forwarding::seal(out);
        fits.then_some(())
    }
}

/// Starts a packet between these two ends. It needs a segment, and then a [seal](forwarding::seal).
pub fn start(ends: [u16; 2], relays: &[u16], out: &mut PacketBuffer) {
    begin(ends, relays.len(), out);
    relays.iter().for_each(|&relay| out.put_u16(relay));
    out.put_u8(protocol::SEGMENT);
}

#[inline(never)]
fn begin(ends: [u16; 2], relays: usize, out: &mut PacketBuffer) {
    forwarding::start(out, [FIRST_TTL, protocol::SOURCE_ROUTE], ends);
    out.put_u8(relays as u8);
}
