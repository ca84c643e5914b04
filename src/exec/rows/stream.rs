//! Sorted rows that are read once, whole or key by key.

use bytemuck::cast;

use super::{Field, Row, Tail, TailOf};
use crate::error::Result;
use crate::exec::spill::{Head, MemoryPool, Source};

pub struct Stream<R: Row> {
    pub(super) pool: MemoryPool,
    pub(super) source: Source<R::Head>,
    /// While one key's group is being read, the stream seems to end after that key.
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

    /// The next row, if it is `wanted`.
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

    /// Passes over rows while they are `unwanted`.
    #[inline]
    pub fn skip_while(&mut self, mut unwanted: impl FnMut(R) -> bool) -> Result<&mut Self> {
        while self.peek()?.is_some_and(&mut unwanted) {
            self.source.pass();
        }
        Ok(self)
    }

    /// The tail of a row equal to `row`, which stays next. Earlier rows are passed over.
    #[inline]
    pub fn seek(&mut self, row: R) -> Result<Option<TailOf<'_, R>>> {
        let is_there = self.skip_while(|next| next < row)?.peek()? == Some(row);
        is_there.then(|| self.source.tail(false).map(R::Tail::read)).transpose()
    }

    /// The rows with this key. From then on the stream is read only through this method, with keys
    /// that never fall.
    #[inline]
    pub fn group(&mut self, key: R::Key) -> Result<&mut Self> {
        self.last_key = key.word();
        self.skip_while(|row| row.key() < key)
    }

    #[inline]
    pub fn each(&mut self, each: impl FnMut(R, TailOf<R>) -> Result<()>) -> Result<()> {
        self.each_while(|_| true, each)
    }

    /// Shows rows up to the first that is not `wanted`, which stays next.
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

    /// Shows each row, without reading its tail.
    #[inline]
    pub fn each_head(&mut self, mut each: impl FnMut(R) -> Result<()>) -> Result<()> {
        while let Some(row) = self.next_head()? {
            each(row)?;
        }
        Ok(())
    }

    /// Groups by key: shows each key's first row, and a stream of all its rows, that one included.
    /// `each` need not read them all.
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

    /// As [`Self::each`], where nothing can fail but the reading.
    #[inline]
    pub fn for_each(&mut self, mut each: impl FnMut(R, TailOf<R>)) -> Result<()> {
        self.each(|row, tail| {
            each(row, tail);
            Ok(())
        })
    }

    /// As [`Self::each_head`], where nothing can fail but the reading.
    #[inline]
    pub fn for_each_head(&mut self, mut each: impl FnMut(R)) -> Result<()> {
        while let Some(row) = self.next_head()? {
            each(row);
        }
        Ok(())
    }

    /// The values that `pick` gives, which must be few.
    pub fn collect<T>(
        &mut self,
        mut pick: impl FnMut(R, TailOf<R>) -> Option<T>,
    ) -> Result<Vec<T>> {
        let mut values = Vec::new();
        self.for_each(|row, tail| values.extend(pick(row, tail))).map(|()| values)
    }

    /// It reads no tails.
    #[inline]
    pub fn sum(&mut self, mut term: impl FnMut(R) -> u64) -> Result<u64> {
        let mut sum = 0u64;
        self.for_each_head(|row| sum = sum.saturating_add(term(row))).map(|()| sum)
    }

    pub fn count(&mut self) -> Result<u64> {
        self.sum(|_| 1)
    }
}
