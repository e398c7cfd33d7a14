//! A burst for an unknown destination, and then the controller's answer.

use core::hint::black_box;

use sof_match::{Match, Reading};
use sof_table::{Flow, Instant};
use sof_wire::openflow::{Body, Hello, Message, Port};
use sof_wire::{Encode, zigbee};

use crate::mote::{self, Outbox};

const TEMPERATURE: Reading<u8> = Reading::at(8);

/// `None` if any step goes wrong.
pub fn run() -> Option<()> {
    let (mut agent, outbox, now) = (mote::agent(2), &mut Outbox::default(), Instant::ZERO);
    let mut buffer = [0; 128];
    let ask_on_miss = Flow::new(Match::any()).priority(0).output(Port::CONTROLLER);
    agent.add_flow(now, &ask_on_miss, outbox).ok()?;

    let controller = agent.connect(now, outbox)?;
    outbox.messages.pop_front()?;
    let hello = Message::new(0, Hello::ONLY_1_3).encode(&mut buffer).ok()?;
    // The compiler must not know the input, or it would leave out what handles any other.
    agent.handle_message(now, controller, black_box(hello), outbox);

    for temperature in [35, 36, 20, 37] {
        let report = zigbee::Packet::new(9, 0, &[temperature]).encode(&mut buffer).ok()?;
        agent.handle_packet(now, Port(9), black_box(report), outbox);
    }
    let question = outbox.messages.pop_front()?;
    expect(matches!(Message::parse(&question).ok()?.body, Body::PacketIn(_)))?;
    expect(outbox.messages.is_empty() && agent.counts().waiting == 3)?;

    let hot = Match::builder().sof_dst(0).when(TEMPERATURE.greater_than(30)).build().ok()?;
    let route = Flow::new(hot).output(Port(1));
    let answer = Message::new(1, route.to_flow_mod().ok()?).encode(&mut buffer).ok()?;
    agent.handle_message(now, controller, black_box(answer), outbox);

    let sent = outbox.packets.iter().map(|(port, packet)| (*port, packet.last().copied()));
    expect(sent.eq([(Port(1), Some(36)), (Port(1), Some(37))]) && !outbox.has_overflowed)
}

fn expect(holds: bool) -> Option<()> {
    holds.then_some(())
}
