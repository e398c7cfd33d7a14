//! An Ethernet address as a [`Packet`](super::Packet) holds it.

use core::fmt;

use sof_wire::MacAddress;

use super::Addresses;

/// On a large processor, the address is the first six bytes of a little-endian number, so that it
/// is written and read in one piece. A read that spans two recent writes has to wait for them.
#[cfg(not(target_os = "none"))]
#[derive(Clone, Copy)]
pub(super) struct Mac(u64);

#[cfg(not(target_os = "none"))]
impl Mac {
    #[inline(always)]
    pub(super) const fn new(MacAddress([a, b, c, d, e, f]): MacAddress) -> Self {
        Self::read(&[a, b, c, d, e, f, 0, 0])
    }

    /// The address in the first six of `bytes`.
    #[inline(always)]
    pub(super) const fn read(bytes: &[u8; 8]) -> Self {
        Self(u64::from_le_bytes(*bytes))
    }

    #[inline(always)]
    pub(super) const fn to_bits(self) -> u64 {
        self.0.swap_bytes() >> 16
    }

    /// The network address of the mote for which this address stands, if any.
    #[inline(always)]
    pub(super) fn sensor_address(self) -> Option<u16> {
        (self.0 as u32 == Self::new(Addresses::mac(0)).0 as u32).then_some(self.to_bits() as u16)
    }
}

/// In firmware, the address stays six bytes, which takes less stack and flash.
#[cfg(target_os = "none")]
#[derive(Clone, Copy)]
pub(super) struct Mac(MacAddress);

#[cfg(target_os = "none")]
impl Mac {
    #[inline(always)]
    pub(super) const fn new(address: MacAddress) -> Self {
        Self(address)
    }

    #[inline(always)]
    pub(super) const fn read(&[address @ .., _, _]: &[u8; 8]) -> Self {
        Self(MacAddress(address))
    }

    #[inline(always)]
    pub(super) const fn to_bits(self) -> u64 {
        self.0.to_bits()
    }

    #[inline(always)]
    pub(super) fn sensor_address(self) -> Option<u16> {
        Addresses::of_mac(self.0)
    }
}

impl fmt::Debug for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [_, _, address @ ..] = self.to_bits().to_be_bytes();
        MacAddress(address).fmt(f)
    }
}
