//! The controller's state for one connected switch: sending to it, reading its messages, and the
//! echo-request keepalive.

use std::net::SocketAddr;
use std::num::NonZeroU32;
use std::task::{Context, Poll};
use std::time::Duration;
use std::{io, mem};

use sof_table::{Flow, TableError};
use sof_wire::openflow::{
    Action, Body, BufferId, Features, Message, MessageBuf, PacketIn, PacketOut, PortDescription,
    TableChange,
};
use sof_wire::{Encode, List};
use tokio::time::Instant;

use super::event::{Content, in_port};
use super::ports::Ports;
use crate::channel::Connection;

/// The transaction id of keepalive echo requests. [`Datapath::send`] never uses it, so their
/// replies cannot be confused with replies to the user's requests.
const PROBE_XID: u32 = 0;

/// A switch as its [`Controller`](super::Controller) sees it.
///
/// Sending never blocks: messages are queued in order, and written during
/// [`next_event`](super::Controller::next_event). A switch that leaves 32 MiB unread is
/// disconnected, so pause a bulk transfer while the switch [is congested](Self::is_congested).
#[derive(Debug)]
pub struct Datapath {
    connection: Connection,
    features: Features,
    ports: Ports,
    next_xid: NonZeroU32,
    /// When the keepalive timer last restarted: at the last sign of life from the switch, or when
    /// the last probe was sent.
    quiet_since: Instant,
    /// Whether a keepalive probe has been sent since the last sign of life.
    is_probed: bool,
    /// Whether the send queue has been congested since the user was last told, by a `Drained`
    /// event, that it had room.
    was_congested: bool,
    /// Whether the user has called [`disconnect`](Self::disconnect).
    is_closing: bool,
}

/// Why a message was not sent. The connection is unaffected.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// The encoded message would have this many bytes, more than OpenFlow's limit of 65,535.
    #[error("a message cannot have {0} bytes, only {max}", max = Message::MAX_LEN)]
    TooLong(usize),
    /// The flow or table change cannot be converted to a flow-mod or group-mod.
    #[error(transparent)]
    Flow(#[from] TableError),
}

impl Datapath {
    pub(super) const fn new(
        connection: Connection,
        features: Features,
        ports: Ports,
        now: Instant,
    ) -> Self {
        Self {
            connection,
            features,
            ports,
            next_xid: NonZeroU32::MIN,
            quiet_since: now,
            is_probed: false,
            was_congested: false,
            is_closing: false,
        }
    }

    /// The switch's datapath id.
    pub const fn id(&self) -> u64 {
        self.features.datapath_id
    }

    /// The switch's socket address.
    pub const fn peer(&self) -> SocketAddr {
        self.connection.peer()
    }

    /// The features reply that the switch sent during the handshake.
    pub const fn features(&self) -> Features {
        self.features
    }

    /// The switch's ports as of the last event returned, ordered by port number.
    pub fn ports(&self) -> impl ExactSizeIterator<Item = PortDescription<'_>> {
        self.ports.iter()
    }

    /// Whether 256 KiB or more are queued for the switch. If so, a
    /// [`Drained`](super::EventKind::Drained) event follows once it has caught up.
    pub fn is_congested(&self) -> bool {
        self.connection.is_congested()
    }

    /// Queues any message, and returns the transaction id that its reply or error will carry.
    pub fn send<'a>(&mut self, body: impl Into<Body<'a>>) -> Result<u32, SendError> {
        let message = Message::new(self.next_xid.get(), body);
        let length = message.encoded_len();
        if length > Message::MAX_LEN {
            return Err(SendError::TooLong(length));
        }
        self.next_xid = self.next_xid.checked_add(1).unwrap_or(NonZeroU32::MIN);
        self.queue(&message);
        Ok(message.xid)
    }

    /// The transaction id that the next message will have.
    pub(super) const fn next_xid(&self) -> u32 {
        self.next_xid.get()
    }

    /// Adds a flow, replacing any with the same match and priority. Returns the transaction id.
    pub fn add_flow(&mut self, flow: &Flow) -> Result<u32, SendError> {
        self.send(flow.to_flow_mod()?)
    }

    /// Sends a flow-mod or group-mod, such as one read from a [flow
    /// file](sof_match::text::FlowFile). Returns the transaction id.
    pub fn change(&mut self, change: &TableChange<'_>) -> Result<u32, SendError> {
        match *change {
            TableChange::FlowMod(flow_mod) => self.send(flow_mod),
            TableChange::GroupMod(group_mod) => self.send(group_mod),
            _ => Err(TableError::UnknownChange(change.kind()).into()),
        }
    }

    /// Sends a packet-out that applies `actions` to the packet of a packet-in from this switch,
    /// whether or not the switch buffered it. Returns the transaction id.
    pub fn forward(
        &mut self,
        packet_in: &PacketIn<'_>,
        actions: &[Action<'_>],
    ) -> Result<u32, SendError> {
        let PacketIn { buffer, data, .. } = *packet_in;
        self.send(PacketOut {
            buffer,
            in_port: in_port(packet_in),
            actions: List::new(actions),
            data: if buffer == BufferId::NONE { data } else { &[] },
        })
    }

    /// Closes the connection, after writing as much of the queue as is possible without blocking.
    /// The switch's next event is [`Disconnected`](super::EventKind::Disconnected).
    pub const fn disconnect(&mut self) {
        self.is_closing = true;
    }

    fn queue(&mut self, message: &Message<'_>) {
        self.connection.send(message);
        self.was_congested |= self.is_congested();
    }

    /// Returns the switch's next event, or `None` when the connection has ended. `budget` is how
    /// many more messages may be read before the next switch gets its turn, and is decremented for
    /// each.
    pub(super) fn poll_event(
        &mut self,
        cx: &mut Context<'_>,
        now: Instant,
        keepalive: Option<Duration>,
        budget: &mut usize,
    ) -> Poll<io::Result<Option<Content>>> {
        if self.is_closing {
            return Poll::Ready(Ok(None));
        }
        // A switch stops reading while its replies are unread. If we also stopped reading because
        // of our own unsent messages, the two would deadlock.
        while *budget > 0
            && let Poll::Ready(bytes) = self.connection.poll_receive_ignoring_backlog(cx)?
        {
            let Some(bytes) = bytes else { return Poll::Ready(Ok(None)) };
            *budget -= 1;
            (self.quiet_since, self.is_probed) = (now, false);
            if let Some(content) = self.handle_message(&bytes)? {
                return Poll::Ready(Ok(Some(content)));
            }
        }
        if *budget == 0 {
            cx.waker().wake_by_ref();
        }
        self.keep_alive(now, keepalive)?;
        self.flush(cx, now)?;
        if self.was_congested && !self.is_congested() {
            self.was_congested = false;
            return Poll::Ready(Ok(Some(Content::Drained)));
        }
        Poll::Pending
    }

    /// Handles one message from the switch. Returns its event, or `None` for keepalive traffic.
    fn handle_message(&mut self, bytes: &[u8]) -> io::Result<Option<Content>> {
        let owned = match MessageBuf::parse(bytes) {
            Ok(owned) => owned,
            Err(error) => return Ok(Some(Content::Malformed(error))),
        };
        let Message { xid, body, .. } = owned.message();
        match body {
            Body::EchoRequest { data } => {
                self.queue(&Message::new(xid, Body::EchoReply { data }));
                return Ok(None);
            }
            Body::EchoReply { .. } if xid == PROBE_XID => return Ok(None),
            Body::PortStatus(status) => self.ports.update(status)?,
            _ => {}
        }
        Ok(Some(Content::Message(owned)))
    }

    fn flush(&mut self, cx: &mut Context<'_>, now: Instant) -> io::Result<()> {
        let (was_congested, before) = (self.is_congested(), self.connection.backlog_len());
        let _ = self.connection.poll_flush(cx)?;
        // A long send queue that shrinks counts as a sign of life, because a slow switch may not
        // have read as far as our echo request yet.
        if was_congested && self.connection.backlog_len() < before {
            (self.quiet_since, self.is_probed) = (now, false);
        }
        Ok(())
    }

    /// When the keepalive timer expires, or `None` if keepalive is off.
    pub(super) fn deadline(&self, keepalive: Option<Duration>) -> Option<Instant> {
        self.quiet_since.checked_add(keepalive?)
    }

    /// Sends an echo request when the keepalive timer first expires, and fails if it expires again.
    fn keep_alive(&mut self, now: Instant, keepalive: Option<Duration>) -> io::Result<()> {
        if self.deadline(keepalive).is_some_and(|deadline| deadline <= now) {
            if mem::replace(&mut self.is_probed, true) {
                return Err(io::Error::new(io::ErrorKind::TimedOut, "it is silent"));
            }
            self.quiet_since = now;
            self.queue(&Message::new(PROBE_XID, Body::EchoRequest { data: &[] }));
        }
        Ok(())
    }
}
