//! Fuzzes the agent with sequences of messages, bundles, packets and delays, both with heap memory and with
//! a small fixed memory. A refused message must leave the flow table as it was, and every packet
//! must be counted.

#![no_main]

use arbitrary::Arbitrary;
use sof_agent::{
    Agent, Config, ConnectionId, Departure, FixedMemory, HeapAgent, Memory, PacketFormat, PortSpec,
    Transport, sized,
};
use sof_fuzz::changes::{Change, contents};
use sof_match::Addresses;
use sof_table::{Fixed, Instant, Store};
use sof_wire::Encode;
use sof_wire::openflow::{
    Body, BundleAdd, BundleCommand, BundleControl, BundleError, BundleFlags, BundleMessage,
    ErrorCode, Hello, Message, MessageBuf, Port, TableChange,
};

#[derive(Arbitrary, Debug)]
enum Step<'a> {
    Likely(Change),
    Any(MessageBuf),
    Bytes(&'a [u8]),
    /// Chooses the bundle, of four, to which the next messages are added, or none.
    Bundling(Option<u8>),
    BundleControl(u8, u8),
    Frame(&'a [u8]),
    SensorPacket([u8; 2]),
    Millis(u16),
    Congestion(bool),
}

#[derive(Default)]
struct Checker {
    refusal: Option<ErrorCode>,
    is_congested: bool,
}

impl Transport for Checker {
    fn send_packet(&mut self, _: Departure<'_>) -> bool {
        true
    }

    fn send_message(&mut self, _: ConnectionId, message: &Message<'_>) {
        assert!(Message::parse(&message.encode_to_vec().unwrap()).is_ok());
        if let Body::Error(error) = message.body {
            self.refusal = Some(error.code);
        }
    }

    fn is_congested(&self, _: ConnectionId) -> bool {
        self.is_congested
    }
}

fn run_steps(mut agent: Agent<impl Store, impl Memory>, steps: &[Step<'_>]) {
    let (checker, mut now) = (&mut Checker::default(), Instant::ZERO);
    let encoded = |body: Body<'_>| Message::new(0, body).encode_to_vec().unwrap();
    let controller = agent.connect(now, checker).unwrap();
    agent.handle_message(now, controller, &encoded(Hello::ONLY_1_3.into()), checker);
    let tiny = PacketFormat::addressed(|packet| {
        Some(Addresses { source: 1, destination: u16::from(packet.get(1)? % 8) })
    });
    for (port, format) in [(1, PacketFormat::ETHERNET), (2, PacketFormat::ETHERNET), (3, tiny)] {
        agent.add_port(now, PortSpec::new(Port(port), format), checker).unwrap();
    }

    // Two of the four bundles are atomic.
    let (mut bundling, buffer) = (None, &mut vec![0; Message::MAX_LEN]);
    let id_and_flags =
        |pick: u8| ((pick % 4).into(), BundleFlags::from_bits_retain((pick % 2).into()));
    for step in steps {
        let (before, mut message) = (contents(agent.table()), Vec::new());
        match step {
            Step::Likely(change) => match change.parse(&mut [0; 512]) {
                Some(TableChange::FlowMod(flow_mod)) => message = encoded(flow_mod.into()),
                Some(TableChange::GroupMod(group_mod)) => message = encoded(group_mod.into()),
                _ => {}
            },
            Step::Any(any) => message.extend(any.as_bytes()),
            Step::Bytes(bytes) => message.extend(*bytes),
            Step::Bundling(pick) => bundling = pick.map(id_and_flags),
            Step::BundleControl(pick, command) => {
                let ((bundle, flags), command) = (id_and_flags(*pick), u16::from(command % 9));
                let control = BundleControl { bundle, command: BundleCommand(command), flags };
                message = encoded(BundleMessage::Control(control).to_body(buffer).unwrap());
            }
            Step::Frame(frame) => agent.handle_packet(now, Port(1), frame, checker),
            Step::SensorPacket(packet) => agent.handle_packet(now, Port(3), packet, checker),
            Step::Millis(millis) => now = now + core::time::Duration::from_millis((*millis).into()),
            Step::Congestion(is_congested) => checker.is_congested = *is_congested,
        }
        if let (Some((bundle, flags)), Step::Likely(_) | Step::Any(_), 8..60_000) =
            (bundling, step, message.len())
        {
            message[4..8].fill(0);
            let add = BundleMessage::Add(BundleAdd { bundle, flags, data: &message });
            message = encoded(add.to_body(buffer).unwrap());
        }
        agent.handle_message(now, controller, &message, checker);

        // A flow-mod takes effect even if the buffered packet that it names is gone, so those two
        // errors may come with a changed table. So may a bundle's timeout, as flows time out too.
        let harmless = [
            ErrorCode::REQUEST_BUFFER_UNKNOWN,
            ErrorCode::REQUEST_BUFFER_EMPTY,
            BundleError::TIMEOUT.into(),
        ];
        if checker.refusal.take().is_some_and(|code| !harmless.contains(&code)) {
            assert_eq!(contents(agent.table()), before);
        }
        let counts = agent.counts();
        assert_eq!(counts.received, counts.forwarded + counts.waiting + counts.dropped);
        assert!(agent.poll_timeout().map_or(counts.waiting == 0, |due| due > now));
    }
}

libfuzzer_sys::fuzz_target!(|steps: Vec<Step<'_>>| {
    run_steps(HeapAgent::new(Config::new(1)), &steps);
    run_steps(
        Agent::<
            sized!(Fixed { flows: 8, bytes: 600, groups: 3, buckets: 4 }),
            sized!(FixedMemory { ports: 3, frame: 80, keys: 2, waiting: 3, tables: 2, buffers: 1 }),
        >::new(Config::new(1)),
        &steps,
    );
});
