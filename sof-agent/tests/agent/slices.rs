//! Work on many flows, done in slices between which packets and other controllers are served.

use std::time::Duration;

use sof_agent::Progress;
use sof_table::Instant;
use sof_wire::openflow::{
    Body, FlowFilter, FlowMod, MultipartFlags, MultipartRequest, ReplyBody, RequestBody,
};

use crate::harness::{Harness, report};

const FLOWS: usize = 1000;
const SLICE_LEN: usize = 10;

/// A mote whose flow `n` has that cookie, the `n`th place in the table, and `options`.
fn sliced(options: &str) -> Harness {
    let line = |n| format!("cookie={n},priority={},{options}sof_dst={n},actions=2\n", FLOWS - n);
    let mut harness = Harness::mote(&String::from_iter((0..FLOWS).map(line)));
    harness.io.slice_len = Some(SLICE_LEN);
    harness
}

/// Sends a request until it is done, and returns how often it was paused.
fn pauses(harness: &mut Harness, body: Body<'_>) -> usize {
    (0..).take_while(|_| harness.send(body) == Progress::Paused).count()
}

fn removed_cookies(replies: &[Body<'_>]) -> Vec<u64> {
    let cookie = |body: &Body<'_>| match body {
        Body::FlowRemoved(removed) => removed.cookie,
        other => panic!("{other:?}"),
    };
    replies.iter().map(cookie).collect()
}

#[test]
fn a_long_delete_holds_up_only_its_senders_later_messages() {
    let mut harness = sliced("send_flow_rem,");
    let (sender, other) = (harness.controller, harness.connect());
    harness.controller = sender;
    assert_eq!(harness.send(FlowMod::DELETE_ALL), Progress::Done);
    assert_eq!(harness.agent.table().len(), FLOWS - SLICE_LEN);
    assert_eq!(harness.ports_for(1, &report(999, 0)), [2]);

    harness.controller = other;
    assert_eq!(harness.send(Body::EchoRequest { data: &[] }), Progress::Done);
    assert_eq!(harness.replies().pop(), Some(Body::EchoReply { data: &[] }));

    harness.controller = sender;
    assert!(pauses(&mut harness, Body::BarrierRequest) > 90);
    let mut replies = harness.replies();
    assert_eq!(replies.pop(), Some(Body::BarrierReply));
    assert_eq!(removed_cookies(&replies), Vec::from_iter(0..FLOWS as u64));
}

#[test]
fn a_delete_outlives_its_sender_and_spares_later_flows() {
    let mut harness = sliced("");
    harness.send(FlowMod::DELETE_ALL);
    harness.agent.disconnect(harness.controller);
    harness.now = Instant::from_micros(1);
    harness.connect();
    harness.install("cookie=5000,priority=0,actions=3");
    assert!(harness.agent.table().len() > FLOWS / 2);

    harness.wait(Duration::ZERO);
    assert_eq!(Vec::from_iter(harness.agent.table().flows().map(|it| it.cookie())), [5000]);
    assert_eq!(harness.agent.poll_timeout(), None);
}

#[test]
fn flows_that_time_out_together_go_a_slice_at_a_time() {
    let mut harness = sliced("send_flow_rem,hard_timeout=1,");
    harness.now = Instant::from_secs(1);
    harness.agent.handle_timeout(harness.now, &mut harness.io);
    assert_eq!(harness.agent.table().len(), FLOWS - SLICE_LEN);

    harness.wait(Duration::ZERO);
    assert_eq!(removed_cookies(&harness.replies()), Vec::from_iter(0..FLOWS as u64));
}

#[test]
fn statistics_pause_after_each_slice_however_little_it_selects() {
    let mut harness = sliced("");
    let filter = FlowFilter { cookie: 9, cookie_mask: 0xff, ..FlowFilter::ALL };
    for to in [9, 777, 778] {
        harness.receive(1, &report(to, 0));
    }

    let request = MultipartRequest::new(RequestBody::Flow(filter));
    assert_eq!(pauses(&mut harness, request.into()), FLOWS / SLICE_LEN - 1);
    let parts = harness.replies().into_iter().map(|part| match part {
        Body::MultipartReply(reply) => match reply.body {
            ReplyBody::Flow { flows } => (
                Vec::from_iter(flows.iter().map(|flow| flow.cookie)),
                reply.flags.contains(MultipartFlags::MORE),
            ),
            other => panic!("{other:?}"),
        },
        other => panic!("{other:?}"),
    });
    let with_flows = [9, 265, 521, 777].map(|cookie| (vec![cookie], true));
    assert_eq!(Vec::from_iter(parts), [&with_flows[..], &[(vec![], false)]].concat());

    let request = MultipartRequest::new(RequestBody::Aggregate(filter));
    assert_eq!(pauses(&mut harness, request.into()), FLOWS / SLICE_LEN - 1);
    let [Body::MultipartReply(reply)] = harness.replies()[..] else { panic!() };
    let ReplyBody::Aggregate(sums) = reply.body else { panic!() };
    assert_eq!((sums.flow_count, sums.packet_count), (4, 2));
}
