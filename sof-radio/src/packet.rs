//! Minimal readers and writers for a mote's own control packets: beacons, phase stamps, and a
//! leaf's polls with their answers.
//!
//! [`sof_wire::directed`] has the full codec, which would take a tenth of a small mote's flash. The
//! tests here check that the two agree.

use sof_wire::bare::forwarding::{self, PROTOCOL_AT};
use sof_wire::bare::{Buffer, after, u8_at, u16_at};
use sof_wire::directed::{Hops, Phase, Stamp};
use sof_wire::ieee802154::{FCS_LEN, MAX_LEN};
use sof_wire::sdwsn::{BROADCAST, Header};

use crate::discovery::{Advert, Route};

/// The longest packet, in bytes: a frame less its 9-byte header (short addresses) and its FCS.
pub const MAX_PACKET_LEN: usize = MAX_LEN - 9 - FCS_LEN;

/// A buffer for a packet or a frame. With one size for both, firmware links one copy of the
/// buffer's generic code.
pub type PacketBuffer = Buffer<MAX_LEN>;

/// The forwarding header's protocol numbers for neighbour discovery and the control channel.
pub mod protocol {
    /// A broadcast that states only the time until the next.
    pub const BEACON: u8 = 16;
    /// A beacon that also advertises a route to the controller.
    pub const CONTROLLER_BEACON: u8 = 17;
    /// A mote's state and inbound links.
    pub const NEIGHBOUR_REPORT: u8 = 18;
    /// When a one-way link's receiver wakes.
    pub const PHASE_REPORT: u8 = 19;
    /// A list of relays, and another body.
    pub const SOURCE_ROUTE: u8 = 20;
    /// A message of SD-EAR.
    pub const SD_EAR: u8 = 21;
    /// A mote's limits, with which it starts a session.
    pub const INTRODUCTION: u8 = 22;
    /// A packet of the control channel.
    pub const SEGMENT: u8 = 23;
    /// From a leaf: a poll of its parent or, as a broadcast, a scan for one.
    pub const POLL: u8 = 24;
    /// To a leaf: the answer to a scan, or to a poll for which no packet is held.
    pub const POLL_ANSWER: u8 = 25;
}

/// Whether a packet belongs to neighbour discovery or the control channel, so that no flow sees or
/// sends it.
pub fn is_control(packet: &[u8]) -> bool {
    matches!(u8_at(packet, PROTOCOL_AT), 16..32)
}

// Flags in the first byte of a stamp, the frame's trailer that gives its sender's duty-cycle phase.
const HAS_STAMP: u8 = 0x80;
const KNOWS_PHASE: u8 = 0x01;

/// A flag in the first byte that follows a frame's packet (its trailer). It says that the frame's
/// sequence number does not follow the last one to this receiver, so the gap is no loss.
pub const RENUMBERED: u8 = 0x02;

/// The byte that follows the packet in a leaf's frames, where a router states when it wakes. It
/// keeps routers from taking the leaf for a neighbour.
pub const LEAF_MARK: u8 = 0x40;

/// The address that a beacon lists, in place of the nodes that its sender hears, while its route is
/// not [ready](Route::is_ready) to carry data. No mote has this address, so firmware that does not
/// know this convention concludes that the sender cannot hear it, and chooses another parent.
const NOT_READY: u16 = 0;

// Flags in the answer to a poll. The top four bits of their byte hold `PollAnswer::splits`.
/// The flag by which the answer to a poll says that the router's route can carry data.
pub const IS_READY: u8 = 1;
/// The flag by which the answer to a poll says that a segment for the leaf was discarded.
pub const HAS_MISSED_SEGMENT: u8 = 2;

/// Reads the stamp (the sender's position in its duty cycle) from `trailer`, the bytes of a frame
/// that follow the packet. `None` if there is no stamp.
pub fn read_stamp(trailer: &[u8]) -> Option<Stamp> {
    let first = u8_at(trailer, 0);
    (trailer.len() >= Stamp::LEN && first & HAS_STAMP != 0)
        .then(|| Stamp { knows_phase: first & KNOWS_PHASE != 0, phase: Phase(u16_at(trailer, 1)) })
}

/// Appends `stamp` (the sender's position in its duty cycle), with further `flags` in its first
/// byte.
pub fn put_stamp(stamp: Stamp, flags: u8, out: &mut PacketBuffer) {
    out.put_u8(HAS_STAMP | flags | if stamp.knows_phase { KNOWS_PHASE } else { 0 });
    out.put_u16(stamp.phase.0);
}

/// The longest time until the sender's next beacon, in seconds, as a plain or controller beacon
/// states it. `None` for any other packet.
pub fn read_interval(packet: &[u8]) -> Option<u16> {
    let is_beacon =
        matches!(u8_at(packet, PROTOCOL_AT), protocol::BEACON | protocol::CONTROLLER_BEACON);
    (is_beacon && packet.len() >= Header::LEN + 2).then(|| u16_at(packet, Header::LEN))
}

/// The route to the controller that a beacon advertises, as seen by the mote with the address
/// `hearer`. `None` for any other packet.
pub fn read_advert(packet: &[u8], hearer: u16) -> Option<Advert> {
    let (&[_, _, high, low, generation, hops], heard) =
        after(packet, Header::LEN).split_first_chunk()?;
    (u8_at(packet, PROTOCOL_AT) == protocol::CONTROLLER_BEACON).then(|| Advert {
        hops: Hops(hops),
        generation,
        is_ready: Hops(hops) != Hops::UNREACHABLE && heard != NOT_READY.to_be_bytes(),
        hears_us: heard.as_chunks().0.iter().any(|&heard| u16::from_be_bytes(heard) == hearer),
        is_child: u16::from_be_bytes([high, low]) == hearer,
    })
}

/// Writes the start of a beacon: a controller beacon that advertises `route`, or a plain beacon if
/// `route` is `None`.
///
/// To a controller beacon the caller appends the addresses that the sender hears, if the result is
/// `true`. Either kind is then finished with [`forwarding::seal`].
pub fn start_beacon(
    sender: u16,
    interval: u16,
    route: Option<&Route>,
    out: &mut PacketBuffer,
) -> bool {
    let protocol = if route.is_some() { protocol::CONTROLLER_BEACON } else { protocol::BEACON };
    forwarding::start(out, [1, protocol], [sender, BROADCAST]);
    out.put_u16(interval);
    let Some(route) = route else { return false };
    out.put_u16(route.parent);
    out.put_u8(route.generation);
    out.put_u8(route.hops.0);
    let is_unready = route.exists() && !route.is_ready;
    if is_unready {
        out.put_u16(NOT_READY);
    }
    !is_unready
}

/// Writes a leaf's poll of `parent`, which states the longest time between its polls in seconds. A
/// poll of [`BROADCAST`] is a scan.
pub fn put_poll(leaf: u16, parent: u16, interval: u16, out: &mut PacketBuffer) {
    forwarding::start(out, [1, protocol::POLL], [leaf, parent]);
    out.put_u16(interval);
    forwarding::seal(out);
}

/// The interval that a leaf's poll or scan states, in seconds. `None` for any other packet.
pub fn read_poll(packet: &[u8]) -> Option<u16> {
    (u8_at(packet, PROTOCOL_AT) == protocol::POLL).then(|| u16_at(packet, Header::LEN))
}

/// A router's answer to a leaf's poll or scan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PollAnswer {
    /// The route that the leaf has through this router. It stands for "no route" if the router has
    /// no route itself, or no room for the leaf.
    pub route: Route,
    /// Whether the router has discarded a segment for the leaf for lack of room. The leaf then
    /// sends the controller a segment, which prompts a retransmission.
    pub has_missed_segment: bool,
    /// The router wakes `2^splits` times in each period of the duty cycle.
    pub splits: u8,
}

impl PollAnswer {
    /// Reads an answer from `router`. `None` for any other packet.
    pub fn read(packet: &[u8], router: u16) -> Option<Self> {
        let &[hops, generation, flags] = after(packet, Header::LEN).first_chunk()?;
        let (hops, is_ready) = (Hops(hops), flags & IS_READY != 0);
        (u8_at(packet, PROTOCOL_AT) == protocol::POLL_ANSWER).then(|| Self {
            route: Route::through(router, &Advert { hops, generation, is_ready, ..Advert::NONE }),
            has_missed_segment: flags & HAS_MISSED_SEGMENT != 0,
            splits: flags >> 4,
        })
    }

    /// Writes the answer of a router whose own route is `route`. `ends` is `[router, leaf]`.
    pub fn put(
        ends: [u16; 2],
        route: &Route,
        (has_missed_segment, splits): (bool, u8),
        out: &mut PacketBuffer,
    ) {
        let flag = |is_set, bit| if is_set { bit } else { 0 };
        let flags = flag(route.is_ready, IS_READY) | flag(has_missed_segment, HAS_MISSED_SEGMENT);
        forwarding::start(out, [1, protocol::POLL_ANSWER], ends);
        out.put(&[route.hops.0, route.generation, splits << 4 | flags]);
        forwarding::seal(out);
    }
}

#[cfg(test)]
mod tests {
    use std::vec::Vec;

    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use sof_wire::directed::{Body, Packet, SourceRoute};
    use sof_wire::{Encode, List};

    use super::*;
    use crate::channel::source_route::{self, Routed};

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn beacons_and_stamps_are_those_of_the_general_codec(
            (sender, interval, generation, knows_phase, phase) in any::<(u16, u16, u8, bool, u16)>(),
            heard in vec(1..6u16, 0..5),
        ) {
            let (out, stamp) = (&mut Buffer::new(), Stamp { knows_phase, phase: Phase(phase) });
            let route = Route { is_ready: true, ..Route::of_sink(generation) };
            start_beacon(sender, interval, Some(&route), out);
            heard.iter().for_each(|&address| out.put_u16(address));
            forwarding::seal(out);
            put_stamp(stamp, 0, out);
            let Route { parent, hops, .. } = route;
            let body = Body::ControllerBeacon { interval, parent, generation, hops, heard: List::new(&heard) };
            let general = Packet { ttl: 1, stamp: Some(stamp), ..Packet::new(sender, BROADCAST, body) };
            prop_assert_eq!(&out[..], general.encode_to_vec().unwrap());

            let packet = forwarding::check(out).unwrap();
            let advert = Advert { hops, generation, is_ready: true, hears_us: heard.contains(&3), is_child: false };
            prop_assert_eq!((read_interval(packet), read_advert(packet, 3)), (Some(interval), Some(advert)));
            prop_assert!(read_advert(packet, parent).unwrap().is_child);
            prop_assert_eq!(read_stamp(&out[packet.len()..]), Some(stamp));
        }

        #[test]
        fn source_routes_are_those_of_the_general_codec(
            ends in any::<[u16; 2]>(),
            relays in vec(any::<u16>(), 0..20),
            segment in vec(any::<u8>(), 0..40),
        ) {
            let general = |relays: &[u16]| {
                let (relays, protocol) = (List::new(relays), protocol::SEGMENT);
                let body = Body::SourceRoute(SourceRoute { relays, protocol, payload: &segment });
                Packet::new(ends[0], ends[1], body).encode_to_vec().unwrap()
            };
            let (out, relayed) = (&mut Buffer::new(), &mut Buffer::new());
            source_route::start(ends, &relays, out);
            out.put(&segment);
            forwarding::seal(out);
            prop_assert_eq!(&out[..], general(&relays));
            Routed::of(out).unwrap().write(Some(7), relayed).unwrap();
            prop_assert_eq!(&relayed[..], general(&[&relays[..], &[7]].concat()));
        }

        #[test]
        fn a_header_is_sound_exactly_when_the_general_codec_takes_it(
            changes in vec((0..12usize, prop_oneof![Just(0x10), Just(0xff), any::<u8>()]), 0..3),
            is_resealed in any::<bool>(),
            length in 0..14usize,
        ) {
            let mut bytes: Vec<u8> = [0x2a, 11, 64, 99, 0x94, 0x8d, 0, 3, 1, 1, 0xaa, 0, 0].into();
            changes.iter().for_each(|&(at, flip)| bytes[at] ^= flip);
            if is_resealed {
                forwarding::seal(&mut bytes[..length]);
            }
            let general = Header::parse(&bytes[..length]).map(|header| usize::from(header.length));
            prop_assert_eq!(forwarding::check(&bytes[..length]).map(<[u8]>::len), general.ok());
        }
    }
}
