//! The versions of OpenFlow other than 1.3.

use crate::wireshark::tool;
use crate::{hex, sof};

#[test]
fn messages_are_named_with_their_version_and_one_note() {
    let stream = "01 05 0008 00000002  01 09 000c 00000003 00000080";
    let run = sof("decode -", stream).succeeded();
    let expected =
        "features_request xid=2 version=1.0\nset_config xid=3 data=00000080 version=1.0\n";
    assert_eq!(run.text, expected);
    assert!(run.errors.contains("OpenFlow 1.0") && run.errors.contains("bodies not decoded"));
    assert_eq!(run.errors.lines().count(), 1);

    let json = sof("decode - --json", stream).succeeded();
    let first = &json.json()[0];
    assert!(
        first["type"] == "unknown" && first["kind"] == 5 && first["name"] == "features_request"
    );
    assert_eq!(sof("encode -", &json.text).succeeded().bytes, hex(stream));
    let edited = json.text.replace("set_config", "flow_mod");
    assert!(sof("encode -", edited).errors.contains("line 2: `name` is only"));
}

#[test]
fn each_version_numbers_its_messages_and_errors_in_its_own_way() {
    for (message, text) in [
        ("01 12 0008 00000001", "barrier_request xid=1 version=1.0"),
        ("02 12 0008 00000001", "stats_request xid=1 version=1.1"),
        ("02 18 0008 00000001", "unknown xid=1 kind=24 version=1.1"),
        ("03 18 0008 00000001", "role_request xid=1 version=1.2"),
        ("05 12 0008 00000001", "multipart_request xid=1 version=1.4"),
        ("06 23 0008 00000001", "controller_status xid=1 version=1.5"),
        ("01 01 000c 00000001 0003 0000", "error xid=1 code=3:0 version=1.0"),
    ] {
        assert_eq!(sof("decode -", message).succeeded().text.trim_end(), text);
    }
}

#[test]
#[ignore = "needs text2pcap and tshark"]
fn the_names_are_those_of_tshark() {
    for (version, field) in [(1, "openflow_1_0"), (5, "openflow_v5"), (6, "openflow_v6")] {
        let rows = (4..40).map(|kind| format!("0000 0{version} {kind:02x} 00 08 00 00 00 01\n"));
        let capture = tool("text2pcap -T 50000,6653 - -", String::from_iter(rows)).bytes;
        let values = tool("tshark -G values", "").text;
        let named = sof("decode - --json", capture).succeeded().json();
        let named = Vec::from_iter(named.iter().filter(|it| it["name"].is_string()));
        assert!(named.len() >= 18);
        for message in named {
            let name = message["name"].as_str().unwrap().to_uppercase();
            let row = format!("\t{field}.type\t{}\tOFPT_{name}\n", message["kind"]);
            assert!(values.contains(&row), "{row}");
        }
    }
}

#[test]
#[ignore = "needs SOF_CORPUS and tshark"]
fn a_real_capture_of_1_0_has_the_messages_that_tshark_finds() {
    let folder = std::env::var("SOF_CORPUS").expect("SOF_CORPUS must name the corpus folder");
    let capture = std::fs::read(format!("{folder}/openflow/of10-s4810.pcap")).unwrap();
    let command = "tshark -r - -d tcp.port==6633,openflow -T fields -e openflow_1_0.type";
    let kinds = tool(command, &capture).text;
    let ours = sof("decode -", &capture).succeeded().text;
    for (kind, name) in [("10", "packet_in"), ("14", "flow_mod"), ("18", "barrier_request")] {
        let count = kinds.split([',', '\n']).filter(|&it| it == kind).count();
        assert!(count > 0);
        assert_eq!(ours.matches(&format!(" {name} xid=")).count(), count, "{name}");
    }
    assert!(!ours.contains("unknown"));
}
