//! Reads and writes MINI-FLOW's data packets in place, by byte offset.
//!
//! [`sof_wire::mini_flow`] has the full codec, which takes several times the flash. The tests here
//! check that the two agree.

use sof_match::Addresses;
use sof_wire::bare::{set_u16, u8_at, u16_at};
use sof_wire::mini_flow::{Direction, Header, Options, PacketType};
use sof_wire::sdwsn::{CONTROLLER, FIRST_TTL};

use super::NO_ADDRESS;
use crate::packet::PacketBuffer;

const DATA: u8 = PacketType::DATA.0 << 5;
const DIRECTION_SHIFT: u32 = 3;
/// The first byte of a data packet with the last direction and every option.
const LAST_DATA: u8 =
    DATA | (Direction::IntraLink as u8) << DIRECTION_SHIFT | Options::all().bits();

const SOURCE_AT: usize = 4;
pub const DESTINATION_AT: usize = 6;
const CANDIDATE_AT: usize = 8;
const LOCATIONS_LEN: usize = 8;

/// Whether the first byte of `bytes` is that of a data packet.
pub fn is_data(bytes: &[u8]) -> bool {
    matches!(u8_at(bytes, 0), DATA..=LAST_DATA)
}

/// The data packet at the start of `bytes`, cut to its stated length. `None` if there is none, or
/// its options do not fit.
pub fn check(bytes: &[u8]) -> Option<&[u8]> {
    let packet = bytes.get(..u8_at(bytes, 1).into()).filter(|packet| is_data(packet))?;
    relays(packet).map(|_| packet)
}

pub fn addresses(bytes: &[u8]) -> Option<Addresses> {
    check(bytes).map(|packet| Addresses {
        source: u16_at(packet, SOURCE_AT),
        destination: u16_at(packet, DESTINATION_AT),
    })
}

fn has(packet: &[u8], option: Options) -> bool {
    u8_at(packet, 0) & option.bits() != 0
}

/// The relays of a packet's source route, if any. `None` if the packet ends before its options do.
fn relays(packet: &[u8]) -> Option<&[[u8; 2]]> {
    let locations_len = if has(packet, Options::LOCATIONS) { LOCATIONS_LEN } else { 0 };
    let mut rest = packet.get(Header::LEN + locations_len..)?;
    let mut take_list = |option| {
        let count = if has(packet, option) { *rest.split_off_first()? } else { 0 };
        rest.split_off(..2 * usize::from(count))
    };
    take_list(Options::MORE_CANDIDATES)?;
    Some(take_list(Options::ROUTE)?.as_chunks().0)
}

/// The node that follows `mote` on a packet's source route. `None` if the packet has no such
/// route, or `mote` is its destination or is not on it.
pub fn next_hop(bytes: &[u8], mote: u16) -> Option<u16> {
    let packet = check(bytes).filter(|packet| has(packet, Options::ROUTE))?;
    let (source, destination) = (u16_at(packet, SOURCE_AT), u16_at(packet, DESTINATION_AT));
    let mut relays = relays(packet)?.iter().map(|&relay| u16::from_be_bytes(relay));
    let is_on_route = source == mote || relays.any(|relay| relay == mote);
    (is_on_route && mote != destination).then(|| relays.next().unwrap_or(destination))
}

/// Writes the next hop into `bytes`, if they are a data packet.
pub fn name_candidate(bytes: &mut [u8], next_hop: u16) {
    if is_data(bytes) {
        set_u16(bytes, CANDIDATE_AT, next_hop);
    }
}

/// Writes the header of a data packet without options, for a payload of `payload_len` bytes. If
/// the packet is for any sink, all sinks count as interested.
pub fn start(ends: Addresses, is_from_sink: bool, payload_len: usize, out: &mut PacketBuffer) {
    let (direction, sinks) = match ends.destination {
        CONTROLLER => (Direction::Uplink, u8::MAX),
        _ if is_from_sink => (Direction::Downlink, 0),
        _ => (Direction::IntraLink, 0),
    };
    let first = DATA | (direction as u8) << DIRECTION_SHIFT;
    out.put(&[first, (Header::LEN + payload_len) as u8, FIRST_TTL, sinks]);
    [ends.source, ends.destination, NO_ADDRESS].iter().for_each(|&address| out.put_u16(address));
}

#[cfg(test)]
mod tests {
    use std::vec::Vec;

    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use sof_wire::bare::forwarding;
    use sof_wire::mini_flow::Packet;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 4_096,
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn data_packets_and_their_routes_are_those_of_the_general_codec(
            first in 0x78..0xa8_u8,
            length in 8..34_u8,
            rest in vec(prop_oneof![3 => Just(0), 2 => 1..4_u8], 20..32),
        ) {
            let bytes = [&[first, length], &rest[..]].concat();
            let general = Packet::parse(&bytes).ok().filter(|it| it.packet_type == PacketType::DATA);
            prop_assert_eq!(check(&bytes).map(<[u8]>::len), general.map(|_| length.into()));
            let Some(Packet { source, destination, route, .. }) = general else { return Ok(()) };
            prop_assert_eq!(addresses(&bytes), Some(Addresses { source, destination }));
            prop_assert_eq!(forwarding::check(&bytes), None);

            let path = route.map(|it| [source].into_iter().chain(it).chain([destination]));
            let path: Vec<u16> = path.into_iter().flatten().collect();
            for mote in 0..4 {
                let hop = path.windows(2).find(|hop| hop[0] == mote && mote != destination);
                prop_assert_eq!(next_hop(&bytes, mote), hop.map(|hop| hop[1]));
            }
        }

        #[test]
        fn the_general_codec_reads_what_a_mote_writes(
            (source, next, is_from_sink) in (any::<u16>(), 1..0xff00_u16, any::<bool>()),
            destination in 256..259_u16,
            payload in vec(any::<u8>(), 0..=106),
        ) {
            let out = &mut PacketBuffer::new();
            start(Addresses { source, destination }, is_from_sink, payload.len(), out);
            out.put(&payload);
            name_candidate(out, next);
            let (direction, sinks) = match (destination, is_from_sink) {
                (CONTROLLER, _) => (Direction::Uplink, 0xff),
                (_, true) => (Direction::Downlink, 0),
                (_, false) => (Direction::IntraLink, 0),
            };
            let plain = Packet::new(PacketType::DATA, source, destination, &payload);
            let expected = Packet { direction, sinks, candidate: Some(next), ..plain };
            prop_assert_eq!(Packet::parse(out), Ok(expected));
        }
    }
}
