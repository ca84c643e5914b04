//! Which workers read each split. The worker that reads a record is its *owner*.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::splits::{Split, chunk_of, split_of};
use crate::lock::lock;

/// A worker may take over another's split only if the loads of both stay within this fraction of
/// the mean load.
const LEEWAY: f64 = 0.15;

/// Which workers read each split (a piece of an input file). Splits are first dealt out by size. In
/// the first pass, a worker that is ahead takes over splits from others in its process. After that
/// pass the assignment is fixed.
pub struct Assignment {
    /// The workers that read each split, as one flat list in split order.
    readers: Vec<AtomicUsize>,
    /// For each split, the index in `readers` of its first worker. A last entry marks the end.
    starts: Vec<usize>,
    weights: Vec<u64>,
    mean_load: f64,
    claims: Mutex<Claims>,
}

struct Claims {
    loads: Vec<u64>,
    is_begun: Vec<bool>,
}

impl Assignment {
    /// Assigns each split to the least loaded worker. A stream that is too large for one worker is
    /// shared by several.
    pub(in crate::io) fn new(splits: &[Split], workers: usize) -> Self {
        let weights: Vec<_> = splits.iter().map(|split| split.extent.weight + 1024).collect();
        let fair = weights.iter().sum::<u64>() / workers as u64;
        let mut least: BinaryHeap<_> = (0..workers).map(|worker| Reverse((0, worker))).collect();
        let (mut readers, mut starts, mut loads) = (Vec::new(), vec![0], vec![0; workers]);
        for (split, weight) in splits.iter().zip(&weights) {
            let wanted = if split.extent.is_shareable {
                (2 * weight).div_ceil(fair.max(1)) as usize
            } else {
                1
            };
            let chosen: Vec<_> = std::iter::from_fn(|| least.pop()).take(wanted).collect();
            for &Reverse((_, worker)) in &chosen {
                loads[worker] += weight / chosen.len() as u64;
                least.push(Reverse((loads[worker], worker)));
                readers.push(worker.into());
            }
            starts.push(readers.len());
        }
        let claims = Mutex::new(Claims { loads, is_begun: vec![false; splits.len()] });
        Self { readers, starts, weights, mean_load: fair as f64, claims }
    }

    #[inline]
    fn slots(&self, split: usize) -> &[AtomicUsize] {
        &self.readers[self.starts[split]..self.starts[split + 1]]
    }

    /// The workers that take the split's chunks in turn.
    pub fn readers(&self, split: usize) -> impl ExactSizeIterator<Item = usize> + Clone {
        self.slots(split).iter().map(|reader| reader.load(Relaxed))
    }

    /// The worker's position among the split's readers, or `None` if it does not read the split.
    pub fn reader_index(&self, split: usize, worker: usize) -> Option<usize> {
        self.readers(split).position(|reader| reader == worker)
    }

    pub fn splits_of(&self, worker: usize) -> impl Iterator<Item = usize> {
        (0..self.weights.len()).filter(move |&split| self.reader_index(split, worker).is_some())
    }

    /// Yields the splits that `worker` reads in the first pass, in order. Each is claimed as it is
    /// yielded, and may be taken over from `neighbours`, the workers of the same process.
    pub fn claims(&self, worker: usize, neighbours: Range<usize>) -> impl Iterator<Item = usize> {
        (0..self.weights.len()).filter(move |&split| match self.slots(split) {
            [only] => neighbours.contains(&only.load(Relaxed)) && self.claim(split, worker),
            _ => self.reader_index(split, worker).is_some(),
        })
    }

    fn claim(&self, split: usize, worker: usize) -> bool {
        let mut claims = lock(&self.claims);
        let (reader, weight) = (&self.slots(split)[0], self.weights[split]);
        let owner = reader.load(Relaxed);
        let is_fair = (claims.loads[worker] + weight) as f64 <= (1.0 + LEEWAY) * self.mean_load
            && (claims.loads[owner] - weight) as f64 >= (1.0 - LEEWAY) * self.mean_load;
        if claims.is_begun[split] || (owner != worker && !is_fair) {
            return false;
        }
        claims.is_begun[split] = true;
        claims.loads[owner] -= weight;
        claims.loads[worker] += weight;
        reader.store(worker, Relaxed);
        true
    }

    /// Notes that a worker, perhaps of another process, has read a split.
    pub fn settle(&self, split: usize, worker: usize) {
        if let [only] = self.slots(split) {
            only.store(worker, Relaxed);
        }
    }

    #[inline]
    pub fn owner(&self, record: u64) -> usize {
        match self.slots(split_of(record)) {
            [only] => only.load(Relaxed),
            readers => readers[chunk_of(record) as usize % readers.len()].load(Relaxed),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_worker_that_is_ahead_takes_a_bounded_share_from_its_own_process() {
        let split = Split { file: 0, extent: crate::io::format::extent::Extent::new(0..1, 0, 0) };
        let assignment = Assignment::new(&vec![split; 400], 4);
        let read = |worker: usize| -> Vec<_> {
            assignment.claims(worker, worker / 2 * 2..worker / 2 * 2 + 2).collect()
        };
        let splits = [0, 1, 3, 2].map(read);
        assert_eq!(splits.each_ref().map(Vec::len), [114, 86, 114, 86]);
        assert!(splits[..2].iter().flatten().all(|split| split % 4 < 2));
        for (worker, splits) in [0, 1, 3, 2].into_iter().zip(splits) {
            assert!(assignment.splits_of(worker).eq(splits));
        }
    }
}
