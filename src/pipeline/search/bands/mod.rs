//! Finds candidate pairs by locality-sensitive hashing: nodes that share a band key are candidates.
//!
//! Most buckets are *light*: their few pairs are all proposed. The members of a *heavy* bucket are
//! paired by [`tokens`](super::tokens), which does not pay for every pair.

mod buckets;
mod check;
mod keys;

use buckets::{Buckets, CandidateGroup, StarEdge};
use check::BandCheck;
pub use keys::{BandKey, KEY_SLICES};
pub(super) use keys::{MAX_PARTS, part_of};

use super::tokens::TokenIndex;
use super::{Found, Generator, Goal, Nodes, Search, Verifier, prefixes};
use crate::error::Result;
use crate::pipeline::rows::NodeId;

pub(super) const GENERATOR: Generator =
    Generator { applies: |search| !search.banding.is_exhaustive(), run };

fn run(search: &Search, Nodes { sketches, stored, fetch }: Nodes) -> Result<Found> {
    let (buckets, wanted) = Buckets::fill(search, &sketches, stored)?;
    drop(sketches);
    let mut verifier = Verifier::new(search, fetch(wanted)?)?;
    buckets.oversized.refuse(search, &verifier.partitions)?;
    let has_heavy = search.flow.any(buckets.heavy.rows.count() > 0)?;
    // When pairs are listed, search the heavy (very large) buckets first, so that a run with too
    // many pairs fails early.
    if has_heavy && search.goal != Goal::Components {
        pair_heavy(search, &buckets, &mut verifier)?;
    }
    pair_light(search, &buckets, &mut verifier)?;
    if has_heavy
        && search.goal == Goal::Components
        && !connect_stars(search, &buckets, &mut verifier)?
    {
        pair_heavy(search, &buckets, &mut verifier)?;
    }
    verifier.finish()
}

fn pair_light(search: &Search, buckets: &Buckets, verifier: &mut Verifier) -> Result<()> {
    search.flow.begin("candidates");
    let round = verifier.round(|candidates| {
        buckets.light.each(|CandidateGroup { leaders }, nodes| {
            for (index, &one) in nodes[..leaders as usize].iter().enumerate() {
                for &other in &nodes[index + 1..] {
                    candidates.propose(NodeId(one), NodeId(other))?;
                }
            }
            Ok(())
        })
    });
    round.map(drop)
}

/// Compares each member of a heavy (very large) bucket with the bucket's first member. Returns
/// whether all matched, as near-copies do: every heavy bucket is then connected, and needs no more
/// search.
fn connect_stars(search: &Search, buckets: &Buckets, verifier: &mut Verifier) -> Result<bool> {
    verifier.is_complete = false;
    let misses = verifier.round(|candidates| {
        buckets.stars.each(|StarEdge { center, node }, ()| candidates.propose(center, node))
    })?;
    search.flow.all(misses == 0 && buckets.stars_are_whole)
}

/// Finds the pairs in heavy buckets (those too large to list every pair), by shared band keys or,
/// if cheaper, by prefix filtering.
fn pair_heavy(search: &Search, buckets: &Buckets, verifier: &mut Verifier) -> Result<()> {
    search.flow.begin("crowds");
    let by_keys = TokenIndex::of_band_keys(search, &buckets.heavy, &verifier.partitions.items)?;
    let cost = prefixes::cost(search, buckets.heavy_pairs, &by_keys.tokens)?;
    match prefixes::if_cheaper(search, &by_keys.tokens, &verifier.partitions, cost)? {
        // Prefix filtering finds every true pair. Keep only pairs that also share a band key, so
        // that the result does not depend on which method was chosen.
        Some(by_prefixes) => {
            let mut check = BandCheck::new(search);
            by_prefixes.pair(verifier, &mut |a, b| check.share_a_band(a, b))
        }
        None => by_keys.pair(verifier, &mut |_, _| true),
    }
}
