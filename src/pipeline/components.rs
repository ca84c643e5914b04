//! Connected components: rounds of union-find contract the graph until every worker can hold it.
//!
//! Each worker turns as many edges as fit its memory into stars. A node that is in several stars
//! keeps one root and links the others to it, and those links are the next, smaller graph.

use foldhash::HashMap;

use super::rows::{Edge, Label, NodeId};
use crate::error::Result;
use crate::exec::rows::{Dataflow, Exchange, Key, Rows, row};
use crate::text::mix;

/// A graph with at most this many edges is sent whole to every worker.
const FEW_EDGES: u64 = 64;
/// The bytes that a node takes in a [`Forest`].
const NODE_BYTES: usize = 48;

row! {
    struct Child { root: NodeId, node: NodeId };
}

/// Labels every node that is in an edge with the node that represents its connected component.
pub fn connected_components(flow: Dataflow, edges: &Rows<Edge>) -> Result<Rows<Label>> {
    flow.begin("clusters");
    contract(flow, edges, 0)
}

fn contract(flow: Dataflow, edges: &Rows<Edge>, depth: u64) -> Result<Rows<Label>> {
    // Each round has its own random order of roots, so a long path shrinks however it is numbered.
    let priority = |node: NodeId| mix(node.0 ^ mix(depth));
    if flow.sum(edges.count())? <= FEW_EDGES {
        return label_few(flow, edges);
    }
    let mut stars = flow.exchange(|stars| {
        let (mut forest, mut memory) = (Forest::default(), flow.pool.reserve(0));
        edges.each(|Edge { a, b, .. }, ()| {
            forest.unite(a, b, priority);
            memory.resize(forest.bytes());
            if forest.is_full(flow) { forest.drain(|star| stars.push(star, ())) } else { Ok(()) }
        })?;
        forest.drain(|star| stars.push(star, ()))
    })?;

    let (mut children, mut links) = (Exchange::new(flow), Exchange::new(flow));
    stars.each_group(|Label { node, label: root }, stars| {
        children.push(Child { root, node }, ())?;
        stars.next()?;
        stars.each(|other, ()| links.push(Edge::between(root, other.label, 0.0), ()))
    })?;
    drop(stars);
    let (children, links) = (children.finish()?.into_rows()?, links.finish()?.into_rows()?);
    let mut of_roots = contract(flow, &links, depth + 1)?.lookup();
    let labels = children.read().exchange(flow, |Child { root, node }, (), labels| {
        let label = of_roots.head(root)?.map_or(root, |row| row.label);
        labels.push(Label { node, label }, ())
    });
    labels?.into_rows()
}

fn label_few(flow: Dataflow, edges: &Rows<Edge>) -> Result<Rows<Label>> {
    let (own, mut forest) =
        (edges.read().collect(|it, ()| Some([it.a.0, it.b.0]))?, Forest::default());
    for [a, b] in flow.gather(&own)?.concat() {
        forest.unite(NodeId(a), NodeId(b), |node| node.0);
    }
    let labels = flow.sort(|labels| {
        forest.drain(|star| {
            if star.node.owner(flow) == flow.index { labels.push(star, ()) } else { Ok(()) }
        })
    });
    labels?.into_rows()
}

/// Union-find over the nodes that have been passed to `unite`.
#[derive(Default)]
pub struct Forest {
    places: HashMap<NodeId, u32>,
    nodes: Vec<NodeId>,
    parents: Vec<u32>,
}

impl Forest {
    /// Merges the trees of `a` and `b`, under the root with the lower `priority`. Returns whether
    /// they were separate.
    pub fn unite(&mut self, a: NodeId, b: NodeId, priority: impl Fn(NodeId) -> u64) -> bool {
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
        a != b
    }

    pub fn bytes(&self) -> usize {
        NODE_BYTES * self.nodes.len()
    }

    pub fn is_full(&self, flow: Dataflow) -> bool {
        self.bytes() >= flow.pool.slice().max(64 * NODE_BYTES)
    }

    fn root(&mut self, mut place: usize) -> usize {
        while self.parents[place] as usize != place {
            self.parents[place] = self.parents[self.parents[place] as usize];
            place = self.parents[place] as usize;
        }
        place
    }

    /// Calls `each` with every node, roots included, labelled with its root. Then empties the
    /// forest.
    fn drain(&mut self, mut each: impl FnMut(Label) -> Result<()>) -> Result<()> {
        for place in 0..self.nodes.len() {
            let (node, root) = (self.nodes[place], self.root(place));
            each(Label { node, label: self.nodes[root] })?;
        }
        self.places.clear();
        self.nodes.clear();
        self.parents.clear();
        Ok(())
    }
}
