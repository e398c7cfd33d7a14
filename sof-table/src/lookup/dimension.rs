//! The dimensions of the classification problem: the 32-bit words of a packet that flows test.

use sof_match::{Packet, flat};
use sof_wire::openflow::{Attribute, Field};

/// Names one 32-bit word of a packet. A field or reading wider than that is several dimensions,
/// whose `u8` is the number of low bits to skip.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Dimension {
    /// A word of the [flat header](flat), which holds nearly all OXM fields. Flows test it with a
    /// value and a mask.
    Header(u8),
    /// A slice of any other OXM field. Flows test it with a value and a mask.
    Field(Field, u8),
    /// A slice of a sensor reading, as the order-preserving integer that [`Packet::reading`]
    /// returns. Flows test it with a range.
    Reading(Attribute, u8),
}

impl Dimension {
    /// The value of this dimension in `packet`, or `None` if the packet does not have it. Every
    /// packet has the words of the flat header, where flags say which of their bits count.
    #[inline]
    pub(super) fn read(&self, packet: &Packet<'_>) -> Option<u32> {
        match *self {
            Self::Header(word) => Some(match usize::from(word).checked_sub(flat::NETWORK) {
                None => packet.flat_words()[usize::from(word)],
                Some(word) => {
                    let (frame, at) = packet.network_header();
                    let bytes =
                        frame.get(usize::from(at) + 4 * word..).and_then(<[_]>::first_chunk);
                    bytes.map_or(0, |&bytes| u32::from_be_bytes(bytes))
                }
            }),
            Self::Field(field, shift) => packet.field(field).map(|bits| (bits >> shift) as u32),
            Self::Reading(attribute, shift) => {
                packet.reading(attribute).map(|key| (key >> shift) as u32)
            }
        }
    }

    pub(super) const fn is_masked(self) -> bool {
        !matches!(self, Self::Reading(..))
    }
}
