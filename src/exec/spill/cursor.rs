//! Rows on a spill buffer: writing them, and reading them in order.

use std::marker::PhantomData;
use std::ops::Range;
use std::rc::Rc;

use bytemuck::cast_slice;

use super::lookup::{Lookup, SparseIndex};
use super::row::decode_head;
use super::{MemoryPool, Row, SpillBuffer};
use crate::error::Result;

/// Writes [`Rows`].
pub struct RowWriter<R> {
    spill: SpillBuffer,
    index: SparseIndex,
    count: u64,
    row: PhantomData<R>,
}

impl<R: Row> RowWriter<R> {
    pub fn new(pool: &MemoryPool) -> Self {
        let (spill, index) = (SpillBuffer::new(pool), SparseIndex::new(pool.page()));
        Self { spill, index, count: 0, row: PhantomData }
    }

    #[inline]
    pub fn push(&mut self, row: R, tail: &[u8]) -> Result<()> {
        self.count += 1;
        self.index.note(row.lead(), self.spill.len());
        self.spill.push(row, tail)
    }

    pub fn finish(self) -> Rows<R> {
        let Self { spill, index, count, row } = self;
        Rows { spill: Rc::new(spill), index: Rc::new(index), count, row }
    }
}

/// Rows that can be read any number of times.
#[derive(Clone)]
pub struct Rows<R> {
    spill: Rc<SpillBuffer>,
    index: Rc<SparseIndex>,
    count: u64,
    row: PhantomData<R>,
}

impl<R: Row> Rows<R> {
    pub fn count(&self) -> u64 {
        self.count
    }

    pub fn bytes(&self) -> u64 {
        8 * self.spill.len() as u64
    }

    pub fn read(&self) -> Cursor<R> {
        Cursor::new(self.spill.clone(), 0..self.spill.len(), self.spill.page())
    }

    /// For rows that were pushed in order.
    pub fn lookup(&self) -> Lookup<R> {
        Lookup::new(self.read(), self.index.clone())
    }
}

pub struct Cursor<R> {
    spill: Rc<SpillBuffer>,
    /// Where the next row starts, and where the last ends.
    pub(super) left: Range<usize>,
    buffer: Vec<u64>,
    buffer_start: usize,
    usual_buffer: usize,
    row: PhantomData<R>,
}

impl<R: Row> Cursor<R> {
    pub(super) fn new(spill: Rc<SpillBuffer>, left: Range<usize>, usual_buffer: usize) -> Self {
        Self { spill, left, buffer: Vec::new(), buffer_start: 0, usual_buffer, row: PhantomData }
    }

    #[inline]
    pub fn next(&mut self) -> Result<Option<(R, &[u8])>> {
        let Some((row, length)) = self.head()? else { return Ok(None) };
        let start = self.left.start + R::HEAD;
        self.pass(length);
        Ok(Some((row, self.tail_at(start, length)?)))
    }

    #[inline]
    pub fn peek(&mut self) -> Result<Option<R>> {
        Ok(self.head()?.map(|(row, _)| row))
    }

    /// The next row, if it is `wanted`.
    #[inline]
    pub fn next_if(&mut self, wanted: impl FnOnce(&R) -> bool) -> Result<Option<(R, &[u8])>> {
        if self.peek()?.is_some_and(|row| wanted(&row)) { self.next() } else { Ok(None) }
    }

    /// Passes over rows until one is `wanted`.
    #[inline]
    pub fn next_where(&mut self, wanted: impl Fn(&R) -> bool) -> Result<Option<(R, &[u8])>> {
        while let Some((_, length)) = self.head()?.filter(|(row, _)| !wanted(row)) {
            self.pass(length);
        }
        self.next()
    }

    /// Passes over the next row, and gives it with the length of its tail.
    #[inline]
    pub fn skip(&mut self) -> Result<Option<(R, usize)>> {
        Ok(self.head()?.inspect(|&(_, length)| self.pass(length)))
    }

    /// The next row and the length of its tail, which is not read.
    #[inline]
    pub(super) fn head(&mut self) -> Result<Option<(R, usize)>> {
        if self.left.is_empty() {
            // It may have grown for a large row.
            self.buffer = Vec::new();
            return Ok(None);
        }
        self.view(self.left.start, R::HEAD).map(decode_head)
    }

    /// The tail of the next row.
    #[inline]
    pub(super) fn tail(&mut self, length: usize) -> Result<&[u8]> {
        self.tail_at(self.left.start + R::HEAD, length)
    }

    /// What [`Self::tail`] has just given.
    pub(super) fn loaded_tail(&self, length: usize) -> &[u8] {
        &cast_slice(&self.buffer[self.left.start + R::HEAD - self.buffer_start..])[..length]
    }

    #[inline]
    pub(super) fn pass(&mut self, length: usize) {
        self.left.start += R::HEAD + length.div_ceil(8);
    }

    #[inline]
    fn tail_at(&mut self, start: usize, length: usize) -> Result<&[u8]> {
        if length == 0 {
            return Ok(&[]);
        }
        Ok(&cast_slice(self.view(start, length.div_ceil(8))?)[..length])
    }

    #[inline]
    fn view(&mut self, start: usize, count: usize) -> Result<&[u64]> {
        if start < self.buffer_start || start + count > self.buffer_start + self.buffer.len() {
            self.fill(start, count)?;
        }
        Ok(&self.buffer[start - self.buffer_start..][..count])
    }

    #[cold]
    fn fill(&mut self, start: usize, count: usize) -> Result<()> {
        let count = count.max(self.usual_buffer).min(self.left.end - start);
        self.buffer.reserve_exact(count.saturating_sub(self.buffer.len()));
        self.buffer.resize(count, 0);
        self.buffer.shrink_to(count.max(self.usual_buffer));
        self.buffer_start = start;
        self.spill.read(start, &mut self.buffer)
    }
}
