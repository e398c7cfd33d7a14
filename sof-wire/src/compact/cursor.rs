//! A place in a message and in its compact form, one of which is read and the other written.
//!
//! This is where the two directions differ. Like [`Writer`](crate::codec::Writer), a cursor goes on
//! counting past the end of its buffer and keeps its first error, so no step returns one.

use crate::{DecodeError, Part, Problem};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Compress,
    Expand,
}

#[derive(Clone, Copy)]
pub struct Place {
    /// In the message.
    pub byte: usize,
    /// In the compact form.
    pub bit: usize,
}

/// Why a walk cannot go on.
#[derive(Clone, Copy)]
pub enum Stop {
    /// The shape being tried does not give the message's bytes. Only compressing meets this.
    Misfit,
    Malformed(DecodeError),
}

pub struct Cursor<'a> {
    direction: Direction,
    pub stop: Option<Stop>,
    pub place: Place,
    /// The innermost item and the compact byte in which it starts, for errors.
    pub item: (Part, usize),
    input: &'a [u8],
    output: &'a mut [u8],
}

impl<'a> Cursor<'a> {
    pub fn new(direction: Direction, input: &'a [u8], output: &'a mut [u8]) -> Self {
        let place = Place { byte: 0, bit: 0 };
        Self { direction, stop: None, place, item: (Part::Message, 0), input, output }
    }

    pub fn compact_len(&self) -> usize {
        self.place.bit.div_ceil(8)
    }

    /// How many bytes of the input lie ahead.
    pub fn unread(&self) -> usize {
        self.input.len().saturating_sub(match self.direction {
            Direction::Compress => self.place.byte,
            Direction::Expand => self.compact_len(),
        })
    }

    pub fn refuse(&mut self, problem: Problem) {
        let (part, offset) = self.item;
        self.stop.get_or_insert(Stop::Malformed(DecodeError { offset, part, problem }));
    }

    /// When compressing, goes back to `start` if what was tried from there does not fit or has
    /// outgrown the whole message. Says whether it did.
    pub fn retreat(&mut self, start: Place) -> bool {
        let retreats = self.direction == Direction::Compress
            && (self.stop.is_some() || self.compact_len() > self.input.len());
        if retreats {
            (self.stop, self.place) = (None, start);
        }
        retreats
    }

    /// The next `count` bits of the compact form. Compressing makes them the low bits of `guess`.
    pub fn bits(&mut self, count: usize, guess: u32) -> u32 {
        let (mut left, mut value) = (count, 0);
        while left > 0 {
            let (at, free) = (self.place.bit / 8, 8 - self.place.bit % 8);
            let taken = left.min(free);
            let (below, mask) = (free - taken, (1 << taken) - 1);
            left -= taken;
            self.place.bit += taken;

            let mut chunk = guess >> left & mask;
            if self.direction == Direction::Expand {
                chunk = u32::from(self.compact_byte(at)) >> below & mask;
            } else if let Some(byte) = self.output.get_mut(at) {
                // Clearing the bits below wipes out abandoned tries, and pads the last byte.
                *byte = (u32::from(*byte) >> free << free | chunk << below) as u8;
            }
            value = value << taken | chunk;
        }
        value
    }

    pub fn flag(&mut self, guess: bool) -> bool {
        self.bits(1, guess.into()) != 0
    }

    fn compact_byte(&mut self, at: usize) -> u8 {
        self.input.get(at).copied().unwrap_or_else(|| self.run_short(at))
    }

    #[cold]
    #[inline(never)]
    fn run_short(&mut self, at: usize) -> u8 {
        let start = self.item.1;
        let have = self.input.len().saturating_sub(start);
        self.refuse(Problem::Short { need: at + 1 - start, have });
        0
    }

    /// The number in the `width` bytes at `at` of the message. While expanding, what lies ahead is
    /// not there yet: that spoils only guesses, which are then ignored.
    pub fn peek(&self, at: usize, width: usize) -> u32 {
        let message = match self.direction {
            Direction::Compress => self.input,
            Direction::Expand => &*self.output,
        };
        (at..at + width).fold(0, |value, at| value << 8 | message.get(at).map_or(0, |&b| b.into()))
    }

    /// Says that the `width` bytes at `at` of the message are the low bytes of `value`. Expanding
    /// makes it so, and compressing checks it.
    pub fn put_at(&mut self, at: usize, width: usize, mut value: u32) {
        for at in (at..at + width).rev() {
            if self.direction == Direction::Compress {
                if self.input.get(at) != Some(&(value as u8)) {
                    self.stop = Some(Stop::Misfit);
                }
            } else if let Some(byte) = self.output.get_mut(at) {
                *byte = value as u8;
            }
            value >>= 8;
        }
    }

    pub fn put(&mut self, width: usize, value: u32) {
        self.put_at(self.place.byte, width, value);
        self.place.byte += width;
    }
}
