//! Takes controllers' messages: each is answered at once, queued for the mote, or left unread for now.

use sof_agent::{ConnectionId, HeapAgent, Progress};
use sof_table::Instant;
use sof_wire::openflow::{Body, BundleMessage, ErrorCode, MessageBuf, RequestBody, Role};

use super::request::{Kind, Request};
use super::{Proxy, Shared, packet_outs};

impl Proxy {
    pub fn handle_message(
        &mut self,
        now: Instant,
        sender: ConnectionId,
        bytes: &[u8],
        shared: &mut Shared,
    ) -> Progress {
        self.paused.remove(&sender);
        let role = self.controllers.hear(now, sender);
        let Some((role, message)) = role.zip(MessageBuf::parse(bytes).ok()) else {
            if self.awaits_barrier(sender) {
                self.paused.insert(sender);
                return Progress::Paused;
            }
            self.controllers.answer(now, sender, bytes);
            return Progress::Done;
        };
        self.habits.entry(sender).or_default();
        let outcome = match self.must_wait(sender, &message.message().body) {
            true => Ok(Progress::Paused),
            false => self.take(now, sender, role, message, shared),
        };
        if outcome == Ok(Progress::Paused) {
            self.paused.insert(sender);
            return Progress::Paused;
        }
        self.habits.entry(sender).or_default().awaits_recheck = false;
        if let Err(code) = outcome {
            self.controllers.refuse_message(sender, bytes, code);
        }
        Progress::Done
    }

    /// Whether a message cannot be taken yet, so that no more is read from its controller.
    fn must_wait(&self, sender: ConnectionId, body: &Body<'_>) -> bool {
        if self.recheck.is_under_way()
            && self.habits.get(&sender).is_some_and(|it| it.awaits_recheck)
        {
            return true;
        }
        match (body, self.kind_of(sender, body)) {
            (Body::EchoRequest { .. } | Body::EchoReply { .. }, _) => false,
            // A probe for links must not be late, and meets the table as it is going to be.
            (Body::PacketOut(it), _) if packet_outs::stays_off_the_radio(it) => false,
            (_, Some(_)) => !self.backlog.has_room_for(sender),
            // One bundle at a time bounds the memory that a controller can take.
            _ if BundleMessage::of(body).is_some() => {
                !self.backlog.has_room_for(sender)
                    || self.awaits_barrier(sender)
                    || self.backlog.sent_by(sender).any(|it| it.bundle.is_some())
            }
            _ => self.awaits_barrier(sender),
        }
    }

    /// How a message is queued, or `None` if it is not. Behind a barrier, a question that the gateway
    /// answers itself is queued too, so that the controller's probes for links are still read.
    fn kind_of(&self, sender: ConnectionId, body: &Body<'_>) -> Option<Kind> {
        use RequestBody::{Description, Meter, MeterConfig, PortDescription, Queue};

        let is_question = match body {
            Body::FeaturesRequest | Body::GetConfigRequest => true,
            Body::MultipartRequest(it) if it.flags.is_empty() => matches!(
                it.body,
                Description | PortDescription | Queue { .. } | Meter { .. } | MeterConfig { .. }
            ),
            _ => false,
        };
        Kind::of(body).or((is_question && self.awaits_barrier(sender)).then_some(Kind::Statistics))
    }

    fn awaits_barrier(&self, sender: ConnectionId) -> bool {
        self.backlog.sent_by(sender).any(|request| request.kind == Kind::Barrier)
    }

    /// Queues a message for the mote, or else has it answered at once.
    fn take(
        &mut self,
        now: Instant,
        sender: ConnectionId,
        role: Role,
        message: MessageBuf,
        shared: &mut Shared,
    ) -> Result<Progress, ErrorCode> {
        let (body, bytes, is_slave) =
            (message.message().body, message.as_bytes(), role == Role::SLAVE);
        if !is_slave {
            HeapAgent::check_consistency(&body)?;
        }
        let kind = match (self.kind_of(sender, &body), body) {
            (Some(Kind::Change | Kind::PacketOut), _) if is_slave => {
                return Err(ErrorCode::REQUEST_IS_SLAVE);
            }
            (Some(Kind::Statistics), _) if !self.controllers.admit(sender, bytes)? => {
                return Ok(Progress::Done);
            }
            (Some(Kind::Change), _) => return self.take_change(now, sender, &message),
            (Some(kind), _) => kind,
            // The agent that stands in for the mote would accept these two, but they would never
            // reach the mote.
            (None, Body::PortMod(_)) if !is_slave => return Err(ErrorCode::PORT_MOD_EPERM),
            (None, Body::GatedBatch(_)) if !is_slave => return Err(ErrorCode::REQUEST_EPERM),
            (None, _) if BundleMessage::of(&body).is_some() => {
                let waiting = self.habits.get_mut(&sender).and_then(|it| it.bundle.take());
                let bundle = waiting.or_else(|| self.controllers.take_bundle(now, sender, bytes));
                return Ok(bundle.map_or(Progress::Done, |it| self.take_bundle(now, message, it)));
            }
            (None, _) => {
                self.controllers.answer(now, sender, bytes);
                return Ok(Progress::Done);
            }
        };
        let mut request = Request::new(Some(sender), message, kind, now);
        if !self.screen(now, &request, shared)? {
            return Ok(Progress::Done);
        }
        if request.message.as_bytes().len() > self.limits().max_message.into() {
            return Err(ErrorCode::REQUEST_BAD_LEN);
        }
        if kind == Kind::Statistics {
            self.classify(now, &mut request, shared);
        }
        self.backlog.push(request).map(|()| Progress::Done).map_err(|(_, (_, code))| code)
    }
}
