//! Text as it is pasted from a terminal, a log or a web page.

use serde_json::json;

use crate::{Run, SOF, run, sof};

const CAPTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/greenhouse/capture.pcap");

/// Replays the greenhouse's 410 packets.
fn replay(flows: &str, options: &[&str]) -> Run {
    let arguments = ["replay", "--json", "--flows", "-", "--packets", CAPTURE];
    run(SOF, &[&arguments, options].concat(), flows)
}

#[test]
fn dumps_of_open_vswitch_and_python_are_decoded() {
    for text in [
        "00000000  04 02 00 0a 00 00 00 07-6f 6b                   |........ok      |",
        r"10:15:02 DEBUG received bytearray(b'\x04\x02\x00\n\x00\x00\x00\x07ok')",
    ] {
        let echo = &sof("decode - --json", text).succeeded().json()[0];
        assert_eq!(
            [&echo["type"], &echo["xid"], &echo["data"]],
            [&json!("echo_request"), &json!(7), &json!("6f6b")]
        );
    }
    let barrier = |xid| format!("04 14 00 08 00 00 00 0{xid}");
    let rows = format!("0000: {}   {}\n0001: {}", barrier(1), barrier(2), barrier(3));
    let wanted = [1, 2, 3].map(|xid| format!("barrier_request xid={xid}\n")).concat();
    assert_eq!(sof("decode -", rows).succeeded().text, wanted);
}

#[test]
fn a_dump_of_tcpdump_starts_at_the_ip_header() {
    let dump = "\
10:15:02.000001 IP 127.0.0.1.40000 > 127.0.0.1.6653: Flags [P.], seq 1:9, length 8
\t0x0000:  4500 0030 0001 4000 4006 0000 7f00 0001  E..0..@.@.......
\t0x0010:  7f00 0001 9c40 19fd 0000 0001 0000 0001  .....@..........
\t0x0020:  5018 0200 0000 0000 0414 0008 0000 0007  P...............";
    let wanted = "1 127.0.0.1:40000 > 127.0.0.1:6653 barrier_request xid=7\n";
    assert_eq!(sof("decode -", dump).succeeded().text, wanted);
}

#[test]
#[ignore = "needs xxd, od and hexdump"]
fn what_dump_tools_print_is_decoded() {
    let data = [[0; 56].as_slice(), b"12 ab|cd#'"].concat();
    let echo = [&[4, 2, 0, 75, 0, 0, 0, 7], data.as_slice(), b"\xff"].concat();
    let wanted = sof("decode - --json", &echo).succeeded().text;
    let commands = "xxd,xxd -a,xxd -g1 -c32,xxd -u -g4,xxd -d,xxd -p,xxd -i,hexdump -C,hexdump -v,\
                    od -tx1,od -tx1z,od -Ax -tx1z,od -Ad -tx1 -v,od -An -tx1 -v,od -x -v";
    for command in commands.split(',') {
        let words: Vec<_> = command.split(' ').collect();
        let dump = run(words[0], &words[1..], &echo).succeeded().text;
        assert_eq!(sof("decode - --json", format!("$ {command}\n{dump}$")).text, wanted, "{dump}");
    }
}

#[test]
fn json_is_read_between_fences() {
    let page = "```json\n{\"type\":\u{a0}\"barrier_request\",\"xid\":3}\n```";
    assert_eq!(sof("encode - --hex", page).succeeded().text, "0414000800000003\n");
}

#[test]
fn a_dump_is_replayed_with_its_prompt_and_names_of_ports() {
    let dump = "ann@lab:~$ sudo ovs-ofctl dump-flows s3\n cookie=0x0, duration=1.5s, table=0, \
                n_packets=0, n_bytes=0, in_port=wpan0 actions=output:\"s3-eth4\"\nann@lab:~$";
    let named = replay(dump, &["--port-name", "wpan0=1"]).succeeded();
    assert_eq!(named.json()[0]["ports"], json!([{ "port": 4, "packets": 410 }]));
    assert!(named.errors.contains("note: as in Mininet, s3-eth4 is port 4"), "{}", named.errors);
    let errors = replay(dump, &[]).errors;
    assert!(errors.contains("line 2, column 70") && errors.contains("--port-name"), "{errors}");
}

#[test]
fn a_meter_limits_a_replay_only_if_it_is_declared() {
    let forwarded = |run: &Run| run.json()[0]["forwarded"].as_u64().unwrap();
    let flow = "actions=meter:3,output:2";
    let open = replay(flow, &[]).succeeded();
    assert_eq!(forwarded(&open), 410);
    assert!(open.errors.contains("meter 3 is not declared"));

    let meter = "meter=3 pktps burst bands=\ntype=drop rate=1 burst_size=1";
    let [before, after] = [format!("{meter}\n{flow}"), format!("{flow}\n{meter}")]
        .map(|flows| replay(&flows, &[]).succeeded());
    assert!((1..410).contains(&forwarded(&before)));
    assert_eq!((forwarded(&after), after.errors.as_str()), (forwarded(&before), ""));
}

#[test]
fn a_scenario_is_read_from_a_page_or_from_cooja() {
    let plain =
        "version = 1\nduration = '10min'\nlayout.grid = { columns = 2, rows = 1, spacing_m = 30 }";
    let mote = |x| format!("<mote><interface_config><x>{x}</x><y>0</y></interface_config></mote>");
    let wanted = sof("sim - --json", plain).succeeded().text;
    for text in [
        format!("```toml\n{}\n```", plain.replace(' ', "\u{a0}")),
        format!("<simconf><simulation>{}{}</simulation></simconf>", mote(0), mote(30)),
    ] {
        assert_eq!(sof("sim - --json --set warm_up=", text).succeeded().text, wanted);
    }
}
