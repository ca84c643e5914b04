//! One generation of a store, with its files held open so that no later update disturbs it.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::access::{OpenPart, Role};
use super::cursor::TreeCursor;
use super::{Segment, Table, damaged};
use crate::error::{Error, Result};
use crate::exec::WorkerContext;
use crate::lock::lock;
use crate::store::Manifest;
use crate::store::own_shards;

pub struct Snapshot {
    pub path: PathBuf,
    pub manifest: Manifest,
    /// The newest first. The change feed is one of them.
    segments: Vec<OpenSegment>,
    /// Every segment that has been opened through this snapshot.
    opened: Mutex<Vec<OpenSegment>>,
}

type OpenSegment = Arc<[OpenPart]>;

impl Snapshot {
    /// The latest generation, for a reader.
    pub fn open(path: &Path) -> Result<Self> {
        let absent = || {
            Error::failed(format!("{} is not a store; `nearjoin update` makes one", path.display()))
        };
        let mut manifest = Manifest::load(path)?.ok_or_else(absent)?;
        loop {
            // An update may have committed and tidied up since the manifest was read.
            let fault = match Self::load(path, manifest.clone(), Role::Reader, &mut Vec::new()) {
                Err(fault) => fault,
                opened => return opened,
            };
            manifest = Manifest::load(path)?
                .filter(|newer| newer.generation != manifest.generation)
                .ok_or(fault)?;
        }
    }

    /// The generation that an update starts from.
    pub fn of(path: &Path, manifest: Manifest) -> Result<Self> {
        Self::load(path, manifest, Role::Writer, &mut Vec::new())
    }

    /// Another state of the same store, for an update. However many workers ask for it, the process
    /// opens each file once.
    pub fn with(&self, manifest: Manifest) -> Result<Self> {
        Self::load(&self.path, manifest, Role::Writer, &mut lock(&self.opened))
    }

    fn load(
        path: &Path,
        manifest: Manifest,
        role: Role,
        opened: &mut Vec<OpenSegment>,
    ) -> Result<Self> {
        let mut open = |segment: &Segment| {
            let is_it = |open: &&OpenSegment| open.iter().map(|open| &open.part).eq(&segment.parts);
            if let Some(open) = opened.iter().find(is_it) {
                return Ok(open.clone());
            }
            let parts = segment.parts.iter().map(|part| OpenPart::open(path, part, role));
            parts.collect::<Result<OpenSegment>>().inspect(|open| opened.push(open.clone()))
        };
        let segments: Vec<_> =
            manifest.all_segments().rev().map(&mut open).collect::<Result<_>>()?;
        Ok(Self { path: path.into(), manifest, opened: Mutex::new(segments.clone()), segments })
    }

    /// A reader for keys that mostly ascend.
    pub fn read(&self, table: Table) -> TableReader<'_> {
        self.read_cached(table, 0)
    }

    pub fn read_cached(&self, table: Table, cache_bytes: usize) -> TableReader<'_> {
        let holds = |segment: &Segment| {
            segment.parts.iter().flat_map(|part| &part.trees).any(|tree| tree.table == table)
        };
        let segments = self
            .segments
            .iter()
            .zip(self.manifest.all_segments().rev())
            .filter(|(_, segment)| holds(segment));
        let cursors = segments
            .map(|(parts, _)| TreeCursor::new(parts, table, cache_bytes / self.segments.len()));
        TableReader { cursors: cursors.collect(), last: 0, given: None }
    }

    pub fn damaged(&self, how: &str) -> Error {
        damaged(&self.path, how)
    }
}

/// A key, a subkey, and a value unless the row is a deletion.
type Written<'a> = (u64, u64, Option<&'a [u8]>);

/// One table, as all segments together make it.
pub struct TableReader<'a> {
    cursors: Vec<TreeCursor<'a>>,
    last: u64,
    /// The row that the cursors have yet to pass.
    given: Option<(u64, u64)>,
}

impl TableReader<'_> {
    pub fn seek(&mut self, keys: RangeInclusive<u64>) -> Result<()> {
        (self.last, self.given) = (*keys.end(), None);
        self.cursors.iter_mut().try_for_each(|cursor| cursor.seek(*keys.start(), *keys.end()))
    }

    /// The next key, subkey and value among the keys sought.
    #[inline]
    pub fn next(&mut self) -> Result<Option<(u64, u64, &[u8])>> {
        while let Some((newest, key, sub, is_live)) = self.step()? {
            if is_live {
                return Ok(Some((key, sub, self.cursors[newest].value())));
            }
        }
        Ok(None)
    }

    /// Like [`Self::next`], but with deletions too.
    pub(super) fn next_written(&mut self) -> Result<Option<Written<'_>>> {
        Ok(self.step()?.map(|(newest, key, sub, is_live)| {
            (key, sub, is_live.then(|| self.cursors[newest].value()))
        }))
    }

    #[inline]
    fn step(&mut self) -> Result<Option<(usize, u64, u64, bool)>> {
        let mut least: Option<(usize, u64, u64, bool)> = None;
        for (index, cursor) in self.cursors.iter_mut().enumerate() {
            if cursor.row.as_ref().is_some_and(|row| Some((row.key, row.sub)) == self.given) {
                cursor.advance(self.last)?;
            }
            if let Some(row) = &cursor.row
                && row.key <= self.last
                && least.is_none_or(|(_, key, sub, _)| (row.key, row.sub) < (key, sub))
            {
                least = Some((index, row.key, row.sub, row.is_live));
            }
        }
        self.given = least.map(|(_, key, sub, _)| (key, sub));
        Ok(least)
    }

    /// The subkey and value of the first row with this key.
    /// Shows the subkey and the value of each row with this key.
    pub fn each_of(
        &mut self,
        key: u64,
        mut each: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        self.seek(key..=key)?;
        while let Some((_, sub, value)) = self.next()? {
            each(sub, value)?;
        }
        Ok(())
    }

    /// Shows the key, the subkey and the value of each row in this worker's shards.
    pub fn each_own(
        &mut self,
        ctx: &WorkerContext,
        mut each: impl FnMut(u64, u64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        for shard in own_shards(ctx) {
            self.seek(shard)?;
            while let Some((key, sub, value)) = self.next()? {
                each(key, sub, value)?;
            }
            ctx.tick()?;
        }
        Ok(())
    }

    pub fn first(&mut self, key: u64) -> Result<Option<(u64, &[u8])>> {
        self.seek(key..=key)?;
        Ok(self.next()?.map(|(_, sub, value)| (sub, value)))
    }

    /// How many rows have this key.
    pub fn count(&mut self, key: u64) -> Result<u64> {
        let mut count = 0;
        self.seek(key..=key)?;
        while self.next()?.is_some() {
            count += 1;
        }
        Ok(count)
    }

    pub fn get(&mut self, key: u64, sub: u64) -> Result<Option<&[u8]>> {
        self.seek(key..=key)?;
        while let Some((newest, _, other, is_live)) = self.step()? {
            if other == sub {
                return Ok(is_live.then(|| self.cursors[newest].value()));
            }
        }
        Ok(None)
    }

    /// Replaces `words` with the value under this key, and says whether there is one.
    pub fn words(&mut self, key: u64, words: &mut Vec<u64>) -> Result<bool> {
        let value = self.first(key)?.map(|(_, value)| value);
        words.clear();
        words.extend(
            value.unwrap_or_default().as_chunks().0.iter().map(|&word| u64::from_le_bytes(word)),
        );
        Ok(value.is_some())
    }
}
