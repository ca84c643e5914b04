//! Finds the best K items of a block for each query, with no threshold.
//!
//! A [`Method`] builds an [`Index`] over a [`Block`] of items that fits in memory. Each query
//! carries its [`Best`] from one block to the next, and the worst of those prunes the search. The
//! result does not depend on how the items are cut into blocks, or on the order of the blocks.

mod best;
mod dense;
mod lanes;
mod sparse;
#[cfg(test)]
mod tests;

pub use best::{Best, Neighbour};
pub use dense::{AllPairs, Bits, Vectors};
pub use sparse::{SetCounter, Sets, Weighted};

use crate::metric::Items;

/// The items that one index covers, without their `--group` word, and the node number of each.
#[derive(Default)]
pub struct Block {
    pub nodes: Vec<u64>,
    pub items: Items,
}

/// How the items of one metric are searched.
pub trait Method {
    fn index<'a>(&'a self, block: &'a Block) -> Box<dyn Index + 'a>;

    /// Returns the most bytes that an item of `words` 64-bit words takes in a block and its index
    /// together.
    fn bytes(&self, words: usize) -> usize;
}

pub trait Index {
    /// For each query, offers the matching entry of `best` every indexed item that could be among
    /// its nearest. Returns the number of exact comparisons.
    fn search(&mut self, queries: &Items, best: &mut [Best]) -> u64;
}
