//! Rebuilds that span many updates, and flows whose ranks differ only in their last bits.

use alloc::boxed::Box;
use alloc::vec::Vec;

use fastrand::Rng;
use sof_match::{Match, Reading};
use sof_wire::openflow::TableId;

use super::{LEVEL, TABLE, between, check_levels, harness_of, when};
use crate::FlowId;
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
fn the_last_bit_of_a_rank_decides_between_subtables() {
    let mut harness = harness_of(0, |_| Match::any());
    for level in 0..1_500 {
        harness.insert(u64::from(level % 2) * 2, when(LEVEL.equal_to(level)));
    }
    harness.insert(1, Match::any());
    assert!(harness.filters().len() > 1);
    assert_eq!(check_levels(&mut harness, 1_400..1_600), 200);
}
