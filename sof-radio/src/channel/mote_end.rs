//! The end of a channel that opens it.

use sof_wire::bare::Buffer;

use super::segment::{Kind, Sealer, Segment, Token, Tokens};
use super::stream::{Backoff, Stream, Timing};
use super::{Epoch, Security};
use crate::packet::PacketBuffer;
use crate::time::{Elapsed, Timer};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    /// It has no token yet.
    Closed,
    Opening,
    /// It has a session, of which the controller may not know yet.
    Confirming,
    Open,
}

// A small processor reaches only the first fields of a struct in one instruction.
#[repr(C)]
pub struct MoteEnd<const N: usize> {
    state: State,
    /// What a reset must echo: the tag of the session's last segment, if it has sent any.
    echo: Option<Token>,
    sealer: Sealer,
    stream: Stream<N>,
}

impl<const N: usize> MoteEnd<N> {
    #[inline(always)]
    pub const fn new(address: u16, security: Security, epoch: Epoch) -> Self {
        let sealer = Sealer::new(address, security, epoch);
        Self { sealer, state: State::Closed, stream: Stream::NEW, echo: None }
    }

    pub const fn advance(&mut self, elapsed: Elapsed) {
        self.stream.backoff.due.run(elapsed);
    }

    /// Whether it has a session. No one call both ends a session and starts another.
    pub const fn is_open(&self) -> bool {
        matches!(self.state, State::Confirming | State::Open)
    }

    /// Ends the session, and with it whatever was not delivered.
    #[inline(never)]
    pub fn close(&mut self) {
        (self.state, self.stream, self.echo) = (State::Closed, Stream::NEW, None);
    }

    /// The records that have come in.
    pub const fn inbox(&mut self) -> &mut Buffer<N> {
        &mut self.stream.inbox
    }

    /// The records to go out, if there is a session.
    pub const fn outbox(&mut self) -> Option<&mut Buffer<N>> {
        if self.is_open() { Some(&mut self.stream.outbox) } else { None }
    }

    pub const fn outbox_room(&self) -> usize {
        self.stream.outbox.room()
    }

    /// Takes a segment, if it is authentic and new. Otherwise nothing changes.
    #[inline(never)]
    pub fn receive(&mut self, segment: &[u8]) -> Option<()> {
        let segment = Segment::parse(segment)?;
        let mut tokens = Tokens { controller: segment.token, ..self.stream.tokens };
        match segment.kind {
            Kind::Accept if self.state == State::Opening => {
                self.verify(&segment, &tokens)?;
                self.stream.tokens.controller = segment.token;
                (self.state, self.stream.backoff) = (State::Confirming, Backoff::AT_ONCE);
            }
            // One that names our session's token answers a spoilt confirmation of it.
            Kind::Reset if segment.token != self.stream.tokens.controller => {
                tokens.mote = self.echo?;
                self.verify(&segment, &tokens)?;
                self.close();
            }
            Kind::Down if self.is_open() => {
                self.stream.receive(&self.sealer, &segment)?;
                self.state = State::Open;
            }
            _ => return None,
        }
        Some(())
    }

    #[inline(never)]
    fn verify(&self, segment: &Segment<'_>, tokens: &Tokens) -> Option<()> {
        self.sealer.open(segment, tokens, &mut Buffer::new()).map(drop)
    }

    /// When there is next a segment to send.
    #[inline(never)]
    pub fn due(&self) -> Timer {
        if self.is_open() { self.stream.due() } else { self.stream.backoff.due }
    }

    /// Whether the controller has all that was sent, and needs no answer.
    pub fn is_idle(&self) -> bool {
        self.due().is_stopped()
    }

    /// Cuts the present wait short, because the way to the controller may have mended.
    pub const fn hurry(&mut self) {
        self.stream.backoff.due = Timer::DUE;
    }

    /// Adds the segment that is due, if any, to `out`, in at most `room` bytes.
    #[inline(never)]
    pub fn transmit(
        &mut self,
        timing: &mut Timing<'_>,
        out: &mut PacketBuffer,
        room: usize,
    ) -> Option<()> {
        /// A controller may be away for long, and says so through the beacons when it is back.
        const DOUBLINGS_WHILE_OPENING: u8 = 8;

        if !self.due().is_due() {
            return None;
        }
        let kind = match self.state {
            State::Closed | State::Opening => {
                self.stream.backoff.wait(timing, DOUBLINGS_WHILE_OPENING);
                if self.state == State::Closed {
                    self.stream.tokens.mote = self.sealer.new_token()?;
                    self.state = State::Opening;
                }
                return self.sealer.seal(Kind::Open, &self.stream.tokens, &[], out);
            }
            _ if self.stream.has_failed() => {
                self.close();
                return None;
            }
            State::Confirming => Kind::Confirm,
            State::Open => Kind::Up,
        };
        self.stream.transmit(kind, &mut self.sealer, timing, (out, room))?;
        self.echo = Some(self.sealer.echo_of(out));
        Some(())
    }
}

#[cfg(test)]
impl<const N: usize> MoteEnd<N> {
    pub const fn sealer(&mut self) -> &mut Sealer {
        &mut self.sealer
    }
}
