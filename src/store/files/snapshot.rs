//! One generation of a store, which no later update disturbs.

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
    /// The latest generation, for a reader. Updates leave its files until this is dropped.
    pub fn open(store: &Location, budget: ReadBudget) -> Result<Self> {
        let mut manifest = Manifest::require(store)?;
        loop {
            let opened = Self::held(store, manifest.clone(), budget);
            // Only a hold that was taken before the next commit is sure to be seen.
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

    /// The generation that an update starts from. It needs no hold, for nobody else removes files.
    pub fn of(store: &Location, manifest: Manifest, budget: ReadBudget) -> Self {
        Self { manifest, source: Source::new(store.clone(), budget).into(), _hold: None }
    }

    /// Another state of the same store, for an update. The two share their open files and cache.
    pub fn with(&self, manifest: Manifest) -> Self {
        Self { manifest, source: self.source.clone(), _hold: None }
    }

    pub fn location(&self) -> &Location {
        &self.source.store
    }

    /// A reader for keys that mostly ascend.
    pub fn read(&self, table: Table) -> TableReader<'_> {
        TableReader::new(self, table, self.manifest.segments_of(table))
    }

    /// A reader that will look up some of the keys of `rows`, in their order.
    pub fn read_for<R: Row>(&self, table: Table, rows: &Rows<R>) -> TableReader<'_> {
        let mut reader = self.read(table);
        if reader.prefetches() {
            let mut rows = rows.read();
            reader.expect(move || Ok(rows.next_head()?.map(|row| row.key().word())));
        }
        reader
    }

    /// The same for rows that can be read only once, which it gives back.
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

    /// This worker's even share of a table's keys.
    pub fn own_keys(&self, table: Table, ctx: &WorkerContext) -> RangeInclusive<u64> {
        match table.is_keyed_by_node() {
            true => self.manifest.numbering().share(ctx.index, ctx.peers),
            false => keys_of_range(ctx.index, ctx.peers),
        }
    }

    /// Checks the size and the first bytes of this worker's share of the parts.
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
