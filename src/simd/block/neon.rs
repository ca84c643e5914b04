//! Tests on 64-byte blocks of text, implemented with NEON.

use std::arch::aarch64::*;

use bytemuck::cast;

use super::{BLOCK, Bytes, Positions, SET_BITS, padded};
use crate::simd::backend::Neon;

/// For each of a vector's 16 bytes, the bit that represents it within one byte of a mask.
const BIT_OF_BYTE: [[u8; 8]; 2] = [[1, 2, 4, 8, 16, 32, 64, 128]; 2];

impl Bytes for Neon {
    type Block = [uint8x16_t; 4];

    #[inline(always)]
    fn load(self, bytes: &[u8]) -> Self::Block {
        cast(padded(bytes))
    }

    #[inline(always)]
    fn equal(self, block: Self::Block, byte: u8) -> u64 {
        // SAFETY: `self` shows that the processor has NEON.
        self.mask(block, |bytes| unsafe { vceqq_u8(bytes, vdupq_n_u8(byte)) })
    }

    #[inline(always)]
    fn control(self, block: Self::Block) -> u64 {
        self.mask(block, |bytes| self.within(bytes, 0, 0x1f))
    }

    #[inline(always)]
    fn leading(self, block: Self::Block) -> u64 {
        self.mask(block, |bytes| self.within(bytes, 0xc0, 0xff))
    }

    #[inline(always)]
    fn fold(self, mut block: Self::Block, blank: u64) -> [u8; BLOCK] {
        for (quarter, bytes) in (0..).zip(&mut block) {
            let byte_of_mask = [[2 * quarter; 8], [2 * quarter + 1u8; 8]];
            // SAFETY: `self` shows that the processor has NEON.
            *bytes = unsafe {
                let lower = vorrq_u8(*bytes, vdupq_n_u8(0x20));
                let word =
                    vorrq_u8(self.within(lower, b'a', b'z'), self.within(*bytes, b'0', b'9'));
                let blank = vqtbl1q_u8(cast([blank; 2]), cast(byte_of_mask));
                vandq_u8(lower, vbicq_u8(word, vtstq_u8(blank, cast(BIT_OF_BYTE))))
            };
        }
        cast(block)
    }

    /// Looks up the set bits of `mask` a byte at a time. One instruction counts the bits of all
    /// eight bytes, and one multiplication turns the counts into each byte's output offset.
    #[inline(always)]
    fn list(self, mask: u64, start: usize, positions: &mut Positions, count: usize) -> usize {
        // SAFETY: `self` shows that the processor has NEON.
        let add = |a, b: [u16; 8]| unsafe { vaddq_u16(a, cast(b)) };
        // SAFETY: `self` shows that the processor has NEON.
        let counts: u64 = cast(unsafe { vcnt_u8(cast(mask)) });
        let ends = counts.wrapping_mul(0x0101_0101_0101_0101);
        let (slots, mut starts) = (positions.after(count), cast([start as u16; 8]));
        for (byte, before) in mask.to_le_bytes().into_iter().zip((ends << 8).to_le_bytes()) {
            let listed: [u16; 8] = cast(add(starts, SET_BITS[usize::from(byte)]));
            slots[usize::from(before)..][..8].copy_from_slice(&listed);
            starts = add(starts, [8; 8]);
        }
        count + (ends >> 56) as usize
    }
}

impl Neon {
    /// Returns one bit for each byte, set if the byte passes `test`. NEON has no movemask, so each
    /// byte keeps a distinct bit, and three pairwise additions merge every eight bytes into one.
    #[inline(always)]
    fn mask(self, [a, b, c, d]: [uint8x16_t; 4], test: impl Fn(uint8x16_t) -> uint8x16_t) -> u64 {
        // SAFETY: `self` shows that the processor has NEON.
        unsafe {
            let bits = |bytes| vandq_u8(test(bytes), cast(BIT_OF_BYTE));
            let fours = vpaddq_u8(vpaddq_u8(bits(a), bits(b)), vpaddq_u8(bits(c), bits(d)));
            cast(vget_low_u8(vpaddq_u8(fours, fours)))
        }
    }

    /// Returns 0xff for each byte in `first..=last`, and zero for the others.
    #[inline(always)]
    fn within(self, bytes: uint8x16_t, first: u8, last: u8) -> uint8x16_t {
        // SAFETY: `self` shows that the processor has NEON.
        unsafe { vcleq_u8(vsubq_u8(bytes, vdupq_n_u8(first)), vdupq_n_u8(last - first)) }
    }
}
