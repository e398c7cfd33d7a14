//! Walks every action, instruction and match field that `sof-wire` knows. One that is added there
//! fails these tests until each agent either implements it or refuses it.

use std::collections::BTreeSet;
use std::fmt::Debug;

use etherparse::{IpNumber, PacketBuilder};
use sof_match::Packet;
use sof_match::text::parse_flow;
use sof_wire::List;
use sof_wire::openflow::{
    Action, Body, ErrorCode, Field, FlowCommand, FlowMod, Instruction, MatchFields, MeterBand,
    MeterCommand, MeterFlags, MeterId, MeterMod, MultipartRequest, Oxm, Port, ReplyBody,
    RequestBody, SOF_EXPERIMENTER, TableProperty,
};

use crate::harness::{Harness, udp};
use crate::pair::{AgentPair, encoded, message_of, packet_out, readings};

const EXPERIMENTER: u16 = 0xffff;
const GROUP: &str = "group_id=1,type=all,bucket=3";
const LABELLED: &str = "push_mpls:0x8847,set_mpls_ttl:9";

/// A sample of each action, with the actions that first prepare a UDP frame so that the sample has
/// an effect on it.
const ACTIONS: &[(&str, &str)] = &[
    ("output:3", ""),
    ("group:1", ""),
    ("set_queue:1", ""),
    ("set_field:9->udp_src", ""),
    ("mod_nw_ttl:9", ""),
    ("dec_ttl", ""),
    ("push_vlan:0x8100", ""),
    ("pop_vlan", "push_vlan:0x8100"),
    ("push_pbb:0x88e7", ""),
    ("pop_pbb", "push_pbb:0x88e7"),
    ("push_mpls:0x8847", ""),
    ("pop_mpls:0x0800", LABELLED),
    ("set_mpls_ttl:5", LABELLED),
    ("dec_mpls_ttl", LABELLED),
    ("copy_ttl_in", LABELLED),
    ("copy_ttl_out", LABELLED),
    ("aggregate(concatenate,count=2,wait_ms=9)", ""),
];

/// For each instruction type, two lists of instructions in flow syntax: one that starts with that
/// type, and the same list without it.
const INSTRUCTIONS: &[(&str, &str)] = &[
    ("output:3", "drop"),
    ("write_actions(3)", "drop"),
    ("clear_actions", "drop"),
    ("meter:1", "drop"),
    ("goto_table:2", "drop"),
    ("write_metadata:1,goto_table:2", "goto_table:2"),
];

fn variant_name(value: impl Debug) -> String {
    format!("{value:?}").chars().take_while(char::is_ascii_alphanumeric).collect()
}

/// The names of the variants that `decode` yields for any type number, or any subtype of our
/// experimenter id.
fn known_variants(decode: impl Fn(&[u8]) -> String) -> BTreeSet<String> {
    let decode = |kind: u16, subtype: u16| {
        let mut bytes = [0; 32];
        bytes[..2].copy_from_slice(&kind.to_be_bytes());
        bytes[3] = 32;
        bytes[4..8].copy_from_slice(&SOF_EXPERIMENTER.to_be_bytes());
        bytes[8..10].copy_from_slice(&subtype.to_be_bytes());
        decode(&bytes)
    };
    let all = (0..=u16::MAX).flat_map(|number| [decode(number, 0), decode(EXPERIMENTER, number)]);
    all.filter(|name| name != "Unknown" && name != "Experimenter").collect()
}

fn first_instruction(text: &str) -> Instruction<'static> {
    let flow = parse_flow(&format!("actions={text}"), vec![0; 256].leak()).unwrap();
    flow.instructions.iter().next().unwrap()
}

fn first_action(text: &str) -> Action<'static> {
    first_instruction(text).actions().iter().next().unwrap()
}

/// The properties that the table-features reply gives for table 0.
fn table_properties() -> Vec<TableProperty<'static>> {
    let mut switch = Harness::wired("");
    switch.send(MultipartRequest::new(RequestBody::TableFeatures { tables: List::EMPTY }));
    let Body::MultipartReply(reply) = switch.replies()[0] else { panic!() };
    let ReplyBody::TableFeatures { tables } = reply.body else { panic!() };
    tables.iter().next().unwrap().properties.iter().collect()
}

/// Sends a message to the lean agent, and returns its error code if it refuses. Otherwise sends the
/// message to the complete agent too, and returns `None`.
fn lean_refusal(pair: &mut AgentPair, message: &[u8]) -> Option<ErrorCode> {
    if let [Body::Error(error)] = pair.ask_lean(message)[..] {
        return Some(error.code);
    }
    pair.complete.send_bytes(message);
    None
}

#[test]
fn every_action_and_instruction_has_a_sample() {
    assert_eq!(
        known_variants(|bytes| {
            variant_name(List::<Action<'_>>::from_encoded(bytes).iter().next().unwrap())
        }),
        ACTIONS.iter().map(|(text, _)| variant_name(first_action(text))).collect()
    );
    assert_eq!(
        known_variants(|bytes| {
            variant_name(List::<Instruction<'_>>::from_encoded(bytes).iter().next().unwrap())
        }),
        INSTRUCTIONS.iter().map(|(text, _)| variant_name(first_instruction(text))).collect()
    );
}

#[test]
fn every_standard_action_has_an_effect_in_a_list_a_set_and_a_bucket() {
    let run = |setup: &str, actions: &str, action: &str| {
        let mut switch = Harness::rewriting(&format!(
            "{GROUP}
             group_id=2,type=all,bucket=2,{action}
             actions={},goto_table:1
             table=1,actions={actions}",
            if setup.is_empty() { "clear_actions" } else { setup }
        ));
        switch.receive(1, &udp(1));
        let departures = switch.departures();
        assert!(!departures.is_empty(), "{actions}");
        (departures, switch.io.last_queue)
    };
    for (action, setup) in ACTIONS.iter().filter(|it| first_action(it.0).kind() != EXPERIMENTER) {
        let without = run(setup, "2", action);
        for actions in [&format!("{action},2"), &format!("write_actions(2,{action})"), "group:2"] {
            assert_ne!(run(setup, actions, action), without, "{action} in {actions}");
        }
    }
}

#[test]
fn every_instruction_has_an_effect() {
    let run = |instructions: &str| {
        let mut switch = Harness::wired(
            "actions=write_actions(2),goto_table:1
             table=2,metadata=1,actions=3
             table=2,priority=0,actions=4",
        );
        switch.send(MeterMod {
            command: MeterCommand::ADD,
            flags: MeterFlags::PKTPS,
            meter: MeterId(1),
            bands: List::new(&[MeterBand::Drop { rate: 1, burst_size: 0 }]),
        });
        switch.install(&format!("table=1,actions={instructions}"));
        [(); 3].map(|()| switch.ports_for(1, &udp(1)))
    };
    for (with, without) in INSTRUCTIONS {
        assert_ne!(run(with), run(without), "{with}");
    }
}

#[test]
fn table_features_list_every_standard_action_instruction_and_field() {
    let standard = |kinds: Vec<u16>| kinds.into_iter().filter(|&it| it != EXPERIMENTER).collect();
    let actions: BTreeSet<_> =
        standard(ACTIONS.iter().map(|it| first_action(it.0).kind()).collect());
    let instructions =
        standard(INSTRUCTIONS.iter().map(|it| first_instruction(it.0).kind()).collect());
    let fields = Field::ALL.iter().copied().filter(|it| it.oxm_type().class() != EXPERIMENTER);
    let settable = fields.clone().filter(|&field| switch_that_sets(field).is_some());

    let properties = table_properties();
    assert_eq!(properties.len(), 8);
    for property in properties {
        match property {
            TableProperty::Instructions { instructions: ids } => {
                assert_eq!(instructions, ids.iter().map(|id| id.kind).collect());
            }
            TableProperty::WriteActions { actions: ids }
            | TableProperty::ApplyActions { actions: ids } => {
                assert_eq!(actions, ids.iter().map(|id| id.kind).collect());
            }
            TableProperty::Match { fields: ids } | TableProperty::Wildcards { fields: ids } => {
                assert!(fields.clone().eq(ids.iter().map(|id| id.oxm_type.field().unwrap())));
            }
            TableProperty::WriteSetField { fields: ids }
            | TableProperty::ApplySetField { fields: ids } => {
                assert!(settable.clone().eq(ids.iter().map(|id| id.oxm_type.field().unwrap())));
            }
            other => assert!(matches!(other, TableProperty::NextTables { .. }), "{other:?}"),
        }
    }
}

/// A switch whose flow sets `field` to zero and sends the packet to the controller, or `None` if
/// the agent refuses to set that field.
fn switch_that_sets(field: Field) -> Option<Harness> {
    let (mut switch, zeros) = (Harness::wired(""), vec![0; field.width()]);
    let actions = [
        Action::SetField { field: Oxm::new(Field::TunnelId, &[1; 8]) },
        Action::SetField { field: Oxm::new(Field::Metadata, &[1; 8]) },
        Action::SetField { field: Oxm::new(field, &zeros) },
        Action::output(Port::CONTROLLER),
    ];
    let instructions = [Instruction::apply(&actions)];
    let add = FlowMod { instructions: List::new(&instructions), ..FlowMod::new(FlowCommand::ADD) };
    let result = switch.agent.flow_mod(switch.now, &add, &mut switch.io);
    result.map_err(|code| assert_eq!(code, ErrorCode::ACTION_BAD_SET_TYPE)).ok().map(|()| switch)
}

/// Frames that between them have a value other than zero in every header field.
fn sample_frames() -> Vec<Vec<u8>> {
    let link = || PacketBuilder::ethernet2([2; 6], [4; 6]);
    let ethernet = |rest: &[&[u8]]| [&[2; 12][..], &rest.concat()].concat();
    let ipv4 = |protocol| {
        let mut frame = Vec::new();
        link().ipv4([1; 4], [2; 4], 64).write(&mut frame, protocol, &[0x55; 20]).unwrap();
        // Set the IPv4 header's DSCP and ECN bits, which the builder leaves at zero.
        frame[15] = 0xff;
        frame
    };
    let neighbour_discovery = |kind, code, option| {
        let (mut frame, body) = (Vec::new(), [&[3; 16][..], &[option, 1], &[5; 6]].concat());
        let builder = link().ipv6([1; 16], [2; 16], 255).icmpv6_raw(kind, code, [0; 4]);
        builder.write(&mut frame, &body).unwrap();
        // Make the IPv6 flow label, which the builder leaves at zero, nonzero.
        frame[17] = 1;
        frame
    };
    let mut frames =
        [IpNumber::TCP, IpNumber::UDP, IpNumber::SCTP, IpNumber::ICMP].map(ipv4).to_vec();
    frames.extend(
        [(135, 0, 1), (136, 0, 2), (1, 1, 0)].map(|(a, b, c)| neighbour_discovery(a, b, c)),
    );
    frames.extend([
        ethernet(&[&[8, 6, 0, 1, 8, 0, 6, 4, 0, 1], &[3; 20]]),
        ethernet(&[&[0x81, 0, 0xef, 0xff], &udp(1)[12..]]),
        ethernet(&[&[0x88, 0x47], &[0xff; 4], &udp(1)[14..]]),
        ethernet(&[&[0x88, 0xe7, 0, 1, 1, 1], &udp(1)]),
    ]);
    frames
}

#[test]
fn set_field_changes_every_field_that_it_accepts() {
    let read = |frame: &[u8], field| {
        Packet::ethernet(Port(1), frame).unwrap().locate(field).and_then(|it| it.read(frame))
    };
    let frames = sample_frames();
    for &field in Field::ALL {
        let Some(mut switch) = switch_that_sets(field) else { continue };
        if matches!(field, Field::TunnelId | Field::Metadata) {
            switch.receive(1, &frames[0]);
            assert_eq!(switch.packet_ins()[0].match_fields.get(field), None);
            continue;
        }
        let frame = frames.iter().find(|frame| read(frame, field).is_some_and(|value| value != 0));
        let frame = frame.unwrap_or_else(|| panic!("no sample frame has {field}"));
        let location = Packet::ethernet(Port(1), frame).unwrap().locate(field).unwrap();
        switch.receive(1, frame);
        assert_eq!(location.read(switch.packet_ins()[0].data), Some(0), "{field}");
    }
}

#[test]
fn the_lean_agent_executes_or_refuses_every_action() {
    let mut accepted = Vec::new();
    for (text, _) in ACTIONS {
        let (mut pair, action) = (AgentPair::new(&[GROUP]), first_action(text));
        let refusal = lean_refusal(&mut pair, &message_of(&format!("actions={text},2")));
        match refusal {
            Some(code) => assert_eq!(code, ErrorCode::ACTION_BAD_TYPE, "{text}"),
            None => accepted.push(variant_name(action)),
        }
        (0..2).for_each(|value| pair.receive(9, &readings(1, 9, &[[value, 0]])));
        lean_refusal(&mut pair, &packet_out(1, &[action]));
        lean_refusal(&mut pair, &message_of(&format!("group_id=2,type=all,bucket={text}")));
        lean_refusal(&mut pair, &packet_out(1, &[first_action("group:2")]));
        pair.compare();
    }
    assert_eq!(accepted, ["Output", "Group", "Aggregate"]);
}

#[test]
fn the_lean_agent_refuses_every_instruction_but_apply_actions() {
    for (text, _) in INSTRUCTIONS {
        let instructions = [first_instruction(text)];
        let add =
            FlowMod { instructions: List::new(&instructions), ..FlowMod::new(FlowCommand::ADD) };
        let is_apply = matches!(instructions, [Instruction::ApplyActions { .. }]);
        let refusal = lean_refusal(&mut AgentPair::new(&[]), &encoded(add));
        assert_eq!(refusal, (!is_apply).then_some(ErrorCode::INSTRUCTION_UNSUP_INST), "{text}");
    }
}

#[test]
fn the_lean_agent_matches_every_field_of_a_sensor_packet_and_refuses_the_others() {
    const BASIC: [Field; 5] =
        [Field::InPort, Field::EthDst, Field::EthSrc, Field::EthType, Field::VlanVid];

    for &field in Field::ALL {
        // The value of a `SOF_CAV` field is a list of comparisons. Four zero bytes encode a valid
        // one, `u8@0==0`.
        let zeros = vec![0; if field == Field::SofCav { 4 } else { field.width() }];
        let oxms = [Oxm::new(Field::EthType, &[8, 2]), Oxm::new(field, &zeros)];
        let match_fields =
            MatchFields::new(if field == Field::EthType { &oxms[..1] } else { &oxms });
        let mut pair = AgentPair::new(&[]);
        let refusal = lean_refusal(
            &mut pair,
            &encoded(FlowMod { match_fields, ..FlowMod::new(FlowCommand::ADD) }),
        );
        let is_supported = BASIC.contains(&field) || field.oxm_type().class() == EXPERIMENTER;
        assert_eq!(refusal, (!is_supported).then_some(ErrorCode::MATCH_BAD_FIELD), "{field}");
        pair.compare();
    }
}
