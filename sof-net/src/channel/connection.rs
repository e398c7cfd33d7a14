//! One OpenFlow connection: splits the byte stream into messages, and keeps a bounded send queue
//! that applies backpressure to a slow peer.

use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::{fmt, io};

use bytes::{Buf, Bytes, BytesMut};
use sof_wire::openflow::{Codec, Message};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::oneshot;
use tokio_util::codec::{Decoder, Encoder};
use tokio_util::io::{poll_read_buf, poll_write_buf};

/// The space reserved for each read, in bytes. It holds some hundreds of flow-mods.
const READ_LEN: usize = 64 << 10;

/// The length of the send queue, in bytes, at which the connection counts as congested.
pub(super) const CONGESTED: usize = 256 << 10;

/// The length of the send queue, in bytes, at which we stop reading from the peer.
///
/// This is far enough above [`CONGESTED`] that packet-ins, which are not queued past that mark,
/// never reach it. Otherwise a controller that blocks while writing its answers to packet-ins would
/// deadlock with us: each end would wait for the other to read.
const STOP_READING: usize = 2 * CONGESTED;

/// The length of the send queue, in bytes, at which the connection fails.
pub(super) const MAX_BACKLOG: usize = 32 << 20;

/// The byte stream under a connection: plain TCP or TLS.
pub(super) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// An OpenFlow connection whose peer can neither block its owner nor exhaust memory.
///
/// [`send`](Self::send) only appends to a send queue, the backlog, which
/// [`poll_flush`](Self::poll_flush) writes. The backlog of a slow peer passes three thresholds:
///
/// | backlog | then |
/// |---|---|
/// | 256 KiB | it [is congested](Self::is_congested): send it only what it must have |
/// | 512 KiB | its messages are left unread, so that it cannot ask for more |
/// | 32 MiB | the connection fails |
///
/// Dropping a `Connection` closes its socket.
pub struct Connection {
    stream: Box<dyn Stream>,
    peer: SocketAddr,
    /// Bytes that have been read but not yet returned as a whole message.
    incoming: BytesMut,
    /// Encoded messages that have not been written yet.
    backlog: BytesMut,
    /// Why a message could not be queued. Once this is set, later messages are discarded and
    /// flushing fails, so the peer never sees a stream with a message missing.
    failure: Option<io::Error>,
    /// Dropped with the connection, which tells the task that made an outgoing connection to
    /// reconnect. `None` for an accepted connection.
    drop_signal: Option<oneshot::Sender<()>>,
}

impl Connection {
    pub(super) fn new(stream: Box<dyn Stream>, peer: SocketAddr) -> Self {
        let (incoming, backlog) = Default::default();
        Self { stream, peer, incoming, backlog, failure: None, drop_signal: None }
    }

    /// Returns a future that resolves when this connection is dropped.
    pub(super) fn closed(&mut self) -> oneshot::Receiver<()> {
        let (drop_signal, end) = oneshot::channel();
        self.drop_signal = Some(drop_signal);
        end
    }

    /// The peer's socket address.
    pub const fn peer(&self) -> SocketAddr {
        self.peer
    }

    /// Whether 256 KiB or more are queued for the peer, which has fallen behind in reading.
    pub fn is_congested(&self) -> bool {
        self.backlog.len() >= CONGESTED
    }

    pub(crate) fn backlog_len(&self) -> usize {
        self.backlog.len()
    }

    /// Appends a message to the send queue. If the queue is full or the message cannot be encoded,
    /// the next flush fails.
    pub fn send(&mut self, message: &Message<'_>) {
        if self.failure.is_some() {
            return;
        }
        self.failure = if self.backlog.len() < MAX_BACKLOG {
            Codec::default().encode(message, &mut self.backlog).err()
        } else {
            Some(io::Error::other(format!("it has left {} MiB unread", MAX_BACKLOG >> 20)))
        };
    }

    /// Appends encoded messages, or a part of them, to the send queue.
    #[cfg(feature = "switch")]
    pub(super) fn send_encoded(&mut self, bytes: &[u8]) {
        self.backlog.extend_from_slice(bytes);
    }

    /// Makes the next flush fail with `error`, because a message for the peer is lost.
    #[cfg(feature = "switch")]
    pub(super) fn fail(&mut self, error: io::Error) {
        self.failure.get_or_insert(error);
    }

    /// Writes the send queue, and is ready once all of it is written. After an error, drop the
    /// connection.
    pub fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if let Some(failure) = &self.failure {
            return Poll::Ready(Err(io::Error::new(failure.kind(), failure.to_string())));
        }
        let was_read_paused = self.backlog.len() >= STOP_READING;
        let flushed = self.poll_write_backlog(cx);
        if was_read_paused && self.backlog.len() < STOP_READING {
            // The queue is short enough to read from the peer again. Wake the task, since
            // `poll_receive` registered no waker while reading was paused.
            cx.waker().wake_by_ref();
        }
        flushed
    }

    fn poll_write_backlog(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while self.backlog.has_remaining() {
            if ready!(poll_write_buf(Pin::new(&mut self.stream), cx, &mut self.backlog))? == 0 {
                return Poll::Ready(Err(io::ErrorKind::WriteZero.into()));
            }
        }
        // Free the buffer if a burst has grown it to 1 MiB or more.
        if self.backlog.try_reclaim(2 * STOP_READING) {
            self.backlog = BytesMut::new();
        }
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    /// The bytes of the next message, or `None` once the peer has finished sending.
    ///
    /// While the send queue holds 512 KiB or more, this stays pending until a flush by the same
    /// task has shortened that queue.
    pub fn poll_receive(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Option<Bytes>>> {
        if self.backlog.len() >= STOP_READING {
            return Poll::Pending;
        }
        self.poll_receive_ignoring_backlog(cx)
    }

    /// Like [`poll_receive`](Self::poll_receive), but reads even when the send queue is long. One
    /// end of a connection must do so, or both could wait for the other to read first.
    pub(crate) fn poll_receive_ignoring_backlog(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<Option<Bytes>>> {
        loop {
            if let Some(message) = Codec::default().decode(&mut self.incoming)? {
                return Poll::Ready(Ok(Some(message)));
            }
            self.incoming.reserve(READ_LEN);
            match ready!(poll_read_buf(Pin::new(&mut self.stream), cx, &mut self.incoming)) {
                Ok(0) => break,
                Ok(_) => {}
                // Many peers close without TLS's close_notify. That is harmless here, because
                // OpenFlow's length field reveals a truncated message.
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => break,
                Err(error) => return Poll::Ready(Err(error)),
            }
        }
        Poll::Ready(if self.incoming.is_empty() {
            Ok(None)
        } else {
            Err(io::Error::new(io::ErrorKind::UnexpectedEof, "it ended within a message"))
        })
    }
}

impl Drop for Connection {
    /// Writes as much of the send queue as is possible without blocking, such as an error message
    /// that tells the peer why it is being disconnected.
    fn drop(&mut self) {
        let cx = &mut Context::from_waker(std::task::Waker::noop());
        if let Poll::Ready(Ok(())) = self.poll_flush(cx) {
            let _ = Pin::new(&mut self.stream).poll_shutdown(cx);
        }
    }
}

impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connection")
            .field("peer", &self.peer)
            .field("backlog", &self.backlog.len())
            .finish_non_exhaustive()
    }
}

/// Whether `error` only means that the peer closed its socket with our messages unread. Short-lived
/// clients do that routinely, so it deserves no warning.
pub fn is_hang_up(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::ConnectionReset | io::ErrorKind::BrokenPipe)
}

#[cfg(test)]
mod tests {
    use std::future::poll_fn;

    use sof_wire::openflow::Body;
    use tokio::io::{AsyncWriteExt, DuplexStream};

    use super::*;

    const BARRIER: [u8; 8] = [4, 20, 0, 8, 0, 0, 0, 1];

    fn pair() -> (Connection, DuplexStream) {
        let (ours, theirs) = tokio::io::duplex(64);
        (Connection::new(Box::new(ours), ([127, 0, 0, 1], 1).into()), theirs)
    }

    fn idle() -> Context<'static> {
        Context::from_waker(std::task::Waker::noop())
    }

    fn send_kib(connection: &mut Connection, kib: usize) {
        let echo = Message::new(0, Body::EchoRequest { data: &[0; 1024 - 8] });
        (0..kib).for_each(|_| connection.send(&echo));
    }

    #[tokio::test]
    async fn a_peer_that_does_not_read_is_congested_then_not_read_then_dropped() {
        let (mut connection, mut peer) = pair();
        peer.write_all(&BARRIER.repeat(2)).await.unwrap();
        send_kib(&mut connection, 255);
        assert!(!connection.is_congested());

        send_kib(&mut connection, 1);
        assert!(connection.is_congested());
        assert!(matches!(connection.poll_receive(&mut idle()), Poll::Ready(Ok(Some(_)))));

        send_kib(&mut connection, 256);
        assert!(connection.poll_receive(&mut idle()).is_pending());

        send_kib(&mut connection, 31 << 10);
        assert!(connection.poll_flush(&mut idle()).is_pending());
        send_kib(&mut connection, 8 << 10);
        assert!(connection.backlog.len() <= MAX_BACKLOG + 1024);
        let failure = poll_fn(|cx| connection.poll_flush(cx)).await.unwrap_err();
        assert_eq!(failure.to_string(), "it has left 32 MiB unread");
    }

    #[tokio::test]
    async fn the_memory_of_a_burst_is_given_back() {
        let (mut connection, mut peer) = pair();
        tokio::spawn(async move { tokio::io::copy(&mut peer, &mut tokio::io::sink()).await });
        send_kib(&mut connection, 1500);
        poll_fn(|cx| connection.poll_flush(cx)).await.unwrap();
        assert!(!connection.backlog.try_reclaim(CONGESTED));
    }

    #[tokio::test]
    async fn an_end_within_a_message_is_an_error() {
        let (mut connection, mut peer) = pair();
        peer.write_all(&BARRIER.repeat(2)[..11]).await.unwrap();
        drop(peer);
        assert_eq!(poll_fn(|cx| connection.poll_receive(cx)).await.unwrap().unwrap(), BARRIER[..]);
        let failure = poll_fn(|cx| connection.poll_receive(cx)).await.unwrap_err();
        assert_eq!(failure.kind(), io::ErrorKind::UnexpectedEof);
    }
}
