//! Brings the item of each new record to its node's owner.
//!
//! An item travels under its id's hash, for its node is not known until all ids are. Where most
//! records will be new, it leaves as soon as it is read, which spares reading the input again.

use bytemuck::cast_slice;

use super::Updater;
use super::segment::TableRow;
use crate::error::Result;
use crate::exec::Shuffle;
use crate::exec::spill::{RowWriter, Rows, Sorted, row};
use crate::pipeline::read::{Fetcher, ScannedRecord};
use crate::store::files::Name;
use crate::store::{Kind, name_key};

row! {
    /// A new record whose item has not been sent, at the record's owner.
    pub struct Unsent { record, key, sub };
}

pub struct NewItems<'a> {
    updater: &'a Updater<'a>,
    items: Shuffle<'a, TableRow>,
}

impl Updater<'_> {
    /// Whether the first pass sends the item of every record that holds its own id.
    pub(super) fn sends_early(&self) -> bool {
        self.kind() != Kind::Dedup && (!self.update.sync || self.store.manifest.records() == 0)
    }
}

impl<'a> NewItems<'a> {
    pub(super) fn new(updater: &'a Updater<'a>) -> Self {
        Self { updater, items: updater.ctx.shuffle() }
    }

    pub fn offer(&mut self, seen: &ScannedRecord) -> Result<()> {
        if seen.id.is_empty() || seen.item.is_empty() {
            return Ok(());
        }
        self.send(name_key(seen.id), seen.item)
    }

    fn send(&mut self, (key, sub): (u64, u64), item: &[u64]) -> Result<()> {
        self.items.send(self.updater.partitioner.of(key), TableRow { key, sub }, cast_slice(item))
    }

    pub fn fetch(&mut self, fetcher: &Fetcher, mut unsent: Sorted<Unsent>) -> Result<()> {
        let next = || Ok(unsent.next()?.map(|(row, _)| (row.record, (row.key, row.sub))));
        fetcher.each(next, |name, _, item| self.send(name, item))
    }

    /// Gives the items of the new nodes, which were issued in the order of their records' `names`.
    pub fn finish(self, names: &Rows<TableRow>) -> Result<Rows<TableRow>> {
        let (mut sent, mut names) = (self.items.finish()?, names.read());
        let mut items = RowWriter::new(&self.updater.ctx.pool);
        while let Some((entry, item)) = sent.next()? {
            while names.next_if(|&name| name < entry)?.is_some() {}
            if let Some((_, name)) = names.next_if(|&name| name == entry)?
                && let Name { node, copy: 0, .. } = Name::decode(name)
            {
                items.push(TableRow::of_node(node), item)?;
            }
        }
        Ok(items.finish())
    }
}
