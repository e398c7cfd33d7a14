//! Reads the usual words of a sensor packet, all with one vector shuffle.

use fearless_simd::prelude::*;
use fearless_simd::{mask32x16, mask64x8, u8x64, u32x16, u64x8};
use sof_match::Packet;
use sof_wire::openflow::{Attribute, Field};

use super::key::Needs;
use super::pick;
use super::word::Word;

/// The packet is loaded in pieces of this many bytes, since a whole vector may reach past its end.
const PIECE: usize = size_of::<u64>();
/// How many pieces come from the packet's bytes. One more, before them, holds its two addresses.
const PIECES: usize = 7;
const POSITIONS: usize = 16;

/// How to make the first half of a key from pieces of a packet.
#[derive(Clone, Copy, Debug)]
#[repr(C, align(64))]
pub(super) struct Shuffle {
    /// For each byte of the words, its place among the pieces.
    sources: [[u8; 4]; POSITIONS],
    /// The bits that each word has.
    widths: [u32; POSITIONS],
    /// Flipping a sign bit makes an integer sort as an unsigned one.
    signs: [u32; POSITIONS],
    offsets: [u16; PIECES],
    pieces: usize,
    /// The words that it gives, and those of them that are floats and addresses.
    words: Needs,
    floats: Needs,
    addresses: Needs,
}

impl Shuffle {
    pub(super) const EMPTY: Self = Self {
        sources: [[0; 4]; POSITIONS],
        widths: [0; POSITIONS],
        signs: [0; POSITIONS],
        offsets: [0; PIECES],
        pieces: 0,
        words: Needs::NOTHING,
        floats: Needs::NOTHING,
        addresses: Needs::NOTHING,
    };

    /// Gives as many as it can of some words, which come with their positions.
    pub(super) fn new(words: impl Iterator<Item = (usize, Word)> + Clone) -> Self {
        let words = words.filter(|&(position, _)| position < POSITIONS);
        let attributes = words.clone().filter_map(|(position, word)| match word {
            Word::Reading(attribute, _) if attribute.cast.width() <= 4 => {
                Some((position, attribute))
            }
            _ => None,
        });
        let ends = attributes.clone().map(|(_, it)| usize::from(it.offset) + it.cast.width());
        let last_offset = ends.max().unwrap_or(0).saturating_sub(PIECE);

        let mut shuffle = Self::EMPTY;
        for (position, attribute) in attributes {
            shuffle.add_attribute(position, attribute, last_offset);
        }
        for (position, word) in words {
            let first = match word {
                Word::Field(Field::SofSrc, _) => 0,
                Word::Field(Field::SofDst, _) => 2,
                _ => continue,
            };
            shuffle.add(position, &[first, first + 1]);
            shuffle.addresses |= Needs::word(position);
        }
        shuffle
    }

    /// `None` if that would take too many pieces.
    fn add_attribute(
        &mut self,
        position: usize,
        attribute: Attribute,
        last_offset: usize,
    ) -> Option<()> {
        let (start, cast) = (usize::from(attribute.offset), attribute.cast);
        let sources = &mut [0; 4][..cast.width()];
        for (source, byte) in sources.iter_mut().zip(start..) {
            let offset = (byte - byte % PIECE).min(last_offset);
            *source = ((1 + self.piece_at(offset as u16)?) * PIECE + byte - offset) as u8;
        }
        if !cast.is_little_endian() {
            sources.reverse();
        }
        self.add(position, sources);
        if cast.is_float() {
            self.floats |= Needs::word(position);
        } else if cast.is_signed() {
            self.signs[position] = 1 << (8 * cast.width() - 1);
        }
        Some(())
    }

    fn piece_at(&mut self, offset: u16) -> Option<usize> {
        self.offsets[..self.pieces].iter().position(|&each| each == offset).or_else(|| {
            *self.offsets.get_mut(self.pieces)? = offset;
            self.pieces += 1;
            Some(self.pieces - 1)
        })
    }

    /// Takes the places of a word's bytes, from the least significant.
    fn add(&mut self, position: usize, sources: &[u8]) {
        let mut bytes = [0; 4];
        bytes[..sources.len()].copy_from_slice(sources);
        self.sources[position] = u32::from_le_bytes(bytes).to_ne_bytes();
        self.widths[position] = u32::MAX >> (32 - 8 * sources.len());
        self.words |= Needs::word(position);
    }

    /// What [`Word::read`] gives for each of its words, and those for which that is something. It
    /// is `None` for a packet that does not have every piece.
    #[inline(always)]
    pub(super) fn read<S: Simd>(&self, simd: S, packet: &Packet<'_>) -> Option<(u32x16<S>, Needs)> {
        let (sensor, mut given) = (packet.sensor_bytes()?, self.words);
        let mut pieces = u64x8::splat(simd, 0);
        if !self.addresses.is_empty() {
            let (source, destination) =
                (packet.field(Field::SofSrc)?, packet.field(Field::SofDst)?);
            pieces = u64x8::splat(simd, ((source | destination << 16) as u64).to_le());
        }
        for at in 0..PIECES {
            if at == self.pieces {
                break;
            }
            let offset = usize::from(self.offsets[at]);
            let piece = u64::from_ne_bytes(*sensor.get(offset..offset + PIECE)?.first_chunk()?);
            pieces =
                mask64x8::from_bitmask(simd, 2 << at).select(u64x8::splat(simd, piece), pieces);
        }
        let sources = u8x64::from_slice(simd, self.sources.as_flattened());
        let bytes = if pick::is_needed::<S>() {
            let halves = pieces.bitcast::<u8x64<S>>().split();
            pick::bytes(halves.into(), sources, (1 + self.pieces) * PIECE)
        } else {
            pieces.swizzle_dyn(sources).bitcast()
        };
        let bits = bytes.bitcast::<u32x16<S>>() & u32x16::load_array_ref(simd, &self.widths);
        let mut words = bits ^ u32x16::load_array_ref(simd, &self.signs);
        if !self.floats.is_empty() {
            // A float's key counts up or down from that of zero.
            let (magnitudes, zero) = (words & (u32::MAX >> 1), f32::INFINITY.to_bits());
            let keys = words.simd_eq(magnitudes).select(magnitudes + zero, zero - magnitudes);
            words = mask32x16::from_bitmask(simd, self.floats.bits().into()).select(keys, words);
            let nans = magnitudes.simd_gt(zero).to_bitmask() as u32;
            given -= self.floats & Needs::from_bits_retain(nans);
        }
        Some((words, given))
    }
}
