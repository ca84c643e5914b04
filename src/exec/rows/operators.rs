//! Operators from sorted rows to sorted rows. Each is tested against a naive twin.

use super::{Dataflow, Exchange, Key, Row, RowWriter, Rows, Sorter, Stream, TailOf};
use crate::error::Result;
use crate::exec::spill::Source;

impl<R: Row> Stream<R> {
    /// Calls `each` to turn every row into any number of new rows, and sends each new row to the
    /// worker that owns its key.
    pub fn exchange<S: Row<Key: Key>>(
        mut self,
        flow: Dataflow,
        mut each: impl FnMut(R, TailOf<R>, &mut Exchange<S>) -> Result<()>,
    ) -> Result<Stream<S>> {
        flow.exchange(move |out| self.each(|row, tail| each(row, tail, out)))
    }

    /// Turns each row into any number of others, and sorts those on this worker.
    pub fn sort<S: Row>(
        mut self,
        mut each: impl FnMut(R, TailOf<R>, &mut Sorter<S>) -> Result<()>,
    ) -> Result<Stream<S>> {
        let mut out = Sorter::new(&self.pool);
        self.each(|row, tail| each(row, tail, &mut out))?;
        self.source = Source::Empty;
        out.finish()
    }

    /// Calls `each` to turn every row into any number of new rows, which it must push in key order.
    pub fn map<S: Row>(
        mut self,
        mut each: impl FnMut(R, TailOf<R>, &mut RowWriter<S>) -> Result<()>,
    ) -> Result<Rows<S>> {
        let mut out = RowWriter::new(&self.pool);
        self.each(|row, tail| each(row, tail, &mut out))?;
        Ok(out.finish())
    }

    /// Stores the rows so that they can be read many times, and frees the sorter's memory.
    pub fn into_rows(self) -> Result<Rows<R>> {
        self.filter(|_| Ok(true))
    }

    pub fn filter(mut self, mut keeps: impl FnMut(R) -> Result<bool>) -> Result<Rows<R>> {
        let mut kept = RowWriter::new(&self.pool);
        while let Some(row) = self.peek()? {
            match keeps(row)? {
                true => kept.push_bytes(row, self.source.tail(true)?)?,
                false => self.source.pass(),
            }
        }
        Ok(kept.finish())
    }

    /// The rows whose key is in `other`.
    pub fn semi_join<S: Row<Key = R::Key>>(self, other: &Rows<S>) -> Result<Rows<R>> {
        let mut other = other.lookup();
        self.filter(|row| other.has(row.key()))
    }

    /// The rows whose key is not in `other`.
    pub fn anti_join<S: Row<Key = R::Key>>(self, other: &Rows<S>) -> Result<Rows<R>> {
        let mut other = other.lookup();
        self.filter(|row| Ok(!other.has(row.key())?))
    }

    /// The first `count` rows of each key.
    pub fn top_per_key(self, count: usize) -> Result<Rows<R>> {
        let (mut last, mut place) = (None, 0);
        self.filter(|row| {
            place = if last.replace(row.key()) == Some(row.key()) { place + 1 } else { 0 };
            Ok(place < count)
        })
    }

    /// Merge join: calls `each` with every row and every row of `other` that has the same key.
    pub fn join<S: Row<Key = R::Key>>(
        mut self,
        other: &Rows<S>,
        mut each: impl FnMut((R, TailOf<R>), (S, TailOf<S>)) -> Result<()>,
    ) -> Result<()> {
        let mut other = other.lookup();
        self.each(|row, tail| {
            other.group(row.key())?.each(|with, its_tail| each((row, tail), (with, its_tail)))
        })
    }

    /// Calls `each` with every row that shares its key with another row.
    #[inline]
    pub fn each_repeated(mut self, mut each: impl FnMut(R) -> Result<()>) -> Result<()> {
        let mut last = None;
        while let Some(row) = self.next_head()? {
            let key = Some(row.key());
            if std::mem::replace(&mut last, key) == key
                || self.peek()?.map(|next| next.key()) == key
            {
                each(row)?;
            }
        }
        Ok(())
    }
}

impl<R: Row> Rows<R> {
    /// Sends every worker's rows to all workers, in batches of about `bytes` as measured by `size`.
    /// Calls `each` with every batch and whether it is the last. There is always at least one
    /// batch.
    pub fn broadcast_in_parts(
        &self,
        flow: Dataflow,
        bytes: usize,
        size: impl Fn(TailOf<R>) -> usize,
        mut each: impl FnMut(Stream<R>, bool) -> Result<()>,
    ) -> Result<()> {
        let mut rows = self.read();
        loop {
            let (mut part, mut sent) = (Exchange::new(flow), 0);
            while sent <= bytes / flow.peers
                && let Some((row, tail)) = rows.next()?
            {
                sent += size(tail);
                part.broadcast(row, tail)?;
            }
            let (part, is_last) = (part.finish()?, flow.all(rows.peek()?.is_none())?);
            each(part, is_last)?;
            if is_last {
                return Ok(());
            }
        }
    }
}
