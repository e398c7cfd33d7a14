//! A proxy's transactions with its mote: stop-and-wait, with one request pending at a time.
//!
//! Packet-outs have no reply, so they are sent between transactions without waiting.

use std::time::Duration;

use sof_control::gate::is_timeout;
use sof_control::hub::{Event, SendError};
use sof_table::Instant;
use sof_wire::openflow::{
    Body, Digest, ErrorCode, FlowFilter, FlowRemoved, GateOutcome, GateReply, GatedBatch, Message,
    MessageBuf, MultipartFlags, MultipartRequest, RequestBody,
};
use sof_wire::{Encode, List};

use super::changes::Recheck;
use super::features::AgentKind;
use super::polling::Fetch;
use super::read_back::ReadBack;
use super::request::{Kind, Request};
use super::shadow_table::ShadowTable;
use super::{Presence, Proxy, Shared};

/// After this many packet-outs in a row, the mote is sent a barrier, whose reply shows that no more
/// errors will come for them, so that the gateway can forget them.
const MAX_UNCONFIRMED: usize = 32;

/// The most packet-outs that are given to the mote's connection (its channel) before the mote has
/// acknowledged them. The others stay in the backlog, where another controller can overtake them.
const MAX_UNDELIVERED: usize = 4;

/// Requests that the mote must answer cycle through `XIDS` xids from this one. They are above the
/// packet-outs' xids, and small enough to take one byte in the radio's compact encoding.
const FIRST_XID: u32 = 64;
const XIDS: u32 = 64;

/// The most bytes that are kept of the parts of one answer.
const MAX_ANSWER_LEN: usize = 1 << 20;

/// A request to the mote is repeated if its answer is overdue by this long. That is checked only
/// when a periodic report shows that the mote is still there.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(600);

/// Queues an encoded OpenFlow message on the reliable connection (channel) to the mote.
pub type Sender<'a> = &'a mut dyn FnMut(&[u8]) -> Result<(), SendError>;

/// A request to the mote, and the parts of its answer that have come so far.
#[derive(Debug)]
pub struct PendingRequest {
    purpose: Purpose,
    xid: u32,
    /// The encoded request, until the connection to the mote (its channel) has room for it.
    unsent: Option<Vec<u8>>,
    /// When the request was made, or the latest part of its answer came.
    last_progress: Instant,
    parts: Vec<MessageBuf>,
    parts_len: usize,
}

/// What a pending request asks for.
#[derive(Debug)]
enum Purpose {
    /// Asks the mote to apply a set of table changes, all or none (a gated batch).
    Batch,
    /// Counters, and whether a packet has come from the mote since they were asked for.
    Counters(Fetch, bool),
    /// The group features, which show what agent a mote runs if it has not said so.
    Features,
    /// The hash (digest) of the mote's table, which shows whether flows have timed out.
    Recheck,
    /// A barrier, whose reply shows that no more errors will come for the packet-outs before it.
    Barrier,
    /// The first step of reading the mote's table back: its groups.
    Groups,
    /// The second step of reading the mote's table back: its flows.
    Flows(ReadBack),
    /// The last step of reading the mote's table back: its hash (digest), which shows whether any
    /// group or flow was missed.
    Digest(ReadBack),
}

impl Proxy {
    pub fn handle_event(&mut self, now: Instant, event: Event) {
        match event {
            Event::Report(report) => {
                let timeout = self.latency().answer_time() + ANSWER_TIMEOUT;
                if self.pending.as_ref().is_some_and(|it| it.last_progress + timeout <= now) {
                    self.abandon_request();
                }
                self.handle_digest(now, report.digest);
                self.lost = None;
            }
            Event::Message(message) => self.handle_mote_message(now, message),
            Event::Closed => {
                self.abandon_request();
                self.gate.end_session();
                self.lost.get_or_insert(now);
            }
            _ => {}
        }
    }

    /// The request for counters that the mote has yet to answer.
    pub(super) fn fetch(&self) -> Option<&Fetch> {
        match &self.pending.as_ref()?.purpose {
            Purpose::Counters(fetch, _) => Some(fetch),
            _ => None,
        }
    }

    /// Whether a controller waits for the mote to make a change or to give its counters.
    pub fn is_awaited(&self) -> bool {
        let is_urgent = |it: &Request| it.kind != Kind::PacketOut && !it.is_poll;
        self.backlog.first().is_some_and(is_urgent)
    }

    /// Books a packet from the mote: as a cost of fetching its counters, or else as the other
    /// traffic of which polls may add a share.
    pub fn note_packet(&mut self, now: Instant, shared: &mut Shared) {
        match self.pending.as_mut().map(|pending| &mut pending.purpose) {
            Some(Purpose::Counters(fetch, true)) => {
                shared.statistics.charge_packet(now, fetch.account);
            }
            // The first packet was paid for with the request.
            Some(Purpose::Counters(_, is_heard)) => *is_heard = true,
            _ => shared.statistics.note_other_packet(),
        }
    }

    /// Stops waiting for the mote's answer to the pending request. The controllers' requests that
    /// it was made from are still in the backlog, and will be sent again. Packet-outs are not sent
    /// again, since a packet might then go out twice. Each that may have been lost is answered with
    /// an error, before a barrier reply could suggest success.
    fn abandon_request(&mut self) {
        self.pending = None;
        self.gate.give_up();
        let delivered =
            self.unconfirmed.len().saturating_sub(std::mem::take(&mut self.undelivered));
        for request in self.unconfirmed.drain(..).skip(delivered) {
            self.controllers.refuse(&request, 0, ErrorCode::REQUEST_BUFFER_UNKNOWN);
        }
    }

    /// Handles the table hash (digest) in a mote's report. It may show that the mote has applied a
    /// batch of changes whose reply never came.
    fn handle_digest(&mut self, now: Instant, stated: Digest) {
        let explains =
            |batch: &_| !self.must_read && self.backlog.is_only_explained_by(now, stated, batch);
        for batch in self.gate.handle_report(stated, explains) {
            self.backlog.commit(&batch, true, &mut self.controllers);
        }
    }

    fn handle_mote_message(&mut self, now: Instant, message: MessageBuf) {
        let Message { body, xid, .. } = message.message();
        let pending = self.pending.as_mut().filter(|it| it.xid == xid && it.unsent.is_none());
        match (body, pending) {
            (Body::PacketIn(_), _) => self.controllers.announce(body),
            // The flow-removed messages that a batch of changes causes are held until its reply. If
            // the session ends first, some may be missing, and all are regenerated from the
            // gateway's copy of the table.
            (Body::FlowRemoved(removed), _) if !is_timeout(&removed) => match &mut self.pending {
                Some(PendingRequest { purpose: Purpose::Batch, parts, parts_len, .. })
                    if *parts_len < MAX_ANSWER_LEN =>
                {
                    *parts_len += message.as_bytes().len();
                    parts.push(message);
                }
                _ => self.controllers.announce(body),
            },
            (Body::FlowRemoved(removed), _) => self.handle_timed_out(&removed),
            (Body::Error(error), Some(_)) => self.conclude(now, Err(error.code)),
            (Body::Error(error), None) => {
                let index = (xid as usize).checked_sub(1);
                if let Some(request) = index.and_then(|index| self.unconfirmed.get(index)) {
                    self.controllers.refuse(request, 0, error.code);
                }
            }
            (Body::MultipartReply(reply), Some(pending)) => {
                let is_last = !reply.flags.contains(MultipartFlags::MORE);
                pending.last_progress = now;
                pending.parts_len += message.as_bytes().len();
                pending.parts.push(message);
                if pending.parts_len > MAX_ANSWER_LEN {
                    self.conclude(now, Err(ErrorCode::REQUEST_MULTIPART_BUFFER_OVERFLOW));
                } else if is_last {
                    self.conclude(now, Ok(None));
                }
            }
            // A mote sends an error in place of a flow that is too long to describe, and goes on
            // with the other flows. That error has ended the request for flows, so the rest arrive
            // while the next request, for the table's hash (digest), is pending.
            (Body::MultipartReply(_), None) => {
                if let Some(PendingRequest {
                    purpose: Purpose::Digest(read_back), parts_len, ..
                }) = &mut self.pending
                    && *parts_len < MAX_ANSWER_LEN
                {
                    *parts_len += message.as_bytes().len();
                    read_back.flows.push(message);
                }
            }
            (Body::GateReply(reply), Some(_)) => self.conclude(now, Ok(Some(reply))),
            (Body::BarrierReply, Some(_)) => self.conclude(now, Ok(None)),
            _ => {}
        }
    }

    fn handle_timed_out(&mut self, removed: &FlowRemoved<'_>) {
        self.controllers.announce((*removed).into());
        let remove =
            |held: &mut ShadowTable, _: &mut _| self.gate.expire(held.table_mut(), removed);
        self.backlog.revise(&mut self.controllers, remove);
    }

    /// Ends the pending request. `end` is the error that refused it, or else, if the request was a
    /// batch of table changes, the mote's verdict on it (the gate reply).
    fn conclude(&mut self, now: Instant, end: Result<Option<GateReply>, ErrorCode>) {
        let Some(PendingRequest { purpose, parts, unsent, .. }) = self.pending.take() else {
            return;
        };
        if unsent.is_none() {
            self.undelivered = 0;
            self.unconfirmed.clear();
        }
        let reply = end.ok().flatten();
        match (purpose, reply.zip(self.gate.handle_answer(reply.as_ref()))) {
            (Purpose::Batch, Some((reply, batch))) => {
                for part in &parts {
                    if let removed @ Body::FlowRemoved(_) = part.message().body {
                        self.controllers.announce(removed);
                    }
                }
                // If the mote's table did not get the expected hash (digest), read its table back,
                // but only after a batch of one change. A longer batch is first split to find the
                // change at fault, and a read-back after each failure would keep restarting that
                // search.
                self.must_read |= reply.outcome == GateOutcome::WRONG_TARGET && batch.is_single();
                self.backlog.handle_reply(&batch, &reply, &mut self.controllers);
            }
            (Purpose::Batch, None) => {
                let code = end.err().unwrap_or(ErrorCode::FLOW_MOD_UNKNOWN);
                self.backlog.refuse_first(0, code, &mut self.controllers);
            }
            (Purpose::Counters(fetch, _), _) => {
                self.conclude_fetch(now, &fetch, &parts, end.map(drop));
            }
            (Purpose::Features, _) => {
                let agent = AgentKind::of_group_features(parts.first());
                self.controllers.outbox.firmware.agent = Some(agent);
            }
            (Purpose::Recheck, _) => self.recheck = Recheck::Answered,
            (Purpose::Barrier, _) => self.unconfirmed.clear(),
            (Purpose::Groups, _) => self.ask_for_flows(now, end.ok().map(|_| parts)),
            (Purpose::Flows(read_back), _) => {
                self.ask_for_digest(now, Purpose::Digest(ReadBack { flows: parts, ..read_back }));
            }
            (Purpose::Digest(read_back), _) => {
                let (known, stated) = (self.backlog.held(), self.gate.digest().unwrap_or_default());
                let actual = read_back.into_shadow_table(now, &self.limits(), known, stated);
                self.learn(now, actual);
            }
        }
    }

    /// Takes one step: sends the pending request, repairs the gateway's copy of the mote's table,
    /// or serves the first queued request. Returns `None` if nothing can be done before the next
    /// event or timeout.
    pub(super) fn step(
        &mut self,
        now: Instant,
        shared: &mut Shared,
        send: Sender<'_>,
    ) -> Option<()> {
        let stated = self.gate.digest()?;
        let is_barrier = self.backlog.first().is_some_and(|first| first.kind == Kind::Barrier);
        if is_barrier && self.unconfirmed.is_empty() && self.fetch().is_some() {
            // A barrier with nothing before it need not wait for counters that are being fetched.
            self.serve_first(now, shared, send)?;
        } else if let Some(pending) = &mut self.pending {
            match send(pending.unsent.as_ref()?) {
                Ok(()) => pending.unsent = None,
                Err(SendError::Unfit) => self.conclude(now, Err(ErrorCode::REQUEST_BAD_LEN)),
                Err(_) => return None,
            }
        } else if !self.has_policy && (self.must_read || stated != self.backlog.held().digest()) {
            self.catch_up(now, stated);
        } else if self.controllers.outbox.firmware.agent.is_none() {
            self.ask(
                now,
                Purpose::Features,
                MultipartRequest::new(RequestBody::GroupFeatures).into(),
            );
        } else if self.recheck == Recheck::Wanted {
            self.ask_for_digest(now, Purpose::Recheck);
        } else if self.recheck == Recheck::Answered {
            (self.recheck, self.may_resume) = (Recheck::Done(now), true);
        } else if let Some(fetch) = self.next_refresh() {
            self.begin_fetch(now, fetch);
        } else {
            self.join();
            match self.backlog.first() {
                Some(_) => self.serve_first(now, shared, send)?,
                None => self.restore_kept_flows()?,
            }
        }
        Some(())
    }

    /// When to serve the first queued request, if it waits only for a time: flow-mods and group-mods
    /// for more to join them in one batch, or a packet-out for its turn.
    pub(super) fn first_due(&self) -> Option<Instant> {
        let is_free = self.gate.digest().is_some() && self.pending.is_none();
        match self.backlog.first().filter(|_| is_free)?.kind {
            Kind::Change => self.backlog.due(),
            Kind::PacketOut => self.packet_out_turn.filter(|&turn| turn != Instant::ZERO),
            Kind::Statistics | Kind::Barrier => None,
        }
    }

    fn serve_first(&mut self, now: Instant, shared: &mut Shared, send: Sender<'_>) -> Option<()> {
        let request = self.backlog.first()?;
        match request.kind {
            Kind::Change => {
                self.backlog.due().filter(|&due| due <= now || !self.paused.is_empty())?;
                let (xid, limits) = (self.next_xid(), self.limits());
                let batch = self.backlog.next_batch(now, xid, &limits, &mut self.controllers);
                if let Some((batch, message)) = batch {
                    self.gate.note_sent(message.target, batch);
                    self.begin(now, Purpose::Batch, message.bytes);
                }
            }
            Kind::PacketOut if self.undelivered >= MAX_UNDELIVERED => return None,
            Kind::PacketOut if self.unconfirmed.len() < MAX_UNCONFIRMED => {
                // The packet-out crosses the network, and then its packet may go as far again.
                let airtime = self.latency().packet_time * 2;
                let turn = self
                    .packet_out_turn
                    .get_or_insert_with(|| shared.packet_outs.reserve(now, airtime));
                if now < *turn {
                    return None;
                }
                *turn = Instant::ZERO;
                let xid = self.unconfirmed.len() as u32 + 1;
                match send(&encode(xid, request.message.message().body)) {
                    Ok(()) => {
                        self.unconfirmed.extend(self.backlog.pop());
                        (self.undelivered, self.packet_out_turn) = (self.undelivered + 1, None);
                    }
                    Err(SendError::Unfit) => {
                        self.backlog.refuse_first(
                            0,
                            ErrorCode::REQUEST_BAD_LEN,
                            &mut self.controllers,
                        );
                    }
                    Err(_) => return None,
                }
            }
            Kind::Statistics | Kind::Barrier if !self.controllers.can_answer(request) => {
                self.backlog.pop();
            }
            Kind::Statistics if request.is_poll => return None,
            Kind::Statistics => match self.fetch_for(request) {
                Some(fetch) => {
                    shared.statistics.begin_one_off(now);
                    self.begin_fetch(now, fetch);
                }
                // The mote has restarted with firmware that keeps no such counters.
                None => self.hurry(),
            },
            Kind::Barrier if self.unconfirmed.is_empty() => {
                self.controllers.reply(request, Body::BarrierReply);
                self.backlog.pop();
            }
            Kind::Barrier | Kind::PacketOut => {
                self.ask(now, Purpose::Barrier, Body::BarrierRequest);
            }
        }
        Some(())
    }

    fn begin_fetch(&mut self, now: Instant, fetch: Fetch) {
        let message = fetch.message(self.next_xid());
        self.begin(now, Purpose::Counters(fetch, false), message);
    }

    /// Asks for the hash (digest) of the mote's table, with a batch that has no changes.
    fn ask_for_digest(&mut self, now: Instant, purpose: Purpose) {
        let (base, target) = (Digest::EMPTY, Digest::EMPTY);
        self.ask(now, purpose, GatedBatch { base, target, changes: List::EMPTY }.into());
    }

    /// Updates the gateway's copy of the mote's table when the mote states a table hash (digest)
    /// that the copy does not have. If neither an empty table nor timeouts account for the digest,
    /// the mote's table is read back, which costs airtime.
    fn catch_up(&mut self, now: Instant, stated: Digest) {
        let expire_to_match = |held: &mut ShadowTable, controllers: &mut super::ControllerSide| {
            held.expire_to_match(now, stated, &mut |removed| controllers.announce(removed.into()))
        };
        if stated == Digest::EMPTY {
            self.learn(now, ShadowTable::empty(&self.limits()));
        } else if !self.must_read && self.backlog.revise(&mut self.controllers, expire_to_match) {
        } else if self.limits().groups == 0 {
            self.ask_for_flows(now, Some(Vec::new()));
        } else {
            let request = MultipartRequest::new(RequestBody::GroupDescription);
            self.ask(now, Purpose::Groups, request.into());
        }
    }

    fn ask_for_flows(&mut self, now: Instant, groups: Option<Vec<MessageBuf>>) {
        let purpose = Purpose::Flows(ReadBack { start: now, groups, flows: Vec::new() });
        self.ask(now, purpose, MultipartRequest::new(RequestBody::Flow(FlowFilter::ALL)).into());
    }

    /// Acts on the table that the mote has turned out to hold. A mote that is new to the gateway
    /// keeps it. Any other is sent the changes that make it match the gateway's copy again.
    fn learn(&mut self, now: Instant, actual: ShadowTable) {
        self.must_read = false;
        // How long a flow that the mote has lost can have been idle. If the mote has restarted, the
        // flow is assumed to have been in use until the mote went out of contact (the outage).
        // Otherwise there is no bound, and any missing flow with an idle timeout may have expired.
        let longest_idle = self.outage.take().unwrap_or(Duration::MAX);
        if self.presence == Presence::New {
            self.backlog.revise(&mut self.controllers, |held, _| *held = actual);
        } else {
            self.backlog.restore(now, actual, longest_idle, &mut self.controllers);
        }
    }

    const fn next_xid(&self) -> u32 {
        FIRST_XID + self.transactions % XIDS
    }

    fn ask(&mut self, now: Instant, purpose: Purpose, body: Body<'_>) {
        self.begin(now, purpose, encode(self.next_xid(), body));
    }

    fn begin(&mut self, now: Instant, purpose: Purpose, message: Vec<u8>) {
        let (xid, unsent, parts) = (self.next_xid(), Some(message), Vec::new());
        self.pending =
            Some(PendingRequest { purpose, xid, unsent, last_progress: now, parts, parts_len: 0 });
        self.transactions = self.transactions.wrapping_add(1);
    }
}

/// A message that cannot be encoded becomes empty, so that sending it to the mote fails with
/// `SendError::Unfit`.
pub fn encode(xid: u32, body: Body<'_>) -> Vec<u8> {
    Message::new(xid, body).encode_to_vec().unwrap_or_default()
}
