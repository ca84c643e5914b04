//! What the graph needs to know of a metric. An *item* is what is compared, as flat words.

use super::{Banding, Content, Decimal, Filter};

/// A metric at a threshold or radius, with its locality-sensitive hash functions.
pub trait Family: Send + Sync {
    fn encoder(&self) -> Box<dyn Encoder + '_>;

    /// The hash functions of a banding. They are shared by the workers of a process.
    fn sketcher(&self, banding: Banding, seed: u64) -> Box<dyn Sketcher>;

    /// The exact similarity or distance of two finished items, as users see it.
    fn score(&self, a: &[u64], b: &[u64]) -> f64;

    /// The score, if it meets the threshold or radius. Faster than `score` where it does not.
    fn matches(&self, a: &[u64], b: &[u64]) -> Option<f64>;

    /// The chance that one hash function agrees on two items at this distance.
    fn collision(&self, distance: f64, width: Option<f64>) -> f64;

    /// For items of this many words.
    fn costs(&self, words: f64) -> Costs;

    /// The least Jaccard similarity, if finished items are sorted sets. It allows prefix filters.
    fn set_threshold(&self) -> Option<Decimal> {
        None
    }

    /// The sorted set in a finished item, and a salt for the tokens that are made of its elements.
    /// It has a meaning only with a [`Self::set_threshold`].
    fn elements<'i>(&self, item: &'i [u64]) -> (&'i [u64], u64) {
        (item, 0)
    }

    /// Items of different groups never match.
    fn group(&self, _item: &[u64]) -> u64 {
        0
    }

    /// The filters worth trying on items of this many words. Each drops a pair that lies on the
    /// limit with a chance of at most `miss`.
    fn filters(&self, _words: f64, _miss: f64) -> Vec<Filter> {
        Vec::new()
    }

    /// Roughly the chance that the banding's filter passes two such items at this distance.
    fn pass_rate(&self, _banding: Banding, _distance: f64, _words: f64) -> f64 {
        1.0
    }

    /// Bandings that cannot miss a pair, beside [`Banding::EXHAUSTIVE`].
    fn exact_bandings(&self) -> Vec<Banding> {
        Vec::new()
    }

    /// For vectors whose Euclidean distances can be estimated from short codes.
    fn screening(&self) -> Option<Screening> {
        None
    }
}

#[derive(Clone, Copy)]
pub struct Screening {
    pub dimension: usize,
    /// The square of the Euclidean distance of two items at a distance of their own metric.
    pub square: fn(f64) -> f64,
}

/// What the planner reckons with. Times are nanoseconds for one item or one pair.
pub struct Costs {
    pub hash: f64,
    pub band: f64,
    pub comparison: f64,
    /// What a sketcher holds for each hash function.
    pub bytes_per_hash: usize,
}

/// One worker's means of turning content into items.
pub trait Encoder {
    /// Says which group the records that follow are in.
    fn set_group(&mut self, _group: u64) {}

    /// Appends a *draft*: an item that can be sketched but not yet compared. Equal content gives
    /// equal words in every format. Content that matches nothing appends nothing.
    fn draft(&mut self, content: Content<'_>, words: &mut Vec<u64>);

    /// An upper bound on the words of the content's draft, or 0 if drafts never outgrow content.
    fn most_words(&self, _content: Content<'_>) -> usize {
        0
    }

    /// Makes a draft fit to compare, and gives its new length. For sets that is a sort, which most
    /// records never need.
    fn finish(&mut self, draft: &mut [u64]) -> usize {
        draft.len()
    }

    fn item(&mut self, content: Content<'_>) -> Vec<u64> {
        let mut item = Vec::new();
        self.draft(content, &mut item);
        let length = self.finish(&mut item);
        item.truncate(length);
        item
    }
}

pub trait Sketcher: Send + Sync {
    /// Appends [`Banding::sketch_words`] words for each item: a key for each band, and then its
    /// signature if the banding has a filter. Drafts and finished items give the same keys. Keys
    /// are evenly spread, and those of different bands are unrelated.
    fn sketch(&self, items: &Items, keys: &mut Vec<u64>);
}

/// A batch of items, end to end.
#[derive(Clone, Debug, Default)]
pub struct Items {
    words: Vec<u64>,
    ends: Vec<usize>,
}

impl Items {
    pub fn push(&mut self, item: &[u64]) {
        self.words.extend_from_slice(item);
        self.ends.push(self.words.len());
    }

    /// Adds the draft of `content`, unless it has none.
    pub fn draft(&mut self, encoder: &mut dyn Encoder, content: Content<'_>) -> Option<&[u64]> {
        let start = self.words.len();
        encoder.draft(content, &mut self.words);
        (self.words.len() > start).then(|| {
            self.ends.push(self.words.len());
            &self.words[start..]
        })
    }

    /// Finishes the draft that was added last.
    pub fn finish_last(&mut self, encoder: &mut dyn Encoder) {
        self.ends.pop();
        let start = self.ends.last().copied().unwrap_or(0);
        let end = start + encoder.finish(&mut self.words[start..]);
        self.words.truncate(end);
        self.ends.push(end);
    }

    #[inline]
    pub fn get(&self, index: usize) -> &[u64] {
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.words[start..self.ends[index]]
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u64]> + Clone {
        (0..self.len()).map(|index| self.get(index))
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn bytes(&self) -> usize {
        8 * (self.words.len() + self.ends.len())
    }

    pub fn clear(&mut self) {
        self.words.clear();
        self.ends.clear();
    }
}
