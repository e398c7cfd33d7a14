//! The layers around radio frames: link types, sniffers' headers and pcapng's blocks.

use super::*;

/// A name, a link type, and a function that wraps a frame which has no FCS yet.
type Wrapping = (&'static str, u32, fn(&[u8]) -> Vec<u8>);

fn zep_datagram(frame: &[u8]) -> Vec<u8> {
    udp(ZEP_PORT, &zep(2, 1, &with_fcs(frame)))
}

fn ipv6(datagram: &[u8]) -> Vec<u8> {
    let (length, addresses) = (datagram.len(), format!("{:032x}", 1).repeat(2));
    between(&format!("60000000 {length:04x} 11 40 {addresses}"), datagram, "")
}

const WRAPPINGS: &[Wrapping] = &[
    ("with FCS", 195, with_fcs),
    ("without FCS", 230, <[u8]>::to_vec),
    ("PHY header", 215, |it| between("00000000 a7 15", &with_fcs(it), "")),
    ("TAP, bare", 283, |it| between("0000 0400", it, "")),
    ("TAP, no FCS", 283, |it| between("0000 0c00 0000 0100 00000000", it, "")),
    ("TAP, channel and FCS", 283, |it| {
        between("0000 1400 0300 0300 0b000000 0000 0100 01000000", &with_fcs(it), "")
    }),
    ("TAP, 32-bit FCS", 283, |it| between("0000 0c00 0000 0100 02000000", &with_fcs32(it), "")),
    ("ZBOSS", 195, |it| between("5a424f5353 00 0b 01000000", it, "d8eb")),
    ("cooked", 113, |it| between("0003 0325 0000 0000000000000000 00f6", &with_fcs(it), "")),
    ("cooked 2", 276, |it| {
        between("00f6 0000 00000002 0325 03 00 0000000000000000", &with_fcs(it), "")
    }),
    ("EtherType", 1, |it| ethernet("809a", &with_fcs(it))),
    ("EtherType in a VLAN", 1, |it| ethernet("8100 0005 809a", &with_fcs(it))),
    ("EtherType, cooked", 113, |it| {
        between("0000 0001 0006 0200000000020000 809a", &with_fcs(it), "")
    }),
    ("ZEP 1", 1, |it| {
        udp_frame(ZEP_PORT, &between("4558 01 0f 0001 01 ff 00000000000000 15", &with_fcs(it), ""))
    }),
    ("ZEP 1, LQI", 1, |it| {
        udp_frame(ZEP_PORT, &between("4558 01 0f 0001 00 ff 00000000000000 15", it, "d8eb"))
    }),
    ("ZEP 2", 1, |it| ethernet("0800", &ipv4(&zep_datagram(it)))),
    ("ZEP 2, LQI", 1, |it| udp_frame(ZEP_PORT, &zep(2, 0, &between("", it, "d8eb")))),
    ("ZEP 3", 1, |it| udp_frame(ZEP_PORT, &zep(3, 1, &with_fcs(it)))),
    ("ZEP, other port", 1, |it| udp_frame(5555, &zep(2, 1, &with_fcs(it)))),
    ("ZEP, IPv6", 1, |it| ethernet("86dd", &ipv6(&zep_datagram(it)))),
    ("ZEP, loopback", 0, |it| between("02000000", &ipv4(&zep_datagram(it)), "")),
    ("ZEP, raw IPv6", 101, |it| ipv6(&zep_datagram(it))),
    ("ZEP, cooked", 113, |it| {
        between("0000 0304 0006 0000000000000000 0800", &ipv4(&zep_datagram(it)), "")
    }),
    ("NXP", 1, |it| udp_frame(49999, &between("0000000001 4100 0f ff 15", &with_fcs(it), ""))),
    ("SCoP", 1, |it| udp_frame(17755, &between("01 00 0018 01", it, ""))),
    ("RFtap", 1, |it| udp_frame(52001, &between("52467461 0300 0100 c3000000", &with_fcs(it), ""))),
    ("PPI", 192, |it| between("0000 0800 c3000000", &with_fcs(it), "")),
    ("PKTAP", 258, |it| {
        between(&format!("6c000000 01000000 c3000000 {}", "00".repeat(96)), &with_fcs(it), "")
    }),
    ("exported PDU", 252, |it| between("000c 0004 7770616e 0000 0000", &with_fcs(it), "")),
];

fn wrapped(&(_, link_type, wrap): &Wrapping) -> Vec<u8> {
    capture(link_type, (1..=3).map(|sequence| wrap(&frame(sequence))))
}

#[test]
fn frames_read_alike_in_every_wrapping() {
    for wrapping @ (name, ..) in WRAPPINGS {
        let run = sof("decode -", wrapped(wrapping));
        assert_eq!((run.text, run.errors, run.status), (three_lines(), "".into(), 0), "{name}");
        assert_eq!(replayed(&wrapped(wrapping), &[]), [3, 0], "{name}");
    }
}

#[test]
#[ignore = "needs tshark"]
fn every_wrapping_and_block_reads_as_in_tshark() {
    for wrapping @ (name, ..) in WRAPPINGS {
        assert_as_in_tshark(name, &wrapped(wrapping), "-d udp.port==5555,zep");
    }
    assert_as_in_tshark("pcapng", &pcapng(), "");
    assert_as_in_tshark("other traffic", &zep_among_other_traffic(), "");
}

#[test]
fn a_frame_cut_anywhere_is_never_taken_for_whole() {
    const FILE_HEADER_LEN: usize = 24;
    const ORIGINAL_LEN_AT: usize = 12;
    for &(name, link_type, wrap) in WRAPPINGS {
        let whole = wrap(&frame(1));
        let mut file = capture(link_type, []);
        for kept in 0..=whole.len() {
            let mut record = capture(link_type, [whole[..kept].into()]).split_off(FILE_HEADER_LEN);
            record[ORIGINAL_LEN_AT] = whole.len() as u8;
            file.extend(record);
        }
        let run = sof("decode -", file);
        assert!(run.text.ends_with(&line(whole.len() + 1, 1)), "{name}");
        for printed in run.text.split_inclusive('\n') {
            let number = printed.split(' ').next().unwrap().parse().unwrap();
            let is_reported = run.errors.contains(&format!("frame {number}: only {}", number - 1));
            assert_eq!(printed != line(number, 1), is_reported, "{name}: {printed}");
        }
        assert!(run.text.contains("radius=30 payload=68\n"), "{name}");
    }
}

/// A stray datagram, a radio frame, ZEP's own acknowledgement, and two more radio frames.
fn zep_among_other_traffic() -> Vec<u8> {
    let data = |sequence| ethernet("0800", &ipv4(&zep_datagram(&frame(sequence))));
    let ack = udp_frame(ZEP_PORT, &hex("4558 02 02 00000001"));
    capture(1, [udp_frame(9, b"EXample"), data(1), ack, data(2), data(3)])
}

#[test]
fn other_traffic_around_a_sniffers_datagrams_is_passed_over() {
    let file = zep_among_other_traffic();
    assert_eq!(sof("decode -", &file).succeeded().text, line(2, 1) + &line(4, 2) + &line(5, 3));
    assert_eq!(replayed(&file, &[]), [3, 0]);
    assert!(replay(FLOWS, &file, &[]).errors.contains("2 frames that `--link ethernet` would"));
    assert_eq!(replay(FLOWS, &file, &["--link", "ethernet"]).json()[0]["packets"], 5);
}

#[test]
fn of_two_interfaces_a_radio_is_replayed_if_it_is_the_first_or_the_busier() {
    let radio = between("0000 0800 e6000000", &frame(1), "");
    let wired = between("0000 0800 01000000", &udp_frame(9, &[]), "");
    for (frames, packets, other) in [
        ([&radio, &wired, &wired], 1, "2 frames that `--link ethernet`"),
        ([&wired, &radio, &radio], 2, "1 frames that `--link ethernet`"),
        ([&wired, &radio, &wired], 0, "1 frames that `--link radio`"),
    ] {
        let file = capture(192, frames.map(Vec::clone));
        assert_eq!(replayed(&file, &[]), [packets, 0]);
        assert!(replay(FLOWS, &file, &[]).errors.contains(other), "{other}");
    }
}

/// A section in each byte order, with an enhanced, a simple and an obsolete packet block. The last is
/// from a second interface, which has no FCS.
fn pcapng() -> Vec<u8> {
    let section = |order: fn(u32) -> [u8; 4]| {
        let halves = |first: u32, second: u32| match order(1) {
            [1, ..] => second << 16 | first,
            _ => first << 16 | second,
        };
        let block = |kind, fields: &[u32], data: &[u8]| {
            let mut body =
                Vec::from_iter(fields.iter().copied().flat_map(order).chain(data.to_vec()));
            body.resize(body.len().next_multiple_of(4), 0);
            let length = order(body.len() as u32 + 12);
            [&order(kind)[..], &length, &body, &length].concat()
        };
        [
            block(0x0a0d_0d0a, &[0x1a2b_3c4d, halves(1, 0), u32::MAX, u32::MAX], &[]),
            block(1, &[halves(195, 0), 0], &[]),
            block(1, &[halves(230, 0), 0], &[]),
            block(6, &[0, 0, 1_000_000, 21, 21], &with_fcs(&frame(1))),
            block(3, &[21], &with_fcs(&frame(2))),
            block(2, &[halves(1, 7), 0, 3_000_000, 19, 19], &frame(3)),
        ]
        .concat()
    };
    [section(u32::to_le_bytes), section(u32::to_be_bytes)].concat()
}

#[test]
fn every_kind_of_packet_block_is_read_in_both_byte_orders() {
    let lines: String = (1..).zip([1, 2, 3, 1, 2, 3]).map(|(at, it)| line(at, it)).collect();
    assert_eq!(sof("decode -", pcapng()).succeeded().text, lines);
    assert_eq!(sof("decode - --json", pcapng()).json()[5]["capture"]["time"], 3.0);
    assert_eq!(replayed(&pcapng(), &[]), [6, 0]);
}
