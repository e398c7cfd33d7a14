//! The agent's transport: its output packets go to the transmit queue or the application, and its
//! OpenFlow messages go to the control channel.

use sof_agent::{ConnectionId, Departure, LeanFormat, LeanTransport, Transport, neighbour};
use sof_match::{Addresses, Packet};
use sof_wire::bare::forwarding::{self, DESTINATION_AT, SOURCE_AT, TTL_AT};
use sof_wire::bare::{Buffer, u8_at, u16_at};
use sof_wire::openflow::{GroupId, Message, Port};
use sof_wire::sdwsn::{CONTROLLER, FIRST_TTL};

use super::agents::Outlet;
use super::queue::NextHop;
use super::{Application, Node, Role, count};
use crate::channel::message_type::{HELLO, PACKET_IN};
use crate::config::is_mote;
use crate::format::{Carrier, FormatKind, Framed};
use crate::mac::MAC_BROADCAST;
use crate::packet::{MAX_PACKET_LEN, is_control};

/// The parts of a mote that the agent sends through, borrowed for one call of the agent.
pub struct Outlets<'a, const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize, R, C> {
    pub(super) node: &'a mut Node<NEIGHBOURS, BUFFER>,
    pub(super) role: &'a mut R,
    pub(super) application: &'a mut dyn Application,
    pub(super) carrier: C,
}

impl<
    const NEIGHBOURS: usize,
    const BUFFER: usize,
    const MESSAGE: usize,
    R: Role<NEIGHBOURS, BUFFER>,
    C: Carrier,
> Outlet for Outlets<'_, NEIGHBOURS, BUFFER, MESSAGE, R, C>
{
    fn admit_injected(&mut self, packet: &[u8]) -> bool {
        self.node.sleep.wake_if_forced();
        let Some(other) = self.carrier.other() else { return self.node.packets.has_room(packet) };
        other.ttl = FIRST_TTL;
        let framed = &mut Buffer::new();
        Framed::write(other.format.kind, (FIRST_TTL, false), packet, framed);
        self.node.packets.has_room(framed)
    }
}

impl<
    const NEIGHBOURS: usize,
    const BUFFER: usize,
    const MESSAGE: usize,
    R: Role<NEIGHBOURS, BUFFER>,
    C: Carrier,
> LeanTransport for Outlets<'_, NEIGHBOURS, BUFFER, MESSAGE, R, C>
{
    fn addresses(&self, packet: &[u8]) -> Option<Addresses> {
        if let Some(format) = self.carrier.other_format() {
            let (packet, addresses) = format.check(packet)?;
            // The lean agent quenches by destination, for which the attributes stand in.
            return Some(match format.kind {
                FormatKind::Attributes => {
                    Addresses { destination: format.attributes.hash(packet), ..addresses }
                }
                _ => addresses,
            });
        }
        forwarding::check(packet)?;
        Some(Addresses {
            source: u16_at(packet, SOURCE_AT),
            destination: u16_at(packet, DESTINATION_AT),
        })
    }

    fn send_packet(&mut self, port: Port, bytes: &[u8]) -> bool {
        if let Some(&mut other) = self.carrier.other() {
            return self.send_other(other, port, bytes);
        }
        let node = &mut *self.node;
        // Cut the packet to the length in its header. A packet-out may have added padding, which a
        // receiver would mistake for the phase stamp that can follow a packet.
        let Some(packet) = forwarding::check(bytes).filter(|packet| !is_control(packet)) else {
            return false;
        };
        if port == Port::LOCAL {
            node.is_accounted_for = true;
            self.application.receive(packet);
            if !R::IS_LEAF {
                node.pass_to_gateway::<C>(packet, self.application);
            }
            return true;
        }
        self.send_on_air(port, packet)
    }

    fn send_message(&mut self, message: &[u8]) {
        let (node, kind) = (&mut *self.node, u8_at(message, 1));
        node.is_accounted_for |= kind == PACKET_IN;
        if kind != HELLO && !node.channel.queue_message(message) {
            node.channel.report_unsent(message);
        }
    }

    fn is_congested(&self) -> bool {
        self.node.is_congested()
    }

    fn route_normally(&mut self, to: u16) -> Port {
        let to = match self.carrier.other_format() {
            Some(format) if !format.has_addresses() => CONTROLLER,
            _ => to,
        };
        let node = &*self.node;
        let is_ours = to == node.address || to == CONTROLLER && node.route.is_sink();
        if is_ours { Port::LOCAL } else { self.role.route_normally(node, to) }
    }

    fn is_live(&self, port: Port) -> bool {
        let node = &*self.node;
        neighbour::address(port).map_or(port == Port::LOCAL, |address| {
            match node.is_resolving_anycast && !R::IS_LEAF {
                true => node.mac.candidates.is_awake(address),
                false => self.role.is_live(node, address),
            }
        })
    }

    fn hold(&mut self, group: GroupId, in_port: Port, packet: &[u8]) -> bool {
        match self.carrier.other() {
            Some(&mut other) => self.hold_other(other, (group, in_port), packet),
            None => self.hold_for_anycast(group, in_port, packet),
        }
    }

    fn note_lost_packet_in(&mut self) {
        // Firmware without `AnyFormat` is spared the flash that this takes.
        if C::MAY_BE_OTHER {
            count(&mut self.node.losses.queue_full);
        }
    }
}

impl<const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize, R, C>
    Outlets<'_, NEIGHBOURS, BUFFER, MESSAGE, R, C>
where
    R: Role<NEIGHBOURS, BUFFER>,
    C: Carrier,
{
    /// Queues a packet, as it will be on the air, for a neighbour or a broadcast. Returns `false`
    /// if it is dropped.
    #[inline(always)]
    pub(super) fn send_on_air(&mut self, port: Port, packet: &[u8]) -> bool {
        let node = &mut *self.node;
        let address = match neighbour::address(port) {
            _ if packet.len() > MAX_PACKET_LEN => return false,
            Some(to) if is_mote(to) && to != node.address => to,
            // The controller's address stands for the parent, present or future.
            Some(CONTROLLER) if !node.route.is_sink() => CONTROLLER,
            _ if port == Port::FLOOD => MAC_BROADCAST,
            _ => return false,
        };
        node.is_accounted_for = true;
        if u8_at(packet, TTL_AT) == 0 {
            count(&mut node.losses.looped);
            return false;
        }
        self.role.enqueue::<C>(node, address, packet)
    }

    /// Queues a packet, as it will be on the air, until an anycast has found which of the neighbours
    /// that `group` watches are awake. Returns `false` if the group must choose without one.
    #[inline(always)]
    pub(super) fn hold_for_anycast(
        &mut self,
        group: GroupId,
        in_port: Port,
        packet: &[u8],
    ) -> bool {
        let node = &mut *self.node;
        !R::IS_LEAF
            && !node.is_resolving_anycast
            && node.mac.cycle.is_some()
            && !node.mac.has_short_window()
            && packet.len() <= MAX_PACKET_LEN
            && node.packets.push(&NextHop::through(group, in_port), packet)
    }
}

impl<
    const NEIGHBOURS: usize,
    const BUFFER: usize,
    const MESSAGE: usize,
    R: Role<NEIGHBOURS, BUFFER>,
    C: Carrier,
> Transport for Outlets<'_, NEIGHBOURS, BUFFER, MESSAGE, R, C>
{
    fn send_packet(&mut self, departure: Departure<'_>) -> bool {
        LeanTransport::send_packet(self, departure.port, departure.packet)
    }

    fn send_message(&mut self, _: ConnectionId, message: &Message<'_>) {
        if let Some(encoded) = self.node.channel.encode(message, &mut [0; MESSAGE]) {
            LeanTransport::send_message(self, encoded);
        }
    }

    fn is_congested(&self, _: ConnectionId) -> bool {
        self.node.is_congested()
    }

    fn route_normally(&mut self, packet: &Packet<'_>) -> Port {
        if let Some((format, bytes)) = self.carrier.other_format().zip(packet.sensor_bytes())
            && let Some(next_hop) = format.source_routed_port(self.node.address, bytes)
        {
            return next_hop;
        }
        let addresses = packet.sensor_bytes().and_then(|bytes| self.addresses(bytes));
        addresses.map_or(Port::ANY, |it| LeanTransport::route_normally(self, it.destination))
    }

    fn is_live(&self, port: Port) -> bool {
        LeanTransport::is_live(self, port)
    }

    fn hold(&mut self, group: GroupId, in_port: Port, packet: &[u8]) -> bool {
        LeanTransport::hold(self, group, in_port, packet)
    }

    fn note_unfit(&mut self) {
        count(&mut self.node.losses.unfit);
    }

    fn note_lost_packet_in(&mut self) {
        LeanTransport::note_lost_packet_in(self);
    }
}
