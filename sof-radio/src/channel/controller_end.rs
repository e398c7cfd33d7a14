//! The end of a channel that a controller keeps for each mote.

use core::fmt;

use sof_table::Instant;
use sof_wire::bare::{Buffer, copy, forwarding};
use sof_wire::directed::{Body, Introduction};
use sof_wire::sdwsn::CONTROLLER;
use sof_wire::{compact, ieee802154};

use super::route::{self, Relays, Routed};
use super::segment::{Kind, Sealer, Segment, Token, Tokens};
use super::stream::{Stream, Timing};
use super::{Epoch, Record, Security};

use crate::config::is_mote;
use crate::random::Random;
use crate::time::{Clock, MILLISECOND, NEVER};

/// A packet of some mote's channel, as a sink passes it on.
#[derive(Clone, Copy, Debug)]
pub struct Uplink<'a>(Routed<'a>);

impl<'a> Uplink<'a> {
    /// `None` for any other bytes.
    pub fn parse(packet: &'a [u8]) -> Option<Self> {
        let routed = Routed::of(forwarding::check(packet)?)?;
        (routed.destination == CONTROLLER && is_mote(routed.source)).then_some(Self(routed))
    }

    /// The mote that it claims to be from.
    pub const fn mote(&self) -> u16 {
        self.0.source
    }
}

/// What a [`ControllerEnd`] has to tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A session has begun, and messages can be sent. No hello is needed.
    Opened(Introduction),
    /// An OpenFlow message, whose header states its length and whose body is not yet checked.
    Message(&'a [u8]),
    /// A neighbour report, a phase report or a message of SD-EAR.
    Body(Body<'a>),
    /// The session has ended. Its last messages, either way, may not have arrived.
    Closed,
}

/// Why the controller's end ignored a segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SegmentError {
    /// It is no segment that a mote sends, or is another mote's.
    #[error("the segment is malformed")]
    Malformed,
    /// One end has a key and the other has none.
    #[error("only one end of the channel has a key")]
    SecurityDiffers,
    /// It is forged, altered, old, or sealed with another key.
    #[error("the segment is not authentic, or is a repeat")]
    NotAuthentic,
    /// It belongs to a session that this end does not have. The mote will be told.
    #[error("the segment's session has ended")]
    NoSession,
}

/// Why a message was not taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// No session is open.
    #[error("the channel is not open")]
    NotOpen,
    /// Too much is on its way already. Try again once the other end has answered.
    #[error("the channel is busy")]
    Busy,
    /// It is longer than the mote's buffers allow, or is not one whole message.
    #[error("the mote cannot take the message")]
    Unfit,
}

/// The controller's end of one mote's channel. It does no I/O and needs no heap.
///
/// After [`handle_packet`](Self::handle_packet), a send, or the time from
/// [`poll_timeout`](Self::poll_timeout), call [`poll_event`](Self::poll_event) and then
/// [`poll_packet`](Self::poll_packet) until each gives `None`. Answering events in between lets an
/// answer share a packet with the acknowledgement.
pub struct ControllerEnd {
    sealer: Sealer,
    random: Random,
    clock: Clock,
    /// The token for the next session. Until a mote confirms it, a request changes nothing here.
    offer: Option<Token>,
    has_session: bool,
    stream: Stream<{ Record::MAX_LEN }>,
    introduction: Option<Introduction>,
    owes_closed_event: bool,
    /// The way down that the session's newest segment came up by.
    relays: Relays,
    suggested_relays: Option<Relays>,
    /// Whether answers take that way too.
    is_suggestion_preferred: bool,
    /// Whether the newest segment had new data. One without may show that our answer was lost.
    has_heard_news: bool,
    answer: Option<Answer>,
}

/// An accept or a reset, which belongs to no session and goes back the way its cause came.
struct Answer {
    kind: Kind,
    tokens: Tokens,
    relays: Relays,
}

/// What must be kept of a [`ControllerEnd`] without a session: a hundredth of its size. Anyone can
/// make a controller answer for any address, so it keeps these for strangers.
#[derive(Debug)]
pub struct DormantEnd {
    sealer: Sealer,
    offer: Option<Token>,
}

impl From<DormantEnd> for ControllerEnd {
    fn from(DormantEnd { sealer, offer }: DormantEnd) -> Self {
        Self {
            offer,
            random: Random::new(!sealer.seed()),
            sealer,
            clock: Clock { now: Instant::ZERO },
            has_session: false,
            stream: Stream::NEW,
            introduction: None,
            owes_closed_event: false,
            relays: Relays::new(),
            suggested_relays: None,
            is_suggestion_preferred: false,
            has_heard_news: false,
            answer: None,
        }
    }
}

impl ControllerEnd {
    /// An end without a session.
    ///
    /// The ends of different motes may share an epoch. An end that is dropped and made again must
    /// have a new one.
    pub fn new(mote: u16, security: Security, epoch: Epoch) -> Self {
        let mut sealer = Sealer::new(mote, security, epoch);
        DormantEnd { offer: sealer.new_token(), sealer }.into()
    }

    /// Whether a mote has confirmed a session, though it may not have introduced itself yet.
    pub const fn has_session(&self) -> bool {
        self.has_session
    }

    /// Gives up any session. The end that is made from the result needs no new epoch, and a mote
    /// that has been offered a session can still confirm it.
    pub fn into_dormant(self) -> DormantEnd {
        DormantEnd { sealer: self.sealer, offer: self.offer }
    }

    /// Takes a packet from the mote. One that is refused changes no session.
    pub fn handle_packet(&mut self, Uplink(routed): Uplink<'_>) -> Result<(), SegmentError> {
        let segment = Segment::parse(routed.segment).filter(|_| routed.source == self.sealer.mote);
        let (segment, relays) =
            (segment.ok_or(SegmentError::Malformed)?, routed.relays().rev().collect());
        if segment.is_keyed != self.sealer.security.is_keyed() {
            return Err(SegmentError::SecurityDiffers);
        }
        let offer = self.offer.ok_or(SegmentError::NoSession)?;
        let offered = Tokens { mote: segment.token, controller: offer };
        let is_sealed_for =
            |tokens| self.sealer.open(&segment, &tokens, &mut Buffer::new()).is_some();

        match segment.kind {
            Kind::Open if is_sealed_for(Tokens { controller: Token::NONE, ..offered }) => {
                self.answer = Some(Answer { kind: Kind::Accept, tokens: offered, relays });
                return Ok(());
            }
            Kind::Open => return Err(SegmentError::NotAuthentic),
            Kind::Confirm if is_sealed_for(offered) => {
                self.close();
                (self.has_session, self.stream.tokens) = (true, offered);
                (self.offer, self.answer) = (self.sealer.new_token(), None);
            }
            Kind::Confirm | Kind::Up if !self.has_session => {
                let tokens = Tokens { mote: self.sealer.echo_of(routed.segment), ..offered };
                self.answer = Some(Answer { kind: Kind::Reset, tokens, relays });
                return Err(SegmentError::NoSession);
            }
            Kind::Confirm if segment.token != self.stream.tokens.mote => {
                return Err(SegmentError::NotAuthentic);
            }
            Kind::Confirm | Kind::Up => {}
            Kind::Accept | Kind::Reset | Kind::Down => return Err(SegmentError::Malformed),
        }
        let room = self.stream.inbox.room();
        self.stream.receive(&self.sealer, &segment).ok_or(SegmentError::NotAuthentic)?;
        (self.relays, self.has_heard_news) = (relays, self.stream.inbox.room() < room);
        Ok(())
    }

    /// The next thing to know. A message is expanded into `buffer`, and 65,535 bytes hold any.
    ///
    /// A record that is malformed, or too long for `buffer`, ends the session.
    pub fn poll_event<'b>(&mut self, now: Instant, buffer: &'b mut [u8]) -> Option<Event<'b>> {
        self.stream.backoff.due.run(self.clock.advance(now));
        if let Some(record) = Record::first(&self.stream.inbox).filter(|_| !self.owes_closed_event)
        {
            let (length, event) = (record.len(), Self::read(record, buffer));
            self.stream.inbox.remove(0, length);
            match (event, self.introduction) {
                (Some(Event::Opened(introduction)), None) => {
                    self.introduction = Some(introduction);
                    return event;
                }
                (Some(Event::Message(_) | Event::Body(_)), Some(_)) => return event,
                _ => self.close(),
            }
        } else if self.stream.has_failed() {
            self.close();
        }
        core::mem::take(&mut self.owes_closed_event).then_some(Event::Closed)
    }

    fn read<'b>(record: Record<'_>, buffer: &'b mut [u8]) -> Option<Event<'b>> {
        if record.is_openflow() {
            return compact::expand(record.bytes, buffer).ok().map(Event::Message);
        }
        let length =
            Some(copy(buffer, record.bytes)).filter(|&length| length == record.bytes.len())?;
        Some(match record.moved_to(buffer.get(..length)?).body()? {
            Body::Introduction(introduction) => Event::Opened(introduction),
            body => Event::Body(body),
        })
    }

    /// The next packet for the sink, which is the [first relay](Self::relays) or else the mote.
    pub fn poll_packet<'b>(
        &mut self,
        now: Instant,
        buffer: &'b mut [u8; ieee802154::MAX_LEN],
    ) -> Option<&'b [u8]> {
        self.stream.backoff.due.run(self.clock.advance(now));
        let (out, ends) = (&mut Buffer::new(), [CONTROLLER, self.sealer.mote]);
        if let Some(Answer { kind, tokens, relays }) = self.answer.take() {
            route::start(ends, &relays, out);
            self.sealer.seal(kind, &tokens, &[], out)?;
        } else if self.stream.due().is_due() && !self.stream.has_failed() {
            // The way that a segment has just come by is known to work. Otherwise the two take turns.
            let is_suggestions_turn = match self.stream.has_just_heard() {
                true => self.is_suggestion_preferred && self.has_heard_news,
                false => self.stream.backoff.tries.is_multiple_of(2),
            };
            let suggested = self.suggested_relays.as_ref().filter(|_| is_suggestions_turn);
            let relays = suggested.unwrap_or(&self.relays);
            let cycle = self.introduction.map_or(0, |mote| u32::from(mote.cycle) * MILLISECOND);
            // The answer comes up the tree, however short the way down is.
            let hops = relays.len().max(self.relays.len()) as u8;
            let timing = &mut Timing {
                round_trip: route::round_trip(hops, cycle),
                random: &mut self.random,
            };
            route::start(ends, relays, out);
            let room = route::segment_room(relays.len());
            self.stream.transmit(Kind::Down, &mut self.sealer, timing, (out, room))?;
        } else {
            return None;
        }
        forwarding::seal(out);
        let length = copy(buffer, out);
        buffer.get(..length)
    }

    /// When to poll next, if nothing happens before. It may be in the past.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let is_ready = self.answer.is_some() || self.owes_closed_event;
        Some(if is_ready { Instant::ZERO } else { self.clock.when(self.stream.due()) })
            .filter(|&due| due != NEVER)
    }

    /// Queues one encoded OpenFlow message.
    pub fn send_message(&mut self, message: &[u8]) -> Result<(), SendError> {
        let limits = self.introduction.ok_or(SendError::NotOpen)?;
        let scratch = &mut [0; Record::MAX_LEN];
        let compact = compact::compress(message, scratch).map_err(|_| SendError::Unfit)?;
        let max_compact = Record::max_bytes(Record::MAX_LEN).min(limits.max_compact.into());
        if message.len() > limits.max_message.into() || compact.len() > max_compact {
            return Err(SendError::Unfit);
        }
        Record::put_message(message, &mut self.stream.outbox).ok_or(SendError::Busy)
    }

    /// Queues a phase report or a message of SD-EAR.
    pub fn send_body(&mut self, body: &Body<'_>) -> Result<(), SendError> {
        use sof_wire::Encode;

        let limits = self.introduction.ok_or(SendError::NotOpen)?;
        let is_fit = matches!(body, Body::PhaseReport { .. } | Body::SdEar { .. })
            && body.encode(&mut [0; u8::MAX as usize]).is_ok()
            && body.encoded_len() <= limits.max_compact.into();
        if !is_fit {
            return Err(SendError::Unfit);
        }
        Record::put_body(body, &mut self.stream.outbox).ok_or(SendError::Busy)
    }

    /// The mote's limits, while a session is open.
    pub const fn introduction(&self) -> Option<Introduction> {
        self.introduction
    }

    /// The mote's epoch, while a session is open. Another one than before means a restart.
    pub fn mote_epoch(&self) -> Option<Epoch> {
        self.introduction.map(|_| self.stream.tokens.mote.epoch())
    }

    /// How many bytes the mote has yet to acknowledge.
    pub fn backlog(&self) -> usize {
        self.stream.outbox.len()
    }

    /// The relays by which the mote was last heard, from the sink on. A sink itself has none.
    pub fn relays(&self) -> &[u16] {
        &self.relays
    }

    /// Offers another way down, from the sink on: one over a long one-way link, say, or around a
    /// dead relay. It is tried first, and then in turn with the way that the mote was last heard by.
    ///
    /// `None`, or more than [`MAX_HOPS`](super::MAX_HOPS) relays, withdraws the offer.
    pub fn suggest_relays(&mut self, relays: Option<&[u16]>) {
        self.suggested_relays = relays.and_then(|relays| Relays::from_slice(relays).ok());
        self.is_suggestion_preferred = false;
    }

    /// [Suggests](Self::suggest_relays) a way, and sends answers by it too. A segment that the mote
    /// has had to repeat is still answered the way that it came.
    pub fn prefer_relays(&mut self, relays: &[u16]) {
        self.suggest_relays(Some(relays));
        self.is_suggestion_preferred = true;
    }

    /// Ends the session, say because the mote has stopped reporting. It learns so when it next speaks.
    pub fn close(&mut self) {
        self.owes_closed_event |= self.introduction.take().is_some();
        (self.has_session, self.stream) = (false, Stream::NEW);
    }
}

impl fmt::Debug for ControllerEnd {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ControllerEnd")
            .field("mote", &self.sealer.mote)
            .field("introduction", &self.introduction)
            .field("relays", &self.relays)
            .finish_non_exhaustive()
    }
}
