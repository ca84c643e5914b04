//! An inverted index of a block, with the norms that bound what its common terms can add.
//!
//! A term's *level* is 0 if over half of the items have it, 1 if over a quarter do, and so on up to
//! [`RAREST`]. An item's *rest* at a level is its weights for the terms of all lower (commoner)
//! levels. An item's *place* is its index in `items`.

use std::ops::Range;

use foldhash::HashMap;

use super::Similarity;
use crate::metric::random::fold;
use crate::nearest::Block;

pub const RAREST: usize = 8;
/// The number of consecutive items that share one upper bound on their scores.
pub const TILE: usize = 128;

pub type ByLevel<T> = [T; RAREST + 1];

pub struct Inverted<'a> {
    pub block: &'a Block,
    /// Maps each term to a dense number, which indexes `levels` and the posting lists.
    pub numbers: HashMap<u64, u32>,
    pub levels: Vec<u8>,
    list_starts: Vec<u32>,
    /// All posting lists, end to end. A posting is an index into `items`, and the magnitude of the
    /// term's weight in that item.
    postings: Vec<(u32, f32)>,
    /// The term numbers of all items, end to end.
    pub terms: Vec<u32>,
    /// The items, ordered by the best score that their common terms alone could reach, highest
    /// first.
    pub items: Vec<Indexed>,
    /// Each item's number of terms. `rests` has, for each level of rarity, the norm of each item's
    /// weights over commoner terms. Both follow the order of `items`, padded to a multiple of
    /// `TILE`.
    pub sizes: Vec<f32>,
    pub rests: ByLevel<Vec<f32>>,
    pub tiles: Vec<Tile>,
}

pub struct Indexed {
    pub node: u64,
    pub in_block: u32,
    pub terms: Range<u32>,
    /// The index just past the run of items that differ from this one only in their rarest terms.
    pub variants_end: u32,
}

/// The most favourable values among [`TILE`] consecutive items, which bound the score of them all.
#[derive(Clone)]
pub struct Tile {
    pub rest_squares: ByLevel<f64>,
    pub least_size: f64,
    pub first_node: u64,
}

/// Takes each term's level of rarity and its weight. Returns, for each level, the sum of squared
/// weights over all lower (commoner) levels, rounded up by more than any floating-point error.
pub fn rest_squares(terms: impl Iterator<Item = (u8, f64)>) -> ByLevel<f64> {
    let (mut squares, mut allowance) = ([0.0; RAREST + 1], 1.0 + 4.0 * f64::EPSILON);
    for (level, weight) in terms {
        squares[usize::from(level)] += weight * weight;
        allowance += f64::EPSILON;
    }
    let mut rests = [0.0; RAREST + 1];
    (0..RAREST).for_each(|level| rests[level + 1] = rests[level] + squares[level]);
    rests.map(|rest| allowance * rest)
}

impl<'a> Inverted<'a> {
    pub fn new<S: Similarity>(block: &'a Block) -> Self {
        let (mut numbers, mut holders) = (HashMap::default(), Vec::<u32>::new());
        let (mut terms, mut items) = (Vec::new(), Vec::with_capacity(block.nodes.len()));
        for (in_block, (&node, item)) in (0..).zip(block.nodes.iter().zip(block.items.iter())) {
            let start = terms.len() as u32;
            for &term in S::entries(item).0 {
                let number = *numbers.entry(term).or_insert_with(|| {
                    holders.push(0);
                    holders.len() as u32 - 1
                });
                holders[number as usize] += 1;
                terms.push(number);
            }
            items.push(Indexed {
                node,
                in_block,
                terms: start..terms.len() as u32,
                variants_end: 0,
            });
        }
        let level = |&count: &u32| (items.len() as u32 / count).ilog2().min(RAREST as u32) as u8;
        let levels = Vec::from_iter(holders.iter().map(level));
        let entries = |item: &Indexed| {
            let numbers = &terms[item.terms.start as usize..item.terms.end as usize];
            let weights = S::entries(block.items.get(item.in_block as usize)).1;
            numbers.iter().map(|&number| number as usize).zip(weights)
        };
        let squares = |item: &Indexed| {
            rest_squares(entries(item).map(|(number, weight)| (levels[number], weight)))
        };

        // Sort the items by the best score that their common terms could reach. Near-copies differ
        // only in rare terms, so the best of them come first, and the later tiles' bounds rule the
        // others out.
        let mut keyed = Vec::from_iter(items.into_iter().map(|item| {
            let (rest, size) = (squares(&item)[RAREST], item.terms.len());
            let reach = S::score(S::most_product([rest; 2]), [size as f64; 2]);
            let common = entries(&item).filter(|&(number, _)| usize::from(levels[number]) < RAREST);
            let hash = common.fold(size as u64, |hash, (number, weight)| {
                fold(fold(hash, number as u64), weight.to_bits())
            });
            ((!reach.to_bits(), hash), item)
        }));
        keyed.sort_unstable_by_key(|(key, item)| (*key, item.node));
        let mut end = 0;
        for variants in keyed.chunk_by_mut(|a, b| a.0 == b.0) {
            end += variants.len() as u32;
            variants.iter_mut().for_each(|(_, item)| item.variants_end = end);
        }
        let items = Vec::from_iter(keyed.into_iter().map(|(_, item)| item));

        let mut end = 0;
        let mut list_starts = Vec::from_iter(holders.into_iter().chain([0]).map(|count| {
            end += count;
            end
        }));
        let mut postings = vec![(0, 0.0); terms.len()];
        let tile = Tile { rest_squares: [0.0; _], least_size: f64::MAX, first_node: u64::MAX };
        let mut tiles = vec![tile; items.len().div_ceil(TILE)];
        let mut sizes = vec![0.0; TILE * tiles.len()];
        let mut rests: ByLevel<_> = std::array::from_fn(|_| sizes.clone());
        for (place, item) in items.iter().enumerate().rev() {
            for (number, weight) in entries(item) {
                list_starts[number] -= 1;
                postings[list_starts[number] as usize] = (place as u32, weight.abs() as f32);
            }
            let tile = &mut tiles[place / TILE];
            for (level, square) in squares(item).into_iter().enumerate() {
                rests[level][place] = square.sqrt() as f32;
                tile.rest_squares[level] = tile.rest_squares[level].max(square);
            }
            sizes[place] = item.terms.len() as f32;
            tile.least_size = tile.least_size.min(item.terms.len() as f64);
            tile.first_node = tile.first_node.min(item.node);
        }
        Self { block, numbers, levels, list_starts, postings, terms, items, sizes, rests, tiles }
    }

    #[inline]
    pub fn list(&self, term: u32) -> &[(u32, f32)] {
        let [start, end] = [term, term + 1].map(|at| self.list_starts[at as usize] as usize);
        &self.postings[start..end]
    }
}
