//! Flows on every OXM field, against frames of every kind, whole and cut short.

use alloc::vec;
use alloc::vec::Vec;

use fastrand::Rng;
use sof_match::{Addresses, Match, Packet, ether_type};
use sof_wire::openflow::{Field, Port};

use super::{BYTES, Harness, levels, pick};

fn bytes(rng: &mut Rng, count: usize) -> Vec<u8> {
    (0..count).map(|_| pick(rng, &BYTES)).collect()
}

/// A transport header, which as ICMPv6 is often a neighbour solicitation or advertisement.
fn segment(rng: &mut Rng) -> Vec<u8> {
    let start = [pick(rng, &[135, 136, 0, 0x80]), pick(rng, &[0, 0, 1])];
    [&start, &bytes(rng, 22)[..], &[rng.u8(1..=2), 1], &bytes(rng, 6)].concat()
}

fn frame(rng: &mut Rng) -> Vec<u8> {
    use ether_type::*;

    let mut frame = Vec::new();
    for _ in 0..2 {
        let mote = Addresses::mac(pick(rng, &BYTES).into()).0;
        frame.extend(if rng.bool() { mote.to_vec() } else { bytes(rng, 6) });
    }
    for _ in 0..pick(rng, &[0, 0, 1, 1, 2]) {
        frame.extend(pick(rng, &[VLAN, SERVICE_VLAN]).to_be_bytes());
        frame.extend(bytes(rng, 2));
    }
    let kind =
        pick(rng, &[IPV4, IPV4, IPV4, IPV6, IPV6, IPV6, ARP, MPLS, PBB, SENSOR_ADDRESSED, 46]);
    frame.extend(kind.to_be_bytes());
    let (protocol, class) = (pick(rng, &[1, 6, 17, 58, 58, 132, 47]), pick(rng, &BYTES));
    match kind {
        IPV4 => {
            let (options, offset) = (rng.u8(..2), pick(rng, &[0, 0, 0, 1]));
            frame.extend([0x45 + options, class, 0, 99, 0, 0, 0, offset, 64, protocol, 0, 0]);
            frame.extend(bytes(rng, 8 + 4 * usize::from(options)));
        }
        IPV6 => {
            let next = pick(rng, &[protocol, protocol, 0, 44]);
            frame.extend([0x60 | class >> 4, class, 0, class, 0, 99, next, 64]);
            frame.extend(bytes(rng, 32));
            if next != protocol {
                frame.extend([protocol, 0, 0, pick(rng, &[0, 8]), 0, 0, 0, 0]);
            }
        }
        ARP => frame.extend([0, 1, 8, 0, 6, 4]),
        _ => {}
    }
    frame.extend(segment(rng));
    frame
}

/// A match on some of the fields that `packet` has, and on their prerequisites.
fn match_of(packet: &Packet<'_>, wanted: &[Field], rng: &mut Rng) -> Match {
    let mut fields: Vec<_> = wanted.iter().filter(|_| rng.u8(..4) > 0).copied().collect();
    fields.retain(|&field| packet.field(field).is_some());
    let mut exact = vec![];
    while let Some(new) = (fields.iter().chain(&exact))
        .flat_map(|field: &Field| field.prerequisites())
        .find(|it| !exact.contains(&it.field))
    {
        exact.push(new.field);
    }
    fields.retain(|field| !exact.contains(field));
    let matches = exact.iter().chain(&fields).fold(Match::builder(), |matches, &field| {
        let is_masked = field.is_maskable() && !exact.contains(&field) && rng.bool();
        let masks = [u128::MAX << rng.u8(..field.bits()), rng.u128(..)];
        let mask = field.full_mask() & if is_masked { pick(rng, &masks) } else { u128::MAX };
        matches.field_masked(field, packet.field(field).unwrap() & mask, mask)
    });
    matches.build().unwrap()
}

#[test]
fn every_field_agrees_with_a_linear_scan() {
    let (rng, levels) = (&mut Rng::with_seed(1), levels());
    let (mut hits, mut misses, mut guessed) = (0, 0, 0);
    let all: Vec<_> = Field::ALL.iter().copied().filter(|&it| it != Field::SofCav).collect();
    for (turn, &field) in all.iter().enumerate() {
        let mut frames: Vec<_> = (0..150).map(|_| frame(rng)).collect();
        for frame in frames.iter_mut().step_by(4) {
            frame.truncate(rng.usize(Packet::HEADER_LEN..frame.len()));
        }
        let has_field =
            |frame: &Vec<u8>| Packet::ethernet(Port(1), frame).unwrap().field(field).is_some();
        frames.extend((0..5_000).map(|_| frame(rng)).filter(has_field).take(10));
        let packets = frames.iter().map(|frame| {
            let packet = Packet::ethernet(Port(rng.u32(1..4)), frame).unwrap();
            packet.with_metadata(rng.u64(..4) << 31).with_tunnel_id(rng.u64(..4) << 31)
        });
        let packets: Vec<_> = packets.collect();
        let models: Vec<_> = packets.iter().filter(|it| it.field(field).is_some()).collect();
        // Without the feature `ethernet`, packets lack most fields.
        assert!(!models.is_empty() || cfg!(not(feature = "ethernet")), "no packet has {field}");

        for others in [0, 3, 30] {
            let wanted: Vec<_> = (0..others).map(|_| pick(rng, &all)).chain([field]).collect();
            let wanted: Vec<_> = all.iter().copied().filter(|it| wanted.contains(it)).collect();
            let mut harness = Harness::new(levels[turn % levels.len()]);
            for model in models.iter().cycle().take(40) {
                // A match without conditions would hide the others.
                let matches = match_of(model, &wanted, rng);
                if !matches.is_any() {
                    harness.insert(rng.u64(..1 << 56), matches);
                }
            }
            let found = harness.check(&packets);
            (hits, misses) = (hits + found, misses + packets.len() - found);
            guessed += usize::from(harness.table().is_guessable);
        }
    }
    assert!(hits > 2_000 && misses > 2_000 && guessed > 20, "{hits} {misses} {guessed}");
}

#[test]
fn a_flow_whose_two_ports_differ_matches_nothing() {
    let mut harness = Harness::new(levels()[0]);
    let ports = Match::builder().field(Field::InPort, 1).field(Field::InPhyPort, 3);
    harness.insert(1, ports.build().unwrap());
    assert_eq!(harness.check(&[1, 3].map(|port| Packet::sensor(Port(port), None, &[]))), 0);
    harness.remove(0);
    assert!(harness.partitions().is_empty());
}
