//! The pairs that new records make, and those that go with old ones.

use bytemuck::cast_slice;

use super::Updater;
use super::classify::DeletedNode;
use super::segment::{NewSegment, TableRow};
use crate::error::Result;
use crate::exec::spill::{RowWriter, Rows, Sorted};
use crate::pipeline::Observer;
use crate::pipeline::rows::{Edge, Item, Wanted};
use crate::pipeline::search::{Goal, Scope, Search, Sketches, StoredBuckets, too_many_pairs};
use crate::store::files::{Table, TableReader, score_bits};

pub struct Edges {
    pub made: Rows<Edge>,
    pub lost: Rows<Edge>,
}

struct BandTable<'a>(Option<TableReader<'a>>);

impl StoredBuckets for BandTable<'_> {
    fn each(&mut self, key: u64, mut each: impl FnMut(u64) -> Result<()>) -> Result<()> {
        let Some(bands) = &mut self.0 else { return Ok(()) };
        bands.seek(key..=key)?;
        while let Some((_, node, _)) = bands.next()? {
            each(node)?;
        }
        Ok(())
    }

    fn are_none(&self) -> bool {
        self.0.is_none()
    }
}

impl Updater<'_> {
    pub(super) fn edges(
        &self,
        sketches: &Sketches,
        items: &Rows<TableRow>,
        gone: &Rows<DeletedNode>,
        segment: &mut NewSegment,
        observer: &mut Observer,
    ) -> Result<Edges> {
        let (ctx, most) = (self.ctx, self.update.max_pairs);
        let search = Search::new(
            ctx,
            self.update.hashing,
            self.partitioner,
            Scope::Touching(&self.first_new),
            Goal::Pairs(most),
        );
        let mut stored =
            BandTable((self.store.manifest.records() > 0).then(|| self.store.read(Table::Bands)));
        let found = search.run(sketches, &mut stored, |wanted| self.fetch(wanted, items, gone))?;
        observer.matches(&found.edges, found.comparisons)?;
        if let count = ctx.sum(found.edges.count())?
            && count > most
        {
            return Err(too_many_pairs(count, most));
        }

        ctx.begin("pairs");
        let mut made = found.edges.read();
        while let Some((Edge { b, a, score }, _)) = made.next()? {
            segment.put(Table::Edges, a, b, &score.to_le_bytes())?;
            segment.put(Table::Edges, b, a, &score.to_le_bytes())?;
        }
        let (mut lost, mut gone, mut stored) =
            (ctx.shuffle(), gone.read(), self.store.read(Table::Edges));
        while let Some((DeletedNode { node }, _)) = gone.next()? {
            stored.seek(node..=node)?;
            while let Some((_, other, value)) = stored.next()? {
                let edge =
                    Edge { b: node.max(other), a: node.min(other), score: score_bits(value) };
                lost.send(self.partitioner.of(edge.b), edge, &[])?;
            }
        }
        let lost = lost.finish()?.into_rows()?;
        let mut edges = lost.read();
        while let Some((Edge { b, a, .. }, _)) = edges.next()? {
            segment.delete(Table::Edges, a, b)?;
            segment.delete(Table::Edges, b, a)?;
        }
        Ok(Edges { made: found.edges, lost })
    }

    /// A node that goes in this update still has its band keys. Without an item it matches nothing.
    fn fetch(
        &self,
        mut wanted: Sorted<Wanted>,
        new: &Rows<TableRow>,
        gone: &Rows<DeletedNode>,
    ) -> Result<Rows<Item>> {
        self.ctx.begin("fetch");
        let (mut new, mut gone, mut stored) =
            (new.lookup(), gone.lookup(), self.store.read(Table::Items));
        let (mut items, mut words) = (RowWriter::new(&self.ctx.pool), Vec::new());
        while let Some((Wanted { node, mut heavy }, _)) = wanted.next()? {
            heavy |= u64::from(wanted.next_if(|again| again.node == node)?.is_some());
            if let Some((_, tail)) = new.find(node)? {
                items.push(Item { node, heavy }, tail)?;
            } else if gone.find(node)?.is_none() && stored.words(node, &mut words)? {
                items.push(Item { node, heavy }, cast_slice(&words))?;
            }
        }
        Ok(items.finish())
    }
}
