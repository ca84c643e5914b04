//! Sorted rows that are read once, whole or key by key.

use bytemuck::cast;

use super::{Field, Row, Tail, TailOf};
use crate::error::Result;
use crate::exec::spill::{Head, MemoryPool, Source};

pub struct Stream<R: Row> {
    pub(super) pool: MemoryPool,
    pub(super) source: Source<R::Head>,
    /// The stream acts as if it ended after the rows with this key, which confines reading to one
    /// group. `u64::MAX` otherwise.
    pub(super) last_key: u64,
}

impl<R: Row> Stream<R> {
    pub(super) fn new(pool: &MemoryPool, source: Source<R::Head>) -> Self {
        Self { pool: pool.clone(), source, last_key: u64::MAX }
    }

    #[inline]
    pub fn peek(&mut self) -> Result<Option<R>> {
        Ok(self.source.peek()?.filter(|head| head.key() <= self.last_key).map(cast))
    }

    #[inline]
    pub fn next(&mut self) -> Result<Option<(R, TailOf<'_, R>)>> {
        self.next_if(|_| true)
    }

    /// Takes the next row if `wanted` returns true for it, and otherwise leaves it in the stream.
    #[inline]
    pub fn next_if(
        &mut self,
        wanted: impl FnOnce(R) -> bool,
    ) -> Result<Option<(R, TailOf<'_, R>)>> {
        let Some(row) = self.peek()?.filter(|&row| wanted(row)) else { return Ok(None) };
        Ok(Some((row, R::Tail::read(self.source.tail(true)?))))
    }

    /// The next row, without reading its tail.
    #[inline]
    pub fn next_head(&mut self) -> Result<Option<R>> {
        Ok(self.peek()?.inspect(|_| self.source.pass()))
    }

    /// Skips rows for as long as `unwanted` returns true.
    #[inline]
    pub fn skip_while(&mut self, mut unwanted: impl FnMut(R) -> bool) -> Result<&mut Self> {
        while self.peek()?.is_some_and(&mut unwanted) {
            self.source.pass();
        }
        Ok(self)
    }

    /// Skips the rows less than `row`. If the next row equals `row`, returns its tail (its
    /// variable-length part) without consuming it.
    #[inline]
    pub fn seek(&mut self, row: R) -> Result<Option<TailOf<'_, R>>> {
        let is_there = self.skip_while(|next| next < row)?.peek()? == Some(row);
        is_there.then(|| self.source.tail(false).map(R::Tail::read)).transpose()
    }

    /// Skips to the rows with `key`, and ends the stream after them. To read further, call this
    /// again with a key that is no smaller.
    #[inline]
    pub fn group(&mut self, key: R::Key) -> Result<&mut Self> {
        self.last_key = key.word();
        self.skip_while(|row| row.key() < key)
    }

    #[inline]
    pub fn each(&mut self, each: impl FnMut(R, TailOf<R>) -> Result<()>) -> Result<()> {
        self.each_while(|_| true, each)
    }

    /// Calls `each` with rows for as long as `wanted` returns true. The first unwanted row stays in
    /// the stream.
    #[inline]
    pub fn each_while(
        &mut self,
        mut wanted: impl FnMut(R) -> bool,
        mut each: impl FnMut(R, TailOf<R>) -> Result<()>,
    ) -> Result<()> {
        while let Some((row, tail)) = self.next_if(&mut wanted)? {
            each(row, tail)?;
        }
        Ok(())
    }

    /// Calls `each` with the fixed fields of every row, without reading its variable-length tail.
    #[inline]
    pub fn each_head(&mut self, mut each: impl FnMut(R) -> Result<()>) -> Result<()> {
        while let Some(row) = self.next_head()? {
            each(row)?;
        }
        Ok(())
    }

    /// Calls `each` once per key, with the key's first row and a stream of all its rows, including
    /// the first. `each` need not read them all.
    #[inline]
    pub fn each_group(&mut self, mut each: impl FnMut(R, &mut Self) -> Result<()>) -> Result<()> {
        let end = self.last_key;
        while let Some(first) = self.peek()? {
            self.last_key = first.key().word();
            each(first, self)?;
            self.skip_while(|_| true)?.last_key = end;
        }
        Ok(())
    }

    /// As [`Self::each`], for a callback that cannot fail.
    #[inline]
    pub fn for_each(&mut self, mut each: impl FnMut(R, TailOf<R>)) -> Result<()> {
        self.each(|row, tail| {
            each(row, tail);
            Ok(())
        })
    }

    /// As [`Self::each_head`], for a callback that cannot fail.
    #[inline]
    pub fn for_each_head(&mut self, mut each: impl FnMut(R)) -> Result<()> {
        while let Some(row) = self.next_head()? {
            each(row);
        }
        Ok(())
    }

    /// Collects the values that `pick` returns. They must be few, because the vector is outside the
    /// memory budget.
    pub fn collect<T>(
        &mut self,
        mut pick: impl FnMut(R, TailOf<R>) -> Option<T>,
    ) -> Result<Vec<T>> {
        let mut values = Vec::new();
        self.for_each(|row, tail| values.extend(pick(row, tail))).map(|()| values)
    }

    /// Returns the saturating sum of `term` over the rows, without reading their variable-length
    /// tails.
    #[inline]
    pub fn sum(&mut self, mut term: impl FnMut(R) -> u64) -> Result<u64> {
        let mut sum = 0u64;
        self.for_each_head(|row| sum = sum.saturating_add(term(row))).map(|()| sum)
    }

    pub fn count(&mut self) -> Result<u64> {
        self.sum(|_| 1)
    }
}
