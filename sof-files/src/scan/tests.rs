use std::io::Cursor;

use etherparse::PacketBuilder;
use proptest::prelude::*;
use proptest::sample::Index;
use sof_wire::Encode;
use sof_wire::ieee802154::{self, MAX_LEN};
use sof_wire::openflow::{Action, Body, FlowCommand, FlowMod, Instruction, Message, Port};

use super::*;
use crate::capture::tests::pcap;
use crate::input::tests::trickle;

const PORTS: [u16; 2] = [50_000, 6653];
const FLOW_MOD_LEN: usize = 80;

fn builder(
    [from, to]: [u16; 2],
    sequence: u32,
) -> etherparse::PacketBuilderStep<etherparse::TcpHeader> {
    let ip = PacketBuilder::ethernet2([2; 6], [2; 6]).ipv4([127, 0, 0, 1], [127, 0, 0, 1], 64);
    ip.tcp(from, to, sequence, 1024)
}

pub fn segment(ports: [u16; 2], sequence: u32, payload: &[u8]) -> Vec<u8> {
    let mut frame = Vec::new();
    builder(ports, sequence).write(&mut frame, payload).unwrap();
    frame
}

/// The SYN of a stream whose first data byte has the sequence number `sequence`.
fn syn(sequence: u32) -> Vec<u8> {
    let mut frame = Vec::new();
    builder(PORTS, sequence.wrapping_sub(1)).syn().write(&mut frame, &[]).unwrap();
    frame
}

fn flow_mods(count: u32) -> Vec<Vec<u8>> {
    let actions = [Action::output(Port(1))];
    let instructions = [Instruction::apply(&actions)];
    let add = FlowMod { instructions: (&instructions).into(), ..FlowMod::new(FlowCommand::ADD) };
    (0..count).map(|xid| Message::new(xid, add).encode_to_vec().unwrap()).collect()
}

/// Scans `input`, and returns its messages and a line of text for each flaw or error.
fn scan_with(input: Input, framing: &dyn Framing) -> (Vec<Vec<u8>>, Vec<String>) {
    let (mut messages, mut flaws) = (Vec::new(), Vec::new());
    for finding in Scanner::new(input, framing).unwrap() {
        match finding {
            Ok(Finding { content: Content::Message(bytes), .. }) => messages.push(bytes),
            Ok(Finding {
                content: Content::Flaw(flaw),
                place: Place::Offset(offset) | Place::Tcp { offset, .. },
            }) => flaws.push(format!("{offset}: {flaw}")),
            Ok(other) => panic!("{other:?}"),
            Err(error) => flaws.push(error.to_string()),
        }
    }
    (messages, flaws)
}

fn scan(bytes: impl Into<Vec<u8>>) -> (Vec<Vec<u8>>, Vec<String>) {
    scan_with(Input::new(Cursor::new(bytes.into())).unwrap(), &OpenFlow::default())
}

#[test]
fn a_stream_gives_the_same_messages_however_it_arrives() {
    let sent = flow_mods(5);
    assert_eq!(scan(sent.concat()), (sent.clone(), vec![]));
    assert_eq!(scan_with(trickle(sent.concat()), &OpenFlow::default()), (sent, vec![]));
}

#[test]
fn any_wrong_length_costs_only_its_own_message() {
    let sent = flow_mods(6);
    // Do not corrupt the flow-mod's length field to a multiple of its true length. The flow-mod
    // would swallow whole later messages, which parse as instructions of an unknown type, so it
    // would be well-formed.
    let is_wrong = |&length: &u16| length == 0 || usize::from(length) % FLOW_MOD_LEN != 0;
    for length in (0..600).chain([u16::MAX]).filter(is_wrong) {
        let mut stream = sent.concat();
        stream[FLOW_MOD_LEN + 2..][..2].copy_from_slice(&length.to_be_bytes());
        let (mut messages, flaws) = scan(stream);
        // If the corrupted length field says 56, the flow-mod ends before its instruction and is
        // well-formed. Ignore that message; the instruction left over is reported as the error.
        messages.retain(|message| message.len() != 56);
        assert_eq!(messages, [&sent[..1], &sent[2..]].concat(), "length {length}");
        let blames_it = |flaw: &String| {
            flaw.split_once(':').unwrap().0.parse::<usize>().unwrap() / FLOW_MOD_LEN == 1
        };
        assert!(!flaws.is_empty() && flaws.iter().all(blames_it), "length {length}: {flaws:?}");
    }
}

#[test]
fn flaws_have_their_offsets() {
    let mut sent = flow_mods(4);
    sent[1][67] = 0;
    sent[3].truncate(50);
    sent.insert(3, b"junk".into());
    let (messages, flaws) = scan(sent.concat());
    assert_eq!(messages, [sent[0].clone(), sent[2].clone()]);
    assert_eq!(flaws[0], "80: action at byte 64: needs 4 bytes but has 0");
    assert_eq!(flaws[1..], ["240: no OpenFlow message starts here; skipped 54 bytes"]);
    assert_eq!(scan(&*sent[4]).1, ["0: message at byte 0: needs 80 bytes but has 50"]);
}

#[test]
fn a_capture_may_join_a_stream_at_any_byte() {
    let sent = flow_mods(4);
    for start in 1..FLOW_MOD_LEN {
        let (messages, flaws) = scan(pcap(&[segment(PORTS, 9, &sent.concat()[start..])]));
        assert_eq!(messages, sent[1..], "from byte {start}");
        assert_eq!(flaws, [format!("0: {}", Flaw::Joined((FLOW_MOD_LEN - start) as u64))]);
    }
}

#[test]
fn a_lost_segment_costs_only_the_messages_that_it_touches() {
    let sent = flow_mods(5);
    let stream = sent.concat();
    let frames = [syn(0), segment(PORTS, 0, &stream[..100]), segment(PORTS, 200, &stream[200..])];
    let (messages, flaws) = scan(pcap(&frames));
    assert_eq!(messages, [&sent[..1], &sent[3..]].concat());
    let expected = [
        "80: message at byte 0: needs 80 bytes but has 20",
        "100: 100 bytes were not captured",
        "200: skipped 40 bytes whose message starts outside the capture",
    ];
    assert_eq!(flaws, expected);
}

#[test]
fn ports_may_serve_one_connection_after_another() {
    let sent = flow_mods(2);
    let frames = [syn(5000), segment(PORTS, 5000, &sent[0]), syn(7), segment(PORTS, 7, &sent[1])];
    assert_eq!(scan(pcap(&frames)), (sent, vec![]));
}

#[test]
fn other_ports_count_only_after_a_hello_or_on_request() {
    let sent = [vec![4, 0, 0, 8, 0, 0, 0, 1], flow_mods(1).concat()];
    let frames = [segment([1, 2], 0, &sent[0]), segment([1, 2], 8, &sent[1])];
    assert_eq!(scan(pcap(&frames)).0, sent);
    assert_eq!(scan(pcap(&frames[1..])), (vec![], vec![]));
    assert_eq!(scan_with(trickle(pcap(&frames[1..])), &OpenFlow::with_ports([2])).0, sent[1..]);
}

#[test]
fn a_cut_capture_gives_what_waited_before_its_error() {
    let sent = flow_mods(1);
    let file = pcap(&[syn(0), segment(PORTS, 8, &sent[0]), segment(PORTS, 0, &[0; 8])]);
    let (messages, flaws) = scan(&file[..file.len() - 1]);
    assert_eq!(messages, sent);
    assert!(flaws.last().unwrap().ends_with("the capture is cut short"));
}

#[test]
fn hex_of_a_whole_frame_gives_the_messages_in_it() {
    let sent = flow_mods(2);
    let digits = |byte: &u8| format!("{byte:02x} ");
    let text: String = segment(PORTS, 0, &sent.concat()).iter().map(digits).collect();
    assert_eq!(scan(text), (sent, vec![]));
}

#[test]
fn a_frame_within_a_message_of_long_hex_text_stays_in_that_message() {
    let frame = segment(PORTS, 0, b"in band");
    let mut sent = flow_mods(2000);
    sent.push(Message::new(0, Body::EchoRequest { data: &frame }).encode_to_vec().unwrap());
    let stream = sent.concat();
    let line = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    let (before, frame) = stream.split_at(stream.len() - frame.len());
    assert!(scan(format!("{}\n{}", line(before), line(frame))) == (sent, vec![]));
}

#[test]
fn zeros_that_end_a_check_sequence_stay_with_their_radio_frame() {
    let with_fcs = |frame: &[u8]| [frame, &ieee802154::fcs(frame)].concat();
    let data = |payload: u16| {
        with_fcs(&ieee802154::Frame::data(1, 2, 3, &payload.to_be_bytes()).encode_to_vec().unwrap())
    };
    let acknowledgement = [0x02, 0x00, 7];
    let beacon = [0x00, 0x80, 7, 1, 0, 2, 0, 0xff, 0xcf, 0, 0];
    let without_destination = [0x21, 0x80, 7, 1, 0, 2, 0, 0x7b, 0x33, 0x3b];
    for ending in [&[1][..], &[1, 0], &[0, 0]] {
        let first = (0..=u16::MAX).map(data).find(|frame| frame.ends_with(ending)).unwrap();
        for next in [&acknowledgement[..], &beacon, &without_destination] {
            let sent = vec![first.clone(), with_fcs(next), first.clone()];
            assert_eq!(scan_with(trickle(sent.concat()), &Ieee802154), (sent, vec![]));
        }
    }
}

proptest! {
    #![proptest_config(crate::seeded(64))]

    #[test]
    fn segments_in_any_order_with_any_overlap_give_the_stream(
        origin in prop_oneof![any::<u32>(), u32::MAX - 800..],
        pieces in Just((0..20).map(|n| n * 40).collect::<Vec<usize>>()).prop_shuffle(),
        repeats in prop::collection::vec(any::<(Index, Index, Index)>(), 0..10),
    ) {
        let sent = flow_mods(10);
        let stream = sent.concat();
        let mut ranges: Vec<_> = pieces.into_iter().map(|start| (start, 40)).collect();
        for (place, start, length) in repeats {
            let start = start.index(stream.len());
            ranges.insert(place.index(ranges.len()), (start, length.index(stream.len() - start)));
        }
        let frames = ranges.into_iter().map(|(start, length)| {
            segment(PORTS, origin.wrapping_add(start as u32), &stream[start..][..length])
        });
        let frames: Vec<_> = [syn(origin)].into_iter().chain(frames).collect();
        prop_assert_eq!(scan(pcap(&frames)), (sent, vec![]));
    }

    #[test]
    fn radio_frames_back_to_back_end_at_their_check_sequences(
        payloads in prop::collection::vec(prop::collection::vec(any::<u8>(), 0..=116), 1..20),
    ) {
        let on_air = |payload: &Vec<u8>| {
            let frame = ieee802154::Frame::data(1, 2, 3, payload);
            frame.encode_with_fcs(&mut [0; MAX_LEN]).unwrap().to_vec()
        };
        let sent: Vec<_> = payloads.iter().map(on_air).collect();
        prop_assert_eq!(scan_with(trickle(sent.concat()), &Ieee802154), (sent, vec![]));
    }

    #[test]
    fn damage_to_a_capture_yields_only_well_formed_messages(
        damage in prop::collection::vec(any::<(Index, u8)>(), 1..8),
    ) {
        let stream = flow_mods(6).concat();
        let frames = (0..).step_by(70).zip(stream.chunks(70));
        let mut frames: Vec<_> = frames.map(|(at, piece)| segment(PORTS, at, piece)).collect();
        for (place, byte) in damage {
            let frame = &mut frames[usize::from(byte) % 7];
            let at = place.index(frame.len());
            frame[at] = byte;
        }
        prop_assert!(scan(pcap(&frames)).0.iter().all(|bytes| Message::parse(bytes).is_ok()));
    }
}
