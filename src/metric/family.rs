//! What the pipeline needs from a metric. An *item* is a record's content in the form that is
//! compared: a slice of 64-bit words.

use super::{Banding, Content, Decimal, Filter};

/// A metric at a threshold or radius, with its locality-sensitive hash functions.
pub trait Family: Send + Sync {
    fn encoder(&self) -> Box<dyn Encoder + '_>;

    /// Makes the hash functions of a banding. The workers of a process share them.
    fn sketcher(&self, banding: Banding, seed: u64) -> Box<dyn Sketcher>;

    /// The exact similarity or distance of two finished items, as users see it.
    fn score(&self, a: &[u64], b: &[u64]) -> f64;

    /// The score, if it meets the threshold or radius. Faster than `score` for a pair that does
    /// not.
    fn matches(&self, a: &[u64], b: &[u64]) -> Option<f64>;

    /// The chance that one hash function agrees on two items at this distance.
    fn collision(&self, distance: f64, width: Option<f64>) -> f64;

    /// Estimated costs of hashing and comparing items that are `words` 64-bit words long.
    fn costs(&self, words: f64) -> Costs;

    /// A getter ("set" is the noun): the least Jaccard similarity of a pair, by which prefix
    /// filters can search. `Some` for the metrics that compare sorted sets by Jaccard: `jaccard`
    /// and `exact`. `None` for all others, even `containment`, whose sorted sets are scored
    /// differently.
    fn set_threshold(&self) -> Option<Decimal> {
        None
    }

    /// Splits a finished item into its elements (for a set, the sorted hashes) and a salt. The salt
    /// is the item's `--group` hash, or 0 without `--group`. Searches mix it into the keys that
    /// they make from elements, so that items of different groups share no key.
    fn elements<'i>(&self, item: &'i [u64]) -> (&'i [u64], u64) {
        (item, 0)
    }

    /// The item's `--group` hash, or 0 without `--group`. Items of different groups never match.
    fn group(&self, _item: &[u64]) -> u64 {
        0
    }

    /// The signature filters worth trying on items of `words` 64-bit words. Each filter drops a
    /// pair that lies on the limit with a chance of at most `miss`.
    fn filters(&self, _words: f64, _miss: f64) -> Vec<Filter> {
        Vec::new()
    }

    /// Roughly the chance that the banding's filter passes two items that are `distance` apart and
    /// `words` 64-bit words long.
    fn pass_rate(&self, _banding: Banding, _distance: f64, _words: f64) -> f64 {
        1.0
    }

    /// Bandings that cannot miss a pair, other than [`Banding::EXHAUSTIVE`].
    fn exact_bandings(&self) -> Vec<Banding> {
        Vec::new()
    }

    /// `Some` if items are vectors whose Euclidean distances can be estimated from short codes, so
    /// that a search can screen all pairs without bands.
    fn screening(&self) -> Option<Screening> {
        None
    }
}

#[derive(Clone, Copy)]
pub struct Screening {
    pub dimension: usize,
    /// Converts a distance under the items' own metric to their squared Euclidean distance.
    pub square: fn(f64) -> f64,
}

/// The planner's estimates for a metric: nanoseconds to compute one hash of an item, to make one
/// band key, and to compare one pair.
pub struct Costs {
    pub hash: f64,
    pub band: f64,
    pub comparison: f64,
    /// The bytes of memory that a sketcher holds for each hash function.
    pub bytes_per_hash: usize,
}

/// Turns records' content into items. Each worker has its own encoder.
pub trait Encoder {
    /// Sets the `--group` hash for the records that are encoded next.
    fn set_group(&mut self, _group: u64) {}

    /// Appends a *draft*: an item that can be hashed into band keys but not yet compared. Equal
    /// content makes equal drafts in every file format. Content that can match nothing, such as an
    /// empty text, appends nothing.
    fn draft(&mut self, content: Content<'_>, words: &mut Vec<u64>);

    /// An upper bound on the 64-bit words that `draft` appends for this content, or 0 if a draft is
    /// never larger than its content.
    fn most_words(&self, _content: Content<'_>) -> usize {
        0
    }

    /// Turns a draft, in place, into an item that can be compared, and returns the item's length.
    /// For sets this is a sort, which is a separate step because most records are never compared.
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
    /// Appends [`Banding::sketch_words`] words for each item: a key for each band, and then the
    /// item's signature if the banding has a filter. An item has the same keys before and after
    /// [`Encoder::finish`]. Keys are evenly spread, and keys of different bands are unrelated.
    fn sketch(&self, items: &Items, keys: &mut Vec<u64>);
}

/// A batch of items, stored one after another in a single buffer.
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

    /// Adds and returns the draft (unfinished item) of `content`. Returns `None`, and adds nothing,
    /// if the draft is empty.
    pub fn draft(&mut self, encoder: &mut dyn Encoder, content: Content<'_>) -> Option<&[u64]> {
        let start = self.words.len();
        encoder.draft(content, &mut self.words);
        (self.words.len() > start).then(|| {
            self.ends.push(self.words.len());
            &self.words[start..]
        })
    }

    /// Calls [`Encoder::finish`] on the item that was added last, so that it can be compared.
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
