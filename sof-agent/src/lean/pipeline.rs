//! A packet's way through the table.

use sof_match::{Addresses, Packet};
use sof_wire::bare::{Buffer, u8_at};
use sof_wire::openflow::{GroupId, GroupType, PacketInReason, Port};

use super::actions::{AGGREGATE, ARGUMENT_AT, BUCKET_ACTION_AT, GROUP, WATCH_PORT_AT};
use super::aggregate::Hold;
use super::entry::{CANONICAL_AT, Entry, Slot};
use super::matching::Facts;
use super::walk::{AFTER_TYPE, LEADING, Walk};
use super::{MAX_PACKET_LEN, Turn};
use crate::neighbour;

/// A packet, and what has become of it so far.
pub struct Flight<'p> {
    pub packet: &'p [u8],
    pub in_port: Port,
    pub addresses: Addresses,
    /// The place of the flow whose actions are running.
    pub flow: Option<usize>,
    pub is_in_group: bool,
    pub is_forwarded: bool,
    /// Whether its packet-in was quenched.
    pub is_held_back: bool,
    /// Whether it has made the packet-in of a table miss.
    pub has_asked: bool,
}

impl<const N: usize> Turn<'_, N> {
    /// `None` for a packet that the radio could not carry.
    #[inline(never)]
    pub(super) fn flight<'p>(&self, in_port: Port, packet: &'p [u8]) -> Option<Flight<'p>> {
        Some(Flight {
            packet,
            in_port,
            addresses: self
                .transport
                .addresses(packet)
                .filter(|_| packet.len() <= MAX_PACKET_LEN)?,
            flow: None,
            is_in_group: false,
            is_forwarded: false,
            is_held_back: false,
            has_asked: false,
        })
    }

    /// Sends a new packet through the table.
    #[inline(never)]
    pub(super) fn receive(&mut self, in_port: Port, packet: &[u8]) {
        add(&mut self.state.counts.received, 1);
        if let Some(flight) = &mut self.flight(in_port, packet) {
            self.run_table(flight, false);
            add(&mut self.state.counts.quenched, (flight.is_held_back && !flight.has_asked).into());
        }
    }

    /// Runs the waiting packets again whose fate may have changed, oldest first.
    #[inline(never)]
    pub(super) fn retry_waiting(&mut self) {
        let packet = &mut Buffer::new();
        for _ in 0..self.state.quencher.waiting() {
            let in_port = self.state.quencher.take_oldest(packet);
            let Some(flight) = &mut self.flight(in_port, packet) else { continue };
            if self.state.quencher.is_unanswered(flight.addresses.destination) {
                self.state.quencher.admit(in_port, packet);
            } else if !self.run_table(flight, true) && flight.has_asked {
                add(&mut self.state.counts.quenched, u32::MAX);
            }
        }
        self.state.quencher.forget_touches();
    }

    pub(super) fn run_group(&mut self, id: GroupId, in_port: Port, packet: &[u8]) {
        if let Some(flight) = &mut self.flight(in_port, packet) {
            self.enter_group(flight, id);
        }
    }

    /// Returns whether the packet must wait. One that `has_waited` has been counted as a miss.
    #[inline(never)]
    fn run_table(&mut self, flight: &mut Flight<'_>, has_waited: bool) -> bool {
        let Some(mut actions) = self.find_flow(flight, has_waited) else { return false };
        // An aggregate leaves from here, and not from deeper in the stack.
        while let Some(action) = self.run_actions(flight, &mut actions) {
            match self.hold(flight, action) {
                Hold::Passed => continue,
                Hold::Taken => break,
                Hold::Completed => actions = Walk::DONE,
                Hold::Blocked => actions.next = action,
            }
            self.release_aggregate();
        }
        add(&mut self.state.counts.forwarded, flight.is_forwarded.into());
        // A copy that has left already would leave again if the packet waited.
        let waits = flight.is_held_back && !flight.is_forwarded;
        if waits {
            self.state.quencher.admit(flight.in_port, flight.packet);
        }
        waits
    }

    /// Gives the actions of the packet's flow, which has then counted it.
    #[inline(never)]
    fn find_flow(&mut self, flight: &mut Flight<'_>, has_waited: bool) -> Option<Walk> {
        let facts = Facts::of_packet(flight.in_port, flight.addresses);
        flight.flow = self.state.table.lookup(&facts, flight.packet);
        let place = flight.flow?;
        if !(has_waited && self.is_table_miss(flight)) {
            let flow = self.state.table.entry_mut(place);
            let length = (Packet::HEADER_LEN + flight.packet.len()) as u64;
            flow.set(Slot::Packets, flow.number(Slot::Packets) + 1);
            flow.set(Slot::Octets, flow.number(Slot::Octets) + length);
            flow.set(Slot::LastUsed, self.now.as_micros());
        }
        Some(self.state.table.actions(place))
    }

    #[inline(never)]
    fn is_table_miss(&self, flight: &Flight<'_>) -> bool {
        flight.flow.is_some_and(|place| {
            let flow = self.state.table.entry(place);
            flow.short(Slot::Priority) == 0 && flow.short(Slot::FieldsLength) == 0
        })
    }

    /// Stops at an aggregate action, and gives its place.
    #[inline(never)]
    pub(super) fn run_actions(
        &mut self,
        flight: &mut Flight<'_>,
        actions: &mut Walk,
    ) -> Option<usize> {
        loop {
            let action = self.state.table.step(actions, AFTER_TYPE)?;
            let argument = self.state.table.u32_at(action + ARGUMENT_AT);
            match self.state.table.u32_at(action) {
                AGGREGATE => return Some(action),
                GROUP => self.enter_group(flight, GroupId(argument)),
                _ => self.output(flight, Port(argument)),
            }
        }
    }

    #[inline(never)]
    pub(super) fn enter_group(&mut self, flight: &mut Flight<'_>, id: GroupId) {
        let Some(group) = self.state.table.group(id) else { return };
        let kind = GroupType(u8_at(self.state.table.entry(group), CANONICAL_AT));
        let is_failover = kind == GroupType::FAST_FAILOVER;
        if is_failover && self.transport.hold(id, flight.in_port, flight.packet) {
            flight.is_forwarded = true;
            return;
        }
        let mut buckets = self.state.table.buckets(group);
        flight.is_in_group = true;
        while let Some(bucket) = self.state.table.step(&mut buckets, LEADING) {
            let watched = Port(self.state.table.u32_at(bucket + WATCH_PORT_AT));
            if !is_failover || self.transport.is_live(watched) {
                // A bucket has one output, or nothing.
                let action = bucket + BUCKET_ACTION_AT;
                if action < buckets.next {
                    self.output(flight, Port(self.state.table.u32_at(action + ARGUMENT_AT)));
                }
                if is_failover {
                    break;
                }
            }
        }
        flight.is_in_group = false;
    }

    #[inline(never)]
    pub(super) fn output(&mut self, flight: &mut Flight<'_>, mut port: Port) {
        if port == Port::NORMAL {
            port = self.transport.route_normally(flight.addresses.destination);
        }
        match port {
            Port::IN_PORT => port = flight.in_port,
            Port::ALL => port = Port::FLOOD,
            Port::CONTROLLER | Port::LOCAL => {}
            // OpenFlow sends a packet back only when asked in so many words.
            _ if port == flight.in_port => return,
            _ => {}
        }
        if port == Port::CONTROLLER {
            self.packet_in(flight);
        } else if neighbour::address(port).is_some() || matches!(port, Port::LOCAL | Port::FLOOD) {
            flight.is_forwarded |= self.transport.send_packet(port, flight.packet);
        }
    }

    fn packet_in(&mut self, flight: &mut Flight<'_>) {
        if !self.state.is_connected {
            return;
        }
        let (is_heard, is_miss) = (!self.transport.is_congested(), self.is_table_miss(flight));
        // A combined packet cannot wait, since it could not start again from the table.
        if is_miss && self.aggregate.is_some() && self.state.quencher.is_on() {
            // The key is held even if nobody can be asked now, so that its timeout tries again.
            if !self.state.quencher.hold(flight.addresses.destination, &self.now) || !is_heard {
                flight.is_held_back = true;
                return;
            }
            flight.has_asked = true;
        }
        if is_heard {
            let reason = if is_miss { PacketInReason::NO_MATCH } else { PacketInReason::ACTION };
            self.report_packet(flight, reason);
            add(&mut self.state.counts.packet_ins, 1);
            flight.is_forwarded = true;
        }
    }
}

pub const fn add(count: &mut u32, more: u32) {
    *count = count.wrapping_add(more);
}
