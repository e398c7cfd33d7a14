//! Comparisons that read a UDP payload, in frames that etherparse builds.

use etherparse::{
    IpHeaders, IpNumber, Ipv6Extensions, Ipv6Header, Ipv6RawExtHeader, PacketBuilder,
};
use sof_match::{Match, MatchError, Packet, Reading};
use sof_wire::List;
use sof_wire::openflow::{Field, MatchFields, Port};

use crate::wire::hex;

fn parse(text: &str) -> Match {
    text.parse().unwrap()
}

fn matches(text: &str, frame: &[u8]) -> bool {
    parse(text).matches(&Packet::ethernet(Port(1), frame).unwrap())
}

fn udp(ip: IpHeaders, payload: &[u8]) -> Vec<u8> {
    let mut frame = Vec::new();
    let builder = PacketBuilder::ethernet2([2; 6], [4; 6]).ip(ip).udp(8775, 5688);
    builder.write(&mut frame, payload).unwrap();
    frame
}

fn ipv6(extensions: Ipv6Extensions) -> IpHeaders {
    IpHeaders::Ipv6(Ipv6Header::default(), extensions)
}

#[test]
fn offsets_count_from_the_payload_whatever_headers_precede_it() {
    let rpl = Ipv6RawExtHeader::new_raw(IpNumber::UDP, &[0x63, 4, 0, 0x1e, 1, 0]).unwrap();
    let extended = Ipv6Extensions { hop_by_hop_options: Some(rpl), ..<_>::default() };
    let ipv4 = IpHeaders::Ipv4(<_>::default(), <_>::default());
    for (protocol, ip) in [("udp6", ipv6(<_>::default())), ("udp6", ipv6(extended)), ("udp", ipv4)]
    {
        let frame = udp(ip, &[7, 0, 35]);
        assert!(matches(&format!("{protocol},u8@0==7,i16@1>30"), &frame));
        assert!(!matches(&format!("{protocol},i16@1>35"), &frame));
        assert!(!matches("u8@0==7", &frame), "a flow for sensor packets took UDP");
    }
}

#[test]
fn the_padding_of_a_frame_is_not_payload() {
    let frame = [udp(ipv6(<_>::default()), &[7]), vec![0; 4]].concat();
    assert!(matches("udp6,u8@0>=0", &frame));
    assert!(!matches("udp6,u8@1>=0", &frame));
}

#[test]
fn a_frame_that_is_cut_short_has_only_the_attributes_that_are_there() {
    let frame = udp(ipv6(<_>::default()), &[0, 35]);
    for length in Packet::HEADER_LEN..=frame.len() {
        assert_eq!(matches("udp6,i16@0!=0", &frame[..length]), length == frame.len());
    }
}

#[test]
fn other_transports_have_no_attributes() {
    let mut frame = Vec::new();
    let builder = PacketBuilder::ethernet2([2; 6], [4; 6]).ip(ipv6(<_>::default()));
    builder.tcp(1, 2, 3, 4).write(&mut frame, &[7; 20]).unwrap();
    let packet = Packet::ethernet(Port(1), &frame).unwrap();
    assert_eq!(packet.reading(Reading::<u8>::at(0).attribute()), None);
}

#[test]
fn text_builder_and_wire_agree() {
    let built = Match::builder().when(Reading::<u8>::at(2).equal_to(7)).udp_dst(5688);
    assert_eq!(built.clone().build().unwrap(), parse("udp,udp_dst=5688,u8@2==7"));

    let built = built.eth_type(0x86dd).build().unwrap();
    let wire = hex("80000a02 86dd  80001401 11  80002002 1638  ffff0408 0002534f 0002 00 07");
    assert_eq!(built.as_bytes(), wire);
    assert_eq!(Match::from_wire(built.to_wire()).unwrap(), built);
    assert_eq!(parse("udp6,udp_dst=5688,u8@2==7"), built);
    assert_eq!(parse(&built.to_string()), built);
}

#[test]
fn udp_must_be_required_before_the_comparisons() {
    for fields in [
        "80000a02 86dd  ffff0408 0002534f 0002 00 07",
        "80000a02 86dd  80001401 06  ffff0408 0002534f 0002 00 07",
        "80000a02 86dd  ffff0408 0002534f 0002 00 07  80001401 11",
    ] {
        let fields = hex(fields);
        let refusal = Match::from_wire(MatchFields::Oxm { fields: List::parse(&fields).unwrap() });
        let needs = MatchError::Prerequisite { field: Field::SofCav, needs: Field::EthType };
        assert_eq!(refusal.unwrap_err(), needs);
    }
    let error = "ipv6_dst=::1,u8@2==7".parse::<Match>().unwrap_err().to_string();
    assert!(error.contains("`u8@2` needs a match on `udp6`"), "{error}");
}

#[test]
fn a_match_too_long_to_store_is_refused() {
    let masked = "udp6,ipv6_src=1::/16,ipv6_dst=2::/16,metadata=1/1,tunnel_id=1/1,ipv6_label=1/1";
    let comparisons = |count| (0..count).map(|at| format!(",u8@{at}==1")).collect::<String>();
    assert_eq!(parse(&format!("{masked}{}", comparisons(62))).as_bytes().len(), 391);
    assert!(format!("{masked},udp_dst=1{}", comparisons(62)).parse::<Match>().is_err());
}
