//! Tests of the classifier, with a linear scan as the oracle.

mod frames;
mod rebuilds;

use alloc::boxed::Box;
use alloc::vec;
use alloc::vec::Vec;
use core::mem::discriminant;

use fastrand::Rng;
use fearless_simd::Level;
use sof_match::{Addresses, Match, MatchBuilder, Packet, Reading};
use sof_wire::openflow::{Attribute, Cast, Comparison, Field, Operator, Port, TableId};

use super::Classifier;
use super::filter::FILTER_CAPACITY;
use super::flow_table::{FlowTable, MAX_PARTITIONS};
use super::key::{DIMENSIONS, Needs};
use super::partition::{LINEAR_SCAN_LIMIT, Partition};
use super::rebuild::Rebuild;
use super::subtable::Subtable;
use crate::FlowId;

/// Not the first table, so that an empty one comes before it.
const TABLE: TableId = TableId(1);
/// A rank above those that [`harness_of`] gives, with room for numbers in its low bits.
const TOP: u64 = (u32::MAX as u64) << 24;

/// Bytes that form the extreme values of every attribute type, so that comparisons often hold and
/// often only just fail.
const BYTES: [u8; 6] = [0, 0, 1, 0x7f, 0x80, 0xff];

fn pick<T: Copy>(rng: &mut Rng, items: &[T]) -> T {
    items[rng.usize(..items.len())]
}

fn bits(rng: &mut Rng, bytes: usize) -> u128 {
    (0..bytes).fold(0, |bits, _| bits << 8 | u128::from(pick(rng, &BYTES)))
}

/// The SIMD levels to test: the scalar fallback, and those that this processor supports.
fn levels() -> Vec<Level> {
    let best = Level::try_detect().unwrap_or(Level::baseline());
    let mut levels = vec![Level::fallback(), Level::baseline(), best];
    #[cfg(target_arch = "x86_64")]
    levels.extend(best.as_avx2().map(Level::Avx2));
    levels.dedup_by_key(|level| discriminant(level));
    levels
}

/// A classifier, and the same flows in a plain list (indexed by flow id) to check it against.
struct Harness {
    classifier: Classifier,
    flows: Vec<Option<(u64, Match)>>,
}

impl Harness {
    fn new(level: Level) -> Self {
        let classifier = Classifier { tables: vec![FlowTable::new(level); 2], ..Classifier::EMPTY };
        Self { classifier, flows: Vec::new() }
    }

    fn table(&self) -> &FlowTable {
        &self.classifier.tables[usize::from(TABLE.0)]
    }

    fn partitions(&self) -> &[Partition] {
        &self.table().partitions
    }

    fn set_level(&mut self, level: Level) {
        let table = &mut self.classifier.tables[usize::from(TABLE.0)];
        table.level = level;
        table.choose_code();
    }

    /// Builds the subtables of the first partition anew.
    fn rebuild(&mut self) {
        let Classifier { tables, rows, .. } = &mut self.classifier;
        let FlowTable { level, partitions, .. } = &mut tables[usize::from(TABLE.0)];
        partitions[0].rebuild = Some(Box::new(Rebuild::new(&partitions[0].subtables, 0)));
        while partitions[0].rebuild.is_some() {
            partitions[0].maintain(*level, rows, 0);
        }
    }

    fn insert(&mut self, rank: u64, matches: Match) {
        let id = self.flows.iter().position(Option::is_none).unwrap_or(self.flows.len());
        self.flows.resize(self.flows.len().max(id + 1), None);
        self.classifier.insert(TABLE, FlowId(id as u32), rank, matches.view());
        self.flows[id] = Some((rank, matches));
    }

    fn remove(&mut self, id: usize) {
        if self.flows[id].take().is_some() {
            self.classifier.remove(TABLE, FlowId(id as u32));
        }
    }

    /// Asserts that single and batched lookups agree with a linear scan at every SIMD level.
    /// Returns the number of `packets` that match a flow.
    fn check(&mut self, packets: &[Packet<'_>]) -> usize {
        let rank_if_matching = |flow: &Option<(u64, Match)>, packet| {
            flow.as_ref().filter(|(_, matches)| matches.matches(packet)).map(|&(rank, _)| rank)
        };
        let best =
            |packet| self.flows.iter().filter_map(|flow| rank_if_matching(flow, packet)).max();
        let wanted: Vec<_> = packets.iter().map(best).collect();
        let own_level = self.table().level;
        for level in levels() {
            self.set_level(level);
            let mut batch = vec![Some(FlowId(u32::MAX)); packets.len()];
            self.classifier.lookup_batch(TABLE, packets, &mut batch);
            for ((packet, wanted), in_batch) in packets.iter().zip(&wanted).zip(batch) {
                for found in [self.classifier.lookup(TABLE, packet), in_batch] {
                    let rank = found.map(|id| rank_if_matching(&self.flows[id.index()], packet));
                    assert_eq!(rank, wanted.map(Some), "{level:?} on {packet:?}");
                }
            }
        }
        self.set_level(own_level);
        wanted.iter().flatten().count()
    }

    fn subtables(&self) -> impl Iterator<Item = &Subtable> {
        self.partitions().iter().flat_map(|partition| &partition.subtables)
    }

    /// The number of bit-vector filters (lists of up to 511 flows) in each of the classifier's hash
    /// tables.
    fn filters(&self) -> Vec<usize> {
        self.subtables().map(|subtable| subtable.filters.len()).collect()
    }

    /// The number of flows whose stored masks and ranges only approximate their match, so that
    /// lookups must check the full match too.
    fn inexact(&self) -> usize {
        let flows = (0..self.flows.len()).map(|id| self.classifier.rows.get(FlowId(id as u32)));
        flows.filter(|flow| flow.needs().contains(Needs::VERIFYING)).count()
    }
}

/// Generates random flows and packets that use only a few fields and attributes.
struct Generator {
    rng: Rng,
    attributes: Vec<Attribute>,
    /// The share of flows and packets that are IPv6 instead of sensor traffic, in tenths.
    ipv6_share: u8,
    /// The bits that may be set in a flow's random rank (its precedence). With few, ties are
    /// common.
    rank_bits: u64,
}

impl Generator {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        // Forty attributes exceed the 29 fields that one search key holds, so the classifier must
        // split such flows over several indexes.
        let attributes = (0..pick(&mut rng, &[1, 2, 5, 40]))
            .map(|_| Attribute {
                offset: pick(&mut rng, &[0, 1, 2, 3, 4, 5, 6, 7, 60, 66]),
                cast: pick(&mut rng, Cast::ALL),
            })
            .collect();
        let ipv6_share = pick(&mut rng, &[0, 0, 5, 10]);
        let rank_bits = pick(&mut rng, &[(1 << 56) - 1, (1 << 56) - 1, 0xfff, 3 << 54]);
        Self { rng, attributes, ipv6_share, rank_bits }
    }

    fn is_ipv6(&mut self) -> bool {
        self.rng.u8(..10) < self.ipv6_share
    }

    fn maybe(&mut self, matches: MatchBuilder, field: Field) -> MatchBuilder {
        let (rng, full) = (&mut self.rng, field.full_mask());
        let mask = match rng.u8(..6) {
            0 | 1 => 0,
            2 if field.is_maskable() => full << rng.u8(..field.bits()),
            3 if field.is_maskable() => rng.u128(..) & rng.u128(..),
            _ => full,
        };
        let value = bits(rng, 2) * (u128::MAX / 0xffff);
        matches.field_masked(field, value & full, mask & full)
    }

    fn matches(&mut self) -> Match {
        let mut matches = Match::builder();
        if self.is_ipv6() {
            for field in [Field::Metadata, Field::Ipv6Dst, Field::UdpDst] {
                matches = self.maybe(matches, field);
            }
            return matches.build().unwrap();
        }
        matches = self.maybe(matches, Field::SofSrc);
        for _ in 0..self.rng.u8(..5) {
            let attribute = pick(&mut self.rng, &self.attributes);
            let value = bits(&mut self.rng, attribute.cast.width()) as u64;
            let operator = pick(&mut self.rng, Operator::ALL);
            matches = matches.when(Comparison::new(attribute, operator, value));
        }
        matches.build().unwrap()
    }

    /// An Ethernet frame, which may be cut short.
    fn frame(&mut self) -> Vec<u8> {
        let mut frame = Vec::new();
        if self.is_ipv6() {
            frame.extend([0; 12].into_iter().chain([0x86, 0xdd, 0x60, 0, 0, 0, 0, 8, 17, 64]));
            frame.extend((bits(&mut self.rng, 2) as u16).to_be_bytes().repeat(16));
            frame.extend([0, 0, pick(&mut self.rng, &BYTES), pick(&mut self.rng, &BYTES)]);
            frame.extend([0, 8, 0, 0]);
        } else {
            let addresses = Addresses { source: bits(&mut self.rng, 2) as u16, destination: 0 };
            frame.extend(Packet::sensor_header(self.rng.bool().then_some(addresses)));
            (0..5).for_each(|_| frame.extend(bits(&mut self.rng, 16).to_be_bytes()));
        }
        if self.rng.u8(..4) == 0 {
            frame.truncate(self.rng.usize(Packet::HEADER_LEN..frame.len()));
        }
        frame
    }

    fn check(&mut self, harness: &mut Harness) -> usize {
        let frames: Vec<_> = (0..self.rng.usize(..100)).map(|_| self.frame()).collect();
        let packets = frames.iter().map(|frame| {
            let metadata = bits(&mut self.rng, 2) as u64 * (u64::MAX / 0xffff);
            Packet::ethernet(Port(1), frame).unwrap().with_metadata(metadata)
        });
        harness.check(&packets.collect::<Vec<_>>())
    }
}

#[test]
fn agrees_with_a_linear_scan_as_flows_come_and_go() {
    let (mut hits, levels) = (0, levels());
    for seed in 0..16 {
        let (mut generator, mut harness) =
            (Generator::new(seed), Harness::new(levels[seed as usize % levels.len()]));
        for _ in 0..4 {
            for _ in 0..pick(&mut generator.rng, &[2, 20, 200]) {
                let rank = generator.rng.u64(..) & generator.rank_bits;
                harness.insert(rank, generator.matches());
            }
            hits += generator.check(&mut harness);

            // Flows of high precedence (rank) win the lookups and hide the others. Remove them more
            // often, so that the others get tested too.
            let bar = generator.rng.u64(..) & generator.rank_bits;
            for id in 0..harness.flows.len() {
                let is_high = harness.flows[id].as_ref().is_some_and(|&(rank, _)| rank > bar);
                if generator.rng.u8(..10) < if is_high { 8 } else { 1 } {
                    harness.remove(id);
                }
            }
            hits += generator.check(&mut harness);
        }
        (0..harness.flows.len()).for_each(|id| harness.remove(id));
        assert!(harness.partitions().is_empty(), "seed {seed}");
    }
    assert!(hits > 2_000, "too easy: {hits} hits");
}

const LEVEL: Reading<u16> = Reading::at(0);

fn when(comparison: Comparison) -> Match {
    Match::builder().when(comparison).build().unwrap()
}

fn check_levels(harness: &mut Harness, levels: impl Iterator<Item = u16>) -> usize {
    let bytes: Vec<_> = levels.map(u16::to_be_bytes).collect();
    harness
        .check(&bytes.iter().map(|bytes| Packet::sensor(Port(1), None, bytes)).collect::<Vec<_>>())
}

/// Inserts the flows `matches(0)` to `matches(count - 1)` in random order. Flow 0 ranks highest.
fn harness_of(count: u16, matches: impl Fn(u16) -> Match) -> Harness {
    let (mut numbers, mut harness) = (Vec::from_iter(0..count), Harness::new(Level::baseline()));
    Rng::with_seed(1).shuffle(&mut numbers);
    numbers
        .into_iter()
        .for_each(|number| harness.insert(u64::from(!number) << 40, matches(number)));
    harness
}

fn between(low: u16, high: u16) -> Match {
    Match::builder().when(LEVEL.at_least(low)).when(LEVEL.at_most(high)).build().unwrap()
}

#[test]
fn nested_ranges_keep_their_order_across_subtables() {
    // Each range spans the midpoint 0x8000, so its values share no bit that could be hashed.
    // Narrower ranges take precedence, so each is the best match for its own two end values.
    let mut harness = harness_of(1_700, |step| between(0x7fff - step, 0x8000 + step));
    let levels = || (0x8000..0x8000 + 1_800).step_by(20);
    assert_eq!(harness.filters(), [1; 4]);
    assert_eq!(check_levels(&mut harness, levels()), 85);
    (0..1_700).filter(|id| id % 3 != 0).for_each(|id| harness.remove(id));
    assert!(check_levels(&mut harness, levels()) > 80);
}

#[test]
fn distinct_values_share_the_filters_of_one_subtable() {
    let mut harness = harness_of(3_000, |level| when(LEVEL.equal_to(level)));
    assert!(matches!(harness.filters()[..], [6..=9]), "{:?}", harness.filters());
    assert_eq!(check_levels(&mut harness, (0..4_000).step_by(50)), 60);

    let full = harness.table().heap_bytes();
    (0..3_000).filter(|id| id % 40 != 0).for_each(|id| harness.remove(id));
    assert_eq!(check_levels(&mut harness, 0..3_000), 75);
    assert!(
        harness.table().heap_bytes() < full / 5,
        "{} of {full} bytes",
        harness.table().heap_bytes()
    );
}

#[test]
fn a_slot_that_outgrows_a_filter_spills_into_the_next_subtable() {
    let mut harness = harness_of(1_200, |level| when(LEVEL.equal_to(level)));
    let crowd = 1_200..1_200 + FILTER_CAPACITY + 20;
    crowd.clone().for_each(|rank| harness.insert(TOP | rank as u64, when(LEVEL.equal_to(7))));
    assert!(harness.filters().len() > 1);
    for (at, id) in crowd.rev().enumerate() {
        if at % 64 == 0 {
            assert_eq!(check_levels(&mut harness, 5..10), 5);
        }
        harness.remove(id);
    }
    assert_eq!(check_levels(&mut harness, (7..1_300).step_by(20)), 60);
}

#[test]
fn probes_follow_flows_of_a_new_kind() {
    let mut harness = harness_of(300, |level| when(LEVEL.equal_to(level)));
    let looks_at_two_words = |harness: &Harness| {
        let probes = &harness.partitions()[0].subtables[0].probes;
        probes.iter().any(|probe| probe.position != probes[0].position)
    };
    assert!(!looks_at_two_words(&harness));
    (0..50).for_each(|at| harness.insert(TOP | at, when(Reading::<u8>::at(2).equal_to(at as u8))));
    assert!(looks_at_two_words(&harness));
}

#[test]
fn a_few_flows_go_without_probes() {
    let mut harness = harness_of(LINEAR_SCAN_LIMIT as u16, |level| when(LEVEL.equal_to(level)));
    assert!(harness.partitions()[0].subtables.is_empty());
    assert_eq!(check_levels(&mut harness, 0..100), LINEAR_SCAN_LIMIT);
    harness.insert(0, when(LEVEL.equal_to(99)));
    assert!(!harness.partitions()[0].subtables.is_empty());
    assert_eq!(check_levels(&mut harness, 0..100), LINEAR_SCAN_LIMIT + 1);
}

#[test]
fn flows_that_come_back_keep_the_subtables_in_order() {
    let mut harness = harness_of(900, |step| between(0x7fff - step, 0x8000 + step));
    harness.rebuild();
    let gone = harness.flows[..100].to_vec();
    (0..100).for_each(|id| harness.remove(id));
    gone.into_iter().flatten().for_each(|(rank, matches)| harness.insert(rank, matches));
    let [first, second] = &harness.partitions()[0].subtables[..] else {
        panic!("not two subtables")
    };
    assert!(first.filters[0].flows().all(|flow| flow.grade() > second.max_grade));
}

/// Makes one flow for each of a packet's first `bytes` bytes, which matches if that byte is 1, and
/// checks lookups for a sample of the flows.
fn harness_on_bytes(bytes: usize) -> Harness {
    let mut harness = harness_of(bytes as u16, |at| when(Reading::<u8>::at(at).equal_to(1)));
    let frames =
        (0..bytes).step_by(bytes / 10).map(|at| [vec![0; at], vec![1; bytes - at]].concat());
    let frames: Vec<_> = frames.collect();
    let packets: Vec<_> = frames.iter().map(|bytes| Packet::sensor(Port(1), None, bytes)).collect();
    assert_eq!(harness.check(&packets), packets.len());
    harness
}

#[test]
fn dimensions_beyond_one_key_go_to_further_partitions() {
    let mut harness = harness_on_bytes(3 * DIMENSIONS.len());
    assert_eq!((harness.partitions().len(), harness.inexact()), (3, 0));

    // A partition (a separately indexed set of flows) can test 29 fields, and all three are full.
    // Removing flows frees their fields, so flows on a new attribute need no fourth partition.
    (0..10).for_each(|id| harness.remove(id));
    (0..10).for_each(|level| harness.insert(1, when(LEVEL.equal_to(level))));
    assert_eq!((harness.partitions().len(), harness.inexact()), (3, 0));
    assert_eq!(check_levels(&mut harness, 2..20), 8);
}

#[test]
fn flows_on_many_dimensions_go_to_subtables_whose_probes_look_at_them() {
    let on_byte = |flow: u16| when(Reading::<u8>::at(flow % 24).equal_to((flow / 24) as u8));
    let mut harness = harness_of(24 * 20, on_byte);
    harness.rebuild();
    (24 * 20..24 * 22).for_each(|flow| harness.insert(0, on_byte(flow)));
    for subtable in harness.subtables() {
        let probed = subtable.probes.iter().map(|probe| Needs::dimension(probe.position)).collect();
        assert!(
            subtable.filters[0].flows().all(|flow| harness
                .classifier
                .rows
                .get(flow.id())
                .is_within(probed))
        );
    }
    let frames = [[3; 24], [21; 24], [22; 24]];
    assert_eq!(harness.check(&frames.each_ref().map(|it| Packet::sensor(Port(1), None, it))), 2);
}

#[test]
fn dimensions_beyond_all_partitions_are_verified() {
    let mut harness = harness_on_bytes(MAX_PARTITIONS * DIMENSIONS.len() + 400);
    assert_eq!((harness.partitions().len(), harness.inexact()), (MAX_PARTITIONS, 400));

    // A flow can still be removed if the search key had no room for its attribute when the flow was
    // inserted, but has gained that attribute since.
    let (_, last) = harness.flows.last().cloned().flatten().unwrap();
    harness.remove(0);
    harness.insert(0, last);
    assert_eq!(harness.inexact(), 400);
    (0..harness.flows.len()).rev().for_each(|id| harness.remove(id));
    assert!(harness.partitions().is_empty());
}

#[test]
fn a_match_is_found_behind_many_flows_that_fail_only_their_residue() {
    // Every 40th flow needs no verifying, and every 7th of the others excludes another level.
    let mut harness = harness_of(1_200, |n| match n % 40 {
        0 => when(LEVEL.equal_to(n / 40)),
        _ => {
            let holes = [10 + u16::from(n % 7 == 0), 20].map(|hole| LEVEL.not_equal_to(hole));
            let distinct = Match::builder().when(LEVEL.at_most(100 + n));
            holes.into_iter().fold(distinct, MatchBuilder::when).build().unwrap()
        }
    });
    assert_eq!(harness.inexact(), 1_170);
    assert_eq!(check_levels(&mut harness, [10, 11, 20, 21, 1_299, 1_300].into_iter()), 5);
}

#[test]
fn flows_with_more_dimensions_than_a_key_share_a_partition() {
    let wide = |last| {
        let zeros = (0..DIMENSIONS.len() as u16).map(|at| Reading::<u8>::at(at).equal_to(0));
        let last = Reading::<u8>::at(DIMENSIONS.len() as u16).equal_to(last as u8);
        zeros.chain([last]).fold(Match::builder(), MatchBuilder::when).build().unwrap()
    };
    let mut harness = harness_of(50, wide);
    assert_eq!((harness.partitions().len(), harness.inexact()), (1, 50));
    let frames = [0, 49, 50].map(|last| [vec![0; DIMENSIONS.len()], vec![last]].concat());
    assert_eq!(harness.check(&frames.each_ref().map(|it| Packet::sensor(Port(1), None, it))), 2);
}
