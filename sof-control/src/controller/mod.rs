//! The controller's main loop: from the motes' events to a plan, and from the plan to their tables.
//!
//! It is a reconciliation loop. Events update the [`Survey`] and schedule a plan (`schedule`). The
//! plan gives each mote the table that it should have (`tables`), and motes whose tables differ are
//! updated a few at a time (`rollout`). A packet that missed a table (`misses`) is handed to its
//! destination (`packet_outs`), and gets a route if that pays (`admission`).

mod admission;
mod config;
mod consumers;
mod detours;
mod devices;
mod misses;
mod packet_outs;
mod rollout;
mod schedule;
mod source_routes;
mod tables;

use core::fmt;
use core::time::Duration;
use std::collections::{BTreeMap, BTreeSet, VecDeque};

use admission::Admission;
pub use config::Config;
use packet_outs::PendingPacketOuts;
use rollout::{Rank, Rollout};
use schedule::{Schedule, Urgency};
use serde::Serialize;
use sof_radio::FormatKind;
use sof_radio::Site;
use sof_table::{IndexedTable, Instant, TableError};
use sof_wire::openflow::{Body, TableChange};
use sof_wire::sd_ear;

use crate::hub::{Downlink, Event, Hub, Order, PacketError, Report, SendError};
use crate::interests::{Consumer, Consumers, Distribution};
use crate::plan::Change;
use crate::reconciler::{Reconciler, TableStatus};
use crate::timers::Timers;
use crate::topology::{Node, Survey};
use crate::{ANY_SINK, Plan, Policy, Topology};

/// The most events queued for [`Controller::poll_event`]. A full queue drops its oldest event.
const MAX_EVENTS: usize = 1024;

/// How long a mote that joins with an unknown table is left alone, as in a routing protocol's
/// graceful restart. The table was probably installed before the controller restarted, and will
/// turn out to be the wanted table once the other motes have reported too.
const HOLD_DOWN: Duration = Duration::from_secs(30);

/// How long the controller waits before it replaces a newly joined mote's flow table that it does
/// not recognise, in periods of the mote's duty cycle. The wait is never shorter than
/// [`HOLD_DOWN`].
const HOLD_DOWN_PERIODS: u32 = 240;

/// A set of motes, which need not have joined the network yet.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Motes {
    /// Every mote, sinks included.
    All,
    /// The motes with these addresses.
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

/// Counters of a controller's work. Its messages are counted in [`Hub::traffic`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Counts {
    /// How many plans have been computed.
    pub plans: u64,
    /// Times that the controller has changed the table that it wants a mote to have.
    pub table_changes: u64,
    /// Times that a flow or group was left out of a table, because it did not fit the mote.
    pub left_out: u64,
    /// Times that a mote could not take the flow table that the controller wants it to have.
    pub refusals: u64,
    /// Packets from packet-ins that were dropped: their destination was unknown or had no route for
    /// too long, they were too long for its control channel, or the queue of packet-outs was full.
    pub unrouted: u64,
    /// Packets from packet-ins that were sent to their destination, whose session then ended before
    /// it had acknowledged everything. Some of them may have arrived.
    pub unconfirmed: u64,
    /// Readings for [consumers](crate::interests) that the controller could not pass on to a mote,
    /// whose control channel was busy or closed.
    pub unrelayed: u64,
}

/// The controller of a network of motes. The [crate documentation](crate) shows how to drive it.
pub struct Controller {
    hub: Hub,
    survey: Survey,
    policy: Option<Box<dyn Policy>>,
    /// The flows and groups from [`add_fixed`](Self::add_fixed), each with the motes that get it.
    fixed: Vec<(Motes, Change)>,
    max_motes: usize,
    route_lifetime: Duration,
    ungated_round: Option<Duration>,

    schedule: Schedule,
    topology: Topology,
    plan: Plan,
    /// The motes whose tables the next plan must build anew, even if their routes do not change.
    unplanned: BTreeSet<u16>,
    reconcilers: BTreeMap<u16, Reconciler>,
    rollout: Rollout,
    /// When all tables are next resent in full. `None` unless [`Config::ungated_round`] is set.
    next_round: Option<Instant>,
    /// When each mote that was granted sleep wakes up. Its table is not updated until then.
    sleep_timers: Timers,
    /// When each newly joined mote's [`HOLD_DOWN`] ends. Until then, the controller does not
    /// replace a table that it does not recognise.
    hold_down_timers: Timers,

    consumers: Consumers,
    distribution: Distribution,

    admission: Admission,
    /// When each mote last reported a table miss.
    last_misses: BTreeMap<u16, Instant>,
    packet_outs: PendingPacketOuts,
    /// Whether a flow table, the plan or a control channel has changed so that a pending packet-out
    /// may be ready to send.
    may_release_packet_outs: bool,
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
            sleep_timers: Timers::default(),
            hold_down_timers: Timers::default(),
            consumers: Consumers::default(),
            distribution: Distribution::default(),
            admission: Admission::default(),
            last_misses: BTreeMap::new(),
            packet_outs: PendingPacketOuts::default(),
            may_release_packet_outs: false,
            events: VecDeque::new(),
            counts: Counts::default(),
        }
    }

    /// Installs a flow or a group on `motes` permanently, in addition to the policy's flows.
    ///
    /// The policy's flows have priority 0 or 1. A group must be added before what uses it, for the
    /// same motes or more.
    pub fn add_fixed(&mut self, motes: Motes, change: &TableChange<'_>) -> Result<(), TableError> {
        let (change, mut trial) = (Change::new(change)?, IndexedTable::new());
        // Validate the change in a trial table that holds all earlier fixed changes. Groups for
        // different motes may share an id and clash there, so an empty table is tried too.
        self.fixed.iter().for_each(|(_, earlier)| _ = earlier.apply(&mut trial));
        change
            .apply(&mut trial)
            .or_else(|error| change.apply(&mut IndexedTable::new()).map_err(|_| error))?;
        self.unplanned.extend(self.hub.motes().filter(|&mote| motes.contains(mote)));
        self.fixed.push((motes, change));
        if !self.unplanned.is_empty() {
            self.schedule.request(Instant::ZERO, Urgency::Urgent);
        }
        Ok(())
    }

    /// Withdraws all flows and groups that `add_fixed` installed. Those that are added again before
    /// the next call of [`poll_packet`](Self::poll_packet) stay on the motes undisturbed.
    #[doc(hidden)]
    pub fn clear_fixed(&mut self) {
        self.fixed.clear();
        self.unplanned.extend(self.hub.motes());
        self.schedule.request(Instant::ZERO, Urgency::Urgent);
    }

    /// Processes a packet received from any sink. A packet that is refused changes nothing.
    pub fn handle_packet(&mut self, now: Instant, packet: &[u8]) -> Result<(), PacketError> {
        self.hub.handle_packet(now, packet)
    }

    /// Runs expired timers, plans and updates tables as needed, and returns the next packet to
    /// send. Call it until it returns `None`.
    pub fn poll_packet(&mut self, now: Instant) -> Option<Downlink> {
        while let Some((mote, event)) = self.hub.poll_event(now) {
            self.handle_event(now, mote, &event);
            self.events.drain(..self.events.len().saturating_sub(MAX_EVENTS - 1));
            self.events.push_back((mote, event));
        }
        self.packet_outs.confirm(|mote| self.hub.backlog(mote) == 0);
        while self.sleep_timers.pop_due(now).is_some() {
            self.schedule.request(now, Urgency::Urgent);
        }
        while let Some(mote) = self.hold_down_timers.pop_due(now) {
            self.requeue(mote);
        }
        if self.schedule.due().is_some_and(|due| due <= now) {
            self.make_plan(now);
        }
        self.resend_ungated(now);
        self.roll_out(now);
        if core::mem::take(&mut self.may_release_packet_outs)
            || self.packet_outs.first_expiry().is_some_and(|expiry| expiry <= now)
        {
            self.release_packet_outs(now);
        }
        self.hub.poll_packet(now)
    }

    /// When to call [`poll_packet`](Self::poll_packet) next, if no packet arrives first. The time
    /// may be in the past. `None` means that no timer is running.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let components = [self.hub.poll_timeout(), self.schedule.due(), self.rollout.due()];
        let own = [self.next_round, self.sleep_timers.first(), self.hold_down_timers.first()];
        components.into_iter().chain(own).chain([self.packet_outs.first_expiry()]).flatten().min()
    }

    /// The next event that [`poll_packet`](Self::poll_packet) has processed, such as a packet-in
    /// from a fixed flow, with the address of its mote. Polling is optional: only the last 1,024
    /// events are kept.
    pub fn poll_event(&mut self) -> Option<(u16, Event)> {
        self.events.pop_front()
    }

    /// Queues an OpenFlow message for a mote, such as a request for its counters. Whatever the
    /// message changes in the mote's flows and groups will be undone.
    pub fn send_message(&mut self, mote: u16, message: &[u8]) -> Result<(), SendError> {
        self.hub.send_message(mote, message)
    }

    /// Queues an order for a mote: a command, the answer to a reading, or a request that a sink
    /// pass data packets on to the gateway. See [`Hub::send_order`].
    #[doc(hidden)]
    pub fn send_order(&mut self, mote: u16, order: Order<'_>) -> Result<(), SendError> {
        self.hub.send_order(mote, order)
    }

    fn handle_event(&mut self, now: Instant, mote: u16, event: &Event) {
        let reconciler = self.reconcilers.entry(mote).or_default();
        let was_updating = reconciler.status() == TableStatus::Updating;
        reconciler.handle_event(event);
        reconciler.flush(|message| self.hub.send_message(mote, message));
        let status = reconciler.status();
        self.counts.refusals +=
            u64::from(was_updating && matches!(status, TableStatus::Refused(_)));
        if self.hub.endpoint(mote).is_some() {
            return self.handle_device_event(mote, event);
        }
        self.may_release_packet_outs |= was_updating && status != TableStatus::Updating;
        self.survey.note_heard(now, mote);

        match event {
            Event::Opened(limits) => {
                let cycle = Duration::from_millis(limits.cycle.into());
                self.survey.note_cycle(mote, cycle);
                self.unplanned.insert(mote);
                let hold_down = HOLD_DOWN.max(cycle * HOLD_DOWN_PERIODS);
                self.hold_down_timers.set(mote, Some(now + hold_down));
            }
            Event::Report(report) => self.handle_report(now, mote, report),
            Event::Message(message) => {
                if let Body::PacketIn(packet_in) = message.message().body
                    && !self.relay_to_consumers(now, mote, &packet_in)
                {
                    self.handle_packet_in(now, mote, &packet_in);
                }
            }
            Event::SdEar(bytes) => {
                if let Ok(message) = sd_ear::Message::parse(bytes) {
                    self.handle_sd_ear(now, mote, &message);
                }
            }
            Event::Interests(interests) => {
                self.set_consumer(now, Consumer::Mote(mote), interests.iter().cloned());
            }
            Event::Ready => self.may_release_packet_outs = true,
            Event::Reading { .. } | Event::CommandReceipt { .. } | Event::Uplink(_) => {}
            Event::Closed => {
                // Keep the mote's shadow table while there is room: if the mote comes back, it then
                // needs only a difference and not a whole table.
                if self.reconcilers.len() > self.max_motes {
                    self.reconcilers.remove(&mote);
                }
                self.counts.unconfirmed += self.packet_outs.abandon(mote);
                self.suspend_interests(now, mote);
                self.last_misses.remove(&mote);
                self.unplanned.remove(&mote);
                self.sleep_timers.set(mote, None);
                self.survey.forget(mote);
                self.schedule.request(now, Urgency::Urgent);
            }
        }
        self.follow_table(now, mote);
        self.requeue(mote);
    }

    fn handle_report(&mut self, now: Instant, mote: u16, report: &Report) {
        let is_new = !self.survey.knows(mote);
        self.survey.note_format(mote, FormatKind::of_capabilities(self.hub.capabilities(mote)));
        let poll_interval = self.hub.poll_interval(mote);
        self.survey.note_poll_interval(mote, poll_interval);
        if poll_interval.is_some() {
            // Only a leaf polls. Its table does not depend on what the other motes report, so there
            // is no need to wait for their reports before replacing it.
            self.hold_down_timers.set(mote, None);
        }
        let lost = self.survey.handle_report(now, mote, report);
        let sends = |from, to| {
            self.plan.routes(from).iter().any(|it| it.next_hops.contains(&to))
                || self.distribution.parent(from) == Some(to)
        };
        let has_children = |relay| self.topology.nodes().iter().any(|node| node.parent == relay);
        let is_urgent =
            is_new || lost.iter().any(|&it| sends(mote, it) || sends(it, mote) || has_children(it));
        self.schedule.request(now, if is_urgent { Urgency::Urgent } else { Urgency::Routine });
        if self
            .plan
            .way(mote, ANY_SINK)
            .skip(1)
            .all(|relay| self.status(relay) == TableStatus::Settled)
        {
            self.piggyback_update(mote);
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
            self.schedule.request(now, Urgency::Urgent);
        }
    }

    /// Adds a mote to the queue for table updates if its table is out of date and may be updated,
    /// and otherwise removes it. A mote whose update is in flight is left as it is.
    fn requeue(&mut self, mote: u16) {
        if self.hub.endpoint(mote).is_some() {
            return self.update_device(mote);
        }
        let believed = self.reconcilers.get(&mote).and_then(Reconciler::believed);
        let must_wait = self.unplanned.contains(&mote)
            || self.sleep_timers.contains(mote)
            || believed.is_none() && self.hold_down_timers.contains(mote);
        match self.status(mote) {
            TableStatus::Updating => {}
            TableStatus::Behind if !must_wait => {
                let has_flows = believed.is_none_or(|table| !table.is_empty());
                let rank = Rank { has_flows, is_leaf: self.is_leaf(mote), depth: self.depth(mote) };
                self.rollout.enqueue(mote, rank);
            }
            _ => self.rollout.remove(mote),
        }
    }

    fn is_leaf(&self, mote: u16) -> bool {
        self.topology.node(mote).is_some_and(Node::is_leaf)
    }

    /// Marks every table to be resent in full, once in each [`Config::ungated_round`].
    fn resend_ungated(&mut self, now: Instant) {
        let Some(round) = self.ungated_round else { return };
        if *self.next_round.get_or_insert(now + round) <= now {
            self.next_round = Some(now + round);
            self.reconcilers.values_mut().for_each(Reconciler::resend);
            self.hub.motes().collect::<Vec<_>>().into_iter().for_each(|mote| self.requeue(mote));
        }
    }

    /// Starts the table update of each mote whose turn has come.
    fn roll_out(&mut self, now: Instant) {
        while let Some(mote) = self.rollout.next(now, |mote| self.plan.next_hop(mote, ANY_SINK)) {
            // A leaf answers only after its next poll, so its update does not count against the
            // limit on updates in flight, and needs no timeout.
            let timeout = (!self.is_leaf(mote)).then(|| self.update_timeout(mote));
            self.rollout.activate(now, mote, timeout, self.pause(mote));
            self.update(mote);
        }
    }

    /// Sends a mote that is queued for a table update its changes at once. The mote has just sent a
    /// message, so the changes can share a packet with the acknowledgement.
    fn piggyback_update(&mut self, mote: u16) {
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
        self.requeue(mote);
    }

    /// How long a mote has to answer a table update: 2 s, plus two round trips in which every hop
    /// waits a whole duty cycle.
    fn update_timeout(&self, mote: u16) -> Duration {
        let cycle = self.hub.introduction(mote).map_or(0, |limits| limits.cycle);
        let hops = self.topology.node(mote).map_or(0, |node| node.hops);
        Duration::from_secs(2) + Duration::from_millis(u64::from(cycle) + 25) * 4 * hops.into()
    }

    /// An estimate of how long a mote's update keeps the radios within three hops of the sink busy.
    /// The next mote's update waits that long.
    fn pause(&self, mote: u16) -> Duration {
        const LONGEST_HOP_MS: u16 = 250;

        let cycle = self.hub.introduction(mote).map_or(0, |limits| limits.cycle);
        let hops = self.topology.node(mote).map_or(0, |node| node.hops.min(3));
        Duration::from_millis((cycle.min(LONGEST_HOP_MS) + 10).into()) * 2 * hops.into()
    }

    /// The topology from which the last plan was computed.
    pub const fn topology(&self) -> &Topology {
        &self.topology
    }

    /// The last plan, with each mote's routes.
    pub const fn plan(&self) -> &Plan {
        &self.plan
    }

    /// The table that a mote should have. `None` if the mote has no session, or no table has been
    /// planned for it.
    pub fn wanted_table(&self, mote: u16) -> Option<&IndexedTable> {
        self.hub.introduction(mote).and(self.reconcilers.get(&mote))?.wanted()
    }

    /// Whether a mote's table matches its [wanted table](Self::wanted_table).
    pub fn status(&self, mote: u16) -> TableStatus {
        self.reconcilers.get(&mote).map_or(TableStatus::Unknown, Reconciler::status)
    }

    /// The controller's hub, which holds the motes' sessions and counts the messages.
    pub const fn hub(&self) -> &Hub {
        &self.hub
    }

    /// The hub, for the datagrams of [devices](sof_radio::device). Only the controller may poll it
    /// for events and packets.
    #[doc(hidden)]
    pub const fn hub_mut(&mut self) -> &mut Hub {
        &mut self.hub
    }

    /// The routing policy, or `None` if the controller installs only the user's own (fixed) flows.
    pub fn policy(&self) -> Option<&dyn Policy> {
        self.policy.as_deref()
    }

    /// The controller's counters since it started.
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
