//! The 32-bit pieces of a packet that flows test, and how to read them.

use sof_match::Packet;
use sof_wire::openflow::{Attribute, Field};

/// 32 bits of a value: those above the given number of bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Word {
    /// Tested by masks.
    Field(Field, u8),
    /// Tested by ranges of [keys](Packet::reading).
    Reading(Attribute, u8),
}

impl Word {
    #[inline]
    pub(super) fn read(&self, packet: &Packet<'_>) -> Option<u32> {
        match *self {
            Self::Field(field, shift) => packet.field(field).map(|bits| (bits >> shift) as u32),
            Self::Reading(attribute, shift) => {
                packet.reading(attribute).map(|key| (key >> shift) as u32)
            }
        }
    }

    pub(super) const fn is_field(self) -> bool {
        matches!(self, Self::Field(..))
    }
}
