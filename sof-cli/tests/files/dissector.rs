//! Wireshark's dissector, `wireshark/sof.lua`, against `sof decode`.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::PathBuf;

use serde_json::Value;

use crate::air::{Simulated, capture_of, frame, packet, rare_frames, repository};
use crate::{STREAM, hex, run, sof};

/// The settings that shorten each example, while keeping its traffic and its events.
const EXAMPLES: &[(&str, &str)] = &[
    ("coin-cell", "duration=30s traffic.0.start=20s traffic.0.every=10s"),
    ("cold-store", "duration=20s"),
    ("corridor", "duration=5min"),
    ("corridor", "duration=5min motes.agent=lean motes.leaves=5 motes.poll=10s"),
    ("directed", "duration=15s traffic.0.start=5s"),
    ("energy-aware", "duration=20s"),
    ("energy-aware-ungated", "duration=20s"),
    (
        "failures",
        "duration=80s traffic.0.start=10s event.0.at=30s event.1.at=35s event.2.at=40s event.3.at=42s",
    ),
    ("greenhouse", "duration=30s motes.leaves=[19,20] motes.poll=5s"),
    ("greenhouse", "duration=30s"),
    ("grenoble", "duration=15s traffic.0.start=5s layout.k7.file=CORPUS/radio/grenoble.k7.gz"),
    ("mini-flow", "duration=50s traffic.0.start=30s"),
    ("mini-flow-downlink", "duration=4min"),
    ("mini-flow", "duration=50s traffic.0.start=30s motes.format=attributes"),
    ("quenching", "duration=30s traffic.0.start=20s"),
    ("radios", "duration=20s traffic.0.start=10s traffic.0.stop=20s"),
    ("sd-ear", "duration=3min traffic.0.start=60s traffic.0.every=11s"),
    ("shortest-path", "duration=20s"),
    ("thousand", "duration=2s"),
    ("two-applications", "duration=30s"),
];

/// The keys of `sof decode` that the dissector has no field for: what following a channel finds, and
/// the words of an error.
const NOT_DISSECTED: &[&str] = &["records", "repeat", "follows_gap", "unverified", "error"];

fn corpus() -> PathBuf {
    std::env::var_os("SOF_CORPUS").expect("SOF_CORPUS must name the corpus folder").into()
}

/// Runs tshark with the dissector.
fn tshark(capture: &[u8], arguments: &[&str]) -> String {
    let script = format!("lua_script:{}", repository().join("wireshark/sof.lua").display());
    let output =
        run("tshark", &[&["-X", &script, "-r", "-"], arguments].concat(), capture).succeeded();
    assert!(!output.errors.contains("Lua"), "{}", output.errors);
    output.text
}

/// The values of these fields in each frame. No frame may cause an error in Lua.
fn dissect(capture: &[u8], fields: &[&str]) -> Vec<Vec<String>> {
    let fields = ["_ws.lua.error"].iter().chain(fields).flat_map(|&field| ["-e", field]);
    let text = tshark(capture, &["-T", "fields"].into_iter().chain(fields).collect::<Vec<_>>());
    // Wireshark 4.2 and later spell booleans out.
    let text = text.replace("True", "1").replace("False", "0");
    let cells =
        |row: &str| row.strip_prefix('\t').expect(row).split('\t').map(str::to_owned).collect();
    text.lines().map(cells).collect()
}

/// Collects the values in `json` under their dissector's field names, as tshark prints them.
fn flatten(name: String, json: &Value, fields: &mut BTreeMap<String, Vec<String>>) {
    let text = match json {
        Value::Object(object) => {
            let keys = object.iter().filter(|(key, _)| !NOT_DISSECTED.contains(&key.as_str()));
            return keys.for_each(|(key, value)| flatten(format!("{name}.{key}"), value, fields));
        }
        Value::Array(items) => {
            return items.iter().for_each(|it| flatten(name.clone(), it, fields));
        }
        Value::Null => return,
        Value::Bool(flag) => u8::from(*flag).to_string(),
        Value::String(word) if word == "unreachable" => "255".to_owned(),
        Value::String(word) if word == "empty" => "0".to_owned(),
        Value::String(word) => word.clone(),
        Value::Number(number) => number.to_string(),
    };
    fields.entry(name).or_default().push(text);
}

/// Asserts that the dissector gives each field that `sof decode` does, with the same value, and takes
/// no other frame. Returns each frame's type, which is the MAC's for a frame without a mote's packet.
fn compare(capture: &[u8], what: &str) -> Vec<String> {
    let lines = sof("decode - --json", capture).succeeded().json();
    let mut expected = vec![BTreeMap::new(); lines.len()];
    for (line, fields) in lines.iter().zip(&mut expected) {
        flatten("sof".to_owned(), &line["sof"], fields);
        // Of a malformed packet the two show what they had read before the fault, which may differ.
        if line["sof"]["type"] == "malformed" {
            fields
                .retain(|name, _| ["sof.type", "sof.source", "sof.destination"].contains(&&**name));
        }
        // The dissector also shows a source route's own protocol.
        if line["sof"].get("relays").is_some() {
            fields.remove("sof.protocol");
        }
    }
    let names: BTreeSet<_> = expected.iter().flat_map(BTreeMap::keys).map(String::as_str).collect();
    let names: Vec<_> = ["sof.type", "_ws.malformed"]
        .into_iter()
        .chain(names.into_iter().filter(|&it| it != "sof.type"))
        .collect();
    let rows = dissect(capture, &names);
    assert_eq!(rows.len(), lines.len(), "{what}");

    let mut types = Vec::new();
    for ((row, fields), line) in rows.iter().zip(&expected).zip(&lines) {
        let ours = line["sof"]["type"].as_str();
        assert_eq!(row[0], ours.unwrap_or(""), "{what}: {line}");
        assert!(ours.is_none() || row[1].is_empty() != (row[0] == "malformed"), "{what}: {line}");
        for (name, theirs) in names.iter().zip(row) {
            let Some(ours) = fields.get(*name).map(|values| values.join(",")) else { continue };
            let is_unset_flag = ours == "0" && ["sof.leaf", "sof.renumbered"].contains(name);
            assert!(
                ours == *theirs || is_unset_flag && theirs.is_empty(),
                "{what}: {name} is {theirs} in {line}"
            );
        }
        types.push(
            ours.map_or_else(|| format!("mac_{}", line["type"].as_str().unwrap()), str::to_owned),
        );
    }
    types
}

#[test]
#[ignore = "needs SOF_CORPUS and tshark"]
fn both_name_every_frame_of_every_example_alike() {
    for entry in fs::read_dir(repository().join("examples/scenarios")).unwrap() {
        let file = entry.unwrap().file_name().into_string().unwrap();
        let is_listed = |name| EXAMPLES.iter().any(|example| example.0 == name);
        assert!(file.strip_suffix(".toml").is_none_or(is_listed), "{file} is not tested");
    }
    let mut seen = BTreeSet::new();
    for (name, settings) in EXAMPLES {
        let simulated =
            Simulated::new(name, &settings.replace("CORPUS", corpus().to_str().unwrap()));
        let types = compare(&simulated.capture, name);
        println!("{name}: {} frames", types.len());
        assert!(types.len() > 100, "{name}");
        seen.extend(types);
    }
    let expected = "accept attributes beacon confirm controller_beacon data down handover mac_ack \
        mini_flow open payload poll poll_answer preamble preamble_answer probe reset scan up";
    assert_eq!(Vec::from_iter(seen).join(" "), expected);
}

#[test]
#[ignore = "needs tshark"]
fn both_read_rare_frames_and_those_of_the_release_alike_on_any_pan() {
    let mut frames: Vec<_> = rare_frames().into_iter().map(|it| it.0).collect();
    let recorded =
        fs::read_to_string(repository().join("compat/recorded/channel-unprotected.txt")).unwrap();
    let packets =
        recorded.lines().filter(|line| line.starts_with("up") || line.starts_with("down"));
    frames.extend(packets.map(|line| frame(2, 1, &hex(line.rsplit(' ').next().unwrap()))));
    for frame in frames.iter_mut().filter(|frame| frame[3] == 0x4f) {
        frame[3] = 0;
    }
    let mut types = compare(&capture_of(frames), "rare frames");
    types.extend(compare(
        &fs::read(repository().join("compat/recorded/air.pcap")).unwrap(),
        "air.pcap",
    ));
    assert!(!types.iter().any(|name| name.starts_with("mac_")));
}

#[test]
#[ignore = "needs tshark"]
fn both_read_truncated_and_random_packets_alike() {
    let mut random = fastrand::Rng::with_seed(1);
    let samples = Simulated::new("corridor", "duration=30s motes.leaves=5").frames();
    let samples = samples.into_iter().chain(rare_frames().into_iter().map(|it| it.0));
    let samples: Vec<_> = samples.filter(|it| it.len() > 19 && it[7] != 0xa3).collect();
    let mut frames = Vec::new();
    for sample in samples.iter().rev().take(60) {
        frames.extend((9..sample.len()).map(|length| sample[..length].to_vec()));
        for length in 19..=sample.len() {
            // With a sound forwarding header, the rest is read.
            let mut body = sample[19..length].to_vec();
            frames.push(frame(2, 1, &packet(sample[12], [2, 1], &body)));
            frames.push(frame(2, 1, &packet(random.u8(16..27), [2, 1], &body)));
            if let Some(at) = random.choice(0..body.len()) {
                body[at] = random.u8(..);
                frames.push(frame(2, 1, &packet(sample[12], [2, 1], &body)));
            }
        }
    }
    // Packets of the other formats have no checksum, so any of their bytes may be damaged.
    for (sample, _) in rare_frames().iter().filter(|it| matches!(it.0[9], 0x3c..=0x3f | 0x80..)) {
        frames.extend((9..sample.len()).map(|length| sample[..length].to_vec()));
        for _ in 0..300 {
            let mut damaged = sample.clone();
            damaged[random.usize(9..sample.len())] ^= 1 << random.u8(..8);
            frames.push(damaged);
        }
    }
    let types = compare(&capture_of(frames), "damaged frames");
    assert!(types.iter().filter(|&name| name == "malformed").count() > 100);
}

#[test]
#[ignore = "needs SOF_CORPUS and tshark"]
fn other_networks_frames_are_left_alone() {
    for name in ["rpl-collect.pcap.gz", "zigbee-control4.pcap"] {
        let capture = fs::read(corpus().join("radio").join(name)).unwrap();
        let decoded = sof("decode - --json", &capture).json();
        assert!(decoded.len() > 100 && decoded.iter().all(|line| line.get("sof").is_none()));
        let plain = run("tshark", &["-r", "-"], &capture).succeeded().text;
        assert!(tshark(&capture, &[]) == plain && tshark(&capture, &["-Y", "sof"]).is_empty());
    }
    // 6LoWPAN on sof's own PAN, before and after a frame of a mote that starts as it does.
    let lowpan = frame(2, 1, &hex("7a33 3a 8000 0000 0001 0001"));
    let capture = capture_of([&lowpan, &frame(2, 1, &hex("600a 0100 0002 ffff 0001")), &lowpan]);
    let rows = dissect(&capture, &["sof.type", "icmpv6.type"]);
    assert_eq!(rows, [["", "128"], ["preamble_answer", ""], ["", "128"]]);
}

/// A capture of one TCP stream to a controller, with these segments.
fn over_tcp(segments: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
    let mut dump = String::new();
    for segment in segments {
        dump += "0000";
        dump.extend(segment.as_ref().iter().map(|byte| format!(" {byte:02x}")));
        dump += "\n";
    }
    run("text2pcap", &["-T", "50000,6653", "-", "-"], dump).succeeded().bytes
}

/// A gated batch of a flow with all of Sensor OpenFlow's extensions and of a group, and its reply.
fn batch_and_reply() -> [Vec<u8>; 2] {
    let flow = r#"{"type":"flow_mod","command":"add","priority":7,
        "cookie":0,"cookie_mask":0,"table":0,"idle_timeout":0,"hard_timeout":0,
        "buffer":"none","out_port":"any","out_group":"any","flags":[],
        "match_fields":{"type":"oxm","fields":[
        {"field":"eth_type","value":2050},{"field":"sof_src","value":30976,"mask":65280},
        {"field":"sof_dst","value":7},{"field":"sof_cav","value":["i16@8<=-24","f32@10>1.5"]}]},
        "instructions":[{"type":"apply_actions","actions":[
        {"type":"aggregate","function":"max","cast":"u16","offset":15,"count":10,"wait_ms":5000}]}]}"#;
    let group =
        r#"{"type":"group_mod","command":"delete","group_type":"all","group":9,"buckets":[]}"#;
    let batch = format!(
        r#"{{"type":"gated_batch","xid":5,"base":1,"target":2,"changes":[{flow},{group}]}}"#
    );
    let batch = sof("encode -", batch.replace('\n', "")).succeeded().bytes;
    [batch, hex("04 04 001c 00000005 0002534f 00000002 03 00 0001 0005 0002 00000001")]
}

#[test]
#[ignore = "needs tshark and text2pcap"]
fn the_extensions_of_openflow_show_over_tcp() {
    let [batch, reply] = batch_and_reply();
    let (start, end) = batch.split_at(50);
    let capture = over_tcp([start, &[end, &reply].concat(), &hex(STREAM)]);
    let expected = [
        ("sof.gate.base", "0x00000001", ""),
        ("sof.gate.target", "0x00000002", ""),
        ("sof.gate.change", "14,15", ""),
        ("openflow_v4.flowmod.priority", "7", "30"),
        ("openflow_v4.groupmod.group_id", "9", ""),
        ("sof.match.src", "0x7900", ""),
        ("sof.match.src_mask", "0xff00", ""),
        ("sof.match.dst", "0x0007", ""),
        ("sof.match.cav", "i16@8<=-24,f32@10>1.5", "i32@48>30"),
        ("sof.match.cav.value", "-24,1.5", "30"),
        ("sof.action.aggregate.function", "2", ""),
        ("sof.action.aggregate.wait_ms", "5000", ""),
        ("sof.gate.outcome", "3", ""),
        ("sof.gate.failed_change", "1", ""),
        ("sof.gate.error_type", "5", ""),
        ("sof.gate.digest", "0x00000001", ""),
        ("_ws.malformed", "", ""),
    ];
    let rows = dissect(&capture, &expected.map(|it| it.0));
    assert_eq!(rows[1], expected.map(|it| it.1));
    assert_eq!(rows[2], expected.map(|it| it.2));
}

#[test]
#[ignore = "needs tshark and text2pcap"]
fn damaged_openflow_causes_no_error_in_lua() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut messages = Vec::new();
    for message in batch_and_reply().into_iter().chain([hex(STREAM)[8..104].to_vec()]) {
        for at in 8..message.len() {
            let mut cut = message[..at].to_vec();
            cut[2..4].copy_from_slice(&(at as u16).to_be_bytes());
            messages.push(cut);
            for byte in [0, 1, 0xff, random.u8(..)] {
                messages.push([&message[..at], &[byte], &message[at + 1..]].concat());
            }
        }
    }
    let rows = dissect(&over_tcp(&messages), &["sof.malformed"]);
    assert!(
        rows.len() == messages.len() && rows.iter().filter(|row| !row[0].is_empty()).count() > 100
    );
}
