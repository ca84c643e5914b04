//! The one file that says what a store is. Replacing it commits a generation.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use twox_hash::XxHash3_64;

use super::files::{Location, Segment, Stack, Table, damaged};
use super::history::History;
use super::numbering::{SHARDS, Shard, shard_of};
use super::{Kind, Numbering, Settings, legacy};
use crate::error::{Error, Result};

pub const NAME: &str = "manifest.json";
/// The format of new stores.
pub const FORMAT: u64 = 3;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Manifest {
    /// A store keeps its format until it is migrated. The envelope holds it.
    #[serde(skip)]
    pub format: u64,
    pub generation: u64,
    pub settings: Settings,
    pub counts: Counts,
    pub shards: Vec<Shard>,
    #[serde(rename = "tables")]
    pub stacks: Vec<Stack>,
    pub feed: Option<Feed>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_run: Option<LastRun>,
    /// Formats 1 and 2 have none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub history: Option<History>,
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

/// A stack for each table that outlasts its generation, starting with these segments.
fn stacks_of(segments: &[Segment]) -> Vec<Stack> {
    let tables = Table::ALL.into_iter().filter(|table| !table.is_in_feed());
    tables.map(|table| Stack { table: Some(table), segments: segments.into() }).collect()
}

impl Manifest {
    /// A store before its first generation.
    pub fn new(settings: Settings) -> Self {
        Self {
            format: FORMAT,
            generation: 0,
            settings,
            counts: Counts::default(),
            shards: vec![Shard::default()],
            stacks: stacks_of(&[]),
            feed: None,
            last_run: None,
            history: Some(History::starting_at(1)),
        }
    }

    /// The same records in format 3, as long as every segment is then written anew.
    pub fn migrated(mut self) -> Self {
        let records = self.records();
        for (index, shard) in self.shards.iter_mut().enumerate() {
            shard.records = if index + 1 == SHARDS { records } else { 0 };
        }
        let (stacks, history) =
            (stacks_of(&self.stacks[0].segments), History::starting_at(self.generation + 1));
        Self { format: FORMAT, stacks, history: Some(history), ..self }
    }

    #[cfg(test)]
    pub fn for_tests() -> Self {
        Self::new(Settings::for_tests())
    }

    pub fn load(store: &Location) -> Result<Option<Self>> {
        Self::load_file(store, NAME)
    }

    /// For a command that cannot create a store.
    pub fn require(store: &Location) -> Result<Self> {
        Self::load(store)?.ok_or_else(|| {
            let path = store.path.display();
            Error::failed(format!("{path} is not a store; `nearjoin update` makes one"))
        })
    }

    pub(super) fn load_file(store: &Location, name: &str) -> Result<Option<Self>> {
        store.read(name)?.map(|bytes| Self::decode(store, name, &bytes)).transpose()
    }

    pub(super) fn decode(store: &Location, name: &str, bytes: &[u8]) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            format: u64,
        }
        if let Ok(Versioned { format }) = serde_json::from_slice(bytes)
            && format > FORMAT
        {
            let store = store.path.display();
            return Err(Error::failed(format!(
                "{store} has format {format}, which is newer than this nearjoin's {FORMAT}; \
                 upgrade nearjoin"
            )));
        }
        let envelope = serde_json::from_slice(bytes).ok();
        let envelope = envelope.filter(|read: &Envelope| {
            read.format > 0 && read.checksum == checksum(read.format, read.store)
        });
        let manifest = envelope.and_then(|Envelope { format, store, .. }| {
            let manifest = match format {
                FORMAT => serde_json::from_str(store.get()).ok()?,
                _ => legacy::decode(store.get())?,
            };
            Some(Self { format, ..manifest })
        });
        manifest
            .filter(Self::is_sound)
            .ok_or_else(|| damaged(&store.path_of(name), "it fails its checksum"))
    }

    fn is_sound(&self) -> bool {
        let has_inputs = |Stack { segments, .. }: &Stack| {
            segments.iter().enumerate().all(|(at, segment)| segment.inputs < segments.len() - at)
        };
        let least_shards = if self.is_legacy() { SHARDS } else { 1 };
        (least_shards..=SHARDS).contains(&self.shards.len())
            && self.history.is_none() == self.is_legacy()
            && self.stacks.iter().all(has_inputs)
    }

    pub(super) fn encode(&self) -> serde_json::Result<Vec<u8>> {
        let store = match self.is_legacy() {
            true => serde_json::value::to_raw_value(&legacy::encode(self)?)?,
            false => serde_json::value::to_raw_value(self)?,
        };
        let (format, checksum) = (self.format, checksum(self.format, &store));
        serde_json::to_vec(&Envelope { format, checksum, store: &store })
    }

    /// Whether it has format 1 or 2.
    pub fn is_legacy(&self) -> bool {
        self.format < FORMAT
    }

    /// Whether identical records share a node. In a store that was made in format 1 each has its own,
    /// with edges between them, and `dedup` stores none.
    pub fn shares_nodes(&self) -> bool {
        self.format > 1 && !self.settings.is_of_format_one() && self.settings.kind() != Kind::Dedup
    }

    /// The segments that may have rows of a table, the oldest first.
    pub fn segments_of(&self, table: Table) -> &[Segment] {
        if table.is_in_feed() {
            return self.feed.as_ref().map_or(&[], |feed| std::slice::from_ref(&feed.segment));
        }
        let stack = self.stacks.iter().find(|stack| stack.table.is_none_or(|it| it == table));
        stack.map_or(&[], |stack| &stack.segments)
    }

    pub fn all_segments(&self) -> impl Iterator<Item = &Segment> {
        let segments = self.stacks.iter().flat_map(|stack| &stack.segments);
        segments.chain(self.feed.iter().map(|feed| &feed.segment))
    }

    /// Names the feed by its generation and its rows, so it is the same whenever it is delivered.
    pub fn feed_id(&self) -> Option<String> {
        let rows = self.feed.as_ref()?.segment.checksum();
        Some(format!("{}-{rows:016x}", self.generation))
    }

    pub fn records(&self) -> u64 {
        self.shards.iter().map(|shard| shard.records).sum()
    }

    pub fn numbering(&self) -> Numbering {
        Numbering::new(&self.shards)
    }

    /// The shard that counts the record whose id has this hash.
    #[inline]
    pub fn shard_of_id(&self, key: u64) -> usize {
        if self.is_legacy() { shard_of(key) } else { self.shards.len() - 1 }
    }
}
