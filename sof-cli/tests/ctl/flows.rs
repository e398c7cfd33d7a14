//! The verbs for flows, against `sof switch`.

use std::fs;

use serde_json::Value;
use tempfile::NamedTempFile;

use crate::{Ctl, run};

const HOT: &str = "priority=30,eth_type=0x0808,cav=u16@15>30,actions=controller";

#[test]
fn flows_are_added_modified_selected_and_deleted() {
    let (_switch, ctl) = Ctl::switch();
    ctl.run("add-flow", "priority=5,sof_dst=1,actions=1").ok();
    ctl.pipe("add-flows", "My flows\nsof_dst=1,sof_src=2,actions=2\ntable=3,cookie=7,actions=3")
        .ok();
    ctl.run("mod-flows", "sof_dst=1,actions=4").ok();
    ctl.run("mod-flows --strict", "priority=5,sof_dst=1,actions=5").ok();
    let wide = "priority=5,eth_type=0x0802,sof_dst=0x0001,actions=output:5";
    let narrow = "eth_type=0x0802,sof_src=0x0002,sof_dst=0x0001,actions=output:4";
    let labelled = "table=3,cookie=0x7,actions=output:3";
    assert_eq!(ctl.flows(""), [narrow, wide, labelled]);
    assert_eq!(ctl.flows("sof_src=2"), [narrow]);
    assert_eq!(ctl.flows("out_port=5"), [wide]);
    assert_eq!(ctl.flows("cookie=7/-1"), [labelled]);
    assert!(ctl.run("dump-aggregate", "table=0").ok().contains("flow_count=2"));
    assert_eq!(ctl.run("dump-tables", "").ok().lines().count(), 2);

    ctl.run("del-flows --strict", "priority=5,sof_dst=1").ok();
    assert_eq!(ctl.flows(""), [narrow, labelled]);
    ctl.run("del-flows", "sof_dst=1").ok();
    assert_eq!(ctl.flows(""), [labelled]);
    ctl.run("del-flows", "").ok();
    assert_eq!(ctl.run("dump-flows", "").ok(), "");
}

#[test]
fn attributes_are_named_in_the_argument_or_by_an_option() {
    let (_switch, ctl) = Ctl::switch();
    let names = NamedTempFile::new().unwrap();
    fs::write(&names, "Names\r\nATTRIBUTE temperature u16@15\r\nip,actions=drop\r\n").unwrap();
    let option = format!("--attributes {}", names.path().display());

    let flow = "priority=30,temperature>30,actions=controller";
    ctl.run("add-flow", flow).ends(1, &["column 13: `temperature` is not", "--attributes"]);
    ctl.run(&format!("add-flow {option}"), flow).ok();
    ctl.run("add-flow", "attribute humidity u16@17\nhumidity>80,actions=1").ok();
    assert_eq!(ctl.flows("attribute t u16@15\nt>20"), [HOT]);
    ctl.run("del-flows", "attribute humidity u16@17\nhumidity>80").ok();
    assert_eq!(ctl.flows(""), [HOT]);
    ctl.run(&format!("del-flows {option}"), "temperature>30").ok();
    assert!(ctl.flows("").is_empty());

    let refusal = ctl.pipe(&format!("add-flows {option}"), "Title\ntemperature>1,actions=group:9");
    refusal.ends(1, &["standard input: line 2: refused"]);
}

#[test]
fn a_mistake_anywhere_in_the_input_changes_nothing() {
    let (_switch, ctl) = Ctl::switch();
    ctl.run("add-flow", HOT).ok();
    for (verb, input, phrase) in [
        ("add-flows", "actions=1\n\ntcp,tp_dst=http,actions=1", "line 3, column 12: `http`"),
        ("del-flows", "eth_type=0x0808\ntcp,tp_dst=http", "line 2, column 12: `http`"),
        ("del-flows", "priority=5", "only with --strict"),
        ("del-flows", "actions=drop", "`actions` does not select flows"),
        ("del-flows", "group_id=all", "expected a flow, found a group"),
        ("add-groups", "actions=1", "expected a group, found a flow"),
        ("dump-flows", "ip\narp", "more than one filter"),
        ("replace-flows", "actions=1\ndelete ip", "line 2: a replacement cannot"),
        ("replace-flows", "actions=1\nip,actions=group:9", "line 2: an action names group 9"),
    ] {
        ctl.pipe(verb, input).ends(1, &[phrase]);
    }
    ctl.run("del-flows", " ").ends(1, &["the argument has no flow"]);
    ctl.pipe("del-flows", "# nothing\n").ok();
    assert_eq!(ctl.flows(""), [HOT]);
}

#[test]
fn a_refusal_names_its_line_and_cause_and_counts_the_rest() {
    let (_switch, ctl) = Ctl::switch();
    let mut lines: Vec<_> = (1..=2000).map(|it| format!("sof_dst={it},actions=1")).collect();
    lines[2] = "actions=group:9".into();
    lines[1500] = "table=2,actions=goto_table:1".into();
    let refusal = ctl.pipe("add-flows --json", &lines.join("\n"));
    let phrases = [
        "line 3: refused: an action names a group that does not exist",
        "line 1501: refused: goto_table must name a later table",
        "1998 of 2000 applied, 2 refused",
    ];
    refusal.ends(1, &phrases);
    let first: Value = refusal.text.lines().next().unwrap().parse().unwrap();
    assert_eq!((&first["code"], &first["line"]), (&"action_bad_out_group".into(), &3.into()));
    assert_eq!(ctl.flows("").len(), 1998);
}

#[test]
fn a_dump_reads_back_to_the_same_table() {
    let ((_first, from), (_second, to)) = (Ctl::switch(), Ctl::switch());
    let file = "group_id=2,type=all,bucket=1\ngroup_id=1,type=indirect,bucket=group:2
        sof_src=0x7900/0xff00,-10<i16le@8<=0,send_flow_rem,idle_timeout=900,actions=group:1
        table=2,cookie=9,f32@4>0.1,actions=aggregate(mean,u16@15,count=4,wait_ms=10),controller:9
        tcp,nw_dst=10.0.0.0/8,actions=dec_ttl,write_actions(2),write_metadata:1/3,goto_table:2";
    from.pipe("add-flows", file).ok();
    let dump = from.run("dump-groups", "").ok() + &from.run("dump-flows", "").ok();
    for verb in ["add-flows", "replace-flows"] {
        to.pipe(verb, &dump).ok();
        assert_eq!((to.flows(""), to.flows("").len()), (from.flows(""), 3));
        assert_eq!(to.run("dump-groups", "").ok(), from.run("dump-groups", "").ok());
        to.run("del-groups", "").ok();
        to.run("add-flow", "arp,actions=drop").ok();
    }
}

#[test]
fn replace_flows_leaves_unchanged_flows_alone() {
    let (_switch, ctl) = Ctl::switch();
    // Adding this flow again would reset its counters, so they show whether it was left alone.
    let kept = "reset_counts,sof_dst=1,actions=drop";
    ctl.pipe("add-flows", &format!("{kept}\nsof_dst=2,actions=2\nsof_dst=3,actions=3")).ok();
    ctl.run("packet-out --actions table", "01").ok();
    ctl.pipe("replace-flows", &format!("sof_dst=4,actions=4\n{kept}\nsof_dst=2,actions=9")).ok();
    let flow = |to, actions| format!("eth_type=0x0802,sof_dst=0x000{to},actions={actions}");
    assert_eq!(ctl.flows(""), [flow(1, "drop"), flow(2, "output:9"), flow(4, "output:4")]);
    assert_eq!(ctl.statistic("sof_dst=1", "packet_count"), 1);
    ctl.pipe("replace-flows", "").ok();
    assert!(ctl.flows("").is_empty());
}

#[test]
fn a_flow_that_was_checked_for_overlaps_is_dumped_and_kept_beside_one_that_was_not() {
    let (_switch, ctl) = Ctl::switch();
    ctl.pipe("add-flows", "check_overlap,ip,actions=drop\nudp,actions=drop").ok();
    assert!(ctl.run("dump-flows --json", "").ok().contains("check_overlap"));
    let dump = ctl.run("dump-flows", "").ok();
    ctl.pipe("replace-flows", &dump).ok();
    assert!(ctl.run("dump-flows --json", "").ok().contains("check_overlap"));
    ctl.pipe("add-flows", &dump).ok();
}

#[test]
fn json_is_the_form_that_encode_and_decode_share() {
    let (_switch, ctl) = Ctl::switch();
    ctl.pipe("add-flows", &format!("{HOT}\ngroup_id=1,type=all,bucket=1")).ok();
    for verb in ["show", "dump-flows", "dump-groups", "dump-group-stats", "dump-tables"] {
        let json = ctl.run(&format!("{verb} --json"), "").ok();
        let hex = run("sof encode - --hex", &json).ok();
        assert!(json.contains("multipart_reply"), "{verb}: {json}");
        assert_eq!(run("sof decode - --json", &hex).ok(), json, "{verb}");
    }
}
