//! A controller's request, as it waits in the queue of requests for a mote (the backlog).

use sof_agent::ConnectionId;
use sof_table::Instant;
use sof_wire::openflow::{
    Body, BufferId, Digest, FlowCommand, FlowFlags, FlowMod, GroupMod, Message, MessageBuf,
    RequestBody, TableChange,
};
use sof_wire::{Encode, List};

use crate::logic::watches::portable_buckets;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Change,
    PacketOut,
    Statistics,
    Barrier,
}

impl Kind {
    /// The kind of a message, or `None` if the gateway can answer it without the mote.
    pub const fn of(body: &Body<'_>) -> Option<Self> {
        use RequestBody::{Aggregate, Flow, Group, GroupDescription, Table};

        Some(match body {
            Body::FlowMod(_) | Body::GroupMod(_) => Self::Change,
            Body::PacketOut(_) => Self::PacketOut,
            Body::BarrierRequest => Self::Barrier,
            Body::MultipartRequest(request) => match request.body {
                Flow(_) | Aggregate(_) | Table | Group { .. } | GroupDescription => {
                    Self::Statistics
                }
                _ => return None,
            },
            _ => return None,
        })
    }
}

#[derive(Debug)]
pub struct Request {
    /// The controller that sent the request, or `None` for a change that the gateway has made up.
    pub sender: Option<ConnectionId>,
    pub message: MessageBuf,
    pub kind: Kind,
    pub arrival: Instant,
    /// The hash (digest) that the mote's table will have after this request and all before it.
    pub digest: Digest,
    /// Whether the request must reach the mote even if the table's contents end up unchanged, for
    /// example because it restarts a flow's timers.
    pub has_side_effect: bool,
}

impl Request {
    pub fn new(
        sender: Option<ConnectionId>,
        message: MessageBuf,
        kind: Kind,
        arrival: Instant,
    ) -> Self {
        let message = with_portable_buckets(&message).unwrap_or(message);
        Self { sender, message, kind, arrival, digest: Digest::EMPTY, has_side_effect: false }
    }

    /// A flow-mod or group-mod that the gateway makes by itself. Its arrival is set to time zero,
    /// so it counts as overdue and is not held back for others to join it in a batch.
    pub fn own(change: TableChange<'_>) -> Option<Self> {
        let body = match change {
            TableChange::FlowMod(change) => Body::from(change),
            TableChange::GroupMod(change) => change.into(),
            _ => return None,
        };
        let message = MessageBuf::parse(Message::new(0, body).encode_to_vec().ok()?).ok()?;
        Some(Self::new(None, message, Kind::Change, Instant::ZERO))
    }

    pub fn change(&self) -> Option<TableChange<'_>> {
        match self.message.message().body {
            Body::FlowMod(change) => {
                Some(TableChange::FlowMod(FlowMod { buffer: BufferId::NONE, ..change }))
            }
            Body::GroupMod(change) => Some(TableChange::GroupMod(change)),
            _ => None,
        }
    }

    /// The request's flow-mod or group-mod, without the `CHECK_OVERLAP` flag: the gateway has
    /// already made that check, and a mote may not support it.
    pub fn checked_change(&self) -> Option<TableChange<'_>> {
        let mut change = self.change()?;
        if let TableChange::FlowMod(change) = &mut change {
            change.flags -= FlowFlags::CHECK_OVERLAP;
        }
        Some(change)
    }

    pub fn addition(&self) -> Option<FlowMod<'_>> {
        match self.checked_change()? {
            TableChange::FlowMod(change) if change.command == FlowCommand::ADD => Some(change),
            _ => None,
        }
    }
}

/// A group-mod with [`portable_buckets`], or `None` for any other message.
fn with_portable_buckets(message: &MessageBuf) -> Option<MessageBuf> {
    let Message { xid, body: Body::GroupMod(change), .. } = message.message() else { return None };
    let buckets = portable_buckets(&change);
    let change = GroupMod { buckets: List::new(&buckets), ..change };
    MessageBuf::parse(Message::new(xid, change).encode_to_vec().ok()?).ok()
}
