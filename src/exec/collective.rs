//! Combines values that every worker has into one that every worker gets. All workers must call
//! these methods in the same order.
//!
//! Values are combined on their way up a tree of workers, and the result comes down the same tree.
//! So a collective takes two messages for each worker, however many there are.

use bytemuck::{Pod, cast_slice, cast_slice_mut, pod_collect_to_vec};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::WorkerContext;
use super::block::Topic;
use crate::error::{Error, Result};

/// The branching factor of the tree of workers through which values are combined.
const FAN_IN: usize = 4;

/// Merges the message of higher-numbered workers (the second argument) into that of lower-numbered
/// ones (the first).
type Combine<'c> = dyn FnMut(&mut Vec<u64>, Vec<u64>) -> Result<()> + 'c;

impl WorkerContext<'_> {
    fn combine(&self, mut message: Vec<u64>, combine: &mut Combine) -> Result<Vec<u64>> {
        let (mut children, mut stride) = (Vec::new(), 1);
        while stride < self.peers && self.index.is_multiple_of(stride * FAN_IN) {
            let level = (1..FAN_IN).map(|child| self.index + child * stride);
            children.extend(level.filter(|&child| child < self.peers));
            stride *= FAN_IN;
        }
        for &child in &children {
            combine(&mut message, self.receive(child)?)?;
        }
        if self.index > 0 {
            let parent = self.index - self.index % (stride * FAN_IN);
            self.channel.send(Topic::Message, parent, message);
            message = self.receive(parent)?;
        }
        for &child in children.iter().rev() {
            self.channel.send(Topic::Message, child, message.clone());
        }
        self.tick().map(|()| message)
    }

    fn receive(&self, from: usize) -> Result<Vec<u64>> {
        let mut message = None;
        self.wait(|| {
            message = self.channel.message(from);
            message.is_some()
        })?;
        Ok(message.unwrap_or_default())
    }

    pub fn barrier(&self) -> Result<()> {
        self.combine(Vec::new(), &mut |_, _| Ok(())).map(drop)
    }

    /// Returns every worker's `value` to all workers, in worker order. Use it only for small
    /// values.
    pub fn gather<T: Serialize + DeserializeOwned>(&self, value: &T) -> Result<Vec<T>> {
        let all = self.combine(to_json(value)?, &mut |earlier, mut later| {
            earlier.append(&mut later);
            Ok(())
        })?;
        let values = serde_json::Deserializer::from_slice(cast_slice(&all)).into_iter();
        values.collect::<Result<_, _>>().map_err(misunderstood)
    }

    /// Merges the values of all workers, and returns the result to each. `merge` must be
    /// associative.
    pub fn reduce<T: Serialize + DeserializeOwned>(
        &self,
        value: &T,
        merge: impl Fn(&mut T, T),
    ) -> Result<T> {
        from_json(&self.combine(to_json(value)?, &mut |earlier, later| {
            let mut merged = from_json(earlier)?;
            merge(&mut merged, from_json(&later)?);
            to_json(&merged).map(|json| *earlier = json)
        })?)
    }

    /// Returns worker 0's `value` to every worker.
    pub fn of_first<T: Serialize + DeserializeOwned>(&self, value: &T) -> Result<T> {
        let json = if self.index == 0 { to_json(value)? } else { Vec::new() };
        from_json(&self.combine(json, &mut |_, _| Ok(()))?)
    }

    /// Combines all workers' tables entry by entry, and leaves the result in each `table`. The
    /// tables must have equal lengths. They travel in pieces, to bound memory.
    pub fn all_reduce<T: Pod>(&self, table: &mut [T], combine: impl Fn(T, T) -> T) -> Result<()> {
        for piece in table.chunks_mut((64 << 10) / size_of::<T>()) {
            let combined = self.combine(pod_collect_to_vec(piece), &mut |earlier, later| {
                let entries = cast_slice_mut::<_, T>(earlier).iter_mut().zip(cast_slice(&later));
                entries.for_each(|(earlier, &later)| *earlier = combine(*earlier, later));
                Ok(())
            })?;
            piece.iter_mut().zip(cast_slice(&combined)).for_each(|(own, &all)| *own = all);
        }
        Ok(())
    }

    pub fn sums<const N: usize>(&self, mut counts: [u64; N]) -> Result<[u64; N]> {
        self.all_reduce(&mut counts, u64::saturating_add).map(|()| counts)
    }

    pub fn sum(&self, count: u64) -> Result<u64> {
        self.sums([count]).map(|[sum]| sum)
    }

    pub fn max(&self, number: u64) -> Result<u64> {
        let mut numbers = [number];
        self.all_reduce(&mut numbers, u64::max).map(|()| numbers[0])
    }

    pub fn min(&self, number: u64) -> Result<u64> {
        self.max(!number).map(|most| !most)
    }

    pub fn any(&self, holds: bool) -> Result<bool> {
        Ok(self.sum(holds.into())? > 0)
    }

    pub fn all(&self, holds: bool) -> Result<bool> {
        Ok(!self.any(!holds)?)
    }

    /// Returns the smallest memory slice (a twelfth of a worker's budget) of any worker, in bytes,
    /// for sizing a table that every worker must hold.
    pub fn least_slice(&self) -> Result<usize> {
        self.min(self.pool.slice() as u64).map(|bytes| bytes as usize)
    }
}

/// Encodes `value` as JSON in 64-bit words. Trailing spaces pad the last word, and separate values
/// that are concatenated.
fn to_json(value: &impl Serialize) -> Result<Vec<u64>> {
    let mut json = serde_json::to_vec(value).map_err(misunderstood)?;
    json.resize((json.len() + 1).next_multiple_of(8), b' ');
    Ok(pod_collect_to_vec(&json))
}

fn from_json<T: DeserializeOwned>(words: &[u64]) -> Result<T> {
    serde_json::from_slice(cast_slice(words)).map_err(misunderstood)
}

fn misunderstood(cause: serde_json::Error) -> Error {
    Error::failed(format!("the workers cannot understand each other: {cause}"))
}
