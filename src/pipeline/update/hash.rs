//! Finds the band keys of the nodes that come and of those that go.

use super::Updater;
use super::nodes::Node;
use super::segment::{NewSegment, TableRow};
use crate::error::Result;
use crate::exec::spill::{Rows, words};
use crate::metric::Items;
use crate::pipeline::search::Sketches;
use crate::store::files::Table;

impl Updater<'_> {
    /// Gives the keys in the store's own bands, and then in each rung's.
    pub(super) fn hash_new(&self, items: &Rows<TableRow>) -> Result<Vec<Sketches>> {
        self.ctx.begin("hash");
        let bandings = self.store.manifest.settings.bandings();
        let mut sketches: Vec<_> =
            bandings.map(|banding| Sketches::new(&self.ctx.pool, banding.bands)).collect();
        let mut items = items.read();
        let next = |batch: &mut Items| {
            self.ctx.control.check()?;
            let Some((entry, item)) = items.next()? else { return Ok(None) };
            batch.push(words(item));
            Ok(Some(entry.key))
        };
        self.bands.sketch(next, |banding, node, keys| sketches[banding].push(node, keys))?;
        Ok(sketches)
    }

    /// Deletes the items of the nodes that go, and adds their keys to `sketches`.
    pub(super) fn hash_gone(
        &self,
        gone: &Rows<Node>,
        sketches: &mut [Sketches],
        segment: &mut NewSegment,
    ) -> Result<()> {
        self.ctx.begin("hash");
        let (mut gone, mut stored, mut item) =
            (gone.read(), self.store.read(Table::Items), Vec::new());
        let next = |batch: &mut Items| {
            self.ctx.control.check()?;
            while let Some((Node { node }, _)) = gone.next()? {
                if stored.words(node, &mut item)? {
                    segment.delete(Table::Items, node, 0)?;
                    batch.push(&item);
                    return Ok(Some(node));
                }
            }
            Ok(None)
        };
        self.bands.sketch(next, |banding, node, keys| sketches[banding].push(node, keys))
    }
}
