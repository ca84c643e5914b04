//! Finds the best K items of a block for each query, with no threshold.
//!
//! A [`Method`] builds an [`Index`] over a [`Block`] of items that fits in memory. Each query
//! carries its [`Best`] from one block to the next, and the worst of those prunes the search. The
//! result does not depend on how the items are cut into blocks, or on the order of the blocks.

mod best;
mod dense;
mod sparse;
#[cfg(test)]
mod tests;

pub use best::{Best, Neighbour};
pub use dense::{AllPairs, Bits, Vectors};
pub use sparse::{SetCounter, Sets, Weighted};

use crate::metric::Items;

/// Finished items without their group, and the node of each.
#[derive(Default)]
pub struct Block {
    pub nodes: Vec<u64>,
    pub items: Items,
}

/// How the items of one metric are searched.
pub trait Method {
    fn index<'a>(&'a self, block: &'a Block) -> Box<dyn Index + 'a>;

    /// The most bytes that an item of so many words takes in a block and in its index.
    fn bytes(&self, words: usize) -> usize;
}

pub trait Index {
    /// Offers each query's `best` all the items that could be among them. Returns the number of
    /// exact comparisons.
    fn search(&mut self, queries: &Items, best: &mut [Best]) -> u64;
}
