//! What the planner knows of a corpus: its size, and how many of its pairs lie at each distance.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// The histogram rounds away this many low bits of each `f32` distance to choose its bin.
const DROPPED_BITS: u32 = 15;

#[derive(Clone, Debug)]
pub struct Profile {
    /// The number of distinct items, if the corpus was counted.
    pub records: Option<f64>,
    pub sizes: Sizes,
    /// The mean size of an unfinished item, in 64-bit words. For text it includes repeated
    /// shingles.
    pub draft_words: f64,
    /// (distance, pairs per record at that distance), by ascending distance.
    pub pairs: Vec<(f64, f64)>,
    /// The share of sets with too few rare elements to fill the prefix that a prefix filter
    /// indexes.
    pub without_rare_prefix: f64,
    /// How many records of the corpus may contain an element that the sample has only once.
    pub rare_holders: f64,
    /// The most pairs per record, at any one distance, that the sample may have missed.
    pub unseen: f64,
}

impl Profile {
    /// The profile of a corpus that was not sampled.
    pub fn unknown(records: Option<f64>) -> Self {
        let (sizes, pairs, unseen) = (Sizes::default(), Vec::new(), f64::INFINITY);
        Self {
            records,
            sizes,
            draft_words: sizes.mean,
            pairs,
            without_rare_prefix: 1.0,
            rare_holders: 0.0,
            unseen,
        }
    }
}

/// The sizes of a corpus's items, in 64-bit words.
#[derive(Clone, Copy, Debug)]
pub struct Sizes {
    pub mean: f64,
    /// The median size within the smallest, middle and largest third of the items.
    pub thirds: [f64; 3],
}

impl Default for Sizes {
    fn default() -> Self {
        Self { mean: 128.0, thirds: [128.0; 3] }
    }
}

impl Sizes {
    pub fn of(mut sizes: Vec<u64>) -> Self {
        if sizes.is_empty() {
            return Self::default();
        }
        sizes.sort_unstable();
        let mean = sizes.iter().sum::<u64>() as f64 / sizes.len() as f64;
        Self { mean, thirds: [1, 3, 5].map(|sixths| sizes[sizes.len() * sixths / 6] as f64) }
    }

    /// A typical item size, which outliers do not affect. Signature filters are sized for it.
    pub fn usual(self) -> f64 {
        self.thirds.iter().sum::<f64>() / 3.0
    }
}

/// A histogram of distances. Its counts are integers, so merging in any order has the same result.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Histogram(BTreeMap<u32, u64>);

impl Histogram {
    pub fn add(&mut self, distance: f64, count: u64) {
        let bits = (distance.clamp(0.0, 1e38) as f32 + 0.0).to_bits();
        *self.0.entry((bits + (1 << (DROPPED_BITS - 1))) >> DROPPED_BITS).or_default() += count;
    }

    pub fn merge(&mut self, other: &Self) {
        other.bins().for_each(|(distance, count)| self.add(distance, count));
    }

    pub fn total(&self) -> u64 {
        self.0.values().sum()
    }

    fn bins(&self) -> impl Iterator<Item = (f64, u64)> {
        self.0.iter().map(|(bin, &count)| (f32::from_bits(bin << DROPPED_BITS).into(), count))
    }

    /// The distance within which `share` of the counted pairs lie. `None` if the histogram is
    /// empty.
    pub fn quantile(&self, share: f64) -> Option<f64> {
        let (rank, mut seen) = ((self.total().checked_sub(1)? as f64 * share) as u64, 0);
        let holds_rank = |&(_, count): &(f64, u64)| {
            seen += count;
            seen > rank
        };
        self.bins().find(holds_rank).map(|(distance, _)| distance)
    }

    /// Merges the bins into a few dozen of (mean distance, weighted count of pairs). `weight` takes
    /// the number of counted pairs that are nearer than a bin, and returns the weight of a pair in
    /// that bin.
    pub fn summary(&self, weight: impl Fn(u64) -> f64) -> Vec<(f64, f64)> {
        let (mut summary, mut before, mut count, mut sum) = (Vec::new(), 0, 0, 0.0);
        let mut bins = self.bins().peekable();
        while let Some((distance, more)) = bins.next() {
            (count, sum) = (count + more, sum + distance * more as f64);
            // The nearest pairs decide the cost, so their merged bins are the smallest.
            if bins.peek().is_none_or(|&(_, next)| count + next > before / 3) {
                summary.push((sum / count as f64, count as f64 * weight(before)));
                (before, count, sum) = (before + count, 0, 0.0);
            }
        }
        summary
    }
}

/// Whether a set of `size` elements has enough `rare` ones, which no other sampled set has, to fill
/// the prefix that a prefix filter indexes.
pub fn has_rare_prefix(rare: usize, size: usize, threshold: f64) -> bool {
    rare as f64 > size as f64 * (1.0 - threshold) / (1.0 + threshold)
}
