//! Connects heavy nodes as all their pairs would, with about one comparison for each.

use super::buckets::{Buckets, StarEdge};
use super::{ItemPartitions, Search};
use crate::error::Result;
use crate::exec::spill::{Rows, Sorter};
use crate::pipeline::components;
use crate::pipeline::rows::Edge;

impl Search<'_> {
    /// Adds to `edges`, and gives the comparisons made.
    pub(super) fn link_heavy(
        &self,
        buckets: &Buckets,
        partitions: &ItemPartitions,
        edges: &mut Sorter<Edge>,
    ) -> Result<u64> {
        let (mut comparisons, misses) =
            self.try_star_edges(&buckets.star_edges, partitions, edges)?;
        if self.ctx.sum(misses + u64::from(!buckets.stars_are_whole))? == 0 {
            return Ok(comparisons);
        }
        // A node tries a few that are not yet in its component, and more only while some are left.
        let (tokens, mut tries) = (self.tokens(buckets, partitions)?, 8usize);
        loop {
            let so_far =
                std::mem::replace(edges, Sorter::new(&self.ctx.pool)).finish()?.into_rows()?;
            let labels = components::label(self.ctx, self.partitioner, so_far.read())?;
            edges.push_all(&so_far)?;
            let mut verifier = partitions.verifier();
            let untried = self.pair_heavy(&tokens, Some(&labels), tries, &mut verifier)?;
            comparisons += verifier.keep_matches(edges, tokens.are_prefixes())?;
            if !untried {
                return Ok(comparisons);
            }
            tries = tries.saturating_mul(16);
        }
    }

    /// Compares each member of a bucket with its first. Where none misses, as among near-copies,
    /// every bucket is connected and nothing is left to find.
    fn try_star_edges(
        &self,
        star_edges: &Rows<StarEdge>,
        partitions: &ItemPartitions,
        edges: &mut Sorter<Edge>,
    ) -> Result<(u64, u64)> {
        let (mut star_edges, mut verifier, mut misses) =
            (star_edges.read(), partitions.verifier(), 0);
        while let Some((StarEdge { center, node }, _)) = star_edges.next()? {
            verifier.propose(center, node)?;
        }
        let comparisons = verifier.verify(|a, b| {
            let score = self.family.matches(a.words, b.words);
            misses += u64::from(score.is_none());
            score.map_or(Ok(()), |score| {
                edges.push(Edge { b: b.node, a: a.node, score: score.to_bits() }, &[])
            })
        })?;
        Ok((comparisons, misses))
    }
}
