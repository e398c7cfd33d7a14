//! Writes the replies with statistics of flows, tables, groups and ports, from a mote's answer or
//! from the gateway's copy of its table.

use sof_match::Match;
use sof_table::Instant;
use sof_wire::openflow::{
    AggregateStats, Body, BucketStats, ErrorCode, FlowFilter, FlowStats, GroupDescription, GroupId,
    GroupStats, MatchFields, MessageBuf, MultipartFlags, MultipartReply, PortStats, ReplyBody,
    RequestBody, TableId, TableStats,
};
use sof_wire::{Encode, List};

use super::request::Request;
use super::{NOT_KEPT, Proxy, plain_fields};

/// The parts of a mote's answer to a request for counters, or the error with which it refused.
type Answer<'a> = Result<&'a [MessageBuf], ErrorCode>;

/// The encoded entries of a reply, and the function that makes a reply of some of them.
type Entries = (Vec<Vec<u8>>, fn(&[u8]) -> ReplyBody<'_>);

impl Proxy {
    /// Answers a request for statistics. Without an `answer` from the mote, the counters are those
    /// that were last fetched.
    pub(super) fn reply(&mut self, now: Instant, request: &Request, answer: Option<Answer<'_>>) {
        let table = self.table();
        let entries: Result<Entries, _> = match asked_in(request) {
            Some(RequestBody::Flow(filter)) => self.flows(now, &filter, answer).map(|flows| {
                let encode = |flow: &FlowStats<'_>| match self.controllers.shows_plain_fields {
                    true => plain_fields::plain_statistics(flow),
                    false => flow.encode_to_vec().ok(),
                };
                let body: fn(&[u8]) -> ReplyBody<'_> =
                    |all| ReplyBody::Flow { flows: List::from_encoded(all) };
                (flows.iter().filter_map(encode).collect(), body)
            }),
            Some(RequestBody::Aggregate(filter)) => match self.flows(now, &filter, answer) {
                Ok(flows) => {
                    let sums = MultipartReply::new(ReplyBody::Aggregate(sum(&flows)));
                    return self.controllers.reply(request, sums.into());
                }
                Err(code) => Err(code),
            },
            Some(RequestBody::Group { group }) => {
                let groups = match answer {
                    Some(Ok(parts)) => encoded(group_statistics_in(parts)),
                    _ => self.groups(now, group),
                };
                Ok((groups, |all| ReplyBody::Group { groups: List::from_encoded(all) }))
            }
            Some(RequestBody::GroupDescription) => {
                let groups = table.groups_from(GroupId(0));
                let groups = match self.controllers.shows_plain_fields {
                    true => groups.filter_map(plain_fields::plain_group).collect(),
                    false => encoded(groups),
                };
                Ok((groups, |all| ReplyBody::GroupDescription { groups: List::from_encoded(all) }))
            }
            Some(RequestBody::Table) => {
                let tables = (0..self.limits().tables).map(TableId).map(|id| TableStats {
                    table: id,
                    active_count: table.len_of(id) as u32,
                    lookup_count: NOT_KEPT,
                    matched_count: NOT_KEPT,
                });
                Ok((encoded(tables), |all| ReplyBody::Table { tables: List::from_encoded(all) }))
            }
            // The agent that stands in for the mote knows the rest, such as its ports.
            _ => {
                let Some(sender) = request.sender else { return };
                return self.controllers.answer(now, sender, request.message.as_bytes());
            }
        };
        match entries {
            Ok(entries) => self.page(request, entries),
            Err(code) => self.controllers.refuse(request, 0, code),
        }
    }

    /// The statistics of the flows that `filter` selects.
    fn flows<'a>(
        &'a self,
        now: Instant,
        filter: &FlowFilter<'_>,
        answer: Option<Answer<'a>>,
    ) -> Result<Vec<FlowStats<'a>>, ErrorCode> {
        let is_plain = self.controllers.shows_plain_fields;
        let mut flows = match answer {
            Some(answer) => flows_in(answer?).collect(),
            None if filter.table != TableId::ALL && filter.table.0 >= self.limits().tables => {
                return Err(ErrorCode::REQUEST_BAD_TABLE_ID);
            }
            None => {
                let match_fields = if is_plain { MatchFields::ANY } else { filter.match_fields };
                self.backlog.held().flow_statistics(now, &FlowFilter { match_fields, ..*filter })?
            }
        };
        if is_plain {
            let wanted = Match::from_wire(filter.match_fields)?;
            flows.retain(|flow| {
                let real = Match::from_wire(flow.match_fields);
                real.is_ok_and(|real| plain_fields::selects(&wanted, real.view()))
            });
        }
        // A mote never sees the flag `CHECK_OVERLAP`, and most do not keep `RESET_COUNTS`.
        for known in self.table().flows().filter(|it| !it.added_with().is_empty()) {
            let identity = (known.table(), known.priority(), known.matches().into_wire());
            let same =
                flows.iter_mut().find(|it| (it.table, it.priority, it.match_fields) == identity);
            same.into_iter().for_each(|flow| flow.flags |= known.added_with());
        }
        Ok(flows)
    }

    /// The encoded statistics of one group or of all, from the gateway's copy of the table.
    fn groups(&self, now: Instant, wanted: GroupId) -> Vec<Vec<u8>> {
        let (shadow, is_lean) = (self.backlog.held(), self.controllers.outbox.firmware.is_lean());
        let encode = |stats: GroupStats<'_>| {
            if !is_lean {
                return stats.encode_to_vec().ok();
            }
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
        };
        let groups = shadow.table().groups_from(GroupId(0)).map(|it| it.group);
        let groups = groups.filter(|&group| [group, GroupId::ALL].contains(&wanted));
        groups.filter_map(|group| shadow.with_group_statistics(now, group, encode)?).collect()
    }

    /// Sends the controller these entries in as few multipart replies as will hold them, whereas a
    /// mote sends one reply for each entry.
    fn page(&mut self, request: &Request, (entries, body): Entries) {
        let mut part = Vec::new();
        for entry in entries {
            if part.len() + entry.len() > MultipartReply::MAX_BODY_LEN {
                let full = MultipartReply { flags: MultipartFlags::MORE, body: body(&part) };
                self.controllers.reply(request, full.into());
                part.clear();
            }
            part.extend(entry);
        }
        self.controllers.reply(request, MultipartReply::new(body(&part)).into());
    }
}

/// What a multipart request asks for.
pub fn asked_in(request: &Request) -> Option<RequestBody<'_>> {
    let Body::MultipartRequest(request) = request.message.message().body else { return None };
    Some(request.body)
}

fn encoded(entries: impl Iterator<Item = impl Encode>) -> Vec<Vec<u8>> {
    entries.filter_map(|entry| entry.encode_to_vec().ok()).collect()
}

/// Defines a function that lists one type of entry in the parts of a mote's answer.
macro_rules! entries {
    ($($name:ident: $entry:ty => $variant:ident { $list:ident };)*) => {$(
        pub fn $name(parts: &[MessageBuf]) -> impl Iterator<Item = $entry> {
            parts.iter().flat_map(|part| match part.message().body {
                Body::MultipartReply(MultipartReply {
                    body: ReplyBody::$variant { $list }, ..
                }) => $list,
                _ => List::EMPTY,
            })
        }
    )*};
}

entries! {
    flows_in: FlowStats<'_> => Flow { flows };
    groups_in: GroupDescription<'_> => GroupDescription { groups };
    group_statistics_in: GroupStats<'_> => Group { groups };
    ports_in: PortStats => Port { ports };
}

fn sum(flows: &[FlowStats<'_>]) -> AggregateStats {
    let none = AggregateStats { packet_count: 0, byte_count: 0, flow_count: 0 };
    flows.iter().fold(none, |sums, flow| AggregateStats {
        packet_count: sums.packet_count.saturating_add(flow.packet_count),
        byte_count: sums.byte_count.saturating_add(flow.byte_count),
        flow_count: sums.flow_count + 1,
    })
}
