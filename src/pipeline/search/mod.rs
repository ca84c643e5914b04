//! From band keys to the pairs of items that are truly similar. Every command shares this graph.

mod audit;
mod banded;
mod buckets;
mod exchange;
mod exhaustive;
mod heavy;
mod links;
mod oversized;
mod partitions;
mod prefix;
mod shared_tokens;
mod sketches;
mod tokens;
mod verify;

use std::borrow::Borrow;

pub use exchange::{NoStoredBuckets, StoredBuckets};
pub use exhaustive::{GroupedItem, all_pairs, is_turn};
pub use partitions::ItemPartitions;
pub use sketches::Sketches;
use tokens::HeavyTokens;

use super::rows::{Edge, Item, Partitioner, Wanted};
use crate::error::{Error, Result};
use crate::exec::WorkerContext;
use crate::exec::spill::{Rows, Sorted, Sorter};
use crate::metric::{Banding, Family, Sketcher};
use crate::plan::Hashing;
use crate::setting::{AGAINST, MAX_PAIRS, NO_PAIRS};
use crate::store::{SHARDS, shard_of};

pub const DEFAULT_MAX_PAIRS: u64 = 1_000_000_000;

pub struct Search<'a> {
    pub ctx: &'a WorkerContext<'a>,
    pub family: &'a dyn Family,
    pub banding: Banding,
    pub sketcher: &'a dyn Sketcher,
    pub partitioner: Partitioner<'a>,
    pub scope: Scope<'a>,
    pub goal: Goal,
}

/// Which pairs count.
#[derive(Clone, Copy)]
pub enum Scope<'a> {
    All,
    /// Those with one node on either side of this.
    Across(u64),
    /// Those with a node that is new to a store: at least this, for its shard.
    Touching(&'a [u64; SHARDS]),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Goal {
    /// Every pair, unless there are more than this.
    Pairs(u64),
    /// Enough pairs to connect the same components.
    Links,
}

pub struct Found {
    pub edges: Rows<Edge>,
    /// The items of all nodes in those edges, and of others.
    pub items: Rows<Item>,
    /// The comparisons that this worker made.
    pub comparisons: u64,
}

impl Scope<'_> {
    /// Two nodes of the same class are no pair.
    #[inline]
    pub fn class(self, node: u64) -> u64 {
        match self {
            Self::Across(boundary) => u64::MAX - u64::from(node < boundary),
            Self::Touching(first_new) if node < first_new[shard_of(node)] => u64::MAX,
            _ => node,
        }
    }
}

impl<'a> Search<'a> {
    pub fn new(
        ctx: &'a WorkerContext<'a>,
        hashing: &'a Hashing,
        partitioner: Partitioner<'a>,
        scope: Scope<'a>,
        goal: Goal,
    ) -> Self {
        let (family, sketcher) = (&*hashing.family, &*hashing.sketcher);
        Self { ctx, family, banding: hashing.plan.banding, sketcher, partitioner, scope, goal }
    }

    /// `fetch` gives this worker's wanted items, in order. It may leave out those that are gone.
    pub fn run(
        &self,
        sketches: impl Borrow<Sketches>,
        stored: &mut impl StoredBuckets,
        fetch: impl FnOnce(Sorted<Wanted>) -> Result<Rows<Item>>,
    ) -> Result<Found> {
        let is_exact = self.banding.is_exhaustive();
        if is_exact && !self.has_many_sets(sketches.borrow())? {
            return self.compare_everything(fetch(self.want_all(sketches.borrow())?)?);
        }
        let (buckets, wanted) = match is_exact {
            true => self.one_bucket(sketches.borrow())?,
            false => self.fill_buckets(sketches.borrow(), stored)?,
        };
        drop(sketches);
        let items = fetch(wanted)?;
        let partitions = ItemPartitions::new(self, &items)?;
        self.refuse_oversized(&buckets.oversized, &partitions)?;

        let has_heavy = self.ctx.sum(buckets.heavy.count())? > 0;
        let lists_heavy = has_heavy && self.goal != Goal::Links;
        let tokens = lists_heavy.then(|| self.tokens(&buckets, &partitions)).transpose()?;
        let by_prefixes = tokens.as_ref().is_some_and(HeavyTokens::are_prefixes);
        if is_exact && lists_heavy && !by_prefixes {
            return self.compare_everything(items);
        }
        let (mut edges, mut verifier) = (Sorter::new(&self.ctx.pool), partitions.verifier());
        self.propose_light(&buckets.light, &mut verifier)?;
        if let Some(tokens) = tokens {
            self.pair_heavy(&tokens, None, usize::MAX, &mut verifier)?;
        }
        let mut comparisons = verifier.keep_matches(&mut edges, by_prefixes)?;
        if has_heavy && self.goal == Goal::Links {
            comparisons += self.link_heavy(&buckets, &partitions, &mut edges)?;
        }
        Ok(Found { edges: edges.finish()?.into_rows()?, items, comparisons })
    }

    /// Whether prefixes could spare enough comparisons to pay for their exchanges.
    fn has_many_sets(&self, sketches: &Sketches) -> Result<bool> {
        Ok(self.family.set_threshold().is_some() && self.ctx.sum(sketches.len() as u64)? > 128)
    }
}

/// `count` reads as "there would be … pairs".
pub fn too_many_pairs(count: impl std::fmt::Display, most: u64) -> Error {
    Error::limit(format!(
        "there would be {count} pairs, and {MAX_PAIRS} is {most}; \
         raise it, or do without them: join and a new store have {NO_PAIRS}, and dedup needs \
         them only for {AGAINST}"
    ))
}
