//! A Bloom filter of hashes that all workers build together. Each token's bits lie in one word, so
//! a look-up costs one load.

use crate::error::Result;
use crate::exec::WorkerContext;

/// About one in 200 of the tokens that are not in the filter pass it.
const BYTES_PER_TOKEN: usize = 2;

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
        (word, [0, 6, 12, 18].iter().fold(0, |bits, shift| bits | 1 << (token >> shift & 63)))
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

    /// Moves to the front the elements whose tokens it may hold, and says how many they are.
    ///
    /// A batch is looked up before any of it moves, so that the cache misses overlap. A store whose
    /// place depended on one look-up would hold back the next.
    pub fn retain(&self, elements: &mut [u64], salt: u64) -> usize {
        const BATCH: usize = 256;
        let (mut kept, mut words) = (0, [0; BATCH]);
        for start in (0..elements.len()).step_by(BATCH) {
            let batch = start..elements.len().min(start + BATCH);
            for (word, element) in words.iter_mut().zip(&elements[batch.clone()]) {
                *word = self.0[self.place(element ^ salt).0];
            }
            for (word, place) in words.iter().zip(batch) {
                let element = elements[place];
                let bits = self.place(element ^ salt).1;
                elements[kept] = element;
                kept += usize::from(word & bits == bits);
            }
        }
        kept
    }
}
