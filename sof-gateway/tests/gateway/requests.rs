//! Descriptions, statistics, packets and roles.

use sof_agent::ConnectionId;
use sof_wire::List;
use sof_wire::openflow::*;

use crate::harness::{Harness, Inspect, MOTE};
use crate::{SECOND, errors, install, start};

/// Sends a multipart request as `controller`, and returns the reply, which must be in one part.
#[track_caller]
pub fn ask(
    harness: &mut Harness<impl Inspect>,
    controller: ConnectionId,
    body: RequestBody<'_>,
) -> MessageBuf {
    let xid = harness.send(controller, MultipartRequest::new(body));
    let [reply] = harness.barrier(controller).try_into().unwrap();
    assert_eq!(reply.message().xid, xid);
    reply
}

#[track_caller]
pub fn body(reply: &MessageBuf) -> ReplyBody<'_> {
    match reply.message().body {
        Body::MultipartReply(MultipartReply { body, flags }) if flags.is_empty() => body,
        other => panic!("{other:?}"),
    }
}

pub fn totals(harness: &mut Harness, controller: ConnectionId) -> AggregateStats {
    match body(&ask(harness, controller, RequestBody::Aggregate(FlowFilter::ALL))) {
        ReplyBody::Aggregate(sums) => sums,
        other => panic!("{other:?}"),
    }
}

/// Has the mote make a reading, and returns the Ethernet frame that a controller gets for it in a
/// packet-in.
fn frame(harness: &mut Harness, controller: ConnectionId) -> Vec<u8> {
    install(harness, controller, "actions=controller");
    harness.make_reading(9);
    harness.wait(SECOND / 10);
    let [message] = harness.take(controller).try_into().unwrap();
    let Body::PacketIn(packet_in) = message.message().body else { panic!("{message:?}") };
    packet_in.data.to_vec()
}

#[test]
fn the_gateway_describes_the_mote_without_asking_it() {
    let (mut harness, controller) = start();
    harness.is_cut = [true; 2];
    harness.send(controller, Body::EchoRequest { data: b"hi" });
    harness.send(controller, Body::FeaturesRequest);
    let [echo, features] = harness.take(controller).try_into().unwrap();
    assert_eq!(echo.message().body, Body::EchoReply { data: b"hi" });
    let Body::FeaturesReply(features) = features.message().body else { panic!("{features:?}") };
    assert_eq!((features.datapath_id, features.tables, features.buffers), (MOTE.into(), 1, 0));

    let reply = ask(&mut harness, controller, RequestBody::TableFeatures { tables: List::EMPTY });
    let ReplyBody::TableFeatures { tables } = body(&reply) else { panic!("{reply:?}") };
    assert_eq!(Vec::from_iter(tables.iter().map(|table| table.max_entries)), [16]);
    let reply = ask(&mut harness, controller, RequestBody::GroupFeatures);
    assert!(matches!(body(&reply), ReplyBody::GroupFeatures(it) if it.max_groups == [3; 4]));
}

#[test]
fn statistics_follow_earlier_changes_and_come_in_one_part() {
    let (mut harness, controller) = start();
    install(
        &mut harness,
        controller,
        "group_id=1,type=all,bucket=local\nsof_dst=8,actions=group:1",
    );
    (0..3).for_each(|_| harness.make_reading(8));
    harness.change(controller, "priority=1,actions=drop");

    let reply = ask(&mut harness, controller, RequestBody::Flow(FlowFilter::ALL));
    let ReplyBody::Flow { flows } = body(&reply) else { panic!("{reply:?}") };
    assert_eq!(Vec::from_iter(flows.iter().map(|flow| flow.packet_count)), [3, 0]);
    let sums = totals(&mut harness, controller);
    assert_eq!((sums.flow_count, sums.packet_count), (2, 3));

    let reply = ask(&mut harness, controller, RequestBody::Group { group: GroupId::ALL });
    let ReplyBody::Group { groups } = body(&reply) else { panic!("{reply:?}") };
    assert_eq!(Vec::from_iter(groups.iter().map(|group| group.packet_count)), [3]);
    let reply = ask(&mut harness, controller, RequestBody::Table);
    let ReplyBody::Table { tables } = body(&reply) else { panic!("{reply:?}") };
    assert_eq!(Vec::from_iter(tables.iter().map(|table| table.active_count)), [2]);

    let filter = FlowFilter { table: TableId(5), ..FlowFilter::ALL };
    let refusal = ask(&mut harness, controller, RequestBody::Flow(filter));
    assert_eq!(errors(&[refusal])[0].1, ErrorCode::REQUEST_BAD_TABLE_ID);
}

#[test]
fn a_packet_out_meets_the_flows_before_it_and_its_error_precedes_the_barrier() {
    let (mut harness, controller) = start();
    let frame = frame(&mut harness, controller);
    let again = [Action::output(Port::TABLE)];
    harness.change(controller, "actions=local");
    (0..40).for_each(|_| _ = harness.send(controller, PacketOut::new(&again[..], &frame)));
    let cut_short = harness.send(controller, PacketOut::new(&again[..], &frame[..5]));
    assert_eq!(errors(&harness.barrier(controller)), [(cut_short, ErrorCode::REQUEST_BAD_PACKET)]);
    assert_eq!(harness.firmware.received, 40);
}

#[test]
fn a_packet_out_that_is_lost_with_a_session_fails_before_the_barrier() {
    let (mut harness, controller) = start();
    let frame = frame(&mut harness, controller);
    let local = [Action::output(Port::LOCAL)];
    harness.send(controller, PacketOut::new(&local[..], &frame));
    harness.wait(SECOND);
    harness.is_cut = [true; 2];
    let lost = harness.send(controller, PacketOut::new(&local[..], &frame));
    harness.restart_mote();
    harness.is_cut = [false; 2];
    assert_eq!(errors(&harness.barrier(controller)), [(lost, ErrorCode::REQUEST_BUFFER_UNKNOWN)]);
    assert_eq!(harness.firmware.received, 1);
}

#[test]
fn repeated_and_excessive_floods_stay_off_the_radio() {
    let (mut harness, controller) = start();
    let original = frame(&mut harness, controller);
    let mut flood = |ports: &[Port], [ttl, reading]: [u8; 2]| {
        let mut frame = original.clone();
        (frame[16], frame[30]) = (ttl, reading);
        let actions = Vec::from_iter(ports.iter().copied().map(Action::output));
        harness.send(controller, PacketOut::new(&actions[..], &frame));
        harness.wait(SECOND);
        harness.gateway.traffic().packet_outs.count
    };
    assert_eq!(flood(&[Port::FLOOD], [64, 0]), 1);
    assert_eq!(flood(&[Port::ALL], [63, 0]), 1);
    assert_eq!(flood(&[Port(2), Port(3)], [62, 0]), 1);
    assert_eq!(flood(&[Port(2)], [62, 0]), 2);
    assert_eq!((1..=26).map(|reading| flood(&[Port::FLOOD], [64, reading])).last(), Some(9));
    assert_eq!((0..2).map(|_| flood(&[Port::FLOOD], [64, 0])).last(), Some(10));
}

#[test]
fn a_slave_changes_nothing_and_hears_no_packets() {
    let (mut harness, master) = start();
    let slave = harness.connect();
    harness.send(slave, Body::RoleRequest(RoleMessage { role: Role::SLAVE, generation_id: 1 }));
    harness.take(slave);
    frame(&mut harness, master);
    let xid = harness.change(slave, "delete");
    let heard = harness.barrier(slave);
    assert_eq!((heard.len(), errors(&heard)), (1, vec![(xid, ErrorCode::REQUEST_IS_SLAVE)]));
    assert_eq!(totals(&mut harness, slave).flow_count, 1);
}

#[test]
fn only_echoes_overtake_a_barrier() {
    let (mut harness, controller) = start();
    harness.change(controller, "actions=drop");
    let barrier = harness.send(controller, Body::BarrierRequest);
    let echo = harness.send(controller, Body::EchoRequest { data: &[] });
    let features = harness.send(controller, Body::FeaturesRequest);
    let order = harness.barrier(controller).into_iter().map(|reply| reply.message().xid);
    assert_eq!(Vec::from_iter(order), [echo, barrier, features]);
}

#[test]
fn a_silent_controller_is_dropped_and_one_that_is_held_back_is_not() {
    let (mut harness, held_back): (Harness, _) =
        Harness::start(|config| config.keepalive = Some(5 * SECOND));
    harness.connect();
    harness.is_cut = [true; 2];
    (0..300)
        .for_each(|cookie| _ = harness.change(held_back, &format!("cookie={cookie},actions=2")));
    harness.wait(30 * SECOND);
    assert_eq!(harness.open, [held_back]);

    // The gateway has stopped reading from the `held_back` controller, and so cannot answer its
    // echo requests. To show that it is alive, it sends its own: 3 in each keepalive interval of
    // 5 s, for 30 s.
    let heard = harness.take(held_back);
    let echoes = heard.iter().filter(|it| matches!(it.message().body, Body::EchoRequest { .. }));
    assert_eq!(echoes.count(), 30 * 3 / 5);
}

#[test]
fn a_packet_for_other_neighbours_than_before_is_no_repeated_flood() {
    let (mut harness, controller) = start();
    let frame = frame(&mut harness, controller);
    for (ports, sent) in [([2, 3], 1), ([4, 5], 2), ([3, 4], 2), ([5, 6], 3)] {
        let actions = ports.map(|port| Action::output(Port(port)));
        harness.send(controller, PacketOut::new(&actions[..], &frame));
        harness.wait(SECOND);
        assert_eq!(harness.gateway.traffic().packet_outs.count, sent);
    }
}
