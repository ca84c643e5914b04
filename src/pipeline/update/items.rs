//! Brings the item of each new record to its node's owner.
//!
//! An item travels under its id's hash, for its node is not known until all ids are. Where most
//! records will be new, it leaves as soon as it is read, which spares reading the input again.

use super::Updater;
use super::segment::TableRow;
use crate::error::Result;
use crate::exec::rows::{Exchange, Rows, Stream, Words, row};
use crate::pipeline::read::{Fetcher, ScannedRecord};
use crate::pipeline::rows::{Item, NodeId, RecordId, StoreKey};
use crate::store::files::Name;
use crate::store::{Kind, name_key};

row! {
    /// A new record whose item has not been sent, with the hash of its id.
    pub struct Unsent { record: RecordId, key: StoreKey, sub: u64 };
    /// An item, under the hash of its record's id.
    struct SentItem { key: StoreKey, sub: u64 } with Words;
}

pub struct NewItems<'a> {
    updater: &'a Updater<'a>,
    items: Exchange<'a, SentItem>,
}

impl Updater<'_> {
    /// Whether the first pass sends the item of every record that holds its own id.
    pub(super) fn sends_early(&self) -> bool {
        self.kind() != Kind::Dedup && (!self.update.sync || self.store.manifest.records() == 0)
    }
}

impl<'a> NewItems<'a> {
    pub(super) fn new(updater: &'a Updater<'a>) -> Self {
        Self { updater, items: Exchange::new(updater.flow) }
    }

    pub fn offer(&mut self, seen: &ScannedRecord) -> Result<()> {
        if seen.id.is_empty() || seen.draft.is_empty() || !self.updater.sends_early() {
            return Ok(());
        }
        let (key, sub) = name_key(seen.id.as_bytes());
        self.items.push(SentItem { key: StoreKey(key), sub }, seen.draft)
    }

    pub fn fetch(&mut self, fetcher: &Fetcher, unsent: Stream<Unsent>) -> Result<()> {
        fetcher.each_item(unsent, |Unsent { key, sub, .. }, _, item| {
            self.items.push(SentItem { key, sub }, item)
        })
    }

    /// Gives the items of the new nodes, which were issued in the order of their records' `names`.
    pub fn finish(self, names: &Rows<TableRow>) -> Result<Rows<Item>> {
        let (mut names, mut last) = (names.read(), None);
        self.items.finish()?.map(|sent @ SentItem { key, sub }, item, items| {
            match names.seek(TableRow { key, sub })?.map(Name::decode) {
                Some(Name { node, copy: 0, .. }) if last.replace(sent) != Some(sent) => {
                    items.push(Item { node: NodeId(node) }, item)
                }
                _ => Ok(()),
            }
        })
    }
}
