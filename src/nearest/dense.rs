//! The search of vectors and bit strings: a pass over short codes of all items, which leaves a few
//! to be compared exactly.
//!
//! A code gives each pair a *floor*: a cost that the pair has at least, for certain or with a stated
//! chance. A neighbour is chosen by the greater of its floor and its exact cost. That number depends
//! on the pair alone, so skipping the items whose floor is over the bar never changes the result,
//! and a true neighbour is lost only where its own floor is wrong.

mod codes;
mod vectors;

use codes::{Codes, TILE, Table};
pub use vectors::Vectors;

use super::{Best, Block, Index, Method, Neighbour};
use crate::metric::{Family, Items};
use crate::simd::backend::with_backend;
use crate::simd::{Simd, prefetch};
use crate::text::mix;

/// The queries that pass a tile of codes while it is in the cache.
const BATCH: usize = 64;
/// The candidates whose items are fetched into the cache while another is compared.
const AHEAD: usize = 4;
/// The most candidates that wait for one query.
const WAITING: usize = 1024;

/// A floor, and the place of its item in the block.
type Candidate = (f64, usize);

/// How items are coded, and what the codes say of a pair.
trait Coding {
    /// What a query needs beside its tables.
    type Query;

    fn norm(&self, item: &[u64]) -> f32;

    /// Appends an item's code, four bits to a byte.
    fn code(&self, item: &[u64], code: &mut Vec<u8>);

    /// Appends a table for each four bits of a code. Its entries are at most 15.
    fn query(&self, item: &[u64], tables: &mut Vec<Table>) -> Self::Query;

    /// An item with a greater sum of entries has a floor over `most`, if its norm lies in `norms`.
    fn most_sum(&self, query: &Self::Query, most: f64, norms: [f32; 2]) -> u16;

    fn floor(&self, query: &Self::Query, sum: u16, norm: f32) -> f64;

    /// The cost and the score.
    fn compare(&self, a: &[u64], b: &[u64]) -> (f64, f64);
}

struct Coded<'a, C> {
    coding: &'a C,
    block: &'a Block,
    /// The norm of each coded item, and its place in the block. Those of a tile have like norms.
    coded: Vec<(f32, u32)>,
    codes: Codes,
}

impl<'a, C: Coding> Coded<'a, C> {
    fn new(coding: &'a C, block: &'a Block) -> Self {
        let mut coded = Vec::from_iter(block.items.iter().map(|item| coding.norm(item)).zip(0..));
        coded.sort_unstable_by_key(|&(norm, place)| (norm.to_bits(), mix(u64::from(place))));
        // The tiles are shuffled, so that the first few give a fair bar.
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

    /// Drops the waiting candidates that are over the bar, and compares up to `most` of the others,
    /// the lowest floors first.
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
                let mut passes = [0; TILE];
                for within in 0..TILE {
                    passes[within] = u8::from(sums[within] <= most_sum);
                }
                for within in memchr::memchr_iter(1, &passes[..coded.len()]) {
                    let (norm, place) = coded[within];
                    waiting[at]
                        .push((self.coding.floor(query, sums[within], norm), place as usize));
                }
                // A few comparisons lower the bar. The others wait, for a later bar spares most.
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
    /// Whether the distances of such items fit a sum.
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
