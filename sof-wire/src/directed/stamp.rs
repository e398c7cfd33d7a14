//! The time in a frame, from which a receiver learns the sender's phase without answering.

use crate::codec::{Bits, Emit, Reader, Writer};
use crate::{DecodeError, Part};

// The first byte. Its other bits are padding.
/// Tells a stamp from zero padding, and from the forwarding header of another packet.
const PRESENT: Bits = Bits::flag(7);
const KNOWS_PHASE: Bits = Bits::flag(0);

number! {
    /// A point of a node's cycle, in 65,536ths from when it wakes. Phases add and subtract by
    /// wrapping, and resolve a tenth of a millisecond in cycles of up to 6.5 seconds.
    pub struct Phase(u16) {}
}

value! {
    /// A trailer that one hop adds after a packet's total length, and the next takes off.
    ///
    /// Being outside the packet, it can follow one of any format, moves none of the offsets that
    /// flows compare, and is rewritten for each repeat of a frame without a new checksum.
    pub struct Stamp {
        /// Whether the sender knows when the receiver wakes. Until then the receiver keeps
        /// reporting it.
        pub knows_phase: bool,
        /// Where the sender was in its cycle when the frame started.
        pub phase: Phase,
    }
}

impl Stamp {
    /// Its length in bytes.
    pub const LEN: usize = 3;

    /// Reads the stamp, if there is one, in the `trailer` that follows a packet's total length.
    pub fn parse(trailer: &[u8]) -> Result<Option<Self>, DecodeError> {
        Self::read(&mut Reader::new(trailer, Part::Stamp))
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> Result<Option<Self>, DecodeError> {
        if !reader.rest().first().is_some_and(|&first| PRESENT.is_set(first.into())) {
            return Ok(None);
        }
        let [first, phase @ ..] = *reader.within(Part::Stamp, Reader::array::<{ Self::LEN }>)?;
        let knows_phase = KNOWS_PHASE.is_set(first.into());
        Ok(Some(Self { knows_phase, phase: Phase(u16::from_be_bytes(phase)) }))
    }
}

impl Emit for Stamp {
    fn emit(&self, writer: &mut Writer<'_>) {
        ((PRESENT.with(true) | KNOWS_PHASE.with(self.knows_phase)) as u8).emit(writer);
        self.phase.emit(writer);
    }
}
