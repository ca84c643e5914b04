//! Exchanges band keys, a few bands at a time, and finds the nodes that share one.
//!
//! A small bucket is kept, to be paired off. The members of a larger one are only marked as
//! *heavy*, and left to a stage that does not pay for every pair.

use std::ops::Range;

use bytemuck::cast_slice;

use super::oversized::OversizedBucket;
use super::verify::Verifier;
use super::{Goal, Search, Sketches};
use crate::error::Result;
use crate::exec::Shuffle;
use crate::exec::spill::{RowWriter, Rows, Sorted, row, words};
use crate::pipeline::rows::Wanted;
use crate::text::mix;

/// The keys that a worker sorts at once, where bands are small enough to go together.
const KEYS_PER_ROUND: usize = 1 << 18;
const MAX_PARTS: u64 = 8;
/// The members drawn from a bucket to see whether it would flood the result.
const DRAWN: usize = 128;

row! {
    struct Keyed { key, node };
    /// The tail is its nodes, ascending.
    pub struct Bucket { key } + Payload;
    pub struct HeavyKey { node, key };
    /// A member of a heavy bucket, and its first.
    pub struct StarEdge { center, node };
}

/// The nodes that had a key before this run. They are asked for in order, round after round.
pub trait StoredBuckets {
    fn each(&mut self, key: u64, each: impl FnMut(u64) -> Result<()>) -> Result<()>;

    /// Whether there are none at all.
    fn are_none(&self) -> bool;
}

pub struct NoStoredBuckets;

impl StoredBuckets for NoStoredBuckets {
    fn each(&mut self, _: u64, _: impl FnMut(u64) -> Result<()>) -> Result<()> {
        Ok(())
    }

    fn are_none(&self) -> bool {
        true
    }
}

pub struct Buckets {
    pub small: Rows<Bucket>,
    /// At the nodes' owners. Sets have no use for these, and go without.
    pub heavy: Rows<HeavyKey>,
    /// Kept where the goal is links.
    pub star_edges: Rows<StarEdge>,
    pub oversized: Vec<OversizedBucket>,
}

/// Takes in one bucket after another, in bounded memory.
struct BucketBuilder<'a> {
    search: &'a Search<'a>,
    largest_small: usize,
    small: RowWriter<Bucket>,
    star_edges: RowWriter<StarEdge>,
    wanted: Shuffle<'a, Wanted>,
    heavy: Shuffle<'a, HeavyKey>,
    oversized: Vec<OversizedBucket>,
    /// The current bucket while it is small, and then a draw from it.
    nodes: Vec<u64>,
    size: usize,
    first: u64,
    /// Its members in each of the two classes that can have several.
    classes: [f64; 2],
}

impl BucketBuilder<'_> {
    fn add(&mut self, key: u64, node: u64) -> Result<()> {
        self.first = if self.size == 0 { node } else { self.first };
        self.size += 1;
        if let Some(count) = self.classes.get_mut(!self.search.scope.class(node) as usize) {
            *count += 1.0;
        }
        if self.size == self.largest_small + 1 {
            (0..self.largest_small)
                .try_for_each(|index| self.mark_heavy(key, self.nodes[index]))?;
        }
        if self.size > self.largest_small {
            self.mark_heavy(key, node)?;
        }
        if self.size <= DRAWN.max(self.largest_small) {
            self.nodes.push(node);
        } else if let Some(drawn) = self.nodes.get_mut(mix(key ^ node) as usize % self.size) {
            *drawn = node;
        }
        Ok(())
    }

    fn mark_heavy(&mut self, key: u64, node: u64) -> Result<()> {
        let owner = self.search.partitioner.of(node);
        if self.search.family.set_threshold().is_none() {
            self.heavy.send(owner, HeavyKey { node, key }, &[])?;
        }
        if self.search.goal == Goal::Links && node != self.first {
            self.star_edges.push(StarEdge { center: self.first, node }, &[])?;
        }
        self.wanted.send(owner, Wanted { node, heavy: 1 }, &[])
    }

    fn close(&mut self, key: u64) -> Result<()> {
        let pairs = |count: f64| count * (count - 1.0) / 2.0;
        let candidates = pairs(self.size as f64) - self.classes.map(pairs).iter().sum::<f64>();
        if self.size <= self.largest_small && candidates > 0.0 {
            self.small.push(Bucket { key }, cast_slice(&self.nodes))?;
            for &node in &self.nodes {
                self.wanted.send(
                    self.search.partitioner.of(node),
                    Wanted { node, heavy: 0 },
                    &[],
                )?;
            }
        } else if let Goal::Pairs(most) = self.search.goal
            && candidates > (most as f64).max(1e6)
        {
            self.oversized.push(OversizedBucket { candidates, drawn: self.nodes.clone() });
            self.oversized.sort_by(|a, b| b.candidates.total_cmp(&a.candidates));
            self.oversized.truncate(32);
        }
        self.nodes.clear();
        (self.size, self.classes) = (0, [0.0; 2]);
        Ok(())
    }
}

impl Search<'_> {
    pub(super) fn fill_buckets(
        &self,
        sketches: &Sketches,
        stored: &mut impl StoredBuckets,
    ) -> Result<(Buckets, Sorted<Wanted>)> {
        let ctx = self.ctx;
        ctx.begin("buckets");
        let mut builder = BucketBuilder {
            search: self,
            largest_small: if self.goal == Goal::Links { 32 } else { 128 },
            small: RowWriter::new(&ctx.pool),
            star_edges: RowWriter::new(&ctx.pool),
            wanted: ctx.shuffle(),
            heavy: ctx.shuffle(),
            oversized: Vec::new(),
            nodes: Vec::new(),
            size: 0,
            first: 0,
            classes: [0.0; 2],
        };
        for (bands, part, parts) in self.rounds(sketches)? {
            let mut keyed = ctx.shuffle();
            sketches.each(bands, |node, key| {
                if parts > 1 && ((mix(key) >> 32) * parts) >> 32 != part {
                    return Ok(());
                }
                // By its top bits, so that no two workers read the same block of a store's keys.
                keyed.send(ctx.owner(key >> 32), Keyed { key, node }, &[])
            })?;
            let mut keyed =
                if stored.are_none() { keyed.finish_shared()? } else { keyed.finish()? };
            while let Some(Keyed { key, .. }) = keyed.peek()? {
                while let Some((Keyed { node, .. }, _)) = keyed.next_if(|keyed| keyed.key == key)? {
                    builder.add(key, node)?;
                }
                stored.each(key, |node| builder.add(key, node))?;
                builder.close(key)?;
            }
        }
        let BucketBuilder { small, star_edges, wanted, heavy, oversized, .. } = builder;
        let heavy = heavy.finish()?.into_rows()?;
        Ok((
            Buckets { small: small.finish(), star_edges: star_edges.finish(), heavy, oversized },
            wanted.finish()?,
        ))
    }

    /// The bands of each round, and which of how many parts of their keys. Small bands go together.
    /// One that nearly fits in memory goes in parts, for that is faster than merging runs.
    fn rounds(&self, sketches: &Sketches) -> Result<Vec<(Range<usize>, u64, u64)>> {
        let (counts, slices): (Vec<usize>, Vec<usize>) =
            self.ctx.gather(&(sketches.len(), self.ctx.pool.slice()))?.into_iter().unzip();
        let per_worker = (counts.iter().sum::<usize>() / self.ctx.peers).max(1);
        let room = (slices.into_iter().min().unwrap_or(0) / size_of::<Keyed>() * 15 / 16).max(1);
        let (bands, together) =
            (self.banding.bands, (KEYS_PER_ROUND.min(room) / per_worker).max(1));
        let parts =
            Some(per_worker.div_ceil(room) as u64).filter(|&parts| parts <= MAX_PARTS).unwrap_or(1);
        let round = |first: usize| {
            (0..parts).map(move |part| (first..bands.min(first + together), part, parts))
        };
        Ok((0..bands).step_by(together).flat_map(round).collect())
    }

    pub(super) fn pair_off(&self, small: &Rows<Bucket>, verifier: &mut Verifier) -> Result<()> {
        self.ctx.begin("candidates");
        let mut buckets = small.read();
        while let Some((_, nodes)) = buckets.next()? {
            for (index, &b) in words(nodes).iter().enumerate() {
                let (class, address) = (self.scope.class(b), verifier.address(b));
                for &a in words(nodes)[..index].iter().filter(|&&a| self.scope.class(a) != class) {
                    if a < b {
                        verifier.propose_at(address, a, b)
                    } else {
                        verifier.propose(b, a)
                    }?;
                }
            }
        }
        Ok(())
    }
}
