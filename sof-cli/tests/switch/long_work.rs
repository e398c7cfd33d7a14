//! Requests that concern very many flows: others are served meanwhile, and no message is lost.

use std::io::{BufReader, Read, Write};
use std::net::TcpStream;
use std::thread;

use sof_match::Match;
use sof_table::Flow;
use sof_wire::Encode;
use sof_wire::openflow::*;

use crate::peer::Peer;
use crate::process::Process;

/// The flow with this number as its cookie, and a table and priority of its own.
fn numbered(number: u32) -> Flow {
    let flow = Flow::new(Match::any()).cookie(number.into()).flags(FlowFlags::SEND_FLOW_REM);
    flow.table(TableId((number >> 16) as u8)).priority(number as u16)
}

fn encode<'a>(body: impl Into<Body<'a>>) -> Vec<u8> {
    Message::new(1, body).encode_to_vec().unwrap()
}

fn install(controller: &mut Peer, flows: impl Iterator<Item = Flow>) {
    let adds = Vec::from_iter(flows.flat_map(|flow| encode(flow.to_flow_mod().unwrap())));
    controller.0.write_all(&adds).unwrap();
    controller.barrier();
}

/// Reads one flow-removed message for each of the flows that are numbered below `count`, and calls
/// `answer` after each.
fn expect_removals(stream: &TcpStream, count: u32, mut answer: impl FnMut()) {
    let (mut is_removed, mut bytes) = (vec![false; count as usize], [0; 56]);
    let mut stream = BufReader::new(stream.take(u64::from(count) * bytes.len() as u64));
    for _ in 0..count {
        stream.read_exact(&mut bytes).unwrap();
        let Body::FlowRemoved(removed) = Message::parse(&bytes).unwrap().body else { panic!() };
        assert!(!std::mem::replace(&mut is_removed[removed.cookie as usize], true));
        answer();
    }
}

#[test]
fn a_controller_is_served_between_another_ones_long_requests() {
    const REQUESTS: usize = 200;

    let (_switch, address) = Process::listening_switch("--keepalive 0");
    let [mut busy, mut other] = [address; 2].map(Peer::connect);
    install(&mut busy, (0..50_000).map(numbered));

    // Each request scans the table and finds nothing. The flow that is added after them all tells
    // whether the switch has come that far.
    let modify =
        FlowMod { cookie: 1 << 40, cookie_mask: 1 << 40, ..FlowMod::new(FlowCommand::MODIFY) };
    let delete = FlowMod { command: FlowCommand::DELETE, ..modify };
    let requests = [encode(modify), encode(delete)].map(|it| it.repeat(REQUESTS / 2)).concat();
    let last = encode(numbered(50_000).to_flow_mod().unwrap());
    busy.0.write_all(&[encode(Body::BarrierRequest), requests, last].concat()).unwrap();
    assert_eq!(busy.receive().message().body, Body::BarrierReply);

    other.barrier();
    let only_last = FlowFilter { cookie: 50_000, cookie_mask: u64::MAX, ..FlowFilter::ALL };
    other.send(MultipartRequest::new(RequestBody::Aggregate(only_last)));
    let nothing = AggregateStats { packet_count: 0, byte_count: 0, flow_count: 0 };
    let reply = MultipartReply::new(ReplyBody::Aggregate(nothing));
    assert_eq!(other.receive().message().body, reply.into());
}

#[test]
fn a_delete_ends_though_its_sender_has_left() {
    let (_switch, address) = Process::listening_switch("--keepalive 0");
    let [mut sender, other] = [address; 2].map(Peer::connect);
    install(&mut sender, (0..20_000).map(numbered));
    sender.send(FlowMod::DELETE_ALL);
    drop(sender);
    expect_removals(&other.0, 20_000, || {});
}

#[test]
#[ignore = "is slow in a debug build"]
fn readers_get_every_flow_removed_from_one_copy_and_one_that_does_not_read_is_dropped() {
    // Their messages take 43 MiB, which is more than a controller may leave unread for long.
    const FLOWS: u32 = 800_000;

    let (switch, address) = Process::listening_switch("--keepalive 0");
    let [mut deleter, mut stalled] = [address; 2].map(Peer::connect);
    let mut readers = [address; 4].map(Peer::connect);
    deleter.refuse_events();
    install(&mut deleter, (0..FLOWS).map(numbered));
    #[cfg(target_os = "linux")]
    let before = switch.peak_kib();

    // An atomic batch deletes them all in one step, before anyone has read a message.
    let (base, target) = (digest(&mut deleter), Digest::EMPTY);
    let changes = [TableChange::FlowMod(FlowMod::DELETE_ALL)];
    deleter.send(GatedBatch { base, target, changes: sof_wire::List::new(&changes) });
    deleter.receive();
    thread::scope(|scope| {
        for reader in &mut readers {
            scope.spawn(|| {
                // These answers would fill the socket, if the switch did not go on reading them.
                let answer = encode(Body::EchoReply { data: &[0; 10_000] });
                let mut answers = (0..400).map(|turn| (turn == 0).then_some(&answer)).cycle();
                expect_removals(&reader.0, FLOWS, || {
                    answers.next().flatten().inspect(|it| (&reader.0).write_all(it).unwrap());
                });
                reader.barrier();
            });
        }
    });
    #[cfg(target_os = "linux")]
    assert!(switch.peak_kib() - before < 80 << 10, "from {before} to {} KiB", switch.peak_kib());

    switch.expect("it has left 32 MiB unread");
    let heard = std::io::copy(&mut stalled.0, &mut std::io::sink()).unwrap();
    assert!(heard < 32 << 20, "{heard}");
    deleter.barrier();
}

#[test]
#[ignore = "is slow in a debug build"]
fn half_a_million_flows_that_are_deleted_or_time_out_are_reported_to_each_controller() {
    const FLOWS: u32 = 500_000;

    let (_switch, address) = Process::listening_switch("--keepalive 0");
    let [mut installer, first, second] = [address; 3].map(Peer::connect);
    installer.refuse_events();
    install(&mut installer, (0..FLOWS).map(numbered));
    (&first.0).write_all(&encode(FlowMod::DELETE_ALL)).unwrap();
    [&first, &second].into_iter().for_each(|it| expect_removals(&it.0, FLOWS, || {}));

    install(&mut installer, (0..FLOWS).map(|number| numbered(number).hard_timeout(1)));
    [&first, &second].into_iter().for_each(|it| expect_removals(&it.0, FLOWS, || {}));
    assert_eq!(installer.totals().flow_count, 0);
}

/// Asks for the checksum of the switch's flows (its digest).
fn digest(controller: &mut Peer) -> Digest {
    let (base, target, changes) = (Digest::EMPTY, Digest::EMPTY, sof_wire::List::EMPTY);
    controller.send(GatedBatch { base, target, changes });
    match controller.receive().message().body {
        Body::GateReply(reply) => reply.digest,
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_long_delete_takes_all_of_another_controller_s_bundle_or_none() {
    let (_switch, address) = Process::listening_switch("");
    let [mut deleter, mut adder] = [(); 2].map(|()| Peer::connect(address));
    let add = |priority| FlowMod { priority, ..FlowMod::new(FlowCommand::ADD) };
    let flags = BundleFlags::ATOMIC;
    for _ in 0..10 {
        (1..4000).for_each(|priority| deleter.send(add(priority)));
        deleter.barrier();
        // One flow comes before all that the delete visits, and the other after.
        for priority in [0, u16::MAX] {
            let data = &Message::new(1, add(priority)).encode_to_vec().unwrap();
            let addition = BundleMessage::Add(BundleAdd { bundle: 1, flags, data });
            adder.send(addition.to_body(&mut [0; 128]).unwrap());
        }
        adder.barrier();
        let commit = BundleControl { bundle: 1, command: BundleCommand::COMMIT, flags };
        deleter.send(FlowMod::DELETE_ALL);
        adder.send(BundleMessage::Control(commit).to_body(&mut [0; 8]).unwrap());
        adder.receive();
        deleter.barrier();
        assert!([0, 2].contains(&deleter.totals().flow_count));
    }
}
