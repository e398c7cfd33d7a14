//! Computes all the hashes and slices of packet fields (probes) that a lookup in one hash table of
//! flows needs, at once, with SIMD instructions.

use core::array;

use fearless_simd::prelude::*;
use fearless_simd::{u8x16, u8x64, u32x4, u32x16, u64x2};

use super::avx2_shuffle;
use super::probe::{MAX_PROBES, Outcome, Probe};
use super::tuple::Tuple;

const LEN: usize = MAX_PROBES + Tuple::MAX_DIMENSIONS;
/// The offset of the most significant byte in a `u32`.
const TOP_BYTE: usize = if cfg!(target_endian = "little") { 3 } else { 0 };

/// The hashes and slices of packet fields (probes) for one hash table of flows, one in each SIMD
/// lane: first those that select bit vectors of flows, then those that select the hash slot.
#[derive(Clone, Debug)]
#[repr(C, align(64))]
pub(super) struct ProbeVector {
    /// Shuffle indices that gather each SIMD lane's packet field: for each byte, its offset in the
    /// search key, which holds the packet's field values.
    sources: [u8; 4 * LEN],
    masks: [u32; LEN],
    multipliers: [u32; LEN],
    /// Shuffle indices that gather the top byte of each lane. They are always the same, but from a
    /// constant the compiler would make slower code.
    top_bytes: [u8; 4 * LEN],
    /// How many leading bytes of the search key (the packet's field values) are read. The AVX2
    /// shuffle skips the rest.
    end: usize,
}

impl ProbeVector {
    pub(super) fn new(of_filters: &[Probe], tuple: &Tuple) -> Self {
        let probes: [_; LEN] = array::from_fn(|lane| match lane.checked_sub(MAX_PROBES) {
            Some(word) => tuple.probes[word],
            None => of_filters.get(lane).copied().unwrap_or(Probe::EMPTY),
        });
        Self {
            sources: array::from_fn(|byte| (4 * probes[byte / 4].position + byte % 4) as u8),
            masks: probes.map(|probe| probe.mask),
            multipliers: probes.map(|probe| probe.multiplier),
            top_bytes: array::from_fn(|at| (4 * (at % LEN) + TOP_BYTE) as u8),
            end: probes.iter().fold(0, |end, probe| end.max(4 * (probe.position + 1))),
        }
    }

    /// Applies the probes to a search key: to both its halves, or to the front half if they read no
    /// other.
    #[inline(always)]
    pub(super) fn apply<S: Simd, const N: usize>(
        &self,
        simd: S,
        key: [u32x16<S>; N],
    ) -> ProbeResults<S> {
        let sources = u8x64::load_array_ref(simd, &self.sources);
        let words = if size_of::<S::u8s>() >= size_of_val(&self.sources) {
            match *key.as_slice() {
                [front, back] => front.concat_swizzle_dyn(back, sources),
                _ => key[0].swizzle_dyn(sources),
            }
        } else if avx2_shuffle::is_needed::<S>() {
            let (front, back) = (key[0].bitcast::<u8x64<S>>(), key[N - 1].bitcast::<u8x64<S>>());
            let ((a, b), (c, d)) = (front.split(), back.split());
            avx2_shuffle::bytes([a, b, c, d], sources, self.end.min(size_of_val(&key))).bitcast()
        } else {
            // With 128-bit vectors or none, loading the words one by one is faster than a shuffle.
            let key = key.map(|half| half.to_array());
            let word = |lane: usize| {
                key.as_flattened()[usize::from(self.sources[4 * lane]) / 4 % (N * LEN)]
            };
            u32x16::load_array(simd, array::from_fn(word))
        };
        let masked = words & u32x16::load_array_ref(simd, &self.masks);
        let results = masked * u32x16::load_array_ref(simd, &self.multipliers);
        ProbeResults { outcomes: self.outcomes(results), of_tuple: results.split().1.split().1 }
    }

    /// Packs the top five bits of each of `results` into a byte.
    #[inline(always)]
    fn outcomes<S: Simd>(&self, results: u32x16<S>) -> u8x16<S> {
        let results = results & Outcome::RESULT_MASK;
        if size_of::<S::u8s>() >= size_of_val(&self.top_bytes) {
            let top_bytes = u8x64::load_array_ref(results.simd, &self.top_bytes);
            return results.bitcast::<u8x64<S>>().swizzle_dyn(top_bytes).split().0.split().0;
        }
        let (low, high) = (results >> 24).split();
        let (low, high) = low.narrow(high).split();
        low.narrow(high)
    }
}

/// The hashes and slices of one packet's fields that a [`ProbeVector`] has computed.
#[derive(Clone, Copy)]
pub(super) struct ProbeResults<S: Simd> {
    outcomes: u8x16<S>,
    of_tuple: u32x4<S>,
}

impl<S: Simd> ProbeResults<S> {
    /// The outcomes that select the bit vectors of candidate flows.
    #[inline(always)]
    pub(super) fn outcomes(self) -> Outcomes {
        Outcomes(self.outcomes.bitcast::<u64x2<S>>().to_array().map(u64::from_le))
    }

    /// The hash that selects a slot: the sum of the results of the tuple's probes.
    #[inline(always)]
    pub(super) fn hash(self) -> u32 {
        self.of_tuple.reduce_sum()
    }
}

/// A packet's outcome for each probe of a subtable, packed so that all fit in two registers.
///
/// Shifting each out of a register takes more instructions than loading it from memory would. But a
/// lookup is limited by how many loads the processor can have waiting, so it is faster.
#[derive(Clone, Copy, Default)]
pub(super) struct Outcomes([u64; 2]);

impl Outcomes {
    #[inline(always)]
    pub(super) const fn get(self, probe: usize) -> Outcome {
        Outcome::of((self.0[probe / 8] >> (8 * (probe % 8)) << 24) as u32)
    }
}
