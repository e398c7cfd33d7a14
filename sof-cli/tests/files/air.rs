//! `sof decode` on the frames of sof's own motes, and on their channels.

use std::collections::BTreeMap;
use std::fs;
use std::io::Cursor;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde_json::{Value, json};
use sof_files::capture::{Capture, LinkType, Writer};
use sof_files::input::Input;
use sof_wire::Encode;
use sof_wire::bare::{Buffer, forwarding};
use sof_wire::ieee802154::{Frame, fcs};
use tempfile::TempDir;

use crate::{Run, SOF, hex, run, sof};

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// A capture from `sof sim`, and the file of its key.
pub struct Simulated {
    pub capture: Vec<u8>,
    keys: PathBuf,
    _folder: TempDir,
}

impl Simulated {
    /// Runs an example scenario, with `settings` that are separated by spaces.
    pub fn new(example: &str, settings: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (pcap, keys) = (folder.path().join("air.pcap"), folder.path().join("air.keys"));
        let scenario = repository().join(format!("examples/scenarios/{example}.toml"));
        let [scenario_name, pcap_name, keys_name] =
            [&scenario, &pcap, &keys].map(|it| it.to_str().unwrap());
        let mut arguments =
            vec!["sim", scenario_name, "--pcap", pcap_name, "--write-keys", keys_name];
        arguments.extend(["--set", "warm_up=0s"]);
        arguments.extend(settings.split_whitespace().flat_map(|setting| ["--set", setting]));
        run(SOF, &arguments, "").succeeded();
        Self { capture: fs::read(pcap).unwrap(), keys, _folder: folder }
    }

    pub fn keys(&self) -> String {
        fs::read_to_string(&self.keys).unwrap()
    }

    /// The frames, without their FCS.
    pub fn frames(&self) -> Vec<Vec<u8>> {
        let frames = Capture::new(Input::new(Cursor::new(self.capture.clone())).unwrap()).unwrap();
        frames
            .map(|frame| frame.unwrap().data.split_last_chunk::<2>().unwrap().0.to_vec())
            .collect()
    }
}

/// Five motes in a row send confirmed readings. Mote 4 restarts, and later the controller does.
fn eventful_corridor() -> Simulated {
    Simulated::new(
        "corridor",
        r#"duration=12min traffic=[{confirmed=true,start="10s",every="20s"}]
           event=[{at="2min",restart=4},{at="4min",stop="controller"},{at="5min",start="controller"}]"#,
    )
}

fn with_fcs(frame: &[u8]) -> Vec<u8> {
    [frame, &fcs(frame)].concat()
}

pub fn capture_of(frames: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
    let mut writer = Writer::new(Vec::new(), LinkType::IEEE802154).unwrap();
    for frame in frames {
        writer.write(Duration::ZERO, &with_fcs(frame.as_ref())).unwrap();
    }
    writer.finish().unwrap()
}

pub fn frame(sender: u16, receiver: u16, payload: &[u8]) -> Vec<u8> {
    let frame = Frame { sequence: Some(0), ..Frame::data(0x534f, sender, receiver, payload) };
    frame.encode(&mut [0; 127]).unwrap().to_vec()
}

/// A packet with a forwarding header.
pub fn packet(protocol: u8, ends: [u16; 2], body: &[u8]) -> Vec<u8> {
    let mut packet = Buffer::<127>::new();
    forwarding::start(&mut packet, [1, protocol], ends);
    packet.put(body);
    forwarding::seal(&mut packet);
    packet.to_vec()
}

/// Frames of the kinds that simulations seldom have, each with the text that follows `| sof `.
pub fn rare_frames() -> Vec<(Vec<u8>, &'static str)> {
    let to_one = |protocol, body, trailer| {
        frame(2, 1, &[packet(protocol, [2, 1], &hex(body)), hex(trailer)].concat())
    };
    let mut request = frame(0x92a3, 0xffff, &[&[2, 0, 0, 0, 7][..], &[0; 24]].concat());
    request[3..5].copy_from_slice(&[0x6f, 0x5e]);
    request.extend(sof_wire::bare::hash(0, &request).to_be_bytes().into_iter().chain([0, 0]));
    let rows = [
        (to_one(16, "000a", "02"), "probe source=2 destination=1 ttl=1 interval=10 renumbered"),
        (to_one(24, "003c", "40"), "poll source=2 destination=1 ttl=1 interval=60 leaf"),
        (
            to_one(25, "03 09 23", "83 1234"),
            "poll_answer source=2 destination=1 ttl=1 hops=3 generation=9 ready missed_segment wakeups=4 knows_phase phase=4660 renumbered",
        ),
        (
            to_one(18, "01 0001 00000064 00000009 0001 05 b0", ""),
            "neighbour_report source=2 destination=1 ttl=1 hops=1 parent=1 energy=100 digest=9 links=(sender=1 loss=5 rssi=-80)",
        ),
        (
            to_one(20, "01 0007 13 0002 0003 0100", ""),
            "phase_report source=2 destination=1 ttl=1 relays=7 sender=2 receiver=3 shift=256",
        ),
        (
            to_one(21, "06 06 0009 012c", ""),
            "sd_ear sleep_grant source=2 destination=1 ttl=1 node=9 seconds=300",
        ),
        (
            to_one(254, "03 0c 0004 0005 00000006 0001", ""),
            "handover route_select source=2 destination=1 ttl=1 source=4 destination=5 timestamp=6 zones=1",
        ),
        (to_one(253, "6869", ""), "payload source=2 destination=1 ttl=1 payload=6869"),
        (to_one(99, "6869", ""), "packet source=2 destination=1 ttl=1 protocol=99 payload=6869"),
        (to_one(30, "6869", ""), "unknown source=2 destination=1 ttl=1 protocol=30 payload=6869"),
        (
            to_one(24, "00", ""),
            "malformed source=2 destination=1 ttl=1 protocol=24 error=\"a poll has 2 bytes and its answer 3, not 1\"",
        ),
        (
            frame(2, 0xffff, &hex("420f 0100 0002 ffff 0001 02 0009 0004")),
            "preamble source=2 destination=65535 candidates=1,9,4",
        ),
        (frame(2, 1, &hex("3d 05 40 0720 40")), "attributes ttl=64 for_sink payload=0720 leaf"),
        (
            frame(2, 1, &hex("3e 04 09 07 81 1234")),
            "own_format ttl=9 payload=07 knows_phase phase=4660",
        ),
        (
            frame(
                2,
                3,
                &hex("8f 1b 3f 00 0001 0004 0003 0000 fff6 0190 0320 01 0009 02 0002 0003 68"),
            ),
            "mini_flow source=1 destination=4 ttl=63 direction=downlink sinks=0 candidates=3,9 x=0 y=-10 x=400 y=800 relays=2,3 payload=68",
        ),
        (request, "port_test_message source=37539 destination=65535 kind=ask words=7,0,0,0,0,0,0"),
        (frame(0x1a2b, 0xffff, &hex("4d 72 97")), "port_test_probe source=6699 destination=65535"),
    ];
    rows.into()
}

fn decode(capture: &[u8], keys: &str, option: &str) -> Run {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, keys).unwrap();
    sof(&format!("decode - {option} --keys {}", file.path().display()), capture)
}

/// Each record of a capture, with the source and the destination of its segment.
fn records(decoded: &Run) -> Vec<(u64, u64, Value)> {
    let mut records = Vec::new();
    for line in decoded.json() {
        let address = |key| line["sof"][key].as_u64().unwrap();
        for record in line["sof"]["records"].as_array().into_iter().flatten() {
            records.push((address("source"), address("destination"), record.clone()));
        }
    }
    records
}

#[test]
fn rare_frames_are_named_with_their_fields() {
    let (frames, expected): (Vec<_>, Vec<_>) = rare_frames().into_iter().unzip();
    let text = sof("decode -", capture_of(frames)).succeeded().text;
    let shown: Vec<_> = text.lines().map(|line| line.split_once(" | sof ").unwrap().1).collect();
    assert_eq!(shown, expected);
}

#[test]
fn every_frame_of_the_release_is_named_and_encodes_back() {
    let capture = fs::read(repository().join("compat/recorded/air.pcap")).unwrap();
    let decoded = sof("decode - --json", &capture).succeeded();
    let mut types: Vec<_> =
        decoded.json().iter().map(|line| line["sof"]["type"].to_string()).collect();
    types.sort();
    types.dedup();
    let expected = "accept beacon controller_beacon data open preamble preamble_answer";
    assert_eq!((types.join(" ").replace('"', ""), &*decoded.errors), (expected.to_owned(), ""));

    let frames = Capture::new(Input::new(Cursor::new(capture)).unwrap()).unwrap();
    let bytes: Vec<_> =
        frames.map(|frame| frame.unwrap().data).flat_map(|it| with_fcs(&it)).collect();
    assert_eq!(sof("encode - --format 802.15.4", decoded.text).succeeded().bytes, bytes);
}

#[test]
fn a_frame_that_only_resembles_a_motes_is_left_alone() {
    let mut wrong_checksum = packet(16, [2, 0], &[0, 10]);
    wrong_checksum[5] ^= 1;
    let payloads = [
        wrong_checksum,
        hex("600a 0100 0003 ffff 0002"),
        hex("600a 4000 0002 ffff 0001"),
        hex("400a 0100 0002 ffff 0001 00"),
    ];
    let frames = payloads.map(|payload| frame(2, 1, &payload));
    let decoded = sof("decode - --json", capture_of(frames)).succeeded().json();
    assert!(decoded.len() == 4 && decoded.iter().all(|line| line.get("sof").is_none()));
}

/// The release wrote these files: the packets on a sink's line, and what its controller sent in them
/// and read from them.
#[test]
fn the_releases_channels_read_as_its_controller_read_them() {
    for (name, key) in [("keyed", "61206b657920666f7220612074657374"), ("unprotected", "")] {
        let text =
            fs::read_to_string(repository().join(format!("compat/recorded/channel-{name}.txt")))
                .unwrap();
        let (mut frames, mut messages, mut counts) = (Vec::new(), Vec::new(), [0, 0]);
        for line in text.lines() {
            match line.split(' ').collect::<Vec<_>>()[..] {
                ["up" | "down", _, bytes] => frames.push(frame(2, 1, &hex(bytes))),
                ["send" | "message", _, bytes] => messages.extend(hex(bytes)),
                ["opened", ..] => counts[0] += 1,
                ["body", ..] => counts[1] += 1,
                // Each of the three motes sends a report that the new controller cannot read.
                ["restart", ..] => counts[1] += 3,
                _ => {}
            }
        }
        let decoded = match key {
            "" => sof("decode - --json", capture_of(frames)),
            _ => decode(&capture_of(frames), &format!("version 1\nnetwork {key}"), "--json"),
        };
        let records = records(&decoded);
        let of_type = |name| records.iter().map(|it| &it.2).filter(move |it| it["type"] == name);
        assert_eq!(["introduction", "neighbour_report"].map(|name| of_type(name).count()), counts);
        let lines: String = of_type("openflow").map(|it| format!("{}\n", it["message"])).collect();
        assert_eq!((sof("encode -", lines).bytes, &*decoded.errors), (messages, ""), "{name}");
    }
}

#[test]
fn keys_give_each_record_once_across_hops_and_restarts_and_are_never_printed() {
    let simulated = eventful_corridor();
    let keys = simulated.keys();
    let decoded = decode(&simulated.capture, &keys, "--json").succeeded();
    assert_eq!(decoded.errors, "");
    let records = records(&decoded);
    for (mote, sessions) in [(2, 2), (3, 2), (4, 3), (5, 2)] {
        let sent = |name| records.iter().filter(move |it| it.0 == mote && it.2["type"] == name);
        assert_eq!(sent("introduction").count(), sessions, "mote {mote}");
        // Only the reading that was under way when the controller stopped is sent twice.
        let mut numbers: Vec<_> =
            sent("reading").map(|it| it.2["sequence"].as_u64().unwrap()).collect();
        let with_repeats = numbers.len();
        numbers.dedup();
        assert!(numbers.len() > 25 && with_repeats <= numbers.len() + 1, "{numbers:?}");
        let restarts = numbers.windows(2).filter(|pair| pair[1] != pair[0] + 1).count();
        assert_eq!(restarts, sessions - 2, "{numbers:?}");

        let message = |record: &Value, key| record["message"].get(key).cloned();
        let batches =
            records.iter().filter(|it| it.1 == mote).filter_map(|it| message(&it.2, "target"));
        let targets: Vec<_> = batches.collect();
        let digests: Vec<_> = sent("openflow").filter_map(|it| message(&it.2, "digest")).collect();
        assert!(!targets.is_empty() && targets == digests, "{targets:?} {digests:?}");
    }

    let text = decode(&simulated.capture, &keys, "").succeeded().text;
    assert!(text.contains("\n  gated_batch xid=") && text.contains("\n    priority=0,actions="));
    let key = keys.split_whitespace().last().unwrap();
    assert!(!text.contains(&key[..12]) && !decoded.text.contains(&key[..12]));
    assert!(!sof("decode -", &simulated.capture).succeeded().text.contains("\n "));
}

#[test]
fn a_capture_that_misses_frames_says_so_and_invents_no_record() {
    let simulated = eventful_corridor();
    let count = |decoded: &Run| {
        let mut counts = BTreeMap::new();
        for (from, to, record) in records(decoded) {
            *counts.entry(format!("{from} {to} {record}")).or_insert(0) += 1;
        }
        counts
    };
    let all = count(&decode(&simulated.capture, &simulated.keys(), "--json"));
    let mut random = fastrand::Rng::with_seed(1);
    // Drop half the data segments, and none of a handshake.
    let frames = simulated.frames();
    let lines = sof("decode - --json", &simulated.capture).json();
    let is_data = |line: &Value| line["sof"]["type"] == "up" || line["sof"]["type"] == "down";
    let kept = frames.iter().zip(&lines).filter(|(_, line)| !is_data(line) || random.bool());
    let decoded = decode(&capture_of(kept.map(|it| it.0)), &simulated.keys(), "--json").succeeded();
    let some = count(&decoded);
    assert!(some.iter().all(|(record, count)| all.get(record) >= Some(count)));
    assert!((all.len() / 2..all.len()).contains(&some.len()), "{} of {}", some.len(), all.len());
    assert!(decoded.errors.contains("note: mote 2: the capture lacks records from it"));
}

#[test]
fn what_cannot_be_followed_gets_one_note_for_each_mote() {
    let simulated = eventful_corridor();
    let notes = |decoded: &Run| {
        let notes = decoded.errors.lines().map(|line| line.split_once("note: mote ").unwrap().1);
        let mut notes: Vec<_> = notes.map(str::to_owned).collect();
        notes.sort();
        notes
    };
    let keys = simulated.keys();
    let key = keys.split_whitespace().last().unwrap();
    let some_keys = format!("version 1\nmote 2 {key}\nmote 3 {key}\nmote 4 {:032}", 0);
    let decoded = decode(&simulated.capture, &some_keys, "--json").succeeded();
    let expected =
        ["4: its key is not the one in the key file", "5: the key file has no key for it"];
    assert_eq!(notes(&decoded), expected);
    assert!(records(&decoded).iter().all(|it| it.0.min(it.1) <= 3));

    // A capture that starts in mid-session is read from each mote's next handshake on.
    let lines = sof("decode - --json", &simulated.capture).json();
    let start = lines.iter().position(|it| it["capture"]["time"].as_f64() > Some(180.0)).unwrap();
    let decoded = decode(&capture_of(&simulated.frames()[start..]), &keys, "--json").succeeded();
    let note = "its session cannot be read: the capture lacks the handshake, or the key is wrong";
    assert_eq!(notes(&decoded), [2, 3, 4, 5].map(|mote| format!("{mote}: {note}")));
    assert_eq!(records(&decoded).iter().filter(|it| it.2["type"] == "introduction").count(), 4);
}

#[test]
fn an_unprotected_channel_is_read_even_in_mid_session() {
    let segment =
        |ends, body| frame(2, 1, &packet(20, ends, &hex(&format!("00 17 {body} 00000000"))));
    let frames = [
        segment([257, 2], "05 00000028 07 00 ffffff"),
        segment([257, 2], "05 00000029 0a 00 d802 6869 e001 01 e802 0258 d005 00000007 00"),
        segment([2, 257], "04 00000063 10 1c d802 0001 c80c 0001 0002 0003 0004 0005 0006"),
    ];
    let decoded = sof("decode - --json", capture_of(&frames)).succeeded();
    let expected = json!([
        {"type": "command", "payload": "6869"},
        {"type": "subscription", "subscribed": true},
        {"type": "pace", "seconds": 600},
        {"type": "reading_receipt", "sequence": 7, "outcome": "refused"},
        {"type": "command_receipt", "outcome": "accepted"},
        {"type": "losses", "refused": 1, "queue_full": 2, "undelivered": 3, "looped": 4, "floods": 5, "unfit": 6},
    ]);
    assert_eq!(Value::from_iter(records(&decoded).into_iter().map(|it| it.2)), expected);
    assert!(decoded.errors.contains("mote 2: the capture lacks its session's handshake"));

    let stream: Vec<_> = frames.iter().flat_map(|it| with_fcs(it)).collect();
    assert_eq!(records(&sof("decode - --json --format 802.15.4", stream)), records(&decoded));
}

#[test]
fn a_simulation_replaces_its_own_key_file_and_no_other() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let scenario = repository().join("examples/scenarios/corridor.toml");
    let simulate = |seed| {
        let (scenario, keys) = (scenario.display(), file.path().display());
        let run =
            sof(&format!("sim {scenario} --set duration=1s --seed {seed} --write-keys {keys}"), "");
        (run.status, fs::read_to_string(&file).unwrap())
    };
    let (first, second) = (simulate(1), simulate(2));
    assert!((first.0, second.0) == (0, 0) && first.1 != second.1);
    let real = format!("version 1\nnetwork {:032}\n", 7);
    fs::write(&file, &real).unwrap();
    assert_eq!(simulate(1), (1, real));
}
