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

    /// A quicker way to read it, if it is an integer attribute.
    pub(super) fn window(self) -> Window {
        let Self::Reading(Attribute { offset, cast }, 0) = self else { return Window::NONE };
        if cast.is_float() || cast.width() > Window::BYTES {
            return Window::NONE;
        }
        let (start, end) = (usize::from(offset), usize::from(offset) + cast.width());
        let at = end.saturating_sub(Window::BYTES);
        let is_little_endian = cast.is_little_endian();
        let bytes_below = if is_little_endian { start - at } else { at + Window::BYTES - end };
        let bits = 8 * cast.width() as u32;
        Window {
            at: at as u32,
            is_little_endian,
            shift: 8 * bytes_below as u32,
            mask: u32::MAX >> (u32::BITS - bits),
            sign: u32::from(cast.is_signed()) << (bits - 1),
        }
    }
}

/// Four bytes of a sensor packet that hold an attribute. Reading through it does not branch on the
/// attribute's width.
#[derive(Clone, Copy, Debug)]
pub(super) struct Window {
    at: u32,
    is_little_endian: bool,
    shift: u32,
    mask: u32,
    sign: u32,
}

impl Window {
    const BYTES: usize = size_of::<u32>();

    /// Lies beyond any packet.
    const NONE: Self = Self { at: u32::MAX, is_little_endian: false, shift: 0, mask: 0, sign: 0 };

    /// What [`Word::read`] gives, unless the window does not fit in `sensor`.
    #[inline(always)]
    pub(super) fn read(&self, sensor: &[u8]) -> Option<u32> {
        let at = self.at as usize;
        let bytes = *sensor.get(at..at.checked_add(Self::BYTES)?)?.first_chunk()?;
        let bits = if self.is_little_endian {
            u32::from_le_bytes(bytes)
        } else {
            u32::from_be_bytes(bytes)
        };
        Some(bits >> self.shift & self.mask ^ self.sign)
    }
}
