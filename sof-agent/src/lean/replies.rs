//! Encodes the messages that the lean agent sends to its controller.
//!
//! Most are written in the unused end of the table's buffer, which saves stack.

use sof_match::Packet;
use sof_table::Instant;
use sof_wire::bare::{after, set_u16};
use sof_wire::openflow::{
    BufferId, MultipartFlags, PacketInReason, Port, RemovalReason, TableId, VERSION,
};

use super::entry::{Entry, Mark, Slot};
use super::matching::{MAC_PREFIX, MAX_MATCH_LEN};
use super::pipeline::InFlight;
use super::table::entry_at;
use super::{Call, Draft, LeanFormat, format};

/// OpenFlow's message type numbers (`OFPT_*`).
pub mod kind {
    pub const HELLO: u8 = 0;
    pub const ERROR: u8 = 1;
    pub const ECHO_REQUEST: u8 = 2;
    pub const ECHO_REPLY: u8 = 3;
    pub const EXPERIMENTER: u8 = 4;
    pub const FEATURES_REQUEST: u8 = 5;
    pub const FEATURES_REPLY: u8 = 6;
    pub const PACKET_IN: u8 = 10;
    pub const FLOW_REMOVED: u8 = 11;
    pub const PACKET_OUT: u8 = 13;
    pub const FLOW_MOD: u8 = 14;
    pub const GROUP_MOD: u8 = 15;
    pub const MULTIPART_REQUEST: u8 = 18;
    pub const MULTIPART_REPLY: u8 = 19;
    pub const BARRIER_REQUEST: u8 = 20;
    pub const BARRIER_REPLY: u8 = 21;
}

/// The multipart type of flow statistics (`OFPMP_FLOW`).
pub const FLOW_STATISTICS: u16 = 1;
const OXM_MATCH: u16 = 1;

impl<const N: usize, F: LeanFormat> Call<'_, N, F> {
    /// Replies to the current request with a message of type `kind`, whose body is `numbers` in
    /// big-endian order.
    #[inline(never)]
    pub(super) fn reply(&mut self, kind: u8, numbers: &[u32]) {
        self.reply_with(kind, numbers, &[]);
    }

    /// Like [`reply`](Self::reply), with `bytes` after the numbers.
    #[inline(never)]
    pub(super) fn reply_with(&mut self, kind: u8, numbers: &[u32], bytes: &[u8]) {
        let (_, out) = &mut self.table.bytes.lend();
        start(out, kind, self.xid);
        numbers.iter().for_each(|&number| out.put_u32(number));
        out.put(bytes);
        self.transport.send_message(finish(out));
    }

    #[cfg_attr(target_os = "none", inline(never))]
    pub(super) fn report_packet(&mut self, flight: &InFlight<'_>, reason: PacketInReason) {
        const IN_PORT_FIELD: u32 = 0x8000_0004;

        let ((entries, out), Port(in_port)) = (&mut self.table.bytes.lend(), flight.in_port);
        let format = &self.state.format;
        start(out, kind::PACKET_IN, 0);
        out.put_u32(BufferId::NONE.0);
        out.put_u16((Packet::HEADER_LEN + flight.packet.len()) as u16);
        out.put_u8(reason.0);
        out.put_u8(if flight.flow.is_some() { 0 } else { TableId::ALL.0 });
        out.put(match flight.flow.filter(|_| !flight.is_in_group) {
            Some(flow) => entry_at(entries, flow).slot(Slot::Cookie),
            None => &[u8::MAX; 8],
        });
        out.put_u32(u32::from(OXM_MATCH) << 16 | 12);
        out.put_u32(IN_PORT_FIELD);
        out.put_u32(in_port);
        out.put_zeros(6);
        out.put_u32(MAC_PREFIX);
        out.put_u16(format::shown(format, flight.addresses).destination);
        out.put_u32(MAC_PREFIX);
        out.put_u16(format::shown(format, flight.addresses).source);
        out.put_u16(format::ether_type(format));
        out.put(flight.packet);
        self.transport.send_message(finish(out));
    }

    #[inline(never)]
    pub(super) fn report_removed(&mut self, offset: usize) {
        // Uncommitted entries may fill the table's free space, where most messages are built, so
        // this one is built on the stack.
        let room = &mut [0; 52 + MAX_MATCH_LEN];
        let (out, flow) = (&mut Draft::over(room), self.table.entry(offset));
        start(out, kind::FLOW_REMOVED, 0);
        flow.put_slots(&[Slot::Cookie, Slot::Priority], out);
        let RemovalReason(reason) = Mark(flow.short(Slot::Mark) as u8).reason();
        out.put_u16(u16::from_be_bytes([reason, 0]));
        put_age(&self.table.now, flow, out);
        flow.put_slots(&[Slot::IdleTimeout, Slot::HardTimeout], out);
        put_counters_and_match(flow, out);
        self.transport.send_message(finish(out));
    }

    #[inline(never)]
    pub(super) fn report_statistics(&mut self, offset: usize) {
        const ENTRY_AT: usize = 16;

        let (now, (entries, out)) = (self.table.now, &mut self.table.bytes.lend());
        let flow = entry_at(entries, offset);
        start(out, kind::MULTIPART_REPLY, self.xid);
        out.put_u32(u32::from(FLOW_STATISTICS) << 16 | u32::from(MultipartFlags::MORE.bits()));
        out.put_zeros(8);
        put_age(&now, flow, out);
        flow.put_slots(&[Slot::Priority, Slot::IdleTimeout, Slot::HardTimeout, Slot::Flags], out);
        out.put_zeros(4);
        out.put(flow.slot(Slot::Cookie));
        put_counters_and_match(flow, out);
        out.put(after(flow, flow.instruction_at()));
        let length = out.len() - ENTRY_AT;
        set_u16(out, ENTRY_AT, length as u16);
        self.transport.send_message(finish(out));
    }
}

#[inline(never)]
fn put_age(now: &Instant, flow: &[u8], out: &mut Draft<'_>) {
    let (seconds, nanoseconds) = now.age(flow.time(Slot::Created));
    out.put_u32(seconds);
    out.put_u32(nanoseconds);
}

/// Fills in a complete message's length, and returns its bytes.
#[inline(never)]
fn finish<'m>(message: &'m mut Draft<'_>) -> &'m [u8] {
    let length = message.len() as u16;
    set_u16(message, 2, length);
    message
}

#[inline(never)]
fn start(out: &mut Draft<'_>, kind: u8, xid: u32) {
    out.put_u32(u32::from_be_bytes([VERSION, kind, 0, 0]));
    out.put_u32(xid);
}

#[inline(never)]
fn put_counters_and_match(flow: &[u8], out: &mut Draft<'_>) {
    for &counter in &[Slot::Packets, Slot::Octets] {
        let digits = flow.slot(counter);
        out.put_zeros(size_of::<u64>() - digits.len());
        out.put(digits);
    }
    let fields = flow.fields();
    out.put_u16(OXM_MATCH);
    out.put_u16(4 + fields.len() as u16);
    out.put(fields);
    // Pad the match to a multiple of 8 bytes. It starts at such a multiple within the message.
    out.put_zeros(out.len().wrapping_neg() % 8);
}
