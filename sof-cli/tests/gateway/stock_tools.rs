//! The gateway under unmodified controllers: `ovs-ofctl`, `ovs-testcontroller` and os-ken.

use std::fs;
use std::path::Path;

use sof_wire::openflow::{Body, Hello};
use tempfile::TempDir;

use crate::peer::{Peer, connect};
use crate::process::{Process, command, run};
use crate::{eventually, free_ports, gateway, local, start};

fn ofctl(verb: &str, port: u16, rest: &str) -> String {
    run(&format!("ovs-ofctl -O OpenFlow13 --timeout 60 {verb} tcp:127.0.0.1:{port} {rest}"))
}

/// The packet count of the flow whose line in `dump-flows` contains `text`.
fn packets(port: u16, text: &str) -> Option<u64> {
    let flows = ofctl("dump-flows", port, "");
    let (_, rest) = flows.lines().find(|line| line.contains(text))?.split_once("n_packets=")?;
    rest.split(',').next()?.parse().ok()
}

#[track_caller]
fn assert_grows(port: u16, text: &str) {
    let first = eventually(|| packets(port, text));
    eventually(|| packets(port, text).filter(|&later| later > first));
}

#[test]
#[ignore = "needs ovs-ofctl"]
fn ovs_ofctl_manages_a_mote_four_hops_out() {
    let base = free_ports();
    let scenario = "examples/scenarios/greenhouse.toml";
    let _gateway = gateway(&format!("--sim {scenario} --speed 50 --listen-base {base}"), 20);
    let far = base + 20;
    let shown = ofctl("show", far, "");
    assert!(shown.contains("dpid:0000000000000014") && shown.contains("(mote1"), "{shown}");
    assert!(!shown.contains("(mote1)"), "{shown}");

    ofctl("add-flow", far, "priority=5,dl_dst=02:53:4f:00:01:01,actions=normal");
    ofctl("add-flow", far, "priority=6,in_port=3,actions=drop");
    assert_grows(far, "actions=NORMAL");
    ofctl("del-flows", far, "in_port=3");
    assert!(ofctl("dump-aggregate", far, "").contains("flow_count=1"));

    let beyond = format!("ovs-ofctl -O OpenFlow13 add-flow tcp:{} table=9,actions=1", local(far));
    let refusal = String::from_utf8(command(&beyond).output().unwrap().stderr).unwrap();
    assert!(refusal.contains("OFPFMFC_BAD_TABLE_ID"), "{refusal}");

    for mote in [1, 7, 13, 19, 20] {
        ofctl("add-flow", base + mote, "actions=normal");
        ofctl("del-flows", base + mote, "");
    }
    assert_eq!(packets(far, "actions"), None);
    ofctl("add-flow", far, "actions=drop");
    assert_grows(far, "actions=drop");
}

#[test]
#[ignore = "needs ovs-ofctl"]
fn ovs_ofctl_commits_a_bundle_on_a_mote_whole_or_not_at_all() {
    let (base, folder) = (free_ports(), TempDir::new().unwrap());
    let scenario = "examples/scenarios/corridor.toml";
    let _gateway = gateway(&format!("--sim {scenario} --speed 20 --listen-base {base}"), 5);
    let file = folder.path().join("flows");
    let bundle = |verb: &str, flows: &str| {
        fs::write(&file, flows).unwrap();
        let (mote, file) = (local(base + 5), file.display());
        let line =
            format!("ovs-ofctl -O OpenFlow13 --timeout 60 --bundle {verb} tcp:{mote} {file}");
        let errors = String::from_utf8(command(&line).output().unwrap().stderr).unwrap();
        (errors, ofctl("dump-flows", base + 5, "").matches("actions=").count())
    };
    let flows = |last| String::from_iter((1..=last).map(|n| format!("in_port={n},actions=4\n")));

    assert_eq!(bundle("add-flows", &flows(8)), (String::new(), 8));
    let (errors, count) = bundle("add-flows", "delete\nin_port=9,actions=group:7");
    assert!(errors.contains("OFPBAC_BAD_OUT_GROUP") && count == 8, "{errors}");
    let (errors, count) = bundle("add-flows", &flows(40));
    assert!(errors.contains("OFPBFC_MSG_TOO_MANY") && count == 8, "{errors}");
    assert_eq!(bundle("replace-flows", &flows(3)), (String::new(), 3));
}

#[test]
#[ignore = "needs ovs-ofctl"]
fn with_plain_fields_ovs_ofctl_reads_and_deletes_any_flow() {
    let flows = [
        "sof_src=0x7900/0xff00,sof_dst=7,actions=4",
        "sof_dst=7,u16@15>30,actions=aggregate(concatenate,count=3,wait_ms=10),4",
        "sof_dst=7,u16@15>31,actions=4",
        "sof_dst=7,eth_dst=02:00:00:00:00:00/ff:00:00:00:00:00,tunnel_id=5,actions=4",
        "u8@3==1,actions=write_actions(70000)",
        "in_port=70000,in_phy_port=3,actions=copy_ttl_in,push_pbb:0x88e7",
        "eth_type=0x88e7,pbb_isid=3,actions=set_field:1->pbb_isid,pop_pbb",
        "eth_type=0x86dd,ipv6_exthdr=1,actions=set_field:6->ip_proto,set_field:0x800->eth_type",
    ];
    let base = free_ports();
    let options = format!("--speed 20 --listen-base {base} --plain-fields");
    let _gateway = gateway(&format!("--sim examples/scenarios/corridor.toml {options}"), 5);
    flows.iter().for_each(|flow| _ = run(&format!("sof ctl add-flow {} {flow}", base + 3)));

    let dump = ofctl("dump-flows", base + 3, "--no-stats");
    assert!(dump.contains("dl_src=02:53:4f:00:79:00/ff:ff:ff:ff:ff:00,dl_dst=02:53:4f:00:00:07"));
    assert_eq!((dump.lines().count(), dump.matches("tun_id=0x2534f").count()), (8, 7), "{dump}");
    for (deleted, line) in (1..).zip(dump.lines()) {
        ofctl("--strict del-flows", base + 3, line.split(" actions=").next().unwrap());
        let left = ofctl("dump-flows", base + 3, "--no-stats");
        assert_eq!(left.lines().count(), flows.len() - deleted, "{left}");
    }
}

#[test]
#[ignore = "needs ovs-ofctl"]
fn a_mote_listens_with_tls_for_a_controller_that_it_trusts() {
    let (base, folder) = (free_ports(), TempDir::new().unwrap());
    let path = folder.path().display();
    for party in ["gateway", "controller"] {
        let made = rcgen::generate_simple_self_signed([party.to_owned()]).unwrap();
        fs::write(format!("{path}/{party}.key"), made.signing_key.serialize_pem()).unwrap();
        fs::write(format!("{path}/{party}.pem"), made.cert.pem()).unwrap();
    }
    let tls = |us, them| {
        format!(
            "--private-key {path}/{us}.key --certificate {path}/{us}.pem --ca-cert {path}/{them}.pem"
        )
    };
    let options = format!("--speed 20 --listen-base {base} {}", tls("gateway", "controller"));
    let _gateway = gateway(&format!("--sim examples/scenarios/corridor.toml {options}"), 5);

    let add = |us| {
        let (tls, mote) = (tls(us, "gateway"), local(base + 5));
        format!("ovs-ofctl -O OpenFlow13 --timeout 60 {tls} add-flow ssl:{mote} actions=drop")
    };
    run(&add("controller"));
    assert!(!command(&add("gateway")).output().unwrap().status.success());
}

#[test]
#[ignore = "needs ovs-ofctl and ovs-testcontroller"]
fn a_learning_controller_gets_quenched_packet_ins_and_its_flows_are_used() {
    let (base, folder) = (free_ports(), TempDir::new().unwrap());
    let options = format!("--speed 20 --listen-base {base} --controller {base} --keepalive 0");
    let _gateway = gateway(&format!("--sim examples/scenarios/corridor.toml {options}"), 5);

    // While no controller answers, the mote suppresses repeated table-miss packet-ins for one
    // destination (quenching), so only one of the thermostat's readings in five causes one.
    let mut witness = Peer(connect(local(base + 2)));
    witness.send(Hello::ONLY_1_3);
    ofctl("add-flow", base + 2, "priority=0,actions=controller");
    for _ in 0..4 {
        while !matches!(witness.receive().message().body, Body::PacketIn(_)) {}
    }
    assert!(packets(base + 2, "priority=0") >= Some(12));

    let mut controller =
        command(&format!("ovs-testcontroller -O OpenFlow13 ptcp:{base}:127.0.0.1"));
    controller.env("OVS_RUNDIR", folder.path());
    let _controller = Process::start(controller);
    for (mote, port) in [(2, "output:3"), (3, "output:4"), (4, "output:5"), (5, "LOCAL")] {
        assert_grows(
            base + mote,
            &format!("dl_dst=02:53:4f:00:00:05,dl_type=0x0802 actions={port}"),
        );
    }
}

fn os_ken(port: u16, lock: &Path) -> Process {
    start(&format!(
        "env HOT_READINGS_LOCK={} /usr/bin/python3 -B /usr/bin/osken-manager \
         --ofp-listen-host 127.0.0.1 --ofp-tcp-listen-port {port} examples/os-ken/hot_readings.py",
        lock.display()
    ))
}

/// Checks that the next five readings that the controller logs are above 30 degrees. Readings range
/// from 18 to 32, so only one in seven would be, without the controller's flow that selects the hot
/// ones.
#[track_caller]
fn expect_hot_readings(controller: &Process) {
    for _ in 0..5 {
        let reading = controller.expect(" reads ");
        assert!(["31 degrees", "32 degrees"].contains(&reading.as_str()), "{reading}");
    }
}

#[test]
#[ignore = "needs os-ken"]
fn os_ken_hears_only_hot_readings_and_its_backup_takes_over() {
    let (base, lock) = (free_ports(), tempfile::NamedTempFile::new().unwrap());
    let master = os_ken(base, lock.path());
    master.expect("now the master");
    let backup = os_ken(base + 1, lock.path());
    let _gateway = start(&format!(
        "sof gateway --sim examples/scenarios/greenhouse.toml --speed 50 \
         --controller {base} --controller {}",
        base + 1
    ));
    expect_hot_readings(&master);
    (0..20).for_each(|_| _ = backup.expect("backup for mote"));

    drop(master);
    backup.expect("now the master");
    expect_hot_readings(&backup);
}
