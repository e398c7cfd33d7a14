//! What a switch has queued for one controller: the connection's own send queue, and behind that a
//! share of the spool, which holds long bursts of flow-removed messages.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use sof_wire::openflow::{Body, Message};
use tokio::time::{Instant, Sleep, sleep_until};

use super::connection::{CONGESTED, MAX_BACKLOG};
use super::spool::{Share, Spool};
use super::{Connection, wake_after_io};

/// How long a controller may read nothing, once it is [`MAX_BACKLOG`] behind.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub struct Outbox {
    pub connection: Connection,
    /// What is queued behind the connection's own queue. While there is any, every message goes
    /// here, which keeps them in order.
    pub share: Share,
    /// The bytes of other messages than flow-removed that have gone to `share` since it was empty.
    spooled_replies: usize,
    /// When the controller last read while `share` was not empty, or when it began to fill.
    last_read: Instant,
    /// Fires when a controller that is far behind has read nothing for too long.
    stall: Option<Pin<Box<Sleep>>>,
}

impl Outbox {
    pub fn new(connection: Connection) -> Self {
        let (share, last_read) = (Share::default(), Instant::now());
        Self { connection, share, spooled_replies: 0, last_read, stall: None }
    }

    pub fn is_congested(&self) -> bool {
        self.connection.is_congested() || !self.share.is_empty()
    }

    pub fn send(&mut self, spool: &mut Spool, message: &Message<'_>) {
        let is_removal = matches!(message.body, Body::FlowRemoved(_));
        if self.share.is_empty() {
            if !is_removal || !self.connection.is_congested() {
                return self.connection.send(message);
            }
            self.last_read = Instant::now();
        }
        match spool.push(&mut self.share, message) {
            Ok(_) if is_removal => {}
            Ok(length) => self.spooled_replies += length,
            Err(error) => self.connection.fail(error),
        }
    }

    /// The controller's next message, unless it has left too many replies unread. Flow-removed
    /// messages do not count, since a controller may block while it writes its answer to one.
    pub fn poll_receive(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Option<Bytes>>> {
        if self.spooled_replies >= CONGESTED {
            return Poll::Pending;
        }
        self.connection.poll_receive(cx)
    }

    /// Writes a bounded part of what is queued, and is ready once all of it is written. Sets
    /// `is_catching_up` if the controller is behind, but has made room by reading.
    pub fn poll_flush(
        &mut self,
        cx: &mut Context<'_>,
        spool: &Spool,
        is_catching_up: &mut bool,
    ) -> Poll<io::Result<()>> {
        let flushed = self.connection.poll_flush(cx)?;
        if self.share.is_empty() {
            return flushed.map(Ok);
        }
        while !self.connection.is_congested()
            && let Some(bytes) = spool.take(&mut self.share)
        {
            self.connection.send_encoded(bytes);
            *is_catching_up = true;
        }
        if *is_catching_up {
            (self.last_read, self.stall) = (Instant::now(), None);
            if self.share.is_empty() {
                self.spooled_replies = 0;
            }
            wake_after_io(cx);
        } else if spool.held_by(&self.share) >= MAX_BACKLOG as u64 {
            let deadline = self.last_read + PATIENCE;
            let stall = self.stall.get_or_insert_with(|| Box::pin(sleep_until(deadline)));
            ready!(stall.as_mut().poll(cx));
            let (mib, seconds) = (MAX_BACKLOG >> 20, PATIENCE.as_secs());
            let reason = format!("it has left {mib} MiB unread, and read nothing for {seconds} s");
            return Poll::Ready(Err(io::Error::other(reason)));
        }
        Poll::Pending
    }
}
