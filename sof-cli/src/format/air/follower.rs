//! Follows the channels between motes and the controller through a capture.
//!
//! A session's segments are sealed with two *tokens*, one from each end, which only its handshake
//! carries. So the follower remembers each channel's latest tokens, and finds a segment's session
//! by trying which pair authenticates it.

use std::collections::{HashMap, VecDeque};

use serde::Serialize;
use sof_control::hub::Keys;
use sof_radio::channel::Security;
use sof_radio::sniffer::{Kind, Segment, Token, Tokens};

use super::record::Record;
use super::stream::Stream;

/// The most channels that are followed at once. Beyond that, the quietest half is forgotten.
const MAX_CHANNELS: usize = 8_192;
/// How many of each end's tokens are remembered.
const MAX_TOKENS: usize = 4;
/// How many of a channel's sessions are followed. The last segments of one may still be travelling
/// when the next begins.
const MAX_SESSIONS: usize = 2;

/// The state of every channel in a capture.
pub struct Follower {
    keys: Option<Keys>,
    /// The channels, by PAN identifier and mote's address.
    channels: HashMap<(u16, u16), Channel>,
    /// How many segments have been followed, which serves as a clock.
    segments: u64,
    note: Option<String>,
}

/// What following has found out about one segment.
#[derive(Default, Serialize)]
pub struct Findings {
    /// Why the segment could not be authenticated.
    #[serde(skip_serializing_if = "Option::is_none")]
    unverified: Option<Obstacle>,
    #[serde(flatten)]
    position: Option<Position>,
    /// The records that end in this segment.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub records: Vec<Record>,
}

/// A data segment's place in its stream.
#[derive(Serialize)]
struct Position {
    offset: u8,
    expected: u8,
    repeat: bool,
    follows_gap: bool,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Obstacle {
    NoKey,
    WrongKey,
    NoHandshake,
}

#[derive(Default)]
struct Channel {
    /// The latest tokens of the mote and of the controller, newest first.
    mote_tokens: VecDeque<Token>,
    controller_tokens: VecDeque<Token>,
    /// The latest sessions, newest first.
    sessions: VecDeque<(Tokens, Streams)>,
    /// An unprotected session whose handshake was not heard. It can be read, but not verified.
    unverified: Option<Streams>,
    /// Whether the mote's latest request for a session failed to authenticate.
    has_wrong_key: bool,
    /// The obstacle that the user was last told of.
    noted: Option<Obstacle>,
    last_heard: u64,
}

/// A session's stream to the mote, and its stream from the mote.
type Streams = [Stream; 2];

impl Follower {
    /// Without `keys`, only unprotected channels are followed.
    pub fn new(keys: Option<Keys>) -> Self {
        Self { keys, channels: HashMap::new(), segments: 0, note: None }
    }

    /// What the user should know about the last segment: that its channel cannot be followed, or
    /// that part of it is missing. An obstacle is noted once, and not for each segment.
    pub fn take_note(&mut self) -> Option<String> {
        self.note.take()
    }

    pub(super) fn follow(&mut self, pan: u16, mote: u16, segment: &Segment<'_>) -> Findings {
        let security = match &self.keys {
            _ if !segment.is_keyed => Some(Security::Unprotected),
            Some(Keys::Network(security)) => Some(*security),
            Some(Keys::PerMote(keys)) => keys.get(&mote).copied().map(Security::Keyed),
            _ => return Findings::default(),
        };
        let channel = self.channel(pan, mote);
        let findings = match security {
            Some(security) => channel.follow(mote, security, segment),
            None => Findings::blocked_by(Obstacle::NoKey),
        };
        let is_news = findings.unverified.is_some() && findings.unverified != channel.noted;
        channel.noted = findings.unverified.or(channel.noted);
        let note = match findings.unverified {
            Some(obstacle) if is_news => Some(obstacle.explain(segment.is_keyed)),
            _ if !findings.position.as_ref().is_some_and(|it| it.follows_gap) => None,
            _ if segment.kind.is_from_mote() => Some("the capture lacks records from it"),
            _ => Some("the capture lacks records for it"),
        };
        self.note = note.map(|note| format!("mote {mote}: {note}"));
        findings
    }

    fn channel(&mut self, pan: u16, mote: u16) -> &mut Channel {
        if self.channels.len() == MAX_CHANNELS && !self.channels.contains_key(&(pan, mote)) {
            let mut times: Vec<_> = self.channels.values().map(|it| it.last_heard).collect();
            let median = *times.select_nth_unstable(MAX_CHANNELS / 2).1;
            self.channels.retain(|_, channel| channel.last_heard >= median);
        }
        self.segments += 1;
        let channel = self.channels.entry((pan, mote)).or_default();
        channel.last_heard = self.segments;
        channel
    }
}

impl Channel {
    fn follow(&mut self, mote: u16, security: Security, segment: &Segment<'_>) -> Findings {
        let open = |tokens: &Tokens| segment.open(mote, security, tokens, <[u8]>::to_vec);
        self.remember_token(segment);
        match segment.kind {
            Kind::Open => {
                let tokens = Tokens { mote: segment.token, controller: Token::NONE };
                self.has_wrong_key = open(&tokens).is_none();
                let unverified = self.has_wrong_key.then_some(Obstacle::WrongKey);
                return Findings { unverified, ..Findings::default() };
            }
            Kind::Accept | Kind::Reset => return Findings::default(),
            Kind::Confirm | Kind::Up | Kind::Down => {}
        }
        let direction = usize::from(segment.kind.is_from_mote());
        if let Some((streams, body)) = self.find_session(open) {
            return Findings::read(&mut streams[direction], segment.counter, &body);
        }
        if segment.is_keyed {
            let obstacle =
                if self.has_wrong_key { Obstacle::WrongKey } else { Obstacle::NoHandshake };
            return Findings::blocked_by(obstacle);
        }
        self.unverified.take_if(|streams| streams[direction].has_restarted(segment.counter));
        let streams = self.unverified.get_or_insert_with(|| [false, true].map(Stream::joined_late));
        let body = segment.sent_body().unwrap_or_default();
        let findings = Findings::read(&mut streams[direction], segment.counter, body);
        Findings { unverified: Some(Obstacle::NoHandshake), ..findings }
    }

    /// Remembers a handshake's token, though it may not be authentic: that cannot be checked before
    /// the other end's token is heard.
    fn remember_token(&mut self, segment: &Segment<'_>) {
        let tokens = match segment.kind {
            Kind::Open | Kind::Confirm => &mut self.mote_tokens,
            Kind::Accept | Kind::Reset => &mut self.controller_tokens,
            Kind::Up | Kind::Down => return,
        };
        if !tokens.contains(&segment.token) {
            tokens.truncate(MAX_TOKENS - 1);
            tokens.push_front(segment.token);
            self.unverified = None;
        }
    }

    /// The streams of the session for whose tokens `open` gives a body, and that body. A pair of
    /// tokens that succeeds for the first time begins a session.
    fn find_session(
        &mut self,
        open: impl Fn(&Tokens) -> Option<Vec<u8>>,
    ) -> Option<(&mut Streams, Vec<u8>)> {
        let mut known = self.sessions.iter().enumerate();
        if let Some((index, body)) = known.find_map(|(index, it)| Some((index, open(&it.0)?))) {
            return Some((&mut self.sessions[index].1, body));
        }
        let mut pairs = self.mote_tokens.iter().flat_map(|&mote| {
            self.controller_tokens.iter().map(move |&controller| Tokens { mote, controller })
        });
        let (tokens, body) = pairs.find_map(|tokens| Some((tokens, open(&tokens)?)))?;
        self.sessions.truncate(MAX_SESSIONS - 1);
        self.sessions.push_front((tokens, [false, true].map(Stream::new)));
        (self.has_wrong_key, self.noted) = (false, None);
        Some((&mut self.sessions[0].1, body))
    }
}

impl Findings {
    fn blocked_by(obstacle: Obstacle) -> Self {
        Self { unverified: Some(obstacle), ..Self::default() }
    }

    /// Gives `stream` a segment's decrypted body.
    fn read(stream: &mut Stream, counter: u32, body: &[u8]) -> Self {
        let &[offset, expected, ref data @ ..] = body else { return Self::default() };
        let progress = stream.receive(counter, offset, data);
        let (repeat, follows_gap) = (progress.is_repeat, progress.follows_gap);
        let position = Some(Position { offset, expected, repeat, follows_gap });
        Self { unverified: None, position, records: progress.records }
    }
}

impl Obstacle {
    fn explain(self, is_keyed: bool) -> &'static str {
        match (self, is_keyed) {
            (Self::NoKey, _) => "the key file has no key for it",
            (Self::WrongKey, true) => "its key is not the one in the key file",
            (Self::WrongKey, false) => "its request for a session has a wrong checksum",
            (Self::NoHandshake, true) => {
                "its session cannot be read: the capture lacks the handshake, or the key is wrong"
            }
            (Self::NoHandshake, false) => {
                "the capture lacks its session's handshake, so records may be missing"
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_channels_is_bounded_and_spares_those_in_use() {
        let mut follower = Follower::new(None);
        follower.channel(0, 1).has_wrong_key = true;
        for mote in 0..=u16::MAX {
            follower.channel(1, mote);
            assert!(
                follower.channel(0, 1).has_wrong_key && follower.channels.len() <= MAX_CHANNELS
            );
        }
    }
}
