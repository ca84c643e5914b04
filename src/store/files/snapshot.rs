//! A view of one generation (committed version) of a store, unaffected by later updates.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::source::Source;
use super::{Location, ReadBudget, Table, TableReader, damaged, keys_of_range};
use crate::error::{Error, Result};
use crate::exec::WorkerContext;
use crate::exec::rows::{Field, Row, Rows, Stream};
use crate::store::Manifest;
use crate::store::readers::{Hold, hold, hold_part};

pub struct Snapshot {
    pub manifest: Manifest,
    pub(super) source: Arc<Source>,
    _hold: Option<Hold>,
}

impl Snapshot {
    /// Opens the store's latest generation for reading. Updates do not remove that generation's
    /// files until the snapshot is dropped.
    pub fn open(store: &Location, budget: ReadBudget) -> Result<Self> {
        let mut manifest = Manifest::require(store)?;
        loop {
            let opened = Self::held(store, manifest.clone(), budget);
            // A writer may miss a reader's lock taken after its commit, so retry if a newer
            // generation has been committed meanwhile.
            let latest = Manifest::require(store)?;
            if latest.generation == manifest.generation {
                return opened;
            }
            manifest = latest;
        }
    }

    fn held(store: &Location, manifest: Manifest, budget: ReadBudget) -> Result<Self> {
        let store = Location { generation: Some(manifest.generation), ..store.clone() };
        let (hold, mut source) = (hold(&store, manifest.generation)?, Source::new(store, budget));
        if manifest.is_legacy() && !source.store.is_remote() {
            for part in manifest.all_segments().flat_map(|segment| segment.inline_parts()) {
                let file = source.file(part)?;
                hold_part(&file).then_some(()).ok_or_else(|| source.store.missing(&part.name))?;
                source.held.insert(part.name.clone(), file);
            }
        }
        Ok(Self { manifest, source: source.into(), _hold: hold })
    }

    /// Opens the generation that an update starts from. Takes no reader's lock, because only the
    /// update itself can remove files.
    pub fn of(store: &Location, manifest: Manifest, budget: ReadBudget) -> Self {
        Self { manifest, source: Source::new(store.clone(), budget).into(), _hold: None }
    }

    /// Returns a snapshot of the same store under another `manifest`, for use by an update. The two
    /// snapshots share their open files and cache.
    pub fn with(&self, manifest: Manifest) -> Self {
        Self { manifest, source: self.source.clone(), _hold: None }
    }

    pub fn location(&self) -> &Location {
        &self.source.store
    }

    /// Returns a reader of `table`, which is fastest when keys are looked up in ascending order.
    pub fn read(&self, table: Table) -> TableReader<'_> {
        TableReader::new(self, table, self.manifest.segments_of(table))
    }

    /// Returns a reader for looking up some of the keys of `rows`, in their order. In object
    /// storage it prefetches the blocks for those keys.
    pub fn read_for<R: Row>(&self, table: Table, rows: &Rows<R>) -> TableReader<'_> {
        let mut reader = self.read(table);
        if reader.prefetches() {
            let mut rows = rows.read();
            reader.expect(move || Ok(rows.next_head()?.map(|row| row.key().word())));
        }
        reader
    }

    /// Like [`Self::read_for`], for a stream that can be read only once. Returns the reader and a
    /// stream of the same rows.
    pub fn read_along<R: Row>(
        &self,
        table: Table,
        rows: Stream<R>,
    ) -> Result<(TableReader<'_>, Stream<R>)> {
        let reader = self.read(table);
        if !reader.prefetches() {
            return Ok((reader, rows));
        }
        let rows = rows.into_rows()?;
        Ok((self.read_for(table, &rows), rows.read()))
    }

    /// The range of `table`'s keys that this worker handles when all workers divide the table
    /// evenly.
    pub fn own_keys(&self, table: Table, ctx: &WorkerContext) -> RangeInclusive<u64> {
        match table.is_keyed_by_node() {
            true => self.manifest.numbering().share(ctx.index, ctx.peers),
            false => keys_of_range(ctx.index, ctx.peers),
        }
    }

    /// Checks the size and the magic bytes of each part file in this worker's share of the store.
    pub fn check_parts(&self, ctx: &WorkerContext) -> Result<()> {
        for segment in self.manifest.all_segments() {
            let parts = segment.parts(self.location())?;
            for part in parts.into_iter().skip(ctx.index).step_by(ctx.peers) {
                self.source.check_start(part).and_then(|()| ctx.tick())?;
            }
        }
        Ok(())
    }

    pub fn damaged(&self, how: &str) -> Error {
        damaged(&self.location().path, how)
    }
}
