//! The two ways to put rows in order: across all workers, and on one.

use std::ops::Deref;

use bytemuck::cast;

use super::tail::with_bytes;
use super::{Key, Row, RowWriter, Rows, Stream, TailOf};
use crate::error::Result;
use crate::exec::WorkerContext;
use crate::exec::shuffle::Shuffle;
use crate::exec::spill::{self, MemoryPool};

/// Says which worker owns a record or a node. That depends on the input, or on the store.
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
    /// Sends what `fill` pushes to the owners of the rows' keys, and gives what this worker got.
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

    /// Keeps what `fill` pushes, which must come in the order of its keys.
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

/// Rows on their way to their owners. All workers open and finish their exchanges in one order.
pub struct Exchange<'a, R: Row> {
    flow: Dataflow<'a>,
    shuffle: Shuffle<'a, R::Head>,
    scratch: Vec<u8>,
}

impl<'a, R: Row> Exchange<'a, R> {
    pub fn new(flow: Dataflow<'a>) -> Self {
        Self::with_slices(flow, 1)
    }

    /// An exchange that may sort with several slices of the memory pool.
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

    /// Waits until every worker has sent all its rows, and gives those that this one received.
    pub fn finish(self) -> Result<Stream<R>> {
        Ok(Stream::new(&self.flow.pool, self.shuffle.finish()?.finish()?))
    }

    /// As [`Self::finish`], but may leave out rows whose key no other row has. For rows with no
    /// tail whose keys are hashes.
    pub fn finish_repeated(self) -> Result<Stream<R>>
    where
        R: Row<Tail = ()>,
    {
        let mut sorter = self.shuffle.finish()?;
        sorter.drop_most_singletons();
        Ok(Stream::new(&self.flow.pool, sorter.finish()?))
    }
}

/// Rows that stay on this worker, to be read in order.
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
