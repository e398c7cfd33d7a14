//! Lists of changes that are far longer than a message, applied whole or not at all.

use sof_table::{FixedTable, Flow, IndexedTable, Instant, TableError};
use sof_wire::openflow::{FlowCommand, FlowMod, TableChange, TableId};
use sof_wire::{Encode, List};

use crate::route;

fn encode(command: FlowCommand, flow: &Flow) -> Vec<u8> {
    let flow_mod = FlowMod { command, ..flow.to_flow_mod().unwrap() };
    TableChange::FlowMod(flow_mod).encode_to_vec().unwrap()
}

#[test]
fn a_bundle_of_megabytes_is_applied_whole_or_not_at_all() {
    const FLOWS: u16 = 20_000;

    let adds = (0..FLOWS).flat_map(|to| encode(FlowCommand::ADD, &route(to, 1)));
    let good = Vec::from_iter(adds);
    let bad = [good.clone(), encode(FlowCommand::ADD, &route(0, 1).table(TableId::ALL))].concat();

    let mut table = IndexedTable::new();
    let mut apply = |bytes| {
        let outcome = table.apply_changes(Instant::ZERO, List::parse(bytes).unwrap(), |_| {});
        (outcome, table.len())
    };
    assert_eq!(apply(&bad), (Err((FLOWS.into(), TableError::AllTables)), 0));
    assert_eq!(apply(&good), (Ok(()), FLOWS.into()));
}

/// If a change cost the bundle's length or the table's size, this would take hours.
#[test]
fn a_bundle_replaces_a_large_table_and_then_deletes_by_cookie() {
    const FLOWS: u16 = 50_000;

    let flow = |to| route(to, 1).priority(!to).cookie(to.into());
    let mut table = IndexedTable::new();
    (0..FLOWS).for_each(|to| _ = table.add(Instant::ZERO, &flow(to)).unwrap());

    let mut bytes = TableChange::FlowMod(FlowMod::DELETE_ALL).encode_to_vec().unwrap();
    bytes.extend((0..FLOWS).flat_map(|to| encode(FlowCommand::ADD, &flow(to))));
    for cookie in 1..FLOWS.into() {
        let delete = FlowMod { cookie, cookie_mask: u64::MAX, ..FlowMod::DELETE_ALL };
        bytes.extend(TableChange::FlowMod(delete).encode_to_vec().unwrap());
    }
    table.apply_changes(Instant::ZERO, List::parse(&bytes).unwrap(), |_| {}).unwrap();
    assert_eq!(Vec::from_iter(table.flows().map(|flow| flow.cookie())), [0]);
}

#[test]
fn a_fixed_table_takes_a_long_bundle_whose_result_fits() {
    let mut bytes = encode(FlowCommand::ADD, &route(0, 1));
    for to in 1..2000 {
        bytes.extend(encode(FlowCommand::ADD, &route(to, 1)));
        bytes.extend(encode(FlowCommand::DELETE_STRICT, &route(to, 1)));
    }
    let (mut table, mut wanted) = (FixedTable::<2, 128>::new(), IndexedTable::new());
    table.apply_changes(Instant::ZERO, List::parse(&bytes).unwrap(), |_| {}).unwrap();
    wanted.add(Instant::ZERO, &route(0, 1)).unwrap();
    assert_eq!((table.len(), table.digest()), (1, wanted.digest()));
}
