//! Runs the policy, and turns its plan into the table that each mote should have.

use core::time::Duration;

use sof_table::Instant;
use sof_wire::sd_ear;

use super::schedule::Urgency;
use super::{Controller, detours};
use crate::ANY_SINK;
use crate::interests::{Fit, Outlets};
use crate::plan::{TableBuilder, room_for_routes};
use crate::topology::MAX_DESTINATIONS;

/// How many routes must still fit in each table once every mote has its routes to the popular
/// destinations. That room is for routes between single pairs of motes.
const RESERVED_ROUTES: usize = 8;

impl Controller {
    /// Computes a plan from the current topology, rebuilds the wanted tables that it changes, and
    /// queues their motes for an update.
    pub(super) fn make_plan(&mut self, now: Instant) {
        self.survey.expire_demands(now, self.route_lifetime);
        self.topology = self.survey.topology(now);
        self.counts.plans += 1;

        self.plan = core::mem::take(&mut self.plan).successor();
        if let Some(policy) = &mut self.policy {
            policy.plan(&self.topology, &mut self.plan);
            self.plan.complete(&self.topology);
        }
        detours::plan(&self.topology, &mut self.plan);
        let motes: Vec<_> = self.topology.nodes().iter().map(|node| node.address).collect();
        let routes = motes.iter().map(|&mote| self.plan.routes(mote).len()).sum();
        self.schedule.note_plan(now, motes.len(), routes);
        if let Some(again) = self.plan.next_plan {
            self.schedule.request(again.max(now), Urgency::Urgent);
        }
        self.plan_distribution(now);
        for mote in motes {
            self.hub.suggest_route(mote, self.plan.downlink_routes.remove(&mote));
            if self.unplanned.remove(&mote) || self.plan.has_changed(mote) {
                self.make_table(mote);
            }
            self.follow_table(now, mote);
            self.requeue(mote);
        }
        self.replan_devices();
        self.admission.shared_room = self.shared_room();
        self.send_messages(now);
        self.may_release_packet_outs = true;
    }

    /// How many more destinations could get a route on every mote, going by the free room in the
    /// fullest table.
    fn shared_room(&self) -> usize {
        if self.plan.forgoes_defaults {
            // A policy without default routes, such as SD-EAR, searches for each source's route
            // separately, and may send radio packets to do so. Routes from all motes at once would
            // cost too much, so report no room for them.
            return 0;
        }
        let routers = self.topology.nodes().iter().filter(|node| !node.is_leaf());
        let tables = routers.filter_map(|node| self.wanted_table(node.address));
        let room = tables.map(room_for_routes).min().unwrap_or(0).saturating_sub(RESERVED_ROUTES);
        room.min(MAX_DESTINATIONS)
    }

    /// Sets the table that a mote should have. Returns `None` if the mote is unknown or its table is
    /// not managed.
    fn make_table(&mut self, mote: u16) -> Option<()> {
        let outlets = self.choose_outlets(mote);
        let (builder, fit) = self.build_table(mote, outlets.as_ref())?;
        self.counts.left_out += builder.left_out;
        self.distribution.note_wanted(mote, outlets, fit);

        let reconciler = self.reconcilers.get_mut(&mote)?;
        if reconciler.wanted().map(|table| table.digest()) != Some(builder.table.digest()) {
            self.counts.table_changes += 1;
            reconciler.want(builder.table);
            if self.ungated_round.is_some() {
                reconciler.resend();
            }
        }
        Some(())
    }

    /// Builds a mote's table, the most important flows first in case not all fit. `outlets` says
    /// where its readings for consumers go, and the [`Fit`] how well the flows for that fitted.
    pub(super) fn build_table(
        &self,
        mote: u16,
        outlets: Option<&Outlets>,
    ) -> Option<(TableBuilder, Fit)> {
        let fixed = self.fixed.iter().filter(|(motes, _)| motes.contains(mote));
        let serves_consumers = outlets.is_some() || self.distribution.has_served(mote);
        if self.policy.is_none() && fixed.clone().next().is_none() && !serves_consumers {
            return None;
        }
        let node = self.topology.node(mote)?;
        let mut builder = TableBuilder::new(&self.hub.introduction(mote)?, node.has_addresses());
        if self.policy.is_some() {
            builder.add_basics(node);
        }
        let routes = if node.is_leaf() { &[] } else { self.plan.routes(mote) };
        let (uplink, others): (Vec<_>, Vec<_>) =
            routes.iter().partition(|route| route.destination == ANY_SINK);
        let planned = self.plan.contents(mote).into_iter().flat_map(|it| &it.changes);
        uplink.into_iter().for_each(|route| builder.add_route(route));
        fixed.map(|(_, change)| change).chain(planned).for_each(|it| builder.add_change(it));
        let fit = outlets
            .map_or(Fit::Exact, |outlets| outlets.add_flows(node.has_addresses(), &mut builder));
        if let Some(outlets) = outlets.filter(|_| fit == Fit::NoRoom && self.policy.is_none()) {
            outlets.add_fallback(node.has_addresses(), &mut builder);
        }
        others.into_iter().for_each(|route| builder.add_route(route));
        Some((builder, fit))
    }

    /// Sends the plan's packet-outs and SD-EAR messages, and records for how long any of those lets
    /// a mote turn its radio off.
    fn send_messages(&mut self, now: Instant) {
        for (mote, packet_out) in &self.plan.packet_outs {
            // A failure can be ignored: SD-EAR restarts a route request that gets no answer.
            _ = self.hub.send_message(*mote, packet_out);
        }
        for (mote, message) in self.plan.messages() {
            if self.hub.send_sd_ear(mote, message).is_ok()
                && let sd_ear::Message::SleepGrant { seconds, .. } = message
            {
                let end = now + Duration::from_secs(seconds.into());
                self.survey.note_sleep(mote, end);
                self.sleep_timers.set(mote, Some(end));
                self.rollout.remove(mote);
                self.schedule.request(now, Urgency::Urgent);
            }
        }
    }

    /// A mote's hops from a sink along its planned route. Where that route ends early, the hops
    /// that the last mote on it has reported are added.
    pub(super) fn depth(&self, mote: u16) -> u8 {
        let (planned, last) = self.plan.way(mote, ANY_SINK).enumerate().last().unwrap_or((0, mote));
        (planned as u8).saturating_add(self.topology.node(last).map_or(0, |node| node.hops))
    }
}
