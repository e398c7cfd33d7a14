//! A shuffle of 64 bytes, for vectors that hold half as many.

use fearless_simd::prelude::*;
use fearless_simd::{u8x32, u8x64};

/// How many bytes such a vector holds.
pub(super) const HALF: usize = 32;

/// Whether the processor's vectors are of that kind.
#[inline(always)]
pub(super) const fn is_needed<S: Simd>() -> bool {
    size_of::<S::u8s>() == HALF
}

/// For each of `sources`, the byte at that place in `parts`. None is at `end` or beyond.
///
/// A general shuffle would take as many steps for the parts that are not used, which are most.
#[inline(always)]
pub(super) fn bytes<S: Simd, const N: usize>(
    parts: [u8x32<S>; N],
    sources: u8x64<S>,
    end: usize,
) -> u8x64<S> {
    let (low, high) = (sources & (HALF as u8 - 1)).split();
    let mut bytes = parts[0].swizzle_dyn(low).combine(parts[0].swizzle_dyn(high));
    for (at, part) in parts.iter().enumerate().skip(1) {
        if end <= at * HALF {
            break;
        }
        let picked = part.swizzle_dyn(low).combine(part.swizzle_dyn(high));
        bytes = (sources & !(HALF as u8 - 1)).simd_eq((at * HALF) as u8).select(picked, bytes);
    }
    bytes
}
