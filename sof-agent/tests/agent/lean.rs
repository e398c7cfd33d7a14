//! The lean profile does what the complete one does, or refuses.

use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use sof_agent::{FixedMemory, LeanMemory, Memory};
use sof_match::text::{parse_flow, parse_group};
use sof_table::{Fixed, Lean, Store};
use sof_wire::List;
use sof_wire::openflow::{
    Action, Body, ErrorCode, FlowFilter, Message, MeterCommand, MeterFlags, MeterId, MeterMod,
    MultipartRequest, PacketOut, Port, RequestBody,
};

use crate::rig::{Rig, framed_report, radio, report};

type LeanMote = Rig<Lean<5, 320, 2>, LeanMemory>;
type CompleteMote = Rig<Fixed<5, 320, 2, 8>, FixedMemory>;

const LINES: &[&str] = &[
    "priority=0,actions=controller",
    "sof_dst=1,actions=output:1",
    "sof_dst=1,idle_timeout=2,send_flow_rem,actions=output:2,controller",
    "sof_dst=2,hard_timeout=3,send_flow_rem,actions=group:1",
    "sof_dst=0/0xfffe,priority=9,actions=flood",
    "sof_dst=3,actions=aggregate(max,u16@8,count=2,wait_ms=1500),output:3",
    "cav=u16@8>1,sof_src=9,priority=5,send_flow_rem,actions=group:2",
    "modify sof_dst=0/0xfffc,actions=normal",
    "delete out_port=1",
    "delete_strict sof_dst=1",
    "delete cav=u16@8>0,sof_src=9",
    "group_id=1,type=ff,bucket=watch_port:4,output:4",
    "group_id=2,type=all,bucket=output:5,bucket=controller",
    "modify group_id=1,type=indirect,bucket=output:6",
    "delete group_id=1",
    "delete group_id=all",
];

#[derive(Clone, Debug)]
enum Event {
    Line(&'static str),
    Packet(u16, u16),
    PacketOut(u16),
    Second,
    Statistics,
}

fn send_line(rig: &mut Rig<impl Store, impl Memory>, line: &str) {
    let buffer = &mut [0; 512];
    if line.contains("group_id") {
        rig.send(parse_group(line, buffer).unwrap());
    } else {
        rig.send(parse_flow(line, buffer).unwrap());
    }
}

fn happen(rig: &mut Rig<impl Store, impl Memory>, event: &Event) {
    match *event {
        Event::Line(line) => send_line(rig, line),
        Event::Packet(destination, number) => rig.receive(9, &report(destination, number)),
        Event::PacketOut(destination) => {
            let frame = framed_report(destination, 0);
            rig.send(PacketOut::new(&[Action::output(Port::TABLE)], &frame));
        }
        Event::Second => rig.wait(Duration::from_secs(1)),
        Event::Statistics => {
            rig.send(MultipartRequest::new(RequestBody::Flow(FlowFilter::ALL)));
        }
    }
}

fn events() -> impl Strategy<Value = Vec<Event>> {
    let event = prop_oneof![
        6 => select(LINES).prop_map(Event::Line),
        6 => (0..5u16, 0..4u16).prop_map(|(destination, number)| Event::Packet(destination, number)),
        1 => (0..5u16).prop_map(Event::PacketOut),
        2 => Just(Event::Second),
        1 => Just(Event::Statistics),
    ];
    vec(event, 1..60)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 200,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn within_its_profile_it_sends_what_a_complete_agent_does(events in events()) {
        let (mut lean, mut complete) = (LeanMote::new(radio(), ""), CompleteMote::new(radio(), ""));
        for event in &events {
            happen(&mut lean, event);
            happen(&mut complete, event);
            for (_, bytes) in &lean.io.messages {
                let (message, buffer) = (Message::parse(bytes).unwrap(), &mut [0; 512]);
                prop_assert_eq!(<LeanMemory>::encode(&message, buffer), Ok(*bytes));
            }
            prop_assert_eq!(lean.replies(), complete.replies());
            prop_assert_eq!(lean.departures(), complete.departures());
            prop_assert_eq!(lean.agent.table().digest(), complete.agent.table().digest());
            prop_assert_eq!(lean.agent.counts(), complete.agent.counts());
        }
    }
}

#[test]
fn flows_and_groups_outside_its_profile_are_refused_and_change_nothing() {
    let mut rig = LeanMote::new(radio(), "group_id=1,type=all,bucket=1");
    let digest = rig.agent.table().digest();
    let comparisons: String = (0..17).map(|at| format!("cav=i32@{at}>0,")).collect();
    for (line, code) in [
        ("actions=write_actions(1)", ErrorCode::INSTRUCTION_UNSUP_INST),
        ("actions=meter:1", ErrorCode::INSTRUCTION_UNSUP_INST),
        ("actions=set_queue:1", ErrorCode::ACTION_BAD_TYPE),
        ("actions=dec_ttl", ErrorCode::ACTION_BAD_TYPE),
        ("actions=1,2,3,4,5,6,7,8", ErrorCode::ACTION_TOO_MANY),
        (&format!("{comparisons}actions=1"), ErrorCode::MATCH_BAD_LEN),
        ("table=1,actions=1", ErrorCode::FLOW_MOD_BAD_TABLE_ID),
        ("check_overlap,actions=1", ErrorCode::FLOW_MOD_BAD_FLAGS),
        ("group_id=2,type=select,bucket=1", ErrorCode::GROUP_MOD_BAD_TYPE),
        ("group_id=2,type=all,bucket=1,2", ErrorCode::ACTION_TOO_MANY),
        ("group_id=2,type=all,bucket=group:1", ErrorCode::GROUP_MOD_CHAINING_UNSUPPORTED),
        ("group_id=2,type=ff,bucket=watch_group:1,2", ErrorCode::GROUP_MOD_CHAINING_UNSUPPORTED),
    ] {
        send_line(&mut rig, line);
        let replies = rig.replies();
        assert!(matches!(replies[..], [Body::Error(it)] if it.code == code), "{line}: {replies:?}");
        assert_eq!(rig.agent.table().digest(), digest);
    }
}

#[test]
fn requests_outside_its_profile_are_refused() {
    let mut rig = LeanMote::new(radio(), "");
    let (command, flags) = (MeterCommand::ADD, MeterFlags::PKTPS);
    let meter = MeterMod { command, flags, meter: MeterId(1), bands: List::EMPTY };
    for body in [Body::GetConfigRequest, Body::GetAsyncRequest, Body::BarrierReply, meter.into()] {
        assert_eq!(rig.refusal(body), ErrorCode::REQUEST_BAD_TYPE, "{body:?}");
    }
    for body in [RequestBody::Description, RequestBody::Aggregate(FlowFilter::ALL)] {
        assert_eq!(rig.refusal(MultipartRequest::new(body)), ErrorCode::REQUEST_BAD_MULTIPART);
    }
    assert_eq!(rig.ask(Body::EchoRequest { data: b"hi" }), Body::EchoReply { data: b"hi" });
    assert!(matches!(rig.ask(Body::FeaturesRequest), Body::FeaturesReply(it) if it.tables == 1));
}
