//! The proxy of one mote: the OpenFlow switch that controllers talk to in the mote's place.
//!
//! The [`ControllerSide`] answers at once every request that does not need the mote. The others
//! wait in the [`Backlog`], and [`transaction`] takes them to the mote in order. A [`ShadowTable`]
//! is the gateway's copy of the mote's flows and groups, against which changes are checked.

mod backlog;
mod controller_side;
mod floods;
mod kept_flows;
mod read_back;
mod request;
mod shadow_table;
mod statistics;
mod transaction;

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use sof_agent::{ConnectionId, HeapAgent, Progress};
use sof_control::gate::GateSender;
use sof_radio::channel::Epoch;
use sof_table::{IndexedTable, Instant};
use sof_wire::directed::Introduction;
use sof_wire::openflow::{
    Body, BufferId, ErrorCode, FlowCommand, MessageBuf, Role, TableChange, TableId,
};

use super::{Latency, Output};
use backlog::{Backlog, Batch};
use controller_side::ControllerSide;
use floods::Floods;
use kept_flows::KeptFlows;
use request::{Kind, Request};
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

#[derive(Debug)]
pub struct Proxy {
    controllers: ControllerSide,
    backlog: Backlog,
    limits: Introduction,
    /// Whether the gateway's built-in controller owns the mote's table, so that outside controllers
    /// may not change it.
    has_policy: bool,
    presence: Presence,
    /// The controllers' connections that are not being read, because the queue of requests to the
    /// mote (the backlog) has no room for their next message, or because that message must wait
    /// until their earlier barrier is answered.
    paused: BTreeSet<ConnectionId>,
    /// The time between echo requests to controllers that the gateway has stopped reading (paused
    /// connections). `None` if keepalives are turned off.
    reassurance_interval: Option<Duration>,
    /// When the controllers that the gateway has stopped reading (paused connections) are next sent
    /// an echo request. `None` while there are none.
    next_reassurance: Option<Instant>,
    floods: Floods,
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
    /// The packet-outs that the mote may still answer with an error. Each was sent with its index
    /// plus one as its xid.
    unconfirmed: Vec<Request>,
    /// How many of the newest `unconfirmed` packet-outs the mote has not acknowledged receiving.
    undelivered: usize,
}

impl Proxy {
    pub fn new(
        now: Instant,
        mote: u16,
        limits: Introduction,
        keepalive: Option<Duration>,
        has_policy: bool,
    ) -> Self {
        Self {
            controllers: ControllerSide::new(now, mote, limits, keepalive),
            backlog: Backlog::new(ShadowTable::empty(&limits)),
            limits,
            has_policy,
            presence: Presence::New,
            paused: BTreeSet::new(),
            reassurance_interval: keepalive.map(|keepalive| keepalive / REASSURANCES),
            next_reassurance: None,
            floods: Floods::default(),
            kept: KeptFlows::default(),
            gate: GateSender::default(),
            lost: None,
            epoch: None,
            outage: None,
            pending: None,
            transactions: 0,
            must_read: false,
            unconfirmed: Vec::new(),
            undelivered: 0,
        }
    }

    /// Whether a mote that states these `limits` in a new session is still the same switch to its
    /// controllers: only its duty cycle and report interval may differ.
    pub fn is_same_switch(&self, limits: &Introduction) -> bool {
        let room = |limits| Introduction { cycle: 0, report_interval: 0, ..limits };
        room(self.limits) == room(*limits)
    }

    /// Records the epoch (boot number) of the mote's new session. A changed epoch shows that the
    /// mote has restarted, which is noted so that its missing flows are not mistaken for ones that
    /// have timed out.
    pub fn note_epoch(&mut self, now: Instant, epoch: Epoch) {
        if self.epoch.replace(epoch).is_some_and(|before| before != epoch) {
            self.outage = self.lost.map(|lost| now.since(lost));
            self.must_read = true;
        }
    }

    /// Records that the mote has acknowledged receiving every message sent to it so far.
    pub const fn note_delivery(&mut self) {
        self.undelivered = 0;
    }

    /// The delays between the gateway and the mote, estimated at the mote's last report.
    pub const fn latency(&self) -> Latency {
        self.controllers.latency()
    }

    pub const fn set_latency(&mut self, latency: Latency) {
        self.controllers.set_latency(latency);
    }

    /// Adds or removes the OpenFlow port to a leaf: a sleeping mote whose parent is this mote.
    pub fn set_leaf(&mut self, now: Instant, leaf: u16, is_attached: bool) {
        self.controllers.set_leaf(now, leaf, is_attached);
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
    pub fn follow(&mut self, table: &IndexedTable) {
        if table.digest() != self.table().digest() {
            self.backlog
                .revise(&mut self.controllers, |held, _| *held = ShadowTable::of(table.clone()));
        }
    }

    pub fn connect(&mut self, now: Instant) -> Option<ConnectionId> {
        self.has_joined().then(|| self.controllers.connect(now))?
    }

    pub fn disconnect(&mut self, connection: ConnectionId) {
        self.controllers.disconnect(connection);
        self.paused.remove(&connection);
    }

    pub fn owes_answer(&self, connection: ConnectionId) -> bool {
        self.backlog.sent_by(connection).next().is_some()
    }

    pub fn handle_message(&mut self, now: Instant, sender: ConnectionId, bytes: &[u8]) -> Progress {
        self.paused.remove(&sender);
        let role = self.controllers.hear(now, sender);
        let message = MessageBuf::parse(bytes).ok().filter(|_| role.is_some());
        let body = message.as_ref().map(|message| message.message().body);
        let kind = body.as_ref().and_then(Kind::of);

        let must_wait = match (kind, body) {
            (Some(_), _) => !self.backlog.has_room_for(sender),
            (None, Some(Body::EchoRequest { .. } | Body::EchoReply { .. })) => false,
            (None, _) => self.backlog.sent_by(sender).any(|kind| kind == Kind::Barrier),
        };
        if must_wait {
            self.paused.insert(sender);
            return Progress::Paused;
        }
        let is_slave = role == Some(Role::SLAVE);
        let refusal = body.filter(|_| !is_slave).and_then(refusal);
        let outcome = match (kind.zip(message), refusal) {
            (_, Some(code)) => Err(code),
            (Some((Kind::Change | Kind::PacketOut, _)), _) if is_slave => {
                Err(ErrorCode::REQUEST_IS_SLAVE)
            }
            (Some((Kind::Statistics, message)), _) => match self.controllers.admit(sender, bytes) {
                Ok(true) => self.take(Request::new(Some(sender), message, Kind::Statistics, now)),
                skipped => skipped.map(drop),
            },
            (Some((kind, message)), _) => self.take(Request::new(Some(sender), message, kind, now)),
            (None, None) => {
                self.controllers.answer(now, sender, bytes);
                Ok(())
            }
        };
        if let Err(code) = outcome {
            self.controllers.refuse_message(sender, bytes, code);
        }
        Progress::Done
    }

    fn take(&mut self, request: Request) -> Result<(), ErrorCode> {
        if request.message.as_bytes().len() > self.limits.max_message.into() {
            return Err(ErrorCode::REQUEST_BAD_LEN);
        }
        request.change().map_or(Ok(()), |change| self.check(&change))?;
        HeapAgent::check_consistency(&request.message.message().body)?;
        if self.backlog.would_outgrow(&request, &self.limits) {
            return Err(ErrorCode::REQUEST_BAD_LEN);
        }
        let names_buffer = match request.message.message().body {
            Body::PacketOut(it) if !self.floods.admit(request.arrival, &it) => return Ok(()),
            Body::FlowMod(it) => it.buffer != BufferId::NONE && it.command < FlowCommand::DELETE,
            _ => false,
        };
        self.backlog.push(request)?;
        // A flow-mod that names a buffer also asks for that packet to be sent. Motes buffer none,
        // so the flow is added and only the sending fails.
        if names_buffer { Err(ErrorCode::REQUEST_BUFFER_UNKNOWN) } else { Ok(()) }
    }

    fn check(&self, change: &TableChange<'_>) -> Result<(), ErrorCode> {
        match change {
            TableChange::FlowMod(_) if self.has_policy => Err(ErrorCode::FLOW_MOD_EPERM),
            _ if self.has_policy => Err(ErrorCode::GROUP_MOD_EPERM),
            TableChange::FlowMod(it)
                if it.table != TableId::ALL && it.table.0 >= self.limits.tables =>
            {
                Err(ErrorCode::FLOW_MOD_BAD_TABLE_ID)
            }
            _ => HeapAgent::check_change(change),
        }
    }

    /// Runs the timers that are due, and sends the mote as many requests as its connection
    /// (channel) has room for.
    pub fn advance(&mut self, now: Instant, send: Sender<'_>) {
        // The gateway is not reading the paused controllers, so their silence is not their fault.
        // Count them as just heard, or they would be disconnected for it.
        self.paused.retain(|&connection| self.controllers.hear(now, connection).is_some());
        self.controllers.handle_timeout(now);
        if self.leave_deadline().is_some_and(|leave_deadline| leave_deadline <= now) {
            self.leave();
        }
        self.reassure_paused(now);
        while self.step(now, send).is_some() {}
        if self.backlog.take_progress() && !self.paused.is_empty() {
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
        let own = [self.leave_deadline(), self.batch_due(), self.next_reassurance];
        own.into_iter().flatten().chain(self.controllers.poll_timeout()).min()
    }

    pub const fn outputs(&mut self) -> &mut VecDeque<Output> {
        self.controllers.outputs()
    }
}

/// The error for a request that must be refused because it would never reach the mote, though the
/// agent that answers controllers in the mote's place would accept it. `None` for any other.
const fn refusal(body: Body<'_>) -> Option<ErrorCode> {
    match body {
        Body::PortMod(_) => Some(ErrorCode::PORT_MOD_EPERM),
        Body::GatedBatch(_) => Some(ErrorCode::REQUEST_EPERM),
        _ => None,
    }
}
