//! The two ways to put rows in order: across all workers, and on one.

use std::ops::Deref;

use bytemuck::cast;

use super::tail::with_bytes;
use super::{Key, Row, RowWriter, Rows, Stream, TailOf};
use crate::error::Result;
use crate::exec::WorkerContext;
use crate::exec::shuffle::Shuffle;
use crate::exec::spill::{self, MemoryPool};

/// Maps a record or node number to the worker that owns it. The mapping follows who read the input,
/// or the shards of a store.
pub trait Partition {
    fn owner(&self, number: u64) -> usize;
}

/// A worker, with what it needs to find the owner of any key. Stages start their operators here.
#[derive(Clone, Copy)]
pub struct Dataflow<'a> {
    pub ctx: &'a WorkerContext<'a>,
    pub partition: &'a dyn Partition,
}

impl<'a> Deref for Dataflow<'a> {
    type Target = WorkerContext<'a>;

    fn deref(&self) -> &Self::Target {
        self.ctx
    }
}

impl Dataflow<'_> {
    /// Sends each row that `fill` pushes to the worker that owns its key. Returns the rows that
    /// this worker received, sorted.
    pub fn exchange<R: Row<Key: Key>>(
        self,
        fill: impl FnOnce(&mut Exchange<R>) -> Result<()>,
    ) -> Result<Stream<R>> {
        let mut exchange = Exchange::new(self);
        fill(&mut exchange)?;
        exchange.finish()
    }
}

impl WorkerContext<'_> {
    /// Sorts what `fill` pushes, on this worker alone.
    pub fn sort<R: Row>(
        &self,
        fill: impl FnOnce(&mut Sorter<R>) -> Result<()>,
    ) -> Result<Stream<R>> {
        let mut sorter = Sorter::new(&self.pool);
        fill(&mut sorter)?;
        sorter.finish()
    }

    /// Stores the rows that `fill` pushes, on this worker. They must be pushed in key order.
    pub fn rows<R: Row>(
        &self,
        fill: impl FnOnce(&mut RowWriter<R>) -> Result<()>,
    ) -> Result<Rows<R>> {
        let mut rows = RowWriter::new(&self.pool);
        fill(&mut rows)?;
        Ok(rows.finish())
    }

    pub fn no_rows<R: Row>(&self) -> Rows<R> {
        RowWriter::new(&self.pool).finish()
    }
}

/// Sends rows to the workers that own their keys. All workers must open and finish their exchanges
/// in the same order.
pub struct Exchange<'a, R: Row> {
    flow: Dataflow<'a>,
    shuffle: Shuffle<'a, R::Head>,
    scratch: Vec<u8>,
}

impl<'a, R: Row> Exchange<'a, R> {
    pub fn new(flow: Dataflow<'a>) -> Self {
        Self::with_slices(flow, 1)
    }

    /// Opens an exchange whose sorter may use `slices` twelfths of the worker's memory, instead of
    /// one.
    pub fn with_slices(flow: Dataflow<'a>, slices: usize) -> Self {
        let shuffle = Shuffle::new(flow.ctx, spill::Sorter::new(&flow.pool, slices, R::IS_SET));
        Self { flow, shuffle, scratch: Vec::new() }
    }

    #[inline]
    pub fn push(&mut self, row: R, tail: TailOf<R>) -> Result<()>
    where
        R::Key: Key,
    {
        let owner = row.key().owner(self.flow);
        with_bytes::<R::Tail, _>(tail, &mut self.scratch, |tail| {
            self.shuffle.send(owner, cast(row), tail)
        })
    }

    /// Sends the row to every worker.
    pub fn broadcast(&mut self, row: R, tail: TailOf<R>) -> Result<()> {
        with_bytes::<R::Tail, _>(tail, &mut self.scratch, |tail| {
            (0..self.flow.peers).try_for_each(|worker| self.shuffle.send(worker, cast(row), tail))
        })
    }

    pub fn extend(&mut self, rows: &Rows<R>) -> Result<()>
    where
        R::Key: Key,
    {
        rows.each(|row, tail| self.push(row, tail))
    }

    /// Waits until every worker has sent all its rows, and returns the rows that this worker
    /// received, sorted.
    pub fn finish(self) -> Result<Stream<R>> {
        Ok(Stream::new(&self.flow.pool, self.shuffle.finish()?.finish()?))
    }

    /// As [`Self::finish`], but may omit rows whose key no other row has, to sort less. The keys
    /// must be hashes.
    pub fn finish_repeated(self) -> Result<Stream<R>>
    where
        R: Row<Tail = ()>,
    {
        let mut sorter = self.shuffle.finish()?;
        sorter.drop_most_singletons();
        Ok(Stream::new(&self.flow.pool, sorter.finish()?))
    }
}

/// Sorts rows on this worker, without sending them to others.
pub struct Sorter<R: Row> {
    pool: MemoryPool,
    sorter: spill::Sorter<R::Head>,
    scratch: Vec<u8>,
}

impl<R: Row> Sorter<R> {
    pub fn new(pool: &MemoryPool) -> Self {
        let sorter = spill::Sorter::new(pool, 1, R::IS_SET);
        Self { pool: pool.clone(), sorter, scratch: Vec::new() }
    }

    #[inline]
    pub fn push(&mut self, row: R, tail: TailOf<R>) -> Result<()> {
        with_bytes::<R::Tail, _>(tail, &mut self.scratch, |tail| self.sorter.push(cast(row), tail))
    }

    pub fn extend(&mut self, rows: &Rows<R>) -> Result<()> {
        rows.each(|row, tail| self.push(row, tail))
    }

    pub fn finish(self) -> Result<Stream<R>> {
        Ok(Stream::new(&self.pool, self.sorter.finish()?))
    }
}
