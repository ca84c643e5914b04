//! What a sorter gives back: rows from memory, or from runs that are merged as they are read.

use super::merge::Merge;
use super::sort_buffer::SortBuffer;
use super::{MemoryPool, Row, RowWriter, Rows, Tail};
use crate::error::Result;

/// Rows in order, to be read once.
pub struct Sorted<R> {
    pool: MemoryPool,
    source: Origin<R>,
    last: Option<R>,
}

pub(super) enum Origin<R> {
    SortBuffer(SortBuffer<R>, usize),
    Merged(Merge<R>),
}

impl<R: Row> Sorted<R> {
    pub(super) fn new(pool: MemoryPool, source: Origin<R>) -> Self {
        Self { pool, source, last: None }
    }

    #[inline]
    pub fn peek(&mut self) -> Result<Option<R>> {
        match &mut self.source {
            Origin::SortBuffer(buffered, position) => Ok(buffered.row(*position)),
            Origin::Merged(merge) => loop {
                let row = merge.peek()?;
                if R::TAIL != Tail::None || row.is_none() || row != self.last {
                    return Ok(row);
                }
                merge.next()?;
            },
        }
    }

    #[inline]
    pub fn next(&mut self) -> Result<Option<(R, &[u8])>> {
        if matches!(self.source, Origin::Merged(_)) {
            self.last = self.peek()?;
        }
        match &mut self.source {
            Origin::SortBuffer(buffered, position) => {
                *position += 1;
                Ok(buffered.take(*position - 1))
            }
            Origin::Merged(merge) => merge.next(),
        }
    }

    #[inline]
    pub fn peek_with_tail(&mut self) -> Result<Option<(R, &[u8])>> {
        self.peek()?;
        match &mut self.source {
            Origin::SortBuffer(buffered, position) => Ok(buffered.get(*position)),
            Origin::Merged(merge) => merge.peek_with_tail(),
        }
    }

    /// The next row, if it is `wanted`.
    #[inline]
    pub fn next_if(&mut self, wanted: impl FnOnce(&R) -> bool) -> Result<Option<(R, &[u8])>> {
        if self.peek()?.is_some_and(|row| wanted(&row)) { self.next() } else { Ok(None) }
    }

    /// Frees the sorter's memory, and lets the rows be read again and again.
    pub fn into_rows(mut self) -> Result<Rows<R>> {
        let mut rows = RowWriter::new(&self.pool);
        while let Some((row, tail)) = self.next()? {
            rows.push(row, tail)?;
        }
        Ok(rows.finish())
    }
}
