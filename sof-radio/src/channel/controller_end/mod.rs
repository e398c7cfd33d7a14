//! The controller's end of the channel. A controller keeps one for each mote.

mod datagrams;

use core::fmt;

use sof_table::Instant;
use sof_wire::bare::{Buffer, copy, forwarding};
use sof_wire::directed::{Body, Introduction};
use sof_wire::sdwsn::CONTROLLER;
use sof_wire::{compact, ieee802154};

use super::arq::{Stream, Timing};
use super::extension::{COMMAND, PACE, READING, SUBSCRIPTION};
use super::segment::{Kind, Sealer, Segment, Token, Tokens};
use super::source_route::{self, Relays, Routed};
use super::{Epoch, Record, Security};

use crate::config::is_mote;
use crate::packet::PacketBuffer;
use crate::random::Random;
use crate::time::{Clock, MILLISECOND, Micros, NEVER, Timer};

/// A control channel packet from a mote to the controller, as a sink delivers it. It is not yet
/// authenticated.
#[derive(Clone, Copy, Debug)]
pub struct Uplink<'a>(Routed<'a>);

impl<'a> Uplink<'a> {
    /// Parses a packet from a sink. `None` unless it carries a segment from a mote to the
    /// controller.
    pub fn parse(packet: &'a [u8]) -> Option<Self> {
        let routed = Routed::of(forwarding::check(packet)?)?;
        (routed.destination == CONTROLLER && is_mote(routed.source)).then_some(Self(routed))
    }

    /// The address of the mote that the packet claims to come from.
    pub const fn mote(&self) -> u16 {
        self.0.source
    }
}

/// Something that happened on a mote's control channel, as [`ControllerEnd::poll_event`] returns
/// it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A session has begun, and the mote has stated its limits. Messages can be sent, without an
    /// OpenFlow hello.
    Opened(Introduction),
    /// An encoded OpenFlow message from the mote. The length in its header is right, but its body
    /// has not been checked.
    Message(&'a [u8]),
    /// A neighbour report, a phase report or a message of SD-EAR.
    Body(Body<'a>),
    /// The session has ended. The last messages in either direction may have been lost.
    Closed,
}

/// Why the controller's end ignored a segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SegmentError {
    /// The segment cannot be parsed, is of a kind that motes do not send, or is from another mote.
    #[error("the segment is malformed")]
    Malformed,
    /// One end has a key and the other has none.
    #[error("only one end of the channel has a key")]
    SecurityDiffers,
    /// The segment is forged, altered, replayed, or sealed with another key.
    #[error("the segment is not authentic, or is a repeat")]
    NotAuthentic,
    /// The segment belongs to a session that this end does not have. The mote is sent a reset.
    #[error("the segment's session has ended")]
    NoSession,
}

/// Why a message could not be queued on a control channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// No session is open.
    #[error("the channel is not open")]
    NotOpen,
    /// The send buffer is too full. Try again once the other end has acknowledged some data.
    #[error("the channel is busy")]
    Busy,
    /// The message is longer than the mote's buffers allow, or is not one whole message.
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
    /// Our token (this end's single-use session identifier) for the next session, or `None` once
    /// the counter is exhausted. Every `Open` from the mote is offered the same token, so a
    /// replayed `Open` cannot disturb the current session.
    offer: Option<Token>,
    has_session: bool,
    stream: Stream<{ Record::MAX_LEN }>,
    introduction: Option<Introduction>,
    owes_closed_event: bool,
    /// The default route down, sink first: the reverse of the route of the mote's newest segment.
    relays: Relays,
    /// Another route down, from [`suggest_relays`](Self::suggest_relays).
    suggested_relays: Option<Relays>,
    /// Whether responses to the mote's segments also take `suggested_relays`.
    is_suggestion_preferred: bool,
    /// Whether the mote's newest segment had new data. If not, it may be a retransmission, which
    /// suggests that our response was lost.
    has_new_data: bool,
    /// If the mote is a leaf, the seconds between its polls, for which its parent may hold a
    /// segment. Otherwise 0.
    poll_interval: u16,
    answer: Option<Answer>,
}

/// An `Accept` or `Reset` segment that waits to be sent. It belongs to no session, and goes back
/// along the route of the segment that caused it.
struct Answer {
    kind: Kind,
    tokens: Tokens,
    relays: Relays,
}

/// The state that a [`ControllerEnd`] must keep while it has no session, in a hundredth of the
/// memory. Anyone can send segments from any address, so a controller keeps only this much for
/// motes that have not authenticated.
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
            has_new_data: false,
            poll_interval: 0,
            answer: None,
        }
    }
}

impl ControllerEnd {
    /// The controller's end of the channel to the mote at address `mote`, with no session yet.
    ///
    /// `epoch` goes into every nonce, as does the mote's address, so the ends of different motes
    /// may share one. An end that is dropped and made again must have a new one.
    pub fn new(mote: u16, security: Security, epoch: Epoch) -> Self {
        let mut sealer = Sealer::new(mote, security, epoch);
        DormantEnd { offer: sealer.new_token(), sealer }.into()
    }

    /// Whether the handshake is complete. The mote's introduction (its first message, with its
    /// limits) may still be in transit.
    pub const fn has_session(&self) -> bool {
        self.has_session
    }

    /// Drops any session, and shrinks this end to a [`DormantEnd`]. An end restored from that needs
    /// no new epoch, and a mote that has been offered a session can still confirm it.
    pub fn into_dormant(self) -> DormantEnd {
        DormantEnd { sealer: self.sealer, offer: self.offer }
    }

    /// Handles a packet from the mote. A packet that causes an error leaves the session unchanged.
    pub fn handle_packet(&mut self, Uplink(routed): Uplink<'_>) -> Result<(), SegmentError> {
        self.handle_segment(routed.source, routed.segment, routed.relays().rev().collect())
    }

    /// Handles a segment that claims to be from `mote`, and whose answer must pass `relays`.
    fn handle_segment(
        &mut self,
        mote: u16,
        bytes: &[u8],
        relays: Relays,
    ) -> Result<(), SegmentError> {
        let segment = Segment::parse(bytes).filter(|_| mote == self.sealer.mote);
        let segment = segment.ok_or(SegmentError::Malformed)?;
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
                let tokens = Tokens { mote: self.sealer.echo_of(bytes), ..offered };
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
        (self.relays, self.has_new_data) = (relays, self.stream.inbox.room() < room);
        if self.poll_interval > 0 {
            // A leaf polls often just after it has sent, so this is the time to repeat any data.
            self.stream.backoff.due = Timer::DUE;
        }
        Ok(())
    }

    /// The next event, or `None` if there is none. An OpenFlow message is expanded from the compact
    /// form into `buffer`; 65,535 bytes are enough for any message.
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

    /// Writes the next packet to send into `buffer`, or returns `None` if none is due. Give it to
    /// the sink, which is the [first relay](Self::relays), or the mote itself if there are no
    /// relays.
    pub fn poll_packet<'b>(
        &mut self,
        now: Instant,
        buffer: &'b mut [u8; ieee802154::MAX_LEN],
    ) -> Option<&'b [u8]> {
        self.stream.backoff.due.run(self.clock.advance(now));
        let (out, ends) = (&mut Buffer::new(), [CONTROLLER, self.sealer.mote]);
        if let Some(Answer { kind, tokens, relays }) = self.answer.take() {
            source_route::start(ends, &relays, out);
            self.sealer.seal(kind, &tokens, &[], out)?;
        } else if self.stream.due().is_due() && !self.stream.has_failed() {
            // A response normally goes back along the route that has just worked. Other
            // transmissions alternate between the suggested route and that one.
            let is_suggestions_turn = match self.stream.has_just_heard() {
                true => self.is_suggestion_preferred && self.has_new_data,
                false => self.stream.backoff.tries.is_multiple_of(2),
            };
            let suggested = self.suggested_relays.as_ref().filter(|_| is_suggestions_turn);
            let relays = suggested.unwrap_or(&self.relays);
            let cycle = self.introduction.map_or(0, |mote| u32::from(mote.cycle) * MILLISECOND);
            // The mote's acknowledgement comes back along `self.relays`, whichever route the
            // segment takes down. So the timeout is for the longer of the two routes.
            let hops = relays.len().max(self.relays.len()) as u8;
            source_route::start(ends, relays, out);
            let room = source_route::segment_room(relays.len());
            self.transmit(source_route::round_trip(hops, cycle), out, room)?;
        } else {
            return None;
        }
        forwarding::seal(out);
        let length = copy(buffer, out);
        buffer.get(..length)
    }

    /// Appends the session's next segment to `out`, in at most `room` bytes.
    fn transmit(&mut self, round_trip: Micros, out: &mut PacketBuffer, room: usize) -> Option<()> {
        let timing = &mut Timing { round_trip, random: &mut self.random };
        let has_data = self.stream.backoff.due.is_due() && !self.stream.outbox.is_empty();
        self.stream.transmit(Kind::Down, &mut self.sealer, timing, (out, room))?;
        if has_data {
            // A leaf's parent may hold the segment until the leaf polls.
            let due = &mut self.stream.backoff.due;
            *due = due.plus(Timer::after_seconds(self.poll_interval));
        }
        Some(())
    }

    /// Tells this end that its mote is a leaf, which polls at least every `seconds`. That holds
    /// until the session ends.
    pub const fn set_poll_interval(&mut self, seconds: u16) {
        self.poll_interval = seconds;
    }

    /// The relays of the next packet if it takes no suggested route, sink first, and whether that
    /// packet offers or refuses a session.
    pub fn next_packet(&self) -> (&[u16], bool) {
        self.answer.as_ref().map_or((&self.relays, false), |answer| (&answer.relays, true))
    }

    /// When to poll next if nothing else happens, which may be in the past. `None` if nothing is
    /// pending.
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

    /// Queues a phase report, a message of SD-EAR, or a record of the
    /// [extension](super::extension).
    pub fn send_body(&mut self, body: &Body<'_>) -> Result<(), SendError> {
        use sof_wire::Encode;

        let limits = self.introduction.ok_or(SendError::NotOpen)?;
        let is_extension =
            matches!(body, Body::Unknown { kind: READING | COMMAND | SUBSCRIPTION | PACE, .. });
        let is_fit = (is_extension
            || matches!(body, Body::PhaseReport { .. } | Body::SdEar { .. }))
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

    /// The mote's epoch (a number that is new at each of its starts), while a session is open. A
    /// change between sessions means that the mote has restarted.
    pub fn mote_epoch(&self) -> Option<Epoch> {
        self.introduction.map(|_| self.stream.tokens.mote.epoch())
    }

    /// How many bytes the mote has yet to acknowledge.
    pub fn backlog(&self) -> usize {
        self.stream.outbox.len()
    }

    /// The relays that the mote's newest segment passed, sink first. Empty if the mote is a sink.
    pub fn relays(&self) -> &[u16] {
        &self.relays
    }

    /// Suggests another source route to the mote, sink first: over a long one-way link, say, or
    /// around a dead relay. Data tries it first, and retransmissions alternate between it and the
    /// route of the mote's newest segment.
    ///
    /// `None`, or more than [`MAX_HOPS`](super::MAX_HOPS) relays, withdraws the suggestion.
    pub fn suggest_relays(&mut self, relays: Option<&[u16]>) {
        self.suggested_relays = relays.and_then(|relays| Relays::from_slice(relays).ok());
        self.is_suggestion_preferred = false;
    }

    /// [Suggests](Self::suggest_relays) a route, and also uses it for responses to the mote's
    /// segments. A retransmitted segment is still answered along the route that it came by.
    pub fn prefer_relays(&mut self, relays: &[u16]) {
        self.suggest_relays(Some(relays));
        self.is_suggestion_preferred = true;
    }

    /// If data has had to be repeated and is still not acknowledged, makes it due at once on the
    /// [suggested route](Self::suggest_relays), and returns `true`. Call this when that route is new,
    /// since the backoff has grown on a route that may be dead.
    #[doc(hidden)]
    pub fn retry_by_suggestion(&mut self) -> bool {
        /// The count of tries at which a retransmission first takes the suggested route.
        const SUGGESTIONS_TURN: u8 = 2;

        let backoff = &mut self.stream.backoff;
        let is_stuck = backoff.tries >= SUGGESTIONS_TURN;
        if is_stuck {
            (backoff.tries, backoff.due) = (SUGGESTIONS_TURN, Timer::DUE);
        }
        is_stuck
    }

    /// Ends the session, for example because the mote has stopped reporting. The mote gets a reset
    /// in answer to its next segment.
    pub fn close(&mut self) {
        self.owes_closed_event |= self.introduction.take().is_some();
        (self.has_session, self.stream, self.poll_interval) = (false, Stream::NEW, 0);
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
