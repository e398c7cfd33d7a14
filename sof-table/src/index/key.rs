//! A packet as the index sees it: words at positions, and what it lacks.

use sof_match::{Packet, ether_type};
use sof_wire::openflow::Field;

use super::ones;

/// How many words a key holds.
pub(super) const WORDS: usize = 29;

bitflags::bitflags! {
    /// What a flow needs of a packet, or a packet lacks: a bit for each word's position, and these.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub(super) struct Needs: u32 {
        const WORDS = (1 << WORDS) - 1;
        /// A sensor packet with addresses.
        const ADDRESSED = 1 << WORDS;
        /// A sensor packet without them.
        const UNADDRESSED = 2 << WORDS;
        /// The flow's tests say less than its match. Every packet lacks this, so that one check
        /// finds every reason to doubt a flow whose tests have passed.
        const VERIFYING = 4 << WORDS;
    }
}

impl Needs {
    pub(super) const NOTHING: Self = Self::empty();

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
        let lacks = |wanted: u16, need| {
            if packet.field(Field::EthType) == Some(wanted.into()) { Self::NOTHING } else { need }
        };
        Self::VERIFYING
            | lacks(ether_type::SENSOR_ADDRESSED, Self::ADDRESSED)
            | lacks(ether_type::SENSOR_UNADDRESSED, Self::UNADDRESSED)
    }
}

/// The words of `N` packets, by position and then by packet.
#[derive(Debug)]
#[repr(align(32))]
pub(super) struct Keys<const N: usize> {
    /// A word that a packet lacks is zero.
    pub(super) words: [[u32; N]; WORDS],
    pub(super) lacks: [Needs; N],
}

impl<const N: usize> Keys<N> {
    pub(super) const EMPTY: Self = Self { words: [[0; N]; WORDS], lacks: [Needs::NOTHING; N] };
}

/// How many positions are in use at each end of a key. Readings count up from the first position
/// and fields down from the last, so that each kind of test has one run of words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Shape {
    pub(super) readings: usize,
    pub(super) fields: usize,
}

impl Shape {
    pub(super) const fn width(self) -> usize {
        self.readings + self.fields
    }

    pub(super) fn positions(self) -> impl Iterator<Item = usize> {
        (0..self.readings).chain(WORDS - self.fields..WORDS)
    }

    pub(super) const fn covers(self, other: Self) -> bool {
        self.readings >= other.readings && self.fields >= other.fields
    }

    /// The positions of the fields.
    pub(super) const fn field_words(self) -> Needs {
        Needs::from_bits_retain(((1 << self.fields) - 1) << (WORDS - self.fields))
    }
}
