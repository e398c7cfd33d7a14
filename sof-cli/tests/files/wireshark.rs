//! Tests with files that Wireshark's tools, and hex dumpers such as `xxd`, read or write.

use std::path::Path;

use serde_json::Value;
use sof_wire::openflow::frames;

use crate::{STREAM, hex, run, sof};

fn corpus_capture() -> Vec<u8> {
    let folder = std::env::var_os("SOF_CORPUS").expect("SOF_CORPUS must name the corpus folder");
    std::fs::read(Path::new(&folder).join("openflow/of13-ericsson.pcapng")).unwrap()
}

pub fn tool(command: &str, input: impl AsRef<[u8]>) -> crate::Run {
    let words: Vec<_> = command.split(' ').collect();
    run(words[0], &words[1..], input).succeeded()
}

fn messages(input: impl AsRef<[u8]>) -> Vec<Value> {
    let mut messages = sof("decode - --json", input).succeeded().json();
    messages.iter_mut().for_each(|it| drop(it.as_object_mut().unwrap().remove("capture")));
    messages
}

#[test]
#[ignore = "needs SOF_CORPUS and tshark"]
fn a_real_capture_reads_as_in_wireshark() {
    const TSHARK: &str = "tshark -r - -d tcp.port==6633,openflow -Y openflow_v4||openflow_v1 \
        -T fields -E occurrence=f -e frame.number -e frame.time_epoch -e ip.src -e tcp.srcport \
        -e ip.dst -e tcp.dstport -e openflow_v4.type -e openflow_1_0.type -e openflow_v4.xid \
        -e openflow.xid -e tcp.payload";
    let rows = tool(TSHARK, corpus_capture()).text;
    let decoded = sof("decode - --json", corpus_capture()).succeeded();
    let stream = sof("encode -", &decoded.text).succeeded().bytes;
    let (ours, encoded): (_, Vec<_>) = (decoded.json(), frames(&stream).flatten().collect());
    assert_eq!((ours.len(), encoded.len()), (rows.lines().count(), ours.len()));

    for ((row, ours), encoded) in rows.lines().zip(&ours).zip(encoded) {
        let row: Vec<_> = row.split('\t').collect();
        let capture = &ours["capture"];
        assert_eq!(capture["frame"].to_string(), row[0]);
        assert!((capture["time"].as_f64().unwrap() - row[1].parse::<f64>().unwrap()).abs() < 1e-6);
        assert_eq!(capture["from"], row[2..4].join(":"));
        assert_eq!(capture["to"], row[4..6].join(":"));
        assert_eq!(encoded[1].to_string(), row[6..8].concat());
        assert_eq!(ours["xid"].to_string(), row[8..10].concat());

        let mut sent = hex(row[10]);
        if row[0] == "81" {
            // The captured switch left stale bytes in the padding of two matches, of 10 and 20
            // bytes. Our encoder writes zeros there.
            assert_eq!((&sent[64..68], &sent[136..140]), (&[0, 1, 0, 10][..], &[0, 1, 0, 20][..]));
            sent[74..80].fill(0);
            sent[156..160].fill(0);
        }
        assert_eq!(encoded, sent, "frame {}", row[0]);
    }
}

#[test]
#[ignore = "needs SOF_CORPUS and Wireshark's text2pcap and editcap"]
fn real_messages_cut_into_small_segments_come_together_on_every_link() {
    let decoded = sof("decode - --json", corpus_capture()).succeeded().text;
    let stream = sof("encode -", decoded).succeeded().bytes;
    let expected = messages(&stream);
    let row = |segment: &[u8]| {
        let digits: String = segment.iter().map(|byte| format!(" {byte:02x}")).collect();
        format!("0000{digits}\n")
    };
    let segments: String = stream.chunks(101).map(row).collect();
    for link in ["-E ether", "-E ether -6 ::1,::1", "-E rawip", "-E rawip6 -6 ::1,::1"] {
        let pcapng = tool(&format!("text2pcap {link} -T 50000,6653 - -"), &segments).bytes;
        for file_type in ["pcapng", "pcap", "nsecpcap", "modpcap"] {
            let file = tool(&format!("editcap -F {file_type} - -"), &pcapng).bytes;
            assert!(messages(file) == expected, "{link} as {file_type}");
        }
    }
}

#[test]
#[ignore = "needs xxd, hexdump, od, text2pcap and tshark"]
fn the_dumps_of_real_tools_read_as_their_bytes() {
    // Include every byte value, so that the dumps' ASCII columns contain every character.
    let echo = [hex("04 02 0148 00000004"), (0..=u8::MAX).collect(), vec![0; 64]].concat();
    let stream = [hex(STREAM), echo].concat();
    let expected = messages(&stream);
    for dumper in [
        "xxd",
        "xxd -p",
        "xxd -i",
        "xxd -i -n stream",
        "xxd -u -g1",
        "xxd -g4 -c32",
        "xxd -g1 -c8",
        "xxd -a",
        "hexdump -C",
        "hexdump -Cv",
        "od -Ax -tx1",
        "od -v -Ax -tx1",
        "od -v -An -tx1",
    ] {
        assert_eq!(messages(tool(dumper, &stream).bytes), expected, "{dumper}");
    }
    let capture = tool("text2pcap -T 50000,6653 - -", tool("od -v -Ax -tx1", &stream).bytes).bytes;
    assert_eq!(messages(tool("tshark -r - -x", capture).bytes), expected);
}
