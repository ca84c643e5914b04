//! The exact generator for Jaccard: the prefix filter. The *prefix* of a set is its rarest few elements.
//!
//! With every set's elements in the same order, a matching pair shares an element early in both,
//! and the later that element, the smaller the other set must be. A template's header is common, so
//! it comes too late to count. Prefixes are cheap if sets have rare elements and costly if not, so
//! their pairs are first counted on a sample.

use super::oversized::OversizedBuckets;
use super::tokens::{Rarity, Reach, TokenIndex, Tokens, TokensOf};
use super::{Found, Generator, Goal, Nodes, Partitions, Search, Verifier};
use crate::error::Result;
use crate::exec::rows::{Exchange, Flag, Hash, row};
use crate::pipeline::rows::NodeId;
use crate::text::mix;

pub(super) const GENERATOR: Generator =
    Generator { applies: |search| search.family.set_threshold().is_some(), run };

/// With at most this many nodes, comparing all pairs is quicker than using a prefix filter.
const FEW_NODES: u64 = 128;
/// Estimated costs in nanoseconds: to rank one element of a set by rarity, to send one token to its
/// worker, and to try a pair with and without a signature filter.
const ELEMENT: f64 = 10.0;
const TOKEN: f64 = 80.0;
const FILTERED_PAIR: f64 = 5.0;
const BARE_PAIR: f64 = 30.0;
/// To estimate the prefix filter's pairs among n nodes, this many times √n nodes are sampled.
const COUNTED_NODES: f64 = 8.0;

row! {
    /// One prefix element of a sampled node. `lot` is a hash that puts the nodes with that element
    /// in random order.
    struct CountedToken { token: Hash, only_probes: Flag, lot: u64, node: NodeId };
}

fn run(search: &Search, nodes: Nodes) -> Result<Found> {
    let (flow, sketches) = (search.flow, &nodes.sketches);
    if flow.sum(sketches.len() as u64)? <= FEW_NODES {
        return search.compare_everything(nodes.fetch_all(flow)?);
    }
    // Without bands, a node has one key, which all nodes of its group share.
    let mut signatures = sketches.signatures();
    let keys = Tokens::new(search, |push| {
        sketches
            .each(0..1, |node, key| push(TokensOf { node, size: 0 }, signatures.of(node)?, &[key]))
    })?;
    let mut verifier = Verifier::new(search, nodes.fetch_all(flow)?)?;
    flow.begin("crowds");
    let by_keys = TokenIndex::of_band_keys(search, &keys, &verifier.partitions.items)?;
    let all_pairs = keys.rows.count() as f64 * flow.sum(keys.rows.count())? as f64 / 2.0;
    let cost = cost(search, all_pairs, &keys)?;
    match if_cheaper(search, &by_keys.tokens, &verifier.partitions, cost)? {
        Some(by_prefixes) => by_prefixes.pair(&mut verifier, &mut |_, _| true)?,
        None if matches!(search.goal, Goal::Pairs(_)) => {
            return search.compare_everything(verifier.partitions.items);
        }
        None => by_keys.pair(&mut verifier, &mut |_, _| true)?,
    }
    verifier.finish()
}

/// Returns the size of the largest set that can match a set of `size`, if their first shared
/// element is at `position` in the latter. It errs upward, which at worst costs a comparison. Items
/// that are not sets all have size 0.
pub fn reach(search: &Search, size: u64, position: usize) -> u64 {
    let threshold = search.family.set_threshold().map_or(1.0, |threshold| threshold.value());
    let left = size.saturating_sub(position as u64) as f64;
    (left * (1.0 + threshold) / threshold * (1.0 + 1e-12) - size as f64) as u64
}

/// Returns how a set uses its prefix element at `position`. If it can match only smaller sets
/// there, it looks the element up but is not indexed under it, because two such sets never match.
fn reach_of(search: &Search, TokensOf { size, .. }: TokensOf, position: usize) -> Reach {
    let reach = reach(search, size, position);
    Reach { listed: (reach >= size).then_some(reach), probing: Some(reach) }
}

fn pair_cost(search: &Search) -> f64 {
    if search.banding.filter.words > 0 { FILTERED_PAIR } else { BARE_PAIR }
}

/// Estimates the nanoseconds, summed over all workers, to pair nodes by `tokens`. `pairs` is how
/// many pairs this worker's tokens make.
pub fn cost(search: &Search, pairs: f64, tokens: &Tokens) -> Result<f64> {
    let own = pairs * pair_cost(search) + tokens.count as f64 * TOKEN;
    search.flow.reduce(&own, |sum, more| *sum += more)
}

/// Builds a prefix-filter index of the nodes in `keys`. Returns `None` if the items are not sets,
/// or if its estimated cost exceeds `to_beat` nanoseconds.
pub fn if_cheaper<'a>(
    search: &'a Search,
    keys: &Tokens,
    partitions: &Partitions,
    to_beat: f64,
) -> Result<Option<TokenIndex<'a>>> {
    let Search { flow, family, .. } = *search;
    let Some(threshold) = family.set_threshold() else { return Ok(None) };
    let elements = flow.sum(keys.rows.read().sum(|row| row.size)?)? as usize;
    if to_beat <= elements as f64 * ELEMENT {
        return Ok(None);
    }
    let (items, counters) = (&partitions.items, elements.min(1 << 18).max(elements / 256));
    let mut rarity = Rarity::count(flow, counters, |count| {
        keys.rows.read().join(items, |_, (_, item)| {
            count(family.elements(item).0);
            Ok(())
        })
    })?;
    let mut prefix = Vec::new();
    let prefixes = Tokens::new(search, |push| {
        keys.rows.read().join(items, |(row, (signature, _)), (_, item)| {
            let (set, salt) = family.elements(item);
            prefix.clear();
            prefix.extend(
                rarity
                    .rarest(set, threshold.prefix_length(set.len()))
                    .map(|element| element ^ mix(salt)),
            );
            push(row, signature, &prefix)
        })
    })?;
    drop(rarity);
    let (pairs, oversized) = count_pairs(search, &prefixes)?;
    oversized.refuse(search, partitions)?;
    // `to_beat` assumes a quick test per pair. Where the alternative needs a full comparison
    // instead, the prefix filter's cost is scaled down to match.
    let size = elements as f64 / flow.sum(prefixes.rows.count())? as f64;
    let scale = pair_cost(search) / family.costs(size).comparison;
    let cost = match search.goal {
        _ if search.banding.is_exhaustive() => cost(search, pairs, &prefixes)? * scale,
        // Connected nodes are skipped, so the time goes to pairs that narrowly miss. Band keys
        // propose those, and prefixes do not.
        Goal::Components => cost(search, pairs * scale.min(1.0), &prefixes)?,
        _ => cost(search, pairs, &prefixes)?,
    };
    (cost <= to_beat).then(|| TokenIndex::of_elements(search, prefixes, reach_of)).transpose()
}

/// Estimates from a sample of the nodes how many pairs this worker's tokens would make.
fn count_pairs(search: &Search, prefixes: &Tokens) -> Result<(f64, OversizedBuckets)> {
    let rate = (COUNTED_NODES / (search.flow.sum(prefixes.rows.count())? as f64).sqrt()).min(1.0);
    let mut sample = Exchange::new(search.flow);
    prefixes.rows.each(|row @ TokensOf { node, .. }, (_, tokens)| {
        let is_drawn = mix(node.0) as f64 <= rate * u64::MAX as f64;
        tokens.iter().enumerate().take_while(|_| is_drawn).try_for_each(|(position, &token)| {
            let only_probes = reach_of(search, row, position).listed.is_none().into();
            sample
                .push(CountedToken { token: Hash(token), only_probes, lot: mix(!node.0), node }, ())
        })
    })?;
    let (mut pairs, mut oversized, mut drawn) = (0.0, OversizedBuckets::default(), Vec::new());
    sample.finish_repeated()?.each_group(|_, postings| {
        let mut listed = 0.0;
        drawn.clear();
        postings.for_each(|CountedToken { only_probes, node, .. }, ()| {
            pairs += listed;
            if !only_probes.is_set() {
                listed += 1.0;
                drawn.extend((drawn.len() < 128).then_some(node));
            }
        })?;
        if drawn.len() >= 128 {
            oversized.consider(search.goal, (listed / rate).powi(2) / 2.0, &drawn);
        }
        Ok(())
    })?;
    Ok((pairs / (rate * rate), oversized))
}
