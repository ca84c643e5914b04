//! Tests on 64-byte blocks of text, implemented with AVX2 and AVX-512.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::{BLOCK, Bytes, Positions, SET_BITS, padded};
use crate::simd::backend::{Avx2, Avx512};

impl Bytes for Avx2 {
    type Block = [__m256i; 2];

    #[inline(always)]
    fn load(self, bytes: &[u8]) -> Self::Block {
        cast(padded(bytes))
    }

    #[inline(always)]
    fn equal(self, [low, high]: Self::Block, byte: u8) -> u64 {
        // SAFETY: `self` shows that the processor has AVX2.
        unsafe {
            let byte = _mm256_set1_epi8(byte as i8);
            self.top_bits([_mm256_cmpeq_epi8(low, byte), _mm256_cmpeq_epi8(high, byte)])
        }
    }

    #[inline(always)]
    fn control(self, [low, high]: Self::Block) -> u64 {
        self.top_bits([self.within(low, 0, 0x1f), self.within(high, 0, 0x1f)])
    }

    #[inline(always)]
    fn leading(self, [low, high]: Self::Block) -> u64 {
        // SAFETY: `self` shows that the processor has AVX2.
        self.top_bits(unsafe {
            [
                _mm256_and_si256(low, _mm256_add_epi8(low, low)),
                _mm256_and_si256(high, _mm256_add_epi8(high, high)),
            ]
        })
    }

    #[inline(always)]
    fn fold(self, [low, high]: Self::Block, blank: u64) -> [u8; BLOCK] {
        cast([self.fold_half(low, blank as u32), self.fold_half(high, (blank >> 32) as u32)])
    }

    /// Looks up the set bits of `mask` a byte at a time. Extracting them one by one would make each
    /// step wait for the previous one.
    #[inline(always)]
    fn list(self, mask: u64, start: usize, positions: &mut Positions, count: usize) -> usize {
        // SAFETY: `self` shows that the processor has AVX2.
        let add = |a, b: [u16; 8]| unsafe { _mm_add_epi16(a, cast(b)) };
        let (slots, mut found) = (positions.after(count), 0);
        let mut starts = cast([start as u16; 8]);
        for byte in mask.to_le_bytes() {
            let listed: [u16; 8] = cast(add(starts, SET_BITS[usize::from(byte)]));
            slots[found..found + 8].copy_from_slice(&listed);
            starts = add(starts, [8; 8]);
            found += byte.count_ones() as usize;
        }
        count + found
    }
}

impl Avx2 {
    #[inline(always)]
    fn top_bits(self, [low, high]: [__m256i; 2]) -> u64 {
        // SAFETY: `self` shows that the processor has AVX2.
        cast(unsafe { [_mm256_movemask_epi8(low), _mm256_movemask_epi8(high)] })
    }

    /// Returns 0xff for each byte in `first..=last`, and zero for the others. AVX2 compares only
    /// signed bytes, so the range is first shifted to start at -128.
    #[inline(always)]
    fn within(self, bytes: __m256i, first: u8, last: u8) -> __m256i {
        // SAFETY: `self` shows that the processor has AVX2.
        unsafe {
            let moved = _mm256_add_epi8(bytes, _mm256_set1_epi8((0x80 - first) as i8));
            _mm256_cmpgt_epi8(_mm256_set1_epi8((0x81 + last - first) as i8), moved)
        }
    }

    #[inline(always)]
    fn fold_half(self, bytes: __m256i, blank: u32) -> __m256i {
        const BYTE_OF_MASK: [[u8; 8]; 4] = [[0; 8], [1; 8], [2; 8], [3; 8]];
        const BIT_OF_BYTE: [[u8; 8]; 4] = [[1, 2, 4, 8, 16, 32, 64, 128]; 4];
        // SAFETY: `self` shows that the processor has AVX2.
        unsafe {
            let lower = _mm256_or_si256(bytes, _mm256_set1_epi8(0x20));
            let word =
                _mm256_or_si256(self.within(lower, b'a', b'z'), self.within(bytes, b'0', b'9'));
            let blank = _mm256_shuffle_epi8(_mm256_set1_epi32(blank as i32), cast(BYTE_OF_MASK));
            let blank = _mm256_and_si256(blank, cast(BIT_OF_BYTE));
            let kept = _mm256_cmpeq_epi8(blank, _mm256_setzero_si256());
            _mm256_and_si256(lower, _mm256_and_si256(word, kept))
        }
    }
}

/// Maps each ASCII letter to lower case, each digit to itself, and other bytes to zero.
const FOLDED: [u8; 128] = {
    let mut folded = [0; _];
    let mut byte = 0u8;
    while byte < 128 {
        folded[byte as usize] = if byte.is_ascii_alphanumeric() { byte | 0x20 } else { 0 };
        byte += 1;
    }
    folded
};

const INDICES: [u8; BLOCK] = {
    let mut indices = [0; _];
    let mut index = 0;
    while index < BLOCK {
        indices[index] = index as u8;
        index += 1;
    }
    indices
};

impl Bytes for Avx512 {
    type Block = __m512i;

    #[inline(always)]
    fn load(self, bytes: &[u8]) -> Self::Block {
        match bytes.first_chunk::<BLOCK>() {
            Some(block) => cast(*block),
            // SAFETY: `self` shows that the processor has AVX-512. The mask covers only `bytes`.
            None => unsafe {
                _mm512_maskz_loadu_epi8((1 << bytes.len()) - 1, bytes.as_ptr().cast())
            },
        }
    }

    #[inline(always)]
    fn equal(self, block: Self::Block, byte: u8) -> u64 {
        // SAFETY: `self` shows that the processor has AVX-512.
        unsafe { _mm512_cmpeq_epi8_mask(block, _mm512_set1_epi8(byte as i8)) }
    }

    #[inline(always)]
    fn control(self, block: Self::Block) -> u64 {
        // SAFETY: `self` shows that the processor has AVX-512.
        unsafe { _mm512_cmplt_epu8_mask(block, _mm512_set1_epi8(0x20)) }
    }

    #[inline(always)]
    fn leading(self, block: Self::Block) -> u64 {
        // SAFETY: `self` shows that the processor has AVX-512.
        unsafe { _mm512_cmpge_epu8_mask(block, _mm512_set1_epi8(0xc0u8 as i8)) }
    }

    #[inline(always)]
    fn fold(self, block: Self::Block, blank: u64) -> [u8; BLOCK] {
        let [low, high]: [__m512i; 2] = cast(FOLDED);
        // SAFETY: `self` shows that the processor has AVX-512.
        cast(unsafe {
            _mm512_maskz_permutex2var_epi8(!(blank | _mm512_movepi8_mask(block)), low, block, high)
        })
    }

    #[inline(always)]
    fn list(self, mask: u64, start: usize, positions: &mut Positions, count: usize) -> usize {
        let found = mask.count_ones() as usize;
        // SAFETY: `self` shows that the processor has AVX-512.
        let halves: [__m256i; 2] = cast(unsafe { _mm512_maskz_compress_epi8(mask, cast(INDICES)) });
        for (half, slots) in halves.into_iter().zip(positions.after(count).as_chunks_mut::<32>().0)
        {
            // SAFETY: `self` shows that the processor has AVX-512.
            *slots = cast(unsafe {
                _mm512_add_epi16(_mm512_cvtepu8_epi16(half), _mm512_set1_epi16(start as i16))
            });
            if found <= slots.len() {
                break;
            }
        }
        count + found
    }
}
