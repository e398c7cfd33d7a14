//! Bytes handled without views or errors, for the code that must fit a small mote.
//!
//! A checked view costs a Cortex-M0 about four times the flash of reading a few offsets. So the
//! lean agent and the mote check a length themselves and then read by offset, and their tests hold
//! them to the codecs. Nothing here panics: what lies past the end reads as zeros or as nothing.
//!
//! This serves the other sof crates, and may change in any release.

mod buffer;
pub mod forwarding;

pub use buffer::{Buffer, Filled};

/// What follows the first `at` bytes.
pub fn after(bytes: &[u8], at: usize) -> &[u8] {
    bytes.get(at..).unwrap_or_default()
}

/// The same, to be changed.
pub fn after_mut(bytes: &mut [u8], at: usize) -> &mut [u8] {
    bytes.get_mut(at..).unwrap_or_default()
}

/// The first `count` bytes, or all if there are fewer.
pub fn first(bytes: &[u8], count: usize) -> &[u8] {
    bytes.get(..count).unwrap_or(bytes)
}

/// The byte at `at`.
pub fn u8_at(bytes: &[u8], at: usize) -> u8 {
    bytes.get(at).copied().unwrap_or(0)
}

/// The big-endian number at `at`.
#[inline(never)]
pub fn u16_at(bytes: &[u8], at: usize) -> u16 {
    u16::from(u8_at(bytes, at)) << 8 | u16::from(u8_at(bytes, at + 1))
}

/// The big-endian number at `at`.
#[inline(never)]
pub fn u32_at(bytes: &[u8], at: usize) -> u32 {
    u32::from(u16_at(bytes, at)) << 16 | u32::from(u16_at(bytes, at + 2))
}

/// Writes a big-endian number at `at`, if there is room.
#[inline(never)]
pub fn set_u16(bytes: &mut [u8], at: usize, number: u16) {
    if let [high, low, ..] = after_mut(bytes, at) {
        (*high, *low) = ((number >> 8) as u8, number as u8);
    }
}

/// Copies as much as both have, and says how much that was.
#[inline(never)]
pub fn copy(to: &mut [u8], from: &[u8]) -> usize {
    to.iter_mut().zip(from).map(|(to, from)| *to = *from).count()
}

/// The xxHash32 of some bytes. Firmware has one copy of it, whatever the seeds.
#[inline(never)]
pub fn hash(seed: u32, bytes: &[u8]) -> u32 {
    twox_hash::XxHash32::oneshot(seed, bytes)
}
