//! Fuzzes 6LoWPAN with a sequence of frames, each after a byte with its length.
//!
//! Every frame must be accounted for. Every packet must print safely, and come back unchanged both
//! from an interface's frames and from those of `sof encode`.

#![no_main]

use sof_agent::Instant;
use sof_agent::sixlowpan::{Contexts, Interface, Receiver};
use sof_cli::format::Style;
use sof_cli::format::sixlowpan::{Encoder, is_recognised, show};
use sof_files::sixlowpan::Sniffer;
use sof_fuzz::files::assert_printable;
use sof_wire::ieee802154::{Address, ExtendedAddress, Frame};
use sof_wire::sixlowpan::{Context, MAX_LEN};

const SENDERS: [Option<Address>; 4] = [
    Some(Address::Short(3)),
    Some(Address::Short(4)),
    Some(Address::Extended(ExtendedAddress(0x0012_4b00_060d_b21a))),
    None,
];

fn contexts() -> Contexts {
    let texts = ["aaaa::", "1=2001:db8::/32", "2=1:2:3:4:5::/80", "3=::1/128"];
    texts.iter().map(|text| text.parse().unwrap()).collect()
}

/// The IPv6 packet that `frame` completes, if any.
fn receive(receiver: &mut Receiver<1, MAX_LEN>, frame: &Frame<'_>) -> Option<Vec<u8>> {
    let buffer = &mut [0; 14 + MAX_LEN];
    receiver.receive(Instant::ZERO, frame, buffer).unwrap().map(|packet| packet.ipv6().to_vec())
}

fn survives_an_interface(ethernet: &[u8]) {
    let mut sender = Interface::<0, 0, MAX_LEN>::new(1, Address::Short(3), contexts());
    let (mut receiver, mut packets) = (Receiver::new(contexts()), Vec::new());
    let broadcast = [&[0xff; 6], &ethernet[6..]].concat();
    let transmit = |frame: &Frame<'_>| {
        packets.extend(receive(&mut receiver, frame));
        true
    };
    sender.send(&broadcast, transmit).unwrap();
    assert_eq!(packets, [&ethernet[14..]]);
}

fn survives_json(json: &str, ipv6: &[u8]) {
    let frames = Encoder::default().encode(json.parse().unwrap()).unwrap();
    let mut receiver = Receiver::new(Contexts::NONE);
    let frames = frames.iter().map(|bytes| Frame::parse_with_fcs(bytes).unwrap());
    assert_eq!(Vec::from_iter(frames.filter_map(|it| receive(&mut receiver, &it))), [ipv6]);
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Ok(context) = String::from_utf8_lossy(input).parse::<Context>() {
        assert_eq!(context.to_string().parse(), Ok(context));
    }
    if let Ok(json) = serde_json::from_slice(input) {
        _ = Encoder::default().encode(json);
    }

    let (mut small, mut sniffer) = (Receiver::<2, 300>::new(contexts()), Sniffer::new(contexts()));
    let (mut rest, mut now, mut frames, mut used) = (input, Instant::ZERO, 0, 0);
    while let [length, choice, after @ ..] = rest {
        let payload;
        (payload, rest) = after.split_at(after.len().min((*length).into()));
        let source = SENDERS[usize::from(choice % 4)];
        let frame = Frame { source, ..Frame::data(1, 0, 1, payload) };
        now = now + std::time::Duration::from_secs((choice / 4).into());

        frames += 1;
        if let Ok(Some(packet)) = small.receive(now, &frame, &mut [0; 314]) {
            used += u64::from(packet.frames);
        }
        assert_eq!(used + small.waiting() + small.drops().total(), frames);

        is_recognised(&frame);
        if let Ok(Some(sniffed)) = sniffer.read(now, &frame) {
            assert_printable(show(&sniffed, &frame, Style::Text).unwrap());
            survives_json(
                &show(&sniffed, &frame, Style::Json(None)).unwrap(),
                sniffed.packet.ipv6(),
            );
            survives_an_interface(sniffed.packet.ethernet);
        }
    }
    sniffer.finish().notes().for_each(assert_printable);
});
