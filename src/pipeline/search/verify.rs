//! Turns the candidates that a generator proposes into edges, in one round or several.

use super::compare::{Candidates, ItemRef};
use super::{Found, Goal, Partitions, Search, too_many_pairs};
use crate::error::Result;
use crate::exec::rows::{Rows, Sorter, Stream};
use crate::pipeline::components::connected_components;
use crate::pipeline::rows::{Edge, Item, Label};

pub struct Verifier<'a> {
    search: &'a Search<'a>,
    pub partitions: Partitions<'a>,
    edges: Sorter<Edge>,
    matches: u64,
    comparisons: u64,
    /// A generator clears this when it leaves out pairs that the goal does not need.
    pub is_complete: bool,
}

impl<'a> Verifier<'a> {
    /// `items` must include the item of every node of this worker that will be proposed.
    pub fn new(search: &'a Search<'a>, items: Rows<Item>) -> Result<Self> {
        let (partitions, edges) = (Partitions::new(search, items)?, Sorter::new(&search.flow.pool));
        Ok(Self { search, partitions, edges, matches: 0, comparisons: 0, is_complete: true })
    }

    /// Compares each distinct pair that `propose` adds, and keeps those that match. Returns how
    /// many of this worker's comparisons found no match. A round is collective: every worker must
    /// call this equally often, even with nothing to propose.
    pub fn round(&mut self, propose: impl FnOnce(&mut Candidates) -> Result<()>) -> Result<u64> {
        self.round_confirmed(propose, &mut |_, _| true)
    }

    /// As [`Self::round`], and likewise collective, but keeps a match only if `confirms` returns
    /// true.
    pub fn round_confirmed(
        &mut self,
        propose: impl FnOnce(&mut Candidates) -> Result<()>,
        confirms: &mut dyn FnMut(ItemRef, ItemRef) -> bool,
    ) -> Result<u64> {
        let (search, edges, mut matches) = (self.search, &mut self.edges, 0);
        let comparisons = self.partitions.compare(propose, &mut |a, b| {
            let Some(score) = search.measure.matches(a.words, b.words) else { return Ok(()) };
            if !confirms(a, b) {
                return Ok(());
            }
            matches += 1;
            search.refuse_over_limit(self.matches + matches)?;
            edges.push(Edge::between(a.node, b.node, score), ())
        })?;
        self.matches += matches;
        self.comparisons += comparisons;
        Ok(comparisons - matches)
    }

    /// Adds `edges` that were found without this verifier, and counts the `comparisons` that they
    /// took.
    pub fn add_known(&mut self, mut edges: Stream<Edge>, comparisons: u64) -> Result<()> {
        self.comparisons += comparisons;
        edges.each(|edge, ()| self.edges.push(edge, ()))
    }

    /// Returns the connected components of the edges found so far. Every worker must call this.
    pub fn labels(&mut self) -> Result<Rows<Label>> {
        let fresh = Sorter::new(&self.search.flow.pool);
        let edges = std::mem::replace(&mut self.edges, fresh).finish()?.into_rows()?;
        let labels = connected_components(self.search.flow, &edges)?;
        self.edges.extend(&edges).map(|()| labels)
    }

    pub fn finish(self) -> Result<Found> {
        let Self { partitions, edges, comparisons, is_complete, .. } = self;
        let edges = edges.finish()?.into_rows()?;
        Ok(Found { edges, is_complete, items: partitions.items, comparisons })
    }
}

impl Search<'_> {
    /// Fails a search without bands once `pairs`, this worker's count, exceeds `--max-pairs`. A
    /// search with bands predicts that from its buckets instead.
    pub(super) fn refuse_over_limit(&self, pairs: u64) -> Result<()> {
        match self.goal {
            Goal::Pairs(most) if pairs > most && self.banding.is_exhaustive() => {
                Err(too_many_pairs(format!("over {most}"), most))
            }
            _ => Ok(()),
        }
    }
}
