//! Finds the pairs of nodes (distinct items) that match. Every command shares this search.
//!
//! A *generator* proposes candidate pairs, and hands them to a [`Verifier`], which compares their
//! items exactly. [`GENERATORS`] lists them. The [`Goal`] says how many of the pairs are needed.

mod all_pairs;
mod audit;
mod bands;
mod compare;
mod containment;
mod measure;
mod nearest;
mod oversized;
mod prefixes;
mod sketches;
mod tokens;
mod verify;

use std::rc::Rc;

pub use all_pairs::{GroupedItem, all_pairs, is_turn};
pub use audit::Audited;
pub use bands::{BandKey, KEY_SLICES};
pub use compare::Partitions;
pub use measure::{Denominator, Measure};
pub use nearest::{BestK, Tally};
pub use sketches::Sketches;
pub use tokens::Bloom;
use verify::Verifier;

use super::rows::{Edge, Item, Node, NodeId};
use crate::error::{Error, Result};
use crate::exec::rows::{Dataflow, Rows, Stream};
use crate::metric::{Banding, Family, Sketcher};
use crate::plan::Hashing;
use crate::setting::{MAX_PAIRS, NO_PAIRS};
use crate::store::numbering::{SHARDS, shard_of};

pub const DEFAULT_MAX_PAIRS: u64 = 1_000_000_000;

/// The ways to find candidate pairs. A search uses the first one that applies.
const GENERATORS: &[Generator] = &[
    nearest::GENERATOR,
    containment::GENERATOR,
    bands::GENERATOR,
    prefixes::GENERATOR,
    all_pairs::GENERATOR,
];

/// One way to find candidates. Every worker calls `run`, with its own nodes.
struct Generator {
    applies: fn(&Search) -> bool,
    run: fn(&Search, Nodes) -> Result<Found>,
}

#[derive(Clone, Copy)]
pub struct Search<'a> {
    pub flow: Dataflow<'a>,
    pub family: &'a dyn Family,
    pub measure: Measure<'a>,
    pub banding: Banding,
    pub sketcher: &'a dyn Sketcher,
    pub seed: u64,
    pub scope: Scope<'a>,
    pub goal: Goal,
}

/// Which pairs of nodes a search looks for.
#[derive(Clone, Copy)]
pub enum Scope<'a> {
    All,
    /// Pairs with one node numbered below this boundary, and the other at or above it.
    Across(NodeId),
    /// Pairs with at least one node that is new to the store. The array holds each shard's first
    /// new node number.
    Touching(&'a [u64; SHARDS]),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Goal {
    /// Every pair. The search fails if there are more pairs than this limit.
    Pairs(u64),
    /// Only enough pairs to form the same connected components as all pairs would.
    Components,
    /// Every pair, if no node has more than about 128 candidates. Otherwise only enough to connect
    /// the components.
    PairsIfFew,
    /// The best `count` matches of each node. Each edge leads from the node `a` to its match `b`.
    Best(BestK),
}

/// This worker's nodes (distinct items), as the input to a search for candidate pairs.
pub struct Nodes<'a> {
    pub sketches: Rc<Sketches>,
    /// Calls its callback with each node that the store holds under a band key. Keys must be
    /// requested in ascending runs. `None` if there are no stored nodes to search.
    pub stored: Option<&'a mut StoredBucket<'a>>,
    /// Returns the items of the given nodes, omitting deleted nodes. A search calls it only once.
    pub fetch: &'a mut dyn FnMut(Stream<Node>) -> Result<Rows<Item>>,
}

pub type StoredBucket<'a> = dyn FnMut(u64, &mut dyn FnMut(NodeId) -> Result<()>) -> Result<()> + 'a;

pub struct Found {
    pub edges: Rows<Edge>,
    /// Whether `edges` has every pair that the search can find. It always does for [`Goal::Pairs`].
    pub is_complete: bool,
    /// The items of all nodes in `edges`, and possibly of other nodes.
    pub items: Rows<Item>,
    /// How many exact comparisons this worker made.
    pub comparisons: u64,
}

impl Found {
    fn complete(edges: Rows<Edge>, items: Rows<Item>, comparisons: u64) -> Self {
        Self { edges, is_complete: true, items, comparisons }
    }
}

impl<'a> Search<'a> {
    pub fn new(flow: Dataflow<'a>, hashing: &'a Hashing, scope: Scope<'a>, goal: Goal) -> Self {
        let (family, sketcher) = (&*hashing.family, &*hashing.sketcher);
        let measure = Measure::new(&hashing.criterion, family, scope);
        let (banding, seed) = (hashing.plan.banding, hashing.seed);
        Self { flow, family, measure, banding, sketcher, seed, scope, goal }
    }

    pub fn run(&self, nodes: Nodes) -> Result<Found> {
        let generator = GENERATORS.iter().find(|generator| (generator.applies)(self));
        (generator.ok_or_else(|| Error::internal("no generator applies"))?.run)(self, nodes)
    }
}

impl Nodes<'_> {
    /// Returns the item of every node in `sketches`. Nodes in `stored` are not fetched, so a
    /// generator that uses this finds no pair with them.
    fn fetch_all(self, flow: Dataflow) -> Result<Rows<Item>> {
        let all =
            flow.sort(|all| self.sketches.each(0..1, |node, _| all.push(Node { node }, ())))?;
        drop(self.sketches);
        (self.fetch)(all)
    }
}

impl Scope<'_> {
    /// Returns the node's class: this scope excludes a pair whose nodes have the same class. A node
    /// that may pair with any other has a class of its own.
    #[inline]
    pub fn class(self, node: NodeId) -> NodeId {
        match self {
            Self::Across(boundary) => NodeId(u64::MAX - u64::from(node < boundary)),
            Self::Touching(first_new) if node.0 < first_new[shard_of(node.0)] => NodeId(u64::MAX),
            _ => node,
        }
    }

    #[inline]
    pub fn allows(self, a: NodeId, b: NodeId) -> bool {
        self.class(a) != self.class(b)
    }

    /// For [`Self::Across`], returns whether `node` is at or above the boundary. Otherwise `None`.
    #[inline]
    pub fn is_second(self, node: NodeId) -> Option<bool> {
        if let Self::Across(boundary) = self { Some(node >= boundary) } else { None }
    }
}

/// Returns the error for exceeding `--max-pairs`. `count` must fit in "there would be … pairs".
pub fn too_many_pairs(count: impl std::fmt::Display, most: u64) -> Error {
    Error::limit(format!(
        "there would be {count} pairs, and {MAX_PAIRS} is {most}; \
         raise it, or do without them: join and a new store have {NO_PAIRS}, and dedup needs none"
    ))
}
