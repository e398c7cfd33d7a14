//! The controller: from the motes' news to a plan, and from the plan to their tables.

mod config;
mod rollout;
mod schedule;
mod strays;
mod tables;

use core::fmt;
use core::time::Duration;
use std::collections::{BTreeMap, BTreeSet, VecDeque};

pub use config::Config;
use rollout::Rollout;
use schedule::{Schedule, Urgency};
use serde::Serialize;
use sof_match::Match;
use sof_radio::Site;
use sof_table::{FlowRef, IndexedTable, Instant, TableError};
use sof_wire::openflow::{Body, PacketIn, TableChange};
use sof_wire::sd_ear;
use strays::{Stray, Strays};

use crate::hub::{Downlink, Event, Hub, PacketError, Report, SendError};
use crate::plan::{Change, handover};
use crate::reconciler::{Reconciler, TableStatus};
use crate::timers::Timers;
use crate::topology::Survey;
use crate::{ANY_SINK, Plan, Policy, Topology};

/// The most events that wait to be polled. The oldest gives way to a new one.
const MAX_EVENTS: usize = 1024;

/// A mote that joins with an unknown table keeps it for so long. It is most likely the work of the
/// last controller, and the right one once the other motes have reported too.
const BENEFIT_OF_DOUBT: Duration = Duration::from_secs(30);

/// Some of a network's motes, whether or not they have joined yet.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Motes {
    /// Every mote, sinks included.
    All,
    /// Those with these addresses.
    Only(BTreeSet<u16>),
}

impl Motes {
    fn contains(&self, mote: u16) -> bool {
        match self {
            Self::All => true,
            Self::Only(motes) => motes.contains(&mote),
        }
    }
}

/// What a controller has done. Its messages are counted in [`Hub::traffic`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Counts {
    /// Plans made.
    pub plans: u64,
    /// Times that a mote's wanted table has changed.
    pub table_changes: u64,
    /// Times that a flow or group was left out of a table, because it did not fit the mote.
    pub left_out: u64,
    /// Times that a mote has refused its table.
    pub refusals: u64,
    /// Packets of packet-ins that were dropped, because no route came in time.
    pub unrouted: u64,
}

/// The controller of a network. See the [crate](crate) for its use.
pub struct Controller {
    hub: Hub,
    survey: Survey,
    policy: Option<Box<dyn Policy>>,
    fixed: Vec<(Motes, Change)>,
    max_motes: usize,
    route_lifetime: Duration,
    ungated_round: Option<Duration>,

    schedule: Schedule,
    topology: Topology,
    plan: Plan,
    /// The motes that need a table from the next plan, whether or not their part of it changes.
    unplanned: BTreeSet<u16>,
    reconcilers: BTreeMap<u16, Reconciler>,
    rollout: Rollout,
    next_round: Option<Instant>,
    sleeps: Timers,
    doubts: Timers,

    strays: Strays,
    may_release_strays: bool,
    events: VecDeque<(u16, Event)>,
    counts: Counts,
}

impl Controller {
    /// A controller that knows no motes yet.
    ///
    /// Without a policy, a mote gets its [fixed flows](Self::add_fixed) and nothing else. If it has
    /// none, its table is left alone.
    pub fn new(config: Config, policy: Option<Box<dyn Policy>>) -> Self {
        let Config { keys, epoch, max_motes, window, route_lifetime, ungated_round } = config;
        let mut hub = Hub::new(keys, epoch);
        hub.set_max_motes(max_motes);
        Self {
            hub,
            survey: Survey::new(),
            policy,
            fixed: Vec::new(),
            max_motes,
            route_lifetime,
            ungated_round: ungated_round.map(|round| round.max(Duration::from_secs(1))),
            schedule: Schedule::default(),
            topology: Topology::default(),
            plan: Plan::new(),
            unplanned: BTreeSet::new(),
            reconcilers: BTreeMap::new(),
            rollout: Rollout::new(window),
            next_round: None,
            sleeps: Timers::default(),
            doubts: Timers::default(),
            strays: Strays::default(),
            may_release_strays: false,
            events: VecDeque::new(),
            counts: Counts::default(),
        }
    }

    /// Has `motes` hold a flow or a group for good, on top of what the policy wants.
    ///
    /// The policy's flows have priority 0 or 1. A group must be added before what uses it, for the
    /// same motes or more.
    pub fn add_fixed(&mut self, motes: Motes, change: &TableChange<'_>) -> Result<(), TableError> {
        let (change, mut trial) = (Change::new(change)?, IndexedTable::new());
        // Two groups for different motes may share a number, and then the second fails here.
        self.fixed.iter().for_each(|(_, earlier)| _ = earlier.apply(&mut trial));
        change
            .apply(&mut trial)
            .or_else(|error| change.apply(&mut IndexedTable::new()).map_err(|_| error))?;
        self.unplanned.extend(self.hub.motes().filter(|&mote| motes.contains(mote)));
        self.fixed.push((motes, change));
        if !self.unplanned.is_empty() {
            self.schedule.ask(Instant::ZERO, Urgency::Urgent);
        }
        Ok(())
    }

    /// Takes a packet from any sink. One that is refused changes nothing.
    pub fn handle_packet(&mut self, now: Instant, packet: &[u8]) -> Result<(), PacketError> {
        self.hub.handle_packet(now, packet)
    }

    /// Does what is due, and gives the next packet to send. Call it until it gives `None`.
    pub fn poll_packet(&mut self, now: Instant) -> Option<Downlink> {
        while let Some((mote, event)) = self.hub.poll_event(now) {
            self.handle_event(now, mote, &event);
            self.events.drain(..self.events.len().saturating_sub(MAX_EVENTS - 1));
            self.events.push_back((mote, event));
        }
        while self.sleeps.pop_due(now).is_some() {
            self.schedule.ask(now, Urgency::Urgent);
        }
        while let Some(mote) = self.doubts.pop_due(now) {
            self.review(mote);
        }
        if self.schedule.due().is_some_and(|due| due <= now) {
            self.make_plan(now);
        }
        self.keep_rounds(now);
        self.roll_out(now);
        if core::mem::take(&mut self.may_release_strays) {
            self.release_strays(now);
        }
        self.hub.poll_packet(now)
    }

    /// When to call [`poll_packet`](Self::poll_packet) next, if no packet comes before. It may be in
    /// the past.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let of_parts = [self.hub.poll_timeout(), self.schedule.due(), self.rollout.due()];
        let own = [self.next_round, self.sleeps.first(), self.doubts.first()];
        of_parts.into_iter().chain(own).flatten().min()
    }

    /// The next of the events that [`poll_packet`](Self::poll_packet) has acted on, such as a
    /// packet-in from a fixed flow. They need not be polled: only the last 1,024 are kept.
    pub fn poll_event(&mut self) -> Option<(u16, Event)> {
        self.events.pop_front()
    }

    /// Queues an OpenFlow message for a mote, such as a request for its counters. Whatever the
    /// message changes in the mote's flows and groups will be undone.
    pub fn send_message(&mut self, mote: u16, message: &[u8]) -> Result<(), SendError> {
        self.hub.send_message(mote, message)
    }

    fn handle_event(&mut self, now: Instant, mote: u16, event: &Event) {
        let reconciler = self.reconcilers.entry(mote).or_default();
        let was_updating = reconciler.status() == TableStatus::Updating;
        reconciler.handle_event(event);
        reconciler.flush(|message| self.hub.send_message(mote, message));
        let status = reconciler.status();
        self.counts.refusals +=
            u64::from(was_updating && matches!(status, TableStatus::Refused(_)));
        self.may_release_strays |= was_updating && status == TableStatus::Settled;

        match event {
            Event::Opened(limits) => {
                self.survey.note_cycle(mote, Duration::from_millis(limits.cycle.into()));
                self.unplanned.insert(mote);
                self.doubts.set(mote, Some(now + BENEFIT_OF_DOUBT));
            }
            Event::Report(report) => self.handle_report(now, mote, report),
            Event::Message(message) => {
                if let Body::PacketIn(packet_in) = message.message().body {
                    self.handle_packet_in(now, mote, &packet_in);
                }
            }
            Event::SdEar(bytes) => {
                if let Ok(message) = sd_ear::Message::parse(bytes) {
                    self.handle_sd_ear(now, mote, &message);
                }
            }
            Event::Ready => self.may_release_strays = true,
            Event::Closed => {
                // What is believed of its table spares a replacement if it comes back.
                if self.reconcilers.len() > self.max_motes {
                    self.reconcilers.remove(&mote);
                }
                self.unplanned.remove(&mote);
                self.sleeps.set(mote, None);
                self.survey.forget(mote);
                self.schedule.ask(now, Urgency::Urgent);
            }
        }
        self.review(mote);
    }

    fn handle_report(&mut self, now: Instant, mote: u16, report: &Report) {
        let is_new = !self.survey.knows(mote);
        let lost = self.survey.handle_report(now, mote, report);
        let sends = |from, to| self.plan.routes(from).iter().any(|it| it.next_hops.contains(&to));
        let is_urgent = is_new || lost.iter().any(|&it| sends(mote, it) || sends(it, mote));
        self.schedule.ask(now, if is_urgent { Urgency::Urgent } else { Urgency::Routine });
        if self
            .plan
            .way(mote, ANY_SINK)
            .skip(1)
            .all(|relay| self.status(relay) == TableStatus::Settled)
        {
            self.update_in_passing(mote);
        }
    }

    fn handle_packet_in(&mut self, now: Instant, mote: u16, packet_in: &PacketIn<'_>) {
        if let Some(request) = handover::request(packet_in) {
            return self.tell_policy(now, mote, &request);
        }
        let Some(stray) = Stray::new(now, mote, packet_in).filter(|_| self.policy.is_some()) else {
            return;
        };
        self.note_demand(now, mote, stray.destination);
        self.counts.unrouted += self.strays.push(stray);
        self.may_release_strays = true;
        // Until it has its route it would ask again and again.
        self.update_in_passing(mote);
    }

    fn note_demand(&mut self, now: Instant, source: u16, destination: u16) {
        let is_news = self.survey.note_demand(now, source, destination);
        let is_possible = destination == ANY_SINK || self.survey.knows(destination);
        if is_possible && (is_news || !self.has_route(source, destination)) {
            self.schedule.ask(now, Urgency::Urgent);
        }
    }

    fn handle_sd_ear(&mut self, now: Instant, mote: u16, message: &sd_ear::Message<'_>) {
        match *message {
            sd_ear::Message::Registration { node, position, range, max_energy, sensitivity }
                if node == mote =>
            {
                self.survey.register(mote, Site { position, range, max_energy, sensitivity });
            }
            sd_ear::Message::RouteSelect { source, destination, .. } if source == mote => {
                self.note_demand(now, source, destination);
            }
            _ => {}
        }
        self.tell_policy(now, mote, message);
    }

    fn tell_policy(&mut self, now: Instant, mote: u16, message: &sd_ear::Message<'_>) {
        if let Some(policy) = &mut self.policy {
            policy.handle_sd_ear(mote, message);
            self.schedule.ask(now, Urgency::Urgent);
        }
    }

    /// Puts a mote in line for its changes, or takes it out, as its table stands.
    fn review(&mut self, mote: u16) {
        let is_unknown = self.reconcilers.get(&mote).is_none_or(|it| it.believed().is_none());
        let must_wait = self.unplanned.contains(&mote)
            || self.sleeps.contains(mote)
            || is_unknown && self.doubts.contains(mote);
        match self.status(mote) {
            TableStatus::Updating => {}
            TableStatus::Behind if !must_wait => self.rollout.enqueue(mote, self.depth(mote)),
            _ => self.rollout.remove(mote),
        }
    }

    fn keep_rounds(&mut self, now: Instant) {
        let Some(round) = self.ungated_round else { return };
        if *self.next_round.get_or_insert(now + round) <= now {
            self.next_round = Some(now + round);
            self.reconcilers.values_mut().for_each(Reconciler::resend);
            self.hub.motes().collect::<Vec<_>>().into_iter().for_each(|mote| self.review(mote));
        }
    }

    fn roll_out(&mut self, now: Instant) {
        while let Some(mote) = self.rollout.next(now, |mote| self.plan.next_hop(mote, ANY_SINK)) {
            self.rollout.activate(now, mote, self.patience(mote), self.pause(mote));
            self.update(mote);
        }
    }

    /// Sends a mote its changes out of turn, in the packet that must acknowledge its own anyway.
    fn update_in_passing(&mut self, mote: u16) {
        if self.rollout.is_waiting(mote) {
            self.rollout.remove(mote);
            self.update(mote);
        }
    }

    fn update(&mut self, mote: u16) {
        if let Some(reconciler) = self.reconcilers.get_mut(&mote) {
            reconciler.start();
            reconciler.flush(|message| self.hub.send_message(mote, message));
            self.counts.refusals +=
                u64::from(matches!(reconciler.status(), TableStatus::Refused(_)));
        }
        self.review(mote);
    }

    /// Time for two round trips in which every hop waits a whole cycle.
    fn patience(&self, mote: u16) -> Duration {
        let cycle = self.hub.introduction(mote).map_or(0, |limits| limits.cycle);
        let hops = self.topology.node(mote).map_or(0, |node| node.hops);
        Duration::from_secs(2) + Duration::from_millis(u64::from(cycle) + 25) * 4 * hops.into()
    }

    /// How long a mote's change keeps the radios around the sink busy.
    fn pause(&self, mote: u16) -> Duration {
        const LONGEST_HOP_MS: u16 = 250;

        let cycle = self.hub.introduction(mote).map_or(0, |limits| limits.cycle);
        let hops = self.topology.node(mote).map_or(0, |node| node.hops.min(3));
        Duration::from_millis((cycle.min(LONGEST_HOP_MS) + 10).into()) * 2 * hops.into()
    }

    /// Whether a mote's wanted table has the plan's route, which it may have had no room for.
    fn has_route(&self, mote: u16, destination: u16) -> bool {
        // A narrower flow may miss a stray again, which would then go back and forth for ever.
        let Ok(route) = Match::builder().sof_dst(destination).build() else { return false };
        let is_route = |flow: FlowRef<'_>| flow.matches().as_bytes() == route.as_bytes();
        self.wanted_table(mote).is_some_and(|table| table.flows().any(is_route))
    }

    fn release_strays(&mut self, now: Instant) {
        let mut strays = core::mem::take(&mut self.strays);
        self.counts.unrouted += strays.release(now, |stray| {
            let Stray { mote, destination, .. } = *stray;
            let is_ready =
                |mote| !matches!(self.status(mote), TableStatus::Behind | TableStatus::Updating);
            self.status(mote) == TableStatus::Settled
                && self.has_route(mote, destination)
                && self.plan.way(mote, destination).all(is_ready)
                && self.hub.send_message(mote, &stray.packet_out).is_ok()
        });
        self.strays = strays;
    }

    /// The network as the last plan saw it.
    pub const fn topology(&self) -> &Topology {
        &self.topology
    }

    /// The last plan, with each mote's routes.
    pub const fn plan(&self) -> &Plan {
        &self.plan
    }

    /// The table that a mote should have, while it has a session.
    pub fn wanted_table(&self, mote: u16) -> Option<&IndexedTable> {
        self.hub.introduction(mote).and(self.reconcilers.get(&mote))?.wanted()
    }

    /// How a mote's table stands to that one.
    pub fn status(&self, mote: u16) -> TableStatus {
        self.reconcilers.get(&mote).map_or(TableStatus::Unknown, Reconciler::status)
    }

    /// Its hub, which knows the sessions and counts the messages.
    pub const fn hub(&self) -> &Hub {
        &self.hub
    }

    /// Its policy.
    pub fn policy(&self) -> Option<&dyn Policy> {
        self.policy.as_deref()
    }

    /// What it has done so far.
    pub const fn counts(&self) -> Counts {
        self.counts
    }
}

impl fmt::Debug for Controller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Controller")
            .field("hub", &self.hub)
            .field("counts", &self.counts)
            .finish_non_exhaustive()
    }
}
