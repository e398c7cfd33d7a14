//! Frames that etherparse does not know, and frames that break the rules.

use sof_match::{Packet, Reading};
use sof_wire::openflow::{Field, Port};

use super::{Fields, header_fields};
use crate::wire::hex;

const UDP_TO_53: &str = "0400 0035 0008 0000";

fn frame(after_addresses: &str) -> Vec<u8> {
    hex(&format!("02534f000001 02534f000002 {after_addresses}"))
}

fn fields(after_addresses: &str) -> Fields {
    header_fields(&Packet::ethernet(Port(1), &frame(after_addresses)).unwrap())
}

fn ipv4(version_and_length: u8, total: u16, fragment: u16, protocol: u8, rest: &str) -> Fields {
    fields(&format!(
        "0800 {version_and_length:02x}00 {total:04x} 0000 {fragment:04x} 40{protocol:02x} 0000
         0a000001 0a000002 {rest}"
    ))
}

fn ipv6(next: u8, rest: &str) -> String {
    format!("86dd 60000000 {:04x} {next:02x} ff {:032x} {:032x} {rest}", hex(rest).len(), 1, 2)
}

/// Checks that `field` has `value` once the frame is `needed` bytes long, and is absent before.
#[track_caller]
fn assert_appears(after_addresses: &str, needed: usize, field: Field, value: u128) {
    let frame = frame(after_addresses);
    assert!(frame.len() >= needed);
    for cut in Packet::HEADER_LEN..=frame.len() {
        let found = Packet::ethernet(Port(1), &frame[..cut]).unwrap().field(field);
        assert_eq!(found, (cut >= needed).then_some(value), "{field} in {cut} bytes");
    }
}

#[test]
fn mpls_shows_its_outermost_label_only() {
    let stack = "8847 abcde a 40  00001 1 40  45";
    assert_appears(stack, 18, Field::MplsLabel, 0xabcde);
    assert_appears(stack, 18, Field::MplsTc, 5);
    assert_appears(stack, 18, Field::MplsBos, 0);
    assert_eq!(fields("8848 00001 1 40")[&Field::MplsBos], 1);
}

#[test]
fn pbb_shows_its_service_once_the_inner_header_is_whole() {
    let backbone = "88a8 0007 88e7 e0 123456 020000000003 020000000004 0800";
    assert_appears(backbone, 36, Field::PbbIsid, 0x12_3456);
}

#[test]
fn sctp_has_ports() {
    let packet = ipv6(132, "0400 0b59 00000000 00000000");
    assert_appears(&packet, 66, Field::SctpSrc, 1024);
    assert_appears(&packet, 66, Field::SctpDst, 2905);
}

#[test]
fn snap_gives_an_ether_type_and_other_802_3_frames_do_not() {
    assert_eq!(fields("000c aaaa03 000000 8847 00001140")[&Field::MplsLabel], 1);
    for other in ["0003 424203", "0008 aaaa03 00000c 2000", "0008 aaaa03 000000 0001", "0008 aaaa"]
    {
        assert_eq!(fields(other)[&Field::EthType], 0x05ff, "{other}");
    }
}

#[test]
fn a_sensor_packet_may_be_tagged() {
    let frame = frame("8100 0005 0802 2a");
    let packet = Packet::ethernet(Port(1), &frame).unwrap();
    assert_eq!(packet.field(Field::SofSrc), Some(2));
    assert_eq!(packet.reading(Reading::<u8>::at(0).attribute()), Some(42));
}

#[test]
fn only_a_first_fragment_has_ports() {
    let port = |fields: Fields| (fields[&Field::IpProto], fields.get(&Field::UdpDst).copied());
    assert_eq!(port(ipv4(0x45, 28, 0x2000, 17, UDP_TO_53)), (17, Some(53)));
    assert_eq!(port(ipv4(0x45, 28, 0x0001, 17, UDP_TO_53)), (17, None));
    assert_eq!(port(fields(&ipv6(44, &format!("1100 0001 00000000 {UDP_TO_53}")))), (17, Some(53)));
    assert_eq!(port(fields(&ipv6(44, &format!("1100 0008 00000000 {UDP_TO_53}")))), (17, None));
}

#[test]
fn padding_is_not_read_as_a_header() {
    assert!(!ipv4(0x45, 27, 0, 17, UDP_TO_53).contains_key(&Field::UdpDst));
    assert!(!fields(&format!("{} {UDP_TO_53}", ipv6(17, ""))).contains_key(&Field::UdpDst));
}

#[test]
fn a_malformed_network_header_gives_no_fields() {
    let wrong_version = ipv4(0x65, 28, 0, 17, UDP_TO_53);
    let short_header = ipv4(0x44, 28, 0, 17, UDP_TO_53);
    let short_total = ipv4(0x45, 19, 0, 17, UDP_TO_53);
    let foreign_arp = fields(&format!("0806 0006 0800 06 04 0001 {:040}", 0));
    for fields in [wrong_version, short_header, short_total, foreign_arp] {
        assert_eq!(fields.keys().last(), Some(&Field::VlanVid));
    }
}

#[test]
fn each_icmp_belongs_to_its_own_ip() {
    assert!(!ipv4(0x45, 24, 0, 58, "8000 0000").contains_key(&Field::Icmpv6Type));
    assert!(!fields(&ipv6(1, "0800 0000")).contains_key(&Field::Icmpv4Type));
}

#[test]
fn extension_headers_set_their_bits_and_report_repeats_and_disorder() {
    let chains: [(&[u8], u128); 8] = [
        (&[59], 0x001),
        (&[50], 0x002),
        (&[0, 60, 43, 44, 51, 60, 17], 0x07c),
        (&[51, 60, 50], 0x10e),
        (&[43, 43, 17], 0x0a0),
        (&[60, 43, 60, 60, 17], 0x0a8),
        (&[43, 0, 17], 0x160),
        (&[17], 0),
    ];
    for (chain, bits) in chains {
        let headers: String =
            chain[1..].iter().map(|next| format!("{next:02x}{:014}", 0)).collect();
        let fields = fields(&ipv6(chain[0], &headers));
        assert_eq!(fields[&Field::Ipv6Exthdr], bits, "{chain:?}");
        assert_eq!(fields[&Field::IpProto], chain[chain.len() - 1].into(), "{chain:?}");
    }
}

fn discovery(kind: u8, options: &str) -> String {
    ipv6(58, &format!("{kind:02x}00 0000 00000000 {:032x} {options}", 9))
}

#[test]
fn neighbour_discovery_finds_its_address_among_other_options() {
    let options = "0e01 000000000000  0101 020000000005  0201 020000000006";
    assert_appears(&discovery(135, options), 78, Field::Ipv6NdTarget, 9);
    assert_appears(&discovery(135, options), 94, Field::Ipv6NdSll, 0x0200_0000_0005);
    assert_appears(&discovery(136, options), 102, Field::Ipv6NdTll, 0x0200_0000_0006);
    assert!(!fields(&discovery(136, options)).contains_key(&Field::Ipv6NdSll));
    assert!(!fields(&discovery(134, options)).contains_key(&Field::Ipv6NdTarget));
}

#[test]
fn an_option_of_no_length_ends_the_search() {
    let fields = fields(&discovery(135, "0e00 000000000000  0101 020000000005"));
    assert!(!fields.contains_key(&Field::Ipv6NdSll));
}

#[test]
fn headers_beyond_65535_bytes_are_not_found() {
    for tags in 16_370..16_390 {
        let tags = "8100 0005".repeat(tags);
        let found = fields(&format!("{tags} {}", ipv6(17, UDP_TO_53)));
        assert_eq!(found[&Field::EthType], 0x86dd);
        assert!(found.get(&Field::UdpDst).is_none_or(|&port| port == 53));
        assert!(found.get(&Field::Ipv6Dst).is_none_or(|&address| address == 2));
    }
}
