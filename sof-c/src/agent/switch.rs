//! An agent with one controller at the end of a byte stream, whose output goes to C's callbacks.

use sof_agent::sof_wire::Encode;
use sof_agent::sof_wire::openflow::{FrameError, Framer, Header, Message};
use sof_agent::{Config, ConnectionId, Departure, Instant, Packet, Port, Progress, Transport};

use super::sof_agent_config;
use crate::capacity::{PlainAgent, SOF_FRAME};
use crate::common::{instant, sof_time};
use crate::result::{Result, SOF_ERR_NOT_CONNECTED, SOF_ERR_NULL, require};

/// The longest message from the controller: a packet-out with a whole frame and a dozen actions.
const LONGEST_REQUEST: usize = SOF_FRAME + 256;

/// The longest message to the controller: the switch's description, or else a request's contents
/// after a longer header, as in a flow's statistics.
const LONGEST_REPLY: usize = if LONGEST_REQUEST + 64 > 1072 { LONGEST_REQUEST + 64 } else { 1072 };

pub(crate) struct Switch {
    pub agent: PlainAgent,
    /// The latest time that C has passed. The agent's time must not run backwards.
    now: Instant,
    connection: Option<ConnectionId>,
    framer: Framer<[u8; LONGEST_REQUEST]>,
    /// The request whose reply waits for the stream to have room, or else empty.
    paused: heapless::Vec<u8, LONGEST_REQUEST>,
    /// Where messages are encoded. It is kept here because firmware's stacks are small.
    outbox: [u8; LONGEST_REPLY],
}

impl Switch {
    #[inline(always)]
    pub const fn new(config: Config) -> Self {
        Self {
            agent: PlainAgent::new(config),
            now: Instant::ZERO,
            connection: None,
            framer: Framer::new([0; LONGEST_REQUEST]),
            paused: heapless::Vec::new(),
            outbox: [0; LONGEST_REPLY],
        }
    }

    pub const fn is_connected(&self) -> bool {
        self.connection.is_some()
    }

    /// Runs `body` on the agent, and afterwards forgets the connection if that has ended.
    pub fn run<T>(
        &mut self,
        now: sof_time,
        callbacks: &sof_agent_config,
        body: impl FnOnce(&mut PlainAgent, Instant, &mut Outlets<'_>) -> T,
    ) -> T {
        self.now = self.now.max(instant(now));
        let transport = &mut Outlets { callbacks, outbox: &mut self.outbox, is_closed: false };
        let result = body(&mut self.agent, self.now, transport);
        if transport.is_closed {
            self.disconnect();
        }
        result
    }

    /// Starts a connection, in place of any that there was.
    pub fn connect(&mut self, now: sof_time, callbacks: &sof_agent_config) -> Result {
        require(callbacks.send_bytes.is_some(), SOF_ERR_NULL)?;
        self.disconnect();
        self.framer = Framer::new([0; LONGEST_REQUEST]);
        let has_sent_hello;
        (self.connection, has_sent_hello) = self.run(now, callbacks, |agent, now, transport| {
            (agent.connect(now, transport), !transport.is_closed)
        });
        if !has_sent_hello {
            self.disconnect();
        }
        require(self.is_connected(), SOF_ERR_NOT_CONNECTED)
    }

    pub fn disconnect(&mut self) {
        if let Some(connection) = self.connection.take() {
            self.agent.disconnect(connection);
        }
        self.paused.clear();
    }

    /// Resumes a paused reply, and handles messages from the front of `input`, until that is empty
    /// or the stream is congested.
    pub fn receive(
        &mut self,
        now: sof_time,
        callbacks: &sof_agent_config,
        input: &mut &[u8],
    ) -> Result {
        let connection = self.connection.ok_or(SOF_ERR_NOT_CONNECTED)?;
        self.now = self.now.max(instant(now));
        let Self { agent, framer, paused, outbox, .. } = self;
        let transport = &mut Outlets { callbacks, outbox, is_closed: false };
        let mut handle = |message: &[u8], transport: &mut Outlets<'_>| {
            agent.handle_message(self.now, connection, message, transport)
        };

        if !paused.is_empty() && handle(paused, transport) == Progress::Done {
            paused.clear();
        }
        while paused.is_empty() && !transport.is_closed && !transport.is_congested(connection) {
            match framer.next_frame(input) {
                Ok(None) => break,
                Ok(Some(message)) => {
                    if handle(message, transport) == Progress::Paused {
                        paused.extend(message.iter().copied());
                    }
                }
                // The agent answers a header without its body with an error about the length.
                Err(FrameError::TooLong(header)) => _ = handle(&encode(header), transport),
                Err(_) => transport.close(connection),
            }
        }
        if transport.is_closed {
            self.disconnect();
        }
        require(self.is_connected(), SOF_ERR_NOT_CONNECTED)
    }
}

const fn encode(header: Header) -> [u8; Header::LEN] {
    let ([a, b], [c, d, e, f]) = (header.length.to_be_bytes(), header.xid.to_be_bytes());
    [header.version, header.kind, a, b, c, d, e, f]
}

pub(crate) struct Outlets<'a> {
    callbacks: &'a sof_agent_config,
    outbox: &'a mut [u8; LONGEST_REPLY],
    /// Whether the connection has ended in this call. Nothing more is then written to it.
    is_closed: bool,
}

impl Transport for Outlets<'_> {
    fn send_packet(&mut self, Departure { port, packet, .. }: Departure<'_>) -> bool {
        let sof_agent_config { context, send_packet, .. } = *self.callbacks;
        // SAFETY: C gave this function and its context together, and the bytes outlive the call.
        send_packet
            .is_some_and(|send| unsafe { send(context, port.0, packet.as_ptr(), packet.len()) })
    }

    fn send_message(&mut self, connection: ConnectionId, message: &Message<'_>) {
        let sof_agent_config { context, send_bytes, .. } = *self.callbacks;
        let is_sent = match (send_bytes, message.encode(self.outbox)) {
            _ if self.is_closed => false,
            // SAFETY: C gave this function and its context together, and the bytes outlive the call.
            (Some(send), Ok(bytes)) => unsafe { send(context, bytes.as_ptr(), bytes.len()) },
            _ => false,
        };
        // Ending the connection is how the controller learns that it has missed a message.
        if !is_sent {
            self.close(connection);
        }
    }

    fn is_congested(&self, _: ConnectionId) -> bool {
        let sof_agent_config { context, is_congested, .. } = *self.callbacks;
        // SAFETY: C gave this function and its context together.
        !self.is_closed && is_congested.is_some_and(|ask| unsafe { ask(context) })
    }

    fn close(&mut self, _: ConnectionId) {
        if let (false, Some(close)) = (self.is_closed, self.callbacks.close) {
            // SAFETY: C gave this function and its context together.
            unsafe { close(self.callbacks.context) }
        }
        self.is_closed = true;
    }

    fn route_normally(&mut self, packet: &Packet<'_>) -> Port {
        let sof_agent_config { context, route_normally, .. } = *self.callbacks;
        let (Some(route), Some(bytes)) = (route_normally, packet.sensor_bytes()) else {
            return Port::FLOOD;
        };
        // SAFETY: C gave this function and its context together, and the bytes outlive the call.
        Port(unsafe { route(context, bytes.as_ptr(), bytes.len()) })
    }

    fn is_live(&self, port: Port) -> bool {
        let sof_agent_config { context, is_live, .. } = *self.callbacks;
        // SAFETY: C gave this function and its context together.
        is_live.is_some_and(|ask| unsafe { ask(context, port.0) })
    }
}
