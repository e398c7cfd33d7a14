//! Checking a layout's bytes, before any value is made of them.
//!
//! A check takes bytes and gives those that follow the layout, or `None`. Only a failure touches the
//! [`Checker`], so a check stays in registers and passing its failure on costs one branch.

use super::{DecodeError, Part, Problem, Reader, View};

/// A value whose bytes are first checked and then viewed. Not nameable outside the crate, which
/// seals the traits built on it.
pub trait Layout<'a>: Sized {
    /// Bytes that every encoding has.
    const LEAST: usize = 0;
    /// Whether any [`LEAST`](Self::LEAST) bytes are an encoding, so that it needs no check of its own.
    const IS_FIXED: bool = false;

    #[inline]
    fn check(bytes: &'a [u8], checker: &mut Checker<'a>) -> Option<&'a [u8]> {
        const { assert!(Self::IS_FIXED, "a layout that varies must have a check") };
        checker.skip(bytes, Self::LEAST)
    }

    /// Makes the value of bytes that have passed the check.
    fn view(view: &mut View<'a>) -> Self;
}

/// Keeps the reason why a check failed.
#[derive(Debug)]
pub struct Checker<'a> {
    /// A shortage counts from the place at which it showed, until [`error`](Self::error) knows the part.
    problem: Problem,
    /// The innermost part around the problem.
    blamed: Option<(Part, &'a [u8])>,
}

impl<'a> Checker<'a> {
    pub const NEW: Self = Self { problem: Problem::Long { extra: 0 }, blamed: None };

    #[inline]
    pub fn refuse<T>(&mut self, problem: Problem) -> Option<T> {
        self.problem = problem;
        None
    }

    #[inline]
    pub fn skip(&mut self, bytes: &'a [u8], length: usize) -> Option<&'a [u8]> {
        bytes
            .get(length..)
            .or_else(|| self.refuse(Problem::Short { need: length, have: bytes.len() }))
    }

    /// Ends a part whose contents must fill it.
    #[inline]
    pub fn finish(&mut self, rest: &[u8]) -> Option<()> {
        if rest.is_empty() { Some(()) } else { self.refuse(Problem::Long { extra: rest.len() }) }
    }

    /// Runs `check` on the `bytes` of a part, which is blamed for a failure unless one within it is.
    #[inline(always)]
    pub fn within<T>(
        &mut self,
        part: Part,
        bytes: &'a [u8],
        check: impl FnOnce(&mut Self) -> Option<T>,
    ) -> Option<T> {
        let checked = check(self);
        if checked.is_none() {
            self.blame(part, bytes);
        }
        checked
    }

    #[cold]
    #[inline]
    fn blame(&mut self, part: Part, bytes: &'a [u8]) {
        self.blamed.get_or_insert((part, bytes));
    }

    /// The first `length` bytes, as a part of their own.
    #[inline]
    pub fn part(&mut self, part: Part, bytes: &'a [u8], length: usize) -> Option<&'a [u8]> {
        self.within(part, bytes, |checker| checker.skip(bytes, length))?;
        bytes.get(..length)
    }

    /// The part that starts `bytes` and states its own length in the 16 bits at `length_at`.
    ///
    /// The length must cover at least itself, so every walk advances.
    #[cfg_attr(not(target_os = "none"), inline(always))]
    pub fn sized_part(
        &mut self,
        part: Part,
        bytes: &'a [u8],
        length_at: usize,
    ) -> Option<&'a [u8]> {
        let header = self.part(part, bytes, length_at + 2)?;
        let inner = self.part(part, bytes, u16::from_be_bytes(*header.last_chunk()?).into())?;
        self.part(part, inner, header.len()).map(|_| inner)
    }

    /// Checks that `bytes` are whole items.
    #[cfg_attr(not(target_os = "none"), inline(always))]
    pub fn list(
        &mut self,
        mut bytes: &'a [u8],
        item: fn(&'a [u8], &mut Self) -> Option<&'a [u8]>,
    ) -> Option<&'a [u8]> {
        while !bytes.is_empty() {
            bytes = item(bytes, self)?;
        }
        bytes.get(bytes.len()..)
    }

    /// Checks `bytes` with a parser that is written against a [`Reader`].
    pub fn read<T>(
        &mut self,
        bytes: &'a [u8],
        read: impl FnOnce(&mut Reader<'a>) -> Result<T, DecodeError>,
    ) -> Option<&'a [u8]> {
        let mut reader = Reader::new(bytes, Part::Packet);
        let Err(DecodeError { offset, part, problem }) = read(&mut reader) else {
            return Some(reader.rest());
        };
        // An error in the reader's own part belongs to the part around these bytes.
        if (part, offset) != (Part::Packet, 0) {
            let mut inner = bytes.get(offset..)?;
            if let Problem::Short { have, .. } = problem {
                inner = inner.get(..have)?;
            }
            self.blame(part, inner);
        }
        self.refuse(problem)
    }

    /// The error of a failed check of what `reader` has left.
    #[cold]
    pub fn error(&self, reader: &Reader<'a>) -> DecodeError {
        let reader = self.blamed.map_or(*reader, |(part, bytes)| reader.inner(part, bytes));
        reader.error(match self.problem {
            Problem::Short { need, have } => {
                let length = reader.part_len();
                Problem::Short { need: length + need - have, have: length }
            }
            problem => problem,
        })
    }
}

/// The check of fields that follow one another. Those of fixed length are only added up, which
/// leaves the compiler one comparison for each run of them.
pub struct Fields<'a> {
    bytes: &'a [u8],
    fixed: usize,
}

impl<'a> Fields<'a> {
    #[inline(always)]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, fixed: 0 }
    }

    #[inline(always)]
    pub fn pad(self, length: usize) -> Self {
        Self { fixed: self.fixed + length, ..self }
    }

    #[inline(always)]
    pub fn field<T: Layout<'a>>(self, checker: &mut Checker<'a>) -> Option<Self> {
        if T::IS_FIXED {
            return Some(self.pad(T::LEAST));
        }
        T::check(self.end(checker)?, checker).map(Self::new)
    }

    #[inline(always)]
    pub fn end(self, checker: &mut Checker<'a>) -> Option<&'a [u8]> {
        if self.fixed == 0 { Some(self.bytes) } else { checker.skip(self.bytes, self.fixed) }
    }
}
