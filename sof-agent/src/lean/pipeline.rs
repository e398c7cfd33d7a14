//! The lean agent's forwarding pipeline: looks a packet up in the table, and runs the flow's
//! actions.

use sof_match::{Addresses, Packet};
use sof_wire::bare::Buffer;
use sof_wire::openflow::{GroupId, GroupType, PacketInReason, Port};

use super::actions::{AGGREGATE, ARGUMENT_AT, BUCKET_ACTION_AT, GROUP, OUTPUT, WATCH_PORT_AT};
use super::aggregate::Hold;
use super::cursor::{AFTER_TYPE, Cursor, LEADING};
use super::entry::{CANONICAL_AT, Slot};
use super::matching::KnownFields;
use super::{Call, LeanFormat, MAX_PACKET_LEN};
use crate::neighbour;

/// A packet in the pipeline, and what has happened to it so far.
pub struct InFlight<'p> {
    pub packet: &'p [u8],
    pub in_port: Port,
    pub addresses: Addresses,
    /// The table offset of the flow whose actions are running, or `None` outside a flow.
    pub flow: Option<usize>,
    /// Whether a group's bucket is running. A packet-in from a bucket carries no flow's cookie.
    pub is_in_group: bool,
    /// Whether a copy has been sent to a port or the controller.
    pub is_forwarded: bool,
    /// Whether the packet's packet-in was suppressed (quenched), usually because an earlier one is
    /// unanswered.
    pub is_held_back: bool,
    /// Whether the packet has caused a table-miss packet-in.
    pub has_sent_packet_in: bool,
}

impl<const N: usize, F: LeanFormat> Call<'_, N, F> {
    /// Prepares a packet for the pipeline. Returns `None` if it is invalid or too long for the
    /// radio.
    #[inline(never)]
    pub(super) fn flight<'p>(&self, in_port: Port, packet: &'p [u8]) -> Option<InFlight<'p>> {
        Some(InFlight {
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
            has_sent_packet_in: false,
        })
    }

    /// Sends a new packet through the table.
    #[inline(never)]
    pub(super) fn receive(&mut self, in_port: Port, packet: &[u8]) {
        add(&mut self.state.counts.received, 1);
        if let Some(flight) = &mut self.flight(in_port, packet) {
            self.run_table(flight, false);
            add(
                &mut self.state.counts.quenched,
                (flight.is_held_back && !flight.has_sent_packet_in).into(),
            );
        }
    }

    /// Sends the packets that wait for the controller's answer through the table again, oldest
    /// first, except those whose destination still has an unanswered packet-in and no new flow that
    /// could match them.
    #[inline(never)]
    pub(super) fn retry_waiting(&mut self) {
        let packet = &mut Buffer::new();
        for _ in 0..self.state.quencher.waiting() {
            let in_port = self.state.quencher.take_oldest(packet);
            let Some(flight) = &mut self.flight(in_port, packet) else { continue };
            if self.state.quencher.is_unanswered(flight.addresses.destination) {
                self.state.quencher.enqueue(in_port, packet);
            } else if !self.run_table(flight, true) && flight.has_sent_packet_in {
                add(&mut self.state.counts.quenched, u32::MAX);
            }
        }
        self.state.quencher.clear_partial_coverage();
    }

    pub(super) fn run_group(&mut self, id: GroupId, in_port: Port, packet: &[u8]) {
        if let Some(flight) = &mut self.flight(in_port, packet) {
            self.enter_group(flight, id);
        }
    }

    /// Looks a packet up and runs its flow's actions. Returns whether the packet must wait for the
    /// controller. With `has_waited`, the table-miss flow does not count the packet a second time.
    #[inline(never)]
    fn run_table(&mut self, flight: &mut InFlight<'_>, has_waited: bool) -> bool {
        let Some(mut actions) = self.find_flow(flight, has_waited) else { return false };
        // The aggregate is sent from this loop, not from within `run_actions`, to save stack.
        while let Some(action) = self.run_actions(flight, &mut actions) {
            match self.hold(flight, action) {
                Hold::Passed => continue,
                Hold::Taken => break,
                Hold::Completed => actions = Cursor::DONE,
                Hold::Blocked => actions.next = action,
            }
            self.release_aggregate();
        }
        add(&mut self.state.counts.forwarded, flight.is_forwarded.into());
        // If a copy has been sent, the packet must not wait: a retry would send it twice.
        let waits = flight.is_held_back && !flight.is_forwarded;
        if waits {
            self.state.quencher.enqueue(flight.in_port, flight.packet);
        }
        waits
    }

    /// Finds the packet's flow, updates that flow's counters, and returns a cursor over its
    /// actions.
    #[inline(never)]
    fn find_flow(&mut self, flight: &mut InFlight<'_>, has_waited: bool) -> Option<Cursor> {
        let known = KnownFields::of_packet(&self.state.format, flight.in_port, flight.addresses);
        flight.flow = self.table.lookup(&known, flight.packet);
        let offset = flight.flow?;
        if !(has_waited && self.is_table_miss(flight)) {
            self.table.count(offset, Slot::Packets, 1);
            self.table.count(offset, Slot::Octets, Packet::HEADER_LEN + flight.packet.len());
            self.table.stamp(offset, Slot::LastUsed);
        }
        Some(self.table.actions(offset))
    }

    #[inline(never)]
    fn is_table_miss(&self, flight: &InFlight<'_>) -> bool {
        flight.flow.is_some_and(|offset| {
            self.table.short(offset, Slot::Priority) == 0 && self.table.fields(offset).is_empty()
        })
    }

    /// Runs `actions` up to the next aggregate action and returns its table offset, or `None` at
    /// the end of the list.
    #[inline(never)]
    pub(super) fn run_actions(
        &mut self,
        flight: &mut InFlight<'_>,
        actions: &mut Cursor,
    ) -> Option<usize> {
        loop {
            let action = self.table.step(actions, AFTER_TYPE)?;
            let argument = self.table.u32_at(action + ARGUMENT_AT);
            match self.table.u32_at(action) {
                AGGREGATE => return Some(action),
                GROUP => self.enter_group(flight, GroupId(argument)),
                OUTPUT => self.output(flight, Port(argument)),
                // No other action can occur: `put_actions` refuses the rest when a flow is added.
                _ => {}
            }
        }
    }

    #[inline(never)]
    pub(super) fn enter_group(&mut self, flight: &mut InFlight<'_>, id: GroupId) {
        let Some(group) = self.table.group(id) else { return };
        let kind = GroupType(self.table.u32_at(group + CANONICAL_AT).to_be_bytes()[0]);
        let is_failover = kind == GroupType::FAST_FAILOVER;
        if is_failover && self.transport.hold(id, flight.in_port, flight.packet) {
            flight.is_forwarded = true;
            return;
        }
        let mut buckets = self.table.buckets(group);
        flight.is_in_group = true;
        while let Some(bucket) = self.table.step(&mut buckets, LEADING) {
            let watched = Port(self.table.u32_at(bucket + WATCH_PORT_AT));
            let is_live = || match watched {
                Port::CONTROLLER => self.state.is_connected,
                _ => self.transport.is_live(watched),
            };
            if !is_failover || is_live() {
                // A bucket has either one output action or no action.
                let action = bucket + BUCKET_ACTION_AT;
                if action < buckets.next {
                    self.output(flight, Port(self.table.u32_at(action + ARGUMENT_AT)));
                }
                if is_failover {
                    break;
                }
            }
        }
        flight.is_in_group = false;
    }

    #[inline(never)]
    pub(super) fn output(&mut self, flight: &mut InFlight<'_>, mut port: Port) {
        if port == Port::NORMAL {
            let mote = self.state.datapath_id as u16;
            port = match self.state.format.source_routed_port(mote, flight.packet) {
                Some(next_hop) => next_hop,
                None => self.transport.route_normally(flight.addresses.destination),
            };
        }
        match port {
            Port::IN_PORT => port = flight.in_port,
            Port::ALL => port = Port::FLOOD,
            Port::CONTROLLER | Port::LOCAL => {}
            // OpenFlow sends a packet out of its ingress port only through `IN_PORT`.
            _ if port == flight.in_port => return,
            _ => {}
        }
        if port == Port::CONTROLLER {
            self.packet_in(flight);
        } else if neighbour::address(port).is_some() || matches!(port, Port::LOCAL | Port::FLOOD) {
            flight.is_forwarded |= self.transport.send_packet(port, flight.packet);
        }
    }

    #[cfg_attr(target_os = "none", inline(never))]
    fn packet_in(&mut self, flight: &mut InFlight<'_>) {
        if !self.state.is_connected {
            return;
        }
        let (can_send, is_miss) = (!self.transport.is_congested(), self.is_table_miss(flight));
        // A packet of combined readings (`aggregate` is `None` while it is sent) never waits for
        // the answer to an earlier packet-in: a waiting packet is later retried from the table
        // lookup, but that packet has already passed part of the pipeline.
        if is_miss && self.aggregate.is_some() && self.state.quencher.is_on() {
            // Record the destination as awaiting an answer even if the connection is congested and
            // no packet-in can go out, so that the waiting packet is retried when that answer times
            // out.
            if !self.state.quencher.hold(flight.addresses.destination, &self.table.now) || !can_send
            {
                flight.is_held_back = true;
                return;
            }
            flight.has_sent_packet_in = true;
        }
        if can_send {
            let reason = if is_miss { PacketInReason::NO_MATCH } else { PacketInReason::ACTION };
            self.report_packet(flight, reason);
            add(&mut self.state.counts.packet_ins, 1);
            flight.is_forwarded = true;
        } else if F::NOTES_LOST_PACKET_INS {
            self.transport.note_lost_packet_in();
        }
    }
}

pub const fn add(count: &mut u32, more: u32) {
    *count = count.wrapping_add(more);
}
