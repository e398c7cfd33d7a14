//! Bundles, which a mote applies as one gated batch.

use sof_agent::{ConnectionId, LeanAgent};
use sof_match::text::FlowFile;
use sof_wire::Encode;
use sof_wire::openflow::*;

use crate::harness::{Harness, Inspect};
use crate::{SECOND, install, priorities};

const FLAGS: BundleFlags = BundleFlags::ATOMIC.union(BundleFlags::ORDERED);

/// The xid of the commit. Those of the additions count from 1.
const COMMIT: u32 = 999;

fn send(
    harness: &mut Harness<impl Inspect>,
    controller: ConnectionId,
    xid: u32,
    message: BundleMessage<'_>,
) {
    let message = Message::new(xid, message.to_body(&mut [0; 512]).unwrap()).encode_to_vec();
    harness.unread.push_back((controller, message.unwrap()));
}

/// Sends the changes of a flow file as a bundle, and commits it.
fn commit(harness: &mut Harness<impl Inspect>, controller: ConnectionId, text: &str) {
    let (mut file, buffer, mut xid) = (FlowFile::new(text), &mut [0; 2048], 0);
    let open = BundleControl { bundle: 1, command: BundleCommand::OPEN, flags: FLAGS };
    send(harness, controller, 0, BundleMessage::Control(open));
    harness.run_until(|harness| harness.heard.iter().any(|(_, it)| it.message().xid == 0));
    harness.take(controller);
    while let Some(change) = file.next_change(buffer) {
        xid += 1;
        let data = &match change.unwrap() {
            TableChange::FlowMod(change) => Message::new(xid, change).encode_to_vec().unwrap(),
            TableChange::GroupMod(change) => Message::new(xid, change).encode_to_vec().unwrap(),
            other => panic!("{other:?}"),
        };
        send(
            harness,
            controller,
            xid,
            BundleMessage::Add(BundleAdd { bundle: 1, flags: FLAGS, data }),
        );
    }
    let commit = BundleControl { command: BundleCommand::COMMIT, ..open };
    send(harness, controller, COMMIT, BundleMessage::Control(commit));
}

/// Waits for a commit's answer. An error is the xid and the code of each error message.
fn outcome(
    harness: &mut Harness<impl Inspect>,
    controller: ConnectionId,
) -> Result<(), Vec<(u32, ErrorCode)>> {
    let mut errors = Vec::new();
    for message in harness.barrier(controller) {
        match message.message() {
            Message { xid, body: Body::Error(error), .. } => errors.push((xid, error.code)),
            Message { xid: COMMIT, .. } if errors.is_empty() => return Ok(()),
            other => panic!("{other:?}"),
        }
    }
    Err(errors)
}

fn failed_at(xid: u32, code: ErrorCode) -> Result<(), Vec<(u32, ErrorCode)>> {
    Err(vec![(xid, code), (COMMIT, BundleError::MSG_FAILED.into())])
}

fn routes(last: u16) -> String {
    (1..=last).map(|n| format!("priority={n},sof_dst={n},actions=2\n")).collect()
}

fn start() -> (Harness<LeanAgent>, ConnectionId) {
    let (mut harness, controller) = Harness::start(|_| {});
    install(&mut harness, controller, "priority=9,actions=drop");
    (harness, controller)
}

#[test]
fn a_bundle_is_one_batch_and_is_confirmed_only_when_the_mote_has_it() {
    let (mut harness, controller) = start();
    harness.is_cut = [true; 2];
    harness.change(controller, "priority=7,in_port=1,actions=2\npriority=8,in_port=1,actions=2");
    commit(
        &mut harness,
        controller,
        "delete\ngroup_id=1,type=all,bucket=2\npriority=1,actions=group:1",
    );
    harness.wait(SECOND);
    assert_eq!(harness.take(controller), []);

    // The changes before the bundle leave no room for all of it in their batch.
    harness.is_cut = [false; 2];
    harness.run_until(|harness| {
        assert!([&[9][..], &[7, 8, 9], &[1]].contains(&&priorities(harness)[..]));
        priorities(harness) == [1]
    });
    assert_eq!(outcome(&mut harness, controller), Ok(()));
}

#[test]
fn a_bundle_that_the_gateway_or_the_mote_refuses_changes_nothing() {
    let (mut harness, controller) = start();
    for (bad, code) in [
        ("actions=group:5", ErrorCode::ACTION_BAD_OUT_GROUP),
        ("table=3,actions=drop", ErrorCode::FLOW_MOD_BAD_TABLE_ID),
        ("actions=write_actions(2)", ErrorCode::INSTRUCTION_UNSUP_INST),
    ] {
        harness.change(controller, "priority=8,actions=drop");
        commit(
            &mut harness,
            controller,
            &format!("delete in_port=4\ndelete\n{bad}\npriority=1,actions=2"),
        );
        assert_eq!(outcome(&mut harness, controller), failed_at(3, code));
        assert_eq!(priorities(&harness), [8, 9]);
        assert_eq!(harness.gateway.table(7).unwrap().digest(), harness.table().digest());
    }
}

#[test]
fn a_bundle_must_fit_one_batch_once_what_it_leaves_unchanged_is_taken_out() {
    let (mut harness, controller) = start();
    commit(&mut harness, controller, &routes(8));
    let too_many = (COMMIT, BundleError::MSG_TOO_MANY.into());
    assert_eq!(
        (outcome(&mut harness, controller), priorities(&harness)),
        (Err(vec![too_many]), vec![9])
    );

    install(&mut harness, controller, &routes(7));
    commit(&mut harness, controller, &format!("delete\n{}", routes(8)));
    assert_eq!(
        (outcome(&mut harness, controller), priorities(&harness)),
        (Ok(()), (1..=8).collect())
    );
}

#[test]
fn a_bundle_that_leaves_the_table_as_it_was_is_confirmed_and_restarts_timers() {
    let (mut harness, controller) = start();
    for text in
        ["", "priority=9,actions=drop", "hard_timeout=5,in_port=1,actions=2\ndelete in_port=1"]
    {
        commit(&mut harness, controller, text);
        assert_eq!((outcome(&mut harness, controller), priorities(&harness)), (Ok(()), vec![9]));
    }
    for _ in 0..3 {
        commit(
            &mut harness,
            controller,
            "priority=1,hard_timeout=3,actions=2\npriority=2,hard_timeout=3,actions=2",
        );
        assert_eq!(outcome(&mut harness, controller), Ok(()));
        harness.wait(2 * SECOND);
        assert_eq!(priorities(&harness), [1, 2, 9]);
    }
}

#[test]
fn a_bundle_whose_reply_is_lost_with_the_session_is_confirmed_once() {
    let (mut harness, controller) = start();
    harness.is_cut = [true, false];
    commit(&mut harness, controller, "priority=1,actions=2\npriority=2,actions=2");
    harness.wait(70 * SECOND);
    assert_eq!((priorities(&harness), harness.take(controller)), (vec![1, 2, 9], vec![]));
    harness.is_cut = [false; 2];
    let [reply] = harness.barrier(controller).try_into().unwrap();
    assert!(matches!(reply.message(), Message { xid: COMMIT, body: Body::Experimenter(_), .. }));
}

#[test]
fn a_bundle_that_is_sent_as_a_difference_fails_whole_if_the_mote_refuses_a_part() {
    let (mut harness, controller) = start();
    install(&mut harness, controller, &routes(7));
    let bad = "priority=20,actions=write_actions(2)";
    // While the mote has yet to refuse this flow, it is no part of the bundle's difference.
    harness.is_cut = [true; 2];
    let first = harness.change(controller, bad);
    commit(&mut harness, controller, &format!("delete\n{}{bad}", routes(8)));
    harness.wait(SECOND);
    harness.is_cut = [false; 2];
    let (code, failed) = (ErrorCode::INSTRUCTION_UNSUP_INST, BundleError::MSG_FAILED.into());
    assert_eq!(
        outcome(&mut harness, controller),
        Err(vec![(first, code), (10, code), (COMMIT, failed)])
    );
    assert_eq!(priorities(&harness), [1, 2, 3, 4, 5, 6, 7, 9]);
}
