//! Handles the messages that the lean agent receives from its controller.

use sof_match::Packet;
use sof_table::Instant;
use sof_wire::bare::{after, first, u8_at, u16_at, u32_at};
use sof_wire::openflow::{
    BufferId, Capabilities, Digest, FlowFlags, GateOutcome, GroupId, MultipartFlags, Port,
    SOF_EXPERIMENTER, TableId, VERSION,
};

use super::actions::{ARGUMENT_AT, GROUP, OUTPUT, Owner};
use super::changes::{Scope, Selection};
use super::cursor::{AFTER_TYPE, Cursor, LEADING, take_item};
use super::entry::{Kind, Mark, Slot};
use super::matching::take_match;
use super::pipeline::InFlight;
use super::refusal::{Verdict, refusal, require};
use super::replies::{FLOW_STATISTICS, kind};
use super::{Call, LeanFormat, MAX_MESSAGE_LEN, format};

const HEADER_LEN: usize = 8;
// The experimenter subtypes of a gated batch (table changes that apply all together, and only to
// the expected table) and its reply.
const GATED_BATCH: u32 = 1;
const GATE_REPLY: u32 = 2;

impl<const N: usize, F: LeanFormat> Call<'_, N, F> {
    pub(super) fn handle_message(&mut self, message: &[u8]) {
        // Never reply to an error message: the two ends could exchange errors for ever.
        if message.len() < HEADER_LEN || u8_at(message, 1) == kind::ERROR {
            return;
        }
        self.xid = u32_at(message, 4);
        if let Err(refusal) = self.dispatch(message) {
            self.reply_with(kind::ERROR, &[refusal.code().0], first(message, 64));
        }
    }

    fn dispatch(&mut self, message: &[u8]) -> Verdict {
        let (version, kind, body) =
            (u8_at(message, 0), u8_at(message, 1), after(message, HEADER_LEN));
        let is_resumed = core::mem::take(&mut self.state.is_listing);
        // Accept a version above 1.3 only in a hello, whose header names the newest version that
        // its sender speaks.
        require!(
            version == VERSION || version > VERSION && kind == kind::HELLO,
            REQUEST_BAD_VERSION
        );
        let is_whole = usize::from(u16_at(message, 2)) == message.len();
        require!(is_whole && message.len() <= MAX_MESSAGE_LEN, REQUEST_BAD_LEN);
        match kind {
            kind::HELLO => self.reply(kind::HELLO, &[]),
            kind::ECHO_REQUEST => self.reply_with(kind::ECHO_REPLY, &[], body),
            kind::ECHO_REPLY => {}
            kind::FEATURES_REQUEST | kind::BARRIER_REQUEST if !body.is_empty() => {
                return Err(refusal!(REQUEST_BAD_LEN));
            }
            kind::FEATURES_REQUEST => self.send_features(),
            // A barrier can be answered at once: every message has taken full effect before the
            // next is read.
            kind::BARRIER_REQUEST => self.reply(kind::BARRIER_REPLY, &[]),
            kind::FLOW_MOD | kind::GROUP_MOD => self.change(kind, body)?,
            kind::EXPERIMENTER => self.apply_batch(body)?,
            kind::PACKET_OUT => self.packet_out(body)?,
            kind::MULTIPART_REQUEST => self.list_flows(body, is_resumed)?,
            _ => return Err(refusal!(REQUEST_BAD_TYPE)),
        }
        Ok(())
    }

    fn send_features(&mut self) {
        const ONE_TABLE: u32 = 1 << 24;
        let (id, counters) = (self.state.datapath_id, Capabilities::FLOW_STATS.bits());
        self.reply(
            kind::FEATURES_REPLY,
            &[(id >> 32) as u32, id as u32, 0, ONE_TABLE, counters, 0],
        );
    }

    pub(super) fn change(&mut self, kind: u8, body: &[u8]) -> Verdict {
        self.release_aggregate();
        let verdict = self.table.change(kind.into(), body);
        self.commit_or_roll_back(verdict.is_ok());
        verdict
    }

    /// Applies a gated batch, a list of flow-mods and group-mods, if the table has the checksum
    /// (digest) that the batch expects, and replies with the outcome.
    #[inline(never)]
    fn apply_batch(&mut self, body: &[u8]) -> Verdict {
        require!(u32_at(body, 0) == SOF_EXPERIMENTER, REQUEST_BAD_EXPERIMENTER);
        require!(u32_at(body, 4) == GATED_BATCH, REQUEST_BAD_EXP_TYPE);
        let mut changes = body.get(16..).ok_or(refusal!(REQUEST_BAD_LEN))?;
        let (base, target) = (Digest(u32_at(body, 8)), Digest(u32_at(body, 12)));
        let (mut index, mut error) = (0, 0);
        let outcome = if self.table.digest() == target {
            GateOutcome::UNCHANGED
        } else if self.table.digest() != base {
            GateOutcome::WRONG_BASE
        } else {
            self.release_aggregate();
            let outcome = loop {
                if changes.is_empty() {
                    index = 0;
                    let is_at_target = self.table.pending_digest() == target;
                    break if is_at_target {
                        GateOutcome::APPLIED
                    } else {
                        GateOutcome::WRONG_TARGET
                    };
                }
                // A truncated change becomes an empty slice, whose type reads as 0 and is refused.
                let change = changes.split_off(..u16_at(changes, AFTER_TYPE).into());
                let change = change.unwrap_or_default();
                let verdict = self.table.change(u16_at(change, 0), after(change, 4));
                if let Err(refusal) = verdict {
                    error = refusal.code().0;
                    break GateOutcome::FAILED;
                }
                index += 1;
            };
            self.commit_or_roll_back(outcome == GateOutcome::APPLIED);
            outcome
        };
        let (result, Digest(digest)) = (u32::from(outcome.0) << 24 | index, self.table.digest());
        self.reply(kind::EXPERIMENTER, &[SOF_EXPERIMENTER, GATE_REPLY, result, error, digest]);
        Ok(())
    }

    /// If `is_accepted`, commits the table's pending changes and schedules a retry of the packets
    /// that wait for the controller's answer and that new flows may match. Otherwise rolls the
    /// changes back.
    #[inline(never)]
    fn commit_or_roll_back(&mut self, is_accepted: bool) {
        let table = &mut self.table;
        if !is_accepted {
            return table.roll_back();
        }
        let mut added = Cursor { next: table.committed_len, ..table.cursor() };
        while let Some(flow) = table.next(&mut added, Kind::Flow) {
            self.state.quencher.note_flow(&self.state.format, table.fields(flow));
            self.state.has_answer = true;
            // The new flow may time out before all the others. A `next_expiry` in the past makes
            // the next call into the agent compute it again.
            table.next_expiry = Instant::ZERO;
        }
        self.commit_table();
    }

    /// Makes the table's pending changes final. First sends a flow-removed message for each flow
    /// that they remove and that asks for one.
    #[inline(never)]
    pub(super) fn commit_table(&mut self) {
        let mut cursor = self.table.cursor();
        while let Some(offset) = self.table.step(&mut cursor, LEADING) {
            let flags = FlowFlags::from_bits_retain(self.table.short(offset, Slot::Flags));
            // Report the flows that are deleted or have timed out, but not those that stay or are
            // only replaced. A removed group is always marked `REPLACED`, so it is never reported.
            if self.state.is_connected
                && flags.contains(FlowFlags::SEND_FLOW_REM)
                && !matches!(
                    Mark(self.table.short(offset, Slot::Mark) as u8),
                    Mark::STAYS | Mark::REPLACED
                )
            {
                self.report_removed(offset);
            }
        }
        self.table.commit();
    }

    fn packet_out(&mut self, body: &[u8]) -> Verdict {
        let parts = body.get(16..).and_then(|rest| rest.split_at_checked(u16_at(body, 8).into()));
        let (mut actions, frame) = parts.ok_or(refusal!(REQUEST_BAD_LEN))?;
        let in_port = Port(u32_at(body, 4));
        require!(in_port.is_ordinary() || in_port >= Port::CONTROLLER, REQUEST_BAD_PORT);
        self.table.encoder().put_actions(actions, Owner::PacketOut)?;
        require!(BufferId(u32_at(body, 0)) == BufferId::NONE, REQUEST_BUFFER_UNKNOWN);
        let packet = frame.get(Packet::HEADER_LEN..).ok_or(refusal!(REQUEST_BAD_PACKET))?;
        // Drop frames other than sensor packets, such as the LLDP that controllers send to find
        // links.
        if u16_at(frame, Packet::HEADER_LEN - 2) == format::ether_type(&self.state.format)
            && let Some(flight) = &mut self.flight(in_port, packet)
        {
            self.run_packet_out(flight, &mut actions);
        }
        Ok(())
    }

    fn run_packet_out(&mut self, flight: &mut InFlight<'_>, actions: &mut &[u8]) {
        // First let the packet's destination cause packet-ins again (end its quenching): otherwise,
        // if the packet missed the table again, it would be queued behind packets that arrived
        // after it.
        self.state.has_answer = self.state.quencher.release(flight.addresses.destination);
        while let Some(action) = take_item(actions, AFTER_TYPE) {
            match (u32_at(action, 0), u32_at(action, ARGUMENT_AT)) {
                (GROUP, id) => self.enter_group(flight, GroupId(id)),
                (OUTPUT, port) if Port(port) == Port::TABLE => {
                    self.receive(flight.in_port, flight.packet);
                }
                (OUTPUT, port) => self.output(flight, Port(port)),
                // `put_actions` has refused any other action.
                _ => {}
            }
        }
    }

    /// Answers a flow statistics request with one multipart part for each selected flow. The reply
    /// pauses if the transport is congested, and `is_resumed` continues it.
    #[inline(never)]
    fn list_flows(&mut self, body: &[u8], is_resumed: bool) -> Verdict {
        require!(u16_at(body, 0) == FLOW_STATISTICS, REQUEST_BAD_MULTIPART);
        // A request in several parts is answered at the one that has its filter.
        let flags = MultipartFlags::from_bits_retain(u16_at(body, 2));
        let (has_more, has_filter) = (flags.contains(MultipartFlags::MORE), body.len() > 8);
        if self.state.is_answered && !is_resumed {
            self.state.is_answered = has_more;
            require!(!has_filter, REQUEST_BAD_MULTIPART);
            return Ok(());
        }
        if has_more {
            if !has_filter {
                return Ok(());
            }
            self.state.is_answered = true;
        }
        let mut rest = body.get(40..).ok_or(refusal!(REQUEST_BAD_LEN))?;
        require!(
            matches!(TableId(u8_at(body, 8)), TableId(0) | TableId::ALL),
            REQUEST_BAD_TABLE_ID
        );
        let selection = Selection {
            cookie: after(body, 24),
            out_port: u32_at(body, 12),
            out_group: u32_at(body, 16),
            scope: Scope::Loose(take_match(&mut rest, false)?),
        };
        require!(rest.is_empty(), REQUEST_BAD_LEN);

        let mut cursor = self.table.cursor();
        if is_resumed {
            cursor.next = self.table.bookmark;
        }
        // Pause only after sending something, so that every call makes progress.
        let mut has_sent = false;
        while let Some(flow) = self.table.next_selected(&mut cursor, &selection) {
            if has_sent && self.transport.is_congested() {
                (self.state.is_listing, self.table.bookmark) = (true, flow);
                return Ok(());
            }
            self.report_statistics(flow);
            has_sent = true;
        }
        self.reply(kind::MULTIPART_REPLY, &[u32::from(FLOW_STATISTICS) << 16, 0]);
        Ok(())
    }
}
