//! Builds the items of the new records, and hashes those and the ones that go into every table.

use bytemuck::cast_slice;

use super::Night;
use super::admit::{Fresh, Gone};
use super::segment::NewSegment;
use crate::dataflow::read::Fetcher;
use crate::dataflow::rows::Item;
use crate::dataflow::search::Sketches;
use crate::error::Result;
use crate::lsh::Items;
use crate::spill::{Rows, Sorted, words};
use crate::store::files::Table;

const BATCH_BYTES: usize = 256 << 10;

impl Night<'_> {
    /// At their nodes' homes.
    pub(super) fn new_items(
        &self,
        fetcher: &Fetcher,
        mut fresh: Sorted<Fresh>,
    ) -> Result<Rows<Item>> {
        let mut items = self.crew.shuffle();
        let next = || Ok(fresh.next()?.map(|(fresh, _)| (fresh.record, fresh.node)));
        fetcher.each(next, |node, _, item| match item {
            [] => Ok(()),
            _ => items.send(self.homes.of(node), Item { node, crowded: 0 }, cast_slice(item)),
        })?;
        drop(fresh);
        items.finish()?.into_rows()
    }

    /// Gives the sketches to search with, unless the store keeps no pairs.
    pub(super) fn hash(
        &self,
        items: &Rows<Item>,
        gone: &Rows<Gone>,
        segment: &mut NewSegment,
    ) -> Result<Option<Sketches>> {
        self.crew.begin("hash");
        let settings = &self.store.manifest.settings;
        let mut to_search =
            settings.pairs.then(|| Sketches::new(&self.crew.space, settings.plan.banding.bands));
        let most_nodes =
            BATCH_BYTES / 2 / settings.bandings().map(|banding| banding.bands).max().unwrap_or(1);
        let (mut nodes, mut batch, mut keys) = (Vec::new(), Items::default(), Vec::new());
        let (mut items, mut gone) = (items.read(), gone.read());
        let (mut stored, mut item) = (self.store.read(Table::Items), Vec::new());
        loop {
            while batch.bytes() < BATCH_BYTES && nodes.len() < most_nodes {
                if let Some((new, tail)) = items.next()? {
                    nodes.push(new.node);
                    batch.push(words(tail));
                } else if let Some((Gone { node }, _)) = gone.next()? {
                    if stored.words(node, &mut item)? {
                        segment.delete(Table::Items, node, 0)?;
                        nodes.push(node);
                        batch.push(&item);
                    }
                } else {
                    break;
                }
            }
            if nodes.is_empty() {
                return Ok(to_search);
            }
            let sketchers = [&self.update.hashing.sketcher].into_iter().chain(self.rungs);
            for (table, sketcher) in sketchers.enumerate() {
                keys.clear();
                sketcher.sketch(&batch, &mut keys);
                for (&node, keys) in nodes.iter().zip(keys.chunks(keys.len() / nodes.len())) {
                    segment.sketches[table].push(node, keys)?;
                    to_search
                        .as_mut()
                        .filter(|_| table == 0 && self.is_new(node))
                        .map_or(Ok(()), |sketches| sketches.push(node, keys))?;
                }
            }
            nodes.clear();
            batch.clear();
            self.crew.tick()?;
        }
    }
}
