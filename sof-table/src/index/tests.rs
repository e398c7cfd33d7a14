//! The index against a linear scan.

use alloc::vec;
use alloc::vec::Vec;
use core::mem::discriminant;

use fastrand::Rng;
use fearless_simd::Level;
use sof_match::{Addresses, Match, MatchBuilder, Packet, Reading};
use sof_wire::openflow::{Attribute, Cast, Comparison, Field, Operator, Port};

use super::key::{Needs, WORDS};
use super::plan::FEW;
use super::sieve::{ROOM, Sieve};
use super::tier::Tier;
use super::{Index, MOST_SECTIONS};
use crate::FlowId;

/// Bytes at the edges of every cast, so that comparisons often hold and often only just fail.
const BYTES: [u8; 6] = [0, 0, 1, 0x7f, 0x80, 0xff];

fn pick<T: Copy>(rng: &mut Rng, items: &[T]) -> T {
    items[rng.usize(..items.len())]
}

fn bits(rng: &mut Rng, bytes: usize) -> u128 {
    (0..bytes).fold(0, |bits, _| bits << 8 | u128::from(pick(rng, &BYTES)))
}

/// Scalar code, and the kinds of vector code that this processor runs.
fn levels() -> Vec<Level> {
    let best = Index::default().level;
    let mut levels = vec![Level::fallback(), Level::baseline(), best];
    #[cfg(target_arch = "x86_64")]
    levels.extend(best.as_avx2().map(Level::Avx2));
    levels.dedup_by_key(|level| discriminant(level));
    levels
}

/// An index, and the same flows in a list.
#[derive(Default)]
struct Pair {
    index: Index,
    flows: Vec<Option<(u64, Match)>>,
}

impl Pair {
    fn insert(&mut self, rank: u64, matches: Match) {
        let id = self.flows.iter().position(Option::is_none).unwrap_or(self.flows.len());
        self.flows.resize(self.flows.len().max(id + 1), None);
        self.index.insert(FlowId(id as u32), rank, matches.view());
        self.flows[id] = Some((rank, matches));
    }

    fn remove(&mut self, id: usize) {
        if let Some((rank, matches)) = self.flows[id].take() {
            self.index.remove(FlowId(id as u32), rank, matches.view());
        }
    }

    /// Checks every way to look `packets` up, and says how many match.
    fn check(&mut self, packets: &[Packet<'_>]) -> usize {
        let rank_if_matching = |flow: &Option<(u64, Match)>, packet| {
            flow.as_ref().filter(|(_, matches)| matches.matches(packet)).map(|&(rank, _)| rank)
        };
        let best =
            |packet| self.flows.iter().filter_map(|flow| rank_if_matching(flow, packet)).max();
        let wanted: Vec<_> = packets.iter().map(best).collect();
        let verify = |id: FlowId, packet: &Packet<'_>| {
            self.flows[id.index()].as_ref().unwrap().1.matches(packet)
        };
        let own_level = self.index.level;
        for level in levels() {
            self.index.level = level;
            let mut batch = vec![Some(FlowId(u32::MAX)); packets.len()];
            self.index.lookup_batch(packets, &verify, &mut batch);
            for ((packet, wanted), in_batch) in packets.iter().zip(&wanted).zip(batch) {
                for found in [self.index.lookup(packet, &verify), in_batch] {
                    let rank = found.map(|id| rank_if_matching(&self.flows[id.index()], packet));
                    assert_eq!(rank, wanted.map(Some), "{level:?} on {packet:?}");
                }
            }
        }
        self.index.level = own_level;
        wanted.iter().flatten().count()
    }

    fn tiers(&self) -> impl Iterator<Item = &Tier> {
        self.index.sections.iter().flat_map(|section| &section.tiers)
    }

    /// How many sieves each tier has.
    fn sieves(&self) -> Vec<usize> {
        self.tiers().map(|tier| tier.sieves.len()).collect()
    }

    /// How many flows have tests that say less than their match.
    fn inexact(&self) -> usize {
        let flows = self.tiers().flat_map(|tier| &tier.sieves).flat_map(Sieve::flows);
        flows.filter(|flow| flow.needs().contains(Needs::VERIFYING)).count()
    }
}

/// Random flows and packets on a few fields and attributes.
struct World {
    rng: Rng,
    attributes: Vec<Attribute>,
    /// How many of ten flows and packets are IPv6 rather than a sensor's.
    ipv6_share: u8,
    /// The bits in which ranks differ.
    rank_bits: u64,
}

impl World {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        // Forty are more than a key holds.
        let attributes = (0..pick(&mut rng, &[1, 2, 5, 40]))
            .map(|_| Attribute { offset: rng.u16(..8), cast: pick(&mut rng, Cast::ALL) })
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
            frame.extend(bits(&mut self.rng, 16).to_be_bytes());
        }
        if self.rng.u8(..4) == 0 {
            frame.truncate(self.rng.usize(Packet::HEADER_LEN..frame.len()));
        }
        frame
    }

    fn check(&mut self, pair: &mut Pair) -> usize {
        let frames: Vec<_> = (0..self.rng.usize(..100)).map(|_| self.frame()).collect();
        let packets = frames.iter().map(|frame| {
            let metadata = bits(&mut self.rng, 2) as u64 * (u64::MAX / 0xffff);
            Packet::ethernet(Port(1), frame).unwrap().with_metadata(metadata)
        });
        pair.check(&packets.collect::<Vec<_>>())
    }
}

#[test]
fn agrees_with_a_linear_scan_as_flows_come_and_go() {
    let (mut hits, levels) = (0, levels());
    for seed in 0..16 {
        let (mut world, mut pair) = (World::new(seed), Pair::default());
        pair.index.level = levels[seed as usize % levels.len()];
        for _ in 0..4 {
            for _ in 0..pick(&mut world.rng, &[2, 20, 200]) {
                let rank = world.rng.u64(..) & world.rank_bits;
                pair.insert(rank, world.matches());
            }
            hits += world.check(&mut pair);

            // The best flows hide the others, so they go more often.
            let bar = world.rng.u64(..) & world.rank_bits;
            for id in 0..pair.flows.len() {
                let is_high = pair.flows[id].as_ref().is_some_and(|&(rank, _)| rank > bar);
                if world.rng.u8(..10) < if is_high { 8 } else { 1 } {
                    pair.remove(id);
                }
            }
            hits += world.check(&mut pair);
        }
        (0..pair.flows.len()).for_each(|id| pair.remove(id));
        assert!(pair.index.sections.is_empty(), "seed {seed}");
    }
    assert!(hits > 2_000, "too easy: {hits} hits");
}

const LEVEL: Reading<u16> = Reading::at(0);

fn when(comparison: Comparison) -> Match {
    Match::builder().when(comparison).build().unwrap()
}

fn check_levels(pair: &mut Pair, levels: impl Iterator<Item = u16>) -> usize {
    let bytes: Vec<_> = levels.map(u16::to_be_bytes).collect();
    pair.check(&bytes.iter().map(|bytes| Packet::sensor(Port(1), None, bytes)).collect::<Vec<_>>())
}

/// Inserts flows in a random order, with ranks that fall as their numbers rise.
fn pair_of(count: u16, matches: impl Fn(u16) -> Match) -> Pair {
    let (mut numbers, mut pair) = (Vec::from_iter(0..count), Pair::default());
    Rng::with_seed(1).shuffle(&mut numbers);
    numbers.into_iter().for_each(|number| pair.insert(u64::from(!number) << 40, matches(number)));
    pair
}

fn between(low: u16, high: u16) -> Match {
    Match::builder().when(LEVEL.at_least(low)).when(LEVEL.at_most(high)).build().unwrap()
}

#[test]
fn nested_ranges_keep_their_order_across_tiers() {
    // Each spans the middle, so it fixes no bit, and is the best flow for its own ends.
    let mut pair = pair_of(1_700, |step| between(0x7fff - step, 0x8000 + step));
    let levels = || (0x8000..0x8000 + 1_800).step_by(20);
    assert_eq!(pair.sieves(), [1; 4]);
    assert_eq!(check_levels(&mut pair, levels()), 85);
    (0..1_700).filter(|id| id % 3 != 0).for_each(|id| pair.remove(id));
    assert!(check_levels(&mut pair, levels()) > 80);
}

#[test]
fn distinct_values_share_the_sieves_of_one_tier() {
    let mut pair = pair_of(3_000, |level| when(LEVEL.equal_to(level)));
    assert!(matches!(pair.sieves()[..], [6..=9]), "{:?}", pair.sieves());
    assert_eq!(check_levels(&mut pair, (0..4_000).step_by(50)), 60);

    let full = pair.index.heap_bytes();
    (0..3_000).filter(|id| id % 40 != 0).for_each(|id| pair.remove(id));
    assert_eq!(check_levels(&mut pair, 0..3_000), 75);
    assert!(pair.index.heap_bytes() < full / 5, "{} of {full} bytes", pair.index.heap_bytes());
}

#[test]
fn a_slot_that_outgrows_a_sieve_spills_into_the_next_tier() {
    let mut pair = pair_of(1_200, |level| when(LEVEL.equal_to(level)));
    let crowd = 1_200..1_200 + ROOM + 20;
    crowd.clone().for_each(|rank| pair.insert(1 << 56 | rank as u64, when(LEVEL.equal_to(7))));
    assert!(pair.sieves().len() > 1);
    for (at, id) in crowd.rev().enumerate() {
        if at % 64 == 0 {
            assert_eq!(check_levels(&mut pair, 5..10), 5);
        }
        pair.remove(id);
    }
    assert_eq!(check_levels(&mut pair, (7..1_300).step_by(20)), 60);
}

#[test]
fn probes_follow_flows_of_a_new_kind() {
    let mut pair = pair_of(300, |level| when(LEVEL.equal_to(level)));
    let looks_at_two_words = |pair: &Pair| {
        let probes = &pair.index.sections[0].tiers[0].probes;
        probes.iter().any(|probe| probe.position != probes[0].position)
    };
    assert!(!looks_at_two_words(&pair));
    (0..50).for_each(|at| pair.insert(1 << 56 | at, when(Reading::<u8>::at(2).equal_to(at as u8))));
    assert!(looks_at_two_words(&pair));
}

#[test]
fn a_few_flows_go_without_probes() {
    let mut pair = pair_of(FEW as u16, |level| when(LEVEL.equal_to(level)));
    assert!(pair.index.sections[0].unprobed().is_some());
    assert_eq!(check_levels(&mut pair, 0..100), FEW);
    pair.insert(0, when(LEVEL.equal_to(99)));
    assert!(pair.index.sections[0].unprobed().is_none());
    assert_eq!(check_levels(&mut pair, 0..100), FEW + 1);
}

#[test]
fn flows_that_come_back_keep_the_tiers_in_order() {
    let mut pair = pair_of(900, |step| between(0x7fff - step, 0x8000 + step));
    pair.index.sections[0].plan_from(Level::baseline(), 0);
    let gone = pair.flows[..100].to_vec();
    (0..100).for_each(|id| pair.remove(id));
    gone.into_iter().flatten().for_each(|(rank, matches)| pair.insert(rank, matches));
    let [first, second] = &pair.index.sections[0].tiers[..] else { panic!("not two tiers") };
    assert!(first.sieves[0].flows().all(|flow| flow.score() > second.ceiling));
}

/// A flow for each of the first bytes of a packet. It checks that some win when their byte is set.
fn pair_on_bytes(bytes: usize) -> Pair {
    let mut pair = pair_of(bytes as u16, |at| when(Reading::<u8>::at(at).equal_to(1)));
    let frames =
        (0..bytes).step_by(bytes / 10).map(|at| [vec![0; at], vec![1; bytes - at]].concat());
    let frames: Vec<_> = frames.collect();
    let packets: Vec<_> = frames.iter().map(|bytes| Packet::sensor(Port(1), None, bytes)).collect();
    assert_eq!(pair.check(&packets), packets.len());
    pair
}

#[test]
fn words_beyond_one_key_go_to_further_sections() {
    let mut pair = pair_on_bytes(3 * WORDS.len());
    assert_eq!((pair.index.sections.len(), pair.inexact()), (3, 0));

    // The words that go make room for new ones.
    (0..10).for_each(|id| pair.remove(id));
    (0..10).for_each(|level| pair.insert(1, when(LEVEL.equal_to(level))));
    assert_eq!((pair.index.sections.len(), pair.inexact()), (3, 0));
    assert_eq!(check_levels(&mut pair, 2..20), 8);
}

#[test]
fn flows_on_many_words_go_to_tiers_whose_probes_look_at_them() {
    let on_byte = |flow: u16| when(Reading::<u8>::at(flow % 24).equal_to((flow / 24) as u8));
    let mut pair = pair_of(24 * 20, on_byte);
    pair.index.sections[0].plan_from(Level::baseline(), 0);
    (24 * 20..24 * 22).for_each(|flow| pair.insert(0, on_byte(flow)));
    for tier in pair.tiers() {
        let probed = tier.probes.iter().map(|probe| Needs::word(probe.position)).collect();
        assert!(tier.sieves[0].flows().all(|flow| flow.is_within(probed)));
    }
    let frames = [[3; 24], [21; 24], [22; 24]];
    assert_eq!(pair.check(&frames.each_ref().map(|it| Packet::sensor(Port(1), None, it))), 2);
}

#[test]
fn words_beyond_all_sections_are_verified() {
    let mut pair = pair_on_bytes(MOST_SECTIONS * WORDS.len() + 400);
    assert_eq!((pair.index.sections.len(), pair.inexact()), (MOST_SECTIONS, 400));

    // A flow is still found when its word has got a position since it came.
    let (_, last) = pair.flows.last().cloned().flatten().unwrap();
    pair.remove(0);
    pair.insert(0, last);
    assert_eq!(pair.inexact(), 400);
    (0..pair.flows.len()).rev().for_each(|id| pair.remove(id));
    assert!(pair.index.sections.is_empty());
}

#[test]
fn flows_with_more_words_than_a_key_share_a_section() {
    let wide = |last| {
        let zeros = (0..WORDS.len() as u16).map(|at| Reading::<u8>::at(at).equal_to(0));
        let last = Reading::<u8>::at(WORDS.len() as u16).equal_to(last as u8);
        zeros.chain([last]).fold(Match::builder(), MatchBuilder::when).build().unwrap()
    };
    let mut pair = pair_of(50, wide);
    assert_eq!((pair.index.sections.len(), pair.inexact()), (1, 50));
    let frames = [0, 49, 50].map(|last| [vec![0; WORDS.len()], vec![last]].concat());
    assert_eq!(pair.check(&frames.each_ref().map(|it| Packet::sensor(Port(1), None, it))), 2);
}
