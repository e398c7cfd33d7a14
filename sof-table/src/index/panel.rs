//! All the probes of a tier side by side, to apply to a key at once.

use core::array;

use fearless_simd::prelude::*;
use fearless_simd::{u8x64, u32x8, u32x16};

use super::cut::Cut;
use super::key::Key;
use super::pick;
use super::probe::{Outcome, Probe};
use super::sieve::MOST_PROBES;

const LEN: usize = MOST_PROBES + Cut::WORDS;

/// The probes of the sieves, and after them those of the cut.
#[derive(Clone, Debug)]
#[repr(C, align(64))]
pub(super) struct Panel {
    /// For each byte of the probes' words, its place in the key.
    sources: [u8; 4 * LEN],
    masks: [u32; LEN],
    multipliers: [u32; LEN],
    /// How many bytes at the start of a key hold those words.
    end: usize,
}

impl Panel {
    pub(super) fn new(of_sieves: &[Probe], cut: &Cut) -> Self {
        let probes: [_; LEN] = array::from_fn(|lane| match lane.checked_sub(MOST_PROBES) {
            Some(word) => cut.probes[word],
            None => of_sieves.get(lane).copied().unwrap_or(Probe::BLIND),
        });
        Self {
            sources: array::from_fn(|byte| (4 * probes[byte / 4].position + byte % 4) as u8),
            masks: probes.map(|probe| probe.mask),
            multipliers: probes.map(|probe| probe.multiplier),
            end: probes.iter().fold(0, |end, probe| end.max(4 * (probe.position + 1))),
        }
    }

    #[inline(always)]
    pub(super) fn apply<S: Simd>(&self, simd: S, key: &Key) -> Terms {
        let words = if size_of::<S::u8s>() >= size_of_val(&self.sources) {
            let front = u32x16::load_array_ref(simd, &key.parts()[0]);
            let back = u32x16::load_array_ref(simd, &key.parts()[1]);
            front.concat_swizzle_dyn(back, u8x64::load_array_ref(simd, &self.sources))
        } else if pick::is_needed::<S>() {
            let part = |at: usize| u32x8::load_array_ref(simd, &key.parts()[at]).bitcast();
            let sources = u8x64::load_array_ref(simd, &self.sources);
            pick::bytes([part(0), part(1), part(2), part(3)], sources, self.end).bitcast()
        } else {
            // Narrower vectors need more steps for that shuffle than it has words.
            let word = |lane: usize| key.0[usize::from(self.sources[4 * lane]) / 4 % Key::LEN];
            u32x16::load_array(simd, array::from_fn(word))
        };
        let masked = words & u32x16::load_array_ref(simd, &self.masks);
        let terms = masked * u32x16::load_array_ref(simd, &self.multipliers);
        let kept =
            array::from_fn(|lane| if lane < MOST_PROBES { Outcome::BITS_OF_TERM } else { !0 });
        Terms((terms & u32x16::load_array(simd, kept)).to_array())
    }
}

/// What a panel makes of a key.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(super) struct Terms([u32; LEN]);

impl Terms {
    #[inline(always)]
    pub(super) const fn outcome(&self, probe: usize) -> Outcome {
        Outcome::of(self.0[probe])
    }

    #[inline(always)]
    pub(super) fn of_cut(&self) -> &[u32] {
        &self.0[MOST_PROBES..]
    }
}
