//! A client for one-off management of one switch, as `ovs-ofctl` does it.
//!
//! Unlike a [`Controller`](super::Controller), it connects once, waits for each answer with a
//! timeout, and returns every failure instead of logging it and retrying.

mod bundle;

use std::collections::HashMap;
use std::future::poll_fn;
use std::io;
use std::task::{Poll, ready};
use std::time::Duration;

use sof_wire::openflow::{
    Body, ErrorCode, Message, MessageBuf, MultipartFlags, MultipartRequest, RequestBody,
    SwitchConfig,
};
use sof_wire::{DecodeError, Encode};
use tokio::time::{Instant, timeout, timeout_at};

use super::event::Content;
use super::handshake::{self, Handshake};
use super::{Datapath, MESSAGES_PER_ROUND, SendError};
use crate::channel::{self, Address, Tls};

/// The most flow-mods between two barriers. The timeout applies to each such batch (window), so a
/// long file needs no longer timeout than a short one.
const WINDOW: usize = 256;

/// The most memory, in bytes, that the parts of one reply may take. Two million plain flows fit.
const MAX_REPLY_LEN: usize = 256 << 20;

/// A connection to one switch, on which the OpenFlow handshake is complete.
#[derive(Debug)]
pub struct Client {
    switch: Datapath,
    /// How long to wait for each answer.
    timeout: Duration,
    /// How many more messages may be read before our own are written and timers are checked.
    budget: usize,
}

/// Why a [`Client`] could not finish a request.
///
/// An I/O error is part of the text and not a `source`, so that a caller cannot mistake a broken
/// connection for a broken pipe on its own output.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ClientError {
    /// The TCP connection or its TLS handshake failed.
    #[error("cannot connect: {0}")]
    Connect(io::Error),
    /// The peer accepted the connection, but did not complete the OpenFlow 1.3 handshake.
    #[error("no OpenFlow 1.3 handshake: {0}")]
    Handshake(io::Error),
    /// The connection ended after the handshake.
    #[error("the connection was lost: {0}")]
    Lost(io::Error),
    /// The switch did not answer within this timeout.
    #[error("no answer within {0:?}")]
    Silent(Duration),
    /// The switch answered a request with this error.
    #[error("the request was refused: {0}")]
    Refused(ErrorCode),
    /// A message from the switch could not be decoded. The connection is still usable.
    #[error("the switch sent a malformed message: {0}")]
    Malformed(DecodeError),
    /// The parts of a reply exceeded the memory allowed for them.
    #[error("the reply is over the limit of {} MiB", MAX_REPLY_LEN >> 20)]
    ReplyTooLong,
    /// A request could not be encoded.
    #[error(transparent)]
    Send(#[from] SendError),
}

/// A message that has no reply unless it is refused: a flow-mod, group-mod or packet-out.
#[derive(Clone, Debug)]
pub struct Change {
    /// The message. Its transaction id is replaced when it is sent.
    pub message: MessageBuf,
    /// The line of the user's text that the message comes from, if any.
    pub line: Option<usize>,
}

impl Change {
    /// Encodes `body`. Fails only if it is too long for an OpenFlow message.
    pub fn new<'a>(body: impl Into<Body<'a>>, line: Option<usize>) -> Result<Self, SendError> {
        let message = Message::new(0, body);
        let owned = message.encode_to_vec().ok().and_then(|bytes| MessageBuf::parse(bytes).ok());
        Ok(Self { message: owned.ok_or_else(|| SendError::TooLong(message.encoded_len()))?, line })
    }

    /// The body of the message.
    pub fn body(&self) -> Body<'_> {
        self.message.message().body
    }
}

/// What became of the changes given to [`Client::apply`].
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Outcome {
    /// The index of each change that the switch refused, with the switch's error message.
    pub refusals: Vec<(usize, MessageBuf)>,
    /// How many changes a barrier has confirmed as applied.
    pub applied: usize,
    /// How many changes were sent, but neither refused nor confirmed before the `failure`.
    pub unconfirmed: usize,
    /// Why the client stopped early, or `None` if every change was applied or refused.
    pub failure: Option<ClientError>,
}

impl Client {
    /// Connects to a switch that listens at `address`. `timeout` bounds each later wait for an
    /// answer. Connecting and the handshake get at most 10 s of it, since they are quick even for a
    /// mote on a slow radio network: its gateway answers them without asking the mote.
    pub async fn connect(
        address: &Address,
        tls: Option<&Tls>,
        timeout: Duration,
    ) -> Result<Self, ClientError> {
        let (start, limit) = (Instant::now(), timeout.min(handshake::TIMEOUT));
        let silence = |_| io::Error::other(ClientError::Silent(limit));
        let connecting = timeout_at(start + limit, channel::connect(address, tls));
        let connection = connecting.await.map_err(silence).flatten();
        let mut handshake = Handshake::start(connection.map_err(ClientError::Connect)?, start);
        let greeting = timeout_at(start + limit, poll_fn(|cx| handshake.poll(cx, start)));
        let features = greeting.await.map_err(silence).flatten().map_err(ClientError::Handshake)?;
        Ok(Self { switch: handshake.finish(features, start), timeout, budget: MESSAGES_PER_ROUND })
    }

    /// Changes how long each later wait for an answer may take.
    pub const fn set_timeout(&mut self, timeout: Duration) {
        self.timeout = timeout;
    }

    /// The switch, with its features and ports.
    pub const fn switch(&self) -> &Datapath {
        &self.switch
    }

    /// Sends all `changes` in order, and confirms them with barriers. A refusal does not stop the
    /// changes after it.
    pub async fn apply(&mut self, changes: &[Change]) -> Outcome {
        let mut outcome = Outcome::default();
        // A switch may reorder messages between barriers, and a flow or group may refer to a group
        // that must exist first. So only consecutive flow-mods share a barrier.
        let is_flow_mod = |change: &Change| matches!(change.body(), Body::FlowMod(_));
        let mut changes = changes.iter().enumerate().peekable();
        while let Some(first) = changes.next() {
            let mut window = vec![first];
            while is_flow_mod(first.1)
                && window.len() < WINDOW
                && let Some(next) = changes.next_if(|(_, next)| is_flow_mod(next))
            {
                window.push(next);
            }
            if let Err(failure) = self.apply_window(&window, &mut outcome).await {
                outcome.failure = Some(failure);
                break;
            }
        }
        outcome.refusals.sort_by_key(|&(index, _)| index);
        outcome
    }

    /// Sends changes, each given with its index, and a barrier. Records the answers in `outcome`.
    async fn apply_window(
        &mut self,
        window: &[(usize, &Change)],
        outcome: &mut Outcome,
    ) -> Result<(), ClientError> {
        let mut index_of_xid = HashMap::new();
        for &(index, change) in window {
            index_of_xid.insert(self.switch.send(change.body())?, index);
            outcome.unconfirmed += 1;
        }
        let barrier = self.switch.send(Body::BarrierRequest)?;
        let deadline = Instant::now() + self.timeout;
        loop {
            let answer = self.receive_by(deadline).await?;
            let Message { xid, body, .. } = answer.message();
            match body {
                Body::BarrierReply if xid == barrier => break,
                Body::Error(error) if xid == barrier => {
                    return Err(ClientError::Refused(error.code));
                }
                Body::Error(_) => {
                    if let Some(index) = index_of_xid.remove(&xid) {
                        outcome.refusals.push((index, answer));
                        outcome.unconfirmed -= 1;
                    }
                }
                _ => {}
            }
        }
        outcome.applied += std::mem::take(&mut outcome.unconfirmed);
        Ok(())
    }

    /// Requests statistics or descriptions, and returns all parts of the reply.
    pub async fn request(&mut self, body: RequestBody<'_>) -> Result<Vec<MessageBuf>, ClientError> {
        let xid = self.switch.send(MultipartRequest::new(body))?;
        let (mut parts, mut length) = (Vec::new(), 0);
        loop {
            let (part, has_more) = self
                .reply(xid, |body| match body {
                    Body::MultipartReply(reply) => Some(reply.flags.contains(MultipartFlags::MORE)),
                    _ => None,
                })
                .await?;
            length += size_of::<MessageBuf>() + part.as_bytes().len();
            if length > MAX_REPLY_LEN {
                return Err(ClientError::ReplyTooLong);
            }
            parts.push(part);
            if !has_more {
                return Ok(parts);
            }
        }
    }

    /// Makes sure that the switch sends this connection its asynchronous messages.
    ///
    /// Open vSwitch sends none to a connection that it accepted until that has set a
    /// `miss_send_len` other than 0. Any other value is left alone, because on most switches all
    /// controllers share it.
    pub async fn subscribe(&mut self) -> Result<(), ClientError> {
        let config = self.config().await?;
        if config.miss_send_len == 0 {
            self.switch
                .send(Body::SetConfig(SwitchConfig { miss_send_len: u16::MAX, ..config }))?;
            self.config().await?;
        }
        Ok(())
    }

    /// Waits for the next packet-in, flow-removed or port-status message, for as long as the switch
    /// answers echo requests.
    pub async fn next_notification(&mut self) -> Result<MessageBuf, ClientError> {
        let mut is_probed = false;
        loop {
            match timeout(self.timeout / 2, self.receive()).await {
                Ok(message) => {
                    let message = message?;
                    if let Body::PacketIn(_) | Body::FlowRemoved(_) | Body::PortStatus(_) =
                        message.message().body
                    {
                        return Ok(message);
                    }
                    is_probed = false;
                }
                Err(_) if is_probed => return Err(ClientError::Silent(self.timeout)),
                Err(_) => {
                    self.switch.send(Body::EchoRequest { data: &[] })?;
                    is_probed = true;
                }
            }
        }
    }

    async fn config(&mut self) -> Result<SwitchConfig, ClientError> {
        let xid = self.switch.send(Body::GetConfigRequest)?;
        let reply = self.reply(xid, |body| match body {
            Body::GetConfigReply(config) => Some(config),
            _ => None,
        });
        Ok(reply.await?.1)
    }

    /// Waits for a message with the transaction id `xid` from which `read` gets a value, and
    /// returns both. Other messages are discarded, and do not extend the timeout.
    async fn reply<T>(
        &mut self,
        xid: u32,
        read: impl Fn(Body<'_>) -> Option<T>,
    ) -> Result<(MessageBuf, T), ClientError> {
        let deadline = Instant::now() + self.timeout;
        loop {
            let answer = self.receive_by(deadline).await?;
            let message = answer.message();
            if message.xid != xid {
                continue;
            } else if let Body::Error(error) = message.body {
                return Err(ClientError::Refused(error.code));
            } else if let Some(value) = read(message.body) {
                return Ok((answer, value));
            }
        }
    }

    async fn receive_by(&mut self, deadline: Instant) -> Result<MessageBuf, ClientError> {
        let silent = ClientError::Silent(self.timeout);
        timeout_at(deadline, self.receive()).await.unwrap_or(Err(silent))
    }

    /// Writes the queued messages, and waits for any message but an echo request. Cancel-safe.
    async fn receive(&mut self) -> Result<MessageBuf, ClientError> {
        poll_fn(|cx| {
            loop {
                let event = self.switch.poll_event(cx, Instant::now(), None, &mut self.budget);
                if event.is_pending() {
                    self.budget = MESSAGES_PER_ROUND;
                }
                return Poll::Ready(match ready!(event).map_err(ClientError::Lost)? {
                    Some(Content::Message(message)) => Ok(message),
                    Some(Content::Malformed(error)) => Err(ClientError::Malformed(error)),
                    Some(Content::Connected | Content::Drained) => continue,
                    Some(Content::Disconnected) | None => {
                        Err(ClientError::Lost(io::Error::other("the switch closed it")))
                    }
                });
            }
        })
        .await
    }
}
