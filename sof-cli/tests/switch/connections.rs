//! Controllers that come, go and misbehave.

use std::io::Write;
use std::net::Shutdown;

use sof_match::Match;
use sof_table::Flow;
use sof_wire::openflow::*;

use crate::peer::{Peer, accept, connect, listen};
use crate::process::Process;

#[test]
fn a_lost_controller_is_called_again_and_finds_its_flows() {
    let (listener, address) = listen();
    let _switch = Process::switch(&format!("--controller {address} --dpid 0xabc"));
    for round in 0..3 {
        let mut controller = Peer::greet(accept(&listener));
        controller.send(Body::FeaturesRequest);
        let reply = controller.receive();
        assert!(matches!(reply.message().body, Body::FeaturesReply(it) if it.datapath_id == 0xabc));
        assert_eq!(controller.totals().flow_count, u32::from(round));
        controller.add(&Flow::new(Match::any()).priority(round).output(Port(9)));
    }
}

#[test]
fn a_new_master_makes_a_slave_of_the_old() {
    let [(first, here), (second, there)] = [listen(), listen()];
    let _switch = Process::switch(&format!("--controller {here} --controller {there}"));
    let mut controllers = [&first, &second].map(|listener| Peer::greet(accept(listener)));
    for (generation_id, controller) in (0..).zip(&mut controllers) {
        let role = RoleMessage { role: Role::MASTER, generation_id };
        controller.send(Body::RoleRequest(role));
        assert_eq!(controller.receive().message().body, Body::RoleReply(role));
    }
    let [mut old, mut new] = controllers;
    new.output(Port::CONTROLLER, &[0; 60]);
    assert!(matches!(new.receive().message().body, Body::PacketIn(_)));
    old.send(FlowMod::DELETE_ALL);
    let refusal = old.receive();
    assert!(
        matches!(refusal.message().body, Body::Error(it) if it.code == ErrorCode::REQUEST_IS_SLAVE)
    );
}

#[test]
fn a_silent_controller_is_probed_dropped_and_called_again() {
    let (listener, address) = listen();
    let switch = Process::switch(&format!("--controller {address} --keepalive 1"));
    let mut controller = Peer(accept(&listener));
    controller.send(Hello::ONLY_1_3);
    controller.receive();
    assert_eq!(controller.receive().message().body, Body::EchoRequest { data: &[] });
    controller.expect_end();
    switch.expect("it is silent");
    accept(&listener);
}

#[test]
fn a_flow_expires_with_no_traffic_to_wake_the_switch() {
    let (_switch, address) = Process::listening_switch("--keepalive 0");
    let mut controller = Peer::connect(address);
    let flow = Flow::new(Match::any()).hard_timeout(1).flags(FlowFlags::SEND_FLOW_REM);
    controller.send(flow.to_flow_mod().unwrap());
    assert!(matches!(controller.receive().message().body, Body::FlowRemoved(_)));
}

#[test]
fn a_controller_that_has_finished_sending_still_gets_its_answers() {
    let (_switch, address) = Process::listening_switch("");
    let mut controller = Peer::connect(address);
    for byte in [4, 20, 0, 8, 0, 0, 0, 5] {
        controller.0.write_all(&[byte]).unwrap();
    }
    controller.0.shutdown(Shutdown::Write).unwrap();
    assert_eq!(controller.receive().message(), Message::new(5, Body::BarrierReply));
    controller.expect_end();
}

#[test]
fn a_broken_length_or_an_old_version_ends_that_connection_only() {
    let (_switch, address) = Process::listening_switch("");
    let [mut bystander, mut broken] = [address; 2].map(Peer::connect);
    broken.0.write_all(&[4, 20, 0, 7, 0, 0, 0, 0]).unwrap();
    broken.expect_end();

    let mut old = Peer(connect(address));
    old.0.write_all(&[1, 0, 0, 8, 0, 0, 0, 0]).unwrap();
    old.receive();
    assert!(matches!(old.receive().message(), Message { version: 1, body: Body::Error(_), .. }));
    old.expect_end();
    bystander.barrier();
}
