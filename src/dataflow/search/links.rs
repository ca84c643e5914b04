//! Connects crowded nodes as all their pairs would, with about one comparison for each.

use super::buckets::{Buckets, Spoke};
use super::{Search, Shelves};
use crate::dataflow::components;
use crate::dataflow::rows::Edge;
use crate::error::Result;
use crate::spill::{Rows, Sorter};

impl Search<'_> {
    /// Adds to `edges`, and gives the comparisons made.
    pub(super) fn link_crowds(
        &self,
        buckets: &Buckets,
        shelves: &Shelves,
        edges: &mut Sorter<Edge>,
    ) -> Result<u64> {
        let (mut comparisons, misses) = self.try_spokes(&buckets.spokes, shelves, edges)?;
        if self.crew.sum(misses)? == 0 {
            return Ok(comparisons);
        }
        // A node tries a few that are not yet in its component, and more only while some are left.
        let (tokens, mut tries) = (self.tokens(shelves.items, &buckets.crowded)?, 8usize);
        loop {
            let so_far =
                std::mem::replace(edges, Sorter::new(&self.crew.space)).finish()?.into_rows()?;
            let labels = components::label(self.crew, self.homes, so_far.read())?;
            edges.push_all(&so_far)?;
            let mut trial = shelves.trial();
            let untried = self.pair_crowds(&tokens, Some(&labels), tries, &mut trial)?;
            comparisons += trial.keep_matches(edges)?;
            if !untried {
                return Ok(comparisons);
            }
            tries = tries.saturating_mul(16);
        }
    }

    /// Compares each member of a bucket with its first. Where none misses, as among near-copies,
    /// every bucket is connected and nothing is left to find.
    fn try_spokes(
        &self,
        spokes: &Rows<Spoke>,
        shelves: &Shelves,
        edges: &mut Sorter<Edge>,
    ) -> Result<(u64, u64)> {
        let (mut spokes, mut trial, mut misses) = (spokes.read(), shelves.trial(), 0);
        while let Some((Spoke { hub, node }, _)) = spokes.next()? {
            trial.propose(hub, node)?;
        }
        let comparisons = trial.judge(|a, b| {
            let score = self.family.matches(a.words, b.words);
            misses += u64::from(score.is_none());
            score.map_or(Ok(()), |score| {
                edges.push(Edge { b: b.node, a: a.node, score: score.to_bits() }, &[])
            })
        })?;
        Ok((comparisons, misses))
    }
}
