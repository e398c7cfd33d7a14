//! Compressed headers that sof does not write itself, against packets that etherparse builds.

use sof_agent::sixlowpan::{Cause, Context, Contexts, Error, Receiver};
use sof_wire::Encode;
use sof_wire::ieee802154::Frame;

use super::{PAN, address, contexts, receive, udp};

fn frame(payload: &str) -> Vec<u8> {
    let byte = |pair| u8::from_str_radix(pair, 16).unwrap();
    let payload: Vec<_> = payload.split_whitespace().map(byte).collect();
    Frame::data(PAN, 3, 1, &payload).encode_to_vec().unwrap()
}

/// The IPv6 packet in a frame from mote 3 to mote 1 with this payload.
fn read(payload: &str) -> Result<Vec<u8>, Error> {
    let contexts = contexts(&["aaaa::", "1=2001:db8::/32", "2=1:2:3:4:5::/80"]);
    Ok(receive(&mut Receiver::<1>::new(contexts), 0, &frame(payload))?.unwrap().split_off(14))
}

#[test]
fn an_elided_udp_checksum_is_computed() {
    assert_eq!(read("7e 33 f7 12 68 69 21").unwrap(), udp(b"hi!")[14..]);
}

#[test]
fn an_elided_checksum_waits_for_the_last_fragment() {
    let mut receiver = Receiver::<1>::new(Contexts::NONE);
    assert_eq!(receive(&mut receiver, 0, &frame("c0 33 00 07 7e 33 f7 12")), Ok(None));
    let packet = receive(&mut receiver, 0, &frame("e0 33 00 07 06 68 69 21"));
    assert_eq!(packet, Ok(Some(udp(b"hi!"))));
}

#[test]
fn an_elided_checksum_covers_the_end_of_a_source_route() {
    // The next hop is mote 9, and the route's last address differs from that in its last byte.
    let route = "e3 0e 03 01 ff 70 00 00 01 00 00 00 00 00 00 00";
    let packet = read(&format!("7e 32 00 09 {route} f7 12 68 69 21")).unwrap();
    assert_eq!(packet[56..], udp(b"hi!")[54..]);
}

#[test]
fn a_context_completes_each_form_of_address() {
    for (header, source, destination) in [
        ("7b 77 3b", "aaaa::ff:fe00:3", "aaaa::ff:fe00:1"),
        ("7b e6 10 3b 12 34 56 78", "2001:db8::ff:fe00:1234", "aaaa::ff:fe00:5678"),
        ("7b d3 20 3b 00 09 00 06 00 07 00 08", "1:2:3:4:5:6:7:8", "fe80::ff:fe00:1"),
        ("7b cc 01 3b 3e 00 12 34 56 78", "::", "ff3e:20:2001:db8::1234:5678"),
    ] {
        let addresses = [address(source), address(destination)];
        assert_eq!(&read(header).unwrap()[8..], addresses.as_flattened(), "{header}");
    }
}

#[test]
fn a_compressed_option_header_gets_its_padding_back() {
    let packet = read("7e 33 e1 06 63 04 00 1e 01 00 e6 3b 02 05 00").unwrap();
    assert_eq!(packet[4..7], [0, 16, 0]);
    assert_eq!(packet[40..], [60, 0, 0x63, 4, 0, 0x1e, 1, 0, 59, 0, 5, 0, 1, 2, 0, 0]);
}

#[test]
fn a_mesh_header_supplies_the_addresses() {
    let packet = read("95 00 12 4b 00 06 0d b2 1a 00 09 50 07 7b 33 3b").unwrap();
    let addresses = [address("fe80::212:4b00:60d:b21a"), address("fe80::ff:fe00:9")];
    assert_eq!(&packet[8..], addresses.as_flattened());
}

#[test]
fn an_enclosed_header_takes_its_identifiers_from_the_one_around_it() {
    let packet = read("7e 22 00 05 00 06 ee 7b 77 3b").unwrap();
    assert_eq!((packet[5], packet[6], packet[45]), (40, 41, 0));
    let addresses = [address("aaaa::ff:fe00:5"), address("aaaa::ff:fe00:6")];
    assert_eq!(&packet[48..], addresses.as_flattened());
    assert_eq!(read(&"7e 33 ee ".repeat(30)), Err(Error::Unsupported(0xee)));
}

#[test]
fn what_is_not_read_is_counted_by_cause() {
    let mut secured = frame("7b 33 3b");
    secured[0] |= 8;
    let mut receiver = Receiver::<1, 100>::new(Contexts::NONE);
    for (frame, cause) in [
        (Frame::ack(1).encode_to_vec().unwrap(), Cause::NotLowpan),
        (frame("2a 00"), Cause::NotLowpan),
        (secured, Cause::Secured),
        (frame("42 fb e0"), Cause::Unsupported),
        (frame("f1 7b 33 3b"), Cause::Unsupported),
        (frame("7b 34 3b"), Cause::Malformed),
        (frame("7e 33 e1 40 00"), Cause::Malformed),
        (frame("e0 30 00 01 06 00"), Cause::Malformed),
        (frame("7b 73 3b"), Cause::UnknownContext),
        (frame("c0 65 00 01 7b 33 3b"), Cause::TooLong),
    ] {
        let before = receiver.drops().of(cause);
        assert_eq!(receive(&mut receiver, 0, &frame).map_err(Cause::from), Err(cause));
        assert_eq!(receiver.drops().of(cause), before + 1);
    }
    assert_eq!(receiver.drops().total(), 10);
}

#[test]
fn headers_that_are_cut_anywhere_are_malformed() {
    let headers = "b5 00 03 00 01 64 d5 12 6e 01 23 45 3f 00 01 00 02 00 03 00 04 \
                   00 05 00 06 00 07 00 08 e1 02 05 00 f0 12 34 56 78 9a bc";
    let bytes: Vec<_> = headers.split_whitespace().collect();
    assert_eq!(read(headers).unwrap()[..8], [0x6b, 0x91, 0x23, 0x45, 0, 16, 0, 0x3f]);
    for length in 1..bytes.len() {
        assert!(matches!(read(&bytes[..length].join(" ")), Err(Error::Malformed(_))), "{length}");
    }
}

#[test]
fn a_context_is_read_from_text_or_refused() {
    let shown = |text: &str| text.parse::<Context>().map(|it| it.to_string()).ok();
    assert_eq!(shown("aaaa::1").unwrap(), "0=aaaa::/64");
    assert_eq!(shown("15=2001:DB8::/48").unwrap(), "15=2001:db8::/48");
    for bad in ["", "16=::/0", "0=::/129", "-1=::", "10.0.0.0/8", "0=aaaa::/"] {
        assert_eq!(shown(bad), None, "{bad}");
    }
}
