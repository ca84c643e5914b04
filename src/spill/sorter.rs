//! Sorts any number of rows in a fixed amount of memory.

use std::ops::Range;
use std::rc::Rc;

use bytemuck::cast_slice;

use super::held::{Held, MOST_BYTES};
use super::merge::Merge;
use super::sorted::{Sorted, Source};
use super::{Row, Rows, Space, Tape};
use crate::error::Result;

/// Runs are merged with at least this many bytes of buffer each, in several passes if need be.
const LEAST_BUFFER: usize = 4 << 10;

/// Rows without tails are a set: repeats are dropped.
pub struct Sorter<R> {
    space: Space,
    capacity: usize,
    held: Held<R>,
    tape: Tape,
    runs: Vec<Range<usize>>,
}

impl<R: Row> Sorter<R> {
    pub fn new(space: &Space) -> Self {
        let (capacity, tape) = (space.slice().min(MOST_BYTES), Tape::new(space));
        Self { space: space.clone(), capacity, held: Held::new(space), tape, runs: Vec::new() }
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
        if self.held.bytes() + tail.len() >= self.capacity {
            return self.push_when_full(row, tail);
        }
        self.held.push(row, tail);
        Ok(())
    }

    /// For rows without tails.
    pub fn extend(&mut self, rows: &[R]) -> Result<()> {
        if self.held.bytes() > 0 && self.held.bytes() + size_of_val(rows) > self.capacity {
            self.write_run()?;
        }
        self.held.extend(rows);
        Ok(())
    }

    #[cold]
    fn push_when_full(&mut self, row: R, tail: &[u8]) -> Result<()> {
        if tail.len() > self.capacity / 2 {
            let start = self.tape.len();
            self.tape.push(row, tail)?;
            self.runs.push(start..self.tape.len());
        } else {
            self.write_run()?;
            self.held.push(row, tail);
        }
        Ok(())
    }

    fn write_run(&mut self) -> Result<()> {
        self.held.sort();
        let start = self.tape.len();
        self.tape.append(cast_slice(&self.held.plain))?;
        for (row, tail) in (self.held.plain.len()..).map_while(|at| self.held.take(at)) {
            self.tape.push(row, tail)?;
        }
        self.runs.push(start..self.tape.len());
        self.held.clear();
        Ok(())
    }

    /// Like [`Self::finish`], but may leave out rows whose lead no other has. Leads must be
    /// hashes, and their lowest bit does not count.
    pub fn finish_shared(mut self) -> Result<Sorted<R>> {
        if self.runs.is_empty() {
            self.held.drop_most_loners();
        }
        self.finish()
    }

    pub fn finish(mut self) -> Result<Sorted<R>> {
        let space = self.space.clone();
        if self.runs.is_empty() {
            self.held.sort();
            return Ok(Sorted::new(space, Source::Held(self.held, 0)));
        }
        self.write_run()?;
        drop(self.held);
        let (mut tape, mut runs) = (Rc::new(self.tape), self.runs);
        let most_runs = (self.capacity / LEAST_BUFFER).max(4);
        while runs.len() > most_runs {
            let (mut longer_tape, mut longer_runs) = (Tape::new(&space), Vec::new());
            for group in runs.chunks(most_runs) {
                let start = longer_tape.len();
                let mut merge = Merge::<R>::new(&tape, group, self.capacity)?;
                while let Some((row, tail)) = merge.next()? {
                    longer_tape.push(row, tail)?;
                }
                longer_runs.push(start..longer_tape.len());
            }
            (tape, runs) = (Rc::new(longer_tape), longer_runs);
        }
        let source = Source::Merged(Merge::new(&tape, &runs, self.capacity)?);
        Ok(Sorted::new(space, source))
    }
}
