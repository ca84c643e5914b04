//! Turns each bucket, the nodes that share a band key, into candidates.
//!
//! The filter goes over all pairs of a bucket, and those that pass are kept. Where that would be
//! too many, the members are only marked as *heavy*, and left to a stage that does not pay for
//! every pair.

use bytemuck::cast_slice;

use super::exchange::{KeyExchange, StoredBuckets};
use super::oversized::OversizedBuckets;
use super::tokens::Tokens;
use super::verify::Verifier;
use super::{Goal, Search, Sketches};
use crate::error::Result;
use crate::exec::Shuffle;
use crate::exec::spill::{RowWriter, Rows, Sorted, Sorter, row, words};
use crate::metric::Filter;
use crate::pipeline::rows::Wanted;
use crate::text::mix;

/// The most members of a bucket whose pairs all go through the filter.
const MAX_FILTERED: usize = 1024;

row! {
    /// The tail is nodes. Each of the first `leaders` is a candidate with all that come after it.
    pub struct CandidateGroup { leaders } + Payload;
    struct HeavyKey { node, key };
    /// A member of a heavy bucket, and its first.
    pub struct StarEdge { center, node };
}

pub struct Buckets {
    pub light: Rows<CandidateGroup>,
    /// The heavy nodes at their owners, with their heavy keys as tokens.
    pub heavy: Rows<Tokens>,
    /// The pairs in this worker's heavy buckets.
    pub heavy_pairs: f64,
    /// Kept where the goal is links.
    pub star_edges: Rows<StarEdge>,
    /// Whether those reach every member of this worker's heavy buckets.
    pub stars_are_whole: bool,
    pub oversized: OversizedBuckets,
}

/// Takes in one bucket after another, in bounded memory.
pub(super) struct BucketBuilder<'a> {
    search: &'a Search<'a>,
    filter: Filter,
    /// A bucket is heavy with more members than this, or more candidates than this for each.
    max_members: usize,
    max_candidates: usize,
    light: RowWriter<CandidateGroup>,
    star_edges: RowWriter<StarEdge>,
    stars_are_whole: bool,
    wanted: Shuffle<'a, Wanted>,
    heavy: Shuffle<'a, HeavyKey>,
    heavy_pairs: f64,
    oversized: OversizedBuckets,
    /// The current bucket's first members, and later a draw from it.
    nodes: Vec<u64>,
    signatures: Vec<u64>,
    size: usize,
    first: u64,
    /// Its members in each of the two classes that can have several.
    classes: [f64; 2],
    /// The places of the pairs that pass the filter, the later first.
    passed: Vec<(u16, u16)>,
    group: Vec<u64>,
}

impl BucketBuilder<'_> {
    #[inline]
    pub fn add(&mut self, key: u64, node: u64, signature: &[u64]) -> Result<()> {
        self.first = if self.size == 0 { node } else { self.first };
        self.size += 1;
        if let Some(count) = self.classes.get_mut(!self.search.scope.class(node) as usize) {
            *count += 1.0;
        }
        if self.size <= self.max_members {
            self.nodes.push(node);
            self.signatures.extend_from_slice(signature);
            return Ok(());
        }
        if self.size == self.max_members + 1 {
            self.mark_held_heavy(key)?;
        }
        if let Some(drawn) = self.nodes.get_mut(mix(key ^ node) as usize % self.size) {
            *drawn = node;
        }
        self.mark_heavy(key, node, self.filter.passes(&self.signatures, signature))
    }

    #[inline]
    pub fn close(&mut self, key: u64) -> Result<()> {
        let pairs = |count: f64| count * (count - 1.0) / 2.0;
        let pairs = pairs(self.size as f64) - self.classes.map(pairs).iter().sum::<f64>();
        if self.size > self.max_members {
            self.heavy_pairs += pairs;
            self.oversized.consider(self.search.goal, pairs, &self.nodes);
        } else if pairs > 0.0 && !self.keep_candidates(pairs as usize)? {
            self.heavy_pairs += pairs;
            self.mark_held_heavy(key)?;
        }
        self.nodes.clear();
        self.signatures.clear();
        (self.size, self.classes) = (0, [0.0; 2]);
        Ok(())
    }

    fn mark_held_heavy(&mut self, key: u64) -> Result<()> {
        let size = self.filter.signature_words();
        (0..self.nodes.len()).try_for_each(|place| {
            let signature = &self.signatures[place * size..][..size];
            self.mark_heavy(key, self.nodes[place], self.filter.passes(&self.signatures, signature))
        })
    }

    fn mark_heavy(&mut self, key: u64, node: u64, passes_with_first: bool) -> Result<()> {
        self.stars_are_whole &= passes_with_first;
        if self.search.goal == Goal::Links && node != self.first && passes_with_first {
            self.star_edges.push(StarEdge { center: self.first, node }, &[])?;
        }
        self.heavy.send(self.search.partitioner.of(node), HeavyKey { node, key }, &[])
    }

    /// Keeps those of the bucket's `pairs` that pass the filter, unless they are too many.
    fn keep_candidates(&mut self, pairs: usize) -> Result<bool> {
        if self.filter.words > 0 && !self.apply_filter() {
            return Ok(false);
        }
        let Self { search, light, wanted, nodes, passed, group, .. } = self;
        let mut want =
            |node| wanted.send(search.partitioner.of(node), Wanted { node, heavy: 0 }, &[]);
        if self.filter.words == 0 || passed.len() == pairs {
            light.push(CandidateGroup { leaders: nodes.len() as u64 }, cast_slice(nodes))?;
            return nodes.iter().try_for_each(|&node| want(node)).map(|()| true);
        }
        let mut is_wanted = [0u64; MAX_FILTERED / 64];
        for pairs in passed.chunk_by(|one, next| one.0 == next.0) {
            group.clear();
            for place in [pairs[0].0].into_iter().chain(pairs.iter().map(|pair| pair.1)) {
                let (node, bit) = (nodes[usize::from(place)], 1 << (place % 64));
                let word = &mut is_wanted[usize::from(place / 64)];
                if std::mem::replace(word, *word | bit) & bit == 0 {
                    want(node)?;
                }
                group.push(node);
            }
            light.push(CandidateGroup { leaders: 1 }, cast_slice(group))?;
        }
        Ok(true)
    }

    /// Fills `passed`, and gives up as soon as the members so far have too many candidates.
    fn apply_filter(&mut self) -> bool {
        let (size, scope) = (self.filter.signature_words(), self.search.scope);
        self.passed.clear();
        // Members of one class lie together, so those just before a member need no look.
        let mut class_start = 0;
        for (later, signature) in self.signatures.chunks_exact(size).enumerate().skip(1) {
            let class = scope.class(self.nodes[later]);
            if class != scope.class(self.nodes[later - 1]) {
                class_start = later;
            }
            let batches = self.signatures[..class_start * size].chunks(Filter::BATCH * size);
            for (first, batch) in (0..).step_by(Filter::BATCH).zip(batches) {
                let mut passing = self.filter.passing(signature, batch);
                while passing != 0 {
                    let earlier = first + passing.trailing_zeros() as usize;
                    passing &= passing - 1;
                    if scope.class(self.nodes[earlier]) != class {
                        self.passed.push((later as u16, earlier as u16));
                    }
                }
            }
            if self.passed.len() > self.max_candidates * (later + 1) {
                return false;
            }
        }
        true
    }
}

impl Search<'_> {
    pub(super) fn fill_buckets(
        &self,
        sketches: &Sketches,
        stored: &mut impl StoredBuckets,
    ) -> Result<(Buckets, Sorted<Wanted>)> {
        let (ctx, filter) = (self.ctx, sketches.filter());
        ctx.begin("buckets");
        let max_candidates = if self.goal == Goal::Links { 16 } else { 64 };
        let mut builder = BucketBuilder {
            search: self,
            filter,
            max_members: if filter.words > 0 { MAX_FILTERED } else { 2 * max_candidates },
            max_candidates,
            light: RowWriter::new(&ctx.pool),
            star_edges: RowWriter::new(&ctx.pool),
            stars_are_whole: true,
            wanted: ctx.shuffle(),
            heavy: ctx.shuffle(),
            heavy_pairs: 0.0,
            oversized: OversizedBuckets::default(),
            nodes: Vec::new(),
            signatures: Vec::new(),
            size: 0,
            first: 0,
            classes: [0.0; 2],
            passed: Vec::new(),
            group: Vec::new(),
        };
        KeyExchange::new(self, sketches)?.run(stored, &mut builder)?;
        let BucketBuilder { mut wanted, heavy_pairs, stars_are_whole, oversized, .. } = builder;

        let (mut keys, mut heavy) = (builder.heavy.finish()?, RowWriter::new(&ctx.pool));
        let (mut signatures, mut tail) = (sketches.signatures(), Vec::new());
        while let Some(HeavyKey { node, .. }) = keys.peek()? {
            signatures.of(node)?.clone_into(&mut tail);
            while let Some((HeavyKey { key, .. }, _)) = keys.next_if(|next| next.node == node)? {
                tail.push(key);
            }
            heavy.push(Tokens { node, size: 0 }, cast_slice(&tail))?;
            wanted.send(ctx.index, Wanted { node, heavy: 1 }, &[])?;
        }
        let (light, star_edges) = (builder.light.finish(), builder.star_edges.finish());
        let heavy = heavy.finish();
        let buckets = Buckets { light, heavy, heavy_pairs, star_edges, stars_are_whole, oversized };
        Ok((buckets, wanted.finish()?))
    }

    /// For a join without bands: all nodes are heavy, as if they were in one bucket.
    pub(super) fn one_bucket(&self, sketches: &Sketches) -> Result<(Buckets, Sorted<Wanted>)> {
        let pool = &self.ctx.pool;
        let (mut heavy, mut wanted) = (RowWriter::new(pool), Sorter::new(pool));
        let (mut signatures, mut tail) = (sketches.signatures(), Vec::new());
        sketches.each(0..1, |node, key| {
            signatures.of(node)?.clone_into(&mut tail);
            tail.push(key);
            heavy.push(Tokens { node, size: 0 }, cast_slice(&tail))?;
            wanted.push(Wanted { node, heavy: 1 }, &[])
        })?;
        let heavy = heavy.finish();
        let buckets = Buckets {
            light: RowWriter::new(pool).finish(),
            heavy_pairs: heavy.count() as f64 * self.ctx.sum(heavy.count())? as f64 / 2.0,
            heavy,
            star_edges: RowWriter::new(pool).finish(),
            stars_are_whole: false,
            oversized: OversizedBuckets::default(),
        };
        Ok((buckets, wanted.finish()?))
    }

    pub(super) fn propose_light(
        &self,
        light: &Rows<CandidateGroup>,
        verifier: &mut Verifier,
    ) -> Result<()> {
        self.ctx.begin("candidates");
        let mut groups = light.read();
        while let Some((CandidateGroup { leaders }, nodes)) = groups.next()? {
            for (index, &one) in words(nodes)[..leaders as usize].iter().enumerate() {
                let class = self.scope.class(one);
                let others = words(nodes)[index + 1..].iter();
                for &other in others.filter(|&&other| self.scope.class(other) != class) {
                    verifier.propose(one.min(other), one.max(other))?;
                }
            }
        }
        Ok(())
    }
}
