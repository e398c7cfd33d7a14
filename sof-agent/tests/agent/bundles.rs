//! Bundles apply whole or not at all, and hold bounded memory for a bounded time.

use std::time::Duration;

use sof_agent::{Config, Fixed, FixedMemory, Memory};
use sof_match::text::{FlowFile, Text};
use sof_table::Store;
use sof_wire::openflow::{
    Action, Body, BufferId, BundleAdd, BundleCommand as Command, BundleControl, BundleError,
    BundleFlags, BundleMessage, ErrorCode, FlowMod, GroupId, Message, PacketOut, Port, PortConfig,
    PortFeatures, PortMod, Role, RoleMessage, TableChange,
};
use sof_wire::{Encode, List, MacAddress};

use crate::harness::{Harness, XID, report, udp};

const ATOMIC: BundleFlags = BundleFlags::ATOMIC;

/// A reply's command, or an error's code.
type Answer = Result<Command, ErrorCode>;

const COMMITTED: [Answer; 1] = [Ok(Command::COMMIT_REPLY)];

fn refused(error: BundleError) -> Answer {
    Err(error.into())
}

fn encode(xid: u32, message: BundleMessage<'_>) -> Vec<u8> {
    Message::new(xid, message.to_body(&mut [0; 1024]).unwrap()).encode_to_vec().unwrap()
}

fn addition(xid: u32, bundle: u32, flags: BundleFlags, request: Body<'_>) -> Vec<u8> {
    let data = &Message::new(xid, request).encode_to_vec().unwrap();
    encode(xid, BundleMessage::Add(BundleAdd { bundle, flags, data }))
}

impl<S: Store, M: Memory> Harness<S, M> {
    fn answers(&mut self) -> Vec<Answer> {
        let answer = |body| match (body, BundleMessage::of(&body)) {
            (Body::Error(error), _) => Some(Err(error.code)),
            (_, Some(Ok(BundleMessage::Control(reply)))) => Some(Ok(reply.command)),
            _ => None,
        };
        self.replies().into_iter().filter_map(answer).collect()
    }

    fn control_with(&mut self, command: Command, bundle: u32, flags: BundleFlags) -> Vec<Answer> {
        let control = BundleControl { bundle, command, flags };
        self.send_bytes(&encode(XID, BundleMessage::Control(control)));
        self.answers()
    }

    fn control(&mut self, command: Command, bundle: u32) -> Vec<Answer> {
        self.control_with(command, bundle, ATOMIC)
    }

    /// Adds the lines of a flow file to an atomic bundle. Each has its line number as its xid.
    fn add(&mut self, bundle: u32, text: &str) -> Vec<Answer> {
        let (mut file, mut buffer) = (FlowFile::new(text), [0; 512]);
        while let Some(change) = file.next_change(&mut buffer) {
            let request = match change.unwrap() {
                TableChange::FlowMod(flow_mod) => flow_mod.into(),
                TableChange::GroupMod(group_mod) => group_mod.into(),
                other => panic!("{other:?}"),
            };
            self.send_bytes(&addition(file.line() as u32, bundle, ATOMIC, request));
        }
        self.answers()
    }

    fn add_packet_out(&mut self, action: Action<'_>) {
        let (actions, data) = (List::new(std::slice::from_ref(&action)), &udp(1));
        let packet_out = PacketOut { buffer: BufferId::NONE, in_port: Port(1), actions, data };
        self.send_bytes(&addition(XID, 1, ATOMIC, packet_out.into()));
    }

    fn flow_texts(&self) -> Vec<String> {
        self.agent.table().flows().map(|flow| Text(flow.to_flow_mod()).to_string()).collect()
    }
}

#[test]
fn a_bundle_changes_nothing_until_it_is_committed() {
    let mut switch = Harness::wired("udp,actions=2");
    assert_eq!(switch.control(Command::OPEN, 1), [Ok(Command::OPEN_REPLY)]);
    assert_eq!(switch.add(1, "delete udp\ngroup_id=1,type=all,bucket=3\nip,actions=group:1"), []);
    assert_eq!(switch.control(Command::CLOSE, 1), [Ok(Command::CLOSE_REPLY)]);
    assert_eq!(switch.ports_for(1, &udp(1)), [2]);
    assert_eq!(switch.control(Command::COMMIT, 1), COMMITTED);
    assert_eq!(switch.ports_for(1, &udp(1)), [3]);
    assert_eq!(switch.control(Command::COMMIT, 1), [refused(BundleError::BAD_ID)]);
}

#[test]
fn one_refused_request_undoes_all_and_gets_its_own_error() {
    let mut switch = Harness::wired("udp,send_flow_rem,actions=2");
    let before = switch.flow_texts();
    switch.add_packet_out(Action::output(Port(2)));
    switch.add(1, "delete udp\narp,actions=3\nip,actions=group:9\ntcp,actions=4");
    let commit = BundleControl { bundle: 1, command: Command::COMMIT, flags: ATOMIC };
    let commit = encode(XID, BundleMessage::Control(commit));
    switch.send_bytes(&commit);

    let messages = switch.io.messages.iter().map(|(_, bytes)| Message::parse(bytes).unwrap());
    let [Message { xid: 3, body: Body::Error(first), .. }, Message { xid: XID, body, .. }] =
        messages.collect::<Vec<_>>()[..]
    else {
        panic!("{:?}", switch.replies())
    };
    assert_eq!(first.code, ErrorCode::ACTION_BAD_OUT_GROUP);
    let Body::Error(second) = body else { panic!("{body:?}") };
    assert_eq!(BundleError::of(&second), Some((BundleError::MSG_FAILED, &commit[..])));
    assert_eq!((switch.flow_texts(), switch.departures()), (before, vec![]));
}

#[test]
fn a_bundle_may_be_far_longer_than_a_message() {
    let mut switch = Harness::wired("");
    let flows: String = (0..3000).map(|port| format!("udp,udp_dst={port},actions=2\n")).collect();
    switch.add(1, &flows);
    assert_eq!(switch.control(Command::COMMIT, 1), COMMITTED);
    assert_eq!(switch.agent.table().len(), 3000);
}

#[test]
fn a_packet_out_meets_the_changes_before_it_and_none_after() {
    let mut switch = Harness::wired("");
    for flow in ["udp,actions=2", "udp,actions=3"] {
        switch.add(1, flow);
        switch.add_packet_out(Action::output(Port::TABLE));
    }
    switch.add(1, "group_id=5,type=all,bucket=4");
    switch.add_packet_out(Action::Group { group: GroupId(5) });
    switch.add(1, "delete udp");
    assert_eq!(switch.control(Command::COMMIT, 1), COMMITTED);
    let ports: Vec<_> = switch.departures().into_iter().map(|(port, _)| port).collect();
    assert_eq!((ports, switch.agent.table().len()), (vec![2, 3, 4], 0));

    for deleted in ["5", "all"] {
        switch.add(1, &format!("delete group_id={deleted}"));
        switch.add_packet_out(Action::Group { group: GroupId(5) });
        let errors = [Err(ErrorCode::ACTION_BAD_OUT_GROUP), refused(BundleError::MSG_FAILED)];
        assert_eq!(switch.control(Command::COMMIT, 1), errors);
    }
    assert_eq!(switch.agent.table().used().groups, 1);
}

#[test]
fn waiting_packets_meet_only_the_finished_table() {
    let mut mote = Harness::mote("priority=0,actions=controller");
    (0..2).for_each(|number| mote.receive(9, &report(7, number)));
    mote.add(1, "sof_dst=7,actions=2");
    mote.add_packet_out(Action::output(Port(5)));
    mote.add(1, "sof_dst=7,actions=3");
    assert_eq!(mote.control(Command::COMMIT, 1), COMMITTED);
    assert_eq!(mote.departures(), [(3, report(7, 1))]);
}

#[test]
fn a_port_mod_needs_a_bundle_that_is_not_atomic_and_waits_for_the_rest() {
    let (ordered, down) = (BundleFlags::ORDERED, PortConfig::PORT_DOWN);
    let (address, advertise) = (MacAddress([0; 6]), PortFeatures::empty());
    let port_mod = |port| PortMod { port, address, config: down, mask: down, advertise }.into();
    let failed = refused(BundleError::MSG_FAILED);

    let mut switch = Harness::wired("actions=2");
    switch.send_bytes(&addition(1, 1, ATOMIC, port_mod(Port(2))));
    assert_eq!(switch.control(Command::COMMIT, 1), [failed, failed]);
    for port in [2, 9] {
        switch.send_bytes(&addition(1, 1, ordered, port_mod(Port(port))));
    }
    let answers = switch.control_with(Command::COMMIT, 1, ordered);
    assert_eq!(answers, [Err(ErrorCode::PORT_MOD_BAD_PORT), failed]);
    assert_eq!(switch.ports_for(1, &udp(1)), [2]);

    switch.send_bytes(&addition(1, 1, ordered, port_mod(Port(2))));
    assert_eq!(switch.control_with(Command::COMMIT, 1, ordered), COMMITTED);
    assert_eq!(switch.ports_for(1, &udp(1)), [0; 0]);
}

#[test]
fn bundles_belong_to_one_connection_and_end_with_it() {
    let mut switch = Harness::wired("");
    let first = switch.controller;
    switch.add(1, "udp,actions=2");
    switch.connect();
    assert_eq!(switch.control(Command::COMMIT, 1), [refused(BundleError::BAD_ID)]);
    assert!(switch.agent.poll_timeout().is_some());
    switch.agent.disconnect(first);
    assert_eq!(switch.agent.poll_timeout(), None);
}

#[test]
fn a_slave_cannot_commit_what_it_added_before() {
    let mut switch = Harness::wired("");
    switch.add(1, "udp,actions=2");
    switch.ask(Body::RoleRequest(RoleMessage { role: Role::SLAVE, generation_id: 0 }));
    assert_eq!(switch.add(1, "arp,actions=2"), [Err(ErrorCode::REQUEST_IS_SLAVE)]);
    assert_eq!(switch.control(Command::COMMIT, 1), [Err(ErrorCode::REQUEST_IS_SLAVE)]);
    assert!(switch.agent.table().is_empty());
}

#[test]
fn a_bundle_is_dropped_after_ten_idle_seconds() {
    let mut switch = Harness::wired("");
    for _ in 0..2 {
        assert_eq!(switch.add(1, "udp,actions=2"), []);
        switch.wait(Duration::from_millis(9999));
    }
    assert_eq!(switch.answers(), []);
    switch.wait(Duration::from_millis(1));
    assert_eq!(switch.answers(), [refused(BundleError::TIMEOUT)]);
    // What follows must not be committed without what went before.
    assert_eq!(switch.add(1, "arp,actions=2"), [refused(BundleError::BAD_ID)]);
    assert_eq!(switch.control(Command::COMMIT, 1), [refused(BundleError::BAD_ID)]);
    assert!(switch.agent.table().is_empty());
}

#[test]
fn bundles_that_have_timed_out_make_room_for_others() {
    let mut switch = Harness::wired("");
    for bundle in 0..40 {
        assert_eq!(switch.control(Command::OPEN, bundle), [Ok(Command::OPEN_REPLY)]);
        switch.wait(Duration::from_secs(10));
        assert_eq!(switch.answers(), [refused(BundleError::TIMEOUT)]);
    }
}

#[test]
fn each_connection_has_sixteen_bundles() {
    let mut switch = Harness::wired("");
    for _ in 0..2 {
        switch.connect();
        for bundle in 0..16 {
            assert_eq!(switch.control(Command::OPEN, bundle), [Ok(Command::OPEN_REPLY)]);
        }
        assert_eq!(switch.control(Command::OPEN, 16), [refused(BundleError::OUT_OF_BUNDLES)]);
        assert_eq!(switch.add(16, "actions=2"), [refused(BundleError::OUT_OF_BUNDLES)]);
        assert_eq!(switch.add(15, "actions=2"), []);
    }
}

#[test]
fn no_part_of_a_bundle_that_outgrew_its_memory_can_be_committed() {
    let mut switch = Harness::wired("");
    let length = addition(1, 1, ATOMIC, FlowMod::DELETE_ALL.into()).len();
    switch.agent.limit_bundles(2 * length, Duration::from_secs(10));
    let too_many = refused(BundleError::MSG_TOO_MANY);
    assert_eq!(switch.add(1, &"actions=drop\n".repeat(4)), [too_many; 2]);
    // Its memory is free for other bundles at once.
    assert_eq!(switch.add(2, &"actions=drop\n".repeat(2)), []);
    assert_eq!(switch.control(Command::COMMIT, 1), [too_many]);
    assert!(switch.agent.table().is_empty());
    assert_eq!(switch.control(Command::COMMIT, 2), COMMITTED);
}

#[test]
fn a_proxy_is_handed_the_committed_requests_unapplied() {
    let mut switch = Harness::wired("");
    switch.add(1, "udp,actions=2\narp,actions=3");
    let commit = BundleControl { bundle: 1, command: Command::COMMIT, flags: ATOMIC };
    let commit = encode(XID, BundleMessage::Control(commit));
    let Harness { agent, io, now, controller } = &mut switch;
    let bundle = agent.take_bundle(*now, *controller, &commit, io).unwrap();
    assert_eq!(bundle.requests().map(|(request, _)| request.xid).collect::<Vec<_>>(), [1, 2]);
    assert_eq!((switch.answers(), switch.agent.table().len()), (vec![], 0));
    bundle.confirm(&mut switch.io);
    assert_eq!(switch.answers(), COMMITTED);
}

#[test]
fn an_agent_without_a_heap_has_no_bundles() {
    let mut mote = Harness::<Fixed<4, 256>, FixedMemory>::new(Config::new(1), "");
    assert_eq!(mote.control(Command::OPEN, 1), [Err(ErrorCode::REQUEST_BAD_EXPERIMENTER)]);
}
