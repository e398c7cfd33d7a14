//! Everything that a table holds. Transactions commit to this state, and `Table` wraps it.

use sof_wire::openflow::{Digest, FlowFlags, FlowRemoved, FlowStats, RemovalReason};

use crate::activity::Activity;
use crate::entry::{FlowAttributes, FlowId, FlowRef};
use crate::rules::Rules;
use crate::store::Parts;
use crate::store::timers::Timers;
use crate::{Capacity, Instant, resource};

/// The flows, groups and meters of a table, their counters, and the totals derived from them.
#[derive(Clone)]
pub struct State<S: Parts> {
    pub rules: Rules<S>,
    pub activity: Activity<S>,
    /// How much of the table's capacity the stored flows, groups and meters take up.
    pub used: Capacity,
    /// The wrapping sum of the hashes of all flows and groups.
    pub digest: u32,
}

impl<S: Parts> State<S> {
    #[inline(always)]
    pub const fn new() -> Self {
        Self {
            rules: Rules::EMPTY,
            activity: Activity::EMPTY,
            used: Capacity::ZERO,
            digest: Digest::EMPTY.0,
        }
    }

    /// A stored flow's definition, its counters, and its age at `now`.
    pub fn flow_stats<'f>(&self, now: Instant, flow: &FlowRef<'f>) -> FlowStats<'f> {
        let FlowAttributes { cookie, idle_timeout, hard_timeout, flags, .. } = *flow.attributes;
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

    /// Removes a flow outside a transaction, and calls `on_removed` if the flow has
    /// `SEND_FLOW_REM`.
    pub fn remove(
        &mut self,
        now: Instant,
        id: FlowId,
        reason: RemovalReason,
        on_removed: &mut dyn FnMut(FlowRemoved<'_>),
    ) {
        let Some(flow) = self.rules.flow(id) else { return };
        self.used = self.used - flow.size();
        self.digest = self.digest.wrapping_sub(self.rules.hash_of(&flow));
        self.evict(now, id, reason, on_removed);
    }

    /// Removes a flow, and calls `on_removed` if the flow has `SEND_FLOW_REM`. The caller must
    /// update the table's checksum `digest` and its space in use, `used`.
    pub fn evict(
        &mut self,
        now: Instant,
        id: FlowId,
        reason: RemovalReason,
        on_removed: &mut dyn FnMut(FlowRemoved<'_>),
    ) {
        let Some(flow) = self.rules.flow(id) else { return };
        if flow.attributes.flags.contains(FlowFlags::SEND_FLOW_REM) {
            let stats = self.flow_stats(now, &flow);
            on_removed(FlowRemoved {
                cookie: stats.cookie,
                priority: stats.priority,
                reason,
                table: stats.table,
                duration_sec: stats.duration_sec,
                duration_nsec: stats.duration_nsec,
                idle_timeout: stats.idle_timeout,
                hard_timeout: stats.hard_timeout,
                packet_count: stats.packet_count,
                byte_count: stats.byte_count,
                match_fields: stats.match_fields,
            });
        }
        if self.rules.plain_hash(id).is_none() {
            self.activity.count_user(resource::used_by_flow(flow.instructions), -1);
        }
        self.activity.timers.set(id, None);
        self.rules.remove_flow(id);
    }
}
