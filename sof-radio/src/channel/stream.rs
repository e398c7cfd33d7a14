//! A session's two streams of bytes, with acknowledgements and retransmission.
//!
//! One segment is in flight at a time, since a second would collide with the first a hop further on.
//! Offsets count bytes, so a retransmission can be cut anew when the route has grown. Eight bits of
//! offset suffice, because a segment older than one already heard is ignored.

use sof_wire::bare::{Buffer, after, first};

use super::segment::{Kind, Sealer, Segment, Token, Tokens};
use crate::packet::PacketBuffer;
use crate::random::Random;
use crate::time::{Micros, Timer};

/// A session ends when so many transmissions in a row have brought no word from the other end.
const MAX_TRIES: u8 = 10;

/// A segment's body opens with the offset of its data, and that of the next byte expected.
const OFFSETS_LEN: usize = 2;

/// A timer that doubles.
#[derive(Clone, Copy, Debug)]
pub struct Backoff {
    pub due: Timer,
    pub tries: u8,
}

impl Backoff {
    pub const AT_ONCE: Self = Self { due: Timer::DUE, tries: 0 };

    /// Notes a try, and waits between one and one and a half times the doubled `round_trip`.
    #[inline(never)]
    pub fn wait(&mut self, timing: &mut Timing<'_>, doublings: u8) {
        let doubled = 0..self.tries.min(doublings);
        let wait = doubled.fold(timing.round_trip, |wait: Micros, _| wait.saturating_add(wait));
        self.due = Timer::after(wait).later_by(timing.random.below(wait / 2));
        self.tries = self.tries.saturating_add(1);
    }
}

// A small processor reaches only the first fields of a struct in one instruction.
#[repr(C)]
pub struct Stream<const N: usize> {
    /// The offset of the outbox's first byte.
    acknowledged: u8,
    /// How many of the outbox's bytes have been sent.
    in_flight: u8,
    expected: u8,
    owes_acknowledgement: bool,
    /// The counter of the newest segment heard.
    newest: u32,
    pub backoff: Backoff,
    pub tokens: Tokens,
    /// From the first byte that is not acknowledged.
    pub outbox: Buffer<N>,
    pub inbox: Buffer<N>,
}

impl<const N: usize> Stream<N> {
    pub const NEW: Self = Self {
        tokens: Tokens { mote: Token::NONE, controller: Token::NONE },
        outbox: Buffer::new(),
        inbox: Buffer::new(),
        backoff: Backoff::AT_ONCE,
        acknowledged: 0,
        in_flight: 0,
        expected: 0,
        owes_acknowledgement: false,
        newest: 0,
    };

    /// Takes a segment, if it is authentic and new. Otherwise nothing changes.
    #[inline(never)]
    pub fn receive(&mut self, sealer: &Sealer, segment: &Segment<'_>) -> Option<()> {
        let buffer = &mut Buffer::new();
        let body = sealer.open(segment, &self.tokens, buffer)?;
        let (&[offset, expected], data) =
            body.split_first_chunk().filter(|_| segment.counter > self.newest)?;
        (self.newest, self.backoff.tries) = (segment.counter, 0);

        let arrived = expected.wrapping_sub(self.acknowledged);
        if (1..=self.in_flight).contains(&arrived) {
            self.outbox.remove(0, arrived.into());
            (self.acknowledged, self.in_flight) = (expected, self.in_flight - arrived);
            self.backoff = Backoff::AT_ONCE;
        }

        // What does not fit is not acknowledged, which holds the sender back.
        let taken =
            first(after(data, self.expected.wrapping_sub(offset).into()), self.inbox.room());
        self.inbox.put(taken);
        self.expected = self.expected.wrapping_add(taken.len() as u8);
        self.owes_acknowledgement |= !data.is_empty();
        Some(())
    }

    /// When there is next a segment to send.
    pub fn due(&self) -> Timer {
        if self.owes_acknowledgement { Timer::DUE } else { self.data_due() }
    }

    fn data_due(&self) -> Timer {
        if self.outbox.is_empty() { Timer::STOPPED } else { self.backoff.due }
    }

    /// Whether the next segment answers one, or repeats data that one has shown not to have arrived.
    pub const fn has_just_heard(&self) -> bool {
        self.owes_acknowledgement || self.backoff.tries == 0 && self.in_flight > 0
    }

    /// Whether the other end has been silent for too long, or has sent what can never fit.
    pub fn has_failed(&self) -> bool {
        self.backoff.tries >= MAX_TRIES && self.data_due().is_due()
            || self.inbox.room() == 0 && super::Record::first(&self.inbox).is_none()
    }

    /// Adds the segment that is due to `out`, in at most `room` bytes.
    pub fn transmit(
        &mut self,
        kind: Kind,
        sealer: &mut Sealer,
        timing: &mut Timing<'_>,
        (out, room): (&mut PacketBuffer, usize),
    ) -> Option<()> {
        const DOUBLINGS: u8 = 4;

        let mut data: &[u8] = &[];
        if self.data_due().is_due() {
            self.backoff.wait(timing, DOUBLINGS);
            data = first(&self.outbox, room.saturating_sub(sealer.overhead(kind) + OFFSETS_LEN));
            self.in_flight = self.in_flight.max(data.len() as u8);
        }
        self.owes_acknowledgement = false;
        sealer.seal(kind, &self.tokens, &[&[self.acknowledged, self.expected], data], out)
    }
}

/// What an end needs to set its timer.
pub struct Timing<'r> {
    pub round_trip: Micros,
    pub random: &'r mut Random,
}
