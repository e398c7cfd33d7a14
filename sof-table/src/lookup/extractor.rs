//! Reads the words that flows test from a packet into one SIMD vector: the front of the search key.
//!
//! The vector is built in a register. Words that were stored one by one could not be loaded as a
//! vector until the processor had finished the previous lookup.

use fearless_simd::prelude::*;
use fearless_simd::{mask32x16, u32x16};
use sof_match::{Packet, flat};
use sof_wire::openflow::{Attribute, Field};

use super::dimension::Dimension;
use super::hint::cold_path;
use super::key::{Key, Needs};
use super::window::Window;

const ADDRESSES: [Field; 2] = [Field::SofSrc, Field::SofDst];

bitflags::bitflags! {
    /// The steps of extraction that a table's flows need.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub(super) struct Steps: u8 {
        const READINGS = 1;
        const FLOATS = 2;
        const ADDRESSES = 4;
        /// The network header, and the flat header's words before [`flat::CONTEXT`].
        const HEADERS = 8;
        /// The flat header's words from [`flat::CONTEXT`] to the network header.
        const CONTEXT = 16;
        /// Which kind of sensor packet it is, if any.
        const KIND = 32;
        const SENSOR = Self::READINGS.bits() | Self::KIND.bits();
    }
}

/// Precomputed shuffles and masks that copy a packet's words to the first [`Key::FRONT`] positions
/// of the search key. A set of positions is a `u16`, with a bit for each.
#[derive(Clone, Copy, Debug)]
#[repr(C, align(64))]
pub(super) struct Extractor {
    /// For each position with a signed reading, its sign bit. Flipping that bit makes signed
    /// integers compare correctly as unsigned ones.
    signs: [u32; Key::FRONT],
    /// For each position with a reading, the length of the shortest sensor packet that holds it.
    ends: [u32; Key::FRONT],
    readings: Window,
    network: Window,
    /// The positions that are filled.
    pub(super) filled: Needs,
    floats: u16,
    /// The position, if any, of each word of the flat header before the network header.
    words: [u16; flat::NETWORK],
    /// The position, if any, of each of [`ADDRESSES`].
    addresses: [u16; 2],
    pub(super) steps: Steps,
}

impl Extractor {
    pub(super) const EMPTY: Self = Self {
        signs: [0; _],
        ends: [0; _],
        readings: Window::at(0),
        network: Window::at(0),
        filled: Needs::NOTHING,
        floats: 0,
        words: [0; _],
        addresses: [0; _],
        steps: Steps::empty(),
    };

    /// Builds an extractor from pairs of a position and the dimension that belongs there. It leaves
    /// out those that it cannot read, which the caller must read one by one. `tests_kind` says whether flows need a
    /// kind of sensor packet.
    pub(super) fn new(
        dimensions: impl Iterator<Item = (usize, Dimension)> + Clone,
        tests_kind: bool,
    ) -> Self {
        let dimensions = dimensions.filter(|&(position, _)| position < Key::FRONT);
        let offsets = dimensions.clone().filter_map(|(_, dimension)| match dimension {
            Dimension::Reading(attribute, _) => Some(attribute.offset),
            _ => None,
        });
        let mut extractor =
            Self { readings: Window::at(offsets.min().unwrap_or(0)), ..Self::EMPTY };
        extractor.steps.set(Steps::KIND, tests_kind);
        for (position, dimension) in dimensions {
            let steps = match dimension {
                Dimension::Header(word) => Some(extractor.add_word(position, word.into())),
                Dimension::Field(field, _) => extractor.add_address(position, field),
                Dimension::Reading(it, shift) => extractor.add_reading(position, it, shift),
            };
            if let Some(steps) = steps {
                extractor.steps |= steps;
                extractor.filled |= Needs::dimension(position);
            }
        }
        extractor
    }

    fn add_word(&mut self, position: usize, word: usize) -> Steps {
        match word.checked_sub(flat::NETWORK) {
            Some(word) => self.network.add(position, 4 * word, 4, false),
            None => self.words[word] = 1 << position,
        }
        if (flat::CONTEXT..flat::NETWORK).contains(&word) { Steps::CONTEXT } else { Steps::HEADERS }
    }

    fn add_address(&mut self, position: usize, field: Field) -> Option<Steps> {
        self.addresses[ADDRESSES.iter().position(|&it| it == field)?] = 1 << position;
        Some(Steps::ADDRESSES)
    }

    fn add_reading(&mut self, position: usize, attribute: Attribute, shift: u8) -> Option<Steps> {
        let (start, cast) = (usize::from(attribute.offset), attribute.cast);
        if !self.readings.reaches(start + cast.width()) {
            return None;
        }
        let (width, below) = (cast.width().min(4), usize::from(shift / 8));
        let above = cast.width() - width - below;
        let before = if cast.is_little_endian() { below } else { above };
        self.readings.add(position, start + before, width, cast.is_little_endian());
        self.ends[position] = (start + cast.width()) as u32;
        if cast.is_float() {
            self.floats |= 1 << position;
            return Some(Steps::READINGS | Steps::FLOATS);
        }
        self.signs[position] = u32::from(cast.is_signed() && above == 0) << (8 * width - 1);
        Some(Steps::READINGS)
    }

    /// Extracts the packet's words, with the values that [`Dimension::read`] would return. Also
    /// returns what the packet lacks, of the flags and of the positions that are filled.
    #[inline(always)]
    pub(super) fn read<S: Simd>(&self, simd: S, packet: &Packet<'_>) -> (u32x16<S>, Needs) {
        self.take_steps(simd, self.steps, packet)
    }

    /// Calls `each` with the index of every packet, and what [`read`](Self::read) returns for it.
    #[inline(always)]
    pub(super) fn read_all<S: Simd>(
        &self,
        simd: S,
        packets: &[Packet<'_>],
        mut each: impl FnMut(usize, u32x16<S>, Needs),
    ) {
        // A copy can stay in registers, since `each` cannot overwrite it.
        let this = *self;
        // The commonest steps get loops of their own, without the tests for the others.
        macro_rules! take {
            ($steps:expr) => {
                for (at, packet) in packets.iter().enumerate() {
                    let (words, lacks) = this.take_steps(simd, $steps, packet);
                    each(at, words, lacks);
                }
            };
        }
        match self.steps {
            Steps::SENSOR => take!(Steps::SENSOR),
            Steps::HEADERS => take!(Steps::HEADERS),
            steps => take!(steps),
        }
    }

    #[inline(always)]
    pub(super) fn take_steps<S: Simd>(
        &self,
        simd: S,
        steps: Steps,
        packet: &Packet<'_>,
    ) -> (u32x16<S>, Needs) {
        let (mut words, mut lacks) = (u32x16::splat(simd, 0), 0);
        if steps.contains(Steps::READINGS) {
            (words, lacks) = self.read_readings(simd, steps, packet.reading_bytes());
        }
        if steps.contains(Steps::HEADERS) {
            if !self.network.is_empty() {
                let (frame, at) = packet.network_header();
                words |= self.network.read(simd, frame, at);
            }
            for word in 0..flat::CONTEXT {
                words = set(words, self.words[word], packet.flat_words()[word]);
            }
        }
        if steps.contains(Steps::CONTEXT) {
            for word in flat::CONTEXT..flat::NETWORK {
                words = set(words, self.words[word], packet.flat_words()[word]);
            }
        }
        if steps.contains(Steps::ADDRESSES) {
            let addresses = [packet.field(ADDRESSES[0]), packet.field(ADDRESSES[1])];
            for (positions, address) in self.addresses.into_iter().zip(addresses) {
                match address {
                    Some(address) => words = set(words, positions, address as u32),
                    None => lacks |= u32::from(positions),
                }
            }
        }
        if steps.contains(Steps::KIND) {
            lacks |= Needs::kinds_lacked_by(packet).bits();
        }
        (words, Needs::from_bits_retain(lacks) | Needs::VERIFYING)
    }

    /// Returns the readings, and a bitmask of those that are past the packet's end or are NaN.
    #[inline(always)]
    fn read_readings<S: Simd>(&self, simd: S, steps: Steps, sensor: &[u8]) -> (u32x16<S>, u32) {
        let mut words =
            self.readings.read(simd, sensor, 0) ^ u32x16::load_array_ref(simd, &self.signs);
        let mut lacks = 0;
        if sensor.len() < self.readings.end() {
            cold_path();
            lacks =
                u32x16::load_array_ref(simd, &self.ends).simd_gt(sensor.len() as u32).to_bitmask();
        }
        if steps.contains(Steps::FLOATS) {
            // Map each float to an unsigned integer that sorts as the float does: start from the
            // constant `zero`, and add the bits of its magnitude, or subtract them if it is
            // negative.
            let (magnitudes, zero) = (words & (u32::MAX >> 1), f32::INFINITY.to_bits());
            let keys = words.simd_eq(magnitudes).select(magnitudes + zero, zero - magnitudes);
            words = mask32x16::from_bitmask(simd, self.floats.into()).select(keys, words);
            lacks |= magnitudes.simd_gt(zero).to_bitmask() & u64::from(self.floats);
        }
        (words, lacks as u32)
    }
}

#[inline(always)]
fn set<S: Simd>(words: u32x16<S>, positions: u16, value: u32) -> u32x16<S> {
    let chosen = mask32x16::from_bitmask(words.simd, positions.into());
    chosen.select(u32x16::splat(words.simd, value), words)
}
