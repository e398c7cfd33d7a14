//! Bytes that are added at the back and taken from anywhere.

use core::ops::{Deref, DerefMut};

use super::{after_mut, copy, u8_at};

/// Up to `N` bytes. Unlike a `heapless::Vec`, it lends its free room to an encoder.
pub type Buffer<const N: usize> = Filled<[u8; N]>;

/// The bytes that have been put in some storage.
///
/// What does not fit is cut off, so a caller who may not lose any looks at the [room](Self::room)
/// first.
#[derive(Clone, Debug)]
// A small processor reaches only the first fields of a struct in one instruction.
#[repr(C)]
pub struct Filled<S> {
    length: usize,
    storage: S,
}

impl<const N: usize> Buffer<N> {
    /// No bytes.
    #[inline(always)]
    pub const fn new() -> Self {
        Self { length: 0, storage: [0; N] }
    }

    /// How many more bytes fit.
    pub const fn room(&self) -> usize {
        N - self.length
    }

    /// Its bytes, and its free room as a buffer for a while.
    #[inline(never)]
    pub fn lend(&mut self) -> (&[u8], Filled<&mut [u8]>) {
        let (bytes, room) = self.storage.split_at_mut_checked(self.length).unwrap_or_default();
        (bytes, Filled::over(room))
    }
}

impl<'s> Filled<&'s mut [u8]> {
    /// No bytes, in this storage.
    pub const fn over(storage: &'s mut [u8]) -> Self {
        Self { length: 0, storage }
    }
}

impl<S: AsRef<[u8]> + AsMut<[u8]>> Filled<S> {
    /// Adds what `write` says it has put in the free room.
    pub fn fill(&mut self, write: impl FnOnce(&mut [u8]) -> Option<usize>) -> Option<()> {
        self.length += write(after_mut(self.storage.as_mut(), self.length))?;
        Some(())
    }

    /// Adds bytes.
    #[inline(never)]
    pub fn put(&mut self, bytes: &[u8]) {
        self.length += copy(after_mut(self.storage.as_mut(), self.length), bytes);
    }

    /// Adds one byte.
    #[inline(never)]
    pub fn put_u8(&mut self, byte: u8) {
        if let Some(place) = self.storage.as_mut().get_mut(self.length) {
            *place = byte;
            self.length += 1;
        }
    }

    /// Adds a big-endian number.
    #[inline(never)]
    pub fn put_u16(&mut self, number: u16) {
        self.put_u8((number >> 8) as u8);
        self.put_u8(number as u8);
    }

    /// Adds a big-endian number.
    #[inline(never)]
    pub fn put_u32(&mut self, number: u32) {
        self.put_u16((number >> 16) as u16);
        self.put_u16(number as u16);
    }

    /// Adds so many zeros.
    #[inline(never)]
    pub fn put_zeros(&mut self, count: usize) {
        (0..count).for_each(|_| self.put_u8(0));
    }

    /// Removes so many bytes from `at` on, or all that there are.
    #[inline(never)]
    pub fn remove(&mut self, at: usize, count: usize) {
        let later = at.saturating_add(count);
        let moved = self.length.saturating_sub(later);
        self.truncate(at);
        self.repeat(later, moved);
    }

    /// Adds a copy of so many of its own bytes, from `at` on.
    #[inline(never)]
    pub fn repeat(&mut self, at: usize, count: usize) {
        // Byte by byte, which spares firmware the general `memmove`.
        (at..at + count).for_each(|from| self.put_u8(u8_at(self.storage.as_ref(), from)));
    }

    /// Keeps at most so many bytes.
    pub fn truncate(&mut self, length: usize) {
        self.length = self.length.min(length);
    }

    /// Removes all bytes.
    pub const fn clear(&mut self) {
        self.length = 0;
    }
}

impl<const N: usize> Default for Buffer<N> {
    fn default() -> Self {
        Self::new()
    }
}

impl<S: AsRef<[u8]>> Deref for Filled<S> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        let storage = self.storage.as_ref();
        storage.get(..self.length).unwrap_or(storage)
    }
}

impl<S: AsRef<[u8]> + AsMut<[u8]>> DerefMut for Filled<S> {
    fn deref_mut(&mut self) -> &mut [u8] {
        self.storage.as_mut().get_mut(..self.length).unwrap_or_default()
    }
}
