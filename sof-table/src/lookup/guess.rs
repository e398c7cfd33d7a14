//! The fast path of a lookup: takes the first candidate of each subtable, guesses that the best of
//! these is the answer, and checks only that flow's row.
//!
//! If the flow matches, the guess is right, since filters never rule out a match. Otherwise a
//! [thorough search](search) starts afresh. That is rare, and no other branch depends on the
//! packet, so the processor can work on several lookups at once.

use core::slice;

use fearless_simd::prelude::*;
use fearless_simd::{u32x8, u32x16};
use sof_match::Packet;

use super::entry::Entry;
use super::extractor::Steps;
use super::hint::cold_path;
use super::key::Needs;
use super::layout::Layout;
use super::partition::Partition;
use super::row::{Row, Rows};
use super::search;
use super::subtable::Subtable;
use crate::FlowId;

/// The number of leading subtables that a single lookup always searches, even if none of their
/// flows can beat the best candidate so far. The branch to skip one is hard to predict, and a
/// misprediction costs more than the search.
const ALWAYS_SEARCHED: usize = 3;

/// A value for the `STEPS` of [`look_up`] that makes it follow the partition's layout.
pub(super) const ANY_LAYOUT: u8 = 0;

/// The highest-ranking flow of `partition` that matches `packet`. Unless `STEPS` is [`ANY_LAYOUT`],
/// it must be the extractor's [`Steps`], and rows must have one line.
#[inline(always)]
pub(super) fn look_up<S: Simd, const STEPS: u8>(
    simd: S,
    partition: &Partition,
    rows: &Rows,
    packet: &Packet<'_>,
) -> Option<FlowId> {
    let Partition { layout, few, subtables, .. } = partition;
    let (steps, lines) = match STEPS {
        ANY_LAYOUT => (layout.extractor.steps, layout.lines),
        _ => (Steps::from_bits_retain(STEPS), 1),
    };
    'guess: {
        let (words, lacks) = layout.extractor.take_steps(simd, steps, packet);
        let best = match &subtables[..] {
            // So few flows are scanned, and need no guess.
            [] => {
                for flow in few {
                    match doubts(layout, lines, rows.find(flow.id())?, words, lacks) {
                        Needs::NOTHING => return Some(flow.id()),
                        Needs::VERIFYING => break 'guess,
                        _ => {}
                    }
                }
                return None;
            }
            [a] => best_candidate([a], words),
            [a, b] => best_candidate([a, b], words),
            [a, b, c, ..] => best_candidate::<_, ALWAYS_SEARCHED>([a, b, c], words),
        };
        let Some(mut best) = best else { break 'guess };
        for subtable in subtables.get(ALWAYS_SEARCHED..).unwrap_or_default() {
            if subtable.max_grade >= best.grade() {
                let results = subtable.probe_vector.apply(simd, [words]);
                let candidate =
                    subtable.filter_for(results).first_candidate(simd, results.outcomes());
                let Some(better) = better_of(best, candidate) else { break 'guess };
                best = better;
            }
        }
        if doubts(layout, lines, rows.find(best.id())?, words, lacks).is_empty() {
            return Some(best.id());
        }
    }
    cold_path();
    search::look_up(simd, slice::from_ref(partition), rows, packet)
}

/// The best of the first candidates of `subtables` for the search key `words`, or [`Entry::START`].
/// `None` if [two are tied](better_of).
#[inline(always)]
fn best_candidate<S: Simd, const N: usize>(
    subtables: [&Subtable; N],
    words: u32x16<S>,
) -> Option<Entry> {
    // Each step is taken for all subtables before the next, so that their waits overlap.
    let simd = words.simd;
    let mut results = [subtables[0].probe_vector.apply(simd, [words]); N];
    for at in 1..N {
        results[at] = subtables[at].probe_vector.apply(simd, [words]);
    }
    let mut filters = [subtables[0].filter_for(results[0]); N];
    for at in 1..N {
        filters[at] = subtables[at].filter_for(results[at]);
    }
    // The last subtable seldom waits for a hash slot, so it goes first.
    let mut best =
        filters[N - 1].first_candidate(simd, results[N - 1].outcomes()).max(Entry::START);
    for at in (0..N - 1).rev() {
        best = better_of(best, filters[at].first_candidate(simd, results[at].outcomes()))?;
    }
    Some(best)
}

/// `None` if the two have the same grade, so that only their rows can tell which is better.
#[inline(always)]
fn better_of(best: Entry, candidate: Entry) -> Option<Entry> {
    if candidate.grade() == best.grade() {
        cold_path();
        return None;
    }
    Some(best.max(candidate))
}

/// The [doubts](Row::doubts) of a row of at most `lines` lines, for the search key `words`.
#[inline(always)]
pub(super) fn doubts<S: Simd>(
    layout: &Layout,
    lines: usize,
    row: Row<'_>,
    words: u32x16<S>,
    lacks: Needs,
) -> Needs {
    let words: [u32x8<S>; 2] = words.split().into();
    if lines == 1 {
        row.doubts(&words[..1], lacks, &layout.kinds)
    } else {
        row.doubts(&words, lacks, &layout.kinds)
    }
}
