//! The controller's end of a device's channel, whose segments come and go in datagrams.

use sof_table::Instant;
use sof_wire::bare::Buffer;

use super::{Answer, ControllerEnd, SegmentError};
use crate::channel::Security;
use crate::channel::datagram::{ADDRESS_LEN, Datagram, MAX_DATAGRAM_LEN, Profile};
use crate::channel::source_route::Relays;
use crate::time::Timer;

impl ControllerEnd {
    /// Handles a datagram from the device. One that causes an error leaves the session unchanged.
    ///
    /// Returns whether the datagram was a new one of the session. Only that shows where the device
    /// is, since anyone can repeat a request for a session. Otherwise, and after an error, there may
    /// be [an answer](Self::take_answer) for whoever sent it.
    pub fn handle_datagram(&mut self, datagram: Datagram<'_>) -> Result<bool, SegmentError> {
        self.answer = None;
        let outcome = self.handle_segment(datagram.device(), datagram.segment, Relays::new());
        let outcome = outcome.map(|()| self.answer.is_none());
        // Never answer with more bytes than came, or a forged source would get amplified traffic.
        self.answer.take_if(|it| ADDRESS_LEN + self.sealer.overhead(it.kind) > datagram.len);
        outcome
    }

    /// Takes the offer or refusal of a session that the last datagram has caused, if any, and
    /// writes it to `buffer` if `is_wanted` returns `true`. One that is not wanted uses no nonce.
    pub fn take_answer<'b>(
        &mut self,
        is_wanted: impl FnOnce() -> bool,
        buffer: &'b mut [u8; MAX_DATAGRAM_LEN],
    ) -> Option<&'b [u8]> {
        let Answer { kind, tokens, .. } = self.answer.take().filter(|_| is_wanted())?;
        let segment = &mut Buffer::new();
        self.sealer.seal(kind, &tokens, &[], segment)?;
        Datagram::write(self.sealer.mote, segment, 0, buffer)
    }

    /// Writes the session's next datagram to `buffer`, or returns `None` if none is due.
    pub fn poll_datagram<'b>(
        &mut self,
        now: Instant,
        profile: Profile,
        buffer: &'b mut [u8; MAX_DATAGRAM_LEN],
    ) -> Option<&'b [u8]> {
        self.stream.backoff.due.run(self.clock.advance(now));
        if !self.stream.due().is_due() || self.stream.has_failed() {
            return None;
        }
        let segment = &mut Buffer::new();
        self.transmit(profile.round_trip(), segment, profile.segment_room())?;
        Datagram::write(self.sealer.mote, segment, 0, buffer)
    }

    /// Makes any data that has not been acknowledged due at once, because the device has moved.
    pub const fn retry_now(&mut self) {
        self.stream.backoff.due = Timer::DUE;
    }

    /// Chooses how the next session is protected. It has no effect during a session.
    pub const fn set_security(&mut self, security: Security) {
        if !self.has_session {
            self.sealer.security = security;
        }
    }
}
