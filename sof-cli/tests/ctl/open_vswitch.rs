//! Against Open vSwitch, with `ovs-ofctl` as the judge.

use std::fs;

use tempfile::NamedTempFile;

use crate::switches::{Address, Switch};
use crate::{Ctl, eventually, free_address, process};

/// Groups for the tests, each after the groups that it refers to. That is deliberately not the
/// order of their ids.
const GROUPS: &str = "\
group_id=9,type=all,bucket=output:1,bucket=actions=2,3
group_id=3,type=select,bucket=weight:3,output:1,bucket=weight:1,group:9
group_id=4,type=indirect,bucket=actions=push_vlan:0x8100,set_field:4101->vlan_vid,controller:9
group_id=1,type=ff,bucket=watch_port:1,output:1,bucket=watch_port:2,group:3";

const FLOWS: &str = "\
priority=0,actions=controller
table=3,cookie=0xfedcba9876543210,idle_timeout=900,hard_timeout=65535,send_flow_rem,actions=drop
in_port=LOCAL,metadata=0x10/0xf0,tun_id=7,actions=normal,flood,in_port
dl_dst=01:00:00:00:00:00/01:00:00:00:00:00,dl_type=0x0802,actions=group:1
dl_vlan=5,dl_vlan_pcp=3,actions=mod_vlan_vid:6,strip_vlan,set_queue:2,output:2
vlan_tci=0,no_packet_counts,actions=mod_vlan_vid:5,group:4
tcp,nw_src=10.0.0.0/8,tp_dst=0x400/0xfc00,actions=mod_nw_dst:10.0.0.2,mod_tp_src:1,dec_ttl,1
udp6,ipv6_dst=2001:db8::/32,tp_src=53,actions=set_field:::1->ipv6_dst,controller:128
icmp6,icmp_type=135,nd_target=fe80::1,actions=2
arp,arp_op=2,arp_spa=10.0.0.1,actions=set_field:1->arp_op,all
mpls,mpls_label=9,mpls_bos=1,actions=dec_mpls_ttl,pop_mpls:0x0800
ip,ip_dscp=46,actions=meter:1,1,clear_actions,write_actions(group:9),write_metadata:1/3,goto_table:3
sctp,actions=resubmit(,3)";

/// Starts Open vSwitch with a passive TCP listener.
fn open_vswitch() -> (Switch, Ctl) {
    let (switch, ctl) = (Switch::open_vswitch(), Ctl(free_address()));
    vsctl(&switch, &format!("set-controller br ptcp:{}:127.0.0.1", ctl.0.port()));
    eventually(|| (ctl.run("show", "").status == 0).then_some(()));
    (switch, ctl)
}

fn vsctl(switch: &Switch, line: &str) {
    let Address::Unix(socket) = &switch.address else { unreachable!() };
    let database = socket.with_file_name("db.sock");
    process::run(&format!("ovs-vsctl --timeout=60 --db=unix:{} {line}", database.display()));
}

fn file(text: &str) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, text).unwrap();
    file
}

#[test]
#[ignore = "needs Open vSwitch"]
fn a_dump_of_open_vswitch_reads_back_to_the_same_table() {
    let (switch, ctl) = open_vswitch();
    let (groups, flows) = (file(GROUPS), file(FLOWS));
    switch.ofctl("add-meter meter=1,kbps,band=type=drop,rate=100");
    switch.ofctl(&format!("add-groups {}", groups.path().display()));
    switch.ofctl(&format!("add-flows {}", flows.path().display()));
    let original = switch.contents();
    assert_eq!(original.len(), GROUPS.lines().count() + FLOWS.lines().count());
    let saved = file(&switch.ofctl("dump-flows"));
    let (groups, flows) = (ctl.run("dump-groups", "").ok(), ctl.run("dump-flows", "").ok());

    for (for_groups, for_flows) in [
        ("add-groups", "add-flows"),
        ("add-groups --bundle", "add-flows --bundle"),
        ("replace-groups", "replace-flows"),
    ] {
        switch.ofctl("del-flows");
        switch.ofctl("del-groups");
        ctl.pipe(for_groups, &groups).ok();
        ctl.pipe(for_flows, &flows).ok();
        assert_eq!(switch.ofctl(&format!("diff-flows {}", saved.path().display())), "");
        assert_eq!(switch.contents(), original);
    }

    // `replace-flows` must delete this extra flow and leave the others alone. Its input has
    // `reset_counts` on every flow, so a flow that was sent again would lose its byte count.
    switch.ofctl("add-flow priority=9,reg0=1,actions=drop");
    switch.ofctl("packet-out in_port=1,packet=ffffffffffff0200000000019000,actions=table");
    eventually(|| (ctl.statistic("vlan_tci=0", "byte_count") > 0).then_some(()));
    ctl.pipe("replace-flows", &flows.replace("n_packets=", "reset_counts,n_packets=")).ok();
    assert_eq!(switch.contents(), original);
    assert!(ctl.statistic("vlan_tci=0", "byte_count") > 0);

    ctl.run("add-flow", "sof_dst=1,actions=1").ends(1, &["does not support a field"]);
}

#[test]
#[ignore = "needs Open vSwitch"]
fn monitor_hears_a_passive_listener_of_open_vswitch() {
    let (switch, ctl) = open_vswitch();
    let monitor = ctl.monitor("");
    ctl.run("add-flow", "send_flow_rem,cookie=0x2a,actions=controller").ok();
    ctl.run("packet-out", "in_port=local packet=ffffffffffff0200000000019000 actions=table").ok();
    assert!(monitor.line("packet_in").ends_with("data=ffffffffffff0200000000019000"));
    ctl.run("del-flows", "").ok();
    assert!(monitor.line("flow_removed").contains("cookie=0x2a"));
    vsctl(&switch, "add-port br extra -- set interface extra type=dummy");
    assert!(monitor.line("port_status").contains("name=extra"));
}
