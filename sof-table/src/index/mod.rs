//! Finds the flow of the highest rank that matches a packet, among flows that come and go.
//!
//! The simple way is to try each flow in turn, the best first; the tests compare with that. These
//! steps make it fast.
//!
//! 1. **Words.** A match becomes at most one mask or range for each 32-bit [`word`] of a packet (a
//!    [`pattern`]), and a packet's words are read once, into a [`key`]; those of a sensor packet
//!    with one vector [`shuffle`]. What the tests cannot say, such as a `!=` inside a range, is
//!    verified against the match itself once they have passed, at the speed of the simple way.
//! 2. **Sections.** A key holds 29 words, which its [`layout`] names. A flow whose words do not fit
//!    goes to another [`section`], with a layout of its own, and a lookup searches them all. Most
//!    tables have one. When there are 64, the words that find no place are left to verifying.
//! 3. **Rows.** A flow's tests lie side by side in a [`row`], and one vector compare tries eight.
//!    That takes 64 bytes for the first six words of the layout, and 64 for each eight more, up to
//!    the last that a flow of its sieve tests. A section of a few flows just tries its rows in turn.
//! 4. **Sieves.** A [`probe`] draws five bits from a word, and a [`grid`] lists, for each outcome,
//!    which of 511 flows allow it. A [`sieve`] intersects the lists of 4, 8 or 12 probes, a cache
//!    line each, and the first flow that is left is nearly always the answer; its row decides. This
//!    is the bit-vector method of Lakshman and Stiliadis, made inexact to keep it small. Each probe
//!    costs 4 bytes a flow, and since the flows stay in order, an update shifts every list.
//! 5. **Tiers.** A [`tier`] hashes some bits of the key, its [`cut`], to choose among its sieves.
//!    It takes the flows that fix those bits, as many as have room, and leaves the rest to later
//!    tiers. So a [`search`] sifts once a tier, and no flow is stored twice, as in TupleMerge (Daly
//!    and others). Flows that no cut tells apart take a tier for each 511, the best first; if
//!    they test more words than a tier's probes can look at, it focuses on those that test a few.
//! 6. **Plans.** A new flow goes to the first tier that takes it. When some tiers have [`drift`]ed
//!    far from the flows they were made for, a [`plan`] chooses new cuts and probes for them, from
//!    the flows alone. That one update takes time in proportion to their flows, as when a hash
//!    table grows, and the updates since the last plan pay for it.
//! 7. **Batches.** The packets of a [`batch`] go through one tier after another, so that their
//!    cache misses overlap, and each skips the tiers that cannot beat what it has without a branch.
//!    That takes about 16 KiB of stack.

mod batch;
mod cut;
mod drift;
mod grid;
mod key;
mod layout;
mod panel;
mod pattern;
mod pick;
mod plan;
mod probe;
mod row;
mod search;
mod section;
mod shuffle;
mod sieve;
#[cfg(test)]
mod tests;
mod tier;
mod word;

use alloc::vec::Vec;
use core::iter;

use fearless_simd::{Level, dispatch};
use sof_match::{MatchRef, Packet};

use crate::FlowId;
use key::WORDS;
use pattern::Pattern;
use section::Section;

/// A change looks at every section, so this bounds its time.
const MOST_SECTIONS: usize = 64;

/// Says whether a flow of the index matches a packet, when its tests cannot.
pub type Verify<'a> = &'a dyn Fn(FlowId, &Packet<'_>) -> bool;

/// The index of one flow table.
#[derive(Clone, Debug)]
pub struct Index {
    level: Level,
    /// None is empty.
    sections: Vec<Section>,
}

impl Default for Index {
    fn default() -> Self {
        Self { level: Level::try_detect().unwrap_or(Level::baseline()), sections: Vec::new() }
    }
}

impl Index {
    /// Adds a flow whose id is not in the index. A rank is less than `u64::MAX`.
    pub fn insert(&mut self, id: FlowId, rank: u64, matches: MatchRef<'_>) {
        let Some(pattern) = Pattern::of(matches) else { return };
        let at = self.section_for(&pattern).unwrap_or_else(|| {
            self.sections.reserve_exact(1);
            self.sections.push(Section::default());
            self.sections.len() - 1
        });
        self.sections[at].insert(self.level, id.0, rank + 1, &pattern);
    }

    /// Removes a flow, given as it was inserted.
    pub fn remove(&mut self, id: FlowId, rank: u64, matches: MatchRef<'_>) {
        let Some(pattern) = Pattern::of(matches) else { return };
        let mut sections = self.sections.iter_mut();
        if let Some(at) = sections.position(|it| it.remove(self.level, id.0, rank + 1, &pattern))
            && self.sections[at].tiers.is_empty()
        {
            self.sections.remove(at);
        }
    }

    /// The matching flow with the highest rank.
    pub fn lookup(&self, packet: &Packet<'_>, verify: Verify<'_>) -> Option<FlowId> {
        dispatch!(self.level, simd => search::look_up(simd, &self.sections, packet, verify))
    }

    /// The same for each packet, but faster.
    pub fn lookup_batch(
        &self,
        packets: &[Packet<'_>],
        verify: Verify<'_>,
        found: &mut [Option<FlowId>],
    ) {
        dispatch!(self.level, simd => batch::look_up(simd, &self.sections, packets, verify, found));
    }

    pub fn heap_bytes(&self) -> usize {
        bytes_of(&self.sections) + self.sections.iter().map(Section::heap_bytes).sum::<usize>()
    }

    /// The section that would leave the fewest of a flow's words to verifying, and then take the
    /// fewest new ones. `None` if a new section would do better.
    fn section_for(&self, pattern: &Pattern) -> Option<usize> {
        let fits = self.sections.iter().map(|section| section.layout.fit(pattern));
        let (fit, at) = fits.zip(0..).min()?;
        let is_best = fit.left_out <= pattern.tests.len().saturating_sub(WORDS.len());
        (is_best || self.sections.len() == MOST_SECTIONS).then_some(at)
    }
}

/// The positions of the bits that are set, from the lowest.
#[inline(always)]
fn ones(mut bits: u64) -> impl Iterator<Item = usize> {
    iter::from_fn(move || {
        let at = (bits != 0).then(|| bits.trailing_zeros() as usize)?;
        bits &= bits - 1;
        Some(at)
    })
}

fn bytes_of<T>(items: &Vec<T>) -> usize {
    items.capacity() * size_of::<T>()
}
