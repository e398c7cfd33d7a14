//! Multipurpose frames, whose control field has a layout of its own.

use super::*;

const FRAMES: [(&str, &str); 6] = [
    ("ad01 09 3412 0200 0100 6869", "seq=9 pan=0x1234 src=0x0001 dst=0x0002 payload=6869"),
    ("a5 09 0200 0100 6869", "seq=9 src=0x0001 dst=0x0002 payload=6869"),
    ("ad00 09 0200 0100", "seq=9 src=0x0001 dst=0x0002"),
    ("c5 07 0807060504030201", "seq=7 src=01:02:03:04:05:06:07:08"),
    ("2dcc 0200 820e 0500", "dst=0x0002 ack_request frame_pending elements=820e0500"),
    (
        "ad02 09 0200 0100 05 01000000 68696869 aabbccdd",
        "seq=9 src=0x0001 dst=0x0002 secured payload=68696869aabbccdd",
    ),
];

fn file() -> Vec<u8> {
    capture(230, FRAMES.map(|(frame, _)| hex(frame)))
}

#[test]
fn they_are_decoded_and_encoded_again() {
    let lines =
        (1..).zip(FRAMES).map(|(number, (_, text))| format!("{number} multipurpose {text}\n"));
    assert_eq!(sof("decode -", file()).succeeded().text, String::from_iter(lines));

    let json = sof("decode - --json", file()).succeeded().text;
    let stream = sof("encode - --format 802.15.4", json).succeeded().bytes;
    assert_eq!(stream, FRAMES.map(|(frame, _)| with_fcs(&hex(frame))).concat());
    let text = sof("decode - --format 802.15.4", stream).succeeded().text;
    assert_eq!(text, FRAMES.map(|(_, text)| format!("multipurpose {text}\n")).concat());
}

#[test]
fn they_hold_no_packet_and_are_damaged_only_if_malformed() {
    assert_eq!(replayed(&file(), &[]), [0, 0]);
    let malformed = capture(230, ["ad01 09 3412 02", "ad10 09 0200 0100", "95 09"].map(hex));
    assert_eq!(replayed(&malformed, &[]), [0, 3]);
}

#[test]
#[ignore = "needs tshark"]
fn they_read_as_in_tshark() {
    assert_as_in_tshark("multipurpose", &file(), "");
}
