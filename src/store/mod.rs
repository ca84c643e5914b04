//! A directory, or a prefix in S3, that holds a corpus between runs, so that an update pays only for
//! what changed.
//!
//! The [`Manifest`] names immutable segments of sorted tables ([`files`]). A [`Snapshot`] reads one
//! generation (committed version) of them, a single [`Writer`] commits the next, and a [`Searcher`]
//! answers queries. The stages that fill a store are in `pipeline::update`.

mod bands;
mod check;
mod delivery;
pub mod files;
pub mod history;
mod legacy;
pub mod manifest;
pub mod numbering;
mod query;
mod readers;
mod recovery;
mod searcher;
mod settings;
mod sweep;
pub mod writer;

pub use bands::{AllBands, passes};
pub use check::check;
#[cfg(fuzzing)]
pub use files::checks;
pub use files::{Location, ReadBudget, Snapshot};
pub use manifest::Manifest;
pub use numbering::Numbering;
pub use query::{Index, Match, Question};
pub use recovery::Recovery;
pub use searcher::Searcher;
pub use settings::{Design, Kind, Ladder, Settings};
pub use writer::Writer;

/// Returns the key and subkey of `id` in the `names` table: the halves of its 128-bit hash.
pub fn name_key(id: &[u8]) -> (u64, u64) {
    let hash = twox_hash::XxHash3_128::oneshot(id);
    ((hash >> 64) as u64, hash as u64)
}

/// The number of pairs among `records` identical records: n(n - 1)/2, saturating at `u64::MAX`.
pub fn pairs_among(records: u64) -> u64 {
    (u128::from(records) * u128::from(records.saturating_sub(1)) / 2).try_into().unwrap_or(u64::MAX)
}
