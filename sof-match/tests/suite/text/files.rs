//! Tests of parsing whole files of flows and groups, however an editor or program saved them.

use sof_match::text::FlowFile;
use sof_wire::openflow::Attribute;

use super::reprint;

const FILE: &str = "\
# A greenhouse
attribute temperature i32@48
attribute zone-id i16@40

group_id=1,type=ff,bucket=watch_port:2,output:2
priority=20,sof_src=0x7900/0xff00,sof_dst=0,actions=output:3  # upwards
priority=30,30<temperature<60,idle_timeout=60,actions=controller
priority=10,zone-id==7,cav=i16@42>150,actions=set_field:9->sof_dst,write_actions(group:1)
";

const PRINTED: &str = "\
group_id=1,type=fast_failover,bucket=watch_port:2,actions=output:2
priority=20,eth_type=0x0802,sof_src=0x7900/0xff00,sof_dst=0x0000,actions=output:3
priority=30,idle_timeout=60,eth_type=0x0808,cav=i32@48<60,cav=i32@48>30,actions=controller
priority=10,eth_type=0x0808,cav=i16@40==7,cav=i16@42>150,\
actions=set_field:0x0009->sof_dst,write_actions(group:1)";

#[test]
fn a_file_reads_the_same_however_it_is_saved() {
    let spaced = [",", "=", ":", "/", "<", "(", ")", "->"]
        .iter()
        .fold(FILE.to_owned(), |text, symbol| text.replace(symbol, &format!(" \t{symbol} ")))
        .replace("=  \t=", "==");
    let variants = [
        FILE.to_owned(),
        FILE.trim_end().to_owned(),
        FILE.to_uppercase(),
        format!("\u{feff}{FILE}"),
        FILE.replace('\n', "\r\n"),
        FILE.replace('\n', "\r"),
        FILE.replace('\n', " \n\n\t"),
        FILE.replace(',', "\u{a0}"),
        FILE.replace(',', ";"),
        FILE.replacen("# ", "", 1),
        spaced,
    ];
    for variant in variants {
        assert_eq!(reprint(&variant).as_deref(), Ok(PRINTED), "{variant}");
    }
}

#[test]
fn what_may_be_a_broken_flow_is_no_title() {
    for first in ["ip,drop", "delte ip", "attribte t u8@0", "priorty=1"] {
        assert_eq!(reprint(&format!("{first}\nactions=1")).unwrap_err().line(), 1, "{first}");
    }
}

#[test]
fn a_dump_is_a_file() {
    let dump = "\
OFPST_FLOW reply (OF1.3) (xid=0x2): flags=[more]
 cookie=0x0, duration=4.2s, table=1, n_packets=3, n_bytes=180, idle_age=2, reset_counts \
priority=5,in_port=LOCAL actions=CONTROLLER:65535
NXST_FLOW reply (xid=0x4):
 cookie=0x7, duration=0.1s, table=0, n_packets=0, n_bytes=0, actions=NORMAL
";
    let printed = "table=1,priority=5,reset_counts,in_port=local,actions=controller\n\
                   cookie=0x7,actions=output:normal";
    assert_eq!(reprint(dump).as_deref(), Ok(printed));
}

#[test]
fn reading_goes_on_after_a_bad_line() {
    for newline in ["\n", "\r\n", "\r"] {
        let text = ["actions=1", "", "oops", "attribute", "# none", "actions=2"].join(newline);
        let (mut file, mut buffer) = (FlowFile::new(&text), [0; 64]);
        let mut lines = Vec::new();
        while let Some(change) = file.next_change(&mut buffer) {
            lines.push(change.map(|_| file.line()).map_err(|error| error.line()));
        }
        assert_eq!(lines, [Ok(1), Err(3), Err(4), Ok(6)]);
    }
}

#[test]
fn a_name_holds_from_its_declaration_on_and_cannot_change() {
    let early = reprint("heat>1,actions=1\nattribute heat u8@0").unwrap_err();
    assert_eq!(early.line(), 1);

    let mut file = FlowFile::new("attribute heat u8@0\nattribute HEAT = u8@0\nattribute Heat u8@1");
    let changed = file.next_change(&mut []).unwrap().unwrap_err();
    assert_eq!(changed.to_string(), "line 3, column 11: `Heat` already names another attribute");
    assert_eq!(file.attribute("heat"), "u8@0".parse::<Attribute>().ok());
    assert_eq!(file.attribute("cold"), None);
}

#[test]
fn a_file_can_name_256_attributes() {
    let names = |count| (0..count).map(|n| format!("attribute a{n} u8@{n}\n")).collect::<String>();
    let printed = reprint(&(names(256) + "a255>1,actions=drop"));
    assert_eq!(printed.as_deref(), Ok("eth_type=0x0808,cav=u8@255>1,actions=drop"));
    assert_eq!(reprint(&names(257)).unwrap_err().line(), 257);
}

#[test]
fn the_examples_in_the_manual_are_read() {
    let manual = include_str!("../../../../docs/flows.md");
    let examples: Vec<_> =
        manual.split("```flows\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    assert!(!examples.is_empty());
    for example in examples {
        if example.starts_with("udp6,") && !cfg!(feature = "udp-payload") {
            assert!(reprint(example).is_err(), "a UDP payload needs its feature: {example}");
            continue;
        }
        assert_eq!(reprint(example).map(|printed| printed.is_empty()), Ok(false), "{example}");
    }
}

#[test]
fn a_spreadsheets_error_is_no_comment() {
    let error =
        |text| FlowFile::new(text).next_change(&mut [0; 128]).map(|it| it.unwrap_err().to_string());
    assert_eq!(error("#REF!").unwrap(), "line 1, column 1: `#REF!` is a spreadsheet's error");
    assert!(error("\nactions=2,#N/A,3").unwrap().starts_with("line 2, column 11: `#N/A` is"));
    assert_eq!(error("# #N/A\n#NVRAM\n#TODO!\n####"), None);
}
