//! The numbers that a store gives to its records. A node (stored item) takes the number of the
//! record that it was created for.
//!
//! A number's top six bits are a shard, and the rest a counter within that shard. Formats 1 and 2
//! issue numbers from all 64 shards. Format 3 uses only its last shard, so that new numbers are
//! greater than all earlier ones.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

pub const SHARD_SHIFT: u32 = 58;
pub const SHARDS: usize = 1 << (64 - SHARD_SHIFT);

#[inline]
pub fn shard_of(number: u64) -> usize {
    (number >> SHARD_SHIFT) as usize
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Shard {
    pub records: u64,
    /// How many record numbers this shard has ever issued. No number is reused.
    pub issued: u64,
}

/// The record numbers that a store has issued. A number's *rank* is how many issued numbers are
/// smaller than it.
#[derive(Clone)]
pub struct Numbering {
    /// For each shard, the next record number that it will issue.
    pub next: [u64; SHARDS],
    /// For each shard, how many record numbers all the shards before it have issued.
    first_ranks: [u64; SHARDS],
    pub total: u64,
}

impl Numbering {
    pub fn new(shards: &[Shard]) -> Self {
        let (issued, mut total) = (|at: usize| shards.get(at).map_or(0, |it| it.issued), 0);
        let first_ranks = std::array::from_fn(|shard| {
            total += issued(shard);
            total - issued(shard)
        });
        let next = std::array::from_fn(|shard| (shard as u64) << SHARD_SHIFT | issued(shard));
        Self { next, first_ranks, total }
    }

    #[inline]
    pub fn has(&self, number: u64) -> bool {
        number < self.next[shard_of(number)]
    }

    #[inline]
    pub fn rank(&self, number: u64) -> u64 {
        self.first_ranks[shard_of(number)] + number % (1 << SHARD_SHIFT)
    }

    /// Returns the issued record number at index `rank` in sorted order. Inverts [`Self::rank`].
    #[inline]
    pub fn number(&self, rank: u64) -> u64 {
        let shard = self.first_ranks.partition_point(|&first| first <= rank) - 1;
        (shard as u64) << SHARD_SHIFT | (rank - self.first_ranks[shard])
    }

    /// Divides the issued record numbers into `shares` ranges with equal counts, and returns the
    /// first key of the range at index `share`.
    pub fn start_of_share(&self, share: usize, shares: usize) -> u64 {
        let rank = u128::from(self.total) * share as u128 / shares as u128;
        if rank == 0 { 0 } else { self.number(rank as u64) }
    }

    /// Divides the issued record numbers into `shares` ranges with equal counts, and returns the
    /// range at index `share`. It may be empty if there are fewer numbers than ranges.
    pub fn share(&self, share: usize, shares: usize) -> RangeInclusive<u64> {
        match [share, share + 1].map(|share| self.start_of_share(share, shares)) {
            [start, _] if share + 1 == shares => start..=u64::MAX,
            [_, 0] => RangeInclusive::new(1, 0),
            [start, end] => start..=end - 1,
        }
    }
}
