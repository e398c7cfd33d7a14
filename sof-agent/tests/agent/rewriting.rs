//! Compares frames that the agent's actions have rewritten with the same frames built afresh by the
//! crate `etherparse`.

use etherparse::{PacketBuilder, VlanId};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::harness::{Harness, udp};

#[derive(Clone, Copy, Debug)]
struct Headers {
    is_ipv6: bool,
    transport: u8,
    source: [u8; 16],
    destination: [u8; 16],
    ttl: u8,
    ports: (u16, u16),
}

impl Headers {
    fn build(&self, payload: &[u8]) -> Vec<u8> {
        let link =
            PacketBuilder::ethernet2([2; 6], [4; 6]).single_vlan(VlanId::try_new(5).unwrap());
        let short = |address: [u8; 16]| *address.first_chunk().unwrap();
        let network = if self.is_ipv6 {
            link.ipv6(self.source, self.destination, self.ttl)
        } else {
            link.ipv4(short(self.source), short(self.destination), self.ttl)
        };
        let (mut frame, (from, to)) = (Vec::new(), self.ports);
        match (self.transport, self.is_ipv6) {
            (0, _) => network.tcp(from, to, 1, 2).write(&mut frame, payload),
            (1, _) => network.udp(from, to).write(&mut frame, payload),
            (_, false) => network.icmpv4_raw(200, from as u8, [1; 4]).write(&mut frame, payload),
            (_, true) => network.icmpv6_raw(200, from as u8, [1; 4]).write(&mut frame, payload),
        }
        .unwrap();
        frame
    }

    /// The actions, as text, that rewrite the headers of any frame of the same protocols to these
    /// values.
    fn actions(&self) -> String {
        let address = |bytes: [u8; 16]| match self.is_ipv6 {
            true => std::net::IpAddr::from(bytes),
            false => std::net::IpAddr::from(*bytes.first_chunk::<4>().unwrap()),
        };
        let (version, (from, to)) = (if self.is_ipv6 { 6 } else { 4 }, self.ports);
        let transport = match ["tcp", "udp"].get(usize::from(self.transport)) {
            Some(name) => format!("set_field:{from}->{name}_src,set_field:{to}->{name}_dst"),
            None => format!("set_field:{}->icmpv{version}_code", from as u8),
        };
        let (source, destination) = (address(self.source), address(self.destination));
        format!(
            "set_field:{source}->ipv{version}_src,set_field:{destination}->ipv{version}_dst,mod_nw_ttl:{},{transport}",
            self.ttl
        )
    }
}

fn rewritten(actions: &str, frame: &[u8]) -> Vec<u8> {
    let mut harness = Harness::rewriting(&format!("actions={actions},2"));
    harness.receive(1, frame);
    harness.departures().remove(0).1
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn checksums_stay_right(
        (is_ipv6, transport) in (any::<bool>(), 0..3u8),
        values in any::<[([u8; 16], [u8; 16], u8, (u16, u16)); 2]>(),
        payload in any::<Vec<u8>>(),
    ) {
        let [old, new] = values.map(|(source, destination, ttl, ports)| Headers { is_ipv6, transport, source, destination, ttl, ports });
        prop_assert_eq!(rewritten(&new.actions(), &old.build(&payload)), new.build(&payload));
    }
}

#[test]
fn a_udp_checksum_is_neither_invented_nor_repaired() {
    let (mut without, mut damaged, mut still_damaged) = (udp(1), udp(1), udp(2));
    without[40..42].fill(0);
    assert_eq!(rewritten("set_field:2->udp_src", &without)[40..42], [0, 0]);
    (damaged[60], still_damaged[60]) = (0, 0);
    assert_eq!(rewritten("set_field:2->udp_src", &damaged), still_damaged);
}

#[test]
fn sctp_keeps_its_crc() {
    // RFC 3720, appendix B.4, gives the CRC-32C of 32 zero bytes.
    let zeros = [&[0; 8][..], &[0xaa, 0x36, 0x91, 0x8a], &[0; 20]].concat();
    let mut frame = Vec::new();
    let builder = PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4([1; 4], [2; 4], 64);
    builder.write(&mut frame, etherparse::IpNumber::SCTP, &zeros).unwrap();
    let changed = rewritten("set_field:7->sctp_dst", &frame);
    let mut blank = changed[34..].to_vec();
    blank[8..12].fill(0);
    assert_eq!(
        changed[42..46],
        crc::Crc::<u32>::new(&crc::CRC_32_ISCSI).checksum(&blank).to_le_bytes()
    );
    assert_eq!(rewritten("set_field:0->sctp_dst", &changed), frame);
}

#[test]
fn what_is_pushed_can_be_popped() {
    let pushed = rewritten(
        "push_vlan:0x8100,set_field:3->vlan_pcp,push_mpls:0x8847,push_mpls:0x8847,push_pbb:0x88e7",
        &udp(1),
    );
    let tags = [0x81, 0, 0x60, 0, 0x88, 0x47, 0, 0, 0, 64, 0, 0, 1, 64];
    let addresses = &udp(1)[..12];
    assert_eq!(
        pushed,
        [addresses, &[0x88, 0xe7, 0x60, 0, 0, 0], addresses, &tags, &udp(1)[14..]].concat()
    );
    assert_eq!(rewritten("pop_pbb,pop_mpls:0x8847,pop_mpls:0x0800,pop_vlan", &pushed), udp(1));
}

#[test]
fn a_pop_pads_to_ethernets_minimum_but_never_lengthens_a_sensor_packet() {
    for (ether_type, payload_len, padding) in [(0x88b5, 42, 4), (0x88b5, 41, 0), (0x0808, 42, 0)] {
        let rest = [&u16::to_be_bytes(ether_type)[..], &vec![7; payload_len]].concat();
        let tagged = [&[2; 12][..], &[0x81, 0, 0, 5], &rest].concat();
        assert_eq!(rewritten("pop_vlan", &tagged), [vec![2; 12], rest, vec![0; padding]].concat());
    }
}

#[test]
fn the_time_to_live_is_copied_between_mpls_and_ip() {
    let through_tunnel = rewritten(
        "push_mpls:0x8847,set_mpls_ttl:9,dec_mpls_ttl,copy_ttl_in,pop_mpls:0x0800",
        &udp(1),
    );
    assert_eq!(through_tunnel, rewritten("mod_nw_ttl:8", &udp(1)));
    assert_eq!(rewritten("push_mpls:0x8847,set_mpls_ttl:9,copy_ttl_out", &udp(1))[17], 64);
}

#[test]
fn an_action_for_a_header_that_is_missing_does_nothing() {
    let actions = "pop_vlan,pop_mpls:0x0800,pop_pbb,dec_mpls_ttl,copy_ttl_in,set_field:1->tcp_src,set_field:3->vlan_pcp";
    assert_eq!(rewritten(actions, &udp(1)), udp(1));
}
