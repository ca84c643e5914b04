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
    /// `items` must have those of all nodes that will be proposed.
    pub fn new(search: &'a Search<'a>, items: Rows<Item>) -> Result<Self> {
        let (partitions, edges) = (Partitions::new(search, items)?, Sorter::new(&search.flow.pool));
        Ok(Self { search, partitions, edges, matches: 0, comparisons: 0, is_complete: true })
    }

    /// Compares the pairs that `propose` gives, each once however often it is given, and keeps those
    /// that match. Gives how many of this worker's comparisons found no match.
    pub fn round(&mut self, propose: impl FnOnce(&mut Candidates) -> Result<()>) -> Result<u64> {
        self.round_confirmed(propose, &mut |_, _| true)
    }

    /// As [`Self::round`], but keeps a match only if `confirms` does too.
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

    /// Keeps edges that were found in another way, with so many comparisons.
    pub fn add_known(&mut self, mut edges: Stream<Edge>, comparisons: u64) -> Result<()> {
        self.comparisons += comparisons;
        edges.each(|edge, ()| self.edges.push(edge, ()))
    }

    /// The components of the edges so far.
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
    /// Stops an exact search once one worker has found too many pairs. A search by bands foresees
    /// that from its buckets instead.
    pub(super) fn refuse_over_limit(&self, pairs: u64) -> Result<()> {
        match self.goal {
            Goal::Pairs(most) if pairs > most && self.banding.is_exhaustive() => {
                Err(too_many_pairs(format!("over {most}"), most))
            }
            _ => Ok(()),
        }
    }
}
