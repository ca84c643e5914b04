//! Combines a table that every worker has into one that every worker gets.

use bytemuck::{Pod, cast_slice, cast_slice_mut};

use super::WorkerContext;
use super::spill::row;
use crate::error::Result;

row! {
    /// The tail is the entries of the table from `start` on.
    struct Stretch { start } + Payload;
}

impl WorkerContext<'_> {
    /// Each worker combines one stretch of all the tables and tells the others, so the traffic of a
    /// worker is twice the table however many there are. The tables must be of one length.
    pub fn all_reduce<T: Pod>(&self, table: &mut [T], combine: impl Fn(T, T) -> T) -> Result<()> {
        let length = table.len().div_ceil(self.peers).max(1);
        let mut parts = self.shuffle();
        for (worker, part) in
            table.chunks(length).enumerate().filter(|&(worker, _)| worker != self.index)
        {
            parts.send(worker, Stretch { start: 0 }, cast_slice(part))?;
        }
        let (mut parts, start) = (parts.finish()?, table.len().min(self.index * length));
        let end = table.len().min(start + length);
        while let Some((_, part)) = parts.next()? {
            table[start..end]
                .iter_mut()
                .zip(cast_slice(part))
                .for_each(|(own, &other)| *own = combine(*own, other));
        }
        let mut combined = self.shuffle();
        for worker in (0..self.peers).filter(|&worker| worker != self.index && start < end) {
            combined.send(
                worker,
                Stretch { start: start as u64 },
                cast_slice(&table[start..end]),
            )?;
        }
        let mut combined = combined.finish()?;
        while let Some((Stretch { start }, part)) = combined.next()? {
            cast_slice_mut(&mut table[start as usize..])[..part.len()].copy_from_slice(part);
        }
        Ok(())
    }

    /// The bytes of a table that would like `wanted` from each worker, and that all can hold.
    pub fn shared_table_bytes(&self, wanted: usize) -> Result<usize> {
        let (wanted, slices): (Vec<usize>, Vec<usize>) =
            self.gather(&(wanted, self.pool.slice()))?.into_iter().unzip();
        Ok(slices.into_iter().fold(wanted.iter().sum(), usize::min).max(64))
    }
}
