//! Counters and ages, as a controller gets them.

use sof_wire::List;
use sof_wire::openflow::{
    BandStats, BucketStats, FlowStats, GroupId, GroupStats, MeterId, MeterStats,
};

use crate::activity::Tally;
use crate::entry::Terms;
use crate::resource::Resource;
use crate::store::containers::{Map, Sequence};
use crate::{Counters, FlowRef, Instant, Store, Table};

impl<S: Store> Table<S> {
    /// A flow of this table, with its counters and age.
    pub fn stats<'f>(&self, now: Instant, flow: &FlowRef<'f>) -> FlowStats<'f> {
        let Terms { cookie, idle_timeout, hard_timeout, flags, .. } = *flow.terms;
        let activity = self.activity.flow(flow.id);
        let (duration_sec, duration_nsec) = now.age(activity.created);
        FlowStats {
            table: flow.table(),
            duration_sec,
            duration_nsec,
            priority: flow.priority(),
            idle_timeout,
            hard_timeout,
            flags,
            cookie,
            packet_count: activity.counters.packets,
            byte_count: activity.counters.bytes,
            match_fields: flow.matches.into_wire(),
            instructions: flow.instructions,
        }
    }

    /// Lends a group's counters to `read`, if the group exists.
    pub fn with_group_stats<R>(
        &self,
        now: Instant,
        group: GroupId,
        read: impl FnOnce(GroupStats<'_>) -> R,
    ) -> Option<R> {
        let of_bucket =
            |Counters { packets, bytes }| BucketStats { packet_count: packets, byte_count: bytes };
        let (tally, buckets) = self.tally(Resource::Group(group), of_bucket)?;
        let (duration_sec, duration_nsec) = now.age(tally.created);
        Some(read(GroupStats {
            group,
            ref_count: tally.users,
            packet_count: tally.counters.packets,
            byte_count: tally.counters.bytes,
            duration_sec,
            duration_nsec,
            buckets: List::new(&buckets),
        }))
    }

    /// Lends a meter's counters to `read`, if the meter exists.
    pub fn with_meter_stats<R>(
        &self,
        now: Instant,
        meter: MeterId,
        read: impl FnOnce(MeterStats<'_>) -> R,
    ) -> Option<R> {
        let of_band =
            |Counters { packets, bytes }| BandStats { packet_count: packets, byte_count: bytes };
        let (tally, bands) = self.tally(Resource::Meter(meter), of_band)?;
        let (duration_sec, duration_nsec) = now.age(tally.created);
        Some(read(MeterStats {
            meter,
            flow_count: tally.users,
            packet_count: tally.counters.packets,
            byte_count: tally.counters.bytes,
            duration_sec,
            duration_nsec,
            bands: List::new(&bands),
        }))
    }

    fn tally<T: Clone>(
        &self,
        resource: Resource,
        of_part: impl Fn(Counters) -> T,
    ) -> Option<(Tally, S::PartList<T>)> {
        let mut list = S::PartList::EMPTY;
        let parts = self.activity.parts.starting_at((resource, 0));
        for (_, part) in parts.take_while(|&((owner, _), _)| owner == resource) {
            list.push(of_part(part.counters));
        }
        Some((*self.activity.tallies.get(resource)?, list))
    }
}
