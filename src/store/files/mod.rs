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

/// The tables of a store. A row has a key, a subkey and perhaps a value. A node is the number that
/// stands for one item, which identical records share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Table {
    /// Key: a band key. Subkey: a node that has that band key. Value: the node's signature, or
    /// empty.
    Bands,
    /// Key and subkey: the two halves of the hash of a record's id. Value: the record's [`Name`].
    Names,
    /// Key: a node. Subkey: a number that tells the node's records apart. Value: the record's id.
    Ids,
    /// Key: a node. Value: its item (the set, vector or bits compared). An empty record has no row.
    Items,
    /// Key and subkey: two nodes that match, stored in both orders. Value: their score.
    Edges,
    /// Key: a node. Subkey: the first node of its cluster, which labels the cluster.
    Labels,
    /// Key: the first node of a cluster. Subkey: a node in that cluster. The reverse of `Labels`.
    Clusters,
    /// Key: the hash of a record's id. Subkey: a counter. Value: one row of the change feed.
    PairChanges,
    ClusterChanges,
    /// Finds the node of identical records by their 128-bit content hash. Key: the hash's low half.
    /// Subkey: the node. Value: the high half.
    Fingerprints,
    /// The records that the last `dedup` removed. Key and subkey: the hash of the removed id.
    /// Value: the score, and the id of the record kept in its place.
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

    /// Whether the table belongs to the feed, which lists what the last update changed. Such tables
    /// are only read in order, so they are stored in large zstd blocks.
    pub fn is_in_feed(self) -> bool {
        matches!(self, Self::PairChanges | Self::ClusterChanges | Self::Removed)
    }

    /// Whether the table's keys are node numbers. The other tables' keys are hashes.
    pub fn is_keyed_by_node(self) -> bool {
        matches!(self, Self::Ids | Self::Items | Self::Edges | Self::Labels | Self::Clusters)
    }

    /// True for the tables in which most look-ups find nothing, so that a Bloom filter saves reads.
    fn has_bloom_filters(self) -> bool {
        matches!(self, Self::Bands | Self::Names | Self::Fingerprints)
    }

    /// The table's name in the manifest, such as `pair-changes`.
    pub fn name(self) -> String {
        serde_json::to_value(self).unwrap_or_default().as_str().unwrap_or_default().into()
    }
}

/// The sizes at which a store's files are divided.
#[derive(Clone, Copy)]
pub struct Sizes {
    least_part: u64,
    largest_part: u64,
    /// The longest list of part files that the manifest holds itself. Longer lists get their own
    /// files.
    inline_parts: usize,
    parts_in_list: usize,
    /// The fewest rows by which one update advances an unfinished merge of segments.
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

    /// Returns the usual sizes, or tiny ones if `NEARJOIN_PART_BYTES` is set. Tests set it to split
    /// a small store into many files, like a large one.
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

    /// The target size of each file of a segment that totals about `bytes`. The size does not
    /// depend on the number of workers.
    fn part_bytes(self, bytes: u64) -> u64 {
        (bytes / 64).clamp(self.least_part, self.largest_part)
    }

    pub fn parts_for(self, bytes: u64) -> usize {
        (bytes / self.part_bytes(bytes) + 1) as usize
    }

    /// The number of files for a segment of `bytes` in store formats 1 and 2, which allow only a
    /// power of two, up to 64.
    pub fn legacy_parts_for(self, bytes: u64) -> usize {
        (bytes / self.least_part + 1).next_power_of_two().min(64) as usize
    }
}

/// Divides all `u64` keys into `ranges` equal ranges, and returns the index of the one with `key`.
#[inline]
pub fn range_of(key: u64, ranges: usize) -> usize {
    (((key >> 32) * ranges as u64) >> 32) as usize
}

/// Returns the keys that [`range_of`] maps to index `range`, out of `ranges` equal ranges.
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
