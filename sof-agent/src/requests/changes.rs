//! Changing flows, groups and meters, and sending packets, for a controller or for the caller.

use sof_match::{Match, Packet};
use sof_table::{Flow, FlowRef, Instant, Store};
use sof_wire::List;
use sof_wire::openflow::{
    Body, BufferId, ErrorCode, FlowCommand, FlowMod, GateOutcome, GateReply, GatedBatch, GroupId,
    GroupMod, MeterMod, PacketOut, PortMod, PortReason, TableChange,
};

use super::check;
use crate::quench::Key;
use crate::{Agent, Memory, Transport};

/// Each of these methods has the effect of the OpenFlow message of the same name, except that an
/// action need not suit the match: it does nothing to a packet that lacks its header.
impl<S: Store, M: Memory> Agent<S, M> {
    /// Adds a flow, in place of any with the same table, priority and match.
    pub fn add_flow(
        &mut self,
        now: Instant,
        flow: &Flow,
        transport: &mut dyn Transport,
    ) -> Result<(), ErrorCode> {
        self.flow_mod(now, &flow.to_flow_mod()?, transport)
    }

    /// Adds, modifies or deletes flows.
    ///
    /// A flow-mod that names a buffer acts as a flow-mod followed by a packet-out, so its changes
    /// remain even if the buffer is unknown.
    pub fn flow_mod(
        &mut self,
        now: Instant,
        flow_mod: &FlowMod<'_>,
        transport: &mut dyn Transport,
    ) -> Result<(), ErrorCode> {
        self.handle_timeout(now, transport);
        check::flow_mod::<M>(flow_mod)?;
        let may_change = |flow: &FlowRef<'_>, _| {
            flow_mod.command != FlowCommand::ADD
                || (flow.table(), flow.priority()) == (flow_mod.table, flow_mod.priority)
        };
        self.release_aggregates(now, &may_change, transport);
        self.table.flow_mod(now, flow_mod, |removed| {
            self.switch.connections.report_flow(removed, transport);
        })?;
        if !check::is_add_or_modify(flow_mod) {
            return Ok(());
        }

        self.release_covered_keys(flow_mod);
        // The packet in the flow-mod's buffer arrived before the packets that are queued for a
        // controller's answer, so it goes first.
        let result = match flow_mod.buffer {
            BufferId::NONE => Ok(()),
            buffer => self.switch.buffers.take(buffer).map(|buffered| {
                self.pipeline(now, transport).receive(buffered.in_port, &buffered.frame);
            }),
        };
        self.retry_waiting(now, transport);
        result
    }

    /// Adds, modifies or deletes a group.
    pub fn group_mod(
        &mut self,
        now: Instant,
        group_mod: &GroupMod<'_>,
        transport: &mut dyn Transport,
    ) -> Result<(), ErrorCode> {
        self.flush(now, transport);
        check::group_mod(group_mod)?;
        let connections = &self.switch.connections;
        Ok(self
            .table
            .group_mod(now, group_mod, |removed| connections.report_flow(removed, transport))?)
    }

    /// Adds, modifies or deletes a meter.
    pub fn meter_mod(
        &mut self,
        now: Instant,
        meter_mod: &MeterMod<'_>,
        transport: &mut dyn Transport,
    ) -> Result<(), ErrorCode> {
        self.flush(now, transport);
        let connections = &self.switch.connections;
        Ok(self
            .table
            .meter_mod(now, meter_mod, |removed| connections.report_flow(removed, transport))?)
    }

    /// Makes all of a batch's flow-mods and group-mods, or none. The batch is gated: it applies
    /// only if the table has the checksum (digest) that it expects. Its flow-mods cannot name
    /// buffered packets.
    pub fn apply_batch(
        &mut self,
        now: Instant,
        batch: &GatedBatch<'_>,
        transport: &mut dyn Transport,
    ) -> GateReply {
        self.handle_timeout(now, transport);
        let digest = self.table.digest();
        if digest == batch.base && digest != batch.target {
            for (failed_change, change) in (0..=u16::MAX).zip(batch.changes) {
                if let Err(error) = check::change::<M>(&change) {
                    return GateReply {
                        outcome: GateOutcome::FAILED,
                        failed_change,
                        error,
                        digest,
                    };
                }
            }
            self.flush(now, transport);
        }

        let connections = &self.switch.connections;
        let reply = self
            .table
            .apply_batch(now, batch, |removed| connections.report_flow(removed, transport));
        if reply.outcome == GateOutcome::APPLIED {
            self.release_keys_covered_by(batch.changes);
            self.retry_waiting(now, transport);
        }
        reply
    }

    /// Checks that this type of agent supports a change in a batch, regardless of the table's
    /// contents.
    #[doc(hidden)]
    pub fn check_change(change: &TableChange<'_>) -> Result<(), ErrorCode> {
        check::change::<M>(change)
    }

    /// Checks that the actions of a controller's flow-mod or packet-out suit its match or packet,
    /// which [`handle_message`](Self::handle_message) does and the other methods do not.
    #[doc(hidden)]
    pub fn check_consistency(request: &Body<'_>) -> Result<(), ErrorCode> {
        check::consistency::<M>(request)
    }

    /// Runs a packet-out's actions on its Ethernet frame, or on the buffered packet that it names.
    pub fn packet_out(
        &mut self,
        now: Instant,
        packet_out: &PacketOut<'_>,
        transport: &mut dyn Transport,
    ) -> Result<(), ErrorCode> {
        self.handle_timeout(now, transport);
        check::packet_out(packet_out, |group| self.has_group(group))?;
        let buffer = packet_out.buffer;
        let buffered =
            (buffer != BufferId::NONE).then(|| self.switch.buffers.take(buffer)).transpose()?;
        let frame = buffered.as_ref().map_or(packet_out.data, |buffered| &buffered.frame);
        check::frame(frame)?;
        if self.send_packet_out(now, packet_out, frame, transport) {
            self.retry_waiting(now, transport);
        }
        Ok(())
    }

    /// Runs a checked packet-out's actions on `frame`. Returns whether that answers a packet-in, so
    /// that the packets which wait for the answer are to be retried.
    pub(crate) fn send_packet_out(
        &mut self,
        now: Instant,
        &PacketOut { in_port, actions, .. }: &PacketOut<'_>,
        frame: &[u8],
        transport: &mut dyn Transport,
    ) -> bool {
        // First let the packet's destination cause packet-ins again (end its quenching): otherwise,
        // if this packet missed the table again, it would be queued behind packets that arrived
        // after it.
        let packet = Packet::ethernet(in_port, frame);
        let key = packet.and_then(|packet| Key::of::<M>(&packet, &self.switch.config.quenching));
        let is_answer = key.is_some_and(|key| self.switch.keys.release(key));
        self.pipeline(now, transport).packet_out(in_port, frame, actions);
        is_answer
    }

    pub(crate) fn has_group(&self, group: GroupId) -> bool {
        self.table.groups_from(group).next().is_some_and(|found| found.group == group)
    }

    pub(crate) fn port_mod(
        &mut self,
        port_mod: &PortMod,
        transport: &mut dyn Transport,
    ) -> Result<(), ErrorCode> {
        let entry = self.switch.ports.get_mut(port_mod.port).ok_or(ErrorCode::PORT_MOD_BAD_PORT)?;
        if entry.modify(port_mod)? {
            self.report_port(PortReason::MODIFY, port_mod.port, transport);
        }
        Ok(())
    }

    /// Makes all of these checked changes, or none. The caller then retries the waiting packets.
    #[cfg(feature = "alloc")]
    pub(crate) fn apply_changes(
        &mut self,
        now: Instant,
        changes: List<'_, TableChange<'_>>,
        transport: &mut dyn Transport,
    ) -> Result<(), (usize, sof_table::TableError)> {
        let connections = &self.switch.connections;
        self.table.apply_changes(now, changes, |it| connections.report_flow(it, transport))?;
        self.release_keys_covered_by(changes);
        Ok(())
    }

    fn release_keys_covered_by(&mut self, changes: List<'_, TableChange<'_>>) {
        for change in changes {
            if let TableChange::FlowMod(flow_mod) = change
                && check::is_add_or_modify(&flow_mod)
            {
                self.release_covered_keys(&flow_mod);
            }
        }
    }

    #[inline(never)]
    fn release_covered_keys(&mut self, flow_mod: &FlowMod<'_>) {
        if !self.switch.keys.is_empty()
            && let Ok(matches) = Match::any().read_wire(&flow_mod.match_fields)
        {
            self.switch.keys.note_flow(matches, self.switch.config.quenching.attributes);
        }
    }
}
