//! Worst-case sets of flows for the classifier in `sof-table`. The packets to look up are random,
//! and seldom match them.

use anyhow::Result;
use fastrand::Rng;
use sof_match::{Match, MatchBuilder, Packet, Reading};
use sof_table::Flow;

use super::{Arrival, Workload};

const WORDS: u16 = 29;
const PACKET_LEN: usize = 256;

/// A function that makes the random match of one flow of a worst-case workload.
type Maker = fn(&mut Rng) -> MatchBuilder;

const MAKERS: [(&str, Maker); 8] = [
    // No two flows have a mask in common.
    ("random masks", |rng| {
        let (value, mask) = (rng.u64(..), rng.u64(..));
        Match::builder().metadata_masked(value, mask)
    }),
    // Each range spans the midpoint 2^31, so its values have no bit in common. A decision tree such
    // as HiCuts would have to copy every flow into several branches.
    ("nested ranges", |rng| {
        let (level, half) = (Reading::<u32>::at(0), rng.u32(1..1 << 20));
        Match::builder()
            .when(level.at_least((1 << 31) - half))
            .when(level.at_most((1 << 31) + half))
    }),
    // Each flow tests 2 of a packet's first 29 words of 32 bits. Whichever bits the classifier
    // hashes, most flows wildcard them, and any large set of flows tests all 29 words.
    ("29 words, any 2 tested", |rng| {
        let first = rng.u16(..WORDS);
        let words = [first, (first + rng.u16(1..WORDS)) % WORDS];
        words.into_iter().fold(Match::builder(), |matches, word| {
            matches.when(Reading::<u32>::at(4 * word).equal_to(rng.u32(..)))
        })
    }),
    // Each flow tests 29 of the packet's 32-bit words, the most that the classifier compares at
    // once. That makes the largest stored flows, and gives a rebuild of the index the most choices
    // to try.
    ("29 words, all tested", |rng| {
        (0..WORDS).fold(Match::builder(), |matches, word| {
            matches.when(Reading::<u32>::at(4 * word).at_most(rng.u32(..) >> rng.u8(..4)))
        })
    }),
    // The classifier indexes flows in sets (partitions) that test at most 29 distinct 32-bit words
    // of a packet each, so these flows need several sets, and a lookup searches them all.
    ("250 words, any 1 tested", |rng| equal_at_random(rng, 250, 1)),
    // The classifier has at most 64 indexes (partitions) that cover 29 of a packet's 32-bit words
    // each, too few for every pair of words. For most flows, one of the two tests is left to the
    // slow check of the full match.
    ("250 words, any 2 tested", |rng| equal_at_random(rng, 250, 2)),
    // The classifier has at most 64 indexes, which each cover 29 of a packet's 32-bit words. Flows
    // that test any other word are checked one by one against their full match.
    ("10,000 words, any 1 tested", |rng| equal_at_random(rng, 10_000, 1)),
    // A range cannot express a second `!=`, so the classifier rules out no flow. Each is checked
    // against its full match, which fails since the last byte of every packet is 0.
    ("two inequalities on a byte", |rng| {
        let (level, byte) = (Reading::<u32>::at(0), Reading::<u8>::at(PACKET_LEN as u16 - 1));
        let matches = Match::builder().when(level.not_equal_to(rng.u32(..)));
        matches.when(byte.not_equal_to(1)).when(byte.not_equal_to(0))
    }),
];

/// A match that requires random values of `tested` 32-bit readings, each at a random byte offset
/// below `offsets`.
fn equal_at_random(rng: &mut Rng, offsets: u16, tested: usize) -> MatchBuilder {
    (0..tested).fold(Match::builder(), |matches, _| {
        matches.when(Reading::<u32>::at(rng.u16(..offsets)).equal_to(rng.u32(..)))
    })
}

/// The worst-case workloads, of `count` flows each. The iterator builds each one on demand.
pub fn hostile(count: usize) -> impl Iterator<Item = Result<Workload>> {
    MAKERS.into_iter().map(move |(name, make)| {
        let rng = &mut Rng::with_seed(1);
        let flows = (0..count).map(|_| Ok(Flow::new(make(rng).build()?).priority(rng.u16(..))));
        let flows = flows.collect::<Result<_>>()?;
        let arrivals = (0..64).map(|_| {
            let readings = (1..PACKET_LEN).map(|_| rng.u8(..)).chain([0]);
            let frame = Packet::sensor_header(None).into_iter().chain(readings).collect();
            Arrival { metadata: rng.u64(..), ..Arrival::new(frame) }
        });
        Ok(Workload { name: name.into(), flows, arrivals: arrivals.collect() })
    })
}
