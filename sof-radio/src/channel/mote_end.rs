//! The mote's end of the channel, which starts the handshake for each session.

use sof_wire::bare::Buffer;

use super::arq::{Backoff, Stream, Timing};
use super::segment::{Kind, Sealer, Segment, Token, Tokens};
use super::{Epoch, Security};
use crate::packet::PacketBuffer;
use crate::time::{Elapsed, Timer};

/// How many `Open` segments are sent with a backoff of at most 8 retransmission timeouts, before
/// the backoff grows further. In a network that is still joining, several may be lost or queued.
const HOPEFUL_OPENS: u8 = 12;

/// After the first [`HOPEFUL_OPENS`] `Open` segments, the wait between them is the retransmission
/// timeout doubled this many times. So long a wait is harmless: when an absent controller returns,
/// the sink changes the generation number in its beacons, which makes every mote retry.
const LAST_DOUBLINGS: u8 = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    /// There is no session, and the mote has not yet chosen its identifier (token) for the next.
    Closed,
    /// The mote has sent `Open`, and waits for the controller's `Accept`.
    Opening,
    /// The mote has the session, but has not yet seen the controller use it.
    Confirming,
    Open,
}

/// The mote's end of its control channel, with buffers of `N` bytes for each direction.
// Field order matters: a Cortex-M0 reaches only the first fields of a struct in one instruction.
#[repr(C)]
pub struct MoteEnd<const N: usize> {
    state: State,
    /// The authentication tag of the last segment that we sent in this session, or `None` before
    /// the first. A reset is accepted only if its own authentication covers this tag, so an old
    /// reset cannot be replayed.
    echo: Option<Token>,
    sealer: Sealer,
    pub(crate) stream: Stream<N>,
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

    /// Whether a session is open. No single call both ends a session and starts another, so
    /// checking this after each call detects every change of session.
    pub const fn is_open(&self) -> bool {
        matches!(self.state, State::Confirming | State::Open)
    }

    /// The mote's token for the open session, which no other session has. `None` without a session.
    pub(crate) const fn session(&self) -> Option<Token> {
        if self.is_open() { Some(self.stream.tokens.mote) } else { None }
    }

    /// Ends the session, and discards the data in both buffers.
    #[inline(never)]
    pub fn close(&mut self) {
        (self.state, self.stream, self.echo) = (State::Closed, Stream::NEW, None);
    }

    /// The bytes received from the controller, as a stream of records.
    pub const fn inbox(&mut self) -> &mut Buffer<N> {
        &mut self.stream.inbox
    }

    /// The buffer of records to send to the controller, or `None` without a session.
    pub const fn outbox(&mut self) -> Option<&mut Buffer<N>> {
        if self.is_open() { Some(&mut self.stream.outbox) } else { None }
    }

    pub const fn outbox_room(&self) -> usize {
        self.stream.outbox.room()
    }

    /// Handles a segment from the controller. Returns `None`, and changes nothing, if it is
    /// malformed, unexpected, not authentic or a replay.
    #[inline(never)]
    pub fn receive(&mut self, segment: &[u8]) -> Option<()> {
        let Some(segment) = &Segment::parse(segment) else { return None };
        let mut tokens = Tokens { controller: segment.token, ..self.stream.tokens };
        match segment.kind {
            Kind::Accept if self.state == State::Opening => {
                self.verify(segment, &tokens)?;
                self.stream.tokens.controller = segment.token;
                self.stream.backoff.succeed(self.stream.backoff.tries);
                self.state = State::Confirming;
            }
            // Ignore a reset that carries this session's controller token (its session identifier).
            // It only means that our `Confirm` arrived corrupt, and the controller still offers the
            // session.
            Kind::Reset if segment.token != self.stream.tokens.controller => {
                tokens.mote = self.echo?;
                self.verify(segment, &tokens)?;
                self.close();
            }
            Kind::Down if self.is_open() => {
                self.stream.receive(&self.sealer, segment)?;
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

    /// The time until the next segment must be sent. Stopped if there is nothing to send.
    #[cfg_attr(target_os = "none", inline(never))]
    pub fn due(&self) -> Timer {
        if self.is_open() { self.stream.due() } else { self.stream.backoff.due }
    }

    /// Whether the controller has acknowledged all our data, and we owe it no acknowledgement.
    pub fn is_idle(&self) -> bool {
        self.due().is_stopped()
    }

    /// Whether data has had to be sent again, and is still not acknowledged.
    pub const fn is_retransmitting(&self) -> bool {
        self.stream.backoff.tries > 1
    }

    /// Sends the controller a segment soon, even without data. That prompts the controller to
    /// retransmit any data that this mote has not acknowledged.
    pub const fn call_controller(&mut self) {
        (self.stream.owes_acknowledgement, self.stream.backoff) = (true, Backoff::AT_ONCE);
    }

    /// Starts to ask for a session anew, because the route to the controller or the controller itself
    /// is new. The first `Open` comes at a random time, since the neighbours have the same news.
    ///
    /// `is_hopeful` says that an answer is likely. If not, the mote starts at the longest backoff.
    pub fn restart_opening(&mut self, timing: &mut Timing<'_>, is_hopeful: bool) {
        let (tries, doublings) = if is_hopeful { (0, 0) } else { (HOPEFUL_OPENS, LAST_DOUBLINGS) };
        let due = Timer::after(timing.round_trip).doubled(doublings).shortened(0, timing.random);
        self.stream.backoff = Backoff { due, tries, slowdown: 0 };
    }

    /// Expires the retransmission timer now, because the route to the controller may work again.
    pub const fn retry_now(&mut self) {
        self.stream.backoff.due = Timer::DUE;
    }

    /// Appends the segment that is due to `out`, in at most `room` bytes. `None` if nothing was
    /// written.
    #[inline(never)]
    pub fn transmit(
        &mut self,
        timing: &mut Timing<'_>,
        out: &mut PacketBuffer,
        room: usize,
    ) -> Option<()> {
        if !self.due().is_due() {
            return None;
        }
        let kind = match self.state {
            State::Closed | State::Opening => {
                let is_hopeful = self.stream.backoff.tries < HOPEFUL_OPENS;
                self.stream.backoff.wait(timing, if is_hopeful { 3 } else { LAST_DOUBLINGS });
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
