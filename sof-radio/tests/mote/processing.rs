//! Processing before the flow table. The example `vote` tests it in a whole network.

use std::collections::VecDeque;
use std::time::Duration;

use sof_radio::channel::{Epoch, Security};
use sof_radio::sof_wire::ieee802154::Frame;
use sof_radio::sof_wire::sdwsn::Header;
use sof_radio::{
    AnyFormat, Config, DataFormat, Flow, Instant, LeafRole, LeanAgent, MAX_FRAME_LEN, Match,
    MediumAgent, Mote, MoteAgent, PAYLOAD_PROTOCOL, Port, Processed, Processor, Role, Router, Sent,
    Step, Verdict, device,
};

use crate::network::Recorder;

const DOUBLE: u8 = 1;
const DELAY: u8 = 2;
const DROP: u8 = 3;

/// Does to a packet what its first byte of payload says.
#[derive(Default)]
struct Obedient {
    ports: Vec<Port>,
    held: VecDeque<(Instant, Vec<u8>)>,
}

impl Processor for Obedient {
    fn new(_: u16) -> Self {
        Self::default()
    }

    fn process(&mut self, now: Instant, in_port: Port, packet: &mut [u8]) -> Verdict {
        self.ports.push(in_port);
        match packet[Header::LEN] {
            DOUBLE => packet[Header::LEN + 1] *= 2,
            DELAY => self.held.push_back((now + Duration::from_secs(3), packet.to_vec())),
            _ => {}
        }
        if matches!(packet[Header::LEN], DELAY | DROP) { Verdict::Consume } else { Verdict::Pass }
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.held.front().map(|&(due, _)| due)
    }

    fn poll_packet(&mut self, _: Instant, buffer: &mut [u8]) -> Option<usize> {
        let (_, packet) = self.held.pop_front()?;
        buffer.iter_mut().zip(&packet).for_each(|(to, from)| *to = *from);
        Some(packet.len())
    }
}

type Obeying<A, R = Router<1, 256>> = Mote<Processed<A, Obedient>, 1, 256, 384, R>;

/// A mote that outputs every packet to `port`.
fn start<A: MoteAgent, R: Role<1, 256>>(address: u16, port: Port) -> Mote<A, 1, 256, 384, R> {
    let config = Config::new(address, Security::Unprotected, Epoch::new(1)).unwrap();
    let (mut mote, flow) = (Mote::new(Instant::ZERO, config), Flow::new(Match::any()).output(port));
    mote.add_flow(Instant::ZERO, &flow, &mut Recorder::default()).unwrap();
    mote
}

/// Runs a mote that hears nothing for five seconds, and returns the frames that carry payloads.
/// `on_poll` gets the time of each poll, and what the application has received by then.
fn run<A: MoteAgent, R: Role<1, 256>>(
    mote: &mut Mote<A, 1, 256, 384, R>,
    application: &mut Recorder,
    mut on_poll: impl FnMut(Instant, &Recorder),
) -> Vec<Vec<u8>> {
    let (mut now, mut frames, buffer) = (Instant::ZERO, Vec::new(), &mut [0; MAX_FRAME_LEN]);
    for _ in 0..10_000 {
        let step = mote.poll(now, buffer, application);
        on_poll(now, application);
        match step {
            Step::Wait(until) if until > Instant::from_secs(5) => return frames,
            Step::Wait(until) => now = now.max(until),
            Step::Transmit(transmission) => {
                let header = Header::parse(Frame::parse(transmission.frame).unwrap().payload);
                if header.is_ok_and(|header| header.protocol == PAYLOAD_PROTOCOL) {
                    frames.push(transmission.frame.to_vec());
                }
                now = now + Duration::from_millis(4);
                mote.handle_sent(now, Sent::Done);
            }
        }
    }
    panic!("the mote never sleeps");
}

fn payloads(application: &Recorder) -> Vec<&[u8]> {
    application.packets.iter().map(|packet| &packet[Header::LEN..]).collect()
}

fn passes_changes_consumes_and_injects<A: MoteAgent, R: Role<1, 256>>() -> Obeying<A, R> {
    let (mut mote, application): (Obeying<A, R>, _) =
        (start(7, Port::LOCAL), &mut Recorder::default());
    for order in [DELAY, 0, DROP, DOUBLE] {
        mote.send_payload(Instant::ZERO, 7, &[order, 21], application).unwrap();
    }
    let mut injected_at = None;
    run(&mut mote, application, |now, application| {
        injected_at = injected_at.or((application.packets.len() == 3).then_some(now));
    });
    assert_eq!(payloads(application), [[0, 21], [DOUBLE, 42], [DELAY, 21]]);
    assert_eq!(injected_at, Some(Instant::from_secs(3)));
    let counts = mote.agent().processor_counts();
    assert_eq!((counts.passed, counts.consumed, counts.injected), (2, 2, 1));
    mote
}

#[test]
fn every_kind_of_mote_lets_its_processor_pass_change_consume_and_inject() {
    let received = [
        passes_changes_consumes_and_injects::<LeanAgent, Router<1, 256>>().agent().counts(),
        passes_changes_consumes_and_injects::<MediumAgent, Router<1, 256>>().agent().counts(),
        passes_changes_consumes_and_injects::<LeanAgent, LeafRole>().agent().counts(),
        passes_changes_consumes_and_injects::<MediumAgent, LeafRole>().agent().counts(),
    ];
    assert_eq!(received.map(|it| (it.received, it.dropped)), [(3, 0); 4]);
}

#[test]
fn a_neighbours_packets_reach_the_processor_with_its_port_and_beacons_do_not() {
    let application = &mut Recorder::default();
    let mut sender: Mote<LeanAgent, 1> = start(8, Port(7));
    let mut mote: Obeying<LeanAgent> = start(7, Port::LOCAL);
    sender.send_payload(Instant::ZERO, 7, &[DOUBLE, 5], application).unwrap();
    let (mut now, mut frames, buffer) = (Instant::ZERO, 0, &mut [0; MAX_FRAME_LEN]);
    while frames < 4 {
        match sender.poll(now, buffer, application) {
            Step::Wait(until) => now = until,
            Step::Transmit(transmission) => {
                mote.handle_frame(now, transmission.frame, -60, application);
                sender.handle_sent(now, Sent::Done);
                frames += 1;
            }
        }
    }
    assert_eq!(payloads(application), [[DOUBLE, 10]]);
    assert_eq!(mote.agent().processor().ports, [Port(8)]);
}

#[test]
fn injected_packets_wait_for_room_in_the_transmit_queue() {
    let (mut mote, application): (Obeying<LeanAgent>, _) =
        (start(7, Port(8)), &mut Recorder::default());
    for number in 0..20 {
        let mut payload = [number; 100];
        payload[0] = DELAY;
        mote.send_payload(Instant::ZERO, 8, &payload, application).unwrap();
    }
    let frames = run(&mut mote, application, |_, _| {});
    assert_eq!(Vec::from_iter(frames.iter().map(|frame| frame[50])), Vec::from_iter(0..20));
    assert_eq!(mote.losses().queue_full, 0);
}

#[test]
fn a_processors_bad_packets_do_no_harm() {
    let (mut mote, application): (Obeying<LeanAgent>, _) =
        (start(7, Port::LOCAL), &mut Recorder::default());
    mote.processor_mut().held.extend([0, 30, 117].map(|length| (Instant::ZERO, vec![9; length])));
    run(&mut mote, application, |_, _| {});
    assert!(application.packets.is_empty() && mote.agent().processor().held.is_empty());
    assert_eq!((mote.agent().processor_counts().injected, mote.agent().counts().dropped), (2, 2));
}

#[test]
fn injected_packets_without_addresses_wait_for_room_for_their_shims_too() {
    for length in 11..=113 {
        let (now, application) = (Instant::ZERO, &mut Recorder::default());
        let config = Config::new(7, Security::Unprotected, Epoch::new(1)).unwrap();
        let mut mote: Mote<AnyFormat<Processed<LeanAgent, Obedient>>, 1> =
            Mote::with_format(now, config, DataFormat::ATTRIBUTES);
        mote.add_flow(now, &Flow::new(Match::any()).output(Port(8)), application).unwrap();
        mote.send_packet(now, &vec![DELAY; length], application).unwrap();
        let held = &mut mote.processor_mut().held;
        held.extend(vec![held[0].clone(); 19]);
        // Without a poll the queue does not drain.
        (0..20).for_each(|_| mote.handle_messages(Instant::from_secs(3), application));
        assert!(mote.agent().processor_counts().injected < 20);
        run(&mut mote, application, |_, _| {});
        assert_eq!(
            (mote.agent().counts().forwarded, mote.losses().queue_full),
            (20, 0),
            "{length}"
        );
    }
}

#[test]
fn a_device_on_another_link_can_have_a_processor() {
    struct Ports(Vec<Vec<u8>>);

    impl device::Application for Ports {
        fn send_packet(&mut self, _: Port, packet: &[u8]) -> bool {
            self.0.push(packet.to_vec());
            true
        }
    }

    let timeout = Duration::from_secs(60);
    let mut config =
        device::Config::new(7, Security::Unprotected, Epoch::new(1), 50, timeout).unwrap();
    (config.format, config.ports) = (Some(device::PacketFormat::UNADDRESSED), 1);
    let (now, ports, buffer) =
        (Instant::ZERO, &mut Ports(Vec::new()), &mut [0; device::MAX_DATAGRAM_LEN]);
    let mut device = device::Device::<Processed<MediumAgent, Obedient>>::new(now, config);
    device.add_flow(now, &Flow::new(Match::any()).output(Port(1)), ports).unwrap();
    device.send_packet(now, &[DELAY; 12], ports).unwrap();
    while device.poll_datagram(now, buffer, ports).is_some() {}
    assert_eq!((ports.0.len(), device.poll_timeout()), (0, Instant::from_secs(3)));
    device.poll_datagram(Instant::from_secs(3), buffer, ports);
    assert_eq!((&ports.0[..], device.processor_mut().held.len()), (&[vec![DELAY; 12]][..], 0));
}
