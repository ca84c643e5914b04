//! Combines values that every worker has into one that every worker gets. All workers must call
//! these methods in the same order.

use bytemuck::{Pod, cast, cast_slice, cast_slice_mut};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::WorkerContext;
use super::shuffle::Shuffle;
use super::spill::{Head, Shape, Sorter};
use crate::error::{Error, Result};

impl WorkerContext<'_> {
    /// Sends each message to the worker that it names. Gives a function that shows the messages that
    /// arrived, in the order of their senders.
    fn all_to_all(
        &self,
        messages: &[(usize, &[u8])],
    ) -> Result<impl FnOnce(&mut dyn FnMut(usize, &[u8]) -> Result<()>) -> Result<()> + use<>> {
        let mut shuffle = Shuffle::<Shape<1, 1>>::new(self, Sorter::new(&self.pool, 1, false));
        for &(worker, message) in messages {
            shuffle.send(worker, cast(self.index as u64), message)?;
        }
        let mut received = shuffle.finish()?.finish()?;
        Ok(move |each: &mut dyn FnMut(usize, &[u8]) -> Result<()>| {
            while let Some(sender) = received.peek()? {
                each(sender.key() as usize, received.tail(true)?)?;
            }
            Ok(())
        })
    }

    /// Every worker's value, in the order of the workers. For small values.
    pub fn gather<T: Serialize + DeserializeOwned>(&self, value: &T) -> Result<Vec<T>> {
        let fault =
            |cause| Error::failed(format!("the workers cannot understand each other: {cause}"));
        let (json, mut values) = (serde_json::to_vec(value).map_err(fault)?, Vec::new());
        let messages = Vec::from_iter((0..self.peers).map(|worker| (worker, &json[..])));
        self.all_to_all(&messages)?(&mut |_, json| {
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
        self.all_to_all(&Vec::from_iter(parts))?(&mut |_, part| {
            let part = if part.is_empty() { &[] } else { cast_slice(part) };
            for (own, &other) in table[stretch(self.index)].iter_mut().zip(part) {
                *own = combine(*own, other);
            }
            Ok(())
        })?;
        let combined = others.map(|worker| (worker, cast_slice(&table[stretch(self.index)])));
        self.all_to_all(&Vec::from_iter(combined))?(&mut |sender, part| {
            cast_slice_mut(&mut table[stretch(sender)]).copy_from_slice(part);
            Ok(())
        })
    }
}
