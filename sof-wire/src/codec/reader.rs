//! Checked reading.

use super::{DecodeError, Part, Problem};

/// A value that reads itself. Not nameable outside the crate, which seals the traits built on it.
pub trait Parse<'a>: Sized {
    /// Bytes that every encoding has. One check for their sum lets the compiler drop the checks of
    /// the single fields.
    const LEAST: usize = 0;

    fn read(reader: &mut Reader<'a>) -> Result<Self, DecodeError>;
}

/// A cursor inside one part of the input.
#[derive(Clone, Copy, Debug)]
pub struct Reader<'a> {
    rest: &'a [u8],
    /// The part's bounds within the whole input, for errors.
    start: usize,
    end: usize,
    part: Part,
    /// These bytes have parsed before, so their lists need no second walk.
    checked: bool,
}

impl<'a> Reader<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8], part: Part) -> Self {
        Self { rest: bytes, start: 0, end: bytes.len(), part, checked: false }
    }

    #[inline]
    pub fn over_checked(bytes: &'a [u8]) -> Self {
        Self { checked: true, ..Self::new(bytes, Part::Entry) }
    }

    #[inline]
    pub fn is_checked(&self) -> bool {
        self.checked
    }

    #[inline]
    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    #[inline]
    fn position(&self) -> usize {
        self.end - self.rest.len()
    }

    #[inline]
    pub fn error(&self, problem: Problem) -> DecodeError {
        DecodeError { offset: self.start, part: self.part, problem }
    }

    #[inline]
    pub fn undefined(&self, field: &'static str, value: u16) -> DecodeError {
        self.error(Problem::Undefined { field, value: value.into() })
    }

    #[inline]
    fn short_of(&self, more: usize) -> DecodeError {
        let need = self.position() - self.start + more;
        self.error(Problem::Short { need, have: self.end - self.start })
    }

    #[inline]
    pub fn require(&self, length: usize) -> Result<(), DecodeError> {
        if self.rest.len() < length { Err(self.short_of(length)) } else { Ok(()) }
    }

    #[inline]
    pub fn read<T: Parse<'a>>(&mut self) -> Result<T, DecodeError> {
        T::read(self)
    }

    #[inline]
    pub fn read_if<T: Parse<'a>>(&mut self, present: bool) -> Result<Option<T>, DecodeError> {
        present.then(|| self.read()).transpose()
    }

    #[inline]
    pub fn u16_le(&mut self) -> Result<u16, DecodeError> {
        self.array().map(|bytes| u16::from_le_bytes(*bytes))
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<&'a [u8; N], DecodeError> {
        let (array, rest) = self.rest.split_first_chunk().ok_or_else(|| self.short_of(N))?;
        self.rest = rest;
        Ok(array)
    }

    #[inline]
    pub fn bytes(&mut self, length: usize) -> Result<&'a [u8], DecodeError> {
        let (bytes, rest) =
            self.rest.split_at_checked(length).ok_or_else(|| self.short_of(length))?;
        self.rest = rest;
        Ok(bytes)
    }

    /// A look ahead that blames errors on a `part` starting here.
    #[inline]
    pub fn peek(&self, part: Part) -> Self {
        Self { start: self.position(), part, ..*self }
    }

    /// Reads a part whose length shows only as it is read.
    #[inline]
    pub fn within<T>(
        &mut self,
        part: Part,
        read: impl FnOnce(&mut Self) -> Result<T, DecodeError>,
    ) -> Result<T, DecodeError> {
        let mut inner = self.peek(part);
        let value = read(&mut inner)?;
        self.rest = inner.rest;
        Ok(value)
    }

    /// Takes the next `length` bytes as a part of their own.
    #[inline]
    pub fn split(&mut self, part: Part, length: usize) -> Result<Self, DecodeError> {
        let mut inner = self.peek(part);
        let bytes = inner.bytes(length)?;
        self.rest = inner.rest;
        Ok(Self { rest: bytes, end: inner.start + length, ..inner })
    }

    /// Takes a part that states its own length in the 16 bits at `length_at`.
    ///
    /// The length must cover at least itself, so every walk advances.
    #[inline]
    pub fn split_sized(&mut self, part: Part, length_at: usize) -> Result<Self, DecodeError> {
        let mut header = self.peek(part);
        header.require(length_at + 2)?;
        header.bytes(length_at)?;
        let inner = self.split(part, header.read::<u16>()?.into())?;
        inner.require(length_at + 2)?;
        Ok(inner)
    }

    /// Ends a part whose contents must fill it.
    #[inline]
    pub fn finish(self) -> Result<(), DecodeError> {
        match self.rest.len() {
            0 => Ok(()),
            extra => Err(self.error(Problem::Long { extra })),
        }
    }
}

macro_rules! parse_integers {
    ($($integer:ty)*) => {$(
        impl Parse<'_> for $integer {
            const LEAST: usize = size_of::<Self>();

            #[inline]
            fn read(reader: &mut Reader<'_>) -> Result<Self, DecodeError> {
                reader.array().map(|bytes| Self::from_be_bytes(*bytes))
            }
        }
    )*};
}
parse_integers!(u8 u16 u32 u64 i8 i16);

impl<const N: usize> Parse<'_> for [u32; N] {
    const LEAST: usize = size_of::<Self>();

    fn read(reader: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let mut words = [0; N];
        for word in &mut words {
            *word = reader.read()?;
        }
        Ok(words)
    }
}

/// A payload takes the rest of its part.
impl<'a> Parse<'a> for &'a [u8] {
    #[inline]
    fn read(reader: &mut Reader<'a>) -> Result<Self, DecodeError> {
        reader.bytes(reader.rest.len())
    }
}
