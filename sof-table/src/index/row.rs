//! A flow as the index stores it: its tests, laid out to be tried all at once.

use fastrand::Rng;
use fearless_simd::prelude::*;
use fearless_simd::{Level, u32x8};

use super::key::{Key, Needs, WORDS};
use super::pattern::Test;

/// The tests on eight positions, in one cache line.
///
/// A row's first part has the flow's score, id and needs at the positions before [`WORDS`]. So a
/// flow that tests six words takes one line.
#[derive(Clone, Copy, Debug)]
#[repr(C, align(64))]
pub(super) struct Part {
    low: [u32; Self::LEN],
    span: [u32; Self::LEN],
}

impl Part {
    const LEN: usize = 8;
    pub(super) const ANY: Self =
        Self { low: [Test::ANY.low; Self::LEN], span: [Test::ANY.span; Self::LEN] };

    const fn first(score: u64, id: u32, needs: Needs) -> Self {
        let mut part = Self::ANY;
        (part.low[0], part.low[1]) = (score as u32, (score >> 32) as u32);
        (part.span[0], part.span[1]) = (id, needs.bits());
        part
    }

    /// A bit for each test that `key` fails, if this is part `at` of its row.
    #[inline(always)]
    fn failures<S: Simd>(&self, simd: S, key: &Key, kinds: &Kinds, at: usize) -> u32 {
        let span = u32x8::load_array_ref(simd, &self.span);
        let words = u32x8::load_array_ref(simd, &key.parts()[at]);
        let above = words - u32x8::load_array_ref(simd, &self.low);
        // With a mask's open bits set, any other bit makes the difference exceed the span.
        let open = span & u32x8::load_array_ref(simd, &kinds.0.parts()[at]);
        (above | open).simd_gt(span).to_bitmask() as u32 & Needs::WORDS.bits() >> (at * Self::LEN)
    }
}

/// One flow. It accepts anything at the positions beyond its parts.
#[derive(Clone, Copy)]
pub(super) struct Row<'a>(pub(super) &'a [Part]);

impl<'a> Row<'a> {
    /// Matches every packet and ends every sieve, so that a search need not branch on a miss.
    pub(super) const NONE: Self = Self(&[Part::first(0, 0, Needs::NOTHING)]);

    /// The flow's rank plus one, so that every flow beats [`Row::NONE`].
    #[inline(always)]
    pub(super) const fn score(self) -> u64 {
        self.0[0].low[0] as u64 | (self.0[0].low[1] as u64) << 32
    }

    #[inline(always)]
    pub(super) const fn id(self) -> u32 {
        self.0[0].span[0]
    }

    #[inline(always)]
    pub(super) const fn needs(self) -> Needs {
        Needs::from_bits_retain(self.0[0].span[1])
    }

    /// Whether it tests one of these words, or no word at all.
    pub(super) const fn is_within(self, focus: Needs) -> bool {
        self.needs().intersects(focus) || !self.needs().intersects(Needs::WORDS)
    }

    /// Starts to bring it into the cache.
    #[inline(always)]
    pub(super) fn prefetch<S: Simd>(self, simd: S) {
        prefetch(simd.level(), self.0.as_ptr());
    }

    /// Sorts the best first, and tells any two flows apart.
    pub(super) const fn order(&self) -> (u64, u32) {
        (!self.score(), self.id())
    }

    /// Without the parts at its end that test nothing.
    pub(super) fn trimmed(self) -> Self {
        let last = (self.needs() & Needs::WORDS).bits().checked_ilog2().unwrap_or(0) as usize;
        Self(&self.0[..=last / Part::LEN])
    }

    /// The test at a position of [`WORDS`].
    #[inline(always)]
    pub(super) fn test(self, position: usize) -> Test {
        let (part, lane) = (self.0.get(position / Part::LEN), position % Part::LEN);
        part.map_or(Test::ANY, |part| Test { low: part.low[lane], span: part.span[lane] })
    }

    /// Zero if `key` passes every test, whatever else the flow needs.
    #[inline(always)]
    pub(super) fn failures<S: Simd>(self, simd: S, key: &Key, kinds: &Kinds) -> u32 {
        let mut failed = self.0[0].failures(simd, key, kinds, 0);
        for at in [1, 2, 3] {
            let Some(part) = self.0.get(at) else { break };
            failed |= part.failures(simd, key, kinds, at);
        }
        failed
    }

    /// A random key that passes its tests. Other `words` look like those of `other`'s packets.
    pub(super) fn example(self, other: Self, words: Needs, kinds: &Kinds, rng: &mut Rng) -> Key {
        let mut key = Key::ZERO;
        for position in words.positions() {
            let source = if self.needs().contains(Needs::word(position)) { self } else { other };
            key.0[position] = source.test(position).example(kinds.is_masked(position), rng.u32(..));
        }
        key
    }
}

/// A row that is not in a sieve.
pub(super) struct OwnedRow([Part; Key::LEN / Part::LEN]);

impl OwnedRow {
    pub(super) fn new(
        score: u64,
        id: u32,
        mut needs: Needs,
        tests: impl Iterator<Item = (Option<usize>, Test)>,
    ) -> Self {
        let mut parts = [Part::ANY; _];
        for (position, test) in tests {
            let Some(position) = position else {
                needs |= Needs::VERIFYING;
                continue;
            };
            let (part, lane) = (&mut parts[position / Part::LEN], position % Part::LEN);
            (part.low[lane], part.span[lane]) = (test.low, test.span);
            needs |= Needs::word(position);
        }
        let first = Part::first(score, id, needs);
        parts[0].low[..WORDS.start].copy_from_slice(&first.low[..WORDS.start]);
        parts[0].span[..WORDS.start].copy_from_slice(&first.span[..WORDS.start]);
        Self(parts)
    }

    pub(super) fn view(&self) -> Row<'_> {
        Row(&self.0).trimmed()
    }
}

/// Which positions are tested by masks, and which by ranges: all ones for a mask.
#[derive(Clone, Debug)]
pub(super) struct Kinds(Key);

impl Kinds {
    pub(super) const RANGES: Self = Self(Key::ZERO);

    #[inline(always)]
    pub(super) const fn is_masked(&self, position: usize) -> bool {
        self.0.0[position] != 0
    }

    pub(super) const fn set_masked(&mut self, position: usize, is_masked: bool) {
        self.0.0[position] = if is_masked { u32::MAX } else { 0 };
    }
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn prefetch(level: Level, part: *const Part) {
    use core::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};

    fearless_simd::kernel!(
        #[inline(always)]
        fn kernel(_sse2: Sse2, address: *const i8) {
            #[allow(unsafe_code, unused_unsafe, reason = "only later compilers know it to be safe")]
            // SAFETY: a prefetch is a hint, which reads nothing and faults at no address.
            unsafe {
                _mm_prefetch::<_MM_HINT_T0>(address);
            }
        }
    );
    if let Some(sse2) = level.as_sse2() {
        kernel(sse2, part.cast());
    }
}

/// Stable Rust has no way to ask for it here.
#[cfg(not(target_arch = "x86_64"))]
fn prefetch(_: Level, _: *const Part) {}
