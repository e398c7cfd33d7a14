//! Syntax errors: their messages and columns.

use sof_match::Match;
use sof_match::text::{parse_flow, parse_group};
use sof_wire::Encode;
use sof_wire::openflow::Message;

use super::reprint;

/// Asserts each line's error message. In a line, `^` marks the word that the error must point to.
#[track_caller]
fn assert_refused(cases: &[(&str, &str)]) {
    for (marked, message) in cases {
        let column = marked.chars().position(|letter| letter == '^').unwrap() + 1;
        let error = reprint(&marked.replace('^', "")).expect_err(marked);
        assert_eq!(error.to_string(), format!("line 1, column {column}: {message}"));
        assert_eq!((error.line(), error.column()), (1, column));
    }
}

#[test]
fn in_punctuation() {
    assert_refused(&[
        ("tcp^", "expected `actions=`, found the end of the line"),
        ("tcp^&actions=1", "expected a name, found `&`"),
        ("in_port^,actions=1", "expected `=` or `:` and a value, found `,`"),
        ("in_port=^,actions=1", "expected a value, found `,`"),
        ("tcp_dst^>80", "expected `=` or `:` and a value, found `>`"),
        ("actions=write_actions(1^", "expected a name or `)`, found the end of the line"),
        ("actions=output(1^,2)", "expected `)`, found `,`"),
        ("actions=set_field:1^,2", "expected `->`, found `,`"),
    ]);
}

#[test]
fn in_values() {
    assert_refused(&[
        ("priority=^65536", "`65536` is not a number from 0 to 65535"),
        ("priority=^0x+1", "`0x+1` is not a number from 0 to 65535"),
        ("priority=^010", "`010` could be octal or decimal: remove the leading 0"),
        ("sof_src=^0x17900/0xff00", "`0x17900` is not a number from 0 to 65535"),
        ("dl_vlan=^4096", "`4096` is not a number from 0 to 4095"),
        ("nw_src=10.0.0.0/^33", "`33` is not a number from 0 to 32"),
        ("nw_src=^10.0.0", "expected an IPv4 address, found `10.0.0`"),
        ("ipv6_src=^1:2", "expected an IPv6 address, found `1:2`"),
        ("dl_src=^1:2", "expected an Ethernet address such as 02:53:4f:00:00:01, found `1:2`"),
        (
            "in_port=^\"eth0\"",
            "`\"eth0\"` names an interface: write its number, or use the --port-name of `sof replay` or `sof ctl`",
        ),
        ("nw_tos=^5", "`5` is not a multiple of 4: the low bits belong to `nw_ecn`"),
    ]);
}

#[test]
fn in_matches() {
    assert_refused(&[
        ("tcp,^ct_state=+trk", "`ct_state` is not a field or a declared attribute"),
        ("tcp,^udp", "ip_proto is given twice"),
        ("tcp,tp_dst=1,^tp_dst=2", "`tp_dst` is given twice"),
        ("^dl_type=0x800/0xff00", "eth_type cannot be masked"),
        ("^dl_vlan=1/1", "`dl_vlan` cannot be masked"),
        ("ip,^tp_dst=80", "`tp_dst` needs a match on `tcp`, `udp` or `sctp`"),
        ("^tcp_dst=80,udp", "`tcp_dst` does not suit what the match says about ip_proto"),
        ("arp,^tcp_dst=80", "`tcp_dst` does not suit what the match says about eth_type"),
        ("ip,cav=^u8@0>1", "`u8@0` does not suit what the match says about eth_type"),
        ("^vlan_tci=0/0xe000", "`vlan_tci` does not suit what the match says about vlan_vid"),
    ]);
}

#[test]
fn in_comparisons() {
    assert_refused(&[
        ("u8@0>^256", "`256` is not a value of type u8"),
        ("^1.5<i16@0", "`1.5` is not a value of type i16"),
        ("f32@0<^1e39", "`1e39` is not a value of type f32"),
        ("f32@0<30,^5,actions=1", "`5` stands alone; a decimal fraction takes a point"),
        ("u8@0^=>1", "expected one of == != < <= > >=, found `=`"),
        ("^u9@0>1", "expected a type and offset such as i32@48, found `u9@0`"),
        ("^u8@65536>1", "expected a type and offset such as i32@48, found `u8@65536`"),
        ("3<^température", "`température` is not a field or a declared attribute"),
    ]);
}

#[test]
fn in_settings() {
    assert_refused(&[
        ("priority=1,^priority=2", "`priority` is given twice"),
        ("^cookie=1/1", "`cookie` takes no mask in a flow that is added"),
        ("delete ^cookie=1", "`cookie` selects flows only with a mask, such as `/-1`"),
    ]);
}

#[test]
fn in_actions() {
    let order = "is out of order: write meter, actions, clear_actions, write_actions, \
                 write_metadata, goto_table";
    assert_refused(&[
        ("actions=^resubmit(,1)", "`resubmit` is not an OpenFlow 1.3 action"),
        ("actions=1,^priority=2", "`priority` is not an OpenFlow 1.3 action"),
        ("actions=write_actions(^goto_table:1)", "`goto_table` is not an OpenFlow 1.3 action"),
        ("actions=1,^drop", "`drop` cannot stand with other actions"),
        ("actions=^drop,goto_table:1", "`drop` cannot stand with other actions"),
        ("actions=goto_table:1,^output:2", &format!("`output` {order}")),
        ("actions=meter:1,^meter:2", "`meter` is given twice"),
        (
            "actions=set_field:1/^1->metadata",
            "`1` is a mask, which set_field lacks in OpenFlow 1.3",
        ),
        ("actions=set_field:1->^cav", "`cav` is not a field that can be set"),
        ("actions=controller(^id=1)", "expected `max_len`, found `id`"),
        ("actions=experimenter(1,^abc)", "expected pairs of hexadecimal digits, found `abc`"),
    ]);
}

#[test]
fn in_groups() {
    assert_refused(&[
        ("group_id=1^", "expected `type=`, found the end of the line"),
        ("type=all,^bucket=1", "expected `group_id=`, found `bucket`"),
        ("group_id=1,^output:1", "expected `group_id`, `type` or `bucket`, found `output`"),
        ("group_id=1,^group_id=2", "`group_id` is given twice"),
        ("group_id=1,type=select,bucket=weight:1,^weight:2", "`weight` is given twice"),
        ("type=^any", "expected `all`, `select`, `indirect` or `fast_failover`, found `any`"),
    ]);
}

#[test]
fn in_declarations() {
    assert_refused(&[
        ("attribute ^priority u8@0", "`priority` already has a meaning: choose another name"),
        ("attribute ^TCP u8@0", "`TCP` already has a meaning: choose another name"),
        ("attribute ^nan u8@0", "expected a name for the attribute, found `nan`"),
        ("attribute heat^", "expected a type and offset such as i32@48, found the end of the line"),
        ("attribute é u8@0 ^x", "expected the end of the line, found `x`"),
    ]);
}

#[test]
fn a_quoted_word_is_short_and_cannot_control_the_terminal() {
    let long = format!("^x{}", "é".repeat(5000));
    let cut = format!("`x{}...` is not a field or a declared attribute", "é".repeat(22));
    assert_refused(&[
        (&long, &cut),
        ("table=^\x1b[2J", "`\\u{1b}[2J` is not a number from 0 to 255"),
        ("^\0t\0c\0p", "expected a name, found `\\0`"),
    ]);
}

#[test]
fn a_text_of_several_lines_gives_the_line_too() {
    let error = "tcp,\n  tp_dst=x".parse::<Match>().unwrap_err();
    assert_eq!((error.line(), error.column()), (2, 10));
}

#[test]
fn too_many_comparisons_are_refused_at_the_first_extra_one() {
    let fitting: String = (0..62).map(|offset| format!("u8@{offset}>0,")).collect();
    let message = "the comparisons take more than the 251 bytes that fit a match";
    assert_refused(&[(&format!("{fitting}^u8@99>0"), message)]);
}

#[test]
fn a_buffer_is_either_enough_or_said_to_be_full() {
    let flow = "tcp,actions=1,experimenter(1,02),write_actions(2),goto_table:3";
    let group = "group_id=1,type=all,bucket=1,bucket=2";
    for length in 0..100 {
        let mut buffer = vec![0; length];
        let outcomes = [
            (parse_flow(flow, &mut buffer).err(), 83),
            (parse_group(group, &mut buffer).err(), 64),
        ];
        for (error, needed) in outcomes {
            let is_full = error.map(|error| error.to_string().ends_with("the buffer is full"));
            assert_eq!(is_full, (length < needed).then_some(true), "{length} bytes");
        }
    }
}

#[test]
fn a_flow_may_fill_a_message_and_no_more() {
    let mut buffer = vec![0; 4 * Message::MAX_LEN];
    let mut length = |actions: usize| {
        let line = format!("actions={}", "pop_vlan,".repeat(actions));
        let flow = parse_flow(&line, &mut buffer).map_err(|error| error.to_string())?;
        Ok::<_, String>(Message::new(0, flow).encode_to_vec().unwrap().len())
    };
    assert_eq!(length(8183), Ok(65528));
    for actions in [8184, 20_000] {
        assert!(length(actions).unwrap_err().ends_with("a message holds 65535 bytes"));
    }
}
