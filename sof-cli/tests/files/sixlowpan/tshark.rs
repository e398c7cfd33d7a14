//! sof's reading and writing of 6LoWPAN beside tshark's reading, packet by packet.

use std::path::Path;

use fastrand::Rng;
use serde_json::Value;
use sof_wire::ieee802154::fcs;

use crate::replay::{pcap, replay};
use crate::wireshark::tool;
use crate::{hex, sof};

/// tshark's fields, and where each is in sof's JSON.
const FIELDS: &[(&str, &str)] = &[
    ("frame.number", "/capture/frame"),
    ("ipv6.src", "/source"),
    ("ipv6.dst", "/destination"),
    ("ipv6.tclass", "/traffic_class"),
    ("ipv6.flow", "/flow_label"),
    ("ipv6.nxt", "/next_header"),
    ("ipv6.hlim", "/hop_limit"),
    ("udp.srcport", "/udp/source"),
    ("udp.dstport", "/udp/destination"),
    ("udp.payload", "/udp/payload"),
    ("icmpv6.type", "/icmpv6/type"),
    ("icmpv6.code", "/icmpv6/code"),
];

fn corpus_capture() -> Vec<u8> {
    let folder = std::env::var_os("SOF_CORPUS").expect("SOF_CORPUS must name the corpus folder");
    std::fs::read(Path::new(&folder).join("radio/rpl-collect.pcap.gz")).unwrap()
}

/// The rows of `fields` for the frames that pass `filter`.
fn tshark(capture: &[u8], contexts: &[&str], filter: &str, fields: &[&str]) -> Vec<Vec<String>> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, capture).unwrap();
    let mut command = format!("tshark -r {} -Y {filter}", file.path().display());
    command += " -T fields -E occurrence=f -d wpan.panid==0xabcd,6lowpan";
    command
        .extend(contexts.iter().map(|it| format!(" -o 6lowpan.context{}", it.replace('=', ":"))));
    command.extend(fields.iter().map(|field| format!(" -e {field}")));
    let rows = tool(&command, "").text;
    rows.lines().map(|row| row.split('\t').map(Into::into).collect()).collect()
}

/// Asserts that both find the same packets in the same frames, and returns sof's.
fn compare(capture: &[u8], contexts: &[&str]) -> Vec<Value> {
    let options: String = contexts.iter().map(|context| format!(" --context {context}")).collect();
    let ours =
        sof(&format!("decode - --format 6lowpan --json{options}"), capture).succeeded().json();
    let fields: Vec<_> = FIELDS.iter().map(|&(field, _)| field).chain(["ipv6.plen"]).collect();
    let theirs = tshark(capture, contexts, "ipv6", &fields);
    for (ours, theirs) in ours.iter().zip(&theirs) {
        for (&(field, pointer), theirs) in FIELDS.iter().zip(theirs) {
            let shown = match ours.pointer(pointer) {
                None => String::new(),
                Some(Value::String(text)) => text.clone(),
                Some(number) if theirs.starts_with("0x") => {
                    format!("{:#0width$x}", number.as_u64().unwrap(), width = theirs.len())
                }
                Some(number) => number.to_string(),
            };
            // The two write an address in `::/96` differently.
            let address = |text: &str| text.parse::<std::net::Ipv6Addr>().ok();
            let is_same_address = address(theirs).is_some_and(|it| address(&shown) == Some(it));
            assert!(shown == *theirs || is_same_address, "{field} is {theirs} in {ours}");
        }
        let length = ours["payload"].as_str().unwrap().len() / 2;
        assert_eq!(length.to_string(), theirs[FIELDS.len()], "{ours}");
    }
    assert_eq!(ours.len(), theirs.len());
    ours
}

#[test]
#[ignore = "needs SOF_CORPUS and tshark"]
fn a_real_capture_has_the_same_packets_with_its_context_and_without() {
    for contexts in [&[][..], &["0=aaaa::/64"]] {
        assert_eq!(compare(&corpus_capture(), contexts).len(), 14_153);
    }
}

#[test]
#[ignore = "needs SOF_CORPUS and tshark"]
fn flows_count_a_real_capture_as_display_filters_do() {
    let cases = [
        ("ipv6", "ipv6"),
        ("icmp6,icmp_type=155,icmp_code=2", "icmpv6.type==155&&icmpv6.code==2"),
        ("ipv6_dst=ff02::1a", "ipv6.dst==ff02::1a"),
        ("ipv6_src=aaaa::/64,ipv6_dst=aaaa::1", "ipv6.src==aaaa::/64&&ipv6.dst==aaaa::1"),
        ("ipv6_src=aaaa::212:7413:13:1313", "ipv6.src==aaaa::212:7413:13:1313"),
        ("udp6,udp_dst=5688,ipv6_exthdr=0x40/0x40", "udp.dstport==5688&&ipv6.hopopts"),
        ("udp6,u8@0>=3", "udp.payload[0]>=03"),
    ];
    // Each flow has a table of its own, so that it sees every packet.
    let flows = cases.iter().enumerate().map(|(table, (matches, _))| {
        let actions = format!("actions=goto_table:{}", table + 1);
        format!("table={table},{matches},{actions}\ntable={table},priority=0,{actions}\n")
    });
    let (capture, context) = (corpus_capture(), "0=aaaa::/64");
    let options = ["--format", "6lowpan", "--context", context];
    let summary = &replay(&flows.collect::<String>(), &capture, &options).succeeded().json()[0];
    for (index, (matches, filter)) in cases.into_iter().enumerate() {
        let lengths = tshark(&capture, &[context], filter, &["ipv6.plen"]);
        let bytes: usize = lengths.iter().map(|it| 14 + 40 + it[0].parse::<usize>().unwrap()).sum();
        let counts = ["packets", "bytes"].map(|key| &summary["flows"][2 * index][key]);
        assert!(bytes > 0 && counts == [lengths.len(), bytes], "{matches}: {counts:?}");
    }
}

/// A frame with random bytes in the fields that the IPHC header's `flags` announce. `None` if those
/// are reserved.
fn random_frame(flags: u16, rng: &mut Rng) -> Option<Vec<u8>> {
    let bits = |shift: u8, mask: u16| usize::from(flags >> shift & mask);
    let mut random = |length: usize| Vec::from_iter((0..length).map(|_| rng.u8(..)));
    let source = [16, 8, 2, 0, 0, 8, 2, 0][bits(4, 7)];
    let destination = *[16, 8, 2, 0, 99, 8, 2, 0, 16, 6, 4, 1, 6].get(bits(0, 15))?;
    let choice = random(4);
    let pick =
        |index: usize, options: &[&str]| hex(options[usize::from(choice[index]) % options.len()]);

    let link = ["4188 00 cdab 0100 0300", "41cc 00 cdab 1ab20d06004b1200 0807060504030201"];
    let mesh = ["", "", "b5 0005 0006", "8f 20 1112131415161718 2122232425262728 50 07"];
    let mut frame =
        [pick(0, &link), pick(1, &mesh), (0x6000 | flags).to_be_bytes().into()].concat();
    frame.extend(random(bits(7, 1)).iter().map(|ids| ids & 0x33));
    frame.extend(random([4, 3, 1, 0][bits(11, 3)]));
    frame.extend([17].repeat(1 - bits(10, 1)));
    frame.extend(random(usize::from(bits(8, 3) == 0) + source + destination));
    if bits(10, 1) == 0 {
        frame.extend(hex("c001 c002 000b abcd"));
    } else {
        frame.extend(pick(
            2,
            &["", "e1 06 6304001e0100", "e1 04 05020000 e7 03 1e01aa", "e3 06 030000000000"],
        ));
        let ports = choice[3] & 3;
        frame.push(0xf0 | ports);
        frame.extend(random([4, 3, 3, 1][usize::from(ports)] + 2));
    }
    frame.extend(random(3));
    (destination != 99).then(|| [&frame[..], &fcs(&frame)].concat())
}

#[test]
#[ignore = "needs tshark"]
fn every_form_of_the_compressed_header_reads_alike_and_is_written_readably() {
    let rng = &mut Rng::with_seed(6);
    let frames: Vec<_> = (0..1 << 13).filter_map(|flags| random_frame(flags, rng)).collect();
    let contexts = ["0=aaaa::/64", "1=2001:db8::/32", "2=1:2:3:4:5::/80"];
    let mut packets = compare(&pcap(195, (0..).zip(frames)), &contexts);
    assert_eq!(packets.len(), 6_144);

    // Some get a payload that needs fragments.
    for packet in packets.iter_mut().step_by(16) {
        packet.as_object_mut().unwrap().remove("udp");
        packet["next_header"] = 253.into();
        packet["payload"] = "0123456789".repeat(rng.usize(..240)).into();
    }
    let frames = sof("encode - --format 6lowpan --hex", Value::from(packets.clone()).to_string());
    let written = compare(&pcap(195, (0..).zip(frames.succeeded().text.lines().map(hex))), &[]);
    assert_eq!(written.len(), packets.len());
    for (written, packet) in written.iter().zip(&packets) {
        for key in ["source", "destination", "traffic_class", "flow_label", "hop_limit", "payload"]
        {
            assert_eq!(written[key], packet[key]);
        }
    }
}
