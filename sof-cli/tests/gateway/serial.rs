//! The serial path, over a noisy pseudo-terminal.

use nix::sys::signal::Signal;
use sof_match::Match;
use sof_table::{Flow, IndexedTable, Instant};
use sof_wire::openflow::{Body, Hello, Port};

use crate::far_end::FarEnd;
use crate::peer::{Peer, connect};
use crate::process::run;
use crate::{free_ports, gateway, local, start};

const ROW: &str = "layout.grid = { columns = 3, rows = 1, spacing_m = 40 }";

fn await_barrier(controller: &mut Peer) {
    while controller.receive().message().body != Body::BarrierReply {}
}

#[test]
#[ignore = "takes some seconds, and a pseudo-terminal"]
fn flows_cross_a_noisy_line_that_is_unplugged_and_outlive_the_gateway() {
    let (far_end, base) = (FarEnd::start(ROW, 20), free_ports());
    let options = format!("{} --listen-base {base}", far_end.options());
    let mut first = gateway(&options, 3);
    let (mut controller, mut wanted) = (Peer(connect(local(base + 3))), IndexedTable::new());
    controller.send(Hello::ONLY_1_3);
    let mut add = |controller: &mut Peer, priorities: std::ops::Range<u16>| {
        for priority in priorities {
            let flow = Flow::new(Match::any()).priority(priority).output(Port(2));
            controller.send(flow.to_flow_mod().unwrap());
            wanted.add(Instant::ZERO, &flow).unwrap();
        }
        controller.send(Body::BarrierRequest);
        Some(wanted.digest())
    };

    let digest = add(&mut controller, 0..40);
    await_barrier(&mut controller);
    assert_eq!(far_end.digest(3), digest);

    far_end.unplug();
    first.expect("lost ");
    let digest = add(&mut controller, 40..45);
    far_end.plug_in();
    first.expect(" again");
    await_barrier(&mut controller);
    assert_eq!(far_end.digest(3), digest);

    first.signal(Signal::SIGTERM);
    assert!(first.wait().success());
    let _second = gateway(&options, 3);
    let mut controller = Peer(connect(local(base + 3)));
    controller.send(Hello::ONLY_1_3);
    let digest = add(&mut controller, 45..46);
    await_barrier(&mut controller);
    assert_eq!(far_end.digest(3), digest);
}

#[test]
#[ignore = "takes some seconds, and a pseudo-terminal"]
fn a_wrong_key_is_reported() {
    let far_end = FarEnd::start(ROW, 20);
    let (device, other) = (far_end.path("device"), far_end.path("other"));
    run(&format!("sof keys {other} --motes 1-3"));
    let gateway =
        start(&format!("sof gateway --serial {device} --keys {other} --policy shortest-path"));
    gateway.expect("mote 1: the segment is not authentic");
}

#[test]
#[ignore = "takes some seconds, and a pseudo-terminal"]
fn two_sinks_have_a_line_and_a_key_each() {
    let sink =
        |address| format!("layout = 'listed'\nmote = [{{ address = {address}, at = [0, 0] }}]");
    let [one, two] = [1, 2].map(|address| FarEnd::start(&sink(address), 20));
    let (keys, base) = (one.path("both"), free_ports());
    std::fs::write(&keys, format!("version 1\nmote 1 {:032x}\nmote 2 {:032x}", one.key, two.key))
        .unwrap();
    let lines = format!("--serial {} --serial {}", one.path("device"), two.path("device"));
    let _gateway = gateway(&format!("{lines} --keys {keys} --listen-base {base}"), 2);

    Peer::connect(local(base + 2)).add(&Flow::new(Match::any()));
    let empty = Some(IndexedTable::new().digest());
    assert!(one.digest(1) == empty && two.digest(2) != empty);
}
