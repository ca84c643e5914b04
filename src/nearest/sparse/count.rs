//! Counts the sets that a query matches, without listing them.

use super::inverted::{Inverted, RAREST, TILE};
use super::{Sets, Similarity};
use crate::nearest::Block;

/// Counts the indexed sets that match a query. Sets that differ only in rare elements score the
/// same against any query that has none of those, so many near-copies are counted in one step.
pub struct SetCounter<'a> {
    index: Inverted<'a>,
    /// Prefix sums: for each position in the index, how many records the items before it stand for.
    records_before: Vec<u64>,
    /// For each term, whether the current query has it and it is not rare.
    is_common: Vec<bool>,
    /// For each indexed item, how many rare elements it shares with the current query.
    rare: Vec<u32>,
}

impl<'a> SetCounter<'a> {
    /// `records[i]` is the number of records that item `i` of the block stands for.
    pub fn new(block: &'a Block, records: &[u64]) -> Self {
        let (index, mut sum) = (Inverted::new::<Sets>(block), 0);
        let sums = index.items.iter().map(|item| {
            sum += records[item.in_block as usize];
            sum
        });
        Self {
            records_before: [0].into_iter().chain(sums).collect(),
            is_common: vec![false; index.levels.len()],
            rare: vec![0; index.items.len()],
            index,
        }
    }

    /// Returns how many records have a Jaccard similarity of `threshold` or more with `query`, and
    /// the best of their similarities.
    pub fn count(&mut self, query: &[u64], threshold: f64) -> (u64, f64) {
        let Self { index, records_before, is_common, rare } = self;
        let (mut common, mut touched) = (Vec::new(), Vec::new());
        for &term in query.iter().filter_map(|element| index.numbers.get(element)) {
            if usize::from(index.levels[term as usize]) < RAREST {
                is_common[term as usize] = true;
                common.push(term);
                continue;
            }
            for &(place, _) in index.list(term) {
                touched.extend((rare[place as usize] == 0).then_some(place as usize));
                rare[place as usize] += 1;
            }
        }
        let score = |shared: f64, size: f64| Sets::score(shared, [query.len() as f64, size]);
        let most_common = |place: usize| {
            Sets::most_product([
                common.len() as f64,
                index.tiles[place / TILE].rest_squares[RAREST],
            ])
        };
        // Returns an item's score from its shared common elements alone, and its score with `rare`
        // shared rare elements added.
        let scores = |place: usize, rare: u32| {
            let terms = &index.items[place].terms;
            let terms = &index.terms[terms.start as usize..terms.end as usize];
            let shared = terms.iter().filter(|&&term| is_common[term as usize]).count() as f64;
            [shared, shared + f64::from(rare)].map(|shared| score(shared, terms.len() as f64))
        };
        let (mut count, mut best, mut place) = (0, 0.0f64, 0);
        while let Some(item) = index.items.get(place) {
            if score(most_common(place), index.tiles[place / TILE].least_size) < threshold {
                place = (place / TILE + 1) * TILE;
                continue;
            }
            let ([alone, _], end) = (scores(place, 0), item.variants_end as usize);
            if alone >= threshold {
                (count, best) =
                    (count + records_before[end] - records_before[place], best.max(alone));
            }
            place = end;
        }
        for place in touched {
            let rare = std::mem::take(&mut rare[place]);
            if score(most_common(place) + f64::from(rare), index.sizes[place].into()) >= threshold {
                let [alone, whole] = scores(place, rare);
                let is_new = alone < threshold && whole >= threshold;
                count += u64::from(is_new) * (records_before[place + 1] - records_before[place]);
                best = best.max(whole);
            }
        }
        common.into_iter().for_each(|term| is_common[term as usize] = false);
        (count, best)
    }
}
