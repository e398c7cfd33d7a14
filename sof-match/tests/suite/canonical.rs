//! Matches that mean the same have the same bytes.

use std::hash::{BuildHasher, RandomState};
use std::net::Ipv6Addr;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use sof_match::{Constraint, Match, MatchRef, Packet, Reading};
use sof_wire::openflow::{Field, MatchFields, Oxm, Port};
use sof_wire::{Encode, List};

use crate::generate::{any_match, comparison, plain_fields, seeded};
use crate::wire::{check, check_hex, hex};

#[test]
fn fields_are_sorted_and_trivial_masks_vanish() {
    let given = check_hex(
        "80000a02 86dd  80003908 00000005 ffffffff  80000510 0000000000000000 0000000000000000
         80000d04 1005 1fff  80000108 00000002 ffffffff",
    );
    let canonical = hex("80000004 00000002  80000a02 86dd  80000c02 1005  80003804 00000005");
    assert_eq!(given.unwrap().as_bytes(), canonical);
}

#[test]
fn owned_and_borrowed_matches_compare_and_hash_alike() {
    let owned = Match::builder().tcp_dst(80).build().unwrap();
    let borrowed = MatchRef::from_canonical(owned.as_bytes());
    let hasher = RandomState::new();
    assert_eq!(owned, borrowed);
    assert_eq!(hasher.hash_one(&owned), hasher.hash_one(borrowed));
    assert_ne!(borrowed, Match::builder().tcp_dst(81).build().unwrap());
}

#[test]
fn the_builder_chooses_a_prerequisite_that_suits_every_field() {
    let ether_type = |builder: sof_match::MatchBuilder| {
        builder.build().unwrap().get(Field::EthType).map(|(value, _)| value)
    };
    let compared = Match::builder().when(Reading::<u8>::at(0).equal_to(1));
    assert_eq!(ether_type(compared.clone()), Some(0x0808));
    assert_eq!(ether_type(compared.sof_dst(1)), Some(0x0802));
    assert_eq!(ether_type(Match::builder().udp_dst(53)), Some(0x0800));
    assert_eq!(
        ether_type(Match::builder().udp_dst(53).ipv6_src(Ipv6Addr::LOCALHOST)),
        Some(0x86dd)
    );
    assert_eq!(ether_type(Match::builder().vlan(5)), None);

    let advertisement = Match::builder().field(Field::Ipv6NdTarget, 1).field(Field::Ipv6NdTll, 2);
    assert_eq!(advertisement.build().unwrap().get(Field::Icmpv6Type), Some((136, 0xff)));
    let any_tag = Match::builder().vlan_pcp(3).build().unwrap();
    assert_eq!(any_tag.get(Field::VlanVid), Some((0x1000, 0x1000)));
}

#[test]
fn the_longest_match_of_each_protocol_fits() {
    for deepest in [Field::SofDst, Field::Ipv6NdTll, Field::TcpDst, Field::ArpTha] {
        let mut builder = Match::builder().in_port(Port(1)).vlan_pcp(1);
        if deepest == Field::SofDst {
            let narrow = (0..59).map(|offset| Reading::<u8>::at(offset).equal_to(1));
            let wide = (0..3).map(|offset| Reading::<u16>::at(offset).equal_to(1));
            builder = narrow.chain(wide).fold(builder, |all, each| all.when(each));
        }
        for field in [deepest].into_iter().chain(plain_fields().into_iter().rev()) {
            let mask = if field.is_maskable() { !1 } else { !0 };
            let value = if field == Field::VlanVid { 0x1000 } else { 1 };
            let extended = builder.clone().field_masked(field, value, mask);
            match extended.clone().build() {
                Ok(_) => builder = extended,
                Err(sof_match::MatchError::Prerequisite { .. }) => {}
                Err(error) => panic!("{deepest} with {field}: {error}"),
            }
        }
        assert!(builder.build().unwrap().get(deepest).is_some());
    }
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn a_canonical_match_is_valid_and_stays_as_it_is(matches in any_match()) {
        prop_assert_eq!(Match::from_wire(matches.to_wire()), Ok(matches));
    }

    #[test]
    fn the_builder_ignores_order(
        (matches, shuffled) in any_match().prop_flat_map(|matches| {
            let constraints: Vec<_> = matches.constraints().collect();
            (Just(matches), Just(constraints).prop_shuffle())
        }),
    ) {
        let rebuilt = shuffled.into_iter().fold(Match::builder(), |builder, each| match each {
            Constraint::Bits { field, value, mask } => builder.field_masked(field, value, mask),
            Constraint::Compare(comparison) => builder.when(comparison),
            other => panic!("{other:?} is of a new kind"),
        });
        prop_assert_eq!(rebuilt.build(), Ok(matches));
    }

    #[test]
    fn comparisons_merge_into_one_sorted_list(lists in vec(vec(comparison(), 1..4), 1..5)) {
        let encoded: Vec<_> =
            lists.iter().map(|list| List::new(list).encode_to_vec().unwrap()).collect();
        let mut fields = vec![Oxm::new(Field::EthType, &[8, 8])];
        fields.extend(encoded.iter().chain(&encoded).map(|list| Oxm::new(Field::SofCav, list)));

        let mut each: Vec<_> = lists.concat().iter().map(|c| c.encode_to_vec().unwrap()).collect();
        each.sort();
        each.dedup();
        let list = each.concat();
        let canonical = [fields[0], Oxm::new(Field::SofCav, &list)];
        let merged = check(&fields).unwrap();
        prop_assert_eq!(merged.as_bytes(), List::new(&canonical).encode_to_vec().unwrap());
    }

    #[test]
    fn a_damaged_match_is_refused_or_becomes_canonical(
        matches in any_match(),
        damage in vec((any::<prop::sample::Index>(), select(vec![1u8, 2, 4, 0x80, 0xff])), 1..3),
    ) {
        let mut bytes = matches.as_bytes().to_vec();
        for (at, bits) in damage.into_iter().filter(|_| !matches.is_any()) {
            *at.get_mut(&mut bytes) ^= bits;
        }
        // Unchecked bytes mean nothing, but using them must not panic.
        let unchecked = MatchRef::from_canonical(&bytes);
        let packet = Packet::sensor(Port(1), None, &bytes);
        let _ = (unchecked.matches(&packet), unchecked.overlaps(&matches), unchecked.to_string());
        let _ = (unchecked.subsumes(&matches), matches.subsumes(&unchecked));

        if let Ok(accepted) = Match::from_wire(unchecked.to_wire()) {
            prop_assert_eq!(Match::from_wire(accepted.to_wire()), Ok(accepted));
        }
    }
}

proptest! {
    #![proptest_config(seeded(500))]

    /// Fields that are given as values always take the long way, which is thus the oracle.
    #[test]
    fn encoded_fields_give_what_their_values_give_in_any_order_and_when_damaged(
        matches in any_match(),
        noise in any::<u8>(),
    ) {
        let fields = Vec::from_iter(List::<Oxm<'_>>::from_encoded(matches.as_bytes()));
        let swapped = (1..fields.len()).map(|at| {
            let mut fields = fields.clone();
            fields.swap(at, usize::from(noise) % at);
            List::new(&fields).encode_to_vec().unwrap()
        });
        let original = matches.as_bytes();
        let damaged = (0..original.len()).flat_map(|at| {
            [0, 0xff, noise, original[at] ^ 1, original[at] ^ 2].map(|byte| {
                [&original[..at], &[byte], &original[at + 1..]].concat()
            })
        });
        for bytes in damaged.chain(swapped).chain([original.to_vec(), original.repeat(2)]) {
            let Ok(list) = List::<Oxm<'_>>::parse(&bytes) else { continue };
            let wanted = Match::from_wire(MatchFields::new(&Vec::from_iter(list)[..]));
            prop_assert_eq!(&Match::from_wire(MatchFields::new(list)), &wanted);
            let counted = wanted.as_ref().map(|it| (it.view(), it.constraints().count()));
            let room = &mut Match::any();
            prop_assert_eq!(room.read_counted(&MatchFields::new(list)), counted.map_err(|it| *it));
        }
    }
}
