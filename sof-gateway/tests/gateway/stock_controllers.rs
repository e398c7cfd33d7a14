//! Requests as controllers' libraries really write them, through the gateway to a mote.

use sof_agent::{LeanAgent, sized};
use sof_match::text::Text;
use sof_wire::List;
use sof_wire::openflow::{
    Body, ErrorCode, FlowFilter, FlowFlags, GroupId, MeterCommand, MeterFlags, MeterId, MeterMod,
    MultipartFlags, MultipartRequest, ReplyBody, RequestBody,
};

use crate::requests::{ask, body};
use crate::{errors, install, start};

type Lean = crate::harness::Harness<sized!(LeanAgent { flows: 8, bytes: 528, groups: 2 })>;

#[test]
fn unset_watches_reach_the_mote_as_none_since_older_motes_refuse_them() {
    let (mut harness, controller) = start();
    let groups = "group_id=1,type=select,bucket=watch_port:0,watch_group:0,in_port
        group_id=2,type=ff,bucket=watch_port:3,watch_group:4294967292,3";
    install(&mut harness, controller, &format!("{groups}\nactions=group:1"));
    let table = harness.table();
    let held: Vec<_> = table.groups_from(GroupId(0)).map(|it| Text(it).to_string()).collect();
    let expected = [
        "group_id=1,type=select,bucket=actions=output:in_port",
        "group_id=2,type=fast_failover,bucket=watch_port:3,actions=output:3",
    ];
    assert_eq!(held, expected);
    harness.make_reading(5);
    assert_eq!(harness.firmware.received, 1);
}

#[test]
fn an_action_that_does_not_suit_its_match_is_refused_but_loads_from_a_file() {
    const FLOW: &str = "actions=set_field:10.0.0.1->ip_dst,1";
    let (mut harness, controller) = start();
    let xid = harness.change(controller, FLOW);
    assert_eq!(errors(&harness.barrier(controller)), [(xid, ErrorCode::ACTION_MATCH_INCONSISTENT)]);
    assert_eq!(sof_gateway::Flows::parse(FLOW).unwrap().table().len(), 1);
}

#[test]
fn a_request_in_parts_gets_one_reply_and_a_virtual_meter_can_be_deleted() {
    let (mut harness, controller) = Lean::start(|_| {});
    install(&mut harness, controller, "actions=drop");
    for request in [RequestBody::Description, RequestBody::Table] {
        harness.send(controller, MultipartRequest { flags: MultipartFlags::MORE, body: request });
        harness.send(controller, MultipartRequest::new(request));
    }
    let flows = RequestBody::Flow(FlowFilter::ALL);
    harness.send(controller, MultipartRequest { flags: MultipartFlags::MORE, body: flows });
    let (command, flags) = (MeterCommand::DELETE, MeterFlags::empty());
    let meter = MeterId::CONTROLLER;
    harness.send(controller, MeterMod { command, flags, meter, bands: List::EMPTY });

    let entries = |reply| match reply {
        Body::MultipartReply(reply) => match reply.body {
            ReplyBody::Description(_) => 1,
            ReplyBody::Table { tables } => tables.iter().count(),
            ReplyBody::Flow { flows } => flows.iter().count(),
            other => panic!("{other:?}"),
        },
        other => panic!("{other:?}"),
    };
    let replies = harness.barrier(controller);
    assert_eq!(Vec::from_iter(replies.iter().map(|it| entries(it.message().body))), [1; 3]);
}

#[test]
fn statistics_show_the_flags_that_a_lean_mote_does_not_keep() {
    let (mut harness, controller) = Lean::start(|_| {});
    let flows = "priority=1,sof_dst=5,check_overlap,reset_counts,actions=drop
        priority=1,sof_dst=6,actions=drop";
    install(&mut harness, controller, flows);
    let reply = ask(&mut harness, controller, RequestBody::Flow(FlowFilter::ALL));
    let ReplyBody::Flow { flows } = body(&reply) else { panic!("{reply:?}") };
    let mut flags: Vec<_> = flows.iter().map(|flow| flow.flags).collect();
    flags.sort_by_key(FlowFlags::bits);
    assert_eq!(flags, [FlowFlags::empty(), FlowFlags::CHECK_OVERLAP | FlowFlags::RESET_COUNTS]);
}
