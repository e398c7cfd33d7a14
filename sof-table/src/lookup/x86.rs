//! The things that are faster on x86 than the portable SIMD library can make them.

use fearless_simd::prelude::*;
use fearless_simd::{Level, u8x64, u64x8};

use super::flow_table::LookUp;

/// The code of a [guess](super::guess::look_up) for `level`, if that is AVX2 or AVX-512. It jumps
/// straight to the vector code, where `dispatch!` would take two calls and pass the arguments
/// through memory.
#[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
pub(super) fn guess<const STEPS: u8>(level: Level) -> Option<LookUp> {
    #[cfg(target_arch = "x86_64")]
    {
        use sof_match::Packet;

        use super::partition::Partition;
        use super::row::Rows;
        use crate::FlowId;

        macro_rules! return_code_for {
            ($token:ident, $as_token:ident) => {
                if level.$as_token().is_some() {
                    fearless_simd::kernel!(
                        fn kernel<const STEPS: u8>(
                            simd: $token,
                            partition: &Partition,
                            rows: &Rows,
                            packet: &Packet<'_>,
                        ) -> Option<FlowId> {
                            super::guess::look_up::<_, STEPS>(simd, partition, rows, packet)
                        }
                    );
                    return Some(|table, rows, packet| {
                        match (table.level.$as_token(), table.partitions.first()) {
                            (Some(simd), Some(first)) => kernel::<STEPS>(simd, first, rows, packet),
                            // With a call in both arms, and no `None`, each becomes a plain jump.
                            _ => table.search(rows, packet),
                        }
                    });
                }
            };
        }
        return_code_for!(Avx512, as_avx512);
        return_code_for!(Avx2, as_avx2);
    }
    None
}

/// Loads `bytes`, which are at most 64, with one instruction, and fills the rest of the vector with
/// zeros. `None` without AVX-512.
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
pub(super) fn load_partial<S: Simd>(simd: S, bytes: &[u8]) -> Option<u8x64<S>> {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx512) = simd.level().as_avx512() {
        use core::arch::x86_64::{_bzhi_u64, _mm512_maskz_loadu_epi8};

        use fearless_simd::Avx512;

        fearless_simd::kernel!(
            #[inline(always)]
            fn kernel(avx512: Avx512, bytes: &[u8]) -> u8x64<Avx512> {
                let mask = _bzhi_u64(u64::MAX, bytes.len() as u32);
                #[allow(unsafe_code, reason = "a masked load takes a pointer")]
                // SAFETY: the load touches only the bytes whose bits are set in `mask`. That has
                // no more low bits set than the slice has bytes.
                unsafe { _mm512_maskz_loadu_epi8(mask, bytes.as_ptr().cast()) }.simd_into(avx512)
            }
        );
        return Some(u8x64::load_array(simd, kernel(avx512, bytes).to_array()));
    }
    None
}

/// The position of the lowest set bit of `bits`, found without a trip through memory. `None` without
/// AVX-512.
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
pub(super) fn first_set_bit<S: Simd>(bits: u64x8<S>) -> Option<usize> {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx512) = bits.simd.level().as_avx512() {
        use core::arch::x86_64::{_mm512_maskz_compress_epi64, _mm512_test_epi64_mask};

        use fearless_simd::Avx512;

        fearless_simd::kernel!(
            #[inline(always)]
            fn kernel(avx512: Avx512, bits: u64x8<Avx512>) -> u64 {
                let starts = u64x8::load_array(avx512, [0, 64, 128, 192, 256, 320, 384, 448]);
                let positions = starts + ((bits - 1) & !bits).count_ones();
                let nonzero = _mm512_test_epi64_mask(bits.into(), bits.into());
                let packed: u64x8<_> =
                    _mm512_maskz_compress_epi64(nonzero, positions.into()).simd_into(avx512);
                packed[0]
            }
        );
        return Some(kernel(avx512, u64x8::load_array(avx512, bits.to_array())) as usize);
    }
    None
}
