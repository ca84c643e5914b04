//! The store's files. docs/store-format.md describes them.
//!
//! A table is a stack of *segments*, each of which one update or one merge wrote. A newer segment's
//! row hides an older one's. A segment's *parts* divide it by key range, and each is a file with a
//! tree of blocks.

mod block;
mod bloom;
mod branch;
mod builder;
#[cfg(any(test, fuzzing))]
pub mod checks;
mod compact;
mod cursor;
mod location;
mod new_files;
mod prefetch;
mod reader;
mod segment;
mod snapshot;
mod source;
#[cfg(test)]
mod tests;
mod values;

use std::ops::RangeInclusive;
use std::path::Path;

pub use builder::PartBuilder;
pub use compact::{Compaction, Extent};
pub use location::{FileName, Location};
pub use new_files::NewFiles;
pub use reader::TableReader;
pub use segment::{Part, PartList, Segment, Stack, Tree};
use serde::{Deserialize, Serialize};
pub use snapshot::Snapshot;
pub use source::ReadBudget;
pub use values::{Name, word};

use crate::error::Error;

const MAGIC: &[u8] = b"nearjoin part 1\n";

/// Rows are found by a key and a subkey. A comment gives those, and the value if there is one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Table {
    /// A band key, and a node that has it: perhaps the node's signature.
    Bands,
    /// The two halves of an id's hash: its [`Name`].
    Names,
    /// A node, and which copy: the id of a record that has it.
    Ids,
    /// A node: its finished item. An empty record has none.
    Items,
    /// Two nodes, each way round: their score.
    Edges,
    /// A node, and the first node of its cluster.
    Labels,
    /// The same, the other way round.
    Clusters,
    /// The hash of an id, and a count: one change.
    PairChanges,
    ClusterChanges,
    /// Half of a fingerprint, and the node of the records that have it: the other half.
    Fingerprints,
    /// The hash of an id that the last `dedup` removed: the score, and the id that was kept for it.
    Removed,
}

impl Table {
    pub const ALL: [Self; 11] = [
        Self::Bands,
        Self::Names,
        Self::Ids,
        Self::Items,
        Self::Edges,
        Self::Labels,
        Self::Clusters,
        Self::PairChanges,
        Self::ClusterChanges,
        Self::Fingerprints,
        Self::Removed,
    ];

    /// The feed's tables are only ever read in order, so they lie in large blocks of zstd.
    pub fn is_in_feed(self) -> bool {
        matches!(self, Self::PairChanges | Self::ClusterChanges | Self::Removed)
    }

    /// The keys of the other tables are hashes.
    pub fn is_keyed_by_node(self) -> bool {
        matches!(self, Self::Ids | Self::Items | Self::Edges | Self::Labels | Self::Clusters)
    }

    /// Most keys that are looked up in these tables are absent.
    fn has_bloom_filters(self) -> bool {
        matches!(self, Self::Bands | Self::Names | Self::Fingerprints)
    }

    /// As the manifest spells it.
    pub fn name(self) -> String {
        serde_json::to_value(self).unwrap_or_default().as_str().unwrap_or_default().into()
    }
}

/// The sizes at which a store's files are divided.
#[derive(Clone, Copy)]
pub struct Sizes {
    least_part: u64,
    largest_part: u64,
    /// The most parts in a row that the manifest lists itself.
    inline_parts: usize,
    parts_in_list: usize,
    /// A merge advances by at least so many rows in each update.
    least_step: u64,
}

impl Sizes {
    const USUAL: Self = Self {
        least_part: 4 << 20,
        largest_part: 64 << 20,
        inline_parts: 16,
        parts_in_list: 256,
        least_step: 4096,
    };

    /// Tests set `NEARJOIN_PART_BYTES`, to make a small store divide as a large one does.
    pub fn get() -> Self {
        let tiny = std::env::var("NEARJOIN_PART_BYTES").ok().and_then(|bytes| bytes.parse().ok());
        tiny.map_or(Self::USUAL, Self::tiny)
    }

    fn tiny(bytes: u64) -> Self {
        let bytes = bytes.max(1);
        Self {
            least_part: bytes,
            largest_part: bytes,
            inline_parts: 2,
            parts_in_list: 4,
            least_step: 8,
        }
    }

    /// The size of each part of a segment that has about `bytes`. It does not depend on the workers.
    fn part_bytes(self, bytes: u64) -> u64 {
        (bytes / 64).clamp(self.least_part, self.largest_part)
    }

    pub fn parts_for(self, bytes: u64) -> usize {
        (bytes / self.part_bytes(bytes) + 1) as usize
    }

    /// Formats 1 and 2 allow only a power of two, up to 64.
    pub fn legacy_parts_for(self, bytes: u64) -> usize {
        (bytes / self.least_part + 1).next_power_of_two().min(64) as usize
    }
}

/// Which of so many even ranges a hash lies in.
#[inline]
pub fn range_of(key: u64, ranges: usize) -> usize {
    (((key >> 32) * ranges as u64) >> 32) as usize
}

/// The inverse of [`range_of`].
pub fn keys_of_range(range: usize, ranges: usize) -> RangeInclusive<u64> {
    let start = |range: usize| ((range as u128) << 32).div_ceil(ranges as u128) << 32;
    start(range) as u64..=(start(range + 1) - 1) as u64
}

pub fn damaged(path: &Path, how: &str) -> Error {
    Error::failed(format!(
        "{} is damaged: {how}; restore the store from a backup, or build it again",
        path.display()
    ))
}
