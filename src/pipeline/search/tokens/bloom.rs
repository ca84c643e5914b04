//! A Bloom filter of hashes that all workers build together. Each token's bits lie in one word, so
//! a look-up costs one load.

use crate::error::Result;
use crate::exec::rows::Dataflow;
use crate::exec::spill::Reservation;
use crate::metric::random::GOLDEN_RATIO;
use crate::simd::{SELECTED, select};

/// The filter's size per inserted hash. At this size about one absent hash in 200 passes.
const BYTES_PER_TOKEN: usize = 2;

/// Words with up to four bits set. Rotating one of these is quicker than setting a token's bits one by one.
static PATTERNS: [u64; 256] = {
    let (mut patterns, mut index) = ([0; _], 0);
    while index < 256 {
        let bits = (index as u64 + 1).wrapping_mul(GOLDEN_RATIO) >> 32;
        patterns[index] = 1 | 1 << (bits & 63) | 1 << (bits >> 6 & 63) | 1 << (bits >> 12 & 63);
        index += 1;
    }
    patterns
};

pub struct Bloom {
    words: Vec<u64>,
    _memory: Reservation,
}

impl Bloom {
    /// Builds one filter from the hashes of all workers. `fill` inserts this worker's, about
    /// `count` of them. If memory is short the filter is smaller, and has more false positives.
    pub fn new(
        flow: Dataflow,
        count: u64,
        fill: impl FnOnce(&mut dyn FnMut(u64)) -> Result<()>,
    ) -> Result<Self> {
        let bytes = (BYTES_PER_TOKEN * flow.sum(count)? as usize).min(flow.least_slice()?).max(64);
        let mut bloom = Self { words: vec![0; bytes / 8], _memory: flow.pool.reserve(bytes) };
        fill(&mut |token| {
            let (word, bits) = bloom.place(token);
            bloom.words[word] |= bits;
        })?;
        flow.all_reduce(&mut bloom.words, |own, other| own | other).map(|()| bloom)
    }

    #[inline]
    fn place(&self, token: u64) -> (usize, u64) {
        let word = ((u128::from(token) * self.words.len() as u128) >> 64) as usize;
        (word, PATTERNS[(token >> 8) as usize % 256].rotate_left(token as u32))
    }

    #[inline]
    pub fn may_hold(&self, token: u64) -> bool {
        let (word, bits) = self.place(token);
        self.words[word] & bits == bits
    }

    /// Adds to `chosen` each element whose token, the element XOR `salt`, may have been inserted.
    pub fn select(&self, elements: &[u64], salt: u64, chosen: &mut Vec<u64>) {
        for batch in elements.chunks(SELECTED) {
            let held = select(batch, |element| self.may_hold(element ^ salt));
            chosen.extend(held.map(|at| batch[at]));
        }
    }
}
