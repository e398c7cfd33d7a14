//! What the controller does about a table miss: it delivers the packet, and plans a route if that
//! saves more airtime than it costs.

use core::time::Duration;

use sof_radio::FormatKind;
use sof_table::Instant;
use sof_wire::openflow::PacketIn;

use super::Controller;
use super::packet_outs::{self, Attempt, PendingPacketOut};
use super::schedule::Urgency;
use crate::hub::SendError;
use crate::plan::{handover, has_flow_to, is_only_sink, room_for_routes};
use crate::topology::{Node, Source};
use crate::{ANY_SINK, TableStatus};

/// The most new flows that a mote is sent straight after its packet-in, ahead of the queue for
/// table updates. More would not fit in the packet that acknowledges the packet-in.
const PIGGYBACKED_FLOWS: usize = 8;

impl Controller {
    pub(super) fn handle_packet_in(&mut self, now: Instant, mote: u16, packet_in: &PacketIn<'_>) {
        if let Some(request) = handover::request(packet_in) {
            return self.tell_policy(now, mote, &request);
        }
        let Some(pending) =
            PendingPacketOut::new(mote, packet_in).filter(|_| self.policy.is_some())
        else {
            return;
        };
        let destination = pending.destination;
        if self.topology.ends(destination).iter().any(|end| end.address == mote) {
            // The packet has missed the table of its own destination, where only a user's fixed
            // flow can have led it. Drop it, or it would bounce between mote and controller for
            // ever.
            self.counts.unrouted += 1;
            return;
        }
        if self.send_source_routed(now, mote, packet_in.data).is_some() {
            return;
        }
        let may_hold_more = self.may_hold_more(now, mote);
        let expiry = now + self.patience(destination);
        self.counts.unrouted += self.packet_outs.push(pending, expiry);
        self.may_release_packet_outs = true;
        let table = self.reconcilers.get(&destination).and_then(|it| it.believed());
        if table.is_some_and(|table| table.is_empty()) {
            // The destination's table is still empty, and the packet cannot be delivered until it
            // has flows, so update that table ahead of the queue.
            self.piggyback_update(destination);
        }

        // After a table miss, a mote holds back (quenches) its next packets for the destination
        // until it gets a flow or a packet-out for that address. If no flow is coming, send it an
        // empty packet-out, so that it does not wait in vain.
        let is_flow_due =
            self.hasten_route(mote, destination) || self.consider_route(now, mote, destination);
        if !is_flow_due
            && may_hold_more
            && self.survey.knows(destination)
            && let format = FormatKind::of_capabilities(self.hub.capabilities(mote))
            && let Some(packet_out) =
                packet_outs::end_of_quenching(format, [mote, destination], packet_in.data)
        {
            // The error is ignored: without this packet-out, the mote stops holding its packets
            // back when its quench timer runs out.
            _ = self.hub.send_message(mote, &packet_out);
        }
    }

    /// Records a table miss at `mote`, and returns whether to assume that the mote is holding back
    /// (quenching) further packets, and so needs a packet-out to release them.
    ///
    /// That packet-out must be acknowledged, which costs airtime. So while earlier packet-outs are
    /// still unacknowledged, only a sink, or a mote that has had another miss recently, gets one.
    fn may_hold_more(&mut self, now: Instant, mote: u16) -> bool {
        /// Twice the default time for which a mote holds back (quenches) packets after a table
        /// miss.
        const RECENT: Duration = Duration::from_secs(20);

        let last = self.last_misses.insert(mote, now);
        last.is_some_and(|last| now.since(last) < self.topology.at_least(RECENT, 20))
            || self.packet_outs.is_idle()
            || self.topology.node(mote).is_some_and(Node::is_sink)
    }

    /// How long the controller keeps a packet from a table miss, waiting for its destination to
    /// join and get its table.
    fn patience(&self, destination: u16) -> Duration {
        let poll = self.topology.node(destination).and_then(|node| node.poll_interval);
        self.topology.at_least(Duration::from_secs(120), 240) + poll.unwrap_or_default() * 3
    }

    /// Starts a mote's pending table update ahead of the queue, if the update adds few flows and
    /// one of them is the route to `destination`. Returns whether such an update is now in flight.
    fn hasten_route(&mut self, mote: u16, destination: u16) -> bool {
        let Some(reconciler) = self.reconcilers.get(&mote) else { return false };
        let installed = reconciler.believed().map_or(0, |table| table.len());
        let is_short = reconciler.wanted().is_some_and(|wanted| {
            wanted.len() <= installed + PIGGYBACKED_FLOWS && has_flow_to(wanted, destination)
        });
        if is_short {
            self.piggyback_update(mote);
        }
        is_short && self.status(mote) == TableStatus::Updating
    }

    /// After a table miss at `mote`, requests the routes that the misses so far have made worth
    /// installing. Returns whether the route from `mote` to `destination` is among them.
    fn consider_route(&mut self, now: Instant, mote: u16, destination: u16) -> bool {
        // Some routes are requested at the first miss, whatever they cost: routes to a sink, which
        // every mote needs, and all routes if the policy forbids the controller to deliver packets
        // that have none.
        let is_essential = self.plan.forgoes_defaults && !self.plan.allows_relaying
            || destination == ANY_SINK
            || is_only_sink(&self.topology, destination);
        if is_essential && self.plan.route(mote, destination).is_none() {
            self.note_demand(now, mote, destination);
            return true;
        }
        if !self.survey.knows(destination) || self.has_route(mote, destination) {
            return false;
        }
        let is_full = self.wanted_table(mote).is_some_and(|table| room_for_routes(table) == 0);
        let is_requested = |source| self.survey.requests.contains(source, destination);
        if !is_full && (is_requested(Source::Mote(mote)) || is_requested(Source::All)) {
            return false;
        }
        let is_admitted = self.admission.admits(now, &self.topology, (mote, destination), is_full);
        if is_admitted {
            self.note_demand(now, mote, destination);
        }
        for shared in self.admission.take_shared(self.topology.nodes().len()) {
            self.survey.requests.note(now, Source::All, shared);
            self.schedule.request(now, Urgency::Urgent);
        }
        is_admitted
    }

    /// Records that `source` needs a route, and schedules a plan if the destination is known and
    /// the request is new or still unmet.
    pub(super) fn note_demand(&mut self, now: Instant, source: u16, destination: u16) {
        let is_new = self.survey.note_demand(now, source, destination);
        let is_possible = destination == ANY_SINK || self.survey.knows(destination);
        if is_possible && (is_new || !self.has_route(source, destination)) {
            self.schedule.request(now, Urgency::Urgent);
        }
    }

    /// Whether the table that a mote should have contains a route to `destination`. A planned route
    /// is left out of the table if the mote has no room for it.
    fn has_route(&self, mote: u16, destination: u16) -> bool {
        self.wanted_table(mote).is_some_and(|table| has_flow_to(table, destination))
    }

    /// Hands each packet that missed a table to its destination, once that mote is awake and has
    /// the flow that delivers it.
    pub(super) fn release_packet_outs(&mut self, now: Instant) {
        let mut packet_outs = core::mem::take(&mut self.packet_outs);
        self.counts.unrouted += packet_outs.release(now, |pending| {
            let Some(receiver) = self.receiver(pending) else { return Attempt::Later };
            match self.hub.send_message(receiver, &pending.packet_out) {
                Ok(()) => Attempt::Sent(receiver),
                Err(SendError::Unfit) => Attempt::Failed,
                Err(_) => Attempt::Later,
            }
        });
        self.packet_outs = packet_outs;
    }

    /// The mote to hand a packet to. `None` while the policy requires a route that it has not
    /// planned yet, or the destination sleeps or lacks the flow that delivers its own packets.
    fn receiver(&self, pending: &PendingPacketOut) -> Option<u16> {
        let PendingPacketOut { mote, destination, .. } = *pending;
        let is_requested = self.survey.requests.contains(Source::Mote(mote), destination);
        if self.plan.forgoes_defaults && (is_requested || !self.plan.allows_relaying) {
            self.plan.route(mote, destination)?;
        }
        let awake = self.topology.ends(destination).into_iter().filter(|end| !end.is_asleep);
        let ready = awake.map(|end| end.address).filter(|end| {
            let table = self.reconcilers.get(end).and_then(|it| it.believed());
            table.is_some_and(|table| has_flow_to(table, destination))
        });
        // If several sinks could deliver the packet, prefer the one at the end of the planned route
        // from `mote`, where the table miss happened.
        let planned = self.plan.way(mote, destination).last();
        ready.min_by_key(|&end| Some(end) != planned)
    }
}
