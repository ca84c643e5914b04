//! Finds the edges (matching pairs of nodes) that an update adds, and those that it removes.

use std::rc::Rc;

use super::Updater;
use super::buckets::Buckets;
use super::nodes::NodeChanges;
use super::segment::NewSegment;
use crate::error::Result;
use crate::exec::rows::{Rows, Stream};
use crate::pipeline::Observer;
use crate::pipeline::rows::{Edge, Item, Node, NodeId};
use crate::pipeline::search::{Goal, Nodes, Scope, Search, Sketches, too_many_pairs};
use crate::store::Kind;
use crate::store::files::{Table, word};

pub struct Edges {
    /// The edges that new nodes add. In a store without pairs, only enough to connect the clusters.
    pub made: Rows<Edge>,
    pub lost: Rows<Edge>,
    /// The stored edges that remain, and that have an end at a node which gains or loses records.
    pub resized: Rows<Edge>,
}

impl Updater<'_> {
    pub(super) fn edges(
        &self,
        (sketches, buckets): (Rc<Sketches>, &Buckets),
        items: &Rows<Item>,
        changes: &NodeChanges,
        segment: &mut NewSegment,
        observer: &mut Observer,
    ) -> Result<Edges> {
        let (flow, most, keeps_pairs) =
            (self.flow, self.update.max_pairs, self.kind() == Kind::Pairs);
        let goal = if keeps_pairs { Goal::Pairs(most) } else { Goal::Components };
        let hashing =
            if sketches.filter().words > 0 { self.update.signed } else { self.update.hashing };
        let found =
            Search::new(flow, hashing, Scope::Touching(&self.numbering.next), goal).run(Nodes {
                sketches,
                stored: (self.store.manifest.records() > 0).then_some(&mut buckets.lookup()),
                fetch: &mut |wanted| self.fetch(wanted, items, &changes.gone),
            })?;
        observer.matches(&found)?;

        flow.begin("pairs");
        let lost = self.stored_edges(&changes.gone, &flow.no_rows())?;
        let resized = self.stored_edges(&changes.resized, &lost)?;
        if keeps_pairs {
            let count = flow.sum(found.edges.count())?;
            if count > most {
                return Err(too_many_pairs(count, most));
            }
            found.edges.each(|Edge { b, a, score }, ()| {
                segment.put(Table::Edges, a.0, b.0, &score.0.to_le_bytes())?;
                segment.put(Table::Edges, b.0, a.0, &score.0.to_le_bytes())
            })?;
            lost.each(|Edge { b, a, .. }, ()| {
                segment.delete(Table::Edges, a.0, b.0)?;
                segment.delete(Table::Edges, b.0, a.0)
            })?;
        }
        Ok(Edges { made: found.edges, lost, resized })
    }

    /// Returns edges that connect `nodes`, the remaining nodes of the clusters that lost a node. A
    /// store without pairs has to search for these edges. Searching within `nodes` is enough,
    /// because any node that matches one of them was in the same cluster.
    pub(super) fn edges_among(&self, nodes: &Rows<Node>, lost: &Rows<Edge>) -> Result<Rows<Edge>> {
        if self.kind() == Kind::Pairs || !self.flow.any(nodes.count() > 0)? {
            return self.stored_edges(nodes, lost);
        }
        let items = self.fetch(nodes.read(), &self.flow.no_rows(), &self.flow.no_rows())?;
        if items.count() < nodes.count() {
            return Err(self.store.damaged("a cluster has no item"));
        }
        let sketches = Rc::new(self.hash_new(&items)?.swap_remove(0));
        let fetch = &mut |wanted: Stream<Node>| items.read().semi_join(&wanted.into_rows()?);
        let search = Search::new(self.flow, self.update.signed, Scope::All, Goal::Components);
        Ok(search.run(Nodes { sketches, stored: None, fetch })?.edges)
    }

    /// Each stored edge with an end among `nodes`, once, unless it is in `except`.
    pub(super) fn stored_edges(
        &self,
        nodes: &Rows<Node>,
        except: &Rows<Edge>,
    ) -> Result<Rows<Edge>> {
        let (mut stored, mut except) = (self.store.read_for(Table::Edges, nodes), except.read());
        let edges = nodes.read().exchange(self.flow, |Node { node }, (), edges| {
            stored.each_of(node.0, |other, score| {
                edges.push(Edge::between(node, NodeId(other), f64::from_bits(word(score))), ())
            })
        })?;
        edges.filter(|edge| Ok(except.seek(edge)?.is_none()))
    }

    /// Returns the item of each `wanted` node, from `new` or from the store. Omits nodes in `gone`:
    /// their band keys are still stored, but without an item they match nothing.
    fn fetch(
        &self,
        wanted: Stream<Node>,
        new: &Rows<Item>,
        gone: &Rows<Node>,
    ) -> Result<Rows<Item>> {
        self.flow.begin("fetch");
        let (mut new, mut gone) = (new.lookup(), gone.lookup());
        let ((mut stored, wanted), mut words) =
            (self.store.read_along(Table::Items, wanted)?, Vec::new());
        wanted.map(|Node { node }, (), items| match new.find(node)? {
            Some((row, item)) => items.push(row, item),
            None if !gone.has(node)? && stored.words(node.0, &mut words)? => {
                items.push(Item { node }, &words)
            }
            None => Ok(()),
        })
    }
}
