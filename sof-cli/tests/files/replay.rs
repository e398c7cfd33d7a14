//! `sof replay`.

use std::collections::BTreeMap;
use std::path::Path;

use serde_json::{Value, json};

use crate::{Run, SOF, run, sof};

pub const GREENHOUSE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/greenhouse");

pub fn replay(flows: &str, capture: &[u8], options: &[&str]) -> Run {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, flows).unwrap();
    let arguments =
        ["replay", "--json", "--packets", "-", "--flows", file.path().to_str().unwrap()];
    run(SOF, &[&arguments, options].concat(), capture)
}

fn column(summary: &Value, key: &str) -> Value {
    summary["flows"].as_array().unwrap().iter().map(|flow| flow[key].clone()).collect()
}

/// A pcap file of frames, each with its time in milliseconds.
pub fn pcap(link_type: u32, frames: impl IntoIterator<Item = (u32, Vec<u8>)>) -> Vec<u8> {
    let words =
        |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>();
    let mut file = words(&[0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, link_type]);
    for (millis, frame) in frames {
        file.extend(words(&[
            1_700_000_000 + millis / 1000,
            millis % 1000 * 1000,
            frame.len() as u32,
            frame.len() as u32,
        ]));
        file.extend(frame);
    }
    file
}

/// Ethernet frames with a sensor packet for mote 7.
fn sensor_frames(times: impl IntoIterator<Item = u32>) -> Vec<u8> {
    let frame = crate::hex("02534f000007 02534f000009 0802 2a2a");
    pcap(1, times.into_iter().map(|millis| (millis, frame.clone())))
}

#[test]
fn the_greenhouse_example_sorts_its_readings() {
    let flows = std::fs::read_to_string(format!("{GREENHOUSE}/flows.txt")).unwrap();
    let capture = std::fs::read(format!("{GREENHOUSE}/capture.pcap")).unwrap();
    let summary = &replay(&flows, &capture, &[]).succeeded().json()[0];
    // The first flow matches readings above 30 degrees. In the hour-long capture, only one mote
    // gets that warm, and it sends such a reading every minute from minute 43 on.
    assert_eq!(column(summary, "packets")[0], 60 - 43);
    assert_eq!((&summary["packet_ins"], &summary["quenched"]), (&json!(17 + 1), &json!(49)));
}

#[test]
fn what_is_held_at_the_end_is_sent() {
    let flows = "actions=aggregate(max,u8@0,count=3,wait_ms=60000),controller";
    let summary = &replay(flows, &sensor_frames(0..4), &[]).succeeded().json()[0];
    assert_eq!(summary["packet_ins"], 2);
}

#[test]
fn a_burst_makes_one_packet_in_for_each_timeout() {
    let summary = &replay("priority=0,actions=controller", &sensor_frames(0..2500), &[])
        .succeeded()
        .json()[0];
    assert_eq!((&summary["packet_ins"], &summary["quenched"]), (&json!(3), &json!(2497)));
    assert_eq!(
        (column(summary, "packets"), column(summary, "bytes")),
        (json!([2500]), json!([40_000]))
    );
}

#[test]
fn flows_stand_in_file_order_with_their_counts_even_after_they_end() {
    let flows = "priority=1,actions=70000 \n priority=2,actions=9 \n priority=2,hard_timeout=5,actions=local";
    // The last frame's timestamp goes back to 0. The switch's clock must not go back with it.
    let summary = &replay(flows, &sensor_frames([1000, 5999, 6000, 0]), &[]).succeeded().json()[0];
    assert_eq!(
        (column(summary, "packets"), column(summary, "removed")),
        (json!([2, 0, 2]), json!([false, true, true]))
    );
    assert_eq!(
        summary["ports"],
        json!([{ "port": 70_000, "packets": 2 }, { "port": "local", "packets": 2 }])
    );
}

#[test]
fn a_radio_captures_format_can_be_named() {
    let sdwsn_data = crate::hex("4188 00 3412 0200 0300  3a13400884e000030101 08 000300010019003c");
    let capture = pcap(230, [(0, sdwsn_data)]);
    let flows = "sof_src=3,cav=u16@15==25,actions=2 \n eth_type=0x808,cav=u16@15==25,actions=2";
    for (options, packets) in [(&[][..], [1, 0]), (&["--format", "unaddressed"], [0, 1])] {
        assert_eq!(
            column(&replay(flows, &capture, options).succeeded().json()[0], "packets"),
            json!(packets)
        );
    }
}

#[test]
fn a_bad_flow_is_reported_with_its_line_and_nothing_runs() {
    for (flows, report) in [
        ("\nsof_dst=x,actions=2", "line 2, column 9"),
        ("\n\nactions=group:1", "line 3: the switch refuses this with action_bad_out_group"),
    ] {
        let failed = replay(flows, &sensor_frames([0]), &[]);
        assert!(
            failed.status == 1 && failed.text.is_empty() && failed.errors.contains(report),
            "{}",
            failed.errors
        );
    }
}

#[test]
fn a_capture_that_is_cut_short_fails_after_its_whole_frames_are_counted() {
    let capture = sensor_frames(0..3);
    let failed = replay("actions=2", &capture[..capture.len() - 1], &[]);
    assert!(failed.status == 1 && failed.errors.contains("cut short"), "{}", failed.errors);
    assert_eq!(column(&failed.json()[0], "packets"), json!([2]));
}

#[test]
fn packets_that_the_capture_cut_are_noted() {
    const FIRST_ORIGINAL_LEN_AT: usize = 36;
    let mut capture = sensor_frames(0..2);
    capture[FIRST_ORIGINAL_LEN_AT] += 1;
    let run = replay("actions=2", &capture, &[]).succeeded();
    assert_eq!((&run.json()[0]["truncated"], &run.json()[0]["packets"]), (&json!(1), &json!(2)));
    assert!(run.errors.contains("only their captured bytes"), "{}", run.errors);
}

#[test]
fn standard_input_serves_only_one_file() {
    assert_eq!(sof("replay --flows - --packets -", "").status, 2);
}

#[test]
#[ignore = "needs SOF_CORPUS and tshark"]
fn a_real_zigbee_network_is_counted_as_tshark_counts_it() {
    let folder = std::env::var_os("SOF_CORPUS").expect("SOF_CORPUS must name the corpus folder");
    let capture = std::fs::read(Path::new(&folder).join("radio/zigbee-control4.pcap")).unwrap();
    let tshark = |filter| {
        run(
            "tshark",
            &["-r", "-", "-Y", filter, "-Tfields", "-ezbee_nwk.src", "-ezbee_nwk.dst"],
            &capture,
        )
        .succeeded()
        .text
    };

    let mut pairs = BTreeMap::<_, u64>::new();
    for row in tshark("zbee_nwk.src").lines() {
        *pairs.entry(row.replace('\t', ",sof_dst=")).or_default() += 1;
    }
    let flows: String = pairs.keys().map(|pair| format!("sof_src={pair},actions=2\n")).collect();
    let summary = &replay(&flows, &capture, &[]).succeeded().json()[0];
    assert_eq!(column(summary, "packets"), json!(pairs.values().collect::<Vec<_>>()));
    assert_eq!(summary["packets"], pairs.values().sum::<u64>());
    assert_eq!(summary["damaged"], tshark("wpan.fcs_ok==0").lines().count());

    let masked = &replay("sof_dst=0xfff8/0xfff8,actions=2", &capture, &[]).succeeded().json()[0];
    assert_eq!(column(masked, "packets")[0], tshark("zbee_nwk.dst>=0xfff8").lines().count());
}

#[test]
fn an_action_that_does_not_suit_its_match_loads_with_a_warning() {
    let run = replay("ip,actions=dec_ttl\npriority=1,actions=dec_ttl,2", &sensor_frames([0]), &[]);
    assert!(
        run.errors.ends_with(
            "line 2: warning: an action needs a header that the match does not ensure\n"
        )
    );
    assert_eq!(run.errors.lines().count(), 1);
    assert_eq!(column(&run.succeeded().json()[0], "packets"), json!([0, 1]));
}

#[test]
fn a_table_after_a_quenched_miss_counts_each_packet_once() {
    let flows = "priority=0,actions=controller,goto_table:1\ntable=1,priority=5,actions=drop";
    let summary = &replay(flows, &sensor_frames([0, 1, 2, 1500, 9000]), &[]).succeeded().json()[0];
    assert_eq!(column(summary, "packets"), json!([5, 5]));
}
