//! Brings the item of each new record to its node's home.
//!
//! An item travels under its id's hash, for its node is not known until all ids are. Where most
//! records will be new, it leaves as soon as it is read, which spares reading the input again.

use bytemuck::cast_slice;

use super::Night;
use super::segment::Entry;
use crate::dataflow::Shuffle;
use crate::dataflow::read::{Fetcher, Seen};
use crate::error::Result;
use crate::spill::{Recorder, Rows, Sorted, row};
use crate::store::files::Name;
use crate::store::name_key;

row! {
    /// A new record whose item has not been sent, at the record's home.
    pub struct Unsent { record, key, sub };
}

pub struct NewItems<'a> {
    night: &'a Night<'a>,
    items: Shuffle<'a, Entry>,
}

impl Night<'_> {
    /// Whether the first pass sends the item of every record that holds its own id.
    pub(super) fn sends_early(&self) -> bool {
        !self.update.sync || self.store.manifest.records() == 0
    }
}

impl<'a> NewItems<'a> {
    pub(super) fn new(night: &'a Night<'a>) -> Self {
        Self { night, items: night.crew.shuffle() }
    }

    pub fn offer(&mut self, seen: &Seen) -> Result<()> {
        if seen.id.is_empty() || seen.item.is_empty() {
            return Ok(());
        }
        self.send(name_key(seen.id), seen.item)
    }

    fn send(&mut self, (key, sub): (u64, u64), item: &[u64]) -> Result<()> {
        self.items.send(self.night.homes.of(key), Entry { key, sub }, cast_slice(item))
    }

    pub fn fetch(&mut self, fetcher: &Fetcher, mut unsent: Sorted<Unsent>) -> Result<()> {
        let next = || Ok(unsent.next()?.map(|(row, _)| (row.record, (row.key, row.sub))));
        fetcher.each(next, |name, _, item| self.send(name, item))
    }

    /// Gives the items of the records with new `names`, by node. Nodes were issued in their order.
    pub fn finish(self, names: &Rows<Entry>) -> Result<Rows<Entry>> {
        let (mut sent, mut names) = (self.items.finish()?, names.read());
        let mut items = Recorder::new(&self.night.crew.space);
        while let Some((entry, item)) = sent.next()? {
            while names.next_if(|&name| name < entry)?.is_some() {}
            if let Some((_, name)) = names.next_if(|&name| name == entry)? {
                items.push(Entry::of_node(Name::decode(name).node), item)?;
            }
        }
        Ok(items.finish())
    }
}
