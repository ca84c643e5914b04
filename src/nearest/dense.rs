//! Nearest-neighbour search of vectors and bit strings: a pass over short codes of all items leaves
//! a few to be compared exactly.
//!
//! A code gives each pair a *floor*: a lower bound on its cost, which holds for certain or with a
//! stated probability. Neighbours are ranked by the greater of floor and exact cost. That number
//! depends on the pair alone, so skipping items whose floor exceeds the K-th best so far never
//! changes the result, and a true neighbour is lost only if its own floor is wrong.

mod codes;
mod vectors;

use codes::{Codes, TILE, Table};
pub use vectors::Vectors;

use super::lanes::{LANES, lanes};
use super::{Best, Block, Index, Method, Neighbour};
use crate::metric::{Family, Items};
use crate::simd::backend::with_backend;
use crate::simd::{Simd, prefetch};
use crate::text::mix;

/// How many queries are scored against one tile (a batch of item codes) while it is in the cache.
const BATCH: usize = 64;
/// How many candidates ahead of the current comparison have their items prefetched.
const AHEAD: usize = 4;
/// Once a query has more pending candidates than this, they are all compared exactly or dropped.
const WAITING: usize = 1024;

/// An item that may be a neighbour: a lower bound on its cost, and its index in the block.
type Candidate = (f64, usize);

/// A way to compress items into short codes, and to get from a code a lower bound on the item's
/// cost to a query.
trait Coding {
    /// The data of one query that is needed besides its look-up tables.
    type Query;

    fn norm(&self, item: &[u64]) -> f32;

    /// Appends an item's code, four bits to a byte.
    fn code(&self, item: &[u64], code: &mut Vec<u8>);

    /// Appends the query's look-up tables, one for each four bits of a code, with entries of at
    /// most 15. The sum of the entries that a code selects estimates its distance from the query.
    fn query(&self, item: &[u64], tables: &mut Vec<Table>) -> Self::Query;

    /// Returns the largest sum of table entries for which an item's lower bound on cost can still
    /// be `most` or less, given that its norm lies in `norms`.
    fn most_sum(&self, query: &Self::Query, most: f64, norms: [f32; 2]) -> u16;

    fn floor(&self, query: &Self::Query, sum: u16, norm: f32) -> f64;

    /// Compares two items exactly. Returns the cost (lower is closer) and the score to report.
    fn compare(&self, a: &[u64], b: &[u64]) -> (f64, f64);
}

struct Coded<'a, C> {
    coding: &'a C,
    block: &'a Block,
    /// Each item's norm and its index in the block, in the order of `codes`. Items in one tile
    /// (`TILE` consecutive codes) have similar norms.
    coded: Vec<(f32, u32)>,
    codes: Codes,
}

impl<'a, C: Coding> Coded<'a, C> {
    fn new(coding: &'a C, block: &'a Block) -> Self {
        let mut coded = Vec::from_iter(block.items.iter().map(|item| coding.norm(item)).zip(0..));
        coded.sort_unstable_by_key(|&(norm, place)| (norm.to_bits(), mix(u64::from(place))));
        // Shuffle the tiles, so that the first few are a fair sample and soon give a tight cost
        // limit.
        let whole = coded.as_chunks_mut::<TILE>().0;
        whole.sort_by_cached_key(|tile| mix(!u64::from(tile[0].1)));
        let (mut codes, mut code) = (Codes::default(), Vec::new());
        for &(_, place) in &coded {
            code.clear();
            coding.code(block.items.get(place as usize), &mut code);
            codes.push(&code);
        }
        Self { coding, block, coded, codes }
    }

    /// Drops the `waiting` candidates whose lower bound is too high to enter `best`, and compares
    /// up to `most` of the others exactly, lowest bound first. Returns the number of comparisons.
    fn settle(
        &self,
        query: &[u64],
        waiting: &mut Vec<Candidate>,
        most: usize,
        best: &mut Best,
    ) -> u64 {
        let (Block { nodes, items }, mut comparisons) = (self.block, 0);
        waiting.retain(|&(floor, _)| floor <= best.most());
        let (order, most) =
            (|a: &Candidate, b: &Candidate| a.0.total_cmp(&b.0), most.min(waiting.len()));
        if most < waiting.len() {
            waiting.select_nth_unstable_by(most, order);
        }
        waiting[..most].sort_unstable_by(order);
        waiting[..most].iter().take(AHEAD).for_each(|next| prefetch(items.get(next.1)));
        for (at, &(floor, place)) in waiting[..most].iter().enumerate() {
            if floor <= best.most() && best.admits(floor, nodes[place]) {
                waiting[..most].get(at + AHEAD).inspect(|next| prefetch(items.get(next.1)));
                let (cost, score) = self.coding.compare(query, items.get(place));
                best.offer(Neighbour { cost: cost.max(floor), node: nodes[place], score });
                comparisons += 1;
            }
        }
        waiting.drain(..most);
        comparisons
    }

    #[inline(always)]
    fn search_batch(&self, backend: impl codes::Scan, items: &[&[u64]], best: &mut [Best]) -> u64 {
        let (mut tables, mut comparisons) = (Vec::new(), 0);
        let queries = Vec::from_iter(items.iter().map(|item| self.coding.query(item, &mut tables)));
        let (mut waiting, width) = (vec![Vec::new(); items.len()], tables.len() / items.len());
        for (tile, coded) in self.coded.chunks(TILE).enumerate() {
            let is_last = TILE * (tile + 1) >= self.coded.len();
            let norms = [coded[0].0, coded[coded.len() - 1].0];
            for (at, (query, best)) in queries.iter().zip(&mut *best).enumerate() {
                let sums = backend.sums(self.codes.tile(tile), &tables[width * at..][..width]);
                let most_sum = self.coding.most_sum(query, best.most(), norms);
                for (sums, coded) in sums.as_chunks::<LANES>().0.iter().zip(coded.chunks(LANES)) {
                    for lane in lanes(|lane| sums[lane] <= most_sum) {
                        let Some(&(norm, place)) = coded.get(lane) else { break };
                        waiting[at]
                            .push((self.coding.floor(query, sums[lane], norm), place as usize));
                    }
                }
                // Compare a few candidates now, to tighten the cost limit. The others wait, because
                // a later limit rules most of them out.
                let most = match waiting[at].len() {
                    count if is_last || count > WAITING => count,
                    _ if (tile + 1).is_power_of_two() => best.count(),
                    _ => continue,
                };
                comparisons += self.settle(items[at], &mut waiting[at], most, best);
            }
        }
        comparisons
    }
}

impl<C: Coding> Index for Coded<'_, C> {
    fn search(&mut self, queries: &Items, best: &mut [Best]) -> u64 {
        let queries = Vec::from_iter(queries.iter());
        let search = |(queries, best)| {
            with_backend!(Simd::best(), |backend| self.search_batch(backend, queries, best))
        };
        queries.chunks(BATCH).zip(best.chunks_mut(BATCH)).map(search).sum()
    }
}

/// Bit strings under Hamming distance. They are their own codes, so the search is exact.
pub struct Bits;

impl Bits {
    /// Whether Hamming distances between items of this length fit in a `u16`.
    pub fn fits(item: &[u64]) -> bool {
        64 * item.len() <= usize::from(u16::MAX)
    }
}

fn nibbles(item: &[u64]) -> impl Iterator<Item = u8> {
    item.iter().flat_map(|word| (0..16).map(move |at| (word >> (4 * at)) as u8 & 15))
}

impl Coding for Bits {
    type Query = ();

    fn norm(&self, _: &[u64]) -> f32 {
        0.0
    }

    fn code(&self, item: &[u64], code: &mut Vec<u8>) {
        code.extend(nibbles(item));
    }

    fn query(&self, item: &[u64], tables: &mut Vec<Table>) {
        let table = |own: u8| std::array::from_fn(|other| (own ^ other as u8).count_ones() as u8);
        tables.extend(nibbles(item).map(table));
    }

    fn most_sum(&self, (): &(), most: f64, _: [f32; 2]) -> u16 {
        most as u16
    }

    fn floor(&self, (): &(), sum: u16, _: f32) -> f64 {
        sum.into()
    }

    fn compare(&self, a: &[u64], b: &[u64]) -> (f64, f64) {
        let distance: u32 = a.iter().zip(b).map(|(a, b)| (a ^ b).count_ones()).sum();
        (distance.into(), distance.into())
    }
}

impl Method for Bits {
    fn index<'a>(&'a self, block: &'a Block) -> Box<dyn Index + 'a> {
        Box::new(Coded::new(self, block))
    }

    fn bytes(&self, words: usize) -> usize {
        48 + 24 * words
    }
}

/// Compares every pair exactly, under any metric.
pub struct AllPairs {
    pub family: Box<dyn Family>,
    pub is_similarity: bool,
}

impl Method for AllPairs {
    fn index<'a>(&'a self, block: &'a Block) -> Box<dyn Index + 'a> {
        Box::new((self, block))
    }

    fn bytes(&self, words: usize) -> usize {
        16 + 8 * words
    }
}

impl Index for (&AllPairs, &Block) {
    fn search(&mut self, queries: &Items, best: &mut [Best]) -> u64 {
        let (AllPairs { family, is_similarity }, Block { nodes, items }) = *self;
        for (&node, item) in nodes.iter().zip(items.iter()) {
            for (query, best) in queries.iter().zip(&mut *best) {
                let score = family.score(query, item);
                let cost = if *is_similarity { -score } else { score };
                best.offer(Neighbour { cost, node, score });
            }
        }
        (nodes.len() * queries.len()) as u64
    }
}
