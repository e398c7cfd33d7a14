//! Whatever an interface sends, another receives unchanged.

use std::net::Ipv6Addr;

use proptest::prelude::*;
use proptest::sample::select;
use sof_agent::sixlowpan::{Context, Interface, Receiver, mac_address};
use sof_wire::Encode;
use sof_wire::ieee802154::{Address, ExtendedAddress, FCS_LEN, Frame, MAX_LEN};

use super::{PAN, contexts, frames, receive};

const CONTEXTS: &[&str] = &["aaaa::", "3=2001:db8::/32", "15=bbbb::212:4b00:0:0/96"];
const EXTENDED: ExtendedAddress = ExtendedAddress(0x0012_4b00_060d_b21a);

/// Addresses of every compressed form, and near misses.
fn ipv6_address() -> impl Strategy<Value = [u8; 16]> {
    let prefixes = [0, 0xfe80, 0xaaaa, 0xbbbb, 0xff02, 0xff05].map(|first: u64| first << 48);
    let prefix = prop_oneof![6 => select(prefixes.to_vec()), 1 => Just(0x2001_0db8 << 32), 1 => any::<u64>()];
    let known = select(vec![0, 0xff_fe00_0003, 0xff_fe00_0009, EXTENDED.0 ^ 1 << 57]);
    let random = (any::<u64>(), 0..8).prop_map(|(bits, zeros)| bits >> (8 * zeros));
    (prefix, prop_oneof![known, random])
        .prop_map(|(high, low)| (u128::from(high) << 64 | u128::from(low)).to_be_bytes())
}

fn port() -> impl Strategy<Value = u16> {
    prop_oneof![0xf0b0..=0xf0bf_u16, 0xf000..=0xf0ff_u16, any::<u16>()]
}

prop_compose! {
    fn ipv6_packet()(
        bits in any::<u32>(),
        mask in select(vec![0, 0x0ff0_0000, 0x003f_ffff, 0x0fff_ffff]),
        protocol in prop_oneof![Just(17), any::<u8>()],
        hop_limit in select(vec![1, 63, 64, 255]),
        addresses in [ipv6_address(), ipv6_address()],
        ports in [port(), port()],
        has_udp_header in prop::bool::weighted(0.8),
        mut payload in prop_oneof![0..130_usize, 0..=1240_usize]
            .prop_flat_map(|length| prop::collection::vec(any::<u8>(), length)),
    ) -> Vec<u8> {
        let length = payload.len() as u16;
        if has_udp_header && length >= 8 {
            let header = [ports[0], ports[1], length].map(u16::to_be_bytes);
            payload[..6].copy_from_slice(header.as_flattened());
        }
        let start = (6 << 28 | bits & mask).to_be_bytes();
        [&start[..], &length.to_be_bytes(), &[protocol, hop_limit], addresses.as_flattened(), &payload]
            .concat()
    }
}

fn link_address() -> impl Strategy<Value = Address> {
    select(vec![Address::Short(3), Address::Extended(EXTENDED)])
}

proptest! {
    #![proptest_config(super::seeded(2_000))]

    #[test]
    fn a_packet_survives_compression_and_fragments_in_any_order(
        packet in ipv6_packet(),
        [from, to] in [link_address(), link_address()],
        order in Just(Vec::from_iter(0..16_usize)).prop_shuffle(),
    ) {
        let mut sender = Interface::<0, 1>::new(PAN, from, contexts(CONTEXTS));
        sender.add_neighbour(EXTENDED);
        let ethernet = [&mac_address(to).0[..], &mac_address(from).0, &[0x86, 0xdd], &packet].concat();
        let frames = frames(&mut sender, &ethernet);
        prop_assert!(frames.iter().all(|frame| frame.len() + FCS_LEN <= MAX_LEN));

        let mut receiver = Receiver::<1>::new(contexts(CONTEXTS));
        let shuffled = order.iter().filter_map(|&index| frames.get(index));
        let received: Vec<_> = shuffled.flat_map(|it| receive(&mut receiver, 0, it).unwrap()).collect();
        prop_assert_eq!(received, [ethernet]);
        prop_assert_eq!(receiver.drops().total(), 0);
    }

    #[test]
    fn any_compressed_header_is_refused_or_gives_a_packet_of_its_stated_length(
        first in 0x60..0x80_u8,
        rest in prop::collection::vec(prop_oneof![any::<u8>(), 0xe0..0xf8_u8, 0..8_u8], 0..100),
    ) {
        let frame = Frame::data(PAN, 3, 1, &[&[first], &rest[..]].concat()).encode_to_vec().unwrap();
        if let Ok(frame) = receive(&mut Receiver::<1>::new(contexts(CONTEXTS)), 0, &frame) {
            let packet = frame.unwrap().split_off(14);
            prop_assert_eq!(40 + usize::from(u16::from_be_bytes([packet[4], packet[5]])), packet.len());
        }
    }

    #[test]
    fn a_context_reads_back_from_its_text(id in 0..16_u8, prefix: u128, length in 0..=128_u8) {
        let context = Context::new(id, Ipv6Addr::from_bits(prefix), length).unwrap();
        prop_assert_eq!(context.to_string().parse(), Ok(context));
    }
}
