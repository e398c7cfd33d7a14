//! The queue of controllers' requests that a mote has yet to carry out, and the batches made of it.
//!
//! A batch holds the controllers' own changes in their order, not a difference between two tables.
//! So a refusal can be traced to one request, and counters, timers and flow-removed messages behave
//! as on any switch.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use sof_agent::ConnectionId;
use sof_control::gate::{self, EncodedBatch, Step};
use sof_table::{IndexedTable, Instant};
use sof_wire::directed::Introduction;
use sof_wire::openflow::{
    Digest, ErrorCode, FlowFlags, FlowMod, FlowRemoved, GateOutcome, GateReply, TableChange,
};

use super::controller_side::ControllerSide;
use super::request::{Change, Kind, Refusal, Request};
use super::shadow_table::{OnRemoved, ShadowTable};

const MAX_PER_SENDER: usize = 256;
const MAX_REQUESTS: usize = 1024;

/// Controllers take turns. A new request that would wait behind more than `LONG_QUEUE` requests of
/// other controllers overtakes them. If its own controller has `TURN` or more requests queued, it
/// leaves `TURN` of the others ahead, so that two busy controllers both get on.
const LONG_QUEUE: usize = 32;
const TURN: usize = 4;

/// Flow-mods and group-mods are held back so that several go to the mote together. Many controllers
/// send no barrier to release them, so they are also sent once no other has come for `QUIET`, or
/// the oldest has waited for `LONGEST_WAIT`.
const QUIET: Duration = Duration::from_millis(50);
const LONGEST_WAIT: Duration = Duration::from_millis(500);

#[derive(Debug)]
pub struct Backlog {
    /// The gateway's copy of the flows and groups that the mote has now.
    held: ShadowTable,
    /// The flows and groups that the mote will have once it has carried out all the queued
    /// requests.
    wanted: ShadowTable,
    requests: VecDeque<Request>,
    /// The index of a request that may have made the mote refuse a batch. The next batch ends just
    /// before that request, which then starts the batch after. If that batch fails at its first
    /// change, no earlier change can be to blame, and the request is refused.
    cut: Option<usize>,
    /// Whether a request has left the queue since [`take_progress`](Self::take_progress).
    has_shrunk: bool,
}

/// Flow-mods and group-mods from the head of the queue that are on their way to the mote, which
/// applies all or none of them, and only to the expected table (a gated batch).
#[derive(Debug)]
pub struct Batch {
    /// For each change in the batch, the index of its request in the backlog, and its place in the
    /// bundle if that request is one.
    origins: Vec<(usize, usize)>,
    made: Instant,
}

impl Batch {
    /// Whether all the batch's changes are of one request.
    pub fn is_single(&self) -> bool {
        self.second_request().is_none()
    }

    fn second_request(&self) -> Option<&(usize, usize)> {
        let (first, _) = self.origins.first()?;
        self.origins.iter().find(|(request, _)| request != first)
    }

    /// How many queued requests the batch completes, including those that were left out of it
    /// because they change nothing.
    fn requests(&self) -> usize {
        self.origins.last().map_or(0, |(last, _)| last + 1)
    }
}

impl Backlog {
    pub fn new(held: ShadowTable) -> Self {
        Self { wanted: held.clone(), held, requests: VecDeque::new(), cut: None, has_shrunk: false }
    }

    pub const fn held(&self) -> &ShadowTable {
        &self.held
    }

    /// The same table as [`held`](Self::held), for noting the mote's counters.
    pub const fn counters(&mut self) -> &mut ShadowTable {
        &mut self.held
    }

    pub const fn wanted(&self) -> &ShadowTable {
        &self.wanted
    }

    /// The table that a packet meets if the gateway handles it. Its counters are never shown.
    pub const fn wanted_table(&mut self) -> &mut IndexedTable {
        self.wanted.table_mut()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Request> {
        self.requests.iter()
    }

    pub fn first(&self) -> Option<&Request> {
        self.requests.front()
    }

    pub fn pop(&mut self) -> Option<Request> {
        self.remove(0)
    }

    pub fn remove(&mut self, index: usize) -> Option<Request> {
        self.has_shrunk = true;
        self.requests.remove(index)
    }

    /// The index of the first request for statistics that `is_wanted` selects, and that waits neither
    /// for the gateway's repairs of the table nor for an earlier request of its own controller. A poll
    /// waits only for that controller's changes and barriers.
    pub fn find_answerable(&self, is_wanted: impl Fn(&Request) -> bool) -> Option<usize> {
        let (mut senders, mut changers) = (BTreeSet::new(), BTreeSet::new());
        self.requests.iter().take_while(|it| it.sender.is_some()).position(|it| {
            let is_first = senders.insert(it.sender);
            if matches!(it.kind, Kind::Change | Kind::Barrier) {
                changers.insert(it.sender);
            }
            let is_free = is_first || it.is_poll && !changers.contains(&it.sender);
            is_free && it.kind == Kind::Statistics && is_wanted(it)
        })
    }

    /// Turns the requests for statistics that `is_chosen` selects into polls.
    pub fn hurry(&mut self, is_chosen: impl Fn(&Request) -> bool) {
        let requests = self.requests.iter_mut().filter(|it| it.kind == Kind::Statistics);
        requests.for_each(|it| it.is_poll |= is_chosen(it));
    }

    /// Whether a request has left the queue since the last call, which makes room for another.
    pub fn take_progress(&mut self) -> bool {
        std::mem::take(&mut self.has_shrunk)
    }

    pub fn sent_by(&self, sender: ConnectionId) -> impl Iterator<Item = &Request> {
        self.requests.iter().filter(move |it| it.sender == Some(sender))
    }

    /// Whether `sender` may queue another request. Others cannot take the room for its first few.
    pub fn has_room_for(&self, sender: ConnectionId) -> bool {
        let limit = match self.requests.len() {
            ..MAX_REQUESTS => MAX_PER_SENDER,
            length if length < 2 * MAX_REQUESTS => TURN,
            _ => 0,
        };
        self.sent_by(sender).count() < limit
    }

    /// Queues a request, unless it has a change that the mote's table would refuse.
    pub fn push(&mut self, mut request: Request) -> Result<(), (Box<Request>, Refusal)> {
        if let Err(refusal) = request.apply_new_to(&mut self.wanted) {
            return Err((request.into(), refusal));
        }
        let is_before =
            |it: &Request| it.is_sent || it.sender.is_none() || it.sender == request.sender;
        let earliest = self.requests.iter().rposition(is_before).map_or(0, |last| last + 1);
        let last = self.requests.len();
        if request.sender.is_none() || last - earliest <= LONG_QUEUE {
            self.requests.push_back(request);
            return Ok(());
        }
        // A change may overtake others only if the table ends up the same in either order.
        let digest = self.wanted.digest();
        let is_busy = self.requests.iter().filter(|it| it.sender == request.sender).count() >= TURN;
        let place = if is_busy { earliest + TURN } else { earliest };
        self.requests.insert(place, request);
        if self.try_order() != Some(digest) {
            let request = self.requests.remove(place);
            self.requests.extend(request);
            self.try_order();
        }
        Ok(())
    }

    /// Applies the queued changes in their present order to a copy of the mote's table. Returns the
    /// hash (digest) of the result, or `None` if a change is refused.
    fn try_order(&mut self) -> Option<Digest> {
        let mut table = self.held.clone();
        self.requests.iter_mut().try_for_each(|request| request.apply_to(&mut table)).ok()?;
        Some(table.digest())
    }

    /// For a mote that has left: drops all queued requests but flow-mods and group-mods. Those are
    /// kept for its return, since controllers get no reply to them and may assume that they took
    /// effect.
    pub fn drop_all_but_changes(&mut self) {
        self.requests.retain(|request| request.kind == Kind::Change);
    }

    /// Edits the gateway's copy of the mote's table (the shadow table), and refuses the queued
    /// changes that no longer apply to it.
    pub fn revise<T>(
        &mut self,
        controllers: &mut ControllerSide,
        edit: impl FnOnce(&mut ShadowTable, &mut ControllerSide) -> T,
    ) -> T {
        let result = edit(&mut self.held, controllers);
        self.replay(controllers);
        result
    }

    /// Records that the mote's table has turned out to be `actual`. Queues, ahead of all other
    /// requests, the changes that bring back the table which the gateway last knew it to have.
    pub fn restore(
        &mut self,
        now: Instant,
        actual: ShadowTable,
        longest_idle: Duration,
        controllers: &mut ControllerSide,
    ) {
        let announce: OnRemoved<'_> = &mut |removed| controllers.announce(removed.into());
        self.held.expire_missing(now, &actual, longest_idle, announce);
        let repairs: Vec<_> =
            actual.table().changes_to(self.held.table()).filter_map(Request::own).collect();
        repairs.into_iter().rev().for_each(|repair| self.requests.push_front(repair));
        (self.held, self.cut) = (actual, None);
        self.replay(controllers);
    }

    /// Recomputes the wanted table by applying the queued changes to the table that the mote has
    /// now, and refuses those that no longer apply.
    fn replay(&mut self, controllers: &mut ControllerSide) {
        self.wanted = self.held.clone();
        self.requests.retain_mut(|request| {
            let outcome = request.apply_to(&mut self.wanted);
            self.has_shrunk |= outcome.is_err();
            outcome.map_err(|(change, code)| controllers.refuse(request, change, code)).is_ok()
        });
    }

    /// When the flow-mods and group-mods at the head of the queue should be sent to the mote. That
    /// is at once if the last is a bundle, or any other kind of request waits behind them.
    pub fn due(&self) -> Option<Instant> {
        let (first, last) = (self.first()?, self.requests.back()?);
        Some(match first.kind {
            Kind::Change
                if self.changes().count() == self.requests.len() && last.bundle.is_none() =>
            {
                (last.arrival + QUIET).min(first.arrival + LONGEST_WAIT)
            }
            _ => Instant::ZERO,
        })
    }

    fn changes(&self) -> impl Iterator<Item = &Request> {
        self.requests.iter().take_while(|request| request.kind == Kind::Change)
    }

    /// Makes a batch of the changes at the head of the queue. `None` means that the queue has
    /// changed instead: changes that cancel out were dropped, or the first was refused or altered.
    pub fn next_batch(
        &mut self,
        now: Instant,
        xid: u32,
        limits: &Introduction,
        controllers: &mut ControllerSide,
    ) -> Option<(Batch, EncodedBatch)> {
        let base = self.held.digest();
        let plain = self.changes().take_while(|request| !request.has_side_effect());
        if let Some((last, _)) = plain.enumerate().filter(|(_, it)| it.digest == base).last() {
            self.requests.drain(..=last).for_each(|request| controllers.confirm(&request));
            (self.has_shrunk, self.cut) = (true, None);
            return None;
        }
        let cut = self.cut.take().unwrap_or(usize::MAX);
        let batch = self.longest_batch(now, xid, limits, cut);
        match &batch {
            None if self.first()?.digest == base => self.force_readd(controllers),
            None => self.refuse_first(0, ErrorCode::REQUEST_BAD_LEN, controllers),
            Some((batch, _)) => {
                self.requests.iter_mut().take(batch.requests()).for_each(|it| it.is_sent = true);
            }
        }
        batch
    }

    fn longest_batch(
        &self,
        now: Instant,
        xid: u32,
        limits: &Introduction,
        cut: usize,
    ) -> Option<(Batch, EncodedBatch)> {
        let base = self.held.digest();
        let mut origins = Vec::new();
        let needed = self.changes().take(cut).enumerate().flat_map(|(index, request)| {
            let changes = request.changes.iter().filter_map(|it| Some((it.origin, it.for_mote()?)));
            let count = changes.clone().count();
            changes
                .zip(1..)
                .map(move |(change, nth)| (index, change, (nth == count).then_some(request.digest)))
        });
        let steps = needed.map(|(index, (origin, change), end)| {
            origins.push((index, origin));
            // A batch may end only with a request, and not if the table's hash (digest) after it,
            // the `target`, would be the one that the mote has already. The mote would take that
            // batch for one that it has applied before, and skip it.
            Step { change, target: end.filter(|&target| target != base) }
        });
        let encoded = gate::longest_batch(limits, xid, base, steps)?;
        origins.truncate(encoded.changes);
        Some((Batch { origins, made: now }, encoded))
    }

    /// Makes the mote restart the timers of a flow that is added again unchanged. Such an add
    /// leaves the table's hash (digest) as it was, so the mote would skip it. This first adds the
    /// flow with a harmless flag flipped, and the real add then changes the digest back.
    fn force_readd(&mut self, controllers: &mut ControllerSide) {
        let Some(first) = self.requests.front_mut() else { return };
        let is_held = |add: &FlowMod<'_>| {
            let mut trial = self.held.clone();
            trial.apply(Instant::ZERO, &TableChange::FlowMod(*add)).is_ok()
                && trial.digest() == self.held.digest()
        };
        let mut additions =
            first.changes.iter().filter(|it| it.has_side_effect).filter_map(Change::addition);
        let altered = additions.find(is_held).and_then(|add| {
            let flags = add.flags ^ FlowFlags::NO_BYT_COUNTS;
            Request::own(TableChange::FlowMod(FlowMod { flags, ..add }))
        });
        match altered {
            Some(mut altered) => {
                altered.changes.iter_mut().for_each(|it| it.has_side_effect = true);
                self.requests.push_front(altered);
                self.replay(controllers);
            }
            None => first.changes.iter_mut().for_each(|it| it.has_side_effect = false),
        }
    }

    pub fn handle_reply(
        &mut self,
        batch: &Batch,
        reply: &GateReply,
        controllers: &mut ControllerSide,
    ) {
        let (suspect, code) = match reply.outcome {
            GateOutcome::APPLIED | GateOutcome::UNCHANGED => {
                return self.commit(batch, false, controllers);
            }
            GateOutcome::WRONG_BASE => return,
            GateOutcome::FAILED => {
                (batch.origins.get(usize::from(reply.failed_change)), reply.error)
            }
            // The batch did not give the mote's table the hash (digest) that the gateway predicted
            // from its copy. So some change touches an entry that the copy lacks, such as a group
            // that the mote cannot describe. The reply does not say which change, so the first
            // request is tried alone.
            _ => (batch.second_request(), ErrorCode::REQUEST_EPERM),
        };
        // A change might have failed merely because of the changes before it in the batch. So the
        // controller gets an error only if its change was the first of the batch; a later one is
        // retried at the start of another batch.
        match suspect {
            Some(&(index, _)) if index > 0 => self.cut = Some(index),
            _ => self.refuse_first(suspect.map_or(0, |&(_, change)| change), code, controllers),
        }
    }

    /// Whether the table hash (`digest`) that the mote has reported shows that it applied the
    /// unanswered `batch`: flow timeouts can lead to that digest from the table after the batch,
    /// but not from the table before.
    pub fn is_only_explained_by(&self, now: Instant, digest: Digest, batch: &Batch) -> bool {
        let mut after = self.held.clone();
        for change in self.changes().take(batch.requests()).flat_map(|it| &it.changes) {
            let _ = after.apply(batch.made, &change.get());
        }
        let explains = |mut shadow: ShadowTable| shadow.expire_to_match(now, digest, &mut |_| {});
        explains(after) && !explains(self.held.clone())
    }

    /// Records that the mote has applied a batch: its changes move from the queue to the gateway's
    /// copy of the mote's table. With `is_silent`, the mote's own flow-removed messages for the batch
    /// are lost, and are made up from the copy.
    pub fn commit(&mut self, batch: &Batch, is_silent: bool, controllers: &mut ControllerSide) {
        let count = batch.requests().min(self.changes().count());
        for request in self.requests.drain(..count) {
            let on_removed = &mut |removed: FlowRemoved<'_>| {
                if is_silent {
                    controllers.announce(removed.into());
                }
            };
            // This cannot fail: when they were queued, the same changes were applied to `wanted`, a
            // copy of this table.
            for change in &request.changes {
                let _ = self.held.apply_reporting(batch.made, &change.get(), on_removed);
            }
            controllers.confirm(&request);
        }
        self.has_shrunk = true;
    }

    /// Refuses the first request. If it is a bundle, `change` is the one of its changes at fault.
    pub fn refuse_first(
        &mut self,
        change: usize,
        code: ErrorCode,
        controllers: &mut ControllerSide,
    ) {
        if let Some(request) = self.pop() {
            controllers.refuse(&request, change, code);
            self.replay(controllers);
        }
    }
}
