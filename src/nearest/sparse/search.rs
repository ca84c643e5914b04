//! Searches an inverted index for the best matches of one query at a time.

use std::marker::PhantomData;

use super::Similarity;
use super::inverted::{ByLevel, Inverted, RAREST, TILE, rest_squares};
use crate::metric::Items;
use crate::nearest::lanes::{LANES, lanes};
use crate::nearest::{Best, Index, Neighbour};
use crate::simd::Simd;
use crate::simd::backend::with_backend;

/// An exact comparison takes about as long as reading this many postings.
const COMPARISON_COST: usize = 100;
/// Scanning the partial sums of this many items takes about as long as reading one posting.
const ITEMS_PER_POSTING: usize = 8;

pub struct Searcher<'a, S> {
    index: Inverted<'a>,
    /// The query's terms that occur in the index, grouped by rarity. `weights` has the query's
    /// weight for every indexed term.
    terms: ByLevel<Vec<u32>>,
    weights: Vec<f64>,
    size: f64,
    /// For each indexed item: its inner product with the query over the posting lists read so far,
    /// or −∞ once it has been compared exactly.
    sums: Vec<f32>,
    /// The indexes at which `sums` is not 0. Complete only while `has_all_touched`, which is
    /// cleared once scanning all of `sums` would be quicker.
    touched: Vec<u32>,
    has_all_touched: bool,
    comparisons: u64,
    similarity: PhantomData<S>,
}

impl<S: Similarity> Index for Searcher<'_, S> {
    fn search(&mut self, queries: &Items, best: &mut [Best]) -> u64 {
        for (query, best) in queries.iter().zip(best) {
            with_backend!(Simd::best(), |_backend| self.search_one(query, best));
        }
        std::mem::take(&mut self.comparisons)
    }
}

impl<'a, S: Similarity> Searcher<'a, S> {
    pub fn new(index: Inverted<'a>) -> Self {
        Self {
            terms: Default::default(),
            weights: vec![0.0; index.levels.len()],
            size: 0.0,
            sums: vec![0.0; index.sizes.len()],
            touched: Vec::new(),
            has_all_touched: true,
            comparisons: 0,
            similarity: PhantomData,
            index,
        }
    }

    #[inline(always)]
    fn search_one(&mut self, query: &[u64], best: &mut Best) {
        let (terms, weights) = S::entries(query);
        self.size = terms.len() as f64;
        let mut postings = [0; RAREST + 1];
        let squares = rest_squares(terms.iter().zip(weights).filter_map(|(term, weight)| {
            let number = *self.index.numbers.get(term)?;
            let level = self.index.levels[number as usize];
            self.weights[number as usize] = weight;
            self.terms[usize::from(level)].push(number);
            postings[usize::from(level)] += self.index.list(number).len();
            Some((level, weight))
        }));
        for level in (0..=RAREST).rev() {
            self.read_lists(level, postings[level]);
            let next = level.checked_sub(1).map_or(usize::MAX, |next| postings[next]);
            let pass = match self.has_all_touched {
                true => self.touched.len() + self.index.tiles.len(),
                false => self.sums.len() / ITEMS_PER_POSTING,
            };
            if next > pass {
                self.fill(best);
                if self.compare_rest(level, squares[level], next / COMPARISON_COST, best) {
                    break;
                }
            }
        }
        match self.has_all_touched {
            true => self.touched.iter().for_each(|&place| self.sums[place as usize] = 0.0),
            false => self.sums.fill(0.0),
        }
        self.touched.clear();
        self.has_all_touched = true;
        let terms = self.terms.iter_mut().flat_map(|terms| terms.drain(..));
        terms.for_each(|term| self.weights[term as usize] = 0.0);
    }

    #[inline(always)]
    fn read_lists(&mut self, level: usize, postings: usize) {
        let sums = &mut self.sums[..];
        self.has_all_touched &= self.touched.is_empty()
            || self.touched.len() + postings <= sums.len() / ITEMS_PER_POSTING;
        for &term in &self.terms[level] {
            let (weight, list) = (self.weights[term as usize].abs() as f32, self.index.list(term));
            if self.has_all_touched {
                let mut count = self.touched.len();
                self.touched.resize(count + list.len(), 0);
                for &(place, other) in list {
                    let sum = &mut sums[place as usize];
                    self.touched[count] = place;
                    count += usize::from(*sum == 0.0);
                    *sum += weight * other;
                }
                self.touched.truncate(count);
            } else {
                list.iter().for_each(|&(place, other)| sums[place as usize] += weight * other);
            }
        }
    }

    /// Fills the free entries of `best` with the items that have the greatest partial sums, so that
    /// there is a K-th best score to prune by.
    #[inline(always)]
    fn fill(&mut self, best: &mut Best) {
        let (room, sums) = (best.room(), &self.sums);
        if (1..self.touched.len()).contains(&room) {
            let key = |&place: &u32| -(sums[place as usize].to_bits() as i32 as i64);
            self.touched.select_nth_unstable_by_key(room, key);
            for at in 0..room {
                self.compare(self.touched[at] as usize, best);
            }
        }
    }

    /// Compares exactly every item that could still enter `best` through the query terms not yet
    /// read. Gives up and returns false if that looks like taking more than `budget` comparisons.
    #[inline(always)]
    fn compare_rest(&mut self, level: usize, square: f64, budget: usize, best: &mut Best) -> bool {
        let (rest, size, start) = (square.sqrt() as f32, self.size as f32, self.comparisons);
        // Allow for rounding error, because the sums are in single precision.
        let margin = 1.0 - (16.0 + size) * f32::EPSILON;
        let may_enter = |sum: f32, other_rest: f32, other_size: f32, best: &Best| {
            let least =
                S::least_product(margin * (-best.most()).max(0.0) as f32, size + other_size);
            sum + rest * other_rest >= least.max(f32::MIN_POSITIVE)
        };
        let passes = |this: &Self, place: usize, best: &Best| {
            let Inverted { rests, sizes, .. } = &this.index;
            may_enter(this.sums[place], rests[level][place], sizes[place], best)
        };
        let is_over = |this: &Self, done: usize, of: usize| {
            (this.comparisons - start) as f64 > budget as f64 * (0.25 + done as f64 / of as f64)
        };
        let count = self.index.items.len();
        if !self.has_all_touched {
            for first in (0..count).step_by(LANES) {
                let [sums, rests, sizes] =
                    [&self.sums, &self.index.rests[level], &self.index.sizes]
                        .map(|numbers| &numbers[first..first + LANES]);
                let passing = lanes(|at| may_enter(sums[at], rests[at], sizes[at], best));
                for at in passing {
                    self.compare(first + at, best);
                    if is_over(self, first, count) {
                        return false;
                    }
                }
            }
            return true;
        }
        let touched = self.touched.len();
        for at in 0..touched {
            let place = self.touched[at] as usize;
            if passes(self, place, best) {
                self.compare(place, best);
                if is_over(self, at, touched) {
                    return false;
                }
            }
        }
        let mut place = 0;
        for tile in 0..self.index.tiles.len() {
            place = place.max(TILE * tile);
            let end = count.min(TILE * (tile + 1));
            if place < end && self.admits_untouched(tile, level, square, best) {
                while place < end {
                    // If an item that shares no term read so far is refused, skip those that differ
                    // from it only in rare terms: they tie with it, and come later.
                    let is_refused = self.sums[place] == 0.0
                        && !(passes(self, place, best) && self.compare(place, best));
                    place = match is_refused {
                        true => self.index.items[place].variants_end as usize,
                        false => place + 1,
                    };
                }
                if is_over(self, place, count) {
                    return false;
                }
            }
        }
        true
    }

    /// Whether any item of the tile (a run of `TILE` items) could enter `best` through the unread
    /// query terms alone. The bound is tight enough to rule out later items that would only tie.
    #[inline(always)]
    fn admits_untouched(&self, tile: usize, level: usize, square: f64, best: &Best) -> bool {
        let tile = &self.index.tiles[tile];
        let product = S::most_product([square, tile.rest_squares[level]]);
        product > 0.0
            && best.admits(-S::score(product, [self.size, tile.least_size]), tile.first_node)
    }

    /// Scores the item at index `place` exactly and offers it to `best`, unless that was done
    /// before. Returns whether `best` accepted it.
    #[inline(always)]
    fn compare(&mut self, place: usize, best: &mut Best) -> bool {
        match std::mem::replace(&mut self.sums[place], f32::NEG_INFINITY) {
            f32::NEG_INFINITY => return false,
            0.0 => self.touched.push(place as u32),
            _ => {}
        }
        self.comparisons += 1;
        let Inverted { block, items, terms, .. } = &self.index;
        let item = &items[place];
        let terms = &terms[item.terms.start as usize..item.terms.end as usize];
        let weights = S::entries(block.items.get(item.in_block as usize)).1;
        let products =
            terms.iter().zip(weights).map(|(&term, it)| self.weights[term as usize] * it);
        let score = S::score(products.sum(), [self.size, terms.len() as f64]);
        score > 0.0 && best.offer(Neighbour { cost: -score, node: item.node, score })
    }
}
