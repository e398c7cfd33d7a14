//! Takes controllers' flow-mods, group-mods and bundles: checks them against the gateway's copy of
//! the mote's table, and queues them.

use std::time::Duration;

use sof_agent::{Bundle, ConnectionId, HeapAgent, Progress};
use sof_control::gate::{self, Step};
use sof_table::Instant;
use sof_wire::Encode;
use sof_wire::openflow::{
    Body, BufferId, BundleError, ErrorCode, FlowCommand, FlowMod, MessageBuf, TableChange, TableId,
};
use tracing::warn;

use super::request::{Change, Kind, Refusal, Request, change_in};
use super::shadow_table::ShadowTable;
use super::{Proxy, plain_fields};

/// How long the gateway trusts its copy of a table after the mote has confirmed it. Timeouts are
/// whole seconds.
const CONFIRMED_FOR: Duration = Duration::from_secs(1);

/// The state of asking a mote whether flows have timed out since its last report.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Recheck {
    #[default]
    None,
    /// The mote is to be asked for the hash (digest) of its table.
    Wanted,
    /// It has answered, and the gateway's copy of its table may yet have to catch up.
    Answered,
    /// The copy was right at this time.
    Done(Instant),
}

impl Proxy {
    /// Takes a flow-mod or a group-mod.
    pub(super) fn take_change(
        &mut self,
        now: Instant,
        sender: ConnectionId,
        message: &MessageBuf,
    ) -> Result<Progress, ErrorCode> {
        let Some(change) = change_in(message.message().body) else { return Ok(Progress::Done) };
        if message.as_bytes().len() > self.limits().max_message.into() {
            return Err(ErrorCode::REQUEST_BAD_LEN);
        }
        let changes = self.prepare(self.backlog.wanted(), change, 0)?;
        let request = |changes| Request {
            changes,
            ..Request::new(Some(sender), message.clone(), Kind::Change, now)
        };
        let (mut whole, mut outcome) = (request(changes), Ok(()));
        // A flow-mod that names flows by their plain form may have become many. They go to the mote
        // together if they fit a batch. If not, the gateway at least takes all of them or none.
        if whole.changes.len() > 1 {
            outcome = whole.apply_new_to(&mut self.backlog.wanted().clone());
        }
        let requests = match whole.changes.len() == 1 || self.fits_one_batch(&whole) {
            true => vec![whole],
            false => whole.changes.into_iter().map(|change| request(vec![change])).collect(),
        };
        let push = |request| self.backlog.push(request).map_err(|(_, refusal)| refusal);
        match outcome.and_then(|()| requests.into_iter().try_for_each(push)) {
            Err((_, code)) if self.must_recheck(now, sender, code) => Ok(Progress::Paused),
            Err((_, code)) => Err(code),
            // A flow-mod that names a buffer also asks for that packet to be sent. Motes buffer
            // none, so the flow is added and only the sending fails.
            Ok(()) => match message.message().body {
                Body::FlowMod(it)
                    if it.buffer != BufferId::NONE && it.command < FlowCommand::DELETE =>
                {
                    Err(ErrorCode::REQUEST_BUFFER_UNKNOWN)
                }
                _ => Ok(Progress::Done),
            },
        }
    }

    /// Takes the message that commits `bundle`. The bundle goes to the mote as one atomic (gated)
    /// batch, and the commit is answered when the mote has applied or refused that.
    pub(super) fn take_bundle(
        &mut self,
        now: Instant,
        commit: MessageBuf,
        bundle: Bundle,
    ) -> Progress {
        let sender = bundle.connection();
        let mut request = Request::new(Some(sender), commit, Kind::Change, now);
        let outcome = self.unpack(&bundle, &mut request);
        if let Err(Some((_, code))) = outcome
            && self.must_recheck(now, sender, code)
        {
            self.habits.entry(sender).or_default().bundle = Some(bundle);
            return Progress::Paused;
        }
        match outcome {
            Ok(()) => {
                request.bundle = Some(bundle.into());
                if let Err((request, (change, code))) = self.backlog.push(request) {
                    self.controllers.refuse(&request, change, code);
                }
            }
            Err(Some((change, code))) => bundle.refuse(change, code, &mut self.controllers.outbox),
            Err(None) => {
                let (mote, room) = (self.controllers.mote(), gate::max_changes_len(&self.limits()));
                warn!("mote {mote} takes {room} bytes of changes at once, and a bundle has more");
                bundle.fail(BundleError::MSG_TOO_MANY.into(), &mut self.controllers.outbox);
            }
        }
        Progress::Done
    }

    /// Gives `request` the changes of `bundle`. The error is `None` if they are too long for a batch.
    fn unpack(&self, bundle: &Bundle, request: &mut Request) -> Result<(), Option<Refusal>> {
        let (before, mut changes) = (self.backlog.wanted(), Vec::new());
        let mut after = before.clone();
        for (origin, (message, _)) in bundle.requests().enumerate() {
            // The radio cannot promise that a packet-out succeeds with the rest.
            let change = change_in(message.body).ok_or((origin, BundleError::MSG_UNSUP.into()))?;
            for change in self.prepare(&after, change, origin).map_err(|code| (origin, code))? {
                request.changes = vec![change];
                request.apply_new_to(&mut after)?;
                changes.append(&mut request.changes);
            }
        }
        request.changes = changes;
        // A controller may delete all flows and add them again, to change only a few.
        if !self.fits_one_batch(request) && !request.has_side_effect() {
            request.unsent = std::mem::take(&mut request.changes);
            request.apply_new_to(&mut before.clone())?;
            if request.digest != after.digest() {
                return Err(None);
            }
        }
        if self.fits_one_batch(request) { Ok(()) } else { Err(None) }
    }

    fn fits_one_batch(&self, request: &Request) -> bool {
        let changes = || request.changes.iter().filter_map(Change::for_mote);
        let steps = changes().map(|change| Step { change, target: Some(request.digest) });
        let base = self.backlog.wanted().digest();
        // The largest xid takes the most room.
        let batch = gate::longest_batch(&self.limits(), u8::MAX.into(), base, steps);
        batch.map_or(0, |batch| batch.changes) == changes().count()
    }

    /// Checks a controller's change as far as that needs no trial, and returns the changes that
    /// carry it out on `table`. They are several only if it names flows by their plain form.
    fn prepare(
        &self,
        table: &ShadowTable,
        change: TableChange<'_>,
        origin: usize,
    ) -> Result<Vec<Change>, ErrorCode> {
        let changes = match change {
            TableChange::FlowMod(_) if self.has_policy => return Err(ErrorCode::FLOW_MOD_EPERM),
            _ if self.has_policy => return Err(ErrorCode::GROUP_MOD_EPERM),
            TableChange::FlowMod(it)
                if it.table != TableId::ALL && it.table.0 >= self.limits().tables =>
            {
                return Err(ErrorCode::FLOW_MOD_BAD_TABLE_ID);
            }
            TableChange::FlowMod(it) if self.controllers.shows_plain_fields => {
                let translated = plain_fields::translate(table.table(), &it)?;
                translated.into_iter().map(TableChange::FlowMod).collect()
            }
            _ => vec![change],
        };
        let prepare = |change| {
            let change = Change::new(change, origin).ok_or(ErrorCode::REQUEST_BAD_LEN)?;
            HeapAgent::check_change(&change.get())?;
            if self.would_outgrow(table, &change.get()) {
                return Err(ErrorCode::REQUEST_BAD_LEN);
            }
            Ok(change)
        };
        changes.into_iter().map(prepare).collect()
    }

    /// Whether `change` is a modify that would make a flow too long to fit in one message of table
    /// changes (a gated batch). The gateway could not put such a flow back after the mote restarts.
    fn would_outgrow(&self, table: &ShadowTable, change: &TableChange<'_>) -> bool {
        let TableChange::FlowMod(FlowMod { command: FlowCommand::MODIFY, .. }) = change else {
            return false;
        };
        let too_long = |shadow: &ShadowTable| {
            let additions = shadow.table().flows().map(|it| TableChange::FlowMod(it.to_flow_mod()));
            additions.filter(|it| it.encoded_len() > gate::max_changes_len(&self.limits())).count()
        };
        let mut after = table.clone();
        after.apply(Instant::ZERO, change).is_ok() && too_long(&after) > too_long(table)
    }

    /// Whether a change that the gateway's copy of the table refuses with `code` must wait while the
    /// mote is asked if the copy still holds. Flows that are in the way may have timed out, which a
    /// mote reports only after a while.
    fn must_recheck(&mut self, now: Instant, sender: ConnectionId, code: ErrorCode) -> bool {
        const IN_THE_WAY: [ErrorCode; 4] = [
            ErrorCode::FLOW_MOD_TABLE_FULL,
            ErrorCode::FLOW_MOD_OVERLAP,
            ErrorCode::GROUP_MOD_OUT_OF_GROUPS,
            ErrorCode::GROUP_MOD_OUT_OF_BUCKETS,
        ];
        let habits = self.habits.entry(sender).or_default();
        let is_confirmed = matches!(self.recheck, Recheck::Done(at) if now < at + CONFIRMED_FOR);
        if habits.awaits_recheck
            || is_confirmed
            || !IN_THE_WAY.contains(&code)
            || !self.backlog.held().may_have_expired(now)
        {
            return false;
        }
        habits.awaits_recheck = true;
        self.recheck.want();
        true
    }
}

impl Recheck {
    /// Has the mote asked, unless that is under way.
    pub const fn want(&mut self) {
        if !self.is_under_way() {
            *self = Self::Wanted;
        }
    }

    pub const fn is_under_way(self) -> bool {
        matches!(self, Self::Wanted | Self::Answered)
    }
}
