//! Combines values that every worker has into one that every worker gets. All workers must call
//! these methods in the same order.

use bytemuck::{Pod, cast, cast_slice, cast_slice_mut};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::WorkerContext;
use super::shuffle::Shuffle;
use super::spill::{Head, Shape, Sorter, Source};
use crate::error::{Error, Result};

/// Messages that have arrived, each headed by its sender.
struct Inbox(Source<Shape<1, 1>>);

impl Inbox {
    /// Shows each message with its sender, in the order of the senders.
    fn each(mut self, mut each: impl FnMut(usize, &[u8]) -> Result<()>) -> Result<()> {
        while let Some(sender) = self.0.peek()? {
            each(sender.key() as usize, self.0.tail(true)?)?;
        }
        Ok(())
    }
}

impl WorkerContext<'_> {
    /// Sends each message to the worker that it names.
    fn all_to_all(&self, messages: &[(usize, &[u8])]) -> Result<Inbox> {
        let mut shuffle = Shuffle::new(self, Sorter::new(&self.pool, 1, false));
        for &(worker, message) in messages {
            shuffle.send(worker, cast(self.index as u64), message)?;
        }
        shuffle.finish()?.finish().map(Inbox)
    }

    /// Every worker's value, in the order of the workers. For small values.
    pub fn gather<T: Serialize + DeserializeOwned>(&self, value: &T) -> Result<Vec<T>> {
        let fault =
            |cause| Error::failed(format!("the workers cannot understand each other: {cause}"));
        let (json, mut values) = (serde_json::to_vec(value).map_err(fault)?, Vec::new());
        let messages = Vec::from_iter((0..self.peers).map(|worker| (worker, &json[..])));
        self.all_to_all(&messages)?.each(|_, json| {
            serde_json::from_slice(json).map(|value| values.push(value)).map_err(fault)
        })?;
        Ok(values)
    }

    pub fn sum(&self, count: u64) -> Result<u64> {
        Ok(self.gather(&count)?.into_iter().fold(0, u64::saturating_add))
    }

    pub fn any(&self, holds: bool) -> Result<bool> {
        Ok(self.sum(holds.into())? > 0)
    }

    pub fn all(&self, holds: bool) -> Result<bool> {
        Ok(!self.any(!holds)?)
    }

    pub fn barrier(&self) -> Result<()> {
        self.all_to_all(&[]).map(drop)
    }

    /// The smallest slice of any worker's memory pool, for a table that each must hold.
    pub fn least_slice(&self) -> Result<usize> {
        Ok(self.gather(&self.pool.slice())?.into_iter().min().unwrap_or(0))
    }

    /// Combines tables of one length, entry by entry. Each worker combines one stretch of all the
    /// tables and tells the others, so a worker sends twice its table however many there are.
    pub fn all_reduce<T: Pod>(&self, table: &mut [T], combine: impl Fn(T, T) -> T) -> Result<()> {
        let (total, length) = (table.len(), table.len().div_ceil(self.peers));
        let stretch = |worker: usize| total.min(worker * length)..total.min((worker + 1) * length);
        let others = (0..self.peers).filter(|&worker| worker != self.index);
        let parts = others.clone().map(|worker| (worker, cast_slice(&table[stretch(worker)])));
        self.all_to_all(&Vec::from_iter(parts))?.each(|_, part| {
            let part = if part.is_empty() { &[] } else { cast_slice(part) };
            for (own, &other) in table[stretch(self.index)].iter_mut().zip(part) {
                *own = combine(*own, other);
            }
            Ok(())
        })?;
        let combined = others.map(|worker| (worker, cast_slice(&table[stretch(self.index)])));
        self.all_to_all(&Vec::from_iter(combined))?.each(|sender, part| {
            cast_slice_mut(&mut table[stretch(sender)]).copy_from_slice(part);
            Ok(())
        })
    }
}
