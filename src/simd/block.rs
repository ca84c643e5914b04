//! SIMD operations for reading text. They test 64 bytes at once, and return one bit for each byte.

#[cfg(target_arch = "aarch64")]
mod neon;
#[cfg(target_arch = "x86_64")]
mod x86;

use crate::simd::backend::Portable;

pub const BLOCK: usize = 64;

/// A list of byte offsets into a buffer of up to 64 KiB. It has 64 spare slots, because
/// [`Bytes::list`] writes past the last offset.
pub struct Positions(Box<[u16; (1 << 16) + BLOCK]>);

impl Positions {
    pub fn new() -> Self {
        Self(bytemuck::zeroed_box())
    }

    #[inline(always)]
    pub fn first(&self, count: usize) -> &[u16] {
        &self.0[..count]
    }

    #[inline(always)]
    fn after(&mut self, count: usize) -> &mut [u16] {
        &mut self.0[usize::from(count as u16)..][..BLOCK]
    }
}

pub trait Bytes: Copy {
    type Block: Copy;

    /// Loads the first 64 bytes of `bytes`, padded with zeros if there are fewer.
    fn load(self, bytes: &[u8]) -> Self::Block;

    fn equal(self, block: Self::Block, byte: u8) -> u64;

    /// Returns a mask of the bytes below 0x20.
    fn control(self, block: Self::Block) -> u64;

    /// Returns a mask of the bytes that start a non-ASCII UTF-8 character.
    fn leading(self, block: Self::Block) -> u64;

    /// Lower-cases ASCII letters and keeps digits. Zeroes other bytes, and those in the mask
    /// `blank`.
    fn fold(self, block: Self::Block, blank: u64) -> [u8; BLOCK];

    /// Appends `start` plus the index of each set bit of `mask` to `positions`, which holds `count`
    /// entries. Returns the new count.
    #[inline(always)]
    fn list(self, mut mask: u64, start: usize, positions: &mut Positions, count: usize) -> usize {
        let total = count + mask.count_ones() as usize;
        // Writes 16 positions at a time, even past the last set bit, to avoid an unpredictable
        // branch.
        for group in positions.after(count).as_chunks_mut::<16>().0 {
            for position in group {
                *position = (start as u32 + mask.trailing_zeros()) as u16;
                mask &= mask.wrapping_sub(1);
            }
            if mask == 0 {
                break;
            }
        }
        total
    }
}

/// Finds the bytes that a backslash escapes, block after block.
#[derive(Default)]
pub struct Escapes {
    /// 1 if the previous block ended with a backslash that escapes this block's first byte, else 0.
    carry: u64,
}

impl Escapes {
    #[inline(always)]
    pub fn next(&mut self, backslashes: u64) -> u64 {
        const ODD: u64 = 0xaaaa_aaaa_aaaa_aaaa;
        // As in simdjson: the subtraction borrows through each run of backslashes. That marks every
        // other backslash, wherever the run starts, and the byte after a run of odd length.
        let free = backslashes & !self.carry;
        let marked = (free << 1 | ODD).wrapping_sub(free) ^ ODD;
        let escaped = marked ^ (backslashes | self.carry);
        self.carry = (marked & backslashes) >> 63;
        escaped
    }
}

/// For each byte value, the indices of its set bits, followed by meaningless padding.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
static SET_BITS: [[u16; 8]; 256] = {
    let mut table = [[0; 8]; _];
    let mut entry = 0usize;
    while entry < 256 * 8 {
        let (byte, bit) = (entry / 8, entry % 8);
        // A clear bit takes the next free slot too, and the next set bit writes over it.
        table[byte][(byte & ((1 << bit) - 1)).count_ones() as usize] = bit as u16;
        entry += 1;
    }
    table
};

#[inline(always)]
fn padded(bytes: &[u8]) -> [u8; BLOCK] {
    bytes.first_chunk().copied().unwrap_or_else(|| {
        let mut block = [0; BLOCK];
        block[..bytes.len()].copy_from_slice(bytes);
        block
    })
}

/// Plain loops that the compiler can vectorise with the target's baseline instructions.
impl Bytes for Portable {
    type Block = [u8; BLOCK];

    #[inline(always)]
    fn load(self, bytes: &[u8]) -> Self::Block {
        padded(bytes)
    }

    #[inline(always)]
    fn equal(self, block: Self::Block, byte: u8) -> u64 {
        mask_of(block, |other| other == byte)
    }

    #[inline(always)]
    fn control(self, block: Self::Block) -> u64 {
        mask_of(block, |byte| byte < 0x20)
    }

    #[inline(always)]
    fn leading(self, block: Self::Block) -> u64 {
        mask_of(block, |byte| byte >= 0xc0)
    }

    #[inline(always)]
    fn fold(self, mut block: Self::Block, mut blank: u64) -> [u8; BLOCK] {
        for byte in &mut block {
            *byte = if byte.is_ascii_alphanumeric() { *byte | 0x20 } else { 0 };
        }
        while blank != 0 {
            block[blank.trailing_zeros() as usize] = 0;
            blank &= blank - 1;
        }
        block
    }
}

#[inline(always)]
fn mask_of(mut block: [u8; BLOCK], test: impl Fn(u8) -> bool) -> u64 {
    for byte in &mut block {
        *byte = test(*byte).into();
    }
    // The product gathers the low bit of each of eight bytes in its top byte.
    let gather = |bytes: &[u8; 8]| u64::from_le_bytes(*bytes).wrapping_mul(0x0102_0408_1020_4080);
    block.as_chunks().0.iter().rfold(0, |mask, bytes| mask << 8 | gather(bytes) >> 56)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::Simd;
    use crate::simd::backend::with_backend;

    #[test]
    fn every_backend_lists_the_set_bits_after_the_earlier_positions() {
        let bytes_anywhere = (0..256u64).flat_map(|byte| (0..64).map(move |shift| byte << shift));
        let mut positions = Positions::new();
        for mask in bytes_anywhere.flat_map(|mask| [mask, !mask]) {
            let bits = (0..64).filter(|bit| mask >> bit & 1 == 1).map(|bit| 40_000 + bit);
            let expected: Vec<u16> = [7].into_iter().chain(bits).collect();
            for simd in Simd::all() {
                let count = with_backend!(simd, |backend| {
                    let earlier = backend.list(1, 7, &mut positions, 0);
                    backend.list(mask, 40_000, &mut positions, earlier)
                });
                assert_eq!(positions.first(count), expected, "{mask:#x}");
            }
        }
    }
}
