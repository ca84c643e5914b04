//! Computes the band keys of the nodes that an update adds or removes.

use super::Updater;
use super::segment::NewSegment;
use crate::error::Result;
use crate::exec::rows::Rows;
use crate::metric::Items;
use crate::pipeline::rows::{Item, Node, NodeId};
use crate::pipeline::search::Sketches;
use crate::store::files::Table;

impl Updater<'_> {
    /// Returns the band keys of `items`: one `Sketches` for the store's main banding, then one for
    /// each wider radius that `--ladder` keeps for queries.
    pub(super) fn hash_new(&self, items: &Rows<Item>) -> Result<Vec<Sketches>> {
        self.flow.begin("hash");
        let rungs = self.store.manifest.settings.bandings().skip(1);
        let bandings = [self.update.signed.plan.banding].into_iter().chain(rungs);
        let mut sketches =
            Vec::from_iter(bandings.map(|banding| Sketches::of(&self.flow.pool, banding)));
        let mut items = items.read();
        let next = |batch: &mut Items| {
            self.flow.control.check()?;
            let Some((Item { node }, item)) = items.next()? else { return Ok(None) };
            batch.push(item);
            Ok(Some(node.0))
        };
        self.bands
            .sketch(next, |banding, node, keys| sketches[banding].push(NodeId(node), keys))?;
        Ok(sketches)
    }

    /// Deletes the stored items of the `gone` nodes, and adds those nodes' band keys to `sketches`.
    pub(super) fn hash_gone(
        &self,
        gone: &Rows<Node>,
        sketches: &mut [Sketches],
        segment: &mut NewSegment,
    ) -> Result<()> {
        self.flow.begin("hash");
        let (mut gone, mut stored, mut item) =
            (gone.read(), self.store.read_for(Table::Items, gone), Vec::new());
        let next = |batch: &mut Items| {
            self.flow.control.check()?;
            while let Some(Node { node: NodeId(node) }) = gone.next_head()? {
                if stored.words(node, &mut item)? {
                    segment.delete(Table::Items, node, 0)?;
                    batch.push(&item);
                    return Ok(Some(node));
                }
            }
            Ok(None)
        };
        self.bands.sketch(next, |banding, node, keys| sketches[banding].push(NodeId(node), keys))
    }
}
