//! `--format 6lowpan` in `sof decode`, `sof encode` and `sof replay`.

mod tshark;

use serde_json::json;
use sof_wire::ieee802154::fcs;

use crate::replay::{pcap, replay};
use crate::{hex, sof};

/// A frame from mote 3 to mote 1, with its FCS.
fn frame(payload: &str) -> Vec<u8> {
    let frame = hex(&format!("4188 07 cdab 0100 0300 {payload}"));
    [&frame[..], &fcs(&frame)].concat()
}

fn capture(payloads: &[&str]) -> Vec<u8> {
    pcap(195, (0..).zip(payloads.iter().map(|payload| frame(payload))))
}

/// UDP with the payload 35, between addresses in context 0.
const READING: &str = "7e77 f3 12 abcd 23";

/// The same in two fragments, behind RPL's hop-by-hop option, and with 8 more bytes.
const FRAGMENTS: [&str; 2] =
    ["c041 0007 7e77 e1 06 6304001e0100 f3 12 abcd 2300000000000000", "e041 0007 08 01"];

#[test]
fn a_packet_prints_at_the_frame_that_completes_it() {
    let [first, last] = FRAGMENTS;
    let run = sof("decode - --format 6lowpan --context aaaa::", capture(&[last, last, first]));
    assert_eq!(
        run.text,
        "3 6lowpan src=0x0003 dst=0x0001 frames=2 | ipv6 src=aaaa::ff:fe00:3 dst=aaaa::ff:fe00:1 \
         hop_limit=64 hop_by_hop | udp src=61617 dst=61618 payload=230000000000000001\n"
    );
    assert!(run.succeeded().errors.ends_with("in no IPv6 packet: 1 duplicate\n"));
}

#[test]
fn an_unknown_context_is_said_and_read_as_zeros() {
    let run = sof("decode - --format 6lowpan --context 1=bbbb::/16", frame(READING)).succeeded();
    assert!(run.text.contains("unknown_context=0 | ipv6 src=::ff:fe00:3 "), "{}", run.text);
    let note = "context 0 is unknown, and was read as zeros in 1 packet; give it with --context 0=";
    assert!(run.errors.contains(note), "{}", run.errors);
}

#[test]
fn a_router_advertisement_teaches_a_context_unless_it_was_given() {
    let advertisement =
        "7b33 3a 8600 0000 40000000 00000000 00000000 2202 40 10 0000 0001 20010db800000000";
    let capture = capture(&[READING, advertisement, READING]);
    let sources = |options: &str| {
        let run = sof(&format!("decode - --format 6lowpan --json {options}"), &capture);
        let packets = run.succeeded().json();
        json!([packets[0]["source"], packets[2]["source"], packets[2]["unknown_contexts"]])
    };
    assert_eq!(sources(""), json!(["::ff:fe00:3", "2001:db8::ff:fe00:3", null]));
    assert_eq!(sources("--context aaaa::"), json!(["aaaa::ff:fe00:3", "aaaa::ff:fe00:3", null]));
}

#[test]
fn a_malformed_frame_is_bad_and_the_rest_still_print() {
    let run = sof("decode - --format 6lowpan", capture(&["7e33 e1 40", "42fb", "7b33 3b"]));
    assert_eq!((run.status, run.text.lines().count()), (1, 1));
    assert!(run.errors.contains("frame 1: a compressed extension header is cut short"));
    assert!(run.errors.contains("1 unsupported, 1 malformed"), "{}", run.errors);
}

#[test]
fn without_the_format_one_note_points_to_it() {
    let run = sof("decode -", capture(&["6869", READING, READING])).succeeded();
    let note =
        "sof: standard input: frame 2: note: this is 6LoWPAN, which --format 6lowpan decodes\n";
    assert_eq!((run.errors.as_str(), run.text.lines().count()), (note, 3));
}

#[test]
fn a_bad_or_needless_context_is_wrong_usage() {
    for (options, problem) in [
        ("--format 6lowpan --context 16=aaaa::/64", "a number from 0 to 15"),
        ("--format 6lowpan --context aaaa:: --context 0=bbbb::", "context 0 is given twice"),
        ("--context aaaa::", "--context needs --format 6lowpan"),
    ] {
        let run = sof(&format!("decode - {options}"), "");
        assert!(run.status == 2 && run.errors.contains(problem), "{}", run.errors);
    }
}

#[test]
fn json_becomes_frames_that_hold_the_same_packets() {
    let packets = [0, 100, 2007].map(|length| {
        json!({
            "type": "ipv6",
            "link": { "pan": 1, "source": "00:12:4b:00:06:0d:b2:1a", "destination": 9 },
            "source": "2001:db8::1", "destination": "ff05::1:3",
            "traffic_class": 0xb9, "flow_label": 0xabcde, "next_header": 253, "hop_limit": 7,
            "payload": "5a".repeat(length),
        })
    });
    let stream = sof("encode - --format 6lowpan", json!(packets).to_string()).succeeded().bytes;
    let mut decoded = sof("decode - --format 6lowpan --json", stream).succeeded().json();
    let frames = decoded.iter_mut().map(|it| it.as_object_mut().unwrap().remove("frames").unwrap());
    assert_eq!(Vec::from_iter(frames), [1, 2, 20]);
    assert_eq!(decoded, packets);
}

#[test]
fn json_that_was_edited_wrongly_is_refused_by_its_key() {
    let json = sof("decode - --format 6lowpan --json", frame(READING)).succeeded().text;
    sof("encode - --format 6lowpan", &json).succeeded();
    for (old, new, problem) in [
        ("61618", "53", "`udp` is only a reading of `payload`"),
        (":64,", ":256,", "`hop_limit`: invalid value"),
        ("flow_label", "label", "unknown key `label`"),
    ] {
        let run = sof("encode - --format 6lowpan", json.replace(old, new));
        assert!(run.status == 1 && run.errors.contains(problem), "{}", run.errors);
    }
}

#[test]
fn replay_matches_whole_packets_and_accounts_for_every_frame() {
    let flows = "priority=2,udp6,ipv6_src=aaaa::ff:fe00:3,u8@0>30,u8@8==1,actions=output:2
                 priority=1,udp6,udp_dst=0xf0b2,actions=drop";
    let [first, last] = FRAGMENTS;
    let lone = "e041 0008 08 01";
    let capture = capture(&[first, READING, last, lone, "7e33 e1 40", "7ef7 11 f3 12 abcd"]);
    let run = replay(flows, &capture, &["--format", "6lowpan", "--context", "0=aaaa::/64"]);
    let summary = &run.succeeded().json()[0];
    let counts = |flow: usize| ["packets", "bytes"].map(|key| &summary["flows"][flow][key]);
    assert_eq!([counts(0), counts(1)], [[1, 14 + 65], [2, 14 + 49 + 14 + 48]]);
    let frames = ["frames", "packets", "skipped", "damaged"].map(|key| &summary[key]);
    assert_eq!(frames, [6, 3, 2, 1]);
    assert_eq!(summary["unread"], json!({ "malformed": 1, "incomplete": 1 }));
    assert_eq!(summary["unknown_contexts"], json!([{ "context": 1, "packets": 1 }]));
}
