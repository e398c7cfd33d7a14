//! The proxy of one mote: the OpenFlow switch that controllers talk to in the mote's place.
//!
//! The [`ControllerSide`] answers at once every request that does not need the mote. The others
//! wait in the [`Backlog`], and [`transaction`] takes them to the mote in order. A [`ShadowTable`]
//! is the gateway's copy of the mote's flows and groups, against which changes are checked.

mod backlog;
mod changes;
mod controller_side;
mod features;
mod intake;
mod kept_flows;
mod outbox;
mod packet_outs;
mod plain_fields;
mod polling;
mod read_back;
mod request;
mod shadow_table;
mod statistics;
mod transaction;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use sof_agent::{Bundle, ConnectionId};
use sof_control::gate::GateSender;
use sof_radio::FormatKind;
use sof_radio::channel::Epoch;
use sof_table::{IndexedTable, Instant};
use sof_wire::directed::Introduction;

use super::links::Links;
use super::packet_out_budget::PacketOutBudget;
use super::statistics_budget::{StatisticsBudget, Subject};
use super::{Latency, MoteStatus, Output};
use backlog::{Backlog, Batch};
use changes::Recheck;
use controller_side::ControllerSide;
use kept_flows::KeptFlows;
use packet_outs::RecentFloods;
pub use packet_outs::Withheld;
use polling::Polling;
use request::Request;
use shadow_table::ShadowTable;
use transaction::{PendingRequest, Sender};

/// OpenFlow's value for a counter that a switch lacks.
const NOT_KEPT: u64 = u64::MAX;

/// How long a mote's controllers stay connected after its session has ended, besides its
/// [answer time](Latency::answer_time). A mote that restarts is back within this time, so its
/// controllers notice nothing.
const GRACE: Duration = Duration::from_secs(60);

/// How many echo requests the gateway sends, in each keepalive interval, to a controller whose
/// messages it has stopped reading (a paused connection). By default that is one each 5 s, and the
/// most impatient controllers give up after 10 s of silence.
const REASSURANCES: u32 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Presence {
    /// The mote has a session, but its table has not been read yet.
    New,
    /// Controllers can connect to the mote.
    Joined,
    /// The mote has had no session for [`GRACE`] plus the time that it may take to answer. Its
    /// table is kept for its return.
    Left,
}

/// What the proxies of one radio network share: its links, and its airtime. A device has its own.
#[derive(Debug)]
pub struct Shared {
    pub links: Links,
    pub packet_outs: PacketOutBudget,
    pub statistics: StatisticsBudget,
}

impl Shared {
    /// A network without links, in which polls for statistics may add `share` per cent of traffic.
    pub fn new(share: Option<u32>) -> Self {
        let (links, packet_outs) = Default::default();
        let mut statistics = StatisticsBudget::new(share);
        statistics.set_motes(1);
        Self { links, packet_outs, statistics }
    }
}

/// The gateway's settings for every proxy.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub keepalive: Option<Duration>,
    /// Whether the gateway's built-in controller owns the motes' tables.
    pub has_policy: bool,
    pub shows_plain_fields: bool,
}

/// What a proxy remembers of one controller's connection.
#[derive(Debug, Default)]
struct Habits {
    /// When the controller last asked for each kind of counters.
    last_asked: [Option<Instant>; Subject::ALL.len()],
    last_flood: Option<Instant>,
    /// Whether the controller's next message is a change that waits for a [`Recheck`].
    awaits_recheck: bool,
    /// The bundle that waits so, if that change is the commit of one.
    bundle: Option<Bundle>,
}

#[derive(Debug)]
pub struct Proxy {
    controllers: ControllerSide,
    backlog: Backlog,
    /// Whether the gateway's built-in controller owns the mote's table, so that outside controllers
    /// may not change it.
    has_policy: bool,
    presence: Presence,
    /// The controllers' connections that are not being read, because the queue of requests to the
    /// mote (the backlog) has no room for their next message, or because that message must wait
    /// for the answer to an earlier request.
    paused: BTreeSet<ConnectionId>,
    /// Whether something has happened, outside the backlog, for which a paused connection may wait.
    may_resume: bool,
    habits: BTreeMap<ConnectionId, Habits>,
    /// The time between echo requests to controllers that the gateway has stopped reading (paused
    /// connections). `None` if keepalives are turned off.
    reassurance_interval: Option<Duration>,
    /// When the controllers that the gateway has stopped reading (paused connections) are next sent
    /// an echo request. `None` while there are none.
    next_reassurance: Option<Instant>,
    /// When the network's budget lets the next packet-out go to the mote, once one has asked.
    /// It is set to time zero when that time has come, so that it needs no timer any more.
    packet_out_turn: Option<Instant>,
    /// The format of the mote's packets, as it last stated.
    format: FormatKind,
    floods: RecentFloods,
    withheld: Withheld,
    polling: Polling,
    kept: KeptFlows,

    /// Tracks the hash (digest) of the mote's table, and the all-or-nothing set of changes (gated
    /// batch) that the mote has yet to answer.
    gate: GateSender<Batch>,
    /// When the mote's last session ended. `None` while it has one.
    lost: Option<Instant>,
    /// The mote's boot number (epoch) in its last session. A different one means that the mote has
    /// restarted.
    epoch: Option<Epoch>,
    /// How long a mote that has restarted was without a session. It is kept until the mote's table
    /// has been read, to tell which idle timeouts may have run out meanwhile.
    outage: Option<Duration>,
    /// The one request that the mote has yet to answer.
    pending: Option<PendingRequest>,
    /// How many requests that need an answer have been made to the mote. The next request's xid is
    /// derived from this count.
    transactions: u32,
    /// Whether the mote's table must be fetched from the mote, even if its hash (digest) is the
    /// expected one.
    must_read: bool,
    recheck: Recheck,
    /// The packet-outs that the mote may still answer with an error. Each was sent with its index
    /// plus one as its xid.
    unconfirmed: Vec<Request>,
    /// How many of the newest `unconfirmed` packet-outs the mote has not acknowledged receiving.
    undelivered: usize,
}

impl Proxy {
    pub fn new(now: Instant, mote: u16, limits: Introduction, settings: Settings) -> Self {
        let Settings { keepalive, has_policy, shows_plain_fields } = settings;
        let mut controllers = ControllerSide::new(now, mote, limits, keepalive);
        controllers.shows_plain_fields = shows_plain_fields;
        // A policy may want more than the mote has room for, and learns of that itself.
        let table = match has_policy {
            true => ShadowTable::of(IndexedTable::new()),
            false => ShadowTable::empty(&limits),
        };
        Self {
            controllers,
            backlog: Backlog::new(table),
            has_policy,
            presence: Presence::New,
            paused: BTreeSet::new(),
            may_resume: false,
            habits: BTreeMap::new(),
            reassurance_interval: keepalive.map(|keepalive| keepalive / REASSURANCES),
            next_reassurance: None,
            packet_out_turn: None,
            format: FormatKind::Sdwsn,
            floods: RecentFloods::default(),
            withheld: Withheld::default(),
            polling: Polling::default(),
            kept: KeptFlows::default(),
            gate: GateSender::default(),
            lost: None,
            epoch: None,
            outage: None,
            pending: None,
            transactions: 0,
            must_read: false,
            recheck: Recheck::None,
            unconfirmed: Vec::new(),
            undelivered: 0,
        }
    }

    const fn limits(&self) -> Introduction {
        self.controllers.outbox.firmware.limits
    }

    /// Whether a mote that states these `limits` in a new session is still the same switch to its
    /// controllers: only its duty cycle and report interval may differ.
    pub fn is_same_switch(&self, limits: &Introduction) -> bool {
        let room = |limits| Introduction { cycle: 0, report_interval: 0, ..limits };
        room(self.limits()) == room(*limits)
    }

    /// Records the epoch (boot number) of the mote's new session. A changed epoch shows that the
    /// mote has restarted, which is noted so that its missing flows are not mistaken for ones that
    /// have timed out.
    pub fn note_epoch(&mut self, now: Instant, epoch: Epoch) {
        if self.epoch.replace(epoch).is_some_and(|before| before != epoch) {
            self.outage = self.lost.map(|lost| now.since(lost));
            self.must_read = true;
            self.controllers.outbox.port_counters.clear();
        }
    }

    /// Records that the mote has acknowledged receiving every message sent to it so far. Returns
    /// whether any packet-outs were among them, so that the next ones can go.
    pub const fn note_delivery(&mut self) -> bool {
        std::mem::replace(&mut self.undelivered, 0) > 0
    }

    /// The delays between the gateway and the mote, estimated at the mote's last report.
    pub const fn latency(&self) -> Latency {
        self.controllers.outbox.latency
    }

    /// Takes what the gateway knows of a mote once it has reported: its latency, and the flags of
    /// the capabilities that it has stated.
    pub fn describe(&mut self, latency: Latency, capabilities: u16) {
        self.format = FormatKind::of_capabilities(capabilities);
        self.controllers.outbox.latency = latency;
        self.controllers.outbox.firmware.note_capabilities(capabilities);
    }

    /// Gives the switch a port for each of the mote's neighbours, and no others.
    pub fn update_ports(&mut self, now: Instant, links: &Links) {
        self.controllers.set_neighbours(now, links.neighbours(self.controllers.mote()));
    }

    /// Gives a device's switch its uplink and `count` ports of its own.
    pub fn set_device_ports(&mut self, now: Instant, count: u8) {
        self.controllers.set_device_ports(now, count);
    }

    /// Takes the probes for links that controllers have sent out of this switch, each with the mote
    /// at which it arrives.
    pub fn take_probes(&mut self) -> Vec<(u16, Vec<u8>)> {
        std::mem::take(&mut self.controllers.outbox.probes)
    }

    /// Handles a probe for links that has left the switch of the mote `sender`.
    pub fn receive_probe(&mut self, sender: u16, frame: &[u8]) {
        self.controllers.receive_probe(self.backlog.wanted_table(), sender, frame);
    }

    /// Writes what only the proxy knows into the mote's status.
    pub const fn update_status(&self, status: &mut MoteStatus) {
        (status.withheld, status.counters_fetched) = (self.withheld, self.polling.flows_fetched);
    }

    pub fn has_joined(&self) -> bool {
        self.presence == Presence::Joined
    }

    /// Whether the mote is present, and has done all that it was asked.
    pub fn is_idle(&self) -> bool {
        self.gate.digest().is_some() && self.pending.is_none() && self.backlog.first().is_none()
    }

    /// When the mote's last session ended, or `None` while it has a session.
    pub const fn absence(&self) -> Option<Instant> {
        self.lost
    }

    pub const fn table(&self) -> &IndexedTable {
        self.backlog.held().table()
    }

    /// Replaces the gateway's copy of the mote's table with `table`, the one that a built-in
    /// routing policy wants the mote to have.
    pub fn follow(&mut self, now: Instant, table: &IndexedTable) {
        if table.digest() != self.table().digest() {
            self.backlog.revise(&mut self.controllers, |held, _| held.follow(now, table));
        }
    }

    pub fn connect(&mut self, now: Instant) -> Option<ConnectionId> {
        self.has_joined().then(|| self.controllers.connect(now))?
    }

    pub fn disconnect(&mut self, connection: ConnectionId) {
        self.controllers.disconnect(connection);
        self.paused.remove(&connection);
        self.habits.remove(&connection);
    }

    pub fn owes_answer(&self, connection: ConnectionId) -> bool {
        self.backlog.sent_by(connection).next().is_some()
    }

    /// Runs the timers that are due, and sends the mote as many requests as its connection
    /// (channel) has room for.
    pub fn advance(&mut self, now: Instant, shared: &mut Shared, send: Sender<'_>) {
        // The gateway is not reading the paused controllers, so their silence is not their fault.
        // Count them as just heard, or they would be disconnected for it.
        self.paused.retain(|&connection| self.controllers.hear(now, connection).is_some());
        self.controllers.handle_timeout(now);
        if self.leave_deadline().is_some_and(|leave_deadline| leave_deadline <= now) {
            self.leave();
        }
        self.habits.retain(|&connection, _| self.controllers.is_open(connection));
        self.reassure_paused(now);
        while self.step(now, shared, send).is_some() || self.answer_polls(now) {}
        let may_resume = self.backlog.take_progress() | std::mem::take(&mut self.may_resume);
        if may_resume && !self.paused.is_empty() {
            let ready = Output::Ready(self.controllers.mote());
            self.outputs().push_back(ready);
        }
    }

    /// Sends periodic echo requests to the controllers whose messages the gateway has stopped
    /// reading, so that they do not hang up. Their own echo requests go unanswered meanwhile, which
    /// for a leaf may last many minutes.
    fn reassure_paused(&mut self, now: Instant) {
        if self.next_reassurance.take_if(|due| *due <= now).is_some() {
            self.paused.iter().for_each(|&connection| self.controllers.reassure(connection));
        }
        let next = self.next_reassurance.or(self.reassurance_interval.map(|wait| now + wait));
        self.next_reassurance = next.filter(|_| !self.paused.is_empty());
    }

    fn join(&mut self) {
        if std::mem::replace(&mut self.presence, Presence::Joined) != Presence::Joined {
            let joined = Output::Joined(self.controllers.mote());
            self.outputs().push_back(joined);
        }
    }

    /// When a mote that has lost its session will count as having left, and its controllers are
    /// disconnected. `None` if it has a session, or is not joined.
    fn leave_deadline(&self) -> Option<Instant> {
        self.lost
            .filter(|_| self.has_joined())
            .map(|lost| lost + GRACE + self.latency().answer_time())
    }

    fn leave(&mut self) {
        self.presence = Presence::Left;
        self.controllers.disconnect_all();
        self.backlog.drop_all_but_changes();
        self.paused.clear();
        let left = Output::Left(self.controllers.mote());
        self.outputs().push_back(left);
    }

    /// When to [`advance`](Self::advance) next, if nothing happens before.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let own =
            [self.leave_deadline(), self.first_due(), self.next_reassurance, self.polling.deadline];
        own.into_iter().flatten().chain(self.controllers.poll_timeout()).min()
    }

    pub const fn outputs(&mut self) -> &mut VecDeque<Output> {
        self.controllers.outputs()
    }
}
