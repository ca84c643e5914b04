//! The edges that new nodes make, and those that go with old ones.

use bytemuck::cast_slice;

use super::Updater;
use super::nodes::{Node, NodeChanges};
use super::segment::{NewSegment, TableRow};
use crate::error::Result;
use crate::exec::spill::{RowWriter, Rows, Sorted};
use crate::pipeline::Observer;
use crate::pipeline::rows::{Edge, Item, Wanted};
use crate::pipeline::search::{
    Goal, NoStoredBuckets, Scope, Search, Sketches, StoredBuckets, too_many_pairs,
};
use crate::store::files::{Table, TableReader, word};
use crate::store::{Kind, Snapshot};

pub struct Edges {
    /// In a store without pairs, only enough of them to connect the clusters.
    pub made: Rows<Edge>,
    pub lost: Rows<Edge>,
    /// Those that stay, at a node that gains or loses records.
    pub resized: Rows<Edge>,
}

pub struct BandTable<'a>(Option<TableReader<'a>>);

impl<'a> BandTable<'a> {
    pub fn of(store: &'a Snapshot) -> Self {
        Self((store.manifest.records() > 0).then(|| store.read(Table::Bands)))
    }
}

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
        changes: &NodeChanges,
        segment: &mut NewSegment,
        observer: &mut Observer,
    ) -> Result<Edges> {
        let (ctx, most, keeps_pairs) =
            (self.ctx, self.update.max_pairs, self.kind() == Kind::Pairs);
        let goal = if keeps_pairs { Goal::Pairs(most) } else { Goal::Links };
        let mut stored = BandTable::of(self.store);
        let fetch = |wanted| self.fetch(wanted, items, &changes.gone);
        let found = self.search(Scope::Touching(&self.first_new), goal).run(
            sketches,
            &mut stored,
            fetch,
        )?;
        observer.matches(&found.edges, found.comparisons)?;

        ctx.begin("pairs");
        let lost = self.stored_edges(&changes.gone, &self.no_rows())?;
        let resized = self.stored_edges(&changes.resized, &lost)?;
        if keeps_pairs {
            let count = ctx.sum(found.edges.count())?;
            if count > most {
                return Err(too_many_pairs(count, most));
            }
            let (mut made, mut lost) = (found.edges.read(), lost.read());
            while let Some((Edge { b, a, score }, _)) = made.next()? {
                segment.put(Table::Edges, a, b, &score.to_le_bytes())?;
                segment.put(Table::Edges, b, a, &score.to_le_bytes())?;
            }
            while let Some((Edge { b, a, .. }, _)) = lost.next()? {
                segment.delete(Table::Edges, a, b)?;
                segment.delete(Table::Edges, b, a)?;
            }
        }
        Ok(Edges { made: found.edges, lost, resized })
    }

    /// Edges that connect what is left of the clusters that lost a node. A store without pairs has
    /// to search for them. None leads out of these `nodes`, or its end would have been among them.
    pub(super) fn edges_among(&self, nodes: &Rows<Node>, lost: &Rows<Edge>) -> Result<Rows<Edge>> {
        if self.kind() == Kind::Pairs || self.ctx.sum(nodes.count())? == 0 {
            return self.stored_edges(nodes, lost);
        }
        let (mut nodes, mut stored) = (nodes.read(), self.store.read(Table::Items));
        let mut items = RowWriter::new(&self.ctx.pool);
        while let Some((Node { node }, _)) = nodes.next()? {
            let (_, item) =
                stored.first(node)?.ok_or_else(|| self.store.damaged("a cluster has no item"))?;
            items.push(TableRow::of_node(node), item)?;
        }
        let items = items.finish();
        let fetch = |wanted| self.fetch(wanted, &items, &self.no_rows());
        let search = self.search(Scope::All, Goal::Links);
        Ok(search.run(&self.hash_new(&items)?[0], &mut NoStoredBuckets, fetch)?.edges)
    }

    fn search<'s>(&'s self, scope: Scope<'s>, goal: Goal) -> Search<'s> {
        Search::new(self.ctx, self.update.hashing, self.partitioner, scope, goal)
    }

    /// Each stored edge with an end among `nodes`, once, unless it is in `except`.
    fn stored_edges(&self, nodes: &Rows<Node>, except: &Rows<Edge>) -> Result<Rows<Edge>> {
        let (mut edges, mut nodes, mut stored) =
            (self.ctx.shuffle(), nodes.read(), self.store.read(Table::Edges));
        while let Some((Node { node }, _)) = nodes.next()? {
            stored.seek(node..=node)?;
            while let Some((_, other, score)) = stored.next()? {
                let edge = Edge { b: node.max(other), a: node.min(other), score: word(score) };
                edges.send(self.partitioner.of(edge.b), edge, &[])?;
            }
        }
        let (mut edges, mut except, mut rest) =
            (edges.finish()?, except.read(), RowWriter::new(&self.ctx.pool));
        while let Some((edge, _)) = edges.next()? {
            while except.next_if(|&other| other < edge)?.is_some() {}
            if except.peek()? != Some(edge) {
                rest.push(edge, &[])?;
            }
        }
        Ok(rest.finish())
    }

    /// A node that goes in this update still has its band keys. Without an item it matches nothing.
    fn fetch(
        &self,
        mut wanted: Sorted<Wanted>,
        new: &Rows<TableRow>,
        gone: &Rows<Node>,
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
