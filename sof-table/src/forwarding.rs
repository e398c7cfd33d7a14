//! A table as a packet's way through it needs it.

use core::fmt;

use sof_match::Packet;
use sof_wire::openflow::{GroupDescription, GroupId, TableId};

use crate::activity::Activity;
use crate::resource::Resource;
use crate::rules::Rules;
use crate::store::containers::Map;
use crate::{FlowId, FlowRef, Instant, Store};

/// A [`Table`](crate::Table) whose flows and groups stand still while its counters run.
///
/// What it finds stays borrowed for `'t`, so a pipeline can count a packet in the midst of a flow's
/// instructions.
pub struct Forwarding<'t, S: Store> {
    pub(crate) rules: &'t Rules<S>,
    pub(crate) activity: &'t mut Activity<S>,
}

impl<'t, S: Store> Forwarding<'t, S> {
    /// The flow of `table` that `packet` takes. Nothing is counted yet.
    #[inline]
    pub fn lookup(&self, table: TableId, packet: &Packet<'_>) -> Option<FlowRef<'t>> {
        self.rules.flow(S::lookup(self.rules, table, packet)?)
    }

    /// A flow that was found earlier.
    pub fn flow(&self, flow: FlowId) -> Option<FlowRef<'t>> {
        self.rules.flow(flow)
    }

    /// Whether a flow's time is up, so that [`expire`](crate::Table::expire) would remove it.
    pub fn has_ended(&self, now: Instant, flow: &FlowRef<'_>) -> bool {
        self.activity.flow(flow.id()).end(flow.terms).is_some_and(|(end, _)| end <= now)
    }

    /// A group.
    pub fn group(&self, group: GroupId) -> Option<GroupDescription<'t>> {
        self.rules.group(group)
    }

    /// Counts a packet of `length` bytes for a flow, which puts off its idle timeout.
    #[inline]
    pub fn count_flow(&mut self, now: Instant, flow: FlowId, length: usize) {
        if let Some(activity) = self.activity.flow_mut(flow) {
            activity.counters.count(length);
            activity.last_used = now;
        }
    }

    /// Counts a packet of `length` bytes for a group.
    pub fn count_group(&mut self, group: GroupId, length: usize) {
        self.count(Resource::Group(group), length);
    }

    /// Counts a packet of `length` bytes for a group's bucket, numbered from 0.
    pub fn count_bucket(&mut self, group: GroupId, bucket: u16, length: usize) {
        self.count_part(Resource::Group(group), bucket, length);
    }

    pub(crate) fn count(&mut self, resource: Resource, length: usize) {
        if let Some(tally) = self.activity.tallies.get_mut(resource) {
            tally.counters.count(length);
        }
    }

    pub(crate) fn count_part(&mut self, resource: Resource, index: u16, length: usize) {
        if let Some(part) = self.activity.parts.get_mut((resource, index)) {
            part.counters.count(length);
        }
    }
}

impl<S: Store> fmt::Debug for Forwarding<'_, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Forwarding").finish_non_exhaustive()
    }
}
