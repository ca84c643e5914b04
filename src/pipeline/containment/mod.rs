//! The search stage for containment. It takes the place of the banded search, and is exact.
//!
//! A *part* of n elements that lies in a *whole* at threshold t misses at most n − ⌈t·n⌉ of them.
//! So the whole holds one of any n − ⌈t·n⌉ + 1, and only that many, the part's *prefix*, need be
//! looked for. They are its rarest, so that boilerplate, which thousands share, is left out.
//! [`round`] does one such search, and this module says which nodes are parts and which wholes.

mod bloom;
pub mod excerpts;
mod greedy;
mod prefixes;
mod round;
mod sides;

use prefixes::Prefix;
use round::{Contained, PART, Role, WHOLE};
pub use sides::TwoSides;

use super::components;
use super::read::Fetcher;
use super::rows::{Edge, ExactDuplicate, Item, Label};
use super::search::{Found, Goal, ItemPartitions, Scope, Search};
use crate::error::Result;
use crate::exec::spill::{RowWriter, Rows, Sorter, words};
use crate::metric::Criterion;

/// The wholes that a part tries for each token at first, where one match may be enough.
const FIRST_TRIES: usize = 8;
/// How many times as many it tries in each later round.
const GROWTH: usize = 16;

pub struct ContainmentSearch<'a> {
    pub search: &'a Search<'a>,
    pub criterion: &'a Criterion,
    pub fetcher: &'a Fetcher<'a>,
    pub duplicates: &'a Rows<ExactDuplicate>,
}

/// The items, made ready for rounds.
struct Index<'a> {
    search: &'a Search<'a>,
    criterion: &'a Criterion,
    items: &'a Rows<Item>,
    partitions: ItemPartitions<'a>,
    prefixes: Rows<Prefix>,
    comparisons: u64,
}

impl ContainmentSearch<'_> {
    /// Finds the pairs that the search's scope and goal ask for.
    pub fn pairs(&self, sides: Option<TwoSides>) -> Result<Found> {
        let items = match sides {
            Some(sides) => sides.finish(self.duplicates)?,
            None => self.fetcher.all_items(self.duplicates)?,
        };
        let mut index = Index::new(self, &items)?;
        let edges =
            if self.search.goal == Goal::Links { index.links()? } else { index.all_pairs()? };
        let comparisons = index.comparisons;
        Ok(Found { edges, items, comparisons })
    }

    /// For `dedup`: gives an edge from each removed node to the one kept for it, which labels both.
    pub fn removals(&self) -> Result<(Found, Rows<Label>)> {
        let items = self.fetcher.all_items(self.duplicates)?;
        let mut index = Index::new(self, &items)?;
        let (edges, labels) = index.remove_greedily(self.fetcher.record_index, self.duplicates)?;
        let comparisons = index.comparisons;
        Ok((Found { edges, items, comparisons }, labels))
    }
}

impl<'a> Index<'a> {
    fn new(of: &ContainmentSearch<'a>, items: &'a Rows<Item>) -> Result<Self> {
        let ContainmentSearch { search, criterion, .. } = *of;
        let prefixes = prefixes::of(search, criterion.decimal(), items)?;
        let partitions = ItemPartitions::new(search, items)?;
        Ok(Self { search, criterion, items, partitions, prefixes, comparisons: 0 })
    }

    /// The role of every node. Across two sides the second's are the parts. Otherwise each is a
    /// whole for the nodes that are no larger.
    fn roles(&self, mut adjust: impl FnMut(Role) -> Result<Role>) -> Result<Rows<Role>> {
        let (mut items, mut roles) = (self.items.read(), RowWriter::new(&self.search.ctx.pool));
        while let Some((Item { node, .. }, item)) = items.next()? {
            let (order, acts_as) = match self.search.scope {
                Scope::Across(boundary) if node < boundary => (0, WHOLE),
                Scope::Across(_) => (1, PART),
                _ => (u64::from(u32::MAX) - words(item).len() as u64, WHOLE | PART),
            };
            roles.push(adjust(Role { node, order, class: node, acts_as })?, &[])?;
        }
        Ok(roles.finish())
    }

    fn all_pairs(&mut self) -> Result<Rows<Edge>> {
        let round = self.round(&self.roles(Ok)?, usize::MAX)?;
        let mut edges = Sorter::new(&self.search.ctx.pool);
        self.add_edges(&round.matches, &mut edges)?;
        edges.finish()?.into_rows()
    }

    /// Finds enough pairs to connect the same components. A part tries a few wholes that are not
    /// yet in its component, and more only while some are left, so near-copies cost about n.
    fn links(&mut self) -> Result<Rows<Edge>> {
        let Search { ctx, partitioner, .. } = *self.search;
        let (mut roles, mut tries) = (self.roles(Ok)?, FIRST_TRIES);
        let mut so_far = RowWriter::new(&ctx.pool).finish();
        loop {
            let (round, mut edges) = (self.round(&roles, tries)?, Sorter::new(&ctx.pool));
            edges.push_all(&so_far)?;
            self.add_edges(&round.matches, &mut edges)?;
            so_far = edges.finish()?.into_rows()?;
            if ctx.sum(round.unfinished.count())? == 0 {
                return Ok(so_far);
            }
            let labels = components::label(ctx, partitioner, so_far.read())?;
            let (mut labels, mut unfinished) = (labels.lookup(), round.unfinished.lookup());
            roles = self.roles(|role| {
                let class = labels.find(role.node)?.map_or(role.node, |(row, _)| row.label);
                let acts_as =
                    if unfinished.find(role.node)?.is_some() { WHOLE | PART } else { WHOLE };
                Ok(Role { class, acts_as, ..role })
            })?;
            tries = tries.saturating_mul(GROWTH);
        }
    }

    /// Brings each match to the owner of its later node, as the stages after a search expect.
    fn add_edges(&self, matches: &Rows<Contained>, edges: &mut Sorter<Edge>) -> Result<()> {
        let (mut matches, mut sent) = (matches.read(), self.search.ctx.shuffle());
        while let Some((Contained { part, whole, score }, _)) = matches.next()? {
            let edge = Edge { b: part.max(whole), a: part.min(whole), score };
            sent.send(self.search.partitioner.of(edge.b), edge, &[])?;
        }
        edges.push_all(&sent.finish()?.into_rows()?)
    }
}
