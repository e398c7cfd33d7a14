//! Statistics of flows, tables and groups.

use sof_table::{FlowRef, IndexedTable, Instant};
use sof_wire::openflow::{
    AggregateStats, Body, BucketStats, ErrorCode, FlowStats, GroupDescription, GroupId, GroupStats,
    MessageBuf, MultipartFlags, MultipartReply, ReplyBody, RequestBody, TableId, TableStats,
};
use sof_wire::{Encode, List};

use super::NOT_KEPT;
use super::controller_side::ControllerSide;
use super::request::Request;

/// What to ask the mote in order to answer a request, or `None` if the gateway's copy of its table
/// will do. A mote with the cut-down `LeanAgent` has no aggregate statistics, so the gateway asks
/// for the flows and adds them up.
pub fn mote_request(request: &Request) -> Option<RequestBody<'_>> {
    match subject(request)? {
        RequestBody::Flow(filter) | RequestBody::Aggregate(filter) => {
            Some(RequestBody::Flow(filter))
        }
        group @ RequestBody::Group { .. } => Some(group),
        _ => None,
    }
}

/// What is needed to answer one controller's request for statistics.
pub struct Reply<'a> {
    pub request: &'a Request,
    pub controllers: &'a mut ControllerSide,
    /// The gateway's copy of the mote's flows and groups. `tables` is how many flow tables the mote
    /// has.
    pub table: &'a IndexedTable,
    pub tables: u8,
}

impl Reply<'_> {
    /// Sends the reply, given the parts of the mote's answer to the [`mote_request`].
    pub fn send(mut self, answer: Result<&[MessageBuf], ErrorCode>) {
        let table = self.table;
        match (subject(self.request), answer) {
            (Some(RequestBody::Flow(_)), Ok(parts)) => {
                self.page(with_controllers_flags(table, flows_in(parts)), |all| ReplyBody::Flow {
                    flows: List::from_encoded(all),
                });
            }
            (Some(RequestBody::Aggregate(_)), Ok(parts)) => {
                let sums = ReplyBody::Aggregate(sum(flows_in(parts)));
                self.controllers.reply(self.request, MultipartReply::new(sums).into());
            }
            (Some(RequestBody::Group { .. }), Ok(parts)) => {
                let groups = bodies(parts).flat_map(|body| match body {
                    ReplyBody::Group { groups } => groups,
                    _ => List::EMPTY,
                });
                self.page(groups, |all| ReplyBody::Group { groups: List::from_encoded(all) });
            }
            (Some(RequestBody::Group { group }), Err(_)) => self.uncounted_groups(group),
            (Some(RequestBody::GroupDescription), _) => {
                self.page(table.groups_from(GroupId(0)), |all| ReplyBody::GroupDescription {
                    groups: List::from_encoded(all),
                });
            }
            (_, Ok(_)) => {
                let tables = (0..self.tables).map(TableId).map(|id| TableStats {
                    table: id,
                    active_count: table.flows_of(id).count() as u32,
                    lookup_count: NOT_KEPT,
                    matched_count: NOT_KEPT,
                });
                self.page(tables, |all| ReplyBody::Table { tables: List::from_encoded(all) });
            }
            (_, Err(code)) => self.controllers.refuse(self.request, code),
        }
    }

    /// Answers a request for group statistics from the gateway's copy of the table, for a mote that
    /// keeps no group counters.
    fn uncounted_groups(&mut self, wanted: GroupId) {
        let table = self.table;
        let groups = table.groups_from(GroupId(0));
        let groups = groups.filter(|it| [it.group, GroupId::ALL].contains(&wanted));
        let entries = groups.filter_map(|GroupDescription { group, .. }| {
            table.with_group_stats(Instant::ZERO, group, |stats| {
                let uncounted = BucketStats { packet_count: NOT_KEPT, byte_count: NOT_KEPT };
                let buckets: Vec<_> = stats.buckets.iter().map(|_| uncounted).collect();
                let stats = GroupStats {
                    packet_count: NOT_KEPT,
                    byte_count: NOT_KEPT,
                    duration_sec: u32::MAX,
                    duration_nsec: u32::MAX,
                    buckets: List::new(&buckets),
                    ..stats
                };
                stats.encode_to_vec().ok()
            })?
        });
        self.page_encoded(entries, |all| ReplyBody::Group { groups: List::from_encoded(all) });
    }

    fn page(
        &mut self,
        entries: impl Iterator<Item = impl Encode>,
        body: fn(&[u8]) -> ReplyBody<'_>,
    ) {
        self.page_encoded(entries.filter_map(|entry| entry.encode_to_vec().ok()), body);
    }

    /// Sends the controller these encoded entries in as few multipart replies as will hold them,
    /// whereas a mote sends one reply for each entry.
    fn page_encoded(
        &mut self,
        entries: impl Iterator<Item = Vec<u8>>,
        body: fn(&[u8]) -> ReplyBody<'_>,
    ) {
        let mut part = Vec::new();
        for entry in entries {
            if part.len() + entry.len() > MultipartReply::MAX_BODY_LEN {
                let full = MultipartReply { flags: MultipartFlags::MORE, body: body(&part) };
                self.controllers.reply(self.request, full.into());
                part.clear();
            }
            part.extend(entry);
        }
        self.controllers.reply(self.request, MultipartReply::new(body(&part)).into());
    }
}

/// Gives `flows` the flags with which `table` has them. A mote never sees `CHECK_OVERLAP`, and most
/// do not keep `RESET_COUNTS`.
fn with_controllers_flags<'a>(
    table: &IndexedTable,
    flows: impl Iterator<Item = FlowStats<'a>>,
) -> impl Iterator<Item = FlowStats<'a>> {
    let flagged: Vec<_> = table.flows().filter(|it| !it.added_with().is_empty()).collect();
    flows.map(move |mut flow| {
        let known = flagged.iter().find(|it| {
            (it.table(), it.priority()) == (flow.table, flow.priority)
                && it.matches().into_wire() == flow.match_fields
        });
        flow.flags.extend(known.map(FlowRef::added_with));
        flow
    })
}

fn subject(request: &Request) -> Option<RequestBody<'_>> {
    let Body::MultipartRequest(request) = request.message.message().body else { return None };
    Some(request.body)
}

fn bodies(parts: &[MessageBuf]) -> impl Iterator<Item = ReplyBody<'_>> {
    parts.iter().filter_map(|part| match part.message().body {
        Body::MultipartReply(reply) => Some(reply.body),
        _ => None,
    })
}

pub fn flows_in(parts: &[MessageBuf]) -> impl Iterator<Item = FlowStats<'_>> {
    bodies(parts).flat_map(|body| match body {
        ReplyBody::Flow { flows } => flows,
        _ => List::EMPTY,
    })
}

pub fn groups_in(parts: &[MessageBuf]) -> impl Iterator<Item = GroupDescription<'_>> {
    bodies(parts).flat_map(|body| match body {
        ReplyBody::GroupDescription { groups } => groups,
        _ => List::EMPTY,
    })
}

fn sum<'a>(flows: impl Iterator<Item = FlowStats<'a>>) -> AggregateStats {
    let none = AggregateStats { packet_count: 0, byte_count: 0, flow_count: 0 };
    flows.fold(none, |sums, flow| AggregateStats {
        packet_count: sums.packet_count.saturating_add(flow.packet_count),
        byte_count: sums.byte_count.saturating_add(flow.byte_count),
        flow_count: sums.flow_count + 1,
    })
}
