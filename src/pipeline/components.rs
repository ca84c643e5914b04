//! Connected components: union-find contracts the graph, and differential labels what is left.
//!
//! Each worker turns as many edges as fit its memory into stars. A node that is in several stars
//! keeps one root and links the others to it, and those links are the next, smaller graph.

use foldhash::HashMap;

use super::rows::{Edge, Label, Partitioner};
use crate::error::Result;
use crate::exec::spill::{Cursor, Rows, row};
use crate::exec::{Shuffle, WorkerContext};
use crate::text::mix;

/// Differential takes some ten microseconds for each edge, and far more on long paths.
const FEW_EDGES: u64 = 64;

row! {
    struct Child { root, node };
}

/// The label of every node in an edge, at its owner and in order. The edges may lie anywhere.
pub fn label(
    ctx: &WorkerContext,
    partitioner: Partitioner,
    edges: Cursor<Edge>,
) -> Result<Rows<Label>> {
    ctx.begin("clusters");
    contract(ctx, partitioner, edges, 0)
}

fn contract(
    ctx: &WorkerContext,
    partitioner: Partitioner,
    mut edges: Cursor<Edge>,
    depth: u64,
) -> Result<Rows<Label>> {
    // Roots win by a lot that is drawn anew each round, so no order of a path keeps it long.
    let priority = |node: u64| mix(node ^ mix(depth));
    let (mut stars, mut forest) = (ctx.shuffle(), Forest::default());
    while let Some((Edge { a, b, .. }, _)) = edges.next()? {
        forest.unite(a, b, priority);
        if forest.nodes.len() >= (ctx.pool.slice() / 48).max(64) {
            forest.send_stars(partitioner, &mut stars)?;
        }
    }
    forest.send_stars(partitioner, &mut stars)?;
    drop((forest, edges));

    let (mut stars, mut children, mut links) = (stars.finish()?, ctx.shuffle(), ctx.shuffle());
    while let Some((Label { node, label: root }, _)) = stars.next()? {
        children.send(partitioner.of(root), Child { root, node }, &[])?;
        while let Some((other, _)) = stars.next_if(|star| star.node == node)? {
            links.send(
                ctx.owner(priority(root)),
                Edge { b: root, a: other.label, score: 0 },
                &[],
            )?;
        }
    }
    drop(stars);
    let (children, links) = (children.finish()?.into_rows()?, links.finish()?.into_rows()?);
    let of_roots = match ctx.sum(links.count())? {
        ..=FEW_EDGES => propagate_labels(ctx, partitioner, links.read())?,
        _ => contract(ctx, partitioner, links.read(), depth + 1)?,
    };

    let (mut children, mut of_roots, mut labels) =
        (children.read(), of_roots.lookup(), ctx.shuffle());
    while let Some((Child { root, node }, _)) = children.next()? {
        let label = of_roots.find(root)?.map_or(root, |(row, _)| row.label);
        labels.send(partitioner.of(node), Label { node, label }, &[])?;
    }
    labels.finish()?.into_rows()
}

fn propagate_labels(
    ctx: &WorkerContext,
    partitioner: Partitioner,
    mut edges: Cursor<Edge>,
) -> Result<Rows<Label>> {
    let mut pairs = Vec::new();
    while let Some((Edge { a, b, .. }, _)) = edges.next()? {
        pairs.extend([(a, b), (b, a)]);
    }
    let mut labels = ctx.shuffle();
    for (node, label) in ctx.propagate_labels(pairs)? {
        labels.send(partitioner.of(node), Label { node, label }, &[])?;
    }
    labels.finish()?.into_rows()
}

#[derive(Default)]
struct Forest {
    places: HashMap<u64, u32>,
    nodes: Vec<u64>,
    parents: Vec<u32>,
}

impl Forest {
    fn unite(&mut self, a: u64, b: u64, priority: impl Fn(u64) -> u64) {
        let [a, b] = [a, b].map(|node| {
            let place = *self.places.entry(node).or_insert_with(|| {
                self.parents.push(self.nodes.len() as u32);
                self.nodes.push(node);
                self.nodes.len() as u32 - 1
            });
            self.root(place as usize)
        });
        let (winner, loser) =
            if priority(self.nodes[a]) < priority(self.nodes[b]) { (a, b) } else { (b, a) };
        self.parents[loser] = winner as u32;
    }

    fn root(&mut self, mut place: usize) -> usize {
        while self.parents[place] as usize != place {
            self.parents[place] = self.parents[self.parents[place] as usize];
            place = self.parents[place] as usize;
        }
        place
    }

    /// Sends each node, roots too, with its root, and starts afresh.
    fn send_stars(&mut self, partitioner: Partitioner, stars: &mut Shuffle<Label>) -> Result<()> {
        for place in 0..self.nodes.len() {
            let (node, root) = (self.nodes[place], self.root(place));
            stars.send(partitioner.of(node), Label { node, label: self.nodes[root] }, &[])?;
        }
        self.places.clear();
        self.nodes.clear();
        self.parents.clear();
        Ok(())
    }
}
