//! The connection to the controller: whole OpenFlow messages over one TCP socket, which connects
//! again whenever it is closed.

use core::time::Duration;

use smoltcp::iface::{Context, SocketHandle, SocketSet};
use smoltcp::socket::tcp::{Socket, SocketBuffer, State};
use smoltcp::wire::IpEndpoint;
use sof_agent::sof_wire::Encode;
use sof_agent::sof_wire::openflow::{Header, Message};
use sof_agent::{ConnectionId, Instant};

use crate::Storage;

/// The longest message in either direction: a packet-in or packet-out with a whole packet.
pub const MAX_MESSAGE_LEN: usize = 1536;

/// The least time between two attempts to connect.
const RETRY: Duration = Duration::from_secs(1);

/// How long TCP waits for a silent peer. The agent's echo requests keep a live one talking.
const TIMEOUT: smoltcp::time::Duration = smoltcp::time::Duration::from_secs(30);

/// The bits that all ports for temporary use have set.
const EPHEMERAL_PORTS: u16 = 0xc000;

pub struct Channel<'a> {
    pub sockets: SocketSet<'a>,
    /// The agent's name for the connection, while there is one.
    pub connection: Option<ConnectionId>,
    handle: SocketHandle,
    controller: IpEndpoint,
    local_port: u16,
    next_attempt: Instant,
    /// How many bytes of the last message are still to be taken from the socket.
    to_discard: usize,
}

impl<'a> Channel<'a> {
    pub fn new(storage: &'a mut Storage<'a>, controller: IpEndpoint, local_port: u16) -> Self {
        let Storage { sockets, received, unsent } = storage;
        let mut socket =
            Socket::new(SocketBuffer::new(&mut received[..]), SocketBuffer::new(&mut unsent[..]));
        socket.set_timeout(Some(TIMEOUT));
        socket.set_nagle_enabled(false);
        let mut sockets = SocketSet::new(&mut sockets[..]);
        let handle = sockets.add(socket);
        let next_attempt = Instant::ZERO;
        Self {
            sockets,
            connection: None,
            handle,
            controller,
            local_port,
            next_attempt,
            to_discard: 0,
        }
    }

    fn socket(&self) -> &Socket<'a> {
        self.sockets.get(self.handle)
    }

    fn socket_mut(&mut self) -> &mut Socket<'a> {
        self.sockets.get_mut(self.handle)
    }

    pub fn is_open(&self) -> bool {
        self.socket().state() == State::Established
    }

    pub fn abort(&mut self) {
        self.socket_mut().abort();
    }

    /// Ends the connection, and leaves time for the reset to go out before the next attempt.
    pub fn forget_connection(&mut self, now: Instant) {
        self.abort();
        (self.connection, self.to_discard, self.next_attempt) = (None, 0, now + RETRY);
    }

    /// Starts to connect, unless that is under way or was tried too recently.
    pub fn connect_when_due(&mut self, now: Instant, context: &mut Context) {
        if self.poll_timeout().is_some_and(|due| due <= now) {
            self.next_attempt = now + RETRY;
            self.local_port = self.local_port.wrapping_add(1) | EPHEMERAL_PORTS;
            let (controller, local_port) = (self.controller, self.local_port);
            self.abort();
            let attempt = self.socket_mut().connect(context, controller, local_port);
            attempt.expect("the controller has an address and a port");
        }
    }

    /// When to try to connect, if that is needed.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let is_busy = self.is_open() || self.socket().state() == State::SynSent;
        (!is_busy).then_some(self.next_attempt)
    }

    fn room(&self) -> usize {
        self.socket().send_capacity() - self.socket().send_queue()
    }

    /// Whether there is too little room for the longest message and a few short ones after it.
    pub fn is_congested(&self) -> bool {
        self.room() < 2 * MAX_MESSAGE_LEN
    }

    /// Queues a message. OpenFlow allows no gap, so one that finds no room ends the connection.
    pub fn send(&mut self, message: &Message<'_>) {
        match message.encode(&mut [0; MAX_MESSAGE_LEN]) {
            Ok(bytes) if bytes.len() <= self.room() => _ = self.socket_mut().send_slice(bytes),
            _ => self.abort(),
        }
    }

    /// Copies the next message to `buffer`, if it has arrived and there is room to answer it. Of a
    /// message that is too long it gives only the header, which the agent answers with an error.
    pub fn peek<'b>(
        &mut self,
        buffer: &'b mut [u8; MAX_MESSAGE_LEN],
    ) -> Option<(ConnectionId, &'b [u8])> {
        let (connection, unwanted) = (self.connection?, self.to_discard.min(buffer.len()));
        self.to_discard -= self.socket_mut().recv_slice(&mut buffer[..unwanted]).ok()?;
        if self.to_discard > 0 || self.is_congested() || !self.socket().may_send() {
            return None;
        }
        let arrived = self.socket_mut().peek_slice(buffer).ok()?;
        let arrived = &buffer[..arrived];
        let message = match usize::from(Header::parse(arrived).ok()?.length) {
            // The next message could not be found.
            ..Header::LEN => {
                self.abort();
                None
            }
            length @ ..=MAX_MESSAGE_LEN => arrived.get(..length),
            _ => arrived.get(..Header::LEN),
        };
        Some((connection, message?))
    }

    /// Moves on from the `message` that [`peek`](Self::peek) gave.
    pub fn consume(&mut self, message: &[u8]) {
        self.to_discard = Header::parse(message).map_or(0, |header| header.length.into());
    }
}
