//! Requests that name a flow, a cookie or a group in a large table: they find what a scan finds,
//! and visit little else.

use sof_table::{Bookmark, FlowRef, IndexedTable, Instant, Selection, Store, Table};
use sof_wire::List;
use sof_wire::openflow::{
    Action, FlowCommand, FlowFilter, FlowMod, GroupCommand, GroupId, GroupMod, GroupType, TableId,
};

use crate::route;

const FLOWS: u16 = 3000;

/// Asserts that `filter` selects the flows that `is_wanted` accepts, in the table's order, from the
/// start and from the middle of them.
pub fn assert_selects(
    table: &Table<impl Store>,
    filter: &FlowFilter<'_>,
    is_wanted: impl Fn(&FlowRef<'_>) -> bool,
) {
    let selection = Selection::new(filter).unwrap();
    let select = |first| Vec::from_iter(table.select(&selection, first).map(|it| it.bookmark()));
    let wanted = Vec::from_iter(table.flows().filter(is_wanted).map(|flow| flow.bookmark()));
    assert_eq!(select(Bookmark::START), wanted);
    if let rest @ [middle, ..] = &wanted[wanted.len() / 2..] {
        assert_eq!(select(*middle), rest);
    }
}

fn with_cookie(cookie: u64) -> FlowFilter<'static> {
    FlowFilter { cookie, cookie_mask: u64::MAX, ..FlowFilter::ALL }
}

/// A table in which half the flows have the cookie 0, and every other cookie belongs to 10 flows.
/// One flow in 100 uses group 1.
fn large_table() -> IndexedTable {
    let mut table = IndexedTable::new();
    let (command, group_type, group) = (GroupCommand::ADD, GroupType::ALL, GroupId(1));
    let add = GroupMod { command, group_type, group, buckets: List::EMPTY };
    table.group_mod(Instant::ZERO, &add, |_| {}).unwrap();
    for to in 0..FLOWS {
        let cookie = u64::from(to % 2 * (1 + to / 20)) << 48;
        let flow = route(to, 1).cookie(cookie).table(TableId((to % 3) as u8));
        let flow = if to % 100 == 0 { flow.action(Action::Group { group }) } else { flow };
        table.add(Instant::ZERO, &flow).unwrap();
    }
    table
}

#[test]
fn rare_and_common_cookies_select_what_a_scan_does_as_flows_go() {
    let mut table = large_table();
    while !table.is_empty() {
        for cookie in (0..160).step_by(7).map(|number| number << 48) {
            assert_selects(&table, &with_cookie(cookie), |flow| flow.cookie() == cookie);
        }
        let ids = Vec::from_iter(table.flows().step_by(2).map(|flow| flow.id()));
        assert!(ids.into_iter().all(|id| table.remove(id)));
    }
}

#[test]
fn a_request_visits_only_the_flows_of_its_cookie_or_group() {
    let table = large_table();
    let visits =
        |filter| table.candidates(&Selection::new(&filter).unwrap(), Bookmark::START).count();
    assert_eq!(visits(with_cookie(5 << 48)), 10);
    assert_eq!(visits(FlowFilter { out_group: GroupId(1), ..FlowFilter::ALL }), 30);
    assert_eq!(visits(FlowFilter { out_group: GroupId(1), ..with_cookie(0) }), 30);
    assert_eq!(visits(FlowFilter { out_group: GroupId(2), ..FlowFilter::ALL }), 0);
}

#[test]
fn a_strict_delete_in_all_tables_reaches_each_table() {
    let mut table = large_table();
    let flow = route(FLOWS, 1);
    for number in [0, 2, 3, 100, 253, 254] {
        table.add(Instant::ZERO, &flow.clone().table(TableId(number))).unwrap();
    }
    let (command, add) = (FlowCommand::DELETE_STRICT, flow.to_flow_mod().unwrap());
    table
        .flow_mod(Instant::ZERO, &FlowMod { command, table: TableId::ALL, ..add }, |_| {})
        .unwrap();
    assert_eq!(table.digest(), large_table().digest());
}
