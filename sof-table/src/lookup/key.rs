//! The search key: the header values of a packet that flows test, as an array of 32-bit words.

use core::hint::select_unpredictable;
use core::iter;
use core::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::u32x16;
use sof_match::{Packet, ether_type};
use sof_wire::openflow::Field;

/// The indices of the words of a [`Key`] that can hold a packet field. A stored flow has the same
/// layout as a key, and keeps its rank, partition and [`Needs`] in words 0 and 1. Word 31 is unused,
/// because bit 31 of [`Needs`] is a flag and cannot stand for a field.
pub(super) const DIMENSIONS: Range<usize> = 2..31;

bitflags::bitflags! {
    /// A set of packet fields (bit `n` is word `n` of the search key) and three flags. For a flow,
    /// it lists what a packet must have in order to match; for a packet, what the packet lacks. If
    /// the two sets intersect, passing the flow's masks and ranges does not prove a match.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub(super) struct Needs: u32 {
        /// A flag for being a sensor packet with source and destination addresses, which a flow can
        /// require and a packet can lack.
        const ADDRESSED = 1;
        /// A flag for being a sensor packet without addresses, which a flow can require and a
        /// packet can lack.
        const UNADDRESSED = 2;
        const KINDS = Self::ADDRESSED.bits() | Self::UNADDRESSED.bits();
        const DIMENSIONS = (1 << DIMENSIONS.end) - (1 << DIMENSIONS.start);
        /// The flow's stored masks and ranges only approximate its match, so the full match must be
        /// checked too. Every packet is marked as lacking this flag, so that one AND of what a flow
        /// needs and what a packet lacks finds both this case and a missing header field.
        const VERIFYING = 1 << DIMENSIONS.end;
    }
}

impl Needs {
    pub(super) const NOTHING: Self = Self::empty();

    #[inline(always)]
    pub(super) const fn dimension(position: usize) -> Self {
        Self::from_bits_retain(1 << position)
    }

    #[inline(always)]
    pub(super) fn positions(self) -> impl Iterator<Item = usize> {
        set_bits((self & Self::DIMENSIONS).bits().into())
    }

    /// The flag that stands for `ether_type`, if it is one of a sensor packet.
    pub(super) const fn kind_of(ether_type: u16) -> Option<Self> {
        match ether_type {
            ether_type::SENSOR_ADDRESSED => Some(Self::ADDRESSED),
            ether_type::SENSOR_UNADDRESSED => Some(Self::UNADDRESSED),
            _ => None,
        }
    }

    /// Those of `ADDRESSED` and `UNADDRESSED` that do not describe `packet`.
    #[inline(always)]
    pub(super) fn kinds_lacked_by(packet: &Packet<'_>) -> Self {
        let ether_type = packet.field(Field::EthType).map(|bits| bits as u16);
        // Traffic mixes kinds, so a branch would often be mispredicted.
        let is = |wanted| ether_type == Some(wanted);
        let other =
            select_unpredictable(is(ether_type::SENSOR_ADDRESSED), Self::UNADDRESSED, Self::KINDS);
        select_unpredictable(is(ether_type::SENSOR_UNADDRESSED), Self::ADDRESSED, other)
    }
}

/// The search key: a packet's value for each 32-bit field or reading that flows test. The word of a
/// field that the packet lacks is arbitrary.
#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
pub(super) struct Key(pub(super) [u32; Self::LEN]);

impl Key {
    pub(super) const LEN: usize = 32;
    /// The number of leading words that one SIMD vector holds.
    pub(super) const FRONT: usize = 16;
    pub(super) const ZERO: Self = Self([0; Self::LEN]);

    /// The packet's 32-bit field values in chunks of `N`, for loading into SIMD vectors.
    #[inline(always)]
    pub(super) const fn parts<const N: usize>(&self) -> &[[u32; N]] {
        self.0.as_chunks().0
    }

    #[inline(always)]
    pub(super) fn halves<S: Simd>(&self, simd: S) -> [u32x16<S>; 2] {
        let parts = self.parts();
        [u32x16::load_array_ref(simd, &parts[0]), u32x16::load_array_ref(simd, &parts[1])]
    }
}

/// The positions of the bits that are set in `bits`, in ascending order.
#[inline(always)]
pub(super) fn set_bits(mut bits: u64) -> impl Iterator<Item = usize> + Clone {
    iter::from_fn(move || {
        let at = (bits != 0).then(|| bits.trailing_zeros() as usize)?;
        bits &= bits - 1;
        Some(at)
    })
}
