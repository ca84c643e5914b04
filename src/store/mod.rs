//! A directory that holds a corpus between runs, so that an update pays only for what changed.
//!
//! The [`Manifest`] names immutable segments of sorted tables ([`files`]). A [`Snapshot`] reads one
//! generation of them, the one [`Writer`] commits the next, and a [`Searcher`] answers queries. The
//! stages that fill a store are in `pipeline::update`.

mod bands;
mod check;
mod delivery;
pub mod files;
pub mod manifest;
mod query;
mod recovery;
mod searcher;
mod settings;
pub mod writer;

use std::ops::RangeInclusive;

pub use bands::AllBands;
pub use check::check;
pub use files::Snapshot;
#[cfg(fuzzing)]
pub use files::checks;
pub use manifest::Manifest;
pub use query::{Index, Match, Question};
pub use recovery::Recovery;
pub use searcher::Searcher;
pub use settings::{Design, Kind, Ladder, Settings};
pub use writer::Writer;

use crate::exec::WorkerContext;

/// Keys and nodes fall into shards by their top bits, and each shard belongs to one worker.
pub const SHARD_SHIFT: u32 = 58;
pub const SHARDS: usize = 1 << (64 - SHARD_SHIFT);

#[inline]
pub fn shard_of(key: u64) -> usize {
    (key >> SHARD_SHIFT) as usize
}

/// The keys of each shard that is this worker's.
pub fn own_shards(ctx: &WorkerContext) -> impl Iterator<Item = RangeInclusive<u64>> + use<> {
    (ctx.index..SHARDS).step_by(ctx.peers).map(|shard| files::keys_of_part(shard, SHARDS))
}

/// Where an id is found among the names.
pub fn name_key(id: &[u8]) -> (u64, u64) {
    let hash = twox_hash::XxHash3_128::oneshot(id);
    ((hash >> 64) as u64, hash as u64)
}

/// The pairs that so many identical records make.
pub fn pairs_among(records: u64) -> u64 {
    (u128::from(records) * u128::from(records.saturating_sub(1)) / 2).try_into().unwrap_or(u64::MAX)
}
