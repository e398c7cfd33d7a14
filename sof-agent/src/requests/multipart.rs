//! Answers multipart requests: statistics, descriptions and features.

use sof_table::{Bookmark, Selection, Store};
use sof_wire::List;
use sof_wire::openflow::{
    AggregateStats, ErrorCode, FlowFilter, FlowStats, GroupDescription, GroupId, GroupStats,
    MeterConfig, MeterId, MeterStats, MultipartReply, MultipartRequest, Port, PortDescription,
    PortStats, QueueId, ReplyBody, RequestBody, TableFeatures, TableId, TableStats,
};

use super::pager::Pager;
use super::{Progress, Request, features};
use crate::agent::Switch;
use crate::connection::Cursor;
use crate::{Agent, Memory};

impl<S: Store, M: Memory> Agent<S, M> {
    pub(super) fn multipart(
        &mut self,
        request: &mut Request<'_>,
        multipart: &MultipartRequest<'_>,
    ) -> Result<Progress, ErrorCode> {
        let paused = self
            .switch
            .connections
            .get_mut(request.connection)
            .and_then(|connection| connection.paused.take());
        let resume = paused.filter(|&(xid, _)| xid == request.xid).map(|(_, cursor)| cursor);

        let pause = match multipart.body {
            RequestBody::TableFeatures { tables } if !tables.is_empty() => {
                return Err(ErrorCode::TABLE_FEATURES_EPERM);
            }
            RequestBody::Flow(ref filter) => self.flow_stats(request, filter, resume)?,
            RequestBody::Aggregate(ref filter) => self.aggregate_stats(request, filter, resume)?,
            body => match self.short_reply(&body)? {
                Some(reply) => {
                    request.reply(MultipartReply::new(reply).into());
                    None
                }
                None => self.long_reply(request, &body, resume)?,
            },
        };
        if let Some(connection) = self.switch.connections.get_mut(request.connection) {
            connection.paused = pause.map(|cursor| (request.xid, cursor));
        }
        Ok(if pause.is_some() { Progress::Paused } else { Progress::Done })
    }

    // Not inlined, so that handling a flow-mod does not need this function's stack frame.
    #[inline(never)]
    fn flow_stats(
        &self,
        request: &mut Request<'_>,
        filter: &FlowFilter<'_>,
        resume: Option<Cursor>,
    ) -> Result<Option<Cursor>, ErrorCode> {
        let (now, selection) = (request.now, &selection::<M>(filter)?);
        let first =
            if let Some(Cursor::Flow(bookmark)) = resume { bookmark } else { Bookmark::START };
        let slice_len = request.slice_len();
        Ok(Pager::<M>::send::<FlowStats<'_>>(request, |pager| {
            self.table.candidates(selection, first).enumerate().try_for_each(|(visited, flow)| {
                let position = Cursor::Flow(flow.bookmark());
                if Some(visited) == slice_len {
                    pager.pause(position)
                } else if selection.selects(&flow) {
                    let mut stats = self.table.stats(now, &flow);
                    stats.flags |= flow.added_with();
                    pager.push(position, &stats)
                } else {
                    Ok(())
                }
            })
        }))
    }

    fn aggregate_stats(
        &self,
        request: &mut Request<'_>,
        filter: &FlowFilter<'_>,
        resume: Option<Cursor>,
    ) -> Result<Option<Cursor>, ErrorCode> {
        let (selection, slice_len) = (&selection::<M>(filter)?, request.slice_len());
        let (first, mut sums) = match resume {
            #[cfg(feature = "alloc")]
            Some(Cursor::Sums(first, sums)) => (first, sums),
            _ => {
                (Bookmark::START, AggregateStats { packet_count: 0, byte_count: 0, flow_count: 0 })
            }
        };
        for (visited, flow) in self.table.candidates(selection, first).enumerate() {
            if Some(visited) == slice_len {
                #[cfg(feature = "alloc")]
                return Ok(Some(Cursor::Sums(flow.bookmark(), sums)));
            }
            if selection.selects(&flow) {
                let stats = self.table.stats(request.now, &flow);
                sums.packet_count = sums.packet_count.wrapping_add(stats.packet_count);
                sums.byte_count = sums.byte_count.wrapping_add(stats.byte_count);
                sums.flow_count += 1;
            }
        }
        request.reply(MultipartReply::new(ReplyBody::Aggregate(sums)).into());
        Ok(None)
    }

    /// The reply to a request whose answer always fits one message of a multipart reply, or `None`
    /// for any other request.
    fn short_reply(&self, body: &RequestBody<'_>) -> Result<Option<ReplyBody<'static>>, ErrorCode> {
        Ok(Some(match *body {
            RequestBody::Description => {
                ReplyBody::Description(features::description(&self.switch.config))
            }
            RequestBody::GroupFeatures => {
                ReplyBody::GroupFeatures(features::of_groups(self.table.capacity()))
            }
            RequestBody::MeterFeatures => {
                ReplyBody::MeterFeatures(features::of_meters(self.table.capacity()))
            }
            RequestBody::Queue { port, queue } => {
                self.switch.check_port(port, ErrorCode::QUEUE_OP_BAD_PORT)?;
                if queue != QueueId::ALL {
                    return Err(ErrorCode::QUEUE_OP_BAD_QUEUE);
                }
                ReplyBody::Queue { queues: List::EMPTY }
            }
            _ => return Ok(None),
        }))
    }

    /// Sends a reply that may need several parts, starting at `resume`. Returns where to resume if
    /// the reply was paused.
    fn long_reply(
        &self,
        request: &mut Request<'_>,
        body: &RequestBody<'_>,
        resume: Option<Cursor>,
    ) -> Result<Option<Cursor>, ErrorCode> {
        let (now, table) = (request.now, &self.table);
        let first = if let Some(Cursor::Number(number)) = resume { number } else { 0 };
        // The range of ids left to report, for a request that names one id or the wildcard `all`.
        let span =
            |wanted: u32, all: u32| if wanted == all { (first, all) } else { (wanted, wanted) };
        let mut tables = (first..Switch::<M>::TABLES.into())
            .map(|number| (Cursor::Number(number), TableId(number as u8)));
        let ports = |wanted: Port| {
            let (first, last) = span(wanted.0, Port::ANY.0);
            let ports = self.switch.ports.starting_at(Port(first)).iter();
            ports.take_while(move |entry| entry.spec.port.0 <= last)
        };
        let groups = |wanted: GroupId| {
            let (first, last) = span(wanted.0, GroupId::ALL.0);
            table.groups_from(GroupId(first)).take_while(move |found| found.group.0 <= last)
        };
        let meters = |wanted: MeterId| {
            let (first, last) = span(wanted.0, MeterId::ALL.0);
            table.meters_from(MeterId(first)).take_while(move |found| found.meter.0 <= last)
        };

        Ok(match *body {
            RequestBody::Table => Pager::<M>::send::<TableStats>(request, |pager| {
                tables.try_for_each(|(position, id)| pager.push(position, &self.table_stats(id)))
            }),
            RequestBody::TableFeatures { .. } => {
                Pager::<M>::send::<TableFeatures<'_>>(request, |pager| {
                    tables.try_for_each(|(position, id)| {
                        let properties = features::table_properties::<M>(id);
                        let entry = features::of_table(id, table.capacity(), &properties);
                        // `ovs-ofctl` rejects a part of this reply that has no entry.
                        pager.is_at_last = id.0 + 1 == Switch::<M>::TABLES;
                        pager.push(position, &entry)
                    })
                })
            }
            RequestBody::Port { port } => {
                self.switch.check_port(port, ErrorCode::REQUEST_BAD_PORT)?;
                Pager::<M>::send::<PortStats>(request, |pager| {
                    ports(port).try_for_each(|entry| {
                        pager.push(Cursor::Number(entry.spec.port.0), &entry.stats(now))
                    })
                })
            }
            RequestBody::PortDescription => {
                Pager::<M>::send::<PortDescription<'_>>(request, |pager| {
                    ports(Port::ANY).try_for_each(|entry| {
                        pager.push(Cursor::Number(entry.spec.port.0), &entry.describe())
                    })
                })
            }
            RequestBody::Group { group } => Pager::<M>::send::<GroupStats<'_>>(request, |pager| {
                groups(group).try_for_each(|GroupDescription { group, .. }| {
                    let push = |stats: GroupStats<'_>| pager.push(Cursor::Number(group.0), &stats);
                    table.with_group_stats(now, group, push).unwrap_or(Ok(()))
                })
            }),
            RequestBody::GroupDescription => {
                Pager::<M>::send::<GroupDescription<'_>>(request, |pager| {
                    groups(GroupId::ALL)
                        .try_for_each(|found| pager.push(Cursor::Number(found.group.0), &found))
                })
            }
            RequestBody::Meter { meter } => Pager::<M>::send::<MeterStats<'_>>(request, |pager| {
                meters(meter).try_for_each(|MeterConfig { meter, .. }| {
                    let push = |stats: MeterStats<'_>| pager.push(Cursor::Number(meter.0), &stats);
                    table.with_meter_stats(now, meter, push).unwrap_or(Ok(()))
                })
            }),
            RequestBody::MeterConfig { meter } => {
                Pager::<M>::send::<MeterConfig<'_>>(request, |pager| {
                    meters(meter)
                        .try_for_each(|found| pager.push(Cursor::Number(found.meter.0), &found))
                })
            }
            RequestBody::Experimenter(_) => return Err(ErrorCode::REQUEST_BAD_EXPERIMENTER),
            _ => return Err(ErrorCode::REQUEST_BAD_MULTIPART),
        })
    }

    fn table_stats(&self, table: TableId) -> TableStats {
        let lookups = self.switch.lookups.get(usize::from(table.0)).copied().unwrap_or_default();
        let active_count = self.table.len_of(table) as u32;
        TableStats {
            table,
            active_count,
            lookup_count: lookups.made,
            matched_count: lookups.matched,
        }
    }
}

#[inline(always)]
fn selection<M: Memory>(filter: &FlowFilter<'_>) -> Result<Selection, ErrorCode> {
    Switch::<M>::check_table(filter.table, ErrorCode::REQUEST_BAD_TABLE_ID)?;
    Ok(Selection::new(filter)?)
}
