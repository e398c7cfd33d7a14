//! Fuzzes routers whose format is not SDWSN with arbitrary packets from a neighbour and from their
//! application. The lean and the complete agent must deliver and send the same, and each frame must
//! read back as a packet that the application has been given.

#![no_main]

use std::time::Duration;

use arbitrary::Arbitrary;
use sof_radio::channel::{Epoch, Security};
use sof_radio::{
    Addresses, AnyFormat, Application, Config, DataFormat, Flow, FormatKind, Framed, Instant,
    LeanAgent, Match, MediumAgent, Mote, MoteAgent, Port, Sent, Step,
};
use sof_wire::Encode;
use sof_wire::ieee802154::Frame;

const FORMATS: [DataFormat; 3] = [
    DataFormat::MINI_FLOW,
    DataFormat::ATTRIBUTES,
    DataFormat::addressed(|packet| {
        let &[source, destination] = packet.first_chunk()?;
        Some(Addresses { source: source.into(), destination: destination.into() })
    }),
];

#[derive(Arbitrary, Debug)]
enum Input<'a> {
    Heard { is_broadcast: bool, payload: &'a [u8] },
    Packet(&'a [u8]),
    Payload(u16, &'a [u8]),
}

#[derive(Debug, Default, PartialEq)]
struct Log {
    delivered: Vec<Vec<u8>>,
    sent: Vec<Vec<u8>>,
}

impl Application for Log {
    fn receive(&mut self, packet: &[u8]) {
        self.delivered.push(packet.to_vec());
    }
}

fn run<A: MoteAgent>(format: DataFormat, inputs: &[Input<'_>]) -> Log {
    let config = Config::new(1, Security::Unprotected, Epoch::new(1)).unwrap();
    let (mut now, mut log) = (Instant::ZERO, Log::default());
    let mut mote = Mote::<AnyFormat<A>>::with_format(now, config, format);
    let outputs = [Port::LOCAL, Port::NORMAL, Port(3)];
    let flow = outputs.into_iter().fold(Flow::new(Match::any()), Flow::output);
    mote.add_flow(now, &flow, &mut log).unwrap();

    for (input, sequence) in inputs.iter().zip((0..=u8::MAX).cycle()) {
        match *input {
            Input::Heard { is_broadcast, payload } => {
                let receiver = if is_broadcast { 0xffff } else { 1 };
                let frame = Frame::data(config.pan, 2, receiver, payload);
                let frame = Frame { sequence: Some(sequence), ..frame };
                if let Ok(frame) = frame.encode(&mut [0; 127]) {
                    mote.handle_frame(now, &frame[..frame.len() - 2], -60, &mut log);
                }
            }
            Input::Packet(packet) => _ = mote.send_packet(now, packet, &mut log),
            Input::Payload(to, payload) => _ = mote.send_payload(now, to, payload, &mut log),
        }
        let end = now + Duration::from_millis(200);
        for step in 0.. {
            assert!(step < 10_000, "the mote never lets time pass");
            match mote.poll(now, &mut [0; 127], &mut log) {
                Step::Wait(until) if until > end => break,
                Step::Wait(until) => now = now.max(until),
                Step::Transmit(transmission) => {
                    let payload = Frame::parse(transmission.frame).unwrap().payload;
                    let data = Framed::parse(payload).filter(|it| it.kind() != FormatKind::Sdwsn);
                    if let Some(data) = data {
                        // Only MINI-FLOW's candidate, bytes 8 and 9, may change on the way out.
                        let is_same = |it: &Vec<u8>| {
                            let bytes = it.iter().zip(data.packet()).enumerate();
                            let mut changed = bytes.filter(|(_, (a, b))| a != b);
                            it.len() == data.packet().len()
                                && changed.all(|(at, _)| {
                                    data.kind() == FormatKind::MiniFlow && at / 2 == 4
                                })
                        };
                        assert!(data.ttl() > 0 && log.delivered.iter().any(is_same));
                        log.sent.push(data.as_bytes().to_vec());
                    }
                    let sent = if transmission.wants_ack { Sent::Acknowledged } else { Sent::Done };
                    mote.handle_sent(now, sent);
                }
            }
        }
        now = end;
    }
    log
}

libfuzzer_sys::fuzz_target!(|input: (u8, Vec<Input<'_>>)| {
    let (format, inputs) = (FORMATS[usize::from(input.0) % FORMATS.len()], &input.1);
    assert_eq!(run::<LeanAgent>(format, inputs), run::<MediumAgent>(format, inputs));
});
