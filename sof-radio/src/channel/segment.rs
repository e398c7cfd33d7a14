//! A segment's layout: its kind, a counter, perhaps a token, the sealed body and the tag.

use super::route::MAX_PACKET_LEN;
use super::security::Nonce;
use super::{Epoch, Security};
use crate::buffer::concatenate;

/// Set in the first byte of a segment that has a key, so that a mismatch can be named.
const KEYED: u8 = 0x80;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A mote asks for a session.
    Open = 0,
    /// The controller offers one.
    Accept = 1,
    /// Like `Up`, from a mote that has not yet heard the controller use the session.
    Confirm = 2,
    /// The controller has no session for a segment that it got.
    Reset = 3,
    Up = 4,
    Down = 5,
}

impl Kind {
    const ALL: [Self; 6] =
        [Self::Open, Self::Accept, Self::Confirm, Self::Reset, Self::Up, Self::Down];

    const fn is_from_mote(self) -> bool {
        self as u8 & 1 == 0
    }

    const fn token_len(self) -> usize {
        if matches!(self, Self::Up | Self::Down) { 0 } else { Token::LEN }
    }
}

/// One end's name for a session: its epoch, then a counter value that nothing else has used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Token([u8; Self::LEN]);

impl Token {
    const LEN: usize = 10;
    pub const NONE: Self = Self([0; Self::LEN]);

    pub const fn epoch(self) -> Epoch {
        let [epoch @ .., _, _, _, _] = self.0;
        Epoch(epoch)
    }

    /// Stands for the mote in a reset, and shows that the reset is newer than the segment with `tag`.
    pub fn echoing(tag: &[u8]) -> Self {
        let mut token = Self::NONE;
        concatenate(&[tag], &mut token.0);
        token
    }
}

/// Authenticated with each segment, though at most the sender's is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tokens {
    pub mote: Token,
    pub controller: Token,
}

impl Tokens {
    const fn of_sender(&self, kind: Kind) -> &Token {
        if kind.is_from_mote() { &self.mote } else { &self.controller }
    }
}

/// A segment that has been cut into its parts, and not yet believed.
#[derive(Clone, Copy, Debug)]
pub struct Segment<'a> {
    pub kind: Kind,
    pub is_keyed: bool,
    pub counter: u32,
    /// The sender's, in the kinds that have one.
    pub token: Token,
    /// The body and the tag.
    sealed: &'a [u8],
}

impl<'a> Segment<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (&[first, counter @ ..], rest) = bytes.split_first_chunk::<HEADER_LEN>()?;
        let kind = *Kind::ALL.get(usize::from(first & !KEYED))?;
        let (token, sealed) = rest.split_at_checked(kind.token_len())?;
        Some(Self {
            kind,
            is_keyed: first & KEYED != 0,
            counter: u32::from_be_bytes(counter),
            token: token.try_into().map_or(Token::NONE, Token),
            sealed,
        })
    }
}

const HEADER_LEN: usize = 5;

/// Writes one end's segments and reads the other's. Its counter gives each nonce and token once.
#[derive(Clone, Debug)]
pub struct Sealer {
    pub security: Security,
    pub mote: u16,
    epoch: Epoch,
    counter: u32,
}

impl Sealer {
    pub const fn new(mote: u16, security: Security, epoch: Epoch) -> Self {
        Self { security, mote, epoch, counter: 0 }
    }

    pub const fn seed(&self) -> u32 {
        self.epoch.seed(self.mote)
    }

    /// `None` for good once the counter has run out, which takes 136 years at one a second.
    fn count(&mut self) -> Option<[u8; 4]> {
        self.counter = self.counter.checked_add(1)?;
        Some(self.counter.to_be_bytes())
    }

    pub fn new_token(&mut self) -> Option<Token> {
        let (counter, mut token) = (self.count()?, Token::NONE);
        concatenate(&[&self.epoch.0, &counter], &mut token.0).map(|_| token)
    }

    /// What a segment of this kind adds to its body.
    pub const fn overhead(&self, kind: Kind) -> usize {
        HEADER_LEN + kind.token_len() + self.security.tag_len()
    }

    /// Writes a segment to the front of `out`. The sender's token must be one of this sealer's.
    pub fn seal<'o>(
        &mut self,
        kind: Kind,
        tokens: &Tokens,
        body: [&[u8]; 2],
        out: &'o mut [u8],
    ) -> Option<&'o [u8]> {
        let counter = self.count()?;
        let first = kind as u8 | if self.security.is_keyed() { KEYED } else { 0 };
        let token = tokens.of_sender(kind).0.get(..kind.token_len())?;
        let end = concatenate(&[&[first], &counter, token, body[0], body[1]], out)?;
        let segment = out.get_mut(..end + self.security.tag_len())?;
        let (clear, tag) = segment.split_at_mut_checked(end)?;
        let body = clear.get_mut(HEADER_LEN + token.len()..)?;
        let (nonce, context) = self.bind(kind, counter, tokens);
        self.security.seal(&nonce, context.as_flattened(), body, tag)?;
        Some(segment)
    }

    /// The body of a segment, if it was sealed for these tokens.
    pub fn open<'o>(
        &self,
        segment: &Segment<'_>,
        tokens: &Tokens,
        out: &'o mut [u8; MAX_PACKET_LEN],
    ) -> Option<&'o [u8]> {
        let (sealed, tag) = self.split_tag(segment.sealed)?;
        let length = concatenate(&[sealed], out)?;
        let body =
            out.get_mut(..length).filter(|_| segment.is_keyed == self.security.is_keyed())?;
        let (nonce, context) = self.bind(segment.kind, segment.counter.to_be_bytes(), tokens);
        self.security.open(&nonce, context.as_flattened(), body, tag).map(|()| &*body)
    }

    /// What a reset for the segment with these bytes must echo.
    pub fn echo_of(&self, segment: &[u8]) -> Token {
        self.split_tag(segment).map_or(Token::NONE, |(_, tag)| Token::echoing(tag))
    }

    fn split_tag<'b>(&self, bytes: &'b [u8]) -> Option<(&'b [u8], &'b [u8])> {
        bytes.split_at_checked(bytes.len().checked_sub(self.security.tag_len())?)
    }

    /// The kind keeps the two ends' nonces apart, and the address those of motes with one key.
    fn bind(
        &self,
        kind: Kind,
        counter: [u8; 4],
        tokens: &Tokens,
    ) -> (Nonce, [[u8; Token::LEN]; 2]) {
        let Token([epoch @ .., _, _, _, _]) = tokens.of_sender(kind);
        let mut nonce = Nonce::default();
        concatenate(&[&[kind as u8], &self.mote.to_be_bytes(), epoch, &counter], &mut nonce);
        (nonce, [tokens.mote.0, tokens.controller.0])
    }
}

#[cfg(test)]
impl Sealer {
    pub const fn skip_to(&mut self, counter: u32) {
        self.counter = counter;
    }
}
