//! Flows in their plain form, without Sensor OpenFlow's fields and actions.

use sof_agent::{ConnectionId, LeanAgent};
use sof_match::Match;
use sof_match::text::Text;
use sof_wire::openflow::*;

use crate::harness::Harness;
use crate::requests::{ask, body};
use crate::{errors, flows, install, priorities};

const FLOWS: &str = "\
priority=5,sof_src=0x7900/0xff00,sof_dst=7,actions=output:2
priority=4,send_flow_rem,sof_dst=7,u16@15>30,actions=output:3
priority=3,sof_dst=8,u16@15>30,actions=aggregate(concatenate,count=3,wait_ms=10),output:4
priority=2,eth_dst=02:53:4f:00:00:07,actions=output:5";

fn start() -> (Harness<LeanAgent>, ConnectionId) {
    let (mut harness, controller) = Harness::start(|config| config.shows_plain_fields = true);
    install(&mut harness, controller, FLOWS);
    (harness, controller)
}

fn dump(
    harness: &mut Harness<LeanAgent>,
    controller: ConnectionId,
    matches: &Match,
) -> Vec<String> {
    let filter = FlowFilter { match_fields: matches.to_wire(), ..FlowFilter::ALL };
    let reply = ask(harness, controller, RequestBody::Flow(filter));
    let ReplyBody::Flow { flows } = body(&reply) else { panic!("{reply:?}") };
    let line = |FlowStats { priority, match_fields, instructions, .. }| {
        let add =
            FlowMod { priority, match_fields, instructions, ..FlowMod::new(FlowCommand::ADD) };
        Text(add).to_string()
    };
    let mut lines = Vec::from_iter(flows.iter().map(line));
    lines.sort_unstable();
    lines
}

#[test]
fn addresses_show_as_ethernet_s_and_comparisons_as_a_tag() {
    let (mut harness, controller) = start();
    let expected = [
        "priority=2,eth_dst=02:53:4f:00:00:07,actions=output:5",
        "priority=3,eth_dst=02:53:4f:00:00:08,eth_type=0x0802,tunnel_id=0x2534f270872ff,actions=output:4",
        "priority=4,eth_dst=02:53:4f:00:00:07,eth_type=0x0802,tunnel_id=0x2534f270872ff,actions=output:3",
        "priority=5,eth_dst=02:53:4f:00:00:07,eth_src=02:53:4f:00:79:00/ff:ff:ff:ff:ff:00,\
         eth_type=0x0802,actions=output:2",
    ];
    assert_eq!(dump(&mut harness, controller, &Match::any()), expected);
    // A poll is answered from the gateway's copy of the table.
    harness.is_cut = [true; 2];
    assert_eq!(dump(&mut harness, controller, &Match::any()), expected);
}

#[test]
fn a_flow_can_be_selected_changed_and_deleted_by_its_plain_form() {
    let (mut harness, controller) = start();
    let to_7 = Match::builder().eth_dst(sof_match::Addresses::mac(7)).build().unwrap();
    assert_eq!(dump(&mut harness, controller, &to_7).len(), 3);
    let shown = dump(&mut harness, controller, &Match::any());
    let hot = shown[2].split(",actions").next().unwrap();

    install(&mut harness, controller, &shown[1].replace("output:4", "output:9"));
    install(&mut harness, controller, &format!("modify_strict {hot},actions=output:8"));
    let real = flows(&harness).join("\n");
    assert!(real.contains("sof_dst=0x0008,cav=u16@15>30,actions=output:9"), "{real}");
    assert!(real.contains("sof_dst=0x0007,cav=u16@15>30,actions=output:8"), "{real}");

    harness.change(controller, &format!("delete_strict {hot}"));
    let [removed] = harness.barrier(controller).try_into().unwrap();
    let Body::FlowRemoved(removed) = removed.message().body else { panic!("{removed:?}") };
    assert!(removed.match_fields.get(Field::TunnelId).is_some());
    assert!(removed.match_fields.get(Field::SofDst).is_none());

    // The comparisons are gone with their flow, and cannot be had from the tag.
    let xid = harness.change(controller, &shown[2]);
    assert_eq!(errors(&harness.barrier(controller)), [(xid, ErrorCode::MATCH_BAD_VALUE)]);
    install(&mut harness, controller, "delete eth_dst=02:53:4f:00:00:07");
    assert_eq!(priorities(&harness), [3]);
}

#[test]
fn a_flow_that_is_written_back_as_it_was_shown_keeps_its_hidden_actions() {
    let (mut harness, controller) = start();
    let (before, shown) = (flows(&harness), dump(&mut harness, controller, &Match::any()));
    install(&mut harness, controller, &format!("{}\nmodify_strict {}", shown[1], shown[1]));
    assert_eq!(flows(&harness), before);
}

#[test]
fn a_modify_of_several_flows_that_the_mote_refuses_gets_one_error() {
    let (mut harness, controller) = start();
    let before = flows(&harness);
    let xid = harness.change(
        controller,
        "modify eth_type=0x0802,eth_dst=02:53:4f:00:00:07,actions=write_actions(3)",
    );
    assert_eq!(errors(&harness.barrier(controller)), [(xid, ErrorCode::INSTRUCTION_UNSUP_INST)]);
    assert_eq!(flows(&harness), before);
}
