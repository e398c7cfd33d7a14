//! Gated batches, from a controller's tables to an agent's.

use sof_match::Match;
use sof_table::{Flow, IndexedTable, Instant};
use sof_wire::List;
use sof_wire::openflow::{
    Body, Digest, ErrorCode, GateOutcome, GateReply, GatedBatch, Port, Role, RoleMessage,
    TableChange,
};

use crate::rig::{Rig, report};

fn route(destination: u16, port: Port) -> Flow {
    Flow::new(Match::builder().sof_dst(destination).build().unwrap()).output(port)
}

fn answer(rig: &mut Rig, batch: GatedBatch<'_>) -> GateReply {
    let Body::GateReply(reply) = rig.ask(batch) else { panic!() };
    reply
}

#[test]
fn a_batch_applies_once_and_releases_the_packets_that_wait() {
    let mut rig = Rig::mote("priority=0,actions=controller");
    (0..3).for_each(|number| rig.receive(9, &report(7, number)));
    rig.replies();
    let believed = rig.agent.table().clone();
    let mut wanted = believed.clone();
    wanted.add(Instant::ZERO, &route(7, Port(2))).unwrap();

    let mut outcomes = Vec::new();
    let send_twice =
        |batch: GatedBatch<'_>| outcomes.extend([(); 2].map(|()| answer(&mut rig, batch).outcome));
    believed.batches_to(&wanted, &mut [0; 256], send_twice).unwrap();
    assert_eq!(outcomes, [GateOutcome::APPLIED, GateOutcome::UNCHANGED]);
    assert_eq!(rig.departures(), [(2, report(7, 1)), (2, report(7, 2))]);
}

#[test]
fn a_wrong_base_is_refused_with_the_digest_from_which_the_table_can_be_replaced() {
    let (mut rig, mut wanted) =
        (Rig::mote("group_id=1,type=all \n sof_dst=1,actions=group:1"), IndexedTable::new());
    wanted.add(Instant::ZERO, &route(7, Port(2))).unwrap();
    let (before, mut replies) = (rig.agent.table().digest(), Vec::new());
    IndexedTable::new()
        .batches_to(&wanted, &mut [0; 256], |batch| replies.push(answer(&mut rig, batch)))
        .unwrap();
    assert_eq!((replies[0].outcome, replies[0].digest), (GateOutcome::WRONG_BASE, before));

    wanted
        .batches_replacing(before, &mut [0; 256], |batch| replies.push(answer(&mut rig, batch)))
        .unwrap();
    assert_eq!(
        (replies[1].outcome, rig.agent.table().digest()),
        (GateOutcome::APPLIED, wanted.digest())
    );
}

#[test]
fn a_batch_with_an_action_that_the_agent_refuses_leaves_nothing() {
    let mut rig = Rig::mote("");
    let flows = [route(1, Port(2)), route(2, Port::ANY)];
    let changes = flows.each_ref().map(|flow| TableChange::FlowMod(flow.to_flow_mod().unwrap()));
    let reply = answer(
        &mut rig,
        GatedBatch { base: Digest::EMPTY, target: Digest(1), changes: List::new(&changes) },
    );
    assert_eq!(
        (reply.outcome, reply.failed_change, reply.error),
        (GateOutcome::FAILED, 1, ErrorCode::ACTION_BAD_OUT_PORT)
    );
    assert!(rig.agent.table().is_empty());
}

#[test]
fn a_slave_may_only_ask_for_the_digest() {
    let mut rig = Rig::mote("sof_dst=7,actions=2");
    rig.ask(Body::RoleRequest(RoleMessage { role: Role::SLAVE, generation_id: 1 }));
    let digest = rig.agent.table().digest();
    let question = GatedBatch { base: Digest(1), target: Digest(1), changes: List::EMPTY };
    assert_eq!(answer(&mut rig, question).digest, digest);
    // This would pass the gate, and so send on what aggregates hold.
    assert_eq!(rig.refusal(GatedBatch { base: digest, ..question }), ErrorCode::REQUEST_IS_SLAVE);
}
