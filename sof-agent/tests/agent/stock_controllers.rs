//! Requests as controllers' libraries really write them, and the answers that they expect.

use sof_agent::{Config, Fixed, FixedMemory};
use sof_match::text::parse_flow;
use sof_wire::List;
use sof_wire::openflow::{
    Action, Body, ErrorCode, FlowFilter, FlowFlags, GroupCommand, GroupId, GroupMod, GroupType,
    Message, MeterCommand, MeterFlags, MeterId, MeterMod, MultipartFlags, MultipartRequest,
    PacketOut, ReplyBody, RequestBody,
};

use crate::harness::{Harness, udp};
use crate::pair::{AgentPair, encoded, message_of, readings};

/// What os-ken's manual and Python's loxigen write for no watch, and what Java's loxigen does.
const UNSET_WATCHES: [&str; 2] = ["watch_port:0,watch_group:0", "watch_group:4294967292"];

#[test]
fn a_bucket_whose_watches_were_left_unset_forwards() {
    for watches in UNSET_WATCHES {
        for kind in ["select", "all", "indirect"] {
            let group = format!("group_id=1,type={kind},bucket={watches},output:2");
            let mut switch = Harness::wired(&format!("{group}\nactions=group:1"));
            assert_eq!(switch.ports_for(1, &udp(1)), [2], "{group}");
            if kind != "select" {
                let mut pair = AgentPair::new(&[&group, "actions=group:1"]);
                pair.receive(1, &readings(7, 9, &[[0, 0]]));
                assert_eq!(pair.radio.packets.len(), 1, "{group}");
                pair.compare();
            }
        }
    }
}

#[test]
fn an_unset_group_beside_a_watched_port_does_not_keep_a_bucket_live() {
    for unset in ["0", "4294967292"] {
        let buckets = [4, 3].map(|port| format!("watch_port:{port},watch_group:{unset},{port}"));
        let group = format!("group_id=1,type=ff,bucket={}", buckets.join(",bucket="));
        let mut pair = AgentPair::new(&["group_id=0,type=all,bucket=2", &group, "actions=group:1"]);
        pair.receive(1, &readings(7, 9, &[[0, 0]]));
        assert_eq!(pair.radio.packets[0].0, 3, "port 4 is dead");
        pair.compare();
    }
    let really = "group_id=0,type=ff,bucket=watch_port:9,2
        group_id=1,type=ff,bucket=watch_group:0,2,bucket=watch_port:3,3\nactions=group:1";
    let mut switch = Harness::wired(really);
    assert_eq!(switch.ports_for(1, &udp(1)), [3]);
    switch.install("modify group_id=0,type=ff,bucket=watch_port:2,2");
    assert_eq!(switch.ports_for(1, &udp(1)), [2]);
}

#[test]
fn a_bucket_that_watches_the_controller_is_live_while_one_is_connected() {
    let group = "group_id=1,type=ff,bucket=watch_port:controller,2,bucket=watch_port:3,3";
    let mut pair = AgentPair::new(&[group, "actions=group:1"]);
    for port in [2, 3] {
        pair.receive(1, &readings(7, 9, &[[0, 0]]));
        assert_eq!(pair.radio.packets[0].0, port);
        pair.compare();
        pair.lean.set_connected(false);
        pair.complete.agent.disconnect(pair.complete.controller);
    }
}

#[test]
fn an_action_needs_its_header_in_every_packet_of_the_match() {
    let refused = [
        "actions=set_field:10.0.0.1->ip_dst",
        "ipv6,actions=set_field:10.0.0.1->ip_dst",
        "udp,actions=write_actions(set_field:1->tcp_dst)",
        "modify actions=dec_ttl",
        "actions=set_field:4101->vlan_vid",
        "vlan_vid=0,actions=pop_vlan",
        "dl_vlan=5,actions=pop_vlan,set_field:1->vlan_pcp",
        "tcp,actions=push_mpls:0x8847,set_field:1->tcp_dst",
        "mpls,actions=pop_mpls:0x0800,dec_mpls_ttl",
        "ip,actions=pop_pbb",
    ];
    let accepted = [
        "tcp6,actions=set_field:1->tcp_dst,dec_ttl",
        "actions=push_vlan:0x8100,write_actions(set_field:4101->vlan_vid)",
        "actions=write_actions(pop_vlan)",
        "actions=push_mpls:0x8847,set_field:1->mpls_label",
        "mpls,actions=pop_mpls:0x0800,set_field:10.0.0.1->ip_dst",
        "eth_type=0x88e7,actions=pop_pbb,pop_vlan",
    ];
    let mut switch = Harness::wired(&accepted.join("\n"));
    let digest = switch.agent.table().digest();
    for line in refused {
        let buffer = &mut [0; 256];
        let flow_mod = parse_flow(line, buffer).unwrap();
        assert_eq!(switch.refusal(flow_mod), ErrorCode::ACTION_MATCH_INCONSISTENT, "{line}");
    }
    assert_eq!(switch.agent.table().digest(), digest);

    let (frame, pop) = (udp(1), [Action::PopVlan]);
    assert_eq!(switch.refusal(PacketOut::new(&pop, &frame)), ErrorCode::ACTION_MATCH_INCONSISTENT);
    switch.send(PacketOut::new(&[Action::DecNwTtl], &frame));
    assert_eq!(switch.replies(), []);
}

#[test]
fn the_programs_own_flow_may_have_an_action_that_does_not_suit_its_match() {
    let mut switch = Harness::rewriting("actions=pop_vlan,2");
    switch.receive(1, &udp(1));
    assert_eq!(switch.departures(), [(2, udp(1))]);
}

#[test]
fn set_field_writes_the_metadata_that_later_tables_match() {
    let flows = "actions=set_field:7->metadata,goto_table:1\ntable=1,metadata=7,actions=2";
    assert_eq!(Harness::wired(flows).ports_for(1, &udp(1)), [2]);
}

/// One part of a request for all flows' statistics, with the request's body or without.
fn part(has_body: bool, has_more: bool) -> Vec<u8> {
    let mut request = MultipartRequest::new(RequestBody::Flow(FlowFilter::ALL));
    request.flags.set(MultipartFlags::MORE, has_more);
    let mut bytes = encoded(request);
    if !has_body {
        bytes.truncate(16);
        bytes[3] = 16;
    }
    bytes
}

#[test]
fn a_request_in_parts_gets_one_reply_wherever_its_body_is() {
    let mut pair = AgentPair::new(&["actions=2"]);
    pair.send(&part(true, false));
    let whole = pair.compare();
    for body_at in 0..3 {
        (0..3).for_each(|index| pair.send(&part(index == body_at, index < 2)));
        assert_eq!(pair.compare(), whole, "with the body in part {body_at}");
    }
    for (has_body, code) in
        [(false, ErrorCode::REQUEST_BAD_LEN), (true, ErrorCode::REQUEST_BAD_MULTIPART)]
    {
        [true, false].into_iter().for_each(|has_more| pair.send(&part(has_body, has_more)));
        let replies = pair.compare();
        let error = Message::parse(&replies[0]).unwrap().body;
        assert!(matches!(error, Body::Error(error) if error.code == code), "{error:?}");
    }

    let mut switch = Harness::wired("");
    switch.send(MultipartRequest { flags: MultipartFlags::MORE, body: RequestBody::Description });
    assert_eq!(switch.replies(), []);
    assert!(matches!(switch.stats(RequestBody::Description), ReplyBody::Description(_)));
}

#[test]
fn deleting_a_meter_or_group_that_cannot_exist_is_no_error() {
    let mut pair = AgentPair::new(&["group_id=1,type=all", "actions=group:1"]);
    let (command, buckets) = (GroupCommand::DELETE, List::EMPTY);
    pair.send(&encoded(GroupMod {
        command,
        group_type: GroupType::ALL,
        group: GroupId::ANY,
        buckets,
    }));
    assert_eq!((pair.compare().len(), pair.complete.agent.table().len()), (0, 1));

    let mut switch = Harness::wired("");
    for meter in [MeterId(0), MeterId::SLOWPATH, MeterId::CONTROLLER] {
        let (command, flags) = (MeterCommand::DELETE, MeterFlags::empty());
        switch.send(MeterMod { command, flags, meter, bands: List::EMPTY });
    }
    assert_eq!(switch.replies(), []);
}

#[test]
fn statistics_show_every_flag_of_a_flow_and_the_digest_does_not() {
    let mut switch = Harness::wired("actions=2");
    let plain = switch.agent.table().clone();
    switch.send_bytes(&message_of("check_overlap,reset_counts,actions=2"));
    switch.install("modify actions=2");
    let ReplyBody::Flow { flows } = switch.stats(RequestBody::Flow(FlowFilter::ALL)) else {
        panic!("another reply")
    };
    let flags: Vec<_> = flows.iter().map(|flow| flow.flags).collect();
    assert_eq!(flags, [FlowFlags::CHECK_OVERLAP | FlowFlags::RESET_COUNTS]);
    assert_eq!(switch.agent.table().digest(), plain.digest());
    assert_eq!(plain.changes_to(switch.agent.table()).count(), 0);
}

#[test]
fn every_part_of_a_fixed_agents_table_features_has_a_table() {
    type Memory = sof_agent::sized!(FixedMemory { tables: 3 });
    let mut mote = Harness::<Fixed<16, 1024>, Memory>::new(Config::new(1), "");
    mote.send(MultipartRequest::new(RequestBody::TableFeatures { tables: List::EMPTY }));
    let summary = |reply| match reply {
        Body::MultipartReply(reply) => match reply.body {
            ReplyBody::TableFeatures { tables } => (tables.iter().count(), reply.flags.is_empty()),
            other => panic!("{other:?}"),
        },
        other => panic!("{other:?}"),
    };
    let parts: Vec<_> = mote.replies().into_iter().map(summary).collect();
    assert_eq!(parts, [(1, false), (1, false), (1, true)]);
}
