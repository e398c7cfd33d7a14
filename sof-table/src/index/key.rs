//! A packet as the index sees it: words at positions, and what it lacks.

use core::ops::Range;

use sof_match::{Packet, ether_type};
use sof_wire::openflow::Field;

use super::ones;

/// The positions that hold a packet's words.
pub(super) const WORDS: Range<usize> = 2..31;

bitflags::bitflags! {
    /// What a flow needs of a packet, or a packet lacks: a bit for each word's position, and these.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub(super) struct Needs: u32 {
        /// A sensor packet with addresses.
        const ADDRESSED = 1;
        /// A sensor packet without them.
        const UNADDRESSED = 2;
        const WORDS = (1 << WORDS.end) - (1 << WORDS.start);
        /// The flow's tests say less than its match. Every packet lacks this, so that one check
        /// finds every reason to doubt a flow whose tests have passed.
        const VERIFYING = 1 << WORDS.end;
    }
}

impl Needs {
    pub(super) const NOTHING: Self = Self::empty();

    #[inline(always)]
    pub(super) const fn word(position: usize) -> Self {
        Self::from_bits_retain(1 << position)
    }

    #[inline(always)]
    pub(super) fn positions(self) -> impl Iterator<Item = usize> {
        ones((self & Self::WORDS).bits().into())
    }

    /// What a packet lacks apart from words.
    #[inline(always)]
    pub(super) fn lacked_by(packet: &Packet<'_>) -> Self {
        let has = match packet.field(Field::EthType).map(|bits| bits as u16) {
            Some(ether_type::SENSOR_ADDRESSED) => Self::ADDRESSED,
            Some(ether_type::SENSOR_UNADDRESSED) => Self::UNADDRESSED,
            _ => Self::NOTHING,
        };
        (Self::VERIFYING | Self::ADDRESSED | Self::UNADDRESSED) - has
    }
}

/// The words of a packet, by position. Those that it lacks may have any value.
#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
pub(super) struct Key(pub(super) [u32; Self::LEN]);

impl Key {
    pub(super) const LEN: usize = 32;
    pub(super) const ZERO: Self = Self([0; Self::LEN]);

    /// Its words, `N` at a time.
    #[inline(always)]
    pub(super) const fn parts<const N: usize>(&self) -> &[[u32; N]] {
        self.0.as_chunks().0
    }
}
