//! Radio frames as sniffers and simulators capture them, in `sof decode` and `sof replay`.

mod fcs;
mod links;
mod multipurpose;
mod unread;

use sof_wire::ieee802154::fcs;

use crate::replay::{pcap, replay};
use crate::wireshark::tool;
use crate::{hex, sof};

const FLOWS: &str = "sof_src=0x796f,actions=output:2";

/// A ZigBee frame from 0x796f, without its FCS.
fn frame(sequence: u8) -> Vec<u8> {
    hex(&format!("4188 {sequence:02x} 3412 0000 6f79  0800 0000 6f79 1e 05 6869"))
}

/// What `sof decode` prints for [`frame`].
fn line(number: usize, sequence: u8) -> String {
    format!(
        "{number} data seq={sequence} pan=0x1234 src=0x796f dst=0x0000 | zigbee data seq=5 \
         src=0x796f dst=0x0000 radius=30 payload=6869\n"
    )
}

fn three_lines() -> String {
    (1..=3).map(|sequence| line(sequence.into(), sequence)).collect()
}

fn with_fcs(frame: &[u8]) -> Vec<u8> {
    [frame, &fcs(frame)].concat()
}

fn with_fcs32(frame: &[u8]) -> Vec<u8> {
    let mut crc = flate2::Crc::new();
    crc.update(frame);
    [frame, &crc.sum().to_le_bytes()].concat()
}

/// `bytes` between a header and a trailer that are given in hex.
fn between(header: &str, bytes: &[u8], trailer: &str) -> Vec<u8> {
    [&hex(header), bytes, &hex(trailer)].concat()
}

fn capture(link_type: u32, frames: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    pcap(link_type, (0..).zip(frames))
}

fn udp(port: u16, payload: &[u8]) -> Vec<u8> {
    between(&format!("c350 {port:04x} {:04x} 0000", 8 + payload.len()), payload, "")
}

fn ipv4(datagram: &[u8]) -> Vec<u8> {
    let length = 20 + datagram.len();
    between(&format!("4500 {length:04x} 0000 0000 4011 0000 7f000001 7f000001"), datagram, "")
}

fn ethernet(ether_type: &str, packet: &[u8]) -> Vec<u8> {
    between(&format!("020000000001 020000000002 {ether_type}"), packet, "")
}

fn udp_frame(port: u16, payload: &[u8]) -> Vec<u8> {
    ethernet("0800", &ipv4(&udp(port, payload)))
}

const ZEP_PORT: u16 = 17754;

/// A ZEP data message of version 2 or 3. Mode 1 declares an FCS, and mode 0 TI's metadata.
fn zep(version: u8, mode: u8, psdu: &[u8]) -> Vec<u8> {
    let (unused, length) = ("00".repeat(22), psdu.len());
    between(&format!("4558 {version:02x} 01 0f 0001 {mode:02x} ff {unused} {length:02x}"), psdu, "")
}

pub fn lone_damaged_zep_frame() -> Vec<u8> {
    capture(1, [udp_frame(ZEP_PORT, &zep(2, 1, &between("", &frame(1), "1234")))])
}

/// How many packets a replay matches, and how many frames it finds damaged.
fn replayed(capture: &[u8], options: &[&str]) -> [u64; 2] {
    let summary = &replay(FLOWS, capture, options).succeeded().json()[0];
    [&summary["flows"][0]["packets"], &summary["damaged"]].map(|count| count.as_u64().unwrap())
}

/// Asserts that sof decodes the frames that tshark finds undamaged, with the same headers.
fn assert_as_in_tshark(name: &str, capture: &[u8], tshark_options: &str) {
    let command = format!(
        "tshark -r - -Y wpan.fcs_ok==1 -T fields -e frame.number -e wpan.seq_no -e wpan.dst_pan \
         -e wpan.dst16 -e wpan.src16 --disable-protocol zbee_aps {tshark_options}"
    );
    let row = |frame: &serde_json::Value| {
        let word = |key| frame[key].as_u64().map_or(String::new(), |it| format!("{it:#06x}"));
        let words = ["destination_pan", "destination", "source"].map(word).join("\t");
        let sequence = frame["sequence"].as_u64().map_or(String::new(), |it| it.to_string());
        format!("{}\t{sequence}\t{words}\n", frame["capture"]["frame"])
    };
    let ours: String = sof("decode - --json", capture).json().iter().map(row).collect();
    assert!(!ours.is_empty(), "{name}");
    assert_eq!(ours, tool(command.trim_end(), capture).text, "{name}");
}
