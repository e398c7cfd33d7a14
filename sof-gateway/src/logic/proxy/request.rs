//! A controller's request, as it waits in the queue of requests for a mote (the backlog).

use sof_agent::{Bundle, ConnectionId};
use sof_match::Match;
use sof_table::Instant;
use sof_wire::openflow::{
    Body, BufferId, Digest, ErrorCode, FlowCommand, FlowFlags, FlowMod, GroupMod, Message,
    MessageBuf, RequestBody, TableChange,
};
use sof_wire::{Encode, List};

use super::shadow_table::ShadowTable;
use crate::logic::watches::portable_buckets;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A flow-mod, a group-mod, or a committed bundle of them.
    Change,
    PacketOut,
    Statistics,
    Barrier,
}

impl Kind {
    /// The kind of a message, or `None` if the gateway can answer it without the mote.
    pub const fn of(body: &Body<'_>) -> Option<Self> {
        use RequestBody::{Aggregate, Flow, Group, GroupDescription, Port, Table};

        Some(match body {
            Body::FlowMod(_) | Body::GroupMod(_) => Self::Change,
            Body::PacketOut(_) => Self::PacketOut,
            Body::BarrierRequest => Self::Barrier,
            Body::MultipartRequest(request) => match request.body {
                Flow(_) | Aggregate(_) | Table | Group { .. } | GroupDescription => {
                    Self::Statistics
                }
                // The agent that stands in for the mote writes this reply, so it must see each part
                // of a request that has several, at once.
                Port { .. } if request.flags.is_empty() => Self::Statistics,
                _ => return None,
            },
            _ => return None,
        })
    }
}

/// Why a request was refused: the index of its change that is at fault, and the error.
pub type Refusal = (usize, ErrorCode);

#[derive(Debug)]
pub struct Request {
    /// The controller that sent the request, or `None` for a change that the gateway has made up.
    pub sender: Option<ConnectionId>,
    pub message: MessageBuf,
    pub kind: Kind,
    pub arrival: Instant,
    /// What the request does to the mote's table. If that takes several changes, as a bundle
    /// does, they must reach the mote together.
    pub changes: Vec<Change>,
    /// A bundle's own changes, if they are too long to send. `changes` is then the difference that
    /// they make to the table, which is worked out anew whenever the table before them changes.
    pub unsent: Vec<Change>,
    /// The bundle that the request commits, if it is such a commit.
    pub bundle: Option<Box<Bundle>>,
    /// The hash (digest) that the mote's table will have after this request and all before it.
    pub digest: Digest,
    /// Whether the request has been sent in a batch, so that no other may be put before it.
    pub is_sent: bool,
    /// For statistics: whether the request takes the counters last fetched, instead of waiting for
    /// the mote.
    pub is_poll: bool,
}

/// A flow-mod or a group-mod.
#[derive(Debug)]
pub struct Change {
    message: MessageBuf,
    /// The index in its bundle of the request that this change comes from, or else 0.
    pub origin: usize,
    /// Whether the change alters the table that the changes before it leave.
    alters: bool,
    /// Whether the change must reach the mote even if the table's contents end up unchanged, for
    /// example because it restarts a flow's timers.
    pub has_side_effect: bool,
}

impl Change {
    pub fn new(change: TableChange<'_>, origin: usize) -> Option<Self> {
        let buckets;
        let body = match change {
            // Motes buffer no packets.
            TableChange::FlowMod(change) => FlowMod { buffer: BufferId::NONE, ..change }.into(),
            TableChange::GroupMod(change) => {
                buckets = portable_buckets(&change);
                Body::from(GroupMod { buckets: List::new(&buckets), ..change })
            }
            _ => return None,
        };
        let message = MessageBuf::parse(Message::new(0, body).encode_to_vec().ok()?).ok()?;
        Some(Self { message, origin, alters: false, has_side_effect: false })
    }

    pub fn get(&self) -> TableChange<'_> {
        // The message was made from a change, so the fallback is never used.
        change_in(self.message.message().body)
            .unwrap_or(TableChange::Unknown { kind: 0, data: &[] })
    }

    /// The change as the mote gets it, or `None` if the mote can do without. It lacks the flag
    /// `CHECK_OVERLAP`: the gateway has already made that check, and a mote may not support it.
    pub fn for_mote(&self) -> Option<TableChange<'_>> {
        let mut change = self.get();
        if let TableChange::FlowMod(change) = &mut change {
            change.flags -= FlowFlags::CHECK_OVERLAP;
        }
        (self.alters || self.has_side_effect).then_some(change)
    }

    /// The flow that the change adds, if it is an add, without the flag `CHECK_OVERLAP`.
    pub fn addition(&self) -> Option<FlowMod<'_>> {
        match self.get() {
            TableChange::FlowMod(change) if change.command == FlowCommand::ADD => {
                Some(FlowMod { flags: change.flags - FlowFlags::CHECK_OVERLAP, ..change })
            }
            _ => None,
        }
    }

    /// Works out whether the change has a side effect. It must have been applied to a table.
    fn find_side_effect(&mut self) {
        self.has_side_effect = self.addition().is_some_and(|add| {
            add.idle_timeout | add.hard_timeout != 0
                || add.flags.contains(FlowFlags::RESET_COUNTS)
                // This add may follow a delete of the same flow. The two must not cancel out, or
                // the mote would send no flow-removed message for the delete.
                || add.flags.contains(FlowFlags::SEND_FLOW_REM) && self.alters
        });
    }
}

/// The flow-mod or group-mod that a message is.
pub const fn change_in(body: Body<'_>) -> Option<TableChange<'_>> {
    match body {
        Body::FlowMod(change) => Some(TableChange::FlowMod(change)),
        Body::GroupMod(change) => Some(TableChange::GroupMod(change)),
        _ => None,
    }
}

impl Request {
    /// A request without any changes yet.
    pub const fn new(
        sender: Option<ConnectionId>,
        message: MessageBuf,
        kind: Kind,
        arrival: Instant,
    ) -> Self {
        Self {
            sender,
            message,
            kind,
            arrival,
            changes: Vec::new(),
            unsent: Vec::new(),
            bundle: None,
            digest: Digest::EMPTY,
            is_sent: false,
            is_poll: false,
        }
    }

    /// A flow-mod or group-mod that the gateway makes by itself. Its arrival is set to time zero,
    /// so it counts as overdue and is not held back for others to join it in a batch.
    pub fn own(change: TableChange<'_>) -> Option<Self> {
        let change = Change::new(change, 0)?;
        let request = Self::new(None, change.message.clone(), Kind::Change, Instant::ZERO);
        Some(Self { changes: vec![change], ..request })
    }

    pub fn has_side_effect(&self) -> bool {
        self.changes.iter().any(|change| change.has_side_effect)
    }

    /// Applies all of the request's changes to `table`, or none, and notes what they do to it.
    pub fn apply_to(&mut self, table: &mut ShadowTable) -> Result<(), Refusal> {
        if !self.unsent.is_empty() {
            self.changes = difference(table, &self.unsent)?;
        }
        let before = (self.changes.len() > 1).then(|| table.clone());
        let outcome = self.changes.iter_mut().try_for_each(|change| {
            let digest = table.digest();
            table.apply(self.arrival, &change.get()).map_err(|it| (change.origin, it.into()))?;
            change.alters = table.digest() != digest;
            Ok(())
        });
        if let Some(before) = before.filter(|_| outcome.is_err()) {
            *table = before;
        }
        self.digest = table.digest();
        outcome
    }

    /// Like [`apply_to`](Self::apply_to), for a request that has just come.
    pub fn apply_new_to(&mut self, table: &mut ShadowTable) -> Result<(), Refusal> {
        if let Some(change) = self.changes.iter().find(|it| table.deletes_unseen_group(&it.get())) {
            return Err((change.origin, ErrorCode::REQUEST_EPERM));
        }
        self.apply_to(table)?;
        if self.unsent.is_empty() {
            self.changes.iter_mut().for_each(Change::find_side_effect);
        }
        Ok(())
    }
}

/// The fewest changes that do to `table` what `changes` do. Each has the origin of the last of
/// `changes` that names the same flow or group, or else of the first.
fn difference(table: &ShadowTable, changes: &[Change]) -> Result<Vec<Change>, Refusal> {
    let mut after = table.clone();
    for change in changes {
        after.apply(Instant::ZERO, &change.get()).map_err(|it| (change.origin, it.into()))?;
    }
    let canonical = |it: &FlowMod<'_>| {
        let matches = Match::from_wire(it.match_fields).ok().map(|it| it.as_bytes().to_vec());
        (it.table, it.priority, matches)
    };
    let is_same = |one: &TableChange<'_>, other: &TableChange<'_>| match (one, other) {
        (TableChange::FlowMod(one), TableChange::FlowMod(other)) => {
            canonical(one) == canonical(other)
        }
        (TableChange::GroupMod(one), TableChange::GroupMod(other)) => one.group == other.group,
        _ => false,
    };
    let with_origin = |change| {
        let source = changes.iter().rfind(|it| is_same(&it.get(), &change));
        Change::new(change, source.map_or(0, |it| it.origin))
    };
    Ok(table.table().changes_to(after.table()).filter_map(with_origin).collect())
}
