//! Ethernet addresses.

use core::fmt;
use core::str::FromStr;

use super::{Emit, FromStrError, Layout, View, Writer};

/// An Ethernet address, shown and parsed as `02:53:4f:00:79:6f`.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct MacAddress(pub [u8; 6]);

impl MacAddress {
    /// The address whose 48 bits are the low bits of `bits`.
    #[inline]
    pub const fn from_bits(bits: u64) -> Self {
        let [_, _, octets @ ..] = bits.to_be_bytes();
        Self(octets)
    }

    /// The address as a number.
    #[inline]
    pub const fn to_bits(self) -> u64 {
        let [a, b, c, d, e, f] = self.0;
        u64::from_be_bytes([0, 0, a, b, c, d, e, f])
    }
}

/// Reads `N` hexadecimal bytes with colons between them.
pub fn octets_from_text<const N: usize>(text: &str) -> Option<[u8; N]> {
    let mut parts = text.split(':');
    let mut octets = [0; N];
    for octet in &mut octets {
        let digits = parts.next().filter(|part| part.len() <= 2 && !part.starts_with('+'))?;
        *octet = u8::from_str_radix(digits, 16).ok()?;
    }
    parts.next().is_none().then_some(octets)
}

impl FromStr for MacAddress {
    type Err = FromStrError;

    fn from_str(text: &str) -> Result<Self, FromStrError> {
        let expected = "an Ethernet address such as 02:53:4f:00:79:6f";
        octets_from_text(text).map(Self).ok_or(FromStrError { expected })
    }
}

impl fmt::Display for MacAddress {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, f] = self.0;
        write!(formatter, "{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{f:02x}")
    }
}

impl fmt::Debug for MacAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Layout<'_> for MacAddress {
    const LEAST: usize = 6;
    const IS_FIXED: bool = true;

    #[inline]
    fn view(view: &mut View<'_>) -> Self {
        Self(view.array())
    }
}

impl Emit for MacAddress {
    #[inline]
    fn emit(&self, writer: &mut Writer<'_>) {
        writer.put(&self.0);
    }
}
