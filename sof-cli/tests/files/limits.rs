//! Inputs past the limits, or far larger than the memory that the command is given.

use std::io::{Read, Write};
use std::process::{Output, Stdio};

use crate::replay::{GREENHOUSE, pcap};
use crate::{SOF, STREAM, cap, gzip, hex, with_stdin};

const MIB: usize = 1 << 20;

/// Runs `sof` with `pieces` on its standard input, at most `heap` bytes of heap, and a minute of
/// processor time.
fn capped(heap: usize, arguments: &[&str], pieces: impl Iterator<Item = Vec<u8>> + Send) -> Output {
    let mut command = cap::command(heap);
    command.args(arguments).stdin(Stdio::piped());
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    std::thread::scope(|scope| {
        scope.spawn(move || pieces.map(|piece| input.write_all(&piece)).all(|it| it.is_ok()));
        child.wait_with_output().unwrap()
    })
}

#[track_caller]
fn assert_refused(output: &Output, reason: &str) {
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(1) && errors.contains(reason), "{output:?}");
}

/// An endless gzip stream that decompresses to `piece` over and over.
fn bomb(piece: &[u8]) -> impl Iterator<Item = Vec<u8>> + use<> {
    std::iter::repeat(gzip(&piece.repeat(MIB / piece.len())))
}

/// A capture of one TCP stream, with a message of 60,000 bytes in each segment.
fn long_capture(segments: u32) -> impl Iterator<Item = Vec<u8>> {
    const MESSAGE_LEN: u32 = 60_000;
    const FILE_HEADER_LEN: usize = 24;
    let record = |index: u32| {
        let mut frame = hex(&format!(
            "000000000000 000000000000 0800  4500 {:04x} 0000 0000 4006 0000 7f000001 7f000001
             c350 19fd {:08x} 00000000 5008 ffff 0000 0000
             04 01 {MESSAGE_LEN:04x} 00000001 0001 0001",
            40 + MESSAGE_LEN,
            index * MESSAGE_LEN,
        ));
        frame.extend(vec![0; MESSAGE_LEN as usize - 12]);
        pcap(1, [(index, frame)]).split_off(FILE_HEADER_LEN)
    };
    std::iter::once(pcap(1, [])).chain((0..segments).map(record))
}

#[test]
fn replay_streams_a_gigabyte_in_16_mib() {
    let flows = format!("{GREENHOUSE}/flows.txt");
    let arguments = ["replay", "--json", "--flows", &flows, "--packets", "-"];
    let output = capped(16 * MIB, &arguments, long_capture(18_000));
    assert!(output.status.success(), "{output:?}");
    let summary: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(summary["flows"][3]["bytes"], 18_000 * 60_054);
}

#[test]
fn a_frame_that_waits_for_the_guess_at_its_fcs_holds_back_only_so_much() {
    let zep = crate::captures::lone_damaged_zep_frame();
    let mut rest = long_capture(400);
    rest.next();
    let output = capped(16 * MIB, &["decode", "-"], std::iter::once(zep).chain(rest));
    assert_refused(&output, "400 decoded, 1 bad");
}

#[test]
fn a_section_for_each_damaged_frame_takes_no_more_memory() {
    let section = hex("0a0d0d0a 0000001c 1a2b3c4d 0001 0000 ffffffffffffffff 0000001c
        00000001 00000014 00c3 0000 00000000 00000014
        00000003 00000018 00000005 02006a1234000000 00000018");
    let flows = format!("{GREENHOUSE}/flows.txt");
    let arguments = ["replay", "--json", "--flows", &flows, "--packets", "-"];
    let output = capped(16 * MIB, &arguments, std::iter::repeat_n(section.repeat(1000), 150));
    let summary: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(summary["damaged"], 150_000);
}

#[test]
fn decode_streams_more_than_its_memory() {
    let output = capped(16 * MIB, &["decode", "-"], long_capture(400));
    assert!(output.status.success(), "{output:?}");
    assert_eq!(String::from_utf8(output.stdout).unwrap().matches(" error xid=1").count(), 400);
}

#[test]
fn a_gzip_bomb_of_one_line_or_one_record_is_refused() {
    for command in ["decode", "encode"] {
        assert_refused(&capped(64 * MIB, &[command, "-"], bomb(b"00")), "over the limit of 8 MiB");
    }
    let record = [pcap(1, []), hex("00000000 00000000 ffffffff ffffffff")].concat();
    let capture = std::iter::once(gzip(&record)).chain(bomb(&[0]));
    assert_refused(&capped(64 * MIB, &["decode", "-"], capture), "over the limit of 16 MiB");
}

#[test]
fn a_gzip_bomb_is_refused_as_a_flow_file() {
    let capture = format!("{GREENHOUSE}/capture.pcap");
    let arguments = ["replay", "--flows", "-", "--packets", &capture];
    let comments = bomb(format!("#{}\n", " ".repeat(60_000)).as_bytes());
    assert_refused(&capped(600 * MIB, &arguments, comments), "the text is over the limit");
    let flows = bomb(b"action=1\n");
    assert_refused(
        &capped(64 * MIB, &arguments, flows),
        "line 1048577: the file is over the limit",
    );
}

#[test]
fn a_scenario_is_refused_as_soon_as_it_is_too_long() {
    let output = capped(64 * MIB, &["sim", "-"], bomb(b"# a comment\n"));
    assert_refused(&output, "a scenario may take 4 MiB at most");
}

#[test]
fn a_gzip_bomb_is_refused_by_every_other_reader() {
    for command in [
        "sim -",
        "gateway --serial none --keys -",
        "bench match --rules - --trace none",
        "switch --listen 0 --private-key - --certificate none --ca-cert none",
    ] {
        let output = capped(64 * MIB, &Vec::from_iter(command.split(' ')), bomb(b"00"));
        assert_refused(&output, "line 1 is over the limit of 8 MiB");
    }
}

#[test]
fn a_gzip_bomb_of_comments_is_refused_at_each_readers_size() {
    let comment = format!("#{}\n", "-".repeat(60_000));
    for (command, limit) in [
        ("gateway --serial none --keys -", 64),
        ("bench match --rules - --trace none", 128),
        ("switch --listen 0 --private-key - --certificate none --ca-cert none", 16),
    ] {
        let output =
            capped(64 * MIB, &Vec::from_iter(command.split(' ')), bomb(comment.as_bytes()));
        assert_refused(&output, &format!("the text is over the limit of {limit} MiB"));
    }
}

#[test]
fn endless_short_lines_are_refused_by_their_count() {
    let keys = capped(16 * MIB, &["gateway", "--serial", "none", "--keys", "-"], bomb(b"\n"));
    assert_refused(&keys, "line 1048577: the file is over the limit");
    let arguments = ["bench", "match", "--rules", "-", "--trace", "none"];
    let rules = capped(192 * MIB, &arguments, bomb(b"@0.0.0.0/0 0.0.0.0/0 0:1 0:1 0x0/0x0\n"));
    assert_refused(&rules, "line 1048577: over the limit of 1048576 rules");
}

#[test]
fn an_endless_json_object_is_refused() {
    let members = bomb(format!(" \"data\": \"{}\",\n", "00".repeat(500)).as_bytes());
    let output = capped(64 * MIB, &["encode", "-"], std::iter::once(gzip(b"{\n")).chain(members));
    assert_refused(&output, "line 1: the object is over the limit of 8 MiB");
}

/// Runs `sof sim` on a scenario whose layout file, of the `kind` `csv` or `k7`, has the contents
/// `pieces`.
fn lay_out(kind: &str, pieces: impl Iterator<Item = Vec<u8>> + Send) -> Output {
    let mut scenario = tempfile::NamedTempFile::new().unwrap();
    write!(scenario, "version = 1\nduration = '1s'\nlayout.{kind}.file = '/dev/stdin'").unwrap();
    capped(16 * MIB, &["sim", scenario.path().to_str().unwrap()], pieces)
}

#[test]
fn an_endless_table_or_trace_is_refused_at_the_first_mote_too_many() {
    assert_refused(&lay_out("csv", bomb(b"1,1\n")), "line 5001: a scenario may have 5000 motes");

    let heading = "datetime,src,dst,channel,mean_rssi,pdr\n".to_owned();
    let rows = (1_u64..).map(|node| format!("2018-01-11T16:00:00,0,{node},26,-70,1\n"));
    let trace = std::iter::once(heading).chain(rows).map(String::into_bytes);
    assert_refused(&lay_out("k7", trace), "line 5001: a scenario may have 5000 motes");
}

#[test]
fn a_table_of_endless_comments_is_refused_at_its_size() {
    let comments = bomb(format!("#{}\n", "-".repeat(60_000)).as_bytes());
    let table = std::iter::once(gzip(b"x,y\n")).chain(comments);
    assert_refused(&lay_out("csv", table), "the text is over the limit of 256 MiB");
}

#[test]
fn a_section_with_endless_interfaces_is_refused() {
    let section = hex("0a0d0d0a 0000001c 1a2b3c4d 0001 0000 ffffffffffffffff 0000001c");
    let interfaces = bomb(&hex("00000001 00000014 0001 0000 00000000 00000014"));
    let capture = std::iter::once(gzip(&section)).chain(interfaces);
    assert_refused(&capped(16 * MIB, &["decode", "-"], capture), "limit of 65,536 interfaces");
}

#[test]
fn a_flow_or_group_is_taken_at_each_limit_and_refused_past_it() {
    fn each(count: usize, item: impl Fn(usize) -> String) -> String {
        (1..=count).map(item).collect()
    }
    let comparisons = |count| each(count, |at| format!("u8@{at}>1,")) + "actions=2";
    let actions = |count| format!("actions={}", "2,".repeat(count));
    let buckets = |count| format!("group_id=0,type=all{}\n", ",bucket=2".repeat(count));
    let chain = |depth: usize| {
        buckets(1)
            + &each(depth - 1, |id| format!("group_id={id},type=all,bucket=group:{}\n", id - 1))
    };
    let visits = |count| buckets(1) + "group_id=1,type=all,bucket=" + &"group:0,".repeat(count);

    let capture = format!("{GREENHOUSE}/capture.pcap");
    let replay = |flows: String| {
        let arguments = ["replay", "--flows", "-", "--packets", &capture];
        capped(32 * MIB, &arguments, std::iter::once(flows.into()))
    };
    for (file, limit, reason) in [
        (&comparisons as &dyn Fn(usize) -> String, 62, "comparisons"),
        (&actions, 1023, "action_too_many"),
        (&buckets, 1024, "out_of_buckets"),
        (&chain, 8, "chaining_unsupported"),
        (&visits, 1024, "chaining_unsupported"),
    ] {
        assert!(replay(file(limit)).status.success(), "{reason}");
        assert_refused(&replay(file(limit + 1)), reason);
    }
}

#[test]
fn a_message_has_at_most_65535_bytes() {
    let encode = |length: usize| {
        let echo = format!(r#"{{"type":"echo_request","data":"{}"}}"#, "00".repeat(length - 8));
        capped(16 * MIB, &["encode", "-"], std::iter::once(echo.into()))
    };
    assert_eq!(encode(65_535).stdout.len(), 65_535);
    assert_refused(&encode(65_536), "65535");
}

#[test]
fn quenched_packets_past_the_limit_are_dropped() {
    let flows = format!("{GREENHOUSE}/flows.txt");
    let arguments = ["replay", "--json", "--quench-ethernet", "--flows", &flows, "--packets", "-"];
    for (length, room) in [(60, 4096), (4096, 1024)] {
        let capture = pcap(1, (0..5000).map(|_| (0, vec![2; length])));
        let output = capped(16 * MIB, &arguments, std::iter::once(capture));
        let summary: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!([&summary["waiting"], &summary["dropped"]], [room, 4999 - room]);
    }
}

#[test]
fn a_scenario_of_too_many_motes_is_refused_before_they_are_made() {
    let scenario = "version = 1\nduration = '1h'\n\
                    layout.grid = { columns = 5000, rows = 5000, spacing_m = 1 }";
    let output = capped(16 * MIB, &["sim", "-"], std::iter::once(scenario.into()));
    assert_refused(&output, "5000 motes at most");
}

#[test]
fn a_line_of_many_comments_takes_linear_time() {
    let line = format!("{}{STREAM}", "/**/".repeat(MIB / 8));
    assert!(capped(64 * MIB, &["decode", "-"], [line.into()].into_iter()).status.success());
}

#[test]
fn replay_and_encode_end_quietly_on_a_closed_pipe() {
    let capture = format!("{GREENHOUSE}/capture.pcap");
    let echo = format!("{{\"type\":\"echo_request\",\"data\":\"{}\"}}\n", "00".repeat(10_000));
    for (arguments, input) in [
        (&["replay", "--flows", "-", "--packets", &capture][..], "actions=2\n".repeat(3000)),
        (&["encode", "-"], echo.repeat(30)),
    ] {
        let mut command = with_stdin(SOF, arguments, input);
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0]).unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), output.stderr), (Some(0), vec![]));
    }
}
