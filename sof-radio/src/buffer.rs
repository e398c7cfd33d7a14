//! Bytes that are added at the back and taken from the front.

use core::ops::Deref;

/// Unlike a `heapless::Vec`, it lends its free room to an encoder.
#[derive(Clone)]
pub struct Buffer<const N: usize> {
    length: usize,
    bytes: [u8; N],
}

impl<const N: usize> Buffer<N> {
    pub const EMPTY: Self = Self { length: 0, bytes: [0; N] };

    pub const fn room(&self) -> usize {
        N - self.length
    }

    /// Adds what `write` says it has put in the free room.
    pub fn fill(&mut self, write: impl FnOnce(&mut [u8]) -> Option<usize>) -> Option<()> {
        self.length += write(self.bytes.get_mut(self.length..)?)?;
        Some(())
    }

    /// Adds all of the parts, or none.
    pub fn append(&mut self, parts: &[&[u8]]) -> Option<()> {
        self.fill(|room| concatenate(parts, room))
    }

    pub fn remove_first(&mut self, count: usize) {
        self.remove(0, count);
    }

    /// Removes so many bytes from `at` on, or all that there are.
    pub fn remove(&mut self, at: usize, count: usize) {
        if let Some(rest) = self.bytes.get_mut(at..self.length) {
            let count = count.min(rest.len());
            rest.copy_within(count.., 0);
            self.length -= count;
        }
    }

    pub const fn clear(&mut self) {
        self.length = 0;
    }
}

impl<const N: usize> Deref for Buffer<N> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        self.bytes.get(..self.length).unwrap_or_default()
    }
}

/// Writes the parts one after another to the front of `out`, and returns their length.
pub fn concatenate(parts: &[&[u8]], out: &mut [u8]) -> Option<usize> {
    parts.iter().try_fold(0, |at, part| {
        out.get_mut(at..)?.get_mut(..part.len())?.copy_from_slice(part);
        Some(at + part.len())
    })
}
