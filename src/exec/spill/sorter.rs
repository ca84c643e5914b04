//! Sorts any number of encoded rows in a bounded amount of memory.

use std::ops::Range;
use std::rc::Rc;

use bytemuck::cast_slice;

use super::merge::Merge;
use super::sort_buffer::{MAX_BYTES, SortBuffer};
use super::{Head, MemoryPool, Reservation, Source, SpillBuffer};
use crate::error::Result;

/// Runs are merged with at least this many bytes of buffer each, in several passes if need be.
const MIN_BUFFER: usize = 4 << 10;
/// A sorter reserves its capacity in this many steps. The first is granted whatever else is in use.
const STEPS: usize = 8;

pub struct Sorter<H> {
    pool: MemoryPool,
    capacity: usize,
    /// Whether duplicate rows are dropped.
    is_set: bool,
    memory: Reservation,
    buffered: SortBuffer<H>,
    spill: SpillBuffer,
    runs: Vec<Range<usize>>,
}

impl<H: Head> Sorter<H> {
    pub fn new(pool: &MemoryPool, slices: usize, is_set: bool) -> Self {
        let capacity = (slices * pool.slice()).min(MAX_BYTES);
        let (buffered, spill) = (SortBuffer::new(pool), SpillBuffer::new(pool));
        let memory = pool.reserve(0);
        Self { pool: pool.clone(), capacity, is_set, memory, buffered, spill, runs: Vec::new() }
    }

    #[inline]
    pub fn push(&mut self, row: H, tail: &[u8]) -> Result<()> {
        if self.buffered.bytes() + tail.len() >= self.memory.bytes() {
            if tail.len() > self.capacity / 2 {
                return self.write_alone(row, tail);
            }
            self.make_room(tail.len())?;
        }
        self.buffered.push(row, tail);
        Ok(())
    }

    /// Adds `rows`, whose type must have no variable-length tail.
    pub fn extend(&mut self, rows: &[H]) -> Result<()> {
        if self.buffered.bytes() + size_of_val(rows) > self.memory.bytes() {
            self.make_room(size_of_val(rows))?;
        }
        self.buffered.extend(rows);
        Ok(())
    }

    /// Reserves more memory, or else writes the buffered rows out as a run.
    #[cold]
    fn make_room(&mut self, bytes: usize) -> Result<()> {
        let (needed, step) = (self.buffered.bytes() + bytes, self.capacity / STEPS);
        if needed < self.capacity && self.memory.try_resize(self.capacity.min(needed + step)) {
            return Ok(());
        }
        self.memory.resize(self.memory.bytes().max(step).max(bytes));
        if self.buffered.bytes() == 0 { Ok(()) } else { self.write_run() }
    }

    /// Writes a very long row as a sorted run of its own, so that it is never copied into the sort
    /// buffer.
    #[cold]
    fn write_alone(&mut self, row: H, tail: &[u8]) -> Result<()> {
        let start = self.spill.len();
        self.spill.push(row, tail)?;
        self.runs.push(start..self.spill.len());
        Ok(())
    }

    fn write_run(&mut self) -> Result<()> {
        self.buffered.sort(self.is_set);
        let start = self.spill.len();
        self.spill.append(cast_slice(&self.buffered.plain))?;
        for position in self.buffered.plain.len().. {
            let Some(row) = self.buffered.row(position) else { break };
            self.spill.push(row, self.buffered.tail(position))?;
        }
        self.runs.push(start..self.spill.len());
        self.buffered.clear();
        Ok(())
    }

    /// Drops most of the rows whose key no other row has, unless some rows have spilled. Keys must
    /// be hashes. Their lowest bit is ignored.
    pub fn drop_most_singletons(&mut self) {
        if self.runs.is_empty() {
            self.buffered.drop_most_singletons();
        }
    }

    pub fn finish(mut self) -> Result<Source<H>> {
        if self.runs.is_empty() {
            self.buffered.sort(self.is_set);
            return Ok(Source::Buffered { rows: self.buffered, next: 0, _memory: self.memory });
        }
        self.write_run()?;
        drop(self.buffered);
        let (mut spill, mut runs, bytes) = (Rc::new(self.spill), self.runs, self.memory.bytes());
        let most_runs = (bytes / MIN_BUFFER).max(4);
        while runs.len() > most_runs {
            let (mut longer_spill, mut longer_runs) = (SpillBuffer::new(&self.pool), Vec::new());
            for group in runs.chunks(most_runs) {
                let start = longer_spill.len();
                let mut merge = Merge::<H>::new(&spill, group, bytes, self.is_set)?;
                while let Some(row) = merge.peek()? {
                    merge.pass();
                    longer_spill.push(row, merge.tail()?)?;
                }
                longer_runs.push(start..longer_spill.len());
            }
            (spill, runs) = (Rc::new(longer_spill), longer_runs);
        }
        self.memory.resize(bytes.min(runs.len() * 4 * 8 * spill.page()));
        let runs = Merge::new(&spill, &runs, bytes, self.is_set)?;
        Ok(Source::Merged { runs, _memory: self.memory })
    }
}
