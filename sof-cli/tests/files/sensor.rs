//! Tests `sof decode` and `sof encode` on the protocols of sensor networks.

use serde_json::{Value, json};
use sof_wire::Encode;
use sof_wire::ieee802154::Frame;
use sof_wire::serial::ESCAPE;

use crate::{hex, sof};

// The headers and checksums of the next four SDWSN samples, in hexadecimal, came from the encoder
// of SDWSN's authors.
const CONFIGURATION: &str = "2a18400294e101010003 06041234ffff0000e6c4 00020101";
const ADVERTISEMENT: &str = "2a1a400294df00030101 030600024e200000af0f 0002ffc40001";
const DATA: &str = "3a13400884e000030101 08 000300010019003c";
const PAYLOAD: &str = "2a0c40fd93f200030101 6869";
const ROUTES_ON_THE_LINE: &str =
    "7e 00007fe902167d5e00 231640009be801010000 06000001f8f8 000301010002 7e";

fn encoded(format: &str, lines: &[Value]) -> Vec<u8> {
    let lines: String = lines.iter().map(|line| format!("{line}\n")).collect();
    sof(&format!("encode - --format {format}"), lines).succeeded().bytes
}

fn types(lines: &[Value]) -> Vec<&str> {
    lines.iter().map(|line| line["type"].as_str().unwrap()).collect()
}

/// A pcap file of IEEE 802.15.4 frames without their FCS.
fn capture(frames: &[Frame<'_>]) -> Vec<u8> {
    let mut file = hex("a1b2c3d4 0002 0004 00000000 00000000 0000ffff 000000e6");
    for frame in frames {
        let length = (frame.encoded_len() as u32).to_be_bytes();
        file.extend([&[0; 8][..], &length, &length, &frame.encode_to_vec().unwrap()].concat());
    }
    file
}

fn carrying(payload: &[u8]) -> Frame<'_> {
    Frame::data(1, 3, 2, payload)
}

#[test]
fn the_authors_packets_come_back_as_the_same_bytes() {
    let sdwsn = [CONFIGURATION, ADVERTISEMENT, DATA].join("\n");
    for (format, text, expected) in [
        ("sdwsn", sdwsn.as_str(), ["configuration", "advertisement", "data"].as_slice()),
        ("elise", ROUTES_ON_THE_LINE, &["routes"]),
    ] {
        for input in [text.into(), hex(text)] {
            let lines =
                sof(&format!("decode - --json --format {format}"), input).succeeded().json();
            assert_eq!(types(&lines), expected);
            assert_eq!(encoded(format, &lines), hex(text));
        }
    }
}

#[test]
fn text_has_a_line_for_each_entry() {
    assert_eq!(
        sof("decode - --format elise", ROUTES_ON_THE_LINE).succeeded().text,
        "serial kind=packet address=0 token=126 checksummed | \
         routes sequence=1 source=257 destination=0 ttl=64\n  node=3 destination=257 next_hop=2\n"
    );
}

#[test]
fn mini_flow_text_reads_the_status_and_names_the_locations() {
    let response = "c4 18 01 00 0004 003d 003d 000affec012c0190 03c4000001f4";
    assert_eq!(
        sof("decode - --format mini-flow", response).succeeded().text,
        "beacon_response direction=uplink ttl=1 sinks=0 source=4 destination=61 candidate=61 \
         hops=3 rssi=-60 energy=500 source_at=10,-20 destination_at=300,400\n"
    );
}

#[test]
fn our_own_layouts_come_back_as_the_same_bytes() {
    let beacon = "2a0c4010 94df 0003 0101 000a";
    for (format, stream, expected) in [
        ("mini-flow", "420d4000003d0001ffff 010005 800b4000003d00010005 68", ["preamble", "data"]),
        ("sd-ear", "07040009 000f0009 0073ffec019000004e20a1", ["sleep_request", "registration"]),
        ("directed", &format!("{beacon} 810000 {beacon}"), ["beacon", "beacon"]),
        ("directed", &format!("{DATA} 810007 {PAYLOAD} 800009"), ["data", "payload"]),
    ] {
        let run = sof(&format!("decode - --json --format {format}"), hex(stream)).succeeded();
        assert_eq!(types(&run.json()), expected);
        assert_eq!(encoded(format, &run.json()), hex(stream));
    }
}

#[test]
fn the_directed_format_shows_what_data_packets_carry() {
    assert_eq!(
        sof("decode - --format directed", hex(&[DATA, PAYLOAD].concat())).succeeded().text,
        "data source=3 destination=257 ttl=64 aggregate\n  \
         address=3 sequence=1 first_reading=25 second_reading=60\n\
         payload payload=6869 source=3 destination=257 ttl=64\n"
    );
    let unnamed =
        json!({"type": "unknown", "kind": 253, "data": "6869", "source": 3, "destination": 257});
    assert_eq!(encoded("directed", &[unnamed]), hex(PAYLOAD));
}

#[test]
fn a_bad_packet_is_reported_with_its_field_and_the_rest_print() {
    for (right, wrong, error) in [
        ("94df", "94de", "offset 24: forwarding header at byte 0: has checksum 0x94de"),
        ("af0f", "af00", "offset 24: control packet at byte 10: has checksum 0xaf00"),
        ("0306", "0307", "offset 24: control packet at byte 10: has payload length 7"),
    ] {
        let stream = [CONFIGURATION, &ADVERTISEMENT.replace(right, wrong), DATA].join("\n");
        let run = sof("decode - --json --format sdwsn", stream);
        assert_eq!((run.status, types(&run.json())), (1, vec!["configuration", "data"]));
        assert!(run.errors.contains(error), "{}", run.errors);
    }
    let cut = sof("decode - --format sdwsn", &hex(DATA)[..15]);
    assert!(cut.errors.contains("has total length 19 where there are 15 bytes"), "{}", cut.errors);
}

#[test]
fn zeros_after_a_packet_are_padding() {
    let run = sof("decode - --json --format sdwsn", format!("{DATA} 0000\n{DATA} 00"));
    assert_eq!(types(&run.succeeded().json()), ["data", "data"]);
}

#[test]
fn a_serial_frame_without_a_packet_shows_as_itself() {
    let line = hex("7e 0001 0000 04 00 05 00 7e");
    let lines = sof("decode - --json --format elise", &line).succeeded().json();
    let frame = json!({"kind": "acknowledgement", "address": 1, "token": 5, "checksummed": false, "payload": ""});
    assert_eq!(lines, [json!({"type": "serial", "serial": frame})]);
    assert_eq!(encoded("elise", &lines), line);
}

#[test]
fn an_elise_sinks_address_is_little_endian_and_sofs_is_not() {
    const FROM_3: &str = "25153f009ae600030101 000101193c090005000000";
    for (header, packet, address, is_little_endian) in [
        ("0300 0000 02 15 00 00", FROM_3, 3, true),
        ("0201 0000 02 15 00 00", FROM_3, 0x0102, true),
        ("0100 0000 04 00 05 00", "", 1, true),
        ("0001 0000 02 15 00 00", FROM_3, 1, false),
        ("0300 f8ff 04 00 00 00", "", 0x0300, false),
    ] {
        let line = hex(&format!("7e {header} {packet} 7e"));
        let decoded = sof("decode - --format elise --json", &line).succeeded();
        let serial = &decoded.json()[0]["serial"];
        assert_eq!(serial["address"], address, "{header}");
        assert_eq!(serial["little_endian"] == true, is_little_endian, "{header}");
        assert_eq!(sof("encode - --format elise", decoded.text).succeeded().bytes, line);
    }
}

/// A data packet in a serial frame. Its readings are the two bytes that need escaping.
fn reading(sequence: usize) -> Value {
    let record =
        json!({"address": 3, "sequence": sequence, "first_reading": 0x7d, "second_reading": 0x7e});
    json!({
        "type": "data", "records": [record], "source": 3, "destination": 257, "ttl": 64,
        "aggregate": false, "serial": {"kind": "packet", "address": 3},
    })
}

/// The serial frames of the first `count` readings, with their escapes and delimiters.
fn frames(count: usize) -> Vec<Vec<u8>> {
    let lines: String = (0..count).map(|sequence| format!("{}\n", reading(sequence))).collect();
    sof("encode - --hex --format sdwsn", lines).succeeded().text.lines().map(hex).collect()
}

#[test]
fn noise_between_serial_frames_hides_none_of_them() {
    const NOISE: &[u8] = b"\x7e\x7e\x7d\x2a\x3a\x00\x13\xffok \n";
    let mut state = 1_u32;
    let mut below = |bound: usize| {
        state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        (state >> 16) as usize % bound
    };
    let mut dump = Vec::new();
    for frame in frames(2000) {
        dump.extend(frame);
        dump.extend((0..below(12)).map(|_| NOISE[below(NOISE.len())]));
    }
    let run = sof("decode - --json --format sdwsn", dump);
    let readings: Vec<_> = run.json().into_iter().filter(|line| line["type"] == "data").collect();
    assert_eq!(readings.len(), 2000);
    assert_eq!(readings, (0..2000).map(reading).collect::<Vec<_>>());
    assert_eq!(run.status, 1);
}

#[test]
fn a_byte_lost_from_a_serial_frame_costs_only_that_frame() {
    let [before, damaged, after] = frames(3).try_into().unwrap();
    // Skip escape bytes. Losing one leaves the length right, and SDWSN's readings have no checksum
    // that would reveal the damage.
    for lost in (0..damaged.len()).filter(|&lost| damaged[lost] != ESCAPE) {
        let dump = [&before, &damaged[..lost], &damaged[lost + 1..], b"log\n", &after].concat();
        let lines = sof("decode - --json --format sdwsn", dump).json();
        assert_eq!(lines, [reading(0), reading(2)], "byte {lost}");
    }
}

#[test]
fn a_capture_gives_the_packets_of_its_data_frames() {
    let (padded, damaged) = (hex(&format!("{DATA} ffff")), hex(&DATA.replace("84e0", "84e1")));
    let frames = [Frame::ack(1), carrying(&padded), carrying(&[]), carrying(&damaged)];
    let run = sof("decode - --json --format sdwsn", capture(&frames));
    let [line] = run.json().try_into().unwrap();
    assert_eq!(line["capture"]["frame"], 2);
    assert_eq!(encoded("sdwsn", &[line]), hex(DATA));
    assert!(run.errors.contains("frame 4: forwarding header"), "{}", run.errors);
}

#[test]
fn sd_ear_is_found_bare_forwarded_or_source_routed() {
    let directed = |mut body: Value| {
        (body["source"], body["destination"]) = (json!(1), json!(9));
        encoded("directed", &[body])
    };
    let payloads = [
        hex("01040009"),
        directed(json!({"type": "beacon", "interval": 10})),
        directed(json!({"type": "sd_ear", "message": {"type": "sleep_request", "node": 9}})),
        directed(
            json!({"type": "source_route", "relays": [2], "protocol": 21, "payload": "02040009"}),
        ),
    ];
    let file = capture(&payloads.each_ref().map(|payload| carrying(payload)));
    let lines = sof("decode - --json --format sd-ear", file).succeeded().json();
    assert_eq!(types(&lines), ["id_clash", "sleep_request", "registration_success"]);
}

#[test]
fn bad_json_is_explained() {
    let discovery = r#""type":"discovery","rank":1,"rssi":-60,"source":3,"destination":0"#;
    for (format, more, error) in [
        ("sdwsn", r#""agregate":true"#, "`agregate` is no key here"),
        ("elise", r#""serial":{"kind":"packet","address":1}"#, "serial: `token` is missing"),
        ("sdwsn", r#""serial":{"kind":2,"address":1,"payload":""}"#, "leave `payload` out"),
    ] {
        let run = sof(&format!("encode - --format {format}"), format!("{{{discovery},{more}}}"));
        assert_eq!((run.status, run.bytes.len()), (1, 0));
        assert!(run.errors.contains(error), "{}", run.errors);
    }
}
