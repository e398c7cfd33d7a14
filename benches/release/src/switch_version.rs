use sof_agent::{
    Agent, Config, ConnectionId, Departure, FixedMemory, HeapMemory, Memory, PacketFormat, Port,
    PortSpec, Transport,
};
use sof_benches::workload::Forwarding;
use sof_table::{Fixed, Indexed, Store};

/// An agent that is driven through its public API.
pub struct Switch<S: Store, M: Memory> {
    pub agent: Agent<S, M>,
    pub sink: Sink,
}

/// A transport that sends nothing, and keeps the packets for the right port if it has a list.
pub struct Sink(Option<Vec<Vec<u8>>>);

impl Transport for Sink {
    fn send_packet(&mut self, departure: Departure<'_>) -> bool {
        if let (Some(kept), Forwarding::OUT) = (&mut self.0, departure.port.0) {
            kept.push(departure.packet.to_vec());
        }
        std::hint::black_box(&departure);
        true
    }

    fn send_message(&mut self, _: ConnectionId, _: &sof_wire::openflow::Message<'_>) {}
}

pub fn fixed(workload: &Forwarding) -> Result<Switch<Fixed<16, 1024>, FixedMemory>> {
    Switch::new(workload)
}

pub fn indexed(workload: &Forwarding) -> Result<Switch<Indexed, HeapMemory>> {
    Switch::new(workload)
}

impl<S: Store, M: Memory> Switch<S, M> {
    fn new(workload: &Forwarding) -> Result<Self> {
        let (mut agent, mut sink) = (Agent::new(Config::new(1)), Sink(None));
        let format = if workload.is_zigbee { PacketFormat::ZIGBEE } else { PacketFormat::ETHERNET };
        for port in [Forwarding::IN, Forwarding::OUT] {
            agent.add_port(Instant::ZERO, PortSpec::new(Port(port), format), &mut sink)?;
        }
        let controller = agent.connect(Instant::ZERO, &mut sink).context("no connection")?;
        for message in &workload.messages {
            agent.handle_message(Instant::ZERO, controller, message, &mut sink);
        }
        Ok(Self { agent, sink })
    }
}

impl<S: Store, M: Memory> crate::packets::Switch for Switch<S, M> {
    fn forward(&mut self, packets: &[Vec<u8>]) {
        for packet in packets {
            self.agent.handle_packet(Instant::ZERO, Port(Forwarding::IN), packet, &mut self.sink);
        }
    }

    fn departures(&mut self, work: impl FnOnce(&mut Self)) -> Vec<Vec<u8>> {
        self.sink.0 = Some(Vec::new());
        work(self);
        self.sink.0.take().unwrap_or_default()
    }
}
