use std::io::Read;
use std::process::Stdio;

use serde_json::json;

use crate::{SOF, STREAM, gzip, hex, sof, with_stdin};

const HELLO: &str = "hello xid=1\n";
const FLOW_MOD: &str =
    "flow_mod xid=2 priority=30,idle_timeout=60,eth_type=0x0808,cav=i32@48>30,actions=pop_vlan\n";
const BARRIER: &str = "barrier_request xid=3\n";

/// A pcap file of IEEE 802.15.4 frames, a second apart.
fn radio_capture(frames: &[&str]) -> Vec<u8> {
    let words = |words: &[u32]| words.iter().flat_map(|it| it.to_le_bytes()).collect::<Vec<_>>();
    let mut pcap = words(&[0xa1b2_c3d4, 0x0004_0002, 0, 0, 0xffff, 195]);
    for (second, frame) in (1..).zip(frames.iter().copied().map(hex)) {
        pcap.extend(words(&[second, 0, frame.len() as u32, frame.len() as u32]));
        pcap.extend(frame);
    }
    pcap
}

#[test]
fn bytes_and_hex_print_alike_packed_or_not() {
    let wide = "\u{feff}".encode_utf16().chain(STREAM.encode_utf16()).flat_map(u16::to_le_bytes);
    for input in [hex(STREAM), STREAM.into(), wide.collect()] {
        for input in [gzip(&input), input] {
            let run = sof("decode -", input).succeeded();
            assert_eq!((run.text, run.errors), ([HELLO, FLOW_MOD, BARRIER].concat(), "".into()));
        }
    }
}

#[test]
fn hex_may_have_a_title_and_colours() {
    let run = sof("decode -", format!("Übung 3\n\x1b[32m{STREAM}\x1b[0m")).succeeded();
    assert_eq!(run.text, [HELLO, FLOW_MOD, BARRIER].concat());
    assert_eq!(run.errors, "sof: standard input: line 1: note: skipped as a title\n");
}

#[test]
fn another_packer_is_named() {
    let run = sof("decode -", hex("28b52ffd 0458 0100 00"));
    assert!(run.status == 1 && run.errors.contains("packed with zstd"), "{}", run.errors);
}

#[test]
fn a_bad_message_is_reported_with_its_offset_and_the_rest_print() {
    let run = sof("decode -", hex(&STREAM.replace("0012 0008", "0012 0002")));
    assert_eq!((run.status, run.text), (1, [HELLO, BARRIER].concat()));
    let expected = "sof: standard input: offset 8: action at byte 88: needs 4 bytes but has 2\n\
                    sof: standard input: 2 decoded, 1 bad\n";
    assert_eq!(run.errors, expected);
}

#[test]
fn an_error_that_quotes_a_cut_flow_mod_prints() {
    let error = [&hex("04 01 004c 00000002 0005 0001"), &hex(STREAM)[8..72]].concat();
    let expected = "error xid=2 code=flow_mod_table_full\n  for a message of type 14 and 96 bytes, \
                    xid=2 data=040e0060000000020000000000000000...(64 bytes)\n";
    assert_eq!(sof("decode -", error).succeeded().text, expected);
}

#[test]
fn a_gate_reply_names_an_error_only_if_a_change_failed() {
    for (fields, text) in [
        ("00 00 0000 00000000", "outcome=applied"),
        ("03 00 0000 00050001", "outcome=failed failed_change=0 error=flow_mod_table_full"),
    ] {
        let reply = hex(&format!("0404001c 00000007 0002534f 00000002 {fields} 00000009"));
        let expected = format!("gate_reply xid=7 {text} digest=9\n");
        assert_eq!(sof("decode -", reply).succeeded().text, expected);
    }
}

#[test]
fn errors_that_quote_errors_do_not_exhaust_the_stack() {
    let header = |depth: u16| hex(&format!("04 01 {:04x} 00000001 0001 0001", depth * 12));
    let nested: Vec<u8> = (1..=5000).rev().flat_map(header).collect();
    assert_eq!(sof("decode -", nested).succeeded().text.lines().count(), 2);
}

#[test]
fn strings_from_a_peer_cannot_control_the_terminal() {
    const HOSTILE: &str = "\x1b[2J\r\n\x07\x7f\u{9b}\u{202e}";
    let digits: String = HOSTILE.bytes().map(|byte| format!("{byte:02x}")).collect();
    let description = json!({"type": "multipart_reply", "flags": [], "body": {
        "type": "description", "manufacturer": HOSTILE, "hardware": [0x9b, 0x1b], "software": "",
        "serial_number": "", "datapath": "",
    }});
    let refusal = json!({"type": "error", "code": "hello_incompatible", "data": digits});
    let stream = sof("encode -", format!("{description}\n{refusal}")).succeeded().bytes;

    for arguments in ["decode -", "decode - --json"] {
        let text = sof(arguments, &stream).succeeded().text;
        assert_eq!(text.lines().count(), 2);
        assert!(text.bytes().all(|byte| matches!(byte, b' '..=b'~' | b'\n')), "{text:?}");
    }
    assert_eq!(sof("decode - --json", stream).json()[0]["body"]["manufacturer"], HOSTILE);
}

#[test]
fn a_radio_capture_needs_no_format() {
    let zigbee = "4188 01 3412 0000 6f79  0800 0000 6f79 1e 05 6869  FCS";
    let frame = hex(&zigbee.replace("FCS", ""));
    let [low, high] = sof_wire::ieee802154::fcs(&frame);
    let zigbee = zigbee.replace("FCS", &format!("{low:02x}{high:02x}"));
    let capture = radio_capture(&[&zigbee, "0200 6a e47a", "0200 6a e479"]);

    let run = sof("decode -", &capture);
    let expected = "1 data seq=1 pan=0x1234 src=0x796f dst=0x0000 | zigbee data seq=5 src=0x796f \
                    dst=0x0000 radius=30 payload=6869\n3 ack seq=106\n";
    assert_eq!((run.status, run.text.as_str()), (1, expected));
    assert!(run.errors.contains("frame 2: frame at byte 0: has checksum 0x7ae4"), "{}", run.errors);

    let run = sof("decode - --json", &capture);
    assert_eq!(run.json()[1]["capture"], json!({"frame": 3, "time": 3.0}));
    let stream = sof("encode - --format 802.15.4", &run.text).succeeded().bytes;
    assert_eq!(stream, hex(&format!("{zigbee} 0200 6a e479")));
    assert_eq!(sof("decode - --format 802.15.4", stream).succeeded().text.lines().count(), 2);

    let edited = run.text.replace(r#""radius":30"#, r#""radius":29"#);
    assert!(sof("encode - --format 802.15.4", edited).errors.contains("line 1: `zigbee` is only"));
}

#[test]
fn a_cut_file_prints_its_whole_messages_and_fails() {
    let capture = radio_capture(&["0200 6a e479", "0200 6a e479"]);
    let packed = gzip(&hex(STREAM));
    for (file, printed, complaint) in [
        (&capture, "1 ack seq=106\n".into(), "the capture is cut short"),
        (&packed, [HELLO, FLOW_MOD, BARRIER].concat(), "the gzip data is cut short"),
        (&hex(STREAM), [HELLO, FLOW_MOD].concat(), "offset 104: message at byte 0: needs 8"),
    ] {
        let run = sof("decode -", &file[..file.len() - 1]);
        assert_eq!((run.status, run.text), (1, printed));
        assert!(run.errors.contains(complaint), "{}", run.errors);
    }
}

#[test]
fn the_exit_status_tells_bad_input_from_wrong_usage() {
    assert_eq!(sof("decode -", "").status, 0);
    assert_eq!(sof("decode -", "not hex").status, 1);
    assert_eq!(sof("decode - --format morse", "").status, 2);
    assert_eq!(sof("decode", "").status, 2);
    let missing = sof("decode missing.pcap", "");
    assert!(missing.status == 1 && missing.errors.starts_with("sof: missing.pcap: "));
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    let mut command = with_stdin(SOF, &["decode", "-", "--json"], hex(STREAM).repeat(10_000));
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), vec![]));
}

#[test]
fn a_bundle_shows_its_requests_in_text_and_stays_an_experimenters_in_json() {
    let commit = "04 04 0018 00000002 4f4e4600 000008fc 00000007 0004 0003";
    let stream = format!(
        "04 04 0028 00000001 4f4e4600 000008fd 00000007 0000 0003
            04 0f 0010 00000001 0000 0000 00000005
        {commit}
        04 01 0028 00000002 ffff 0909 4f4e4600 {commit}"
    );
    let expected = "\
bundle_add xid=1 bundle=7 flags=atomic,ordered
  group_mod xid=1 group_id=5,type=all
bundle_control xid=2 bundle=7 command=commit flags=atomic,ordered
error xid=2 code=bundle_msg_failed
  for bundle_control xid=2 bundle=7 command=commit flags=atomic,ordered
";
    assert_eq!(sof("decode -", &stream).succeeded().text, expected);
    let json = sof("decode - --json", &stream).succeeded();
    assert_eq!(json.json()[1]["type"], "experimenter");
    assert_eq!(sof("encode -", json.text).succeeded().bytes, hex(&stream));
}
