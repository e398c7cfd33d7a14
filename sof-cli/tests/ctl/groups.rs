//! The verbs for groups and meters, against `sof switch`.

use crate::Ctl;

#[test]
fn groups_are_added_modified_counted_and_deleted() {
    let (_switch, ctl) = Ctl::switch();
    ctl.run("add-group", "group_id=1,type=all,bucket=1").ok();
    ctl.pipe("add-groups", "group_id=2,type=all\ngroup_id=3,type=all").ok();
    ctl.run("add-group", "group_id=1,type=all")
        .ends(1, &["the argument: refused: the group exists"]);
    ctl.run("mod-group", "group_id=9,type=all").ends(1, &["the group does not exist"]);
    ctl.run("mod-group", "group_id=1,type=indirect,bucket=5").ok();
    assert_eq!(
        ctl.run("dump-groups", "1").ok(),
        "group_id=1,type=indirect,bucket=actions=output:5\n"
    );

    ctl.run("packet-out --actions group:1", "01").ok();
    let stats = ctl.run("dump-group-stats", "group_id=1").ok();
    assert!(stats.starts_with("group=1 ref_count=0 packet_count=1 "), "{stats}");

    ctl.run("del-groups", "group_id=1").ok();
    assert_eq!(ctl.run("dump-groups", "").ok(), "group_id=2,type=all\ngroup_id=3,type=all\n");
    ctl.run("del-groups", "").ok();
    assert_eq!(ctl.run("dump-groups", "").ok(), "");
}

#[test]
fn replace_groups_orders_its_changes_and_spares_unchanged_groups() {
    let (_switch, ctl) = Ctl::switch();
    let before = "group_id=5,type=all\ngroup_id=6,type=all,bucket=group:5\ngroup_id=7,type=all
        ip,actions=group:7\narp,actions=group:6";
    ctl.pipe("add-flows", before).ok();
    ctl.run("packet-out --actions group:7", "01").ok();

    let looped = "group_id=1,type=all,bucket=group:2\ngroup_id=2,type=all,bucket=group:1";
    ctl.pipe("replace-groups", looped).ends(1, &["line 1", "nothing was changed"]);
    assert_eq!(ctl.flows("").len(), 2);

    let (user, used) = ("group_id=1,type=all,bucket=actions=group:2\n", "group_id=2,type=all\n");
    let kept = "group_id=7,type=all\n";
    ctl.pipe("replace-groups", &[user, used, kept].concat()).ok();
    assert_eq!(ctl.run("dump-groups", "").ok(), [used, kept, user].concat());
    assert!(ctl.run("dump-group-stats", "7").ok().contains("packet_count=1 "));
    assert_eq!(ctl.flows(""), ["eth_type=0x0800,actions=group:7"]);

    ctl.pipe("replace-flows", "group_id=2,type=select\nactions=group:1").ok();
    assert_eq!(ctl.run("dump-groups", "").ok(), ["group_id=2,type=select\n", kept, user].concat());
}

#[test]
fn a_bundle_of_flows_and_groups_is_applied_whole_or_not_at_all() {
    let (_switch, ctl) = Ctl::switch();
    let flows: String = (0..600).map(|port| format!("udp,udp_dst={port},actions=2\n")).collect();
    let counts = "0 of 601 applied, 1 refused, 600 abandoned";
    // The switch refuses the first as it is added, and the second only at the commit.
    for (last, cause) in [("actions=table", "outputs to a port"), ("actions=group:1", "a group")] {
        let run = ctl.pipe("add-flows --bundle", &(flows.clone() + last));
        run.ends(1, &["line 601: refused", cause, counts]);
        assert_eq!(ctl.flows(""), [""; 0]);
    }
    ctl.pipe("add-flows --bundle", &(flows + "group_id=1,type=all\nactions=group:1")).ok();
    assert_eq!(ctl.flows("").len(), 601);
    ctl.pipe("replace-flows --bundle", "arp,actions=group:1").ok();
    assert_eq!(ctl.flows(""), ["eth_type=0x0806,actions=group:1"]);
}

#[test]
fn meters_are_added_from_a_pasted_script_modified_and_deleted() {
    let (_switch, ctl) = Ctl::switch();
    let script = "$ ovs-ofctl add-meter s1 meter=1,kbps,band=type=drop,rate=500\n\
                  $ ovs-ofctl add-flow s1 'ip actions=meter:1,s1-eth2'";
    ctl.pipe("add-flows", script).ends(0, &["s1-eth2 is port 2"]);
    ctl.run("add-meter", "meter=1,kbps").ends(1, &["the meter exists already"]);
    ctl.run("mod-meter", "meter=1,pktps,bands=type=drop,rate=7").ok();
    let dump = ctl.run("dump-meters", "").ok();
    assert_eq!(dump, "meter=1,pktps,bands=type=drop,rate=7\n");
    ctl.pipe("replace-flows", &dump).ends(1, &["line 1: a replacement cannot hold meters"]);
    assert_eq!(ctl.flows("").len(), 1);

    ctl.run("del-meters", "").ok();
    assert_eq!((ctl.run("dump-meters", "").ok().len(), ctl.flows("").len()), (0, 0));
}
