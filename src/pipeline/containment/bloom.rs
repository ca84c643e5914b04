//! A Bloom filter of hashes that all workers build together. Each token's bits lie in one word, so
//! a look-up costs one load.

use crate::error::Result;
use crate::exec::WorkerContext;
use crate::metric::random::GOLDEN_RATIO;
use crate::simd::{SELECTED, select};

/// About one in 200 of the tokens that are not in the filter pass it.
const BYTES_PER_TOKEN: usize = 2;

/// Words with up to four bits set. Turning one of these is quicker than setting four bits.
static PATTERNS: [u64; 256] = {
    let (mut patterns, mut index) = ([0; _], 0);
    while index < 256 {
        let bits = (index as u64 + 1).wrapping_mul(GOLDEN_RATIO) >> 32;
        patterns[index] = 1 | 1 << (bits & 63) | 1 << (bits >> 6 & 63) | 1 << (bits >> 12 & 63);
        index += 1;
    }
    patterns
};

pub struct Bloom(Vec<u64>);

impl Bloom {
    /// For this worker's so many tokens, and those of the others. Where memory is short the filter
    /// is smaller, and passes more.
    pub fn new(ctx: &WorkerContext, tokens: usize) -> Result<Self> {
        Ok(Self(vec![0; ctx.shared_table_bytes(BYTES_PER_TOKEN * tokens)? / 8]))
    }

    #[inline]
    fn place(&self, token: u64) -> (usize, u64) {
        let word = ((u128::from(token) * self.0.len() as u128) >> 64) as usize;
        (word, PATTERNS[(token >> 8) as usize % 256].rotate_left(token as u32))
    }

    #[inline]
    pub fn insert(&mut self, token: u64) {
        let (word, bits) = self.place(token);
        self.0[word] |= bits;
    }

    /// Takes in the tokens of every other worker.
    pub fn share(&mut self, ctx: &WorkerContext) -> Result<()> {
        ctx.all_reduce(&mut self.0, |own, other| own | other)
    }

    #[inline]
    pub fn may_hold(&self, token: u64) -> bool {
        let (word, bits) = self.place(token);
        self.0[word] & bits == bits
    }

    /// Adds to `chosen` the elements whose tokens it may hold.
    pub fn select(&self, elements: &[u64], salt: u64, chosen: &mut Vec<u64>) {
        for batch in elements.chunks(SELECTED) {
            let held = select(batch, |element| self.may_hold(element ^ salt));
            chosen.extend(held.map(|at| batch[at]));
        }
    }
}
