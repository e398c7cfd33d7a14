//! The end of a channel that opens it.

use sof_table::Instant;

use super::route::MAX_PACKET_LEN;
use super::segment::{Kind, Sealer, Segment, Token, Tokens};
use super::stream::{Backoff, Stream, Timing};
use super::{Epoch, Security};
use crate::buffer::Buffer;
use crate::random::Random;
use crate::time::{Micros, NEVER};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    /// It has no token yet.
    Closed,
    Opening,
    /// It has a session, of which the controller may not know yet.
    Confirming,
    Open,
}

pub struct MoteEnd<const N: usize> {
    sealer: Sealer,
    state: State,
    stream: Stream<N>,
    /// What a reset must echo: the tag of the session's last segment, if it has sent any.
    echo: Option<Token>,
}

impl<const N: usize> MoteEnd<N> {
    pub const fn new(address: u16, security: Security, epoch: Epoch) -> Self {
        let sealer = Sealer::new(address, security, epoch);
        Self { sealer, state: State::Closed, stream: Stream::NEW, echo: None }
    }

    /// Whether it has a session. No one call both ends a session and starts another.
    pub const fn is_open(&self) -> bool {
        matches!(self.state, State::Confirming | State::Open)
    }

    /// Ends the session, and with it whatever was not delivered.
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
    pub fn receive(&mut self, segment: &[u8]) -> Option<()> {
        let segment = Segment::parse(segment)?;
        let Tokens { mote, controller } = self.stream.tokens;
        let verify = |mote| {
            let tokens = Tokens { mote, controller: segment.token };
            self.sealer.open(&segment, &tokens, &mut [0; MAX_PACKET_LEN]).map(|_| tokens)
        };
        match segment.kind {
            Kind::Accept if self.state == State::Opening => {
                self.stream.tokens = verify(mote)?;
                (self.state, self.stream.backoff) = (State::Confirming, Backoff::AT_ONCE);
            }
            // One that names our session's token answers a spoilt confirmation of it.
            Kind::Reset if segment.token != controller => {
                verify(self.echo?)?;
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

    /// When there is next a segment to send.
    pub fn due(&self) -> Instant {
        if self.is_open() { self.stream.due() } else { self.stream.backoff.due }
    }

    /// Whether the controller has all that was sent, and needs no answer.
    pub fn is_idle(&self) -> bool {
        self.due() == NEVER
    }

    /// Cuts the present wait short, because the way to the controller may have mended.
    pub const fn hurry(&mut self) {
        self.stream.backoff.due = Instant::ZERO;
    }

    /// Writes the segment that is due, if any, as long as `out` allows.
    pub fn transmit<'o>(
        &mut self,
        now: Instant,
        round_trip: Micros,
        random: &mut Random,
        out: &'o mut [u8],
    ) -> Option<&'o [u8]> {
        /// A controller may be away for long, and says so through the beacons when it is back.
        const DOUBLINGS_WHILE_OPENING: u8 = 8;

        if self.due() > now {
            return None;
        }
        let kind = match self.state {
            State::Closed | State::Opening => {
                self.stream.backoff.wait(now, round_trip, DOUBLINGS_WHILE_OPENING, random);
                if self.state == State::Closed {
                    self.stream.tokens.mote = self.sealer.new_token()?;
                    self.state = State::Opening;
                }
                return self.sealer.seal(Kind::Open, &self.stream.tokens, [&[], &[]], out);
            }
            _ if self.stream.has_failed(now) => {
                self.close();
                return None;
            }
            State::Confirming => Kind::Confirm,
            State::Open => Kind::Up,
        };
        let timing = Timing { round_trip, random };
        let segment = self.stream.transmit(now, kind, &mut self.sealer, timing, out)?;
        self.echo = Some(self.sealer.echo_of(segment));
        Some(segment)
    }
}

#[cfg(test)]
impl<const N: usize> MoteEnd<N> {
    pub const fn sealer(&mut self) -> &mut Sealer {
        &mut self.sealer
    }
}
