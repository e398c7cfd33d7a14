//! `sof switch` beside Open vSwitch, driven and judged by Open vSwitch's own tools.

#![cfg(unix)]

mod bundles;
mod client;
mod fixed_agent;
mod switches;

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;
use std::path::Path;
use std::process::Command;

use sof_wire::Encode;
use sof_wire::openflow::{Body, ErrorCode, FlowCommand, FlowMod, Message, TableId, frames};

use client::Client;
use switches::{Switch, succeeded};

#[test]
#[ignore = "needs Open vSwitch"]
fn ovs_ofctl_manages_flows_groups_and_meters_as_on_its_own_switch() {
    let commands = [
        "add-flow priority=5,tcp,tp_dst=80,actions=dec_ttl,output:2",
        "add-flow table=1,cookie=7,hard_timeout=900,send_flow_rem,dl_vlan=3,actions=pop_vlan,goto_table:2",
        "add-flow priority=0,actions=controller",
        "add-flow priority=5,check_overlap,ip,actions=drop",
        "add-group group_id=1,type=select,bucket=weight:2,output:1,bucket=weight:1,output:2",
        "add-group group_id=1,type=all",
        "add-flow udp,actions=group:1",
        "add-flow arp,actions=group:2",
        "add-meter meter=1,kbps,band=type=drop,rate=100",
        "add-flow icmp,actions=meter:1,normal",
        "mod-flows tcp,actions=write_actions(flood)",
        "del-flows out_port=9",
        "del-flows cookie=7/-1",
        "del-groups group_id=1",
        "del-meter meter=1",
        "del-meter meter=controller",
        "del-flows",
    ];
    let (ours, theirs) = (Switch::sof(), Switch::open_vswitch());
    let mut most_lines = 0;
    for command in commands {
        assert_eq!(ours.outcome(command), theirs.outcome(command), "{command}");
        let contents = ours.contents();
        assert_eq!(contents, theirs.contents(), "after {command}");
        assert_eq!(ours.ofctl("dump-meters"), theirs.ofctl("dump-meters"), "after {command}");
        most_lines = contents.len().max(most_lines);
    }
    assert_eq!((most_lines, ours.contents().len()), (6, 0));
}

#[test]
#[ignore = "needs Open vSwitch"]
fn ovs_ofctl_reads_every_reply() {
    let switch = Switch::sof();
    let replies = [
        ("show", "n_tables:254"),
        ("dump-desc", "Manufacturer: sof"),
        ("dump-tables", "active=0, lookup=0, matched=0"),
        ("dump-table-features", "next tables: 1-253"),
        ("dump-aggregate", "flow_count=0"),
        ("dump-ports", "0 ports"),
        ("queue-stats", "0 queues"),
        ("dump-group-features", "Types:  0xf"),
        ("meter-features", "band_types: drop dscp_remark"),
        ("get-frags", "normal"),
    ];
    for (command, expected) in replies {
        let printed = switch.ofctl(command);
        assert!(printed.contains(expected) && !printed.contains("***"), "{command}: {printed}");
    }
}

#[test]
#[ignore = "needs Open vSwitch"]
fn a_long_dump_and_a_broken_action_go_as_on_open_vswitch() {
    const OUTPUT_LEN: usize = 16;
    let flow_mod = |xid: u32| {
        let (text, mut buffer) = (format!("udp,udp_dst={xid},actions=2"), [0; 128]);
        let flow = sof_match::text::parse_flow(&text, &mut buffer).unwrap();
        Message::new(xid, flow).encode_to_vec().unwrap()
    };
    let broken = |length: u8| {
        let mut bytes = flow_mod(5000 + u32::from(length));
        let action = bytes.len() - OUTPUT_LEN;
        bytes[action + 3] = length;
        bytes
    };
    let stream: Vec<_> = [0, 2].map(broken).into_iter().chain((0..2000).map(flow_mod)).collect();

    let [ours, theirs] = [Switch::sof(), Switch::open_vswitch()]
        .map(|switch| (Client::of(&switch).refusals(&stream.concat()), switch.contents()));
    assert_eq!(ours.0, [5000, 5002].map(|xid| (xid, ErrorCode::ACTION_BAD_LEN)));
    assert_eq!((ours.1.len(), &ours), (2000, &theirs));
}

#[test]
#[ignore = "needs Open vSwitch"]
fn actions_suit_the_same_matches_as_on_open_vswitch() {
    let matches =
        "ip ipv6 arp mpls dl_vlan=5 vlan_vid=0 tcp udp6 icmp icmp6,icmp_type=135 in_port=1";
    let actions = "output:2 dec_ttl mod_nw_ttl:9 pop_vlan push_vlan:0x8100 push_mpls:0x8847 \
        pop_mpls:0x0800 dec_mpls_ttl set_field:4101->vlan_vid set_field:1->vlan_pcp \
        set_field:1->ip_dscp set_field:10.0.0.1->ip_dst set_field:::1->ipv6_dst set_field:1->arp_op \
        set_field:1->tcp_dst set_field:1->udp_src set_field:1->icmp_code set_field:::1->nd_target \
        set_field:1->mpls_label set_field:1->metadata";
    let mut lines = Vec::new();
    for (matches, first) in
        matches.split(' ').flat_map(|it| actions.split(' ').map(move |a| (it, a)))
    {
        // Open vSwitch has room for only two VLAN tags.
        for second in actions.split(' ').filter(|it| !it.starts_with("push_vlan")) {
            lines.push(format!("{matches},actions={first},{second}"));
            lines.push(format!("{matches},actions={first},write_actions({second})"));
        }
    }
    let flow_mod = |(xid, line): (u32, &String)| {
        let buffer = &mut [0; 256];
        let flow = sof_match::text::parse_flow(line, buffer).unwrap();
        Message::new(xid, flow).encode_to_vec().unwrap()
    };
    let stream: Vec<_> = (0..).zip(&lines).map(flow_mod).collect();
    let mut clients = [Switch::sof(), Switch::open_vswitch()].map(|it| (Client::of(&it), it));
    let mut refused = 0;
    for chunk in stream.chunks(200) {
        let [ours, theirs] = clients.each_mut().map(|(client, _)| {
            let refusals = client.refusals(&chunk.concat()).into_iter();
            refusals.map(|(xid, code)| (&lines[xid as usize], code)).collect::<BTreeSet<_>>()
        });
        assert_eq!(Vec::from_iter(ours.symmetric_difference(&theirs)), [] as [&(_, _); 0]);
        refused += ours.len();
    }
    assert!(1000 < refused && refused < lines.len() - 500, "{refused} of {}", lines.len());
}

#[test]
#[ignore = "needs Open vSwitch"]
fn a_dump_in_any_style_replays_as_the_flows_that_were_added() {
    let flows = [
        "priority=9,cookie=0x7,idle_timeout=900,tcp,nw_dst=10.0.0.0/8,tp_dst=80,actions=output:2",
        "priority=8,in_port=LOCAL,dl_src=02:00:00:00:00:00/ff:00:00:00:00:00,actions=NORMAL",
        "priority=7,ipv6,ipv6_dst=2001:db8::/32,actions=dec_ttl,FLOOD",
        "priority=6,dl_vlan=5,actions=pop_vlan,IN_PORT",
        "table=3,priority=5,arp,arp_op=1,actions=drop",
        "priority=0,actions=CONTROLLER:128",
    ];
    let switch = Switch::open_vswitch();
    flows.iter().for_each(|flow| drop(switch.ofctl(&format!("add-flow {flow}"))));
    let expected = replayed(&flows.join("\n"));
    assert_eq!(expected.len(), flows.len());
    for style in ["--stats", "--stats --color=always", "--rsort", "--stats -OOpenFlow10"] {
        let dump = switch.ofctl(&format!("dump-flows {style}"));
        assert_eq!(replayed(&dump), expected, "{dump}");
    }
}

/// The flows that `sof replay` finds in a file, sorted.
fn replayed(flows: &str) -> Vec<String> {
    const CAPTURE: &str =
        concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/greenhouse/capture.pcap");
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, flows).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_sof"));
    command.args(["replay", "--json", "--packets", CAPTURE, "--flows"]).arg(file.path());
    let summary: serde_json::Value = succeeded(command.output().unwrap()).parse().unwrap();
    let texts = summary["flows"].as_array().unwrap().iter().map(|flow| flow["flow"].to_string());
    let mut texts: Vec<_> = texts.map(|text| text.replace("reset_counts,", "")).collect();
    texts.sort();
    texts
}

#[test]
#[ignore = "needs SOF_CORPUS and Open vSwitch"]
fn a_real_controllers_stream_gives_the_same_errors_and_tables() {
    /// The tables are compared after this many messages. They are also compared before each delete
    /// of all flows, when they are fullest.
    const COMPARE_EVERY: usize = 250;

    let folder = std::env::var_os("SOF_CORPUS").expect("SOF_CORPUS must name the corpus folder");
    let packed = std::fs::File::open(Path::new(&folder).join("openflow/flow-mods.bin.gz")).unwrap();
    let mut stream = Vec::new();
    flate2::read::GzDecoder::new(packed).read_to_end(&mut stream).unwrap();
    let bodies: Vec<_> = frames(&stream)
        .map(|frame| without_expiry(Message::parse(frame.unwrap()).unwrap().body))
        .collect();

    let (ours, theirs) = (Switch::sof(), Switch::open_vswitch());
    let (mut our_client, mut their_client) = (Client::of(&ours), Client::of(&theirs));
    let (mut sent, mut comparisons, mut lines) = (0, 0, 0);
    let mut errors = BTreeMap::<_, u32>::new();
    for chunk in
        bodies.chunk_by(|_, next| !deletes_all(next)).flat_map(|run| run.chunks(COMPARE_EVERY))
    {
        let numbered = (sent..).zip(chunk).map(|(xid, &body)| Message::new(xid, body));
        let bytes: Vec<_> = numbered.flat_map(|message| message.encode_to_vec().unwrap()).collect();
        sent += chunk.len() as u32;

        let refusals = our_client.refusals(&bytes);
        assert_eq!(refusals, their_client.refusals(&bytes), "the xids count messages from 0");
        let contents = ours.contents();
        assert_eq!(contents, theirs.contents(), "after {sent} messages");
        (comparisons, lines) = (comparisons + 1, lines + contents.len());
        refusals.iter().for_each(|(_, code)| *errors.entry(code.to_string()).or_default() += 1);
    }
    println!("{sent} messages; {comparisons} comparisons of {lines} entries; errors: {errors:?}");
    assert!(sent == 83_457 && lines > 0);
}

/// Adds an hour to each timeout of a flow-mod. The two switches have separate clocks, so a flow
/// that expired during the test could make their tables differ.
fn without_expiry(body: Body<'_>) -> Body<'_> {
    let Body::FlowMod(flow_mod) = body else { return body };
    let later = |timeout: u16| if timeout == 0 { 0 } else { timeout.saturating_add(3600) };
    let (idle_timeout, hard_timeout) = (later(flow_mod.idle_timeout), later(flow_mod.hard_timeout));
    FlowMod { idle_timeout, hard_timeout, ..flow_mod }.into()
}

fn deletes_all(body: &Body<'_>) -> bool {
    matches!(body, Body::FlowMod(FlowMod { command: FlowCommand::DELETE, table: TableId::ALL, match_fields, .. })
        if *match_fields == FlowMod::DELETE_ALL.match_fields)
}
