//! Turns each bucket, the nodes that share a band key, into candidates.
//!
//! The signature filter tests all pairs of a bucket, and those that pass become candidates. If they
//! would be too many, the bucket is marked *heavy*, and left to a stage that does not try every
//! pair.

use bytemuck::cast_slice;

use super::keys::{BandKey, KeyExchange, KeyOf};
use crate::error::Result;
use crate::exec::rows::{Bag, Exchange, Stream, Words, row};
use crate::metric::Filter;
use crate::pipeline::rows::{Node, NodeId};
use crate::pipeline::search::oversized::OversizedBuckets;
use crate::pipeline::search::tokens::{Tokens, TokensOf};
use crate::pipeline::search::{Goal, Search, Sketches, StoredBucket};
use crate::text::mix;

/// A bucket with more members than this does not have all its pairs tested by signature.
const MAX_FILTERED: usize = 1024;

row! {
    /// A compact list of candidate pairs. The tail lists nodes, and each of the first `leaders`
    /// pairs with every node after it.
    pub struct CandidateGroup { leaders: u64 } with Words;
    /// A candidate pair from a bucket too large to list all its pairs: the bucket's first member,
    /// and another.
    pub struct StarEdge { center: NodeId, node: NodeId };
}

pub struct Buckets {
    pub light: Bag<CandidateGroup>,
    /// The members of the buckets too large to list all their pairs, each with the keys of those
    /// buckets.
    pub heavy: Tokens,
    /// The number of pairs in this worker's heavy buckets (those too large to list their pairs).
    pub heavy_pairs: f64,
    /// Pairs of each heavy bucket's first member with its others. Empty unless the goal is
    /// `Components`.
    pub stars: Bag<StarEdge>,
    /// Whether every member of this worker's heavy buckets passed the signature filter with its
    /// bucket's first member, so that `stars` omits none.
    pub stars_are_whole: bool,
    pub oversized: OversizedBuckets,
}

/// Turns buckets (nodes that share a band key) into candidate pairs, one bucket at a time and in
/// bounded memory.
pub struct BucketBuilder<'a> {
    search: &'a Search<'a>,
    filter: Filter,
    /// A bucket's pairs are not listed if it has more members than this, or more than
    /// `max_candidates` candidates per member.
    max_members: usize,
    max_candidates: usize,
    light: Bag<CandidateGroup>,
    stars: Bag<StarEdge>,
    stars_are_whole: bool,
    wanted: Exchange<'a, Node>,
    heavy: Exchange<'a, KeyOf>,
    heavy_pairs: f64,
    oversized: OversizedBuckets,
    /// The current bucket's members, or a random sample of them once it has too many.
    nodes: Vec<NodeId>,
    signatures: Vec<u64>,
    size: usize,
    first: NodeId,
    /// How many of the bucket's members are in each class whose nodes cannot pair with each other:
    /// the two sides of `--against`, or a store's existing nodes.
    classes: [f64; 2],
    /// The pairs that pass the signature filter, as indexes into `nodes`: (later, earlier).
    passed: Vec<(u16, u16)>,
    group: Vec<NodeId>,
}

impl BucketBuilder<'_> {
    #[inline]
    pub fn add(&mut self, key: BandKey, node: NodeId, signature: &[u64]) -> Result<()> {
        self.first = if self.size == 0 { node } else { self.first };
        self.size += 1;
        if let Some(count) = self.classes.get_mut(!self.search.scope.class(node).0 as usize) {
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
        if let Some(drawn) = self.nodes.get_mut(mix(key.0 ^ node.0) as usize % self.size) {
            *drawn = node;
        }
        self.mark_heavy(key, node, self.filter.passes(&self.signatures, signature))
    }

    #[inline]
    pub fn close(&mut self, key: BandKey) -> Result<()> {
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

    fn mark_held_heavy(&mut self, key: BandKey) -> Result<()> {
        let size = self.filter.signature_words();
        (0..self.nodes.len()).try_for_each(|place| {
            let signature = &self.signatures[place * size..][..size];
            self.mark_heavy(key, self.nodes[place], self.filter.passes(&self.signatures, signature))
        })
    }

    fn mark_heavy(&mut self, key: BandKey, node: NodeId, passes_with_first: bool) -> Result<()> {
        self.stars_are_whole &= passes_with_first;
        if self.search.goal == Goal::Components && node != self.first && passes_with_first {
            self.stars.push(StarEdge { center: self.first, node }, ())?;
        }
        self.heavy.push(KeyOf { node, key }, ())
    }

    /// Stores as candidates the bucket's pairs that pass the signature filter, out of `pairs` in
    /// all. Returns false, and stores none, if too many pass.
    fn keep_candidates(&mut self, pairs: usize) -> Result<bool> {
        if self.filter.words > 0 && !self.apply_filter() {
            return Ok(false);
        }
        let Self { light, wanted, nodes, passed, group, .. } = self;
        let mut want = |node| wanted.push(Node { node }, ());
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

    /// Fills `passed` with the pairs that pass the signature filter. Gives up and returns false
    /// once there are more than `max_candidates` per member so far.
    fn apply_filter(&mut self) -> bool {
        let (size, scope) = (self.filter.signature_words(), self.search.scope);
        self.passed.clear();
        // Nodes of one class (such as one side of `--against`) cannot pair and are adjacent, so
        // skip the run of them just before each member.
        let mut class_start = 0;
        for (later, signature) in self.signatures.chunks_exact(size).enumerate().skip(1) {
            let class = scope.class(self.nodes[later]);
            if class != scope.class(self.nodes[later - 1]) {
                class_start = later;
            }
            self.filter.each_passing(
                signature,
                &self.signatures[..class_start * size],
                |earlier| {
                    if scope.class(self.nodes[earlier]) != class {
                        self.passed.push((later as u16, earlier as u16));
                    }
                },
            );
            if self.passed.len() > self.max_candidates * (later + 1) {
                return false;
            }
        }
        true
    }
}

impl Buckets {
    /// Exchanges the band keys between workers and forms the buckets. Also returns the nodes whose
    /// items are needed for comparison.
    pub fn fill(
        search: &Search,
        sketches: &Sketches,
        stored: Option<&mut StoredBucket>,
    ) -> Result<(Self, Stream<Node>)> {
        let (flow, filter) = (search.flow, sketches.filter());
        flow.begin("buckets");
        let max_candidates = if search.goal == Goal::Components { 16 } else { 64 };
        let (oversized, nodes, signatures, passed, group) = Default::default();
        let mut builder = BucketBuilder {
            search,
            filter,
            max_members: if filter.words > 0 { MAX_FILTERED } else { 2 * max_candidates },
            max_candidates,
            light: Bag::new(&flow.pool),
            stars: Bag::new(&flow.pool),
            stars_are_whole: true,
            wanted: Exchange::new(flow),
            heavy: Exchange::new(flow),
            heavy_pairs: 0.0,
            oversized,
            nodes,
            signatures,
            size: 0,
            first: NodeId(0),
            classes: [0.0; 2],
            passed,
            group,
        };
        KeyExchange::new(flow, sketches)?.run(stored, &mut builder)?;
        let BucketBuilder {
            light, stars, mut wanted, heavy_pairs, stars_are_whole, oversized, ..
        } = builder;

        let (mut signatures, mut keys) = (sketches.signatures(), Vec::new());
        let heavy = Tokens::new(search, |push| {
            builder.heavy.finish()?.each_group(|KeyOf { node, .. }, of_node| {
                keys.clear();
                of_node.for_each(|row, ()| keys.push(row.key.0))?;
                wanted.push(Node { node }, ())?;
                push(TokensOf { node, size: 0 }, signatures.of(node)?, &keys)
            })
        })?;
        Ok((
            Self { light, heavy, heavy_pairs, stars, stars_are_whole, oversized },
            wanted.finish()?,
        ))
    }
}
