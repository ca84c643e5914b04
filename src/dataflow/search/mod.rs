//! From band keys to the pairs of items that are truly similar. Every command shares this graph.

mod audit;
mod banded;
mod buckets;
mod crowds;
mod everything;
mod floods;
mod links;
mod prefix;
mod shelves;
mod sketches;
mod verify;

pub use buckets::{Mates, NoMates};
pub use shelves::Shelves;
pub use sketches::Sketches;

use std::borrow::Borrow;

use super::Crew;
use super::rows::{Edge, Homes, Item, SHARDS, Wanted, shard_of};
use crate::error::{Error, Result};
use crate::lsh::{Banding, Family, Hashing, Sketcher};
use crate::spill::{Rows, Sorted, Sorter};

pub const DEFAULT_MAX_PAIRS: u64 = 1_000_000_000;

pub struct Search<'a> {
    pub crew: &'a Crew<'a>,
    pub family: &'a dyn Family,
    pub banding: Banding,
    pub sketcher: &'a dyn Sketcher,
    pub homes: Homes<'a>,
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
        crew: &'a Crew<'a>,
        hashing: &'a Hashing,
        homes: Homes<'a>,
        scope: Scope<'a>,
        goal: Goal,
    ) -> Self {
        let (family, sketcher) = (&*hashing.family, &*hashing.sketcher);
        Self { crew, family, banding: hashing.plan.banding, sketcher, homes, scope, goal }
    }

    /// `fetch` gives this worker's wanted items, in order. It may leave out those that are gone.
    pub fn run(
        &self,
        sketches: impl Borrow<Sketches>,
        mates: &mut impl Mates,
        fetch: impl FnOnce(Sorted<Wanted>) -> Result<Rows<Item>>,
    ) -> Result<Found> {
        if self.banding.is_exhaustive() {
            return self.compare_everything(fetch(self.want_all(sketches.borrow())?)?);
        }
        let (buckets, wanted) = self.fill_buckets(sketches.borrow(), mates)?;
        drop(sketches);
        let items = fetch(wanted)?;
        let shelves = Shelves::new(self, &items)?;
        self.refuse_floods(&buckets.floods, &shelves)?;

        let (mut edges, mut trial) = (Sorter::new(&self.crew.space), shelves.trial());
        self.pair_off(&buckets.small, &mut trial)?;
        let comparisons = match self.goal {
            Goal::Pairs(_) => {
                self.pair_crowds(
                    &self.tokens(&items, &buckets.crowded)?,
                    None,
                    usize::MAX,
                    &mut trial,
                )?;
                trial.keep_matches(&mut edges)?
            }
            Goal::Links => {
                trial.keep_matches(&mut edges)?
                    + self.link_crowds(&buckets, &shelves, &mut edges)?
            }
        };
        Ok(Found { edges: edges.finish()?.into_rows()?, items, comparisons })
    }
}

/// `count` reads as "there would be … pairs".
pub fn too_many_pairs(count: impl std::fmt::Display, most: u64) -> Error {
    Error::failed(format!(
        "there would be {count} pairs, and --max-pairs is {most}; \
         raise it, or do without them: join and a new store have --no-pairs, and dedup needs \
         them only for --strict and --against"
    ))
}
