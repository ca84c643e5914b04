//! From band keys to the pairs of items that are truly similar. Every command shares this graph.

mod audit;
mod banded;
mod buckets;
mod exhaustive;
mod heavy;
mod links;
mod oversized;
mod partitions;
mod prefix;
mod sketches;
mod verify;

use std::borrow::Borrow;

pub use buckets::{NoStoredBuckets, StoredBuckets};
pub use partitions::ItemPartitions;
pub use sketches::Sketches;

use super::rows::{Edge, Item, Partitioner, Wanted};
use crate::error::{Error, Result};
use crate::exec::WorkerContext;
use crate::exec::spill::{Rows, Sorted, Sorter};
use crate::metric::{Banding, Family, Sketcher};
use crate::plan::Hashing;
use crate::setting::{AGAINST, MAX_PAIRS, NO_PAIRS, STRICT};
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
        if self.banding.is_exhaustive() {
            return self.compare_everything(fetch(self.want_all(sketches.borrow())?)?);
        }
        let (buckets, wanted) = self.fill_buckets(sketches.borrow(), stored)?;
        drop(sketches);
        let items = fetch(wanted)?;
        let partitions = ItemPartitions::new(self, &items)?;
        self.refuse_oversized(&buckets.oversized, &partitions)?;

        let (mut edges, mut verifier) = (Sorter::new(&self.ctx.pool), partitions.verifier());
        self.pair_off(&buckets.small, &mut verifier)?;
        let comparisons = match self.goal {
            Goal::Pairs(_) => {
                self.pair_heavy(
                    &self.tokens(&items, &buckets.heavy)?,
                    None,
                    usize::MAX,
                    &mut verifier,
                )?;
                verifier.keep_matches(&mut edges)?
            }
            Goal::Links => {
                verifier.keep_matches(&mut edges)?
                    + self.link_heavy(&buckets, &partitions, &mut edges)?
            }
        };
        Ok(Found { edges: edges.finish()?.into_rows()?, items, comparisons })
    }
}

/// `count` reads as "there would be … pairs".
pub fn too_many_pairs(count: impl std::fmt::Display, most: u64) -> Error {
    Error::limit(format!(
        "there would be {count} pairs, and {MAX_PAIRS} is {most}; \
         raise it, or do without them: join and a new store have {NO_PAIRS}, and dedup needs \
         them only for {STRICT} and {AGAINST}"
    ))
}
