//! The *tokens* of heavy nodes: two of them can be a pair only if they have one in common.
//!
//! A node's heavy band keys are such tokens. A set has others too, its [prefix](super::prefix),
//! which are far fewer to pair off where sets have rare elements, and far more where they have
//! none. The pairs of both kinds are counted, and the cheaper kind is used.

use super::buckets::Buckets;
use super::oversized::OversizedBuckets;
use super::prefix::reach;
use super::shared_tokens::SharedToken;
use super::{ItemPartitions, Search};
use crate::error::Result;
use crate::exec::spill::{Row, RowWriter, Rows, row, words};
use crate::text::mix;

/// Nanoseconds to put one element of a set in its order, to exchange a token, and to try a pair.
const ELEMENT: f64 = 10.0;
const TOKEN: f64 = 80.0;
const FILTERED_PAIR: f64 = 5.0;
const BARE_PAIR: f64 = 30.0;
/// The pairs of prefixes are counted among this many times the root of the number of nodes.
const COUNTED_NODES: f64 = 8.0;

row! {
    /// The tail is its signature and then its tokens. `size` is that of its set, or else zero.
    pub struct Tokens { node, size } + Payload;
    struct CountedToken { token, only_smaller, lot, node };
}

pub struct HeavyTokens {
    pub rows: Rows<Tokens>,
    /// If the tokens are prefixes, those that are shared. Heavy keys all are.
    pub shared: Option<Rows<SharedToken>>,
}

impl HeavyTokens {
    /// Prefixes find every true pair, whether it shares a band or not.
    pub fn are_prefixes(&self) -> bool {
        self.shared.is_some()
    }
}

impl Search<'_> {
    pub(super) fn tokens(
        &self,
        buckets: &Buckets,
        partitions: &ItemPartitions,
    ) -> Result<HeavyTokens> {
        self.ctx.begin("crowds");
        let keys = |rows| Ok(HeavyTokens { rows, shared: None });
        let Some(threshold) = self.family.set_threshold() else {
            return keys(buckets.heavy.clone());
        };
        let (sized, elements) = self.with_sizes(&buckets.heavy, partitions)?;
        let pair = if self.banding.filter.words > 0 { FILTERED_PAIR } else { BARE_PAIR };
        let by_keys = self.total(buckets.heavy_pairs * pair + self.token_count(&sized) * TOKEN)?;
        let elements = self.ctx.sum(elements)?;
        if by_keys <= elements as f64 * ELEMENT {
            return keys(sized);
        }
        let rows = self.prefixes(&sized, partitions.items, elements as usize, threshold)?;
        let (pairs, oversized) = self.count_pairs(&rows, threshold.value())?;
        self.refuse_oversized(&oversized, partitions)?;
        let mut by_prefixes = self.total(pairs * pair + self.token_count(&rows) * TOKEN)?;
        if self.banding.is_exhaustive() {
            // The other way is to compare every pair.
            let size = elements as f64 / self.ctx.sum(rows.count())? as f64;
            by_prefixes *= pair / self.family.costs(size).comparison;
        }
        if by_keys < by_prefixes {
            keys(sized)
        } else {
            Ok(HeavyTokens { shared: Some(self.shared_tokens(&rows)?), rows })
        }
    }

    fn total(&self, cost: f64) -> Result<f64> {
        Ok(self.ctx.gather(&cost)?.into_iter().sum())
    }

    pub(super) fn token_count(&self, tokens: &Rows<Tokens>) -> f64 {
        let before_tokens = (Tokens::HEAD + self.banding.filter.signature_words()) as u64;
        (tokens.bytes() / 8 - tokens.count() * before_tokens) as f64
    }

    /// Adds the size of each node's set, and gives their sum. Nodes without an item are dropped.
    fn with_sizes(
        &self,
        heavy: &Rows<Tokens>,
        partitions: &ItemPartitions,
    ) -> Result<(Rows<Tokens>, u64)> {
        let (mut heavy, mut items) = (heavy.read(), partitions.items.lookup());
        let (mut sized, mut elements) = (RowWriter::new(&self.ctx.pool), 0);
        while let Some((Tokens { node, .. }, tail)) = heavy.next()? {
            let Some((_, item)) = items.find(node)? else { continue };
            let size = self.family.elements(words(item)).0.len() as u64;
            sized.push(Tokens { node, size }, tail)?;
            elements += size;
        }
        Ok((sized.finish(), elements))
    }

    /// Estimates from a sample of the nodes how many pairs this worker's tokens would make.
    fn count_pairs(
        &self,
        prefixes: &Rows<Tokens>,
        threshold: f64,
    ) -> Result<(f64, OversizedBuckets)> {
        let rate = (COUNTED_NODES / (self.ctx.sum(prefixes.count())? as f64).sqrt()).min(1.0);
        let (mut prefixes, mut sample) = (prefixes.read(), self.ctx.shuffle());
        let is_drawn = |row: &Tokens| mix(row.node) as f64 <= rate * u64::MAX as f64;
        while let Some((Tokens { node, size }, tail)) = prefixes.next_where(is_drawn)? {
            let tokens = &words(tail)[self.banding.filter.signature_words()..];
            for (position, &token) in tokens.iter().enumerate() {
                let only_smaller = (reach(threshold, size, position) < size).into();
                sample.scatter(CountedToken { token, only_smaller, lot: mix(!node), node }, &[])?;
            }
        }
        let (mut sample, mut pairs) = (sample.finish_shared()?, 0.0);
        let (mut oversized, mut listed) = (OversizedBuckets::default(), Vec::new());
        while let Some(CountedToken { token, .. }) = sample.peek()? {
            let mut count = 0.0;
            listed.clear();
            while let Some((row, _)) = sample.next_if(|next| next.token == token)? {
                pairs += count;
                if row.only_smaller == 0 {
                    count += 1.0;
                    listed.extend((listed.len() < 128).then_some(row.node));
                }
            }
            if listed.len() >= 128 {
                oversized.consider(self.goal, (count / rate).powi(2) / 2.0, &listed);
            }
        }
        Ok((pairs / (rate * rate), oversized))
    }
}
