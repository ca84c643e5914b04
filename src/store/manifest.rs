//! The manifest: the file that holds a store's settings and names its data files. Replacing it
//! commits a new generation (version) of the store.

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
    /// The store's format version, which changes only on migration. Serialised in `Envelope`
    /// instead.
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
    /// The earlier generations that the store retains. `None` in formats 1 and 2.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub history: Option<History>,
}

/// Describes the `dedup` run that made this generation. The records that the run removed are in the
/// `removed` table.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct LastRun {
    /// A hash of the run's input records and ids to delete, used to recognise a repeat of the run.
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
    /// The number of records that belong to a cluster.
    pub clustered: u64,
}

/// The change feed: what the last update changed, plus any earlier changes not yet written out for
/// the user.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Feed {
    /// The output directory that the changes were to be written to.
    pub directory: PathBuf,
    pub segment: Segment,
}

#[derive(Serialize, Deserialize)]
struct Envelope<'a> {
    format: u64,
    /// A hash of the JSON text of `store`, seeded by the format version.
    checksum: String,
    #[serde(borrow)]
    store: &'a RawValue,
}

fn checksum(format: u64, store: &RawValue) -> String {
    format!("{:016x}", XxHash3_64::oneshot_with_seed(format - 1, store.get().as_bytes()))
}

/// Returns a stack holding `segments` for each table, except the change feed's tables, which last
/// only one generation.
fn stacks_of(segments: &[Segment]) -> Vec<Stack> {
    let tables = Table::ALL.into_iter().filter(|table| !table.is_in_feed());
    tables.map(|table| Stack { table: Some(table), segments: segments.into() }).collect()
}

impl Manifest {
    /// Returns the manifest of an empty store, before its first commit.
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

    /// Converts a manifest of format 1 or 2 to format 3. The caller must then rewrite every
    /// segment.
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

    /// Loads the manifest, and fails if there is none. For commands that cannot create a store.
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

    /// Whether the store has format 1 or 2.
    pub fn is_legacy(&self) -> bool {
        self.format < FORMAT
    }

    /// Whether identical records are stored as one node (item). In a store created in format 1 each
    /// has its own node, joined by edges. A `dedup` store holds no identical records.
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

    /// Returns an id for the change feed, made from its generation and a checksum of its rows, so
    /// the id is the same each time the feed is written out. `None` if there is no feed.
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

    /// Returns the index in `shards` of the shard that counts a record, given `key`, its id's hash.
    #[inline]
    pub fn shard_of_id(&self, key: u64) -> usize {
        if self.is_legacy() { shard_of(key) } else { self.shards.len() - 1 }
    }
}
