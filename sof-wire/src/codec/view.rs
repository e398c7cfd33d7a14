//! Making values of bytes that have been checked.

use core::mem;

use super::{Checker, Layout};

/// A cursor that cannot fail. Past its end, where a check never lets it come, it reads zeros.
#[derive(Clone, Copy, Debug)]
pub struct View<'a>(&'a [u8]);

impl<'a> View<'a> {
    #[inline]
    pub fn new(checked: &'a [u8]) -> Self {
        Self(checked)
    }

    #[inline]
    pub fn rest(&self) -> &'a [u8] {
        self.0
    }

    #[inline(always)]
    pub fn get<T: Layout<'a>>(&mut self) -> T {
        T::view(self)
    }

    #[inline]
    pub fn bytes(&mut self, length: usize) -> &'a [u8] {
        let (bytes, rest) = self.0.split_at_checked(length).unwrap_or((self.0, &[]));
        self.0 = rest;
        bytes
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> [u8; N] {
        self.bytes(N).try_into().unwrap_or([0; N])
    }

    /// Takes a part that states its own length in the 16 bits at `length_at`.
    #[inline]
    pub fn sized_part(&mut self, length_at: usize) -> Self {
        let mut header = *self;
        header.bytes(length_at);
        Self(self.bytes(header.get::<u16>().into()))
    }
}

macro_rules! integers {
    ($($integer:ty)*) => {$(
        impl Layout<'_> for $integer {
            const LEAST: usize = size_of::<Self>();
            const IS_FIXED: bool = true;

            #[cfg_attr(not(target_os = "none"), inline)]
            fn view(view: &mut View<'_>) -> Self {
                Self::from_be_bytes(view.array())
            }
        }
    )*};
}
integers!(u8 u16 u32 u64 i8 i16);

impl<const N: usize> Layout<'_> for [u32; N] {
    const LEAST: usize = size_of::<Self>();
    const IS_FIXED: bool = true;

    fn view(view: &mut View<'_>) -> Self {
        core::array::from_fn(|_| view.get())
    }
}

/// A payload takes the rest of its part.
impl<'a> Layout<'a> for &'a [u8] {
    #[inline(always)]
    fn check(bytes: &'a [u8], _: &mut Checker<'a>) -> Option<&'a [u8]> {
        bytes.get(bytes.len()..)
    }

    #[inline(always)]
    fn view(view: &mut View<'a>) -> Self {
        mem::take(&mut view.0)
    }
}
