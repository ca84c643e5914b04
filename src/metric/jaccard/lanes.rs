//! The SIMD operations that MinHash and set intersection need, for each instruction set.

use bytemuck::Pod;

use crate::simd::backend::Portable;

pub trait Lanes: Copy {
    /// A SIMD register of `u32` lanes.
    type Vector: Pod;

    /// The most elements of each set that one call of [`Self::common`] compares.
    const ELEMENTS: usize;

    /// In each lane, the lesser of `least` and the wrapping product of `multipliers` and `value`.
    fn lower(self, least: Self::Vector, multipliers: Self::Vector, value: u32) -> Self::Vector;

    /// Counts the elements that `a` and `b` share. Each must hold 1 to [`Self::ELEMENTS`] elements.
    fn common(self, a: &[u64], b: &[u64]) -> usize;
}

impl Lanes for Portable {
    type Vector = [u32; 4];
    const ELEMENTS: usize = 1;

    #[inline(always)]
    fn lower(self, least: [u32; 4], multipliers: [u32; 4], value: u32) -> [u32; 4] {
        std::array::from_fn(|lane| least[lane].min(multipliers[lane].wrapping_mul(value)))
    }

    #[inline(always)]
    fn common(self, a: &[u64], b: &[u64]) -> usize {
        usize::from(a[0] == b[0])
    }
}

#[cfg(target_arch = "aarch64")]
mod neon {
    use std::arch::aarch64::*;

    use bytemuck::cast;

    use super::Lanes;
    use crate::simd::backend::Neon;

    impl Lanes for Neon {
        type Vector = uint32x4_t;
        const ELEMENTS: usize = 4;

        #[inline(always)]
        fn lower(self, least: uint32x4_t, multipliers: uint32x4_t, value: u32) -> uint32x4_t {
            // SAFETY: `self` shows that the processor has NEON.
            unsafe { vminq_u32(least, vmulq_n_u32(multipliers, value)) }
        }

        #[inline(always)]
        fn common(self, a: &[u64], b: &[u64]) -> usize {
            const PRESENT: [[u32; 4]; 4] = [[1, 0, 0, 0], [1, 1, 0, 0], [1, 1, 1, 0], [1; 4]];
            let lanes: [u64; 4] = std::array::from_fn(|lane| a[lane.min(a.len() - 1)]);
            // SAFETY: `self` shows that the processor has NEON.
            unsafe {
                let ([low, high], mut found) = (cast(lanes), [vdupq_n_u64(0); 2]);
                for index in 0..Self::ELEMENTS {
                    let other = vdupq_n_u64(b[index.min(b.len() - 1)]);
                    found[0] = vorrq_u64(found[0], vceqq_u64(low, other));
                    found[1] = vorrq_u64(found[1], vceqq_u64(high, other));
                }
                let found = vuzp1q_u32(cast(found[0]), cast(found[1]));
                vaddvq_u32(vandq_u32(found, cast(PRESENT[a.len() - 1]))) as usize
            }
        }
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use super::Lanes;
    use crate::simd::backend::{Avx2, Avx512};

    impl Lanes for Avx2 {
        type Vector = __m256i;
        const ELEMENTS: usize = 4;

        #[inline(always)]
        fn lower(self, least: __m256i, multipliers: __m256i, value: u32) -> __m256i {
            // SAFETY: `self` shows that the processor has AVX2.
            unsafe {
                let products = _mm256_mullo_epi32(multipliers, _mm256_set1_epi32(value as i32));
                _mm256_min_epu32(least, products)
            }
        }

        #[inline(always)]
        fn common(self, a: &[u64], b: &[u64]) -> usize {
            let lanes: [u64; 4] = std::array::from_fn(|lane| a[lane.min(a.len() - 1)]);
            // SAFETY: `self` shows that the processor has AVX2.
            let found = unsafe {
                let mut found = _mm256_setzero_si256();
                for index in 0..Self::ELEMENTS {
                    let other = _mm256_set1_epi64x(b[index.min(b.len() - 1)] as i64);
                    found =
                        _mm256_or_si256(found, _mm256_cmpeq_epi64(bytemuck::cast(lanes), other));
                }
                _mm256_movemask_pd(_mm256_castsi256_pd(found))
            };
            (found & ((1 << a.len()) - 1)).count_ones() as usize
        }
    }

    impl Lanes for Avx512 {
        type Vector = __m512i;
        const ELEMENTS: usize = 8;

        #[inline(always)]
        fn lower(self, least: __m512i, multipliers: __m512i, value: u32) -> __m512i {
            // SAFETY: `self` shows that the processor has AVX-512.
            unsafe {
                let products = _mm512_mullo_epi32(multipliers, _mm512_set1_epi32(value as i32));
                _mm512_min_epu32(least, products)
            }
        }

        #[inline(always)]
        fn common(self, a: &[u64], b: &[u64]) -> usize {
            let present = ((1u32 << a.len().min(Self::ELEMENTS)) - 1) as u8;
            let mut missing = present;
            // SAFETY: `self` shows that the processor has AVX-512. The mask covers only `a`.
            unsafe {
                let lanes = _mm512_maskz_loadu_epi64(present, a.as_ptr().cast());
                for index in 0..Self::ELEMENTS {
                    let other = _mm512_set1_epi64(b[index.min(b.len() - 1)] as i64);
                    missing = _mm512_mask_cmpneq_epi64_mask(missing, lanes, other);
                }
            }
            (present ^ missing).count_ones() as usize
        }
    }
}
