//! The one file that says what a store is. Replacing it commits a generation.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use twox_hash::XxHash3_64;

use super::Settings;
use super::files::{Segment, damaged, read_if_present};
use crate::error::{Error, Result};
use crate::store::{SHARD_SHIFT, SHARDS};

pub const NAME: &str = "manifest.json";
const FORMAT: u64 = 1;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Manifest {
    pub generation: u64,
    pub settings: Settings,
    pub counts: Counts,
    pub shards: Vec<Shard>,
    /// The oldest first.
    pub segments: Vec<Segment>,
    pub feed: Option<Feed>,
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
    /// The nodes that it has ever given out. None is used twice.
    pub issued: u64,
}

impl Shard {
    /// The next node that it will give out, where it is the shard at `index`.
    fn next_node(self, index: usize) -> u64 {
        (index as u64) << SHARD_SHIFT | self.issued
    }

    /// Gives that node to a new record.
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
    /// Of the text of `store`.
    checksum: String,
    #[serde(borrow)]
    store: &'a RawValue,
}

fn checksum(store: &RawValue) -> String {
    format!("{:016x}", XxHash3_64::oneshot(store.get().as_bytes()))
}

impl Manifest {
    /// A store before its first generation.
    pub fn new(settings: Settings) -> Self {
        let shards = vec![Shard::default(); SHARDS];
        Self {
            generation: 0,
            settings,
            counts: Counts::default(),
            shards,
            segments: Vec::new(),
            feed: None,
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
        let Some(bytes) = read_if_present(&path)? else {
            return Ok(None);
        };
        if let Ok(Versioned { format: format @ 2.. }) = serde_json::from_slice(&bytes) {
            let store = store.display();
            return Err(Error::failed(format!(
                "{store} has format {format}, which is newer than this nearjoin's {FORMAT}; \
                 upgrade nearjoin"
            )));
        }
        let envelope = serde_json::from_slice(&bytes).ok();
        let envelope = envelope.filter(|read: &Envelope| {
            read.format == FORMAT && read.checksum == checksum(read.store)
        });
        let manifest =
            envelope.and_then(|envelope| serde_json::from_str::<Self>(envelope.store.get()).ok());
        let is_sound = |manifest: &Self| {
            manifest.shards.len() == SHARDS
                && manifest.all_segments().all(|segment| segment.parts.len().is_power_of_two())
        };
        manifest.filter(is_sound).map(Some).ok_or_else(|| damaged(&path, "it fails its checksum"))
    }

    pub(super) fn encode(&self) -> serde_json::Result<Vec<u8>> {
        let store = serde_json::value::to_raw_value(self)?;
        serde_json::to_vec(&Envelope { format: FORMAT, checksum: checksum(&store), store: &store })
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
