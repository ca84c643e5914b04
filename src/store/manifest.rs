//! The one file that says what a store is. Replacing it commits a generation.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use twox_hash::XxHash3_64;

use super::files::{Segment, damaged};
use super::{Kind, Settings};
use crate::error::{Error, Result};
use crate::io::output::disk;
use crate::store::{SHARD_SHIFT, SHARDS};

pub const NAME: &str = "manifest.json";
/// The format of new stores.
const FORMAT: u64 = 2;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Manifest {
    /// A store keeps the format that it was made in. The envelope holds it.
    #[serde(skip)]
    pub format: u64,
    pub generation: u64,
    pub settings: Settings,
    pub counts: Counts,
    pub shards: Vec<Shard>,
    /// The oldest first.
    pub segments: Vec<Segment>,
    pub feed: Option<Feed>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_run: Option<LastRun>,
}

/// The `dedup` that made this generation. The feed holds what it removed.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct LastRun {
    /// Of its records.
    pub digest: [u64; 2],
    pub removed: u64,
    pub clusters: u64,
    pub clustered: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Counts {
    pub empty: u64,
    pub pairs: u64,
    pub clusters: u64,
    /// The records in clusters.
    pub clustered: u64,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Shard {
    pub records: u64,
    /// The numbers that it has ever given to records. None is used twice.
    pub issued: u64,
}

impl Shard {
    /// The next node that it will give out, where it is the shard at `index`.
    fn next_node(self, index: usize) -> u64 {
        (index as u64) << SHARD_SHIFT | self.issued
    }

    /// Gives that number to a new record.
    pub fn issue(&mut self, index: usize) -> u64 {
        let node = self.next_node(index);
        (self.records, self.issued) = (self.records + 1, self.issued + 1);
        node
    }
}

/// The changes that the last generation made, with any that were not delivered before it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Feed {
    /// Where they were to be delivered.
    pub directory: PathBuf,
    pub segment: Segment,
}

#[derive(Serialize, Deserialize)]
struct Envelope<'a> {
    format: u64,
    /// Of the text of `store`, and of the format.
    checksum: String,
    #[serde(borrow)]
    store: &'a RawValue,
}

fn checksum(format: u64, store: &RawValue) -> String {
    format!("{:016x}", XxHash3_64::oneshot_with_seed(format - 1, store.get().as_bytes()))
}

impl Manifest {
    /// A store before its first generation.
    pub fn new(settings: Settings) -> Self {
        let shards = vec![Shard::default(); SHARDS];
        Self {
            format: FORMAT,
            generation: 0,
            settings,
            counts: Counts::default(),
            shards,
            segments: Vec::new(),
            feed: None,
            last_run: None,
        }
    }

    #[cfg(test)]
    pub fn for_tests() -> Self {
        Self::new(Settings::for_tests())
    }

    pub fn load(store: &Path) -> Result<Option<Self>> {
        #[derive(Deserialize)]
        struct Versioned {
            format: u64,
        }
        let path = store.join(NAME);
        let Some(bytes) = disk::read(&path)? else {
            return Ok(None);
        };
        if let Ok(Versioned { format }) = serde_json::from_slice(&bytes)
            && format > FORMAT
        {
            let store = store.display();
            return Err(Error::failed(format!(
                "{store} has format {format}, which is newer than this nearjoin's {FORMAT}; \
                 upgrade nearjoin"
            )));
        }
        let envelope = serde_json::from_slice(&bytes).ok();
        let envelope = envelope.filter(|read: &Envelope| {
            read.format > 0 && read.checksum == checksum(read.format, read.store)
        });
        let manifest = envelope.and_then(|Envelope { format, store, .. }| {
            Some(Self { format, ..serde_json::from_str(store.get()).ok()? })
        });
        let is_sound = |manifest: &Self| {
            manifest.shards.len() == SHARDS
                && manifest.all_segments().all(|segment| segment.parts.len().is_power_of_two())
        };
        manifest.filter(is_sound).map(Some).ok_or_else(|| damaged(&path, "it fails its checksum"))
    }

    pub(super) fn encode(&self) -> serde_json::Result<Vec<u8>> {
        let store = serde_json::value::to_raw_value(self)?;
        let (format, checksum) = (self.format, checksum(self.format, &store));
        serde_json::to_vec(&Envelope { format, checksum, store: &store })
    }

    /// Whether identical records share a node. In format 1 each has its own, with edges between
    /// them, and `dedup` stores none.
    pub fn shares_nodes(&self) -> bool {
        self.format > 1 && self.settings.kind() != Kind::Dedup
    }

    pub fn all_segments(&self) -> impl DoubleEndedIterator<Item = &Segment> {
        self.segments.iter().chain(self.feed.iter().map(|feed| &feed.segment))
    }

    /// Names the feed by its generation and its rows, so it is the same whenever it is delivered.
    pub fn feed_id(&self) -> Option<String> {
        let rows = self.feed.as_ref()?.segment.checksum();
        Some(format!("{}-{rows:016x}", self.generation))
    }

    pub fn records(&self) -> u64 {
        self.shards.iter().map(|shard| shard.records).sum()
    }

    /// For each shard, the next node that it will give out.
    pub fn next_nodes(&self) -> [u64; SHARDS] {
        std::array::from_fn(|shard| self.shards[shard].next_node(shard))
    }
}
