//! What firmware adds to the agent: its sizes, and a way out for packets and messages.

use heapless::{Deque, Vec};
use sof_agent::{Agent, Config, ConnectionId, Departure, FixedMemory, PacketFormat, Transport};
use sof_table::Fixed;
use sof_wire::Encode;
use sof_wire::openflow::{Message, Port};

/// Room for 32 routes.
pub type MoteAgent = Agent<Fixed<32, 1280>, FixedMemory>;

pub const fn agent(address: u16) -> MoteAgent {
    let mut config = Config::new(address as u64);
    config.radio = Some(PacketFormat::ZIGBEE);
    Agent::new(config)
}

/// What waits for the radio.
#[derive(Default)]
pub struct Outbox {
    pub packets: Deque<(Port, Vec<u8, 116>), 4>,
    pub messages: Deque<Vec<u8, 192>, 2>,
    /// The firmware must then end the connection, since the controller would miss a message.
    pub has_overflowed: bool,
}

impl Transport for Outbox {
    fn send_packet(&mut self, departure: Departure<'_>) -> bool {
        Vec::from_slice(departure.bytes)
            .is_ok_and(|bytes| self.packets.push_back((departure.port, bytes)).is_ok())
    }

    fn send_message(&mut self, _: ConnectionId, message: &Message<'_>) {
        let mut bytes = Vec::new();
        let is_queued = bytes.resize(message.encoded_len(), 0).is_ok()
            && message.encode(&mut bytes).is_ok()
            && self.messages.push_back(bytes).is_ok();
        self.has_overflowed |= !is_queued;
    }

    fn is_congested(&self, _: ConnectionId) -> bool {
        !self.messages.is_empty()
    }
}
