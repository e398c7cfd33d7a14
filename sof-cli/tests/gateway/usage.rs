//! Options, errors and key files.

use std::fs;
use std::io::Write;
use std::net::{Shutdown, TcpListener};
use std::os::unix::fs::PermissionsExt;

use sof_wire::Encode;
use sof_wire::openflow::{Body, FlowCommand, FlowMod, Hello, Message};
use tempfile::TempDir;

use crate::peer::{Peer, connect};
use crate::process::{command, run};
use crate::{free_ports, local, start};

const CORRIDOR: &str = "--sim examples/scenarios/corridor.toml";

#[track_caller]
fn assert_fails(line: &str, status: i32, message: &str) {
    let mut process = start(line);
    process.expect(message);
    assert_eq!(process.wait().code(), Some(status), "{line}");
}

#[test]
fn what_cannot_work_is_explained() {
    for (options, status, message) in [
        ("", 2, "<--sim <SCENARIO>|--serial <DEVICE>|--udp <HOST:PORT>>"),
        ("--serial missing", 2, "<--keys <FILE>|--unprotected>"),
        ("--serial missing --unprotected --speed 2", 2, "cannot be used with"),
        (&format!("{CORRIDOR} --keys file"), 2, "<--serial <DEVICE>|--udp <HOST:PORT>>"),
        (&format!("{CORRIDOR} --serial missing --unprotected"), 2, "cannot be used with"),
        (&format!("{CORRIDOR} --udp 0 --unprotected --speed 2"), 2, "cannot be used with"),
        ("--udp 0", 2, "<--keys <FILE>|--unprotected>"),
        (&format!("{CORRIDOR} --policy fastest"), 2, "shortest-path"),
        (&format!("{CORRIDOR} --listen-base 65531"), 1, "can be 65530 at most"),
        ("--serial missing --unprotected", 1, "cannot open missing"),
        ("--sim missing", 1, "missing: "),
    ] {
        assert_fails(&format!("sof gateway {options}"), status, message);
    }
}

#[test]
fn a_key_file_is_private_and_is_neither_overwritten_nor_quoted() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("keys");
    let make = format!("sof keys {} --motes 256-258,3", path.display());
    assert_eq!(run(&make), "");
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let text = fs::read_to_string(&path).unwrap();
    let lines = text.lines().filter_map(|line| line.strip_prefix("mote ")?.split_once(' '));
    let (motes, keys): (Vec<_>, Vec<_>) = lines.unzip();
    assert!(motes == ["3", "256", "258"] && keys[0] != keys[1]);

    assert_fails(&make, 1, "exists");
    assert_eq!(fs::read_to_string(&path).unwrap(), text);

    fs::write(&path, text.replace("mote 256", "mot 256")).unwrap();
    let line = format!("sof gateway --serial missing --keys {}", path.display());
    let complaint = String::from_utf8(command(&line).output().unwrap().stderr).unwrap();
    assert!(complaint.contains("line 4") && !complaint.contains(keys[1]), "{complaint}");
}

#[test]
fn a_mote_waits_for_its_port_and_answers_a_controller_that_has_finished_sending() {
    let base = free_ports();
    let squatter = TcpListener::bind(local(base + 1)).unwrap();
    let gateway = start(&format!("sof gateway {CORRIDOR} --speed 10 --listen-base {base}"));
    gateway.expect("mote 1 has joined, but cannot listen");
    drop(squatter);
    gateway.expect(&format!("listens on {}", local(base + 1)));

    let mut controller = Peer(connect(local(base + 1)));
    let add = FlowMod::new(FlowCommand::ADD);
    for body in [Hello::ONLY_1_3.into(), add.into(), Body::BarrierRequest] {
        controller.0.write_all(&Message::new(0, body).encode_to_vec().unwrap()).unwrap();
    }
    controller.0.shutdown(Shutdown::Write).unwrap();
    while controller.receive().message().body != Body::BarrierReply {}
}
