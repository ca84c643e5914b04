//! Reads short ranges of a spill buffer that mostly ascend, without going to its file for each.

use std::ops::Range;

use super::SpillBuffer;
use crate::error::Result;

/// The number of 64-bit words that are read from the file at once.
const AHEAD: usize = 4 << 10;

#[derive(Default)]
pub struct ReadAhead {
    words: Vec<u64>,
    start: usize,
}

impl ReadAhead {
    /// Returns the words in `range` of the buffer `of`. Every call must pass the same buffer, not
    /// cleared in between.
    #[inline]
    pub fn view<'v>(&'v mut self, of: &'v SpillBuffer, range: Range<usize>) -> Result<&'v [u64]> {
        if let Some(words) = of.in_memory(range.clone()) {
            return Ok(words);
        }
        if range.start < self.start || range.end > self.start + self.words.len() {
            self.start = range.start;
            self.words.resize(range.len().max(AHEAD).min(of.len() - range.start), 0);
            of.read(range.start, &mut self.words)?;
        }
        Ok(&self.words[range.start - self.start..][..range.len()])
    }
}
