//! A switch's connections to its controllers, and the loop that serves them.

use std::collections::BTreeMap;
use std::io;
use std::ops::Bound::{Excluded, Unbounded};
use std::pin::pin;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use bytes::Bytes;
use sof_agent::{ConnectionId, Progress};
use sof_wire::openflow::{Header, Message};
use tracing::{debug, warn};

use super::outbox::Outbox;
use super::spool::Spool;
use super::{Connection, is_hang_up};

/// The most messages handled from one controller in one turn of the event loop, so that a busy
/// controller cannot starve other controllers or the ports.
const MESSAGES_PER_TURN: usize = 256;

/// The time after which a controller's turn ends, however few messages it has had handled.
const TURN: Duration = Duration::from_micros(500);

/// The bytes of spooled messages at which flow-mods and bundles must wait until the slowest
/// controller has caught up or is dropped. With no new flows, the spool can grow only by the
/// flow-removed messages of those that the table has.
const SPOOL_FULL: u64 = 128 << 20;

/// The open connections of one switch, each under the id that its agent gave it.
#[derive(Debug, Default)]
pub struct Controllers {
    open: BTreeMap<ConnectionId, Controller>,
    spool: Spool,
}

#[derive(Debug)]
struct Controller {
    outbox: Outbox,
    /// A request that was paused, or that waits for room in the spool. It is handled before any new
    /// message is read.
    paused: Option<Bytes>,
    /// Whether the controller has closed its sending side. The connection stays open until our
    /// remaining replies are written.
    is_half_closed: bool,
}

impl Controllers {
    /// Adds a connection that the agent has just accepted as `id`.
    pub fn insert(&mut self, id: ConnectionId, connection: Connection) {
        self.open.insert(
            id,
            Controller { outbox: Outbox::new(connection), paused: None, is_half_closed: false },
        );
    }

    /// Whether the connection `id` is open.
    pub fn contains(&self, id: ConnectionId) -> bool {
        self.open.contains_key(&id)
    }

    /// Queues a message for the next flush, unless the connection has ended.
    pub fn send(&mut self, id: ConnectionId, message: &Message<'_>) {
        if let Some(controller) = self.open.get_mut(&id) {
            controller.outbox.send(&mut self.spool, message);
        }
    }

    /// Whether the controller has fallen behind in reading, or is gone.
    pub fn is_congested(&self, id: ConnectionId) -> bool {
        self.open.get(&id).is_none_or(|controller| controller.outbox.is_congested())
    }

    /// Drops a connection that the agent has ended.
    pub fn close(&mut self, id: ConnectionId) {
        if let Some(controller) = self.open.remove(&id) {
            let peer = controller.outbox.connection.peer();
            warn!("dropped {peer}: it is silent, or does not speak OpenFlow 1.3");
        }
    }
}

/// The interface between a switch and the loop that serves its controller connections. The Linux
/// switch and the gateway implement it.
pub trait Serve: Sized {
    /// The switch's connections, or `None` if the switch no longer exists, as when a gateway has
    /// removed a mote.
    fn controllers(&mut self) -> Option<&mut Controllers>;

    /// Handles one message from the controller `id`. If this returns [`Progress::Paused`], the same
    /// message is passed again in the next turn of the event loop in which that connection is not
    /// congested.
    fn handle_message(&mut self, id: ConnectionId, message: &[u8]) -> Progress;

    /// Tells the switch that a connection has ended.
    fn disconnect(&mut self, id: ConnectionId);

    /// Whether a reply to this controller is still to be produced. If so, the connection stays open
    /// even after the controller has closed its sending side.
    fn owes_answer(&self, _: ConnectionId) -> bool {
        false
    }

    /// Whether the switch is still working on this controller's last message. If so, the next is
    /// left unread, and the event loop keeps turning.
    fn is_busy_with(&self, _: ConnectionId) -> bool {
        false
    }

    /// Tells the switch that a controller is not to blame for its silence, because it is reading
    /// its way through a long queue, or its messages are being held up.
    fn excuse_silence(&mut self, _: ConnectionId) {}

    /// Reads and handles a bounded batch of messages from each controller.
    fn read_controllers(&mut self, cx: &mut Context<'_>) {
        for_each(self, |switch, id| receive(switch, cx, id));
    }

    /// Writes each controller's queued messages, and removes the connections that have ended.
    fn flush_controllers(&mut self, cx: &mut Context<'_>) {
        for_each(self, |switch, id| flush(switch, cx, id));
        if let Some(Controllers { open, spool }) =
            self.controllers().filter(|it| it.spool.len() > 0)
        {
            let was_full = spool.len() >= SPOOL_FULL;
            spool.trim(open.values().map(|controller| &controller.outbox.share));
            if was_full && spool.len() < SPOOL_FULL {
                wake_after_io(cx);
            }
        }
    }
}

/// Asks for another turn of the event loop, after the runtime has looked for ready sockets. A task
/// that simply wakes itself may be run dozens of times before that.
pub fn wake_after_io(cx: &mut Context<'_>) {
    let _ = pin!(tokio::task::yield_now()).poll(cx);
}

/// Calls `step` for each controller, and closes the connection if `step` returns `Ready`.
fn for_each<S: Serve>(
    switch: &mut S,
    mut step: impl FnMut(&mut S, ConnectionId) -> Poll<io::Result<()>>,
) {
    let mut after = Unbounded;
    while let Some((&id, _)) =
        switch.controllers().and_then(|it| it.open.range((after, Unbounded)).next())
    {
        after = Excluded(id);
        if let Poll::Ready(ending) = step(switch, id)
            && let Some(controller) = switch.controllers().and_then(|it| it.open.remove(&id))
        {
            switch.disconnect(id);
            let peer = controller.outbox.connection.peer();
            match ending {
                Err(error) if !is_hang_up(&error) => warn!("dropped {peer}: {error}"),
                _ => debug!("{peer} has left"),
            }
        }
    }
}

fn find(switch: &mut impl Serve, id: ConnectionId) -> Option<&mut Controller> {
    switch.controllers()?.open.get_mut(&id)
}

/// Reads and handles a batch of one controller's messages. Returns `Ready` only if the connection
/// has failed.
fn receive(
    switch: &mut impl Serve,
    cx: &mut Context<'_>,
    id: ConnectionId,
) -> Poll<io::Result<()>> {
    let start = Instant::now();
    for _ in 0..MESSAGES_PER_TURN {
        if switch.is_busy_with(id) {
            break;
        }
        let is_full = switch.controllers().is_some_and(|it| it.spool.len() >= SPOOL_FULL);
        let Some(controller) = find(switch, id) else { break };
        let is_congested = controller.outbox.is_congested();
        let message = match controller.paused.take_if(|_| !is_congested) {
            None if controller.paused.is_some() || controller.is_half_closed => {
                return Poll::Pending;
            }
            None => ready!(controller.outbox.poll_receive(cx))?,
            paused => paused,
        };
        let Some(message) = message else {
            controller.is_half_closed = true;
            return Poll::Pending;
        };
        if is_full && may_add_flows(&message) {
            controller.paused = Some(message);
            switch.excuse_silence(id);
            return Poll::Pending;
        }
        if switch.handle_message(id, &message) == Progress::Paused
            && let Some(controller) = find(switch, id)
        {
            controller.paused = Some(message);
            return Poll::Pending;
        }
        if start.elapsed() >= TURN {
            break;
        }
    }
    wake_after_io(cx);
    Poll::Pending
}

/// Whether a message is a flow-mod, or an experimenter's message, as bundles and batches are.
fn may_add_flows(message: &[u8]) -> bool {
    const EXPERIMENTER: u8 = 4;
    const FLOW_MOD: u8 = 14;

    Header::parse(message).is_ok_and(|header| matches!(header.kind, EXPERIMENTER | FLOW_MOD))
}

/// Writes one controller's queued messages. Returns `Ready` if the connection has failed, or if the
/// controller has finished sending and has been sent every reply.
fn flush(switch: &mut impl Serve, cx: &mut Context<'_>, id: ConnectionId) -> Poll<io::Result<()>> {
    let Some(Controllers { open, spool }) = switch.controllers() else { return Poll::Pending };
    let Some(Controller { outbox, paused, is_half_closed }) = open.get_mut(&id) else {
        return Poll::Pending;
    };
    let (was_congested, mut is_catching_up) = (outbox.is_congested(), false);
    let is_flushed = outbox.poll_flush(cx, spool, &mut is_catching_up)?.is_ready();
    if paused.is_some() && was_congested && !outbox.is_congested() {
        wake_after_io(cx);
    }
    let is_over = is_flushed && *is_half_closed && !switch.owes_answer(id);
    if is_catching_up {
        switch.excuse_silence(id);
    }
    if is_over { Poll::Ready(Ok(())) } else { Poll::Pending }
}

#[cfg(test)]
mod tests;
