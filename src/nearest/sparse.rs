//! The exact search of sets and of weighted sets, through an inverted index.
//!
//! A query adds up its products with the items, term by term, from its rarest terms to its most
//! common. What the remaining terms can add is at most the product of the two norms over those
//! terms. Once that bound rules out most items, the others are compared exactly, and the long lists
//! of the common terms are never read.

mod count;
mod inverted;
mod search;

pub use count::SetCounter;
use inverted::Inverted;
use search::Searcher;

use super::{Block, Index, Method};
use crate::metric::tfidf;

/// A similarity that grows with the inner product of two items.
trait Similarity: Copy {
    /// The sorted terms of an item, and the weight of each.
    fn entries(item: &[u64]) -> (&[u64], impl Iterator<Item = f64>);

    /// Returns the similarity of two items from their inner `product` and their numbers of terms.
    fn score(product: f64, sizes: [f64; 2]) -> f64;

    /// The greatest inner product of two items whose weights have these sums of squares.
    fn most_product(squares: [f64; 2]) -> f64;

    /// Returns the least inner product that reaches `score`, for two items with `sizes` terms in
    /// total.
    fn least_product(score: f32, sizes: f32) -> f32;
}

/// Sorted sets, under Jaccard similarity.
#[derive(Clone, Copy)]
pub struct Sets;

impl Similarity for Sets {
    fn entries(item: &[u64]) -> (&[u64], impl Iterator<Item = f64>) {
        (item, item.iter().map(|_| 1.0))
    }

    fn score(product: f64, [a, b]: [f64; 2]) -> f64 {
        product / (a + b.max(product) - product)
    }

    fn most_product([a, b]: [f64; 2]) -> f64 {
        a.min(b).floor()
    }

    #[inline(always)]
    fn least_product(score: f32, sizes: f32) -> f32 {
        score / (1.0 + score) * sizes
    }
}

/// The weighted sets of [`tfidf`], under their cosine.
#[derive(Clone, Copy)]
pub struct Weighted;

impl Similarity for Weighted {
    fn entries(item: &[u64]) -> (&[u64], impl Iterator<Item = f64>) {
        let (terms, weights) = tfidf::entries(item);
        (terms, weights.iter().copied())
    }

    fn score(product: f64, _: [f64; 2]) -> f64 {
        tfidf::rounded(product)
    }

    fn most_product([a, b]: [f64; 2]) -> f64 {
        (a * b).sqrt()
    }

    #[inline(always)]
    fn least_product(score: f32, _: f32) -> f32 {
        score - tfidf::STEP as f32
    }
}

/// The bytes that an index takes per term of an item, at worst (when no other item has the term).
/// `ITEM_BYTES` is the fixed cost per item.
const TERM_BYTES: usize = 64;
const ITEM_BYTES: usize = 160;

impl Method for Sets {
    fn index<'a>(&'a self, block: &'a Block) -> Box<dyn Index + 'a> {
        Box::new(Searcher::<Self>::new(Inverted::new::<Self>(block)))
    }

    fn bytes(&self, words: usize) -> usize {
        ITEM_BYTES + (8 + TERM_BYTES) * words
    }
}

impl Method for Weighted {
    fn index<'a>(&'a self, block: &'a Block) -> Box<dyn Index + 'a> {
        Box::new(Searcher::<Self>::new(Inverted::new::<Self>(block)))
    }

    fn bytes(&self, words: usize) -> usize {
        ITEM_BYTES + (8 + TERM_BYTES / 2) * words
    }
}
