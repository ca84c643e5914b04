//! Sorts any number of rows in a fixed amount of memory.

use std::ops::Range;
use std::rc::Rc;

use bytemuck::cast_slice;

use super::merge::Merge;
use super::sort_buffer::{MAX_BYTES, SortBuffer};
use super::sorted::{Origin, Sorted};
use super::{MemoryPool, Row, Rows, SpillBuffer};
use crate::error::Result;

/// Runs are merged with at least this many bytes of buffer each, in several passes if need be.
const MIN_BUFFER: usize = 4 << 10;

/// Rows without tails are a set: repeats are dropped.
pub struct Sorter<R> {
    pool: MemoryPool,
    capacity: usize,
    buffered: SortBuffer<R>,
    spill: SpillBuffer,
    runs: Vec<Range<usize>>,
}

impl<R: Row> Sorter<R> {
    pub fn new(pool: &MemoryPool) -> Self {
        Self::with_slices(pool, 1)
    }

    /// A sorter that takes the memory of several.
    pub fn with_slices(pool: &MemoryPool, slices: usize) -> Self {
        let (capacity, spill) = ((slices * pool.slice()).min(MAX_BYTES), SpillBuffer::new(pool));
        Self {
            pool: pool.clone(),
            capacity,
            buffered: SortBuffer::new(pool),
            spill,
            runs: Vec::new(),
        }
    }

    pub fn push_all(&mut self, rows: &Rows<R>) -> Result<()> {
        let mut rows = rows.read();
        while let Some((row, tail)) = rows.next()? {
            self.push(row, tail)?;
        }
        Ok(())
    }

    #[inline]
    pub fn push(&mut self, row: R, tail: &[u8]) -> Result<()> {
        if self.buffered.bytes() + tail.len() >= self.capacity {
            return self.push_when_full(row, tail);
        }
        self.buffered.push(row, tail);
        Ok(())
    }

    /// For rows without tails.
    pub fn extend(&mut self, rows: &[R]) -> Result<()> {
        if self.buffered.bytes() > 0 && self.buffered.bytes() + size_of_val(rows) > self.capacity {
            self.write_run()?;
        }
        self.buffered.extend(rows);
        Ok(())
    }

    #[cold]
    fn push_when_full(&mut self, row: R, tail: &[u8]) -> Result<()> {
        if tail.len() > self.capacity / 2 {
            let start = self.spill.len();
            self.spill.push(row, tail)?;
            self.runs.push(start..self.spill.len());
        } else {
            self.write_run()?;
            self.buffered.push(row, tail);
        }
        Ok(())
    }

    fn write_run(&mut self) -> Result<()> {
        self.buffered.sort();
        let start = self.spill.len();
        self.spill.append(cast_slice(&self.buffered.plain))?;
        for (row, tail) in (self.buffered.plain.len()..).map_while(|at| self.buffered.take(at)) {
            self.spill.push(row, tail)?;
        }
        self.runs.push(start..self.spill.len());
        self.buffered.clear();
        Ok(())
    }

    /// Like [`Self::finish`], but may leave out rows whose lead no other has. Leads must be
    /// hashes, and their lowest bit does not count.
    pub fn finish_shared(mut self) -> Result<Sorted<R>> {
        if self.runs.is_empty() {
            self.buffered.drop_most_singletons();
        }
        self.finish()
    }

    pub fn finish(mut self) -> Result<Sorted<R>> {
        let pool = self.pool.clone();
        if self.runs.is_empty() {
            self.buffered.sort();
            return Ok(Sorted::new(pool, Origin::SortBuffer(self.buffered, 0)));
        }
        self.write_run()?;
        drop(self.buffered);
        let (mut spill, mut runs) = (Rc::new(self.spill), self.runs);
        let most_runs = (self.capacity / MIN_BUFFER).max(4);
        while runs.len() > most_runs {
            let (mut longer_spill, mut longer_runs) = (SpillBuffer::new(&pool), Vec::new());
            for group in runs.chunks(most_runs) {
                let start = longer_spill.len();
                let mut merge = Merge::<R>::new(&spill, group, self.capacity)?;
                while let Some((row, tail)) = merge.next()? {
                    longer_spill.push(row, tail)?;
                }
                longer_runs.push(start..longer_spill.len());
            }
            (spill, runs) = (Rc::new(longer_spill), longer_runs);
        }
        let source = Origin::Merged(Merge::new(&spill, &runs, self.capacity)?);
        Ok(Sorted::new(pool, source))
    }
}
