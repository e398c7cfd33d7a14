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
use super::probe_vector::ProbeResults;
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
        // So few flows are scanned, and need no guess.
        if subtables.is_empty() {
            for flow in few {
                match doubts(layout, lines, rows.find(flow.id())?, words, lacks) {
                    Needs::NOTHING => return Some(flow.id()),
                    Needs::VERIFYING => break 'guess,
                    _ => {}
                }
            }
            return None;
        }
        let mut best = Entry::START;
        for at in 0..ALWAYS_SEARCHED {
            let Some(subtable) = subtables.get(at) else { break };
            let candidate = first_candidate(subtable, words);
            if at > 0 && candidate.grade() == best.grade() {
                break 'guess;
            }
            best = best.max(candidate);
        }
        for subtable in subtables.get(ALWAYS_SEARCHED..).unwrap_or_default() {
            if subtable.max_grade >= best.grade() {
                let candidate = first_candidate(subtable, words);
                if candidate.grade() == best.grade() {
                    break 'guess;
                }
                best = best.max(candidate);
            }
        }
        if doubts(layout, lines, rows.find(best.id())?, words, lacks).is_empty() {
            return Some(best.id());
        }
    }
    cold_path();
    search::look_up(simd, slice::from_ref(partition), rows, packet)
}

#[inline(always)]
fn first_candidate<S: Simd>(subtable: &Subtable, words: u32x16<S>) -> Entry {
    let results = subtable.probe_vector.apply(words.simd, [words]);
    let results = ProbeResults::in_memory(&results);
    subtable.filter_for(results).first_candidate(words.simd, results)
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
