//! A segment's layout: its kind, a counter, perhaps a token, the sealed body and the tag.

use sof_wire::bare::{Buffer, after, copy, first, u8_at, u32_at};

use super::security::{BODY_AT, Sealable};
use super::{Epoch, Security};
use crate::packet::{MAX_PACKET_LEN, PacketBuffer};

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
// Aligned, it is copied and compared by whole words.
#[repr(align(4))]
pub struct Token([u8; Self::LEN]);

impl Token {
    const LEN: usize = 10;
    pub const NONE: Self = Self([0; Self::LEN]);

    pub const fn epoch(self) -> Epoch {
        let [epoch @ .., _, _, _, _] = self.0;
        Epoch(epoch)
    }

    /// These bytes, padded with zeros.
    #[inline(never)]
    fn of(bytes: &[u8]) -> Self {
        let mut token = Self::NONE;
        copy(&mut token.0, bytes);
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
        let kind = *Kind::ALL.get(usize::from(u8_at(bytes, 0) & !KEYED))?;
        let (clear, sealed) = bytes.split_at_checked(HEADER_LEN + kind.token_len())?;
        Some(Self {
            kind,
            is_keyed: u8_at(clear, 0) & KEYED != 0,
            counter: u32_at(clear, 1),
            token: Token::of(after(clear, HEADER_LEN)),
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
    fn count(&mut self) -> Option<u32> {
        self.counter = self.counter.checked_add(1)?;
        Some(self.counter)
    }

    pub fn new_token(&mut self) -> Option<Token> {
        let ([a, b, c, d], Epoch([e, f, g, h, i, j])) = (self.count()?.to_be_bytes(), self.epoch);
        Some(Token([e, f, g, h, i, j, a, b, c, d]))
    }

    /// What a segment of this kind adds to its body.
    pub const fn overhead(&self, kind: Kind) -> usize {
        HEADER_LEN + kind.token_len() + self.security.tag_len()
    }

    /// Adds a segment to `out`, which must have room. The sender's token must be one of this
    /// sealer's.
    #[inline(never)]
    pub fn seal(
        &mut self,
        kind: Kind,
        tokens: &Tokens,
        body: &[&[u8]],
        out: &mut PacketBuffer,
    ) -> Option<()> {
        let (counter, text) = (self.count()?, &mut Buffer::new());
        self.bind(kind, counter, tokens, text);
        body.iter().for_each(|part| text.put(part));
        self.security.seal(text)?;
        out.put_u8(kind as u8 | if self.security.is_keyed() { KEYED } else { 0 });
        out.put_u32(counter);
        out.put(first(&tokens.of_sender(kind).0, kind.token_len()));
        out.put(after(text, BODY_AT));
        Some(())
    }

    /// The body of a segment, if it was sealed for these tokens. `text` must be empty.
    #[inline(never)]
    pub fn open<'t>(
        &self,
        segment: &Segment<'_>,
        tokens: &Tokens,
        text: &'t mut Sealable,
    ) -> Option<&'t [u8]> {
        let (sealed, tag) = self.split_tag(segment.sealed)?;
        self.bind(segment.kind, segment.counter, tokens, text);
        if segment.is_keyed != self.security.is_keyed() || sealed.len() > MAX_PACKET_LEN {
            return None;
        }
        text.put(sealed);
        self.security.open(text, tag).map(|()| after(text, BODY_AT))
    }

    /// Stands for the mote in a reset, and shows that the reset is newer than the segment that ends
    /// these bytes.
    pub fn echo_of(&self, segment: &[u8]) -> Token {
        Token::of(after(segment, segment.len().wrapping_sub(self.security.tag_len())))
    }

    fn split_tag<'b>(&self, bytes: &'b [u8]) -> Option<(&'b [u8], &'b [u8])> {
        bytes.split_at_checked(bytes.len().wrapping_sub(self.security.tag_len()))
    }

    /// Starts `text` with the nonce and the associated data. The kind keeps the two ends' nonces
    /// apart, and the address those of motes with one key.
    #[inline(never)]
    fn bind(&self, kind: Kind, counter: u32, tokens: &Tokens, text: &mut Sealable) {
        let Token([epoch @ .., _, _, _, _]) = tokens.of_sender(kind);
        text.put_u8(kind as u8);
        text.put_u16(self.mote);
        text.put(epoch);
        text.put_u32(counter);
        text.put(&tokens.mote.0);
        text.put(&tokens.controller.0);
    }
}

#[cfg(test)]
impl Sealer {
    pub const fn skip_to(&mut self, counter: u32) {
        self.counter = counter;
    }
}
