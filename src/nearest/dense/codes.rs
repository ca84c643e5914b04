//! The codes (quantised vectors) of items, laid out so that one SIMD instruction looks up four bits
//! of many codes in a query's lookup table.

use crate::simd::backend::Portable;
#[cfg(target_arch = "x86_64")]
use crate::simd::backend::{Avx2, Avx512};

/// How many items form a *tile*, whose codes are read together.
pub const TILE: usize = 256;

/// How many lookup-table entries are summed in a `u8` before the sum is widened to `u16`. Entries
/// average about 4, so the `u8` seldom wraps.
const SHORT: usize = 32;

/// A query's lookup table for one four-bit group of an item's code (its quantised vector). Maps the
/// group's value to an amount, up to 15, that is added to the item's sum.
pub type Table = [u8; 16];

/// One four-bit group, at the same position, from the code of each of `TILE` items.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Column([u8; TILE]);

#[derive(Default)]
pub struct Codes {
    columns: Vec<Column>,
    width: usize,
    count: usize,
}

impl Codes {
    /// Appends one item's code. All codes must have the same length, and use only the low four bits
    /// of each byte.
    pub fn push(&mut self, code: &[u8]) {
        let (tile, place) = (self.count / TILE, self.count % TILE);
        (self.width, self.count) = (code.len(), self.count + 1);
        self.columns.resize((tile + 1) * self.width, Column([0; TILE]));
        let columns = &mut self.columns[tile * self.width..];
        columns.iter_mut().zip(code).for_each(|(column, &bits)| column.0[place] = bits);
    }

    #[inline(always)]
    pub fn tile(&self, tile: usize) -> &[Column] {
        &self.columns[tile * self.width..][..self.width]
    }
}

pub trait Scan: Copy {
    /// Returns, for each of `TILE` items, the sum of the entries that its code selects in the
    /// query's `tables`. The sum for an item far from the query can wrap and come out too low,
    /// which only costs a needless exact comparison.
    #[inline(always)]
    fn sums(self, columns: &[Column], tables: &[Table]) -> [u16; TILE] {
        let mut sums = [0; TILE];
        for (columns, tables) in columns.chunks(SHORT).zip(tables.chunks(SHORT)) {
            let bytes = self.short_sums(columns, tables);
            for at in 0..TILE {
                sums[at] += u16::from(bytes[at]);
            }
        }
        sums
    }

    fn short_sums(self, columns: &[Column], tables: &[Table]) -> [u8; TILE];
}

impl Scan for Portable {
    #[inline(always)]
    fn short_sums(self, columns: &[Column], tables: &[Table]) -> [u8; TILE] {
        let mut sums = [0u8; TILE];
        for (column, table) in columns.iter().zip(tables) {
            for (sum, &bits) in sums.iter_mut().zip(&column.0) {
                *sum = sum.wrapping_add(table[usize::from(bits & 15)]);
            }
        }
        sums
    }
}

#[cfg(target_arch = "aarch64")]
impl Scan for crate::simd::backend::Neon {
    #[inline(always)]
    fn short_sums(self, columns: &[Column], tables: &[Table]) -> [u8; TILE] {
        use std::arch::aarch64::{uint8x16_t, vaddq_u8, vqtbl1q_u8};

        use bytemuck::cast;
        let mut sums: [uint8x16_t; TILE / 16] = cast([0u8; TILE]);
        for (column, &table) in columns.iter().zip(tables) {
            for (sum, &bits) in sums.iter_mut().zip(column.0.as_chunks::<16>().0) {
                // SAFETY: `self` shows that the processor has NEON.
                *sum = unsafe { vaddq_u8(*sum, vqtbl1q_u8(cast(table), cast(bits))) };
            }
        }
        cast(sums)
    }
}

macro_rules! x86_scan {
    ($backend:ty, $vector:ident, $lanes:literal, $broadcast:ident, $shuffle:ident, $add:ident) => {
        #[cfg(target_arch = "x86_64")]
        impl Scan for $backend {
            #[inline(always)]
            fn short_sums(self, columns: &[Column], tables: &[Table]) -> [u8; TILE] {
                use std::arch::x86_64::{$add, $broadcast, $shuffle, $vector};

                use bytemuck::cast;
                let mut sums: [$vector; TILE / $lanes] = cast([0u8; TILE]);
                for (column, &table) in columns.iter().zip(tables) {
                    let bits: [$vector; TILE / $lanes] = cast(column.0);
                    // SAFETY: the backend exists only where the processor has these instructions.
                    unsafe {
                        let table = $broadcast(cast(table));
                        for at in 0..TILE / $lanes {
                            sums[at] = $add(sums[at], $shuffle(table, bits[at]));
                        }
                    }
                }
                cast(sums)
            }
        }
    };
}

x86_scan!(Avx2, __m256i, 32, _mm256_broadcastsi128_si256, _mm256_shuffle_epi8, _mm256_add_epi8);
x86_scan!(Avx512, __m512i, 64, _mm512_broadcast_i32x4, _mm512_shuffle_epi8, _mm512_add_epi8);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::Simd;
    use crate::simd::backend::with_backend;
    use crate::text::mix;

    #[test]
    fn every_backend_adds_the_entries_in_a_byte() {
        let nibble = |a: usize, b: usize| mix((a << 16 | b) as u64) as u8 & 15;
        for width in [1, 7, SHORT] {
            let mut codes = Codes::default();
            let code = |item| Vec::from_iter((0..width).map(|column| nibble(item, column)));
            (0..TILE).for_each(|item| codes.push(&code(item)));
            let table = |column| std::array::from_fn(|bits| nibble(TILE + column, bits));
            let tables: Vec<Table> = (0..width).map(table).collect();
            let expected: [u16; TILE] = std::array::from_fn(|item| {
                let entries = code(item).into_iter().zip(&tables);
                entries.map(|(bits, table)| u16::from(table[bits as usize])).sum::<u16>() % 256
            });
            for simd in Simd::all() {
                let sums = with_backend!(simd, |backend| backend.sums(codes.tile(0), &tables));
                assert_eq!(sums, expected, "{simd:?}");
            }
        }
    }
}
