//! The agent's transport on a device: packets go to the application or the uplink, and OpenFlow
//! messages go to the channel.

use sof_agent::{ConnectionId, Departure, LeanTransport, Transport};
use sof_match::{Addresses, Packet};
use sof_wire::bare::forwarding::{self, DESTINATION_AT, SOURCE_AT};
use sof_wire::bare::{u8_at, u16_at};
use sof_wire::openflow::{Message, Port};
use sof_wire::sdwsn::CONTROLLER;

use super::{Application, Link, UPLINK};
use crate::channel::{extension, message_type};
use crate::mote::{Outlet, count};
use crate::packet::MAX_PACKET_LEN;

/// The parts of a device that the agent sends through, borrowed for one call of the agent.
pub struct Outlets<'a, const BUFFER: usize, const MESSAGE: usize> {
    pub(super) link: &'a mut Link<BUFFER>,
    pub(super) application: &'a mut dyn Application,
}

impl<const BUFFER: usize> Link<BUFFER> {
    pub(super) fn has_own_port(&self, Port(number): Port) -> bool {
        (1..=self.profile.ports.into()).contains(&number)
    }

    /// Queues a packet for the gateway, or counts why that is not possible.
    fn send_up(&mut self, packet: &[u8]) -> bool {
        let Self { channel, losses, .. } = self;
        let cause = if packet.len() > MAX_PACKET_LEN {
            &mut losses.unfit
        } else if !channel.is_open() {
            &mut losses.undelivered
        } else if let Some(outbox) = channel.queue_body(extension::UPLINK, &[], packet.len()) {
            outbox.put(packet);
            return true;
        } else {
            &mut losses.queue_full
        };
        count(cause);
        false
    }
}

impl<const BUFFER: usize, const MESSAGE: usize> Outlet for Outlets<'_, BUFFER, MESSAGE> {
    fn admit_injected(&mut self, _: &[u8]) -> bool {
        !self.link.channel.is_congested()
    }
}

impl<const BUFFER: usize, const MESSAGE: usize> LeanTransport for Outlets<'_, BUFFER, MESSAGE> {
    fn addresses(&self, packet: &[u8]) -> Option<Addresses> {
        let Some(format) = self.link.format else {
            let packet = forwarding::check(packet)?;
            let [source, destination] = [SOURCE_AT, DESTINATION_AT].map(|at| u16_at(packet, at));
            return Some(Addresses { source, destination });
        };
        // A packet without addresses is for the gateway, as far as `NORMAL` and quenching go.
        let implied = Addresses { source: self.link.address, destination: CONTROLLER };
        if format.is_unaddressed() { Some(implied) } else { format.addresses(packet) }
    }

    fn send_packet(&mut self, port: Port, packet: &[u8]) -> bool {
        if port == UPLINK {
            return self.link.send_up(packet);
        }
        let exists = self.link.has_own_port(port) || matches!(port, Port::LOCAL | Port::FLOOD);
        let is_sent = exists && self.application.send_packet(port, packet);
        if !is_sent {
            count(&mut self.link.losses.undelivered);
        }
        is_sent
    }

    fn send_message(&mut self, message: &[u8]) {
        let channel = &mut self.link.channel;
        if u8_at(message, 1) != message_type::HELLO && !channel.queue_message(message) {
            channel.report_unsent(message);
        }
    }

    fn is_congested(&self) -> bool {
        self.link.channel.is_congested()
    }

    fn route_normally(&mut self, destination: u16) -> Port {
        if destination == self.link.address { Port::LOCAL } else { UPLINK }
    }

    fn is_live(&self, port: Port) -> bool {
        match port {
            Port::LOCAL => true,
            UPLINK => self.link.channel.is_open(),
            _ => self.link.has_own_port(port) && self.application.is_live(port),
        }
    }
}

impl<const BUFFER: usize, const MESSAGE: usize> Transport for Outlets<'_, BUFFER, MESSAGE> {
    fn send_packet(&mut self, Departure { port, packet, .. }: Departure<'_>) -> bool {
        LeanTransport::send_packet(self, port, packet)
    }

    fn send_message(&mut self, _: ConnectionId, message: &Message<'_>) {
        if let Some(encoded) = self.link.channel.encode(message, &mut [0; MESSAGE]) {
            LeanTransport::send_message(self, encoded);
        }
    }

    fn is_congested(&self, _: ConnectionId) -> bool {
        self.link.channel.is_congested()
    }

    fn route_normally(&mut self, packet: &Packet<'_>) -> Port {
        let addresses = packet.sensor_bytes().and_then(|bytes| self.addresses(bytes));
        addresses.map_or(Port::ANY, |it| LeanTransport::route_normally(self, it.destination))
    }

    fn is_live(&self, port: Port) -> bool {
        LeanTransport::is_live(self, port)
    }

    fn note_unfit(&mut self) {
        count(&mut self.link.losses.unfit);
    }
}
