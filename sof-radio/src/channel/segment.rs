//! Segments, the channel's unit of transmission: their layout, encryption and authentication.
//!
//! A segment is a kind, a counter, the sender's token (during a handshake or reset), the encrypted
//! body, and an authentication tag.

use sof_wire::bare::{Buffer, after, copy, first, u8_at, u32_at};

use super::security::{BODY_AT, Sealable};
use super::{Epoch, Security};
use crate::packet::{MAX_PACKET_LEN, PacketBuffer};

/// The flag in a segment's first byte that says it is protected by a key. It lets the receiver
/// report that only one end has a key.
const KEYED: u8 = 0x80;

/// A segment's type. `Open`, `Accept` and `Confirm` form a three-way handshake.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A mote asks for a session.
    Open = 0,
    /// The controller offers a session, in answer to `Open`.
    Accept = 1,
    /// Data from the mote, with its token. The mote sends this in place of `Up` until it receives a
    /// `Down`, which shows that the controller has the session.
    Confirm = 2,
    /// The controller has received a segment for which it has no session.
    Reset = 3,
    /// Data from the mote to the controller.
    Up = 4,
    /// Data from the controller to the mote.
    Down = 5,
}

impl Kind {
    const ALL: [Self; 6] =
        [Self::Open, Self::Accept, Self::Confirm, Self::Reset, Self::Up, Self::Down];

    /// Whether a mote sends this kind, and not the controller.
    pub const fn is_from_mote(self) -> bool {
        self as u8 & 1 == 0
    }

    const fn token_len(self) -> usize {
        if matches!(self, Self::Up | Self::Down) { 0 } else { Token::LEN }
    }
}

/// One end's identifier for a session: the end's 6-byte epoch, then a 4-byte counter value that is
/// never used again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
// Alignment lets the compiler copy and compare a token by whole words.
#[repr(align(4))]
pub struct Token([u8; Self::LEN]);

impl Token {
    const LEN: usize = 10;
    /// All zeros, which stand for a token that is not yet chosen.
    pub const NONE: Self = Self([0; Self::LEN]);

    /// The epoch of the end that made the token.
    pub const fn epoch(self) -> Epoch {
        let [epoch @ .., _, _, _, _] = self.0;
        Epoch(epoch)
    }

    /// A token made of `bytes`, padded with zeros.
    #[inline(never)]
    fn of(bytes: &[u8]) -> Self {
        let mut token = Self::NONE;
        copy(&mut token.0, bytes);
        token
    }
}

/// Both ends' tokens: single-use values that together identify a session. They are the associated
/// data of every segment, though a segment carries at most its sender's token.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tokens {
    /// The mote's token.
    pub mote: Token,
    /// The controller's token.
    pub controller: Token,
}

impl Tokens {
    const fn of_sender(&self, kind: Kind) -> &Token {
        if kind.is_from_mote() { &self.mote } else { &self.controller }
    }
}

/// A parsed segment that has not yet been authenticated or decrypted.
#[derive(Clone, Copy, Debug)]
pub struct Segment<'a> {
    /// The segment's type.
    pub kind: Kind,
    /// Whether a key protects the segment, and not just a checksum.
    pub is_keyed: bool,
    /// A number that rises with each of its sender's segments.
    pub counter: u32,
    /// The sender's token, or zeros in `Up` and `Down` segments, which carry none.
    pub token: Token,
    /// The encrypted body, followed by the authentication tag.
    sealed: &'a [u8],
}

impl<'a> Segment<'a> {
    /// `None` if `bytes` are of an unknown kind, or too short for the header and token.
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

/// Seals (encrypts and authenticates) one end's segments, and opens the other end's. Its counter
/// ensures that no nonce or token is used twice.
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

    /// The next counter value. Always `None` once the counter is exhausted, which takes 136 years
    /// at one segment a second.
    fn count(&mut self) -> Option<u32> {
        self.counter = self.counter.checked_add(1)?;
        Some(self.counter)
    }

    pub fn new_token(&mut self) -> Option<Token> {
        let ([a, b, c, d], Epoch([e, f, g, h, i, j])) = (self.count()?.to_be_bytes(), self.epoch);
        Some(Token([e, f, g, h, i, j, a, b, c, d]))
    }

    /// How many bytes a segment of this kind has besides its body: header, token and tag.
    pub const fn overhead(&self, kind: Kind) -> usize {
        HEADER_LEN + kind.token_len() + self.security.tag_len()
    }

    /// Appends a segment to `out`, which must have room. Its body is the parts of `body`,
    /// concatenated. The sender's token in `tokens` must come from this sealer, since it gives the
    /// nonce its epoch. `None` if the counter is exhausted or the cipher has failed.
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

    /// Authenticates `segment` for the session `tokens`, and returns its decrypted body. `None` if
    /// it is not authentic. `text` is working space, and must be empty.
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

    /// The authentication tag at the end of `segment`, padded to a token. The controller's reset
    /// (its "no such session" reply) is authenticated with this in place of the mote's token, which
    /// proves that it answers that segment and is not a replay.
    pub fn echo_of(&self, segment: &[u8]) -> Token {
        Token::of(after(segment, segment.len().wrapping_sub(self.security.tag_len())))
    }

    fn split_tag<'b>(&self, bytes: &'b [u8]) -> Option<(&'b [u8], &'b [u8])> {
        bytes.split_at_checked(bytes.len().wrapping_sub(self.security.tag_len()))
    }

    /// Writes the nonce and the associated data at the start of `text`. The nonce includes the
    /// kind, so that the two ends never share one, and the mote's address, so that motes with the
    /// same key never do.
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

#[cfg(feature = "sniffer")]
impl Token {
    /// The token as it is sent.
    pub const fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

/// What a sniffer needs, which is neither end of the channel.
#[cfg(feature = "sniffer")]
impl<'a> Segment<'a> {
    /// The body as it was sent, which is encrypted if the segment is keyed. `None` if the segment
    /// is too short for its tag.
    pub fn sent_body(&self) -> Option<&'a [u8]> {
        let tag_len =
            if self.is_keyed { Security::MAX_TAG_LEN } else { Security::Unprotected.tag_len() };
        self.sealed.get(..self.sealed.len().checked_sub(tag_len)?)
    }

    /// Authenticates the segment for the session `tokens` of the mote with this address, and passes
    /// its decrypted body to `read`. `None` if it is not authentic.
    pub fn open<T>(
        &self,
        mote: u16,
        security: Security,
        tokens: &Tokens,
        read: impl FnOnce(&[u8]) -> T,
    ) -> Option<T> {
        // A sealer's own epoch serves only for sealing.
        Sealer::new(mote, security, Epoch::new(0)).open(self, tokens, &mut Buffer::new()).map(read)
    }
}

#[cfg(test)]
impl Sealer {
    pub const fn skip_to(&mut self, counter: u32) {
        self.counter = counter;
    }
}
