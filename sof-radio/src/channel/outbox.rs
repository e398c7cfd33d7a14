//! The records that a mote or a device queues for its controller, and what it does when they do not
//! fit.

use sof_wire::Encode;
use sof_wire::bare::{Buffer, after, copy, u8_at};
use sof_wire::openflow::{Body, ErrorCode, Header, Message, VERSION};

use super::{MoteEnd, Record};

/// An upper bound, in bytes, on a neighbour report with its loss counters, on a reading, and on a
/// compact packet-in of the longest packet. With less room than this in its outbox, the control
/// channel counts as congested.
const LONGEST_RECORD: usize = 168;

/// The OpenFlow message types (`OFPT_*`) that a transport treats specially.
pub mod message_type {
    /// The control channel always carries OpenFlow 1.3, so a hello to agree on a version would
    /// waste airtime, and is not sent.
    pub const HELLO: u8 = 0;
    pub const ERROR: u8 = 1;
    pub const PACKET_IN: u8 = 10;
    pub const MULTIPART_REPLY: u8 = 19;
}

impl<const N: usize> MoteEnd<N> {
    /// Whether the outbox may lack the room for one more record.
    #[inline(always)]
    pub const fn is_congested(&self) -> bool {
        self.outbox_room() < LONGEST_RECORD
    }

    /// The outbox, or `None` if the channel is closed or congested.
    #[inline(always)]
    pub const fn free_outbox(&mut self) -> Option<&mut Buffer<N>> {
        if self.is_congested() { None } else { self.outbox() }
    }

    /// Queues a record whose payload starts with `numbers`. Returns the outbox, to which the caller
    /// must append `more` further bytes, or `None` if the channel is closed or congested.
    #[inline(always)]
    pub fn queue_body(&mut self, kind: u8, numbers: &[u16], more: usize) -> Option<&mut Buffer<N>> {
        let outbox = self.free_outbox()?;
        Record::put_header(kind, size_of_val(numbers) + more, outbox);
        numbers.iter().for_each(|&number| outbox.put_u16(number));
        Some(outbox)
    }

    /// Queues an encoded OpenFlow message. Returns `false` if the channel is closed or has no room.
    #[inline(never)]
    pub fn queue_message(&mut self, message: &[u8]) -> bool {
        self.outbox().and_then(|outbox| Record::put_message(message, outbox)).is_some()
    }

    /// Encodes an agent's message in `buffer`. If that is too short, the controller is told so.
    #[inline(always)]
    pub fn encode<'b>(&mut self, message: &Message<'_>, buffer: &'b mut [u8]) -> Option<&'b [u8]> {
        if let Ok(length) = message.encode(buffer).map(<[u8]>::len) {
            return buffer.get(..length);
        }
        let header =
            Message::new(message.xid, Body::Unknown { kind: message.body.kind(), data: &[] });
        self.report_unsent(header.encode(buffer).unwrap_or_default());
        None
    }

    /// Tells the controller that the message with this OpenFlow header could not be sent: by an
    /// error in place of a multipart reply, and otherwise by ending the session.
    pub fn report_unsent(&mut self, header: &[u8]) {
        let [a, b, c, d] = ErrorCode::REQUEST_MULTIPART_BUFFER_OVERFLOW.0.to_be_bytes();
        let mut refusal = [VERSION, message_type::ERROR, 0, 12, 0, 0, 0, 0, a, b, c, d];
        copy(refusal.get_mut(4..Header::LEN).unwrap_or_default(), after(header, 4));
        // Ending the session would not help a multipart reply that is too long: asked for again, it
        // would be just as long. So send an error in its place.
        let is_told =
            u8_at(header, 1) == message_type::MULTIPART_REPLY && self.queue_message(&refusal);
        if !is_told && self.is_open() {
            // Ending the session is how the controller learns that it has missed a message.
            self.close();
        }
    }
}
