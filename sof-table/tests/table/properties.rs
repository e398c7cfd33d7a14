//! Property tests: the fixed and the indexed table against the reference model, and the gated
//! batches that `batches_to` makes against `apply_batch`.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use sof_table::{Capacity, FixedTable, IndexedTable, Instant, Store, Table};
use sof_wire::openflow::{
    Action, ErrorCode, FlowFilter, FlowFlags, FlowRemoved, GateOutcome, GatedBatch, GroupId,
    TableChange, TableId,
};
use sof_wire::{Encode, List};

use crate::changes::{Change, buckets, change, instructions};
use crate::model::Model;
use crate::packet_to;
use crate::selection::assert_selects;

type Small = FixedTable<6, 300, 3, 4>;
type Roomy = FixedTable<128, 16384, 4, 8>;

#[derive(Clone, Debug)]
enum Event {
    Change(Change),
    Batch(Vec<Change>),
    Bundle(Vec<Change>),
    Packet { table: u8, destination: u16, reading: u8 },
    Seconds(u64),
}

fn events() -> impl Strategy<Value = Vec<Event>> {
    let packet = (0..2u8, 0..4u16, 0..3u8)
        .prop_map(|(table, destination, reading)| Event::Packet { table, destination, reading });
    let event = prop_oneof![
        6 => change().prop_map(Event::Change),
        2 => vec(change(), 1..7).prop_map(Event::Batch),
        2 => vec(change(), 1..7).prop_map(Event::Bundle),
        3 => packet,
        1 => (1..3u64).prop_map(Event::Seconds),
    ];
    vec(event, 1..60)
}

fn apply(
    table: &mut Table<impl Store>,
    now: Instant,
    change: &Change,
    on_removed: impl FnMut(FlowRemoved<'_>),
) -> Result<(), ErrorCode> {
    let encoded = change.encode();
    let result = match List::parse(&encoded).unwrap().iter().next().unwrap() {
        TableChange::FlowMod(flow_mod) => table.flow_mod(now, &flow_mod, on_removed),
        TableChange::GroupMod(group_mod) => table.group_mod(now, &group_mod, on_removed),
        other => panic!("{other:?}"),
    };
    result.map_err(ErrorCode::from)
}

/// Runs `events` on both `table` and the reference model, and asserts that they agree. Returns
/// which flow each packet matched.
fn follow_model<S: Store>(mut table: Table<S>, events: &[Event]) -> Vec<Option<Vec<u8>>> {
    let mut model = Model::new(table.capacity());
    let (mut seconds, mut removals, mut taken) = (0, Vec::new(), Vec::new());
    for event in events {
        let now = Instant::from_secs(seconds);
        let note = |removed: FlowRemoved<'_>| {
            removals.push((removed.table, removed.priority, removed.reason));
        };
        match event {
            Event::Change(change) => {
                let expected = model.apply(seconds, std::slice::from_ref(change));
                assert_eq!(
                    apply(&mut table, now, change, note),
                    expected.map_err(|(_, code)| code)
                );
            }
            Event::Batch(changes) => {
                let mut one_by_one = table.clone();
                changes.iter().for_each(|change| _ = apply(&mut one_by_one, now, change, |_| {}));
                let (base, target) = (table.digest(), one_by_one.digest());
                if base == target {
                    continue;
                }
                let encoded: Vec<u8> = changes.iter().flat_map(Change::encode).collect();
                let batch = GatedBatch { base, target, changes: List::parse(&encoded).unwrap() };
                let reply = table.apply_batch(now, &batch, note);
                let expected = match model.apply(seconds, changes) {
                    Ok(()) => (GateOutcome::APPLIED, 0, ErrorCode(0), target),
                    Err((index, code)) => (GateOutcome::FAILED, index as u16, code, base),
                };
                assert_eq!(
                    (reply.outcome, reply.failed_change, reply.error, reply.digest),
                    expected
                );
            }
            Event::Bundle(changes) => {
                let encoded: Vec<u8> = changes.iter().flat_map(Change::encode).collect();
                let list = List::parse(&encoded).unwrap();
                let checked = table.check_changes(list);
                assert_eq!(table.apply_changes(now, list, note), checked);
                let outcome = checked.map_err(|(index, error)| (index, error.into()));
                assert_eq!(outcome, model.apply(seconds, changes));
            }
            &Event::Packet { table: number, destination, reading } => {
                let (bytes, number) = ([reading], TableId(number));
                let packet = packet_to(destination, &bytes);
                let mut batched = [None];
                table.lookup_batch(number, &[packet], &mut batched);
                let mut forwarding = table.forwarding();
                let flow = forwarding.lookup(number, &packet);
                assert_eq!(batched, [flow.map(|flow| flow.id())]);
                taken.push(flow.map(|flow| flow.to_flow_mod().encode_to_vec().unwrap()));

                let mut winners = model.winners(number, &packet);
                assert_eq!(flow.is_none(), winners.is_empty());
                if let Some(flow) = flow {
                    forwarding.count_flow(now, flow.id(), 1);
                    let winner =
                        winners.iter_mut().find(|winner| winner.add.matches == flow.matches());
                    let winner = winner.expect("the flow is one of the highest that match");
                    (winner.packets, winner.last_used) = (winner.packets + 1, seconds);
                }
            }
            Event::Seconds(passed) => {
                seconds += passed;
                model.expire(seconds);
                table.expire(Instant::from_secs(seconds), note);
            }
        }
        removals.sort();
        model.removals.sort();
        assert_eq!(removals, model.removals);
        assert_alike(&table, &model, seconds);
    }
    taken
}

fn assert_alike(table: &Table<impl Store>, model: &Model, seconds: u64) {
    assert_eq!((table.len(), table.flows().count()), (model.flows.len(), model.flows.len()));
    assert_eq!(table.used().bytes, model.bytes());
    for expected in &model.flows {
        let add = &expected.add;
        let mut flows = table.flows_of(add.table);
        let flow =
            flows.find(|flow| flow.priority() == add.priority && flow.matches() == add.matches);
        let stats = table.stats(Instant::from_secs(seconds), &flow.unwrap());
        assert_eq!(stats.instructions.encode_to_vec().unwrap(), instructions(&add.targets));
        assert_eq!(
            (stats.cookie, stats.idle_timeout, stats.hard_timeout, stats.flags),
            (add.cookie, add.idle_timeout, add.hard_timeout, add.flags & FlowFlags::SEND_FLOW_REM)
        );
        assert_eq!(
            (stats.packet_count, u64::from(stats.duration_sec)),
            (expected.packets, seconds - expected.created)
        );
    }

    for number in [0, 1, 2].map(TableId) {
        let expected = model.flows.iter().filter(|flow| flow.add.table == number);
        assert_eq!(table.len_of(number), expected.count());
    }
    for (cookie, group) in [0, 1, 2, 3].map(|number| (u64::from(number), GroupId(number))) {
        let with_cookie = FlowFilter { cookie, cookie_mask: u64::MAX, ..FlowFilter::ALL };
        assert_selects(table, &with_cookie, |flow| flow.cookie() == cookie);
        assert_selects(table, &FlowFilter { out_group: group, ..FlowFilter::ALL }, |flow| {
            flow.instructions()
                .iter()
                .flat_map(|it| it.actions())
                .any(|it| it == Action::Group { group })
        });
    }

    assert_eq!(table.groups_from(GroupId(0)).count(), model.groups.len());
    for (group, (&id, targets)) in table.groups_from(GroupId(0)).zip(&model.groups) {
        assert_eq!((group.group.0, group.buckets.encode_to_vec().unwrap()), (id, buckets(targets)));
        let counts = table.with_group_stats(Instant::ZERO, group.group, |stats| {
            (stats.ref_count as usize, stats.buckets.iter().count())
        });
        assert_eq!(counts, Some((model.users(id), targets.len())));
    }

    // The table's checksum (digest) is updated change by change, so compare it with one of a table
    // built afresh.
    let mut fresh = Roomy::new();
    let copy = |batch: GatedBatch<'_>| _ = fresh.apply_batch(Instant::ZERO, &batch, |_| {});
    Roomy::new().batches_to(table, &mut [0; 1024], copy).unwrap();
    assert_eq!(fresh.digest(), table.digest());
}

fn table_of<S: Store>(mut table: Table<S>, changes: &[Change]) -> Table<S> {
    changes.iter().for_each(|change| _ = apply(&mut table, Instant::ZERO, change, |_| {}));
    table
}

fn contents(table: &Table<impl Store>) -> String {
    let flows: Vec<_> = table.flows().map(|flow| flow.to_flow_mod()).collect();
    format!("{flows:?} {:?}", table.groups_from(GroupId(0)).collect::<Vec<_>>())
}

fn indexed(capacity: Capacity) -> IndexedTable {
    IndexedTable::with_capacity(capacity)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 150,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn both_stores_follow_the_model_when_often_full(events in events()) {
        let fixed = follow_model(Small::new(), &events);
        prop_assert_eq!(fixed, follow_model(indexed(Small::new().capacity()), &events));
    }

    #[test]
    fn both_stores_follow_the_model_with_room(events in events()) {
        prop_assert_eq!(follow_model(Roomy::new(), &events), follow_model(IndexedTable::new(), &events));
    }

    #[test]
    fn batches_take_any_table_to_any_other(
        shared in vec(change(), 0..30),
        old in vec(change(), 0..15),
        new in vec(change(), 0..15),
        room in 200..1000usize,
    ) {
        let believed = table_of(table_of(IndexedTable::new(), &shared), &old);
        let wanted = table_of(table_of(IndexedTable::new(), &shared), &new);
        let mut updated = table_of(table_of(Roomy::new(), &shared), &old);
        let mut replaced = updated.clone();
        prop_assert_eq!(updated.digest(), believed.digest());
        prop_assert_eq!(believed.digest() == wanted.digest(), contents(&believed) == contents(&wanted));

        let send = |mote: &mut Roomy, batch: GatedBatch<'_>| {
            let outcome = mote.apply_batch(Instant::ZERO, &batch, |_| {}).outcome;
            assert!(outcome == GateOutcome::APPLIED || batch.base == batch.target, "{outcome}");
        };
        let buffer = &mut vec![0; room];
        believed.batches_to(&wanted, buffer, |batch| send(&mut updated, batch)).unwrap();
        wanted.batches_replacing(replaced.digest(), buffer, |batch| send(&mut replaced, batch)).unwrap();
        prop_assert_eq!(contents(&updated), contents(&wanted));
        prop_assert_eq!(contents(&replaced), contents(&wanted));
    }
}
