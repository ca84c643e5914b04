//! The store's files. docs/store-format.md describes them.
//!
//! A *segment* holds what one update, or one merge, wrote. Its *parts* divide the keys evenly, and
//! each is a file with a tree for each table. A newer segment's row hides an older one's.

mod access;
mod block;
mod builder;
#[cfg(any(test, fuzzing))]
pub mod checks;
mod compact;
mod cursor;
mod snapshot;
#[cfg(test)]
mod tests;
mod values;

use std::ops::RangeInclusive;
use std::path::Path;

pub use access::remove_unless_read;
pub use builder::PartBuilder;
pub use compact::{merge_part, segments_to_merge};
use serde::{Deserialize, Serialize};
pub use snapshot::{Snapshot, TableReader};
pub use values::{Name, word};

use crate::error::Error;

const MAGIC: &[u8] = b"nearjoin part 1\n";
const PART_BYTES: u64 = 4 << 20;

/// Rows are found by a key and a subkey. A comment gives those, and the value if there is one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Table {
    /// A band key, and a node that has it.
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

    /// Changes are only ever read in order, so they lie in large blocks of zstd.
    fn is_compressed(self) -> bool {
        matches!(self, Self::PairChanges | Self::ClusterChanges | Self::Removed)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Segment {
    /// A power of two of them.
    pub parts: Vec<Part>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Part {
    pub name: String,
    pub bytes: u64,
    pub trees: Vec<Tree>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tree {
    pub table: Table,
    pub rows: u64,
    /// The levels above the leaves.
    height: usize,
    root: block::Pointer,
}

impl Segment {
    pub fn bytes(&self) -> u64 {
        self.parts.iter().map(|part| part.bytes).sum()
    }

    /// Of all its rows.
    pub fn checksum(&self) -> u64 {
        let trees = self.parts.iter().flat_map(|part| &part.trees);
        trees.fold(0, |sum, tree| crate::text::mix(sum ^ tree.root.2))
    }

    fn rows(&self) -> u64 {
        self.parts.iter().flat_map(|part| &part.trees).map(|tree| tree.rows).sum()
    }
}

/// How many parts a segment of about this size has. It does not depend on who writes it.
pub fn parts_for(bytes: u64) -> usize {
    (bytes / PART_BYTES + 1).next_power_of_two().min(64) as usize
}

#[inline]
pub fn part_of(key: u64, parts: usize) -> usize {
    (((key >> 32) * parts as u64) >> 32) as usize
}

pub fn keys_of_part(part: usize, parts: usize) -> RangeInclusive<u64> {
    let start = |part: usize| ((part as u128) << 64) / parts as u128;
    start(part) as u64..=(start(part + 1) - 1) as u64
}

pub fn damaged(path: &Path, how: &str) -> Error {
    Error::failed(format!(
        "{} is damaged: {how}; restore the store from a backup, or build it again",
        path.display()
    ))
}
