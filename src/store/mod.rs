//! A directory that holds a corpus between nights: updated by what changed, exported, and queried.

mod bands;
mod check;
mod export;
mod files;
mod manifest;
mod query;
mod searcher;
mod settings;
mod update;
mod writer;

pub use check::check;
pub use export::export;
pub use files::Snapshot;
#[cfg(fuzzing)]
pub use files::checks;
pub use manifest::Manifest;
pub use query::{Index, Match, Question};
pub use searcher::Searcher;
pub use settings::{Ladder, Settings};
pub use update::Update;
pub use writer::Writer;

use crate::dataflow::Crew;
use crate::dataflow::rows::{SHARDS, shard_of};

/// The keys of each shard that is this worker's.
fn own_shards(crew: &Crew) -> impl Iterator<Item = std::ops::RangeInclusive<u64>> + use<> {
    (crew.index..SHARDS).step_by(crew.peers).map(|shard| files::keys_of_part(shard, SHARDS))
}

/// Where an id is found among the names.
fn name_key(id: &[u8]) -> (u64, u64) {
    let hash = twox_hash::XxHash3_128::oneshot(id);
    ((hash >> 64) as u64, hash as u64)
}
