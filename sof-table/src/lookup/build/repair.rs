//! Finds one more probe for a subtable whose probes do not suit a broad flow that was added later.
//!
//! A flow with a single short prefix, say, passes every probe if none looks at the top of that field.
//! It is then a false positive for all packets whose match ranks lower. One such flow can spoil more
//! guesses than all others together, and a rebuild may not be due for a long time.

use alloc::vec::Vec;

use fastrand::Rng;
use fearless_simd::dispatch;

use super::candidates::Candidates;
use crate::lookup::context::Context;
use crate::lookup::probe::{FRACTION_BITS, Probe};
use crate::lookup::row::Row;

/// The number of synthetic packets on which the flow is tried.
const PACKETS: usize = 24;
/// A probe is worth its time if it rules the flow out for this many of them.
const WORTHWHILE: u32 = 3;

/// The probe that would best rule out `flow` for the typical packets that it does not match and that
/// `probes` let through. `None` if those are few.
pub(in crate::lookup) fn choose(
    context: Context<'_>,
    flow: Row<'_>,
    probes: &[Probe],
) -> Option<Probe> {
    let Context { kinds, level, .. } = context;
    let passes = |probe: &Probe, word| {
        let outcomes = probe.outcomes(flow.test(probe.position), kinds.is_masked(probe.position));
        outcomes >> (probe.result(word) >> FRACTION_BITS) & 1 == 1
    };
    let rng = &mut Rng::with_seed(flow.rank());
    let keys = (0..PACKETS).map(|_| Row::NONE.example(Row::NONE, flow.needs(), kinds, rng));
    let keys = keys.filter(|key| probes.iter().all(|it| passes(it, key.0[it.position])));
    let keys: Vec<_> = keys.collect();

    let winners = flow.needs().positions().filter_map(|position| {
        let (test, is_masked) = (flow.test(position), kinds.is_masked(position));
        let words = keys.iter().map(|key| key.0[position]);
        let failing = words.filter(|&word| !test.accepts(word, is_masked));
        failing.clone().nth(WORTHWHILE as usize - 1)?;
        let mut candidates = Candidates::new(position, &[test], is_masked);
        dispatch!(level, simd => for word in failing {
            candidates.vote(simd, word, test, 1);
        });
        let (votes, index) = candidates.take_winner()?;
        Some((votes, candidates.replace(index, 0)))
    });
    winners.max_by_key(|winner| winner.0).filter(|it| it.0 >= WORTHWHILE).map(|it| it.1)
}
