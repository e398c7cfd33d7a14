//! Keys, and what protects a segment with or without one.

use core::fmt;
use core::hash::Hasher;

use aes::Aes128Enc;
use ccm::aead::{AeadInOut, KeyInit};
use ccm::consts::{U8, U13};
use twox_hash::XxHash32;

use super::cipher::Blockwise;

type Ccm = ccm::Ccm<Blockwise, U8, U13>;

pub type Nonce = [u8; 13];

/// An AES-128 key. Its `Debug` form does not show it.
///
/// Motes may share one, but then whoever opens a mote can speak for all of them.
#[derive(Clone, Copy)]
pub struct Key([u8; 16]);

impl Key {
    /// The key with these bytes, which must be random.
    pub const fn new(bytes: [u8; 16]) -> Self {
        Self(bytes)
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(..)")
    }
}

/// How a channel is protected. Both ends must agree, and there is no default.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Security {
    /// Only holders of the key can read or write messages.
    Keyed(Key),
    /// Anyone in range can read messages and rewrite the flow table. A checksum stops accidents.
    Unprotected,
}

impl Security {
    pub(super) const MAX_TAG_LEN: usize = 8;

    pub(super) const fn is_keyed(&self) -> bool {
        matches!(self, Self::Keyed(_))
    }

    pub(super) const fn tag_len(&self) -> usize {
        if self.is_keyed() { Self::MAX_TAG_LEN } else { size_of::<u32>() }
    }

    /// Encrypts `body`, and writes the `tag` that covers it and `context`.
    pub(super) fn seal(
        &self,
        nonce: &Nonce,
        context: &[u8],
        body: &mut [u8],
        tag: &mut [u8],
    ) -> Option<()> {
        match self {
            // The key is expanded for each use, which spares a mote 352 bytes between uses.
            Self::Keyed(Key(key)) => {
                let cipher = Ccm::from(Blockwise(Aes128Enc::new(key.into())));
                let made =
                    cipher.encrypt_inout_detached(nonce.into(), context, body.into()).ok()?;
                *tag.first_chunk_mut::<{ Self::MAX_TAG_LEN }>()? = made.into();
            }
            Self::Unprotected => *tag.first_chunk_mut()? = checksum(nonce, context, body),
        }
        Some(())
    }

    /// Decrypts `body`, if `tag` is right. Otherwise `body` is spoilt.
    pub(super) fn open(
        &self,
        nonce: &Nonce,
        context: &[u8],
        body: &mut [u8],
        tag: &[u8],
    ) -> Option<()> {
        match self {
            Self::Keyed(Key(key)) => Ccm::from(Blockwise(Aes128Enc::new(key.into())))
                .decrypt_inout_detached(nonce.into(), context, body.into(), tag.try_into().ok()?)
                .ok(),
            Self::Unprotected => (checksum(nonce, context, body) == tag).then_some(()),
        }
    }
}

fn checksum(nonce: &Nonce, context: &[u8], body: &[u8]) -> [u8; 4] {
    let mut hasher = XxHash32::with_seed(0);
    for part in &[nonce, context, body] {
        hasher.write(part);
    }
    hasher.finish_32().to_be_bytes()
}

/// A number that one end of a channel has never used before with its key.
///
/// It is part of every nonce, so **using one twice breaks the encryption**. Count starts in flash
/// and store the new count before using it, or draw it from a true random source.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Epoch(pub(super) [u8; 6]);

impl Epoch {
    /// The epoch with the low 48 bits of `number`.
    pub const fn new(number: u64) -> Self {
        let [_, _, low @ ..] = number.to_be_bytes();
        Self(low)
    }

    /// A seed for jitter that differs between motes and between starts.
    pub(crate) const fn seed(self, address: u16) -> u32 {
        let [a, b, low @ ..] = self.0;
        u32::from_be_bytes(low) ^ ((address ^ u16::from_be_bytes([a, b])) as u32) << 16
    }
}
