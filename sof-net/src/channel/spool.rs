//! The spool: messages that wait for controllers which have fallen behind, stored once for all.
//!
//! One delete can remove a million flows, and each controller is owed a flow-removed message for
//! each. The spool holds those that do not fit the connections' own send queues. A controller's
//! share of it is a list of byte ranges, so memory does not grow with the number of controllers.

use std::collections::VecDeque;
use std::io;
use std::ops::Range;

use bytes::BytesMut;
use sof_wire::openflow::{Codec, Message};
use tokio_util::codec::Encoder;

/// The bytes in each piece of the spool's memory.
const CHUNK_LEN: usize = 64 << 10;

/// A byte stream of encoded messages, whose start is freed once no controller needs it.
#[derive(Debug, Default)]
pub struct Spool {
    /// The stream from `start` on. Every chunk but the last is full.
    chunks: VecDeque<Vec<u8>>,
    start: u64,
    end: u64,
    /// The message that ends the stream, which the next controller may be sent too.
    last: BytesMut,
    /// Room for encoding the message that is being added.
    next: BytesMut,
}

/// The parts of a [`Spool`] that one controller has yet to be sent, in order.
#[derive(Debug, Default)]
pub struct Share(VecDeque<Range<u64>>);

impl Share {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl Spool {
    /// The bytes that the spool holds.
    pub const fn len(&self) -> u64 {
        self.end - self.start
    }

    /// The bytes that the spool must keep for the sake of `share`.
    pub fn held_by(&self, share: &Share) -> u64 {
        share.0.front().map_or(0, |first| self.end - first.start)
    }

    /// Adds `message` to the end of `share`, and returns its length in bytes.
    pub fn push(&mut self, share: &mut Share, message: &Message<'_>) -> io::Result<usize> {
        self.next.clear();
        Codec::default().encode(message, &mut self.next)?;
        let length = self.next.len();
        let has_last = share.0.back().is_some_and(|range| range.end == self.end);
        if has_last || self.next != self.last || self.len() < length as u64 {
            std::mem::swap(&mut self.last, &mut self.next);
            self.append_last();
        }
        let start = self.end - length as u64;
        match share.0.back_mut() {
            Some(range) if range.end == start => range.end = self.end,
            _ => share.0.push_back(start..self.end),
        }
        Ok(length)
    }

    fn append_last(&mut self) {
        let mut rest = &self.last[..];
        self.end += rest.len() as u64;
        while !rest.is_empty() {
            match self.chunks.back_mut().filter(|chunk| chunk.len() < CHUNK_LEN) {
                Some(chunk) => {
                    let (fits, after) = rest.split_at(rest.len().min(CHUNK_LEN - chunk.len()));
                    chunk.extend_from_slice(fits);
                    rest = after;
                }
                None => self.chunks.push_back(Vec::with_capacity(CHUNK_LEN)),
            }
        }
    }

    /// Takes some bytes from the start of `share`, which may end within a message. `None` if the
    /// share is empty.
    pub fn take(&self, share: &mut Share) -> Option<&[u8]> {
        let range = share.0.front_mut()?;
        let offset = (range.start - self.start) as usize;
        let rest = &self.chunks[offset / CHUNK_LEN][offset % CHUNK_LEN..];
        let taken = &rest[..rest.len().min((range.end - range.start) as usize)];
        range.start += taken.len() as u64;
        if range.is_empty() {
            share.0.pop_front();
        }
        Some(taken)
    }

    /// Frees what none of `shares` needs.
    pub fn trim<'s>(&mut self, shares: impl Iterator<Item = &'s Share>) {
        let held = shares.map(|share| self.held_by(share)).max().unwrap_or(0);
        if held == 0 {
            *self = Self::default();
            return;
        }
        let unneeded = (self.len() - held) as usize / CHUNK_LEN;
        self.chunks.drain(..unneeded);
        self.start += (unneeded * CHUNK_LEN) as u64;
    }
}

#[cfg(test)]
mod tests {
    use sof_wire::Encode;
    use sof_wire::openflow::Body;

    use super::*;

    #[test]
    fn each_share_gets_its_own_messages_in_order_from_one_copy() {
        // A controller gets every `step`th message, and takes a piece every `pace` messages.
        let habits = [(1, 1), (1, 700), (3, 2), (5, 9)];
        let mut controllers = habits.map(|_| (Share::default(), Vec::new(), Vec::<u8>::new()));
        let (mut spool, mut total) = (Spool::default(), 0);
        for number in 0..5000 {
            // Equal messages come in pairs, and are not to be taken for one.
            let data = vec![7; number / 2 % 300];
            let message = Message::new(number as u32 / 2, Body::EchoRequest { data: &data });
            total += message.encoded_len() as u64;
            for ((share, wanted, _), (step, _)) in controllers.iter_mut().zip(habits) {
                if number % step == 0 {
                    spool.push(share, &message).unwrap();
                    wanted.extend(message.encode_to_vec().unwrap());
                }
            }
            for ((share, _, got), (_, pace)) in controllers.iter_mut().zip(habits) {
                if number % pace == pace - 1 {
                    got.extend(spool.take(share).unwrap_or_default());
                }
            }
            spool.trim(controllers.iter().map(|(share, ..)| share));
        }
        assert!(spool.start > 0 && spool.end <= total, "{} to {}", spool.start, spool.end);
        for (share, wanted, got) in &mut controllers {
            std::iter::from_fn(|| spool.take(share)).for_each(|bytes| got.extend(bytes));
            assert!(got == wanted);
        }
        spool.trim(controllers.iter().map(|(share, ..)| share));
        assert!(spool.chunks.is_empty());
    }
}
