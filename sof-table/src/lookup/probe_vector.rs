//! Computes all the hashes and slices of packet fields (probes) that a lookup in one hash table of
//! flows needs, at once, with SIMD instructions.

use core::array;
use core::hint::black_box;

use fearless_simd::prelude::*;
use fearless_simd::{u8x64, u32x16};

use super::avx2_shuffle;
use super::probe::{MAX_PROBES, Outcome, Probe};
use super::tuple::Tuple;

const LEN: usize = MAX_PROBES + Tuple::MAX_DIMENSIONS;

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
            end: probes.iter().fold(0, |end, probe| end.max(4 * (probe.position + 1))),
        }
    }

    /// Applies the probes to a search key: to both its halves, or to the front half if they read no
    /// other.
    #[inline(always)]
    pub(super) fn apply<S: Simd, const N: usize>(&self, simd: S, key: [u32x16<S>; N]) -> u32x16<S> {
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
        let kept = array::from_fn(|lane| if lane < MAX_PROBES { Outcome::RESULT_MASK } else { !0 });
        results & u32x16::load_array(simd, kept)
    }
}

/// The hashes and slices of one packet's fields that a [`ProbeVector`] has computed. They select a
/// hash slot, and the bit vectors of candidate flows within it.
#[derive(Clone, Copy)]
pub(super) struct ProbeResults<'a>(&'a [u32; LEN]);

impl<'a> ProbeResults<'a> {
    /// Borrows what [`ProbeVector::apply`] has returned.
    #[inline(always)]
    pub(super) fn of<S: Simd>(results: &'a u32x16<S>) -> Self {
        Self(results.as_array())
    }

    /// Like [`of`](Self::of), and keeps the compiler from leaving the results in a SIMD register.
    /// Loading each from memory is faster than extracting it from there.
    #[inline(always)]
    pub(super) fn in_memory<S: Simd>(results: &'a u32x16<S>) -> Self {
        black_box(results);
        Self::of(results)
    }

    #[inline(always)]
    pub(super) const fn outcome(self, probe: usize) -> Outcome {
        Outcome::of(self.0[probe])
    }

    #[inline(always)]
    pub(super) fn of_tuple(self) -> &'a [u32] {
        &self.0[MAX_PROBES..]
    }
}
