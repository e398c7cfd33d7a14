//! Rebuilds that span many updates, and flows whose ranks differ only in their last bits.

use alloc::boxed::Box;
use alloc::vec::Vec;

use fastrand::Rng;
use fearless_simd::Fallback;
use sof_match::{Match, Packet, Reading};
use sof_wire::openflow::{Port, TableId};

use super::{LEVEL, TABLE, TOP, between, check_levels, harness_of, when};
use crate::FlowId;
use crate::lookup::Classifier;
use crate::lookup::context::Context;
use crate::lookup::entry::Entry;
use crate::lookup::partition::Partition;
use crate::lookup::rebuild::Rebuild;

#[test]
fn updates_during_a_rebuild_are_not_lost() {
    let rng = &mut Rng::with_seed(1);
    let flow = |level: u16| between(level * 4, level * 4 + level % 7);
    let mut harness = harness_of(12_000, flow);
    for first in [0, 0, 1] {
        let partition = &mut harness.classifier.tables[usize::from(TABLE.0)].partitions[0];
        let first = first.min(partition.subtables.len() - 1);
        partition.rebuild = Some(Box::new(Rebuild::new(&partition.subtables, first)));

        let (mut touched, mut updates) = (Vec::new(), 0);
        while harness.partitions()[0].rebuild.is_some() {
            // Ids are reused at once: by another flow, by the same flow, or in another table.
            let id = if rng.bool() { rng.usize(..12_000) } else { rng.usize(..8) };
            let Some((rank, old)) = harness.flows[id].clone() else { continue };
            touched.extend(old.comparisons().iter().map(|it| it.bits() as u16));
            harness.remove(id);
            if rng.bool() {
                let other = when(Reading::<u8>::at(9).equal_to(rng.u8(..)));
                harness.classifier.insert(TableId(0), FlowId(id as u32), rank, other.view());
                harness.remove(rng.usize(8..12_000));
                harness.classifier.remove(TableId(0), FlowId(id as u32));
            }
            let level = rng.u16(..16_000);
            touched.push(level * 4);
            harness.insert(rank, if rng.bool() { old } else { flow(level) });
            updates += 1;
            if updates == 10 {
                check_levels(&mut harness, touched.iter().copied());
            }
        }
        assert!(updates > 10 || first > 0, "the rebuild took only {updates} rounds of updates");
        let stored: usize = harness.subtables().map(|subtable| subtable.len()).sum();
        assert_eq!(stored, harness.flows.iter().flatten().count());
        assert_eq!(stored, harness.partitions()[0].len());
        rng.shuffle(&mut touched);
        check_levels(&mut harness, touched.into_iter().take(100));
    }
}

#[test]
fn probes_for_masks_stay_right_when_ranges_take_their_position() {
    let port = |number: u16| Match::builder().sof_src(number).build().unwrap();
    let other = |number: u16| when(Reading::<u8>::at(9).equal_to(number as u8));
    let mut harness = harness_of(400, |n| if n < 200 { port(n * 300) } else { other(n) });
    harness.rebuild();
    for id in 0..400 {
        if harness.flows[id].as_ref().is_some_and(|(_, it)| it.comparisons().iter().count() == 0) {
            harness.remove(id);
        }
    }
    // The range crosses a multiple of 65,536, where the old probes of 16 bits wrap around.
    let wide = Reading::<u32>::at(0);
    let range = Match::builder().when(wide.at_least(0xfffe)).when(wide.at_most(0x1_0001));
    harness.insert(0, range.build().unwrap());
    let bytes: Vec<_> = (0xfff0_u32..0x1_0010).map(u32::to_be_bytes).collect();
    let packets: Vec<_> = bytes.iter().map(|it| Packet::sensor(Port(1), None, it)).collect();
    assert_eq!(harness.check(&packets), 4);
}

#[test]
fn the_last_bit_of_a_rank_decides_between_subtables() {
    let mut harness = harness_of(0, |_| Match::any());
    for level in 0..1_500 {
        harness.insert(u64::from(level % 2) * 2, when(LEVEL.equal_to(level)));
    }
    harness.insert(1, Match::any());
    assert!(harness.filters().len() > 1);
    assert_eq!(check_levels(&mut harness, 1_400..1_600), 200);
}

#[test]
fn a_broad_flow_on_a_new_reading_gets_a_probe_without_a_rebuild() {
    let mut harness = harness_of(300, |level| when(LEVEL.equal_to(level * 100)));
    harness.rebuild();
    // The flows have spanned all values of the new reading, so typical packets do too.
    let zone = Reading::<u8>::at(2);
    let zones = [when(zone.at_least(255)), when(zone.at_most(63))];
    zones.into_iter().zip(1..).for_each(|(matches, rank)| harness.insert(TOP + rank, matches));

    let bytes: Vec<_> = (0..=255).map(|zone| [0, 100, zone]).collect();
    let packets: Vec<_> = bytes.iter().map(|it| Packet::sensor(Port(1), None, it)).collect();
    assert_eq!(harness.check(&packets), 256);

    let (Classifier { rows, .. }, table) = (&harness.classifier, harness.table());
    let Partition { layout, subtables, .. } = &table.partitions[0];
    let context = Context { level: table.level, rows, kinds: &layout.kinds };
    let is_guessed_wrongly = |packet: &&Packet<'_>| {
        let (key, _) = layout.read(Fallback::new(), packet);
        subtables[0].has_false_positive(context, &key, Entry::START.grade())
    };
    // Without the probe, both new flows would be offered to every packet.
    let wrong = packets.iter().filter(is_guessed_wrongly).count();
    assert!(wrong < 32, "{wrong} of 256");
}
