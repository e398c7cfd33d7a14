//! Sending a packet to a port, real or reserved.

use sof_table::Store;
use sof_wire::openflow::{PacketInReason, Port, PortState};

use super::{InFlight, Origin, Pipeline};
use crate::memory::Lists;
use crate::{Departure, PacketFormat, neighbour};

impl<S: Store, M: Lists> Pipeline<'_, S, M> {
    #[cfg_attr(not(target_os = "none"), inline(always))]
    pub(super) fn output(
        &mut self,
        flight: &InFlight<'_, M>,
        port: Port,
        max_len: u16,
        origin: Origin,
    ) {
        if port.is_ordinary() && port != flight.context.in_port {
            self.transmit(flight, port);
        } else {
            self.output_otherwise(flight, port, max_len, origin);
        }
    }

    /// Sends a packet to a reserved port, or to its own ingress port.
    #[inline(never)]
    fn output_otherwise(
        &mut self,
        flight: &InFlight<'_, M>,
        port: Port,
        max_len: u16,
        origin: Origin,
    ) {
        let in_port = flight.context.in_port;
        let port = match port {
            Port::NORMAL => flight
                .read(|packet| Some(self.transport.route_normally(packet)))
                .unwrap_or(Port::ANY),
            _ => port,
        };
        let port = match port {
            Port::IN_PORT => in_port,
            // A mote may output to `LOCAL` (its application) even if that is the ingress port: a
            // sink's own readings come from there, and are also delivered there.
            Port::LOCAL if self.switch.config.radio.is_some() => port,
            // OpenFlow sends a packet out of its ingress port only through `IN_PORT`.
            _ if port == in_port && port != Port::CONTROLLER => return,
            _ => port,
        };
        match port {
            Port::CONTROLLER if origin.is_table_miss => {
                self.packet_in(flight, PacketInReason::NO_MATCH, max_len, origin);
            }
            Port::CONTROLLER => self.packet_in(flight, PacketInReason::ACTION, max_len, origin),
            Port::FLOOD => self.flood(flight, PortState::BLOCKED),
            Port::ALL => self.flood(flight, PortState::empty()),
            _ => self.transmit(flight, port),
        }
    }

    /// Sends one broadcast on the radio, if there is one, and a copy to each other port except the
    /// ingress port and ports in a `left_out` state.
    fn flood(&mut self, flight: &InFlight<'_, M>, left_out: PortState) {
        let mut last = Port(0);
        if let Some(format) = self.switch.config.radio {
            self.send(flight, Port::FLOOD, format);
            last = neighbour::PORT_OF_ZERO;
        }
        while let Some(entry) = self.switch.ports.starting_at(Port(last.0 + 1)).first()
            // `LOCAL` counts as a standard port (OpenFlow 1.3, section 4.2), so a flood includes
            // it, except on a mote, whose flood is only for its neighbours.
            && (entry.spec.port.is_ordinary() || self.switch.config.radio.is_none())
        {
            last = entry.spec.port;
            if last != flight.context.in_port
                && entry.can_send()
                && !entry.state().intersects(left_out)
            {
                self.transmit(flight, last);
            }
        }
    }

    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn transmit(&mut self, flight: &InFlight<'_, M>, port: Port) {
        let format = match self.switch.ports.get(port) {
            Some(entry) => entry.can_send().then_some(entry.spec.format),
            None => self.switch.radio_format(port),
        };
        let is_sent = format.is_some_and(|format| self.send(flight, port, format));
        if let Some(entry) = self.switch.counters_of(self.now, port, self.transport) {
            entry.sent.count(is_sent, flight.frame().len());
        }
    }

    /// Hands a packet to the transport, and returns whether it was sent. A port with a sensor
    /// format gets sensor packets without their Ethernet header, and no frame that would lose
    /// something with that header.
    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn send(&mut self, flight: &InFlight<'_, M>, port: Port, format: PacketFormat) -> bool {
        let bytes =
            if format.is_ethernet() { Some(flight.frame()) } else { flight.sensor_packet(format) };
        if bytes.is_none() {
            self.transport.note_unfit();
        }
        let queue = flight.context.queue;
        let is_sent = bytes
            .is_some_and(|packet| self.transport.send_packet(Departure { port, queue, packet }));
        self.outcome.is_forwarded |= is_sent;
        is_sent
    }
}
