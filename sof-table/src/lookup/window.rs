//! Copies numbers from anywhere in 64 bytes of a packet to the words of a vector, with one shuffle.

use fearless_simd::prelude::*;
use fearless_simd::{mask64x8, u8x64, u32x16, u64x8};

use super::hint::cold_path;
use super::key::{Key, set_bits};
use super::{avx2_shuffle, x86};

/// Without AVX-512, bytes are loaded in pieces of this size, since one 64-byte load could reach
/// past the packet's end.
const PIECE: usize = size_of::<u64>();

/// Says which bytes of a 64-byte window on a packet go to which word of a vector.
#[derive(Clone, Copy, Debug)]
#[repr(C, align(64))]
pub(super) struct Window {
    /// For each byte of each word, its offset in the window.
    sources: [[u8; 4]; Key::FRONT],
    /// For each word, a mask of the bits that its number occupies.
    widths: [u32; Key::FRONT],
    /// The offset of the window in the packet.
    start: u16,
    /// The number of the window's bytes up to the last that is needed.
    len: u8,
    /// Bit `n` is set if the window's `n`th [`PIECE`] is needed.
    pieces: u8,
}

impl Window {
    const LEN: usize = 64;

    /// A window at offset `start` that reads nothing yet.
    pub(super) const fn at(start: u16) -> Self {
        Self { sources: [[0; _]; _], widths: [0; _], start, len: 0, pieces: 0 }
    }

    /// Whether the window can hold the bytes before offset `end` of the packet.
    pub(super) const fn reaches(&self, end: usize) -> bool {
        end <= self.start as usize + Self::LEN
    }

    /// The length of the shortest packet that has all needed bytes.
    #[inline(always)]
    pub(super) const fn end(&self) -> usize {
        self.start as usize + self.len as usize
    }

    #[inline(always)]
    pub(super) const fn is_empty(&self) -> bool {
        self.pieces == 0
    }

    /// Arranges for the word `position` to be the number of `width` bytes at `offset` in the packet.
    pub(super) fn add(&mut self, position: usize, offset: usize, width: usize, is_little: bool) {
        let offset = offset - usize::from(self.start);
        self.len = self.len.max((offset + width) as u8);
        let mut bytes = [0; 4];
        for (at, byte) in bytes[..width].iter_mut().enumerate() {
            let source = offset + if is_little { at } else { width - 1 - at };
            (*byte, self.pieces) = (source as u8, self.pieces | 1 << (source / PIECE));
        }
        self.sources[position] = u32::from_le_bytes(bytes).to_ne_bytes();
        self.widths[position] = u32::MAX >> (32 - 8 * width);
    }

    /// Reads the numbers from the packet that starts at offset `base` of `bytes`, as if zeros
    /// followed it. Other words are 0.
    #[inline(always)]
    pub(super) fn read<S: Simd>(&self, simd: S, bytes: &[u8], base: u16) -> u32x16<S> {
        let start = usize::from(base) + usize::from(self.start);
        let bytes = match bytes.get(start..start + usize::from(self.len)) {
            Some(bytes) => bytes,
            None => {
                cold_path();
                match bytes.get(start..) {
                    Some(bytes @ [_, ..]) => bytes,
                    // An empty slice may point at unmapped memory, where even a load of nothing is
                    // slow.
                    _ => return u32x16::splat(simd, 0),
                }
            }
        };
        let window = match x86::load_partial(simd, bytes) {
            Some(window) => window,
            None => self.load_pieces(simd, bytes),
        };
        let sources = u8x64::from_slice(simd, self.sources.as_flattened());
        let shuffled = if avx2_shuffle::is_needed::<S>() {
            avx2_shuffle::bytes(window.split().into(), sources, self.len.into())
        } else {
            window.swizzle_dyn(sources)
        };
        shuffled.bitcast::<u32x16<S>>() & u32x16::load_array_ref(simd, &self.widths)
    }

    #[inline(always)]
    fn load_pieces<S: Simd>(&self, simd: S, bytes: &[u8]) -> u8x64<S> {
        let mut window = u64x8::splat(simd, 0);
        for at in set_bits(self.pieces.into()) {
            let piece = u64x8::splat(simd, piece(bytes, at * PIECE).to_le());
            window = mask64x8::from_bitmask(simd, 1 << at).select(piece, window);
        }
        window.bitcast()
    }
}

/// The eight bytes at `offset` as a little-endian number, as if zeros followed `bytes`.
#[inline(always)]
fn piece(bytes: &[u8], offset: usize) -> u64 {
    let head = &bytes[..bytes.len().min(offset + PIECE)];
    let last = match head.last_chunk() {
        Some(&last) => u64::from_le_bytes(last),
        None => head.iter().fold(0, |last, &byte| last >> 8 | u64::from(byte) << 56),
    };
    last.unbounded_shr(8 * (offset + PIECE - head.len()) as u32)
}
