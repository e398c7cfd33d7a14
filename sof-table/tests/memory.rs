//! What a table says of its memory, beside what the allocator has counted. This is a program of its
//! own, so that no other test allocates meanwhile.

use std::alloc::System;

use cap::Cap;
use sof_match::Match;
use sof_table::{Flow, IndexedTable, Instant};
use sof_wire::List;
use sof_wire::openflow::{Action, Bucket, GroupCommand, GroupId, GroupMod, GroupType, Port};

#[global_allocator]
static HEAP: Cap<System> = Cap::new(System, usize::MAX);

#[test]
fn a_table_reports_the_memory_that_it_has_allocated() {
    let route = |to| Flow::new(Match::builder().sof_dst(to).build().unwrap()).output(Port(1));
    let (mut table, before) = (IndexedTable::new(), HEAP.allocated());
    let assert_within = |table: &IndexedTable, percent| {
        let (reported, counted) = (table.heap_bytes(), HEAP.allocated() - before);
        assert!(reported.abs_diff(counted) * 100 <= percent * counted, "{reported} of {counted}");
    };
    (0..5000).for_each(|to| _ = table.add(Instant::ZERO, &route(to).cookie(to.into())).unwrap());
    assert_within(&table, 1);

    let actions = [Action::output(Port(2))];
    let buckets = [Bucket::new(&actions); 2];
    for to in 0..5000 {
        let (command, group) = (GroupCommand::ADD, GroupId(to.into()));
        let add =
            GroupMod { command, group_type: GroupType::ALL, group, buckets: List::new(&buckets) };
        table.group_mod(Instant::ZERO, &add, |_| {}).unwrap();
        let flow = route(to).action(Action::Group { group }).idle_timeout(1 + to % 100);
        table.add(Instant::ZERO, &flow).unwrap();
    }
    assert_within(&table, 15);
}
