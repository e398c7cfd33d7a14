//! Fuzzes `sof decode`'s reader of the motes' frames, and its follower of their channels.
//!
//! Every frame must print, as text that is safe on a terminal and as JSON. A segment that is heard
//! again at once must give no record a second time.

#![no_main]

use arbitrary::Arbitrary;
use sof_cli::format::{Follower, Style, follow_frame};
use sof_control::hub::Keys;
use sof_fuzz::files::assert_printable;
use sof_radio::channel::{Key, Security};
use sof_wire::bare::{Buffer, forwarding};
use sof_wire::ieee802154::Frame;
use sof_wire::sdwsn::CONTROLLER;
use twox_hash::XxHash32;

#[derive(Arbitrary, Debug)]
enum Heard<'a> {
    Payload {
        sender: u16,
        bytes: &'a [u8],
    },
    /// A packet with a sound forwarding header.
    Packet {
        protocol: u8,
        body: &'a [u8],
        trailer: [u8; 3],
    },
    /// An unprotected segment with a sound checksum, in the session of two of a few tokens.
    Segment {
        mote: bool,
        kind: u8,
        counter: u8,
        tokens: [u8; 2],
        body: &'a [u8],
    },
}

fn packet(protocol: u8, ends: [u16; 2], body: &[u8]) -> Vec<u8> {
    let mut packet = Buffer::<127>::new();
    forwarding::start(&mut packet, [64, protocol], ends);
    packet.put(&body[..body.len().min(106)]);
    forwarding::seal(&mut packet);
    packet.to_vec()
}

/// A segment's packet, as `docs/mote.md` lays it out.
fn segment(mote: u16, kind: u8, counter: u8, tokens: [u8; 2], body: &[u8]) -> Vec<u8> {
    let (tokens, is_from_mote) = (tokens.map(|token| [token % 8; 10]), kind.is_multiple_of(2));
    let (own, counter) = (tokens[usize::from(!is_from_mote)], u32::from(counter).to_be_bytes());
    let body = if matches!(kind, 2 | 4 | 5) { &body[..body.len().min(84)] } else { &[] };
    let sealed =
        [&[kind], &mote.to_be_bytes()[..], &own[..6], &counter, tokens.as_flattened(), body];
    let tag = XxHash32::oneshot(0, &sealed.concat()).to_be_bytes();
    let token = if kind < 4 { &own[..] } else { &[] };
    let ends = if is_from_mote { [mote, CONTROLLER] } else { [CONTROLLER, mote] };
    packet(20, ends, &[&[0, 23, kind], &counter[..], token, body, &tag].concat())
}

libfuzzer_sys::fuzz_target!(|capture: Vec<Heard<'_>>| {
    let keys = Keys::Network(Security::Keyed(Key::new([7; 16])));
    let [mut for_text, mut for_json] = [keys.clone(), keys].map(|keys| Follower::new(Some(keys)));
    for heard in capture {
        let (sender, payload) = match heard {
            Heard::Payload { sender, bytes } => (sender, bytes.to_vec()),
            Heard::Packet { protocol, body, trailer } => {
                (2, [packet(protocol, [2, CONTROLLER], body), trailer.into()].concat())
            }
            Heard::Segment { mote, kind, counter, tokens, body } => {
                (2, segment(2 + u16::from(mote), kind % 6, counter, tokens, body))
            }
        };
        let frame = Frame { sequence: Some(0), ..Frame::data(0x534f, sender, 1, &payload) };
        assert_printable(follow_frame(&frame, &mut for_text, Style::Text).unwrap());
        for_text.take_note().iter().for_each(assert_printable);

        let [_, again] = [(); 2].map(|()| {
            let line = follow_frame(&frame, &mut for_json, Style::Json(None)).unwrap();
            serde_json::from_str::<serde_json::Value>(&line).unwrap()
        });
        assert!(again["sof"].get("records").is_none(), "{again}");
    }
});
