//! The UDP socket on which a server exchanges datagrams with [devices](sof_radio::device).

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use sof_control::hub::Datagram;
use sof_radio::device::MAX_DATAGRAM_LEN;
use tokio::io::ReadBuf;
use tokio::net::UdpSocket;
use tokio::time::Instant;

/// The shortest time between two warnings in the log. Anyone who can reach the socket can give cause
/// for them.
const WARNING_INTERVAL: Duration = Duration::from_secs(5);

/// Room for a datagram. A longer one is cut to this size, and then refused as too long.
pub type Room = [u8; MAX_DATAGRAM_LEN + 1];

#[derive(Debug)]
pub struct Udp {
    receiver: UdpSocket,
    /// The same socket. Tokio's would refuse to send until the runtime had found it writable.
    sender: std::net::UdpSocket,
    next_warning: Instant,
}

impl Udp {
    pub fn bind(address: impl ToSocketAddrs) -> io::Result<Self> {
        let sender = std::net::UdpSocket::bind(address)?;
        sender.set_nonblocking(true)?;
        let receiver = UdpSocket::from_std(sender.try_clone()?)?;
        Ok(Self { receiver, sender, next_warning: Instant::now() })
    }

    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.sender.local_addr()
    }

    /// The next datagram and its source. After an error the socket can still be used.
    pub fn poll_datagram<'r>(
        &self,
        cx: &mut Context<'_>,
        room: &'r mut Room,
    ) -> Poll<io::Result<(SocketAddr, &'r [u8])>> {
        let mut buffer = ReadBuf::new(room);
        let source = ready!(self.receiver.poll_recv_from(cx, &mut buffer))?;
        let length = buffer.filled().len();
        Poll::Ready(Ok((source, &room[..length])))
    }

    /// Sends a datagram without waiting. If that fails, the channel sends its data again.
    pub fn send(&self, datagram: &Datagram) -> io::Result<()> {
        self.sender.send_to(&datagram.bytes, datagram.destination).map(drop)
    }

    /// Whether a warning may be logged now. If so, the next must wait.
    pub fn may_warn(&mut self) -> bool {
        let (now, next) = (Instant::now(), &mut self.next_warning);
        (*next <= now).then(|| *next = now + WARNING_INTERVAL).is_some()
    }
}
