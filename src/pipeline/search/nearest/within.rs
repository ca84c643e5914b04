//! The pairs of weighted sets or vectors that meet a limit, through the indexes that find the best K.

use super::blocks::{Blocks, Held};
use crate::error::Result;
use crate::exec::rows::Rows;
use crate::metric::tfidf;
use crate::nearest::Weighted;
use crate::pipeline::rows::{Edge, Item, Node, NodeId};
use crate::pipeline::search::tokens::{Rarity, Reach, TokenIndex, Tokens, TokensOf};
use crate::pipeline::search::{Found, Search, Verifier};
use crate::text::mix;

/// When only connected components are needed, the index returns at most this many matches per node.
const LISTED_MATCHES: usize = 64;

impl Search<'_> {
    pub(super) fn all_within_limit(&self, items: Rows<Item>) -> Result<Found> {
        let (flow, criterion) = (self.flow, self.measure.criterion);
        let method = &*self.method(&items, 1.0 - self.banding.filter.miss)?;
        let [first, second] = self.spread(&items)?;
        let (mut blocks, mut count) = (Blocks { flow, method, comparisons: 0 }, 0);
        let edges = flow.exchange(|edges| {
            blocks.all(&first, &second, criterion.cost(criterion.limit), &mut |query, neighbour| {
                if query.0 >= neighbour.node {
                    return Ok(());
                }
                count += 1;
                self.refuse_over_limit(count)?;
                edges.push(Edge::between(query, NodeId(neighbour.node), neighbour.score), ())
            })
        })?;
        Ok(Found::complete(edges.into_rows()?, items, blocks.comparisons))
    }

    /// Finds enough matching pairs of weighted sets to connect the same components as all pairs
    /// would. The index omits a pair only if both nodes have very many matches, as near-copies do,
    /// so those nodes are also paired by their rarest terms.
    pub(super) fn components_within_limit(&self, items: Rows<Item>) -> Result<Found> {
        let (flow, criterion) = (self.flow, self.measure.criterion);
        let [nodes, _] = self.spread(&items)?;
        let mut blocks = Blocks { flow, method: &Weighted, comparisons: 0 };
        let wanted = (LISTED_MATCHES, criterion.cost(criterion.limit));
        let best = blocks.best(&nodes, &nodes, flow.no_rows(), wanted)?;
        let (mut last, mut count) = (None, 0);
        let cut_short = best.read().exchange(flow, |Held { query, .. }, (), cut_short| {
            count = if last.replace(query) == Some(query) { count + 1 } else { 1 };
            if count == LISTED_MATCHES { cut_short.push(Node { node: query }, ()) } else { Ok(()) }
        })?;
        let prefixes = self.prefixes(&items.read().semi_join(&cut_short.into_rows()?)?)?;

        let mut verifier = Verifier::new(self, items)?;
        let known = best.read().exchange(flow, |Held { query, node, score, .. }, (), edges| {
            let edge = Edge::between(query, node, score.value());
            if query == node { Ok(()) } else { edges.push(edge, ()) }
        })?;
        verifier.add_known(known, blocks.comparisons)?;
        let any_size = |_: &Search, _, _| Reach { listed: Some(0), probing: Some(0) };
        TokenIndex::of_elements(self, prefixes, any_size)?.pair(&mut verifier, &mut |_, _| true)?;
        verifier.finish()
    }

    /// Returns each weighted set's prefix: its rarest terms, taken until the norm of the remaining
    /// terms is below the threshold. The rarest term that two matching sets share is then in both
    /// prefixes.
    fn prefixes(&self, items: &Rows<Item>) -> Result<Tokens> {
        let least_square = (self.measure.criterion.limit - 10.0 * tfidf::STEP).max(0.0).powi(2);
        // Hash the terms, because a sparse vector's column numbers are not uniformly distributed,
        // as the counters and the exchange need.
        let hashed = |item: &[u64]| -> (Vec<u64>, Vec<f64>) {
            let (set, salt) = self.family.elements(item);
            let (terms, weights) = tfidf::entries(set);
            let terms = terms.iter().map(|&term| mix(mix(term) ^ salt));
            let mut entries = Vec::from_iter(terms.zip(weights.iter().copied()));
            entries.sort_unstable_by_key(|entry| entry.0);
            entries.into_iter().unzip()
        };
        let counters = self.flow.sum(items.bytes() / 64)? as usize;
        let mut rarity = Rarity::count(self.flow, counters, |count| {
            items.for_each(|_, item| count(&hashed(item).0))
        })?;
        Tokens::new(self, |push| {
            items.each(|Item { node }, item| {
                let ((terms, weights), mut rest) = (hashed(item), 1.0);
                let prefix = rarity.rarest(&terms, terms.len()).take_while(|term| {
                    let is_needed = rest >= least_square;
                    rest -= weights[terms.partition_point(|other| other < term)].powi(2);
                    is_needed
                });
                push(TokensOf { node, size: 0 }, &[], &Vec::from_iter(prefix))
            })
        })
    }
}
