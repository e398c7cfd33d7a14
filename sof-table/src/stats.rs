//! Flow, group and meter statistics, in the form of OpenFlow's multipart replies.

use sof_wire::List;
use sof_wire::openflow::{
    BandStats, BucketStats, FlowStats, GroupId, GroupStats, MeterId, MeterStats,
};

use crate::activity::ResourceActivity;
use crate::resource::Resource;
use crate::store::containers::{Map, Sequence};
use crate::{Counters, FlowId, FlowRef, Instant, Store, Table};

impl<S: Store> Table<S> {
    /// The statistics of `flow`, which must belong to this table: its definition, its counters, and
    /// its age at `now`.
    pub fn stats<'f>(&self, now: Instant, flow: &FlowRef<'f>) -> FlowStats<'f> {
        self.state.flow_stats(now, flow)
    }

    /// Calls `read` with a group's statistics and returns its result, or `None` if the group does
    /// not exist.
    pub fn with_group_stats<R>(
        &self,
        now: Instant,
        group: GroupId,
        read: impl FnOnce(GroupStats<'_>) -> R,
    ) -> Option<R> {
        let of_bucket =
            |Counters { packets, bytes }| BucketStats { packet_count: packets, byte_count: bytes };
        let (totals, buckets) = self.totals(Resource::Group(group), of_bucket)?;
        let (duration_sec, duration_nsec) = now.age(totals.created);
        Some(read(GroupStats {
            group,
            ref_count: totals.users,
            packet_count: totals.counters.packets,
            byte_count: totals.counters.bytes,
            duration_sec,
            duration_nsec,
            buckets: List::new(&buckets),
        }))
    }

    /// Calls `read` with a meter's statistics and returns its result, or `None` if the meter does
    /// not exist.
    pub fn with_meter_stats<R>(
        &self,
        now: Instant,
        meter: MeterId,
        read: impl FnOnce(MeterStats<'_>) -> R,
    ) -> Option<R> {
        let of_band =
            |Counters { packets, bytes }| BandStats { packet_count: packets, byte_count: bytes };
        let (totals, bands) = self.totals(Resource::Meter(meter), of_band)?;
        let (duration_sec, duration_nsec) = now.age(totals.created);
        Some(read(MeterStats {
            meter,
            flow_count: totals.users,
            packet_count: totals.counters.packets,
            byte_count: totals.counters.bytes,
            duration_sec,
            duration_nsec,
            bands: List::new(&bands),
        }))
    }

    /// Overwrites a flow's counters, in a table that is a copy of a remote switch's.
    #[doc(hidden)]
    pub fn set_flow_counters(&mut self, flow: FlowId, counters: Counters) {
        if let Some(activity) = self.state.activity.flow_mut(flow) {
            activity.counters = counters;
        }
    }

    /// Overwrites the counters of a group and its buckets, in a table that is a copy of a remote
    /// switch's.
    #[doc(hidden)]
    pub fn set_group_counters(&mut self, stats: &GroupStats<'_>) {
        let (activity, group) = (&mut self.state.activity, Resource::Group(stats.group));
        if let Some(totals) = activity.resources.get_mut(group) {
            totals.counters = Counters { packets: stats.packet_count, bytes: stats.byte_count };
        }
        for (index, bucket) in (0..=u16::MAX).zip(stats.buckets) {
            if let Some(part) = activity.parts.get_mut((group, index)) {
                part.counters = Counters { packets: bucket.packet_count, bytes: bucket.byte_count };
            }
        }
    }

    /// A group's or meter's own counters, and those of its buckets or bands converted by `of_part`.
    fn totals<T: Clone>(
        &self,
        resource: Resource,
        of_part: impl Fn(Counters) -> T,
    ) -> Option<(ResourceActivity, S::PartList<T>)> {
        let mut list = S::PartList::EMPTY;
        let parts = self.state.activity.parts.starting_at((resource, 0));
        for (_, part) in parts.take_while(|&((owner, _), _)| owner == resource) {
            list.push(of_part(part.counters));
        }
        Some((*self.state.activity.resources.get(resource)?, list))
    }
}
