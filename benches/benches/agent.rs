//! Times the whole agent: a packet from its received bytes to its output port, and a flow-mod from
//! its bytes to the updated table.

use std::hint::black_box;

use anyhow::{Context, Result, ensure};
use sof_agent::{
    Agent, Arrival, Config, ConnectionId, Departure, FixedMemory, HeapAgent, Memory, PacketFormat,
    PortSpec, Transport,
};
use sof_benches::timing::{best_of, cpu_ns, is_benchmarking, is_selected};
use sof_benches::workload::{Forwarding, table_changes};
use sof_table::{Fixed, Instant, Store};
use sof_wire::Encode;
use sof_wire::openflow::{Hello, Message, Port};

const NOW: Instant = Instant::ZERO;
const ROUNDS: usize = 25;

#[derive(Default)]
struct Sink {
    packets: usize,
}

impl Transport for Sink {
    fn send_packet(&mut self, departure: Departure<'_>) -> bool {
        self.packets += usize::from(black_box(departure).port == Port(Forwarding::OUT));
        true
    }

    fn send_message(&mut self, _: ConnectionId, message: &Message<'_>) {
        black_box(message);
    }
}

fn main() -> Result<()> {
    if !is_benchmarking() {
        return Ok(());
    }
    println!("| work | store | flows | ns | in batches |\n|---|---|--:|--:|--:|");
    if is_selected("packets") {
        for workload in &Forwarding::all()? {
            match workload.is_fixed {
                true => {
                    forward(Agent::<Fixed<16, 1024>, FixedMemory>::new(Config::new(1)), workload)?;
                }
                false => forward(HeapAgent::new(Config::new(1)), workload)?,
            }
        }
    }
    if is_selected("flow-mods") {
        take_flow_mods()?;
    }
    Ok(())
}

/// Prints the nanoseconds for each packet of `workload`, singly and in batches. Fails unless every
/// packet leaves by the right port.
fn forward(mut agent: Agent<impl Store, impl Memory>, workload: &Forwarding) -> Result<()> {
    let Forwarding { work, is_fixed, is_zigbee, destinations, messages, packets } = workload;
    let (sink, port) = (&mut Sink::default(), Port(Forwarding::IN));
    let format = if *is_zigbee { PacketFormat::ZIGBEE } else { PacketFormat::ETHERNET };
    for port in [port, Port(Forwarding::OUT)] {
        agent.add_port(NOW, PortSpec::new(port, format), sink)?;
    }
    let connection = agent.connect(NOW, sink).context("no connection")?;
    for message in messages {
        agent.handle_message(NOW, connection, message, sink);
    }
    let arrivals: Vec<_> =
        packets.iter().map(|packet| Arrival { time: NOW, port, packet }).collect();
    let best = best_of(ROUNDS, || {
        Ok([
            cpu_ns(|| packets.iter().for_each(|bytes| agent.handle_packet(NOW, port, bytes, sink))),
            cpu_ns(|| agent.handle_packets(&arrivals, sink)),
        ])
    })?;
    ensure!(sink.packets == 2 * ROUNDS * packets.len(), "only {} packets left", sink.packets);
    let [singly, batched] = best.map(|ns| ns / packets.len() as f64);
    let store = if *is_fixed { "fixed" } else { "indexed" };
    println!("| {work} | {store} | {destinations} | {singly:.0} | {batched:.0} |");
    Ok(())
}

fn take_flow_mods() -> Result<()> {
    let (messages, sink) = (table_changes()?, &mut Sink::default());
    let hello = Message::new(0, Hello::ONLY_1_3).encode_to_vec()?;
    let [ns] = best_of(9, || {
        let mut agent = HeapAgent::new(Config::new(1));
        let connection = agent.connect(NOW, sink).context("no connection")?;
        Ok([cpu_ns(|| {
            for bytes in [&hello].into_iter().chain(&messages) {
                let _ = agent.handle_message(NOW, connection, bytes, sink);
            }
        })])
    })?;
    println!("| a real controller's flow-mod | indexed | | {:.0} | |", ns / messages.len() as f64);
    Ok(())
}
