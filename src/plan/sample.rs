//! A sample of the first records. A store is planned from it, because the store's later records do
//! not exist yet.

use foldhash::HashMap;

use super::profile::{Histogram, Profile, Sizes, has_rare_prefix};
use crate::metric::{Content, Criterion, Encoder, Family, Items};

/// The nearest 1/`RELATED` of a sample's pairs are assumed to be related: neighbours in the input,
/// or versions of one thing. Only the other pairs are taken as typical of any two records.
const RELATED: u64 = 100;

pub struct Sampler<'a> {
    family: &'a dyn Family,
    encoder: Box<dyn Encoder + 'a>,
    items: Items,
    words: usize,
    /// The limit on items × total 64-bit words, which measures the cost of comparing all sampled
    /// pairs.
    most_work: usize,
    most_items: usize,
    full: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Sample {
    pub items: usize,
    /// The number of records in the corpus, if it is known.
    pub records: Option<u64>,
    pub sizes: Sizes,
    distances: Histogram,
    without_rare_prefix: f64,
}

impl<'a> Sampler<'a> {
    pub fn new(family: &'a dyn Family) -> Self {
        // Vectors are slow to hash and their best plans vary widely, so a larger sample pays off.
        let (most_items, most_work) =
            if family.set_threshold().is_some() { (384, 16 << 20) } else { (1280, 256 << 20) };
        let (encoder, items) = (family.encoder(), Items::default());
        Self { family, encoder, items, words: 0, most_work, most_items, full: false }
    }

    /// Adds a record to the sample. Returns whether the sample has room for more.
    pub fn offer(&mut self, content: Content<'_>) -> bool {
        // Use only the start of a long text: it is enough, and needs no memory from the budget.
        let start = content.excerpt(64 << 10);
        let item = self.encoder.item(start.as_deref().map_or(content, Content::Text));
        if !item.is_empty() {
            self.items.push(&item);
            self.words += item.len();
        }
        let work =
            self.words * self.items.len() * (1 + self.family.costs(1.0).comparison as usize / 100);
        self.full =
            self.items.len() >= self.most_items || work > self.most_work || self.words > 1 << 20;
        !self.full
    }

    /// Whether the sample has reached its size limit, so that the corpus may have more records.
    pub fn is_full(&self) -> bool {
        self.full
    }

    pub fn finish(self, criterion: &Criterion, records: Option<u64>) -> Sample {
        let (Self { family, items, .. }, mut distances) = (&self, Histogram::default());
        for (count, b) in items.iter().enumerate() {
            for a in items.iter().take(count).filter(|a| family.group(a) == family.group(b)) {
                distances.add(criterion.distance(family.score(a, b)), 1);
            }
        }
        Sample {
            items: items.len(),
            records: if self.full { records } else { Some(items.len() as u64) },
            sizes: Sizes::of(items.iter().map(|item| item.len() as u64).collect()),
            distances,
            without_rare_prefix: self.without_rare_prefix(),
        }
    }

    fn without_rare_prefix(&self) -> f64 {
        let Some(threshold) = self.family.set_threshold() else { return 1.0 };
        let sets = self.items.iter().map(|item| self.family.elements(item).0);
        let mut counts = HashMap::<u64, u32>::default();
        sets.clone().flatten().for_each(|&element| *counts.entry(element).or_default() += 1);
        let lacking = sets.filter(|set| {
            let rare = set.iter().filter(|element| counts[element] == 1).count();
            !has_rare_prefix(rare, set.len(), threshold.value())
        });
        lacking.count() as f64 / self.items.len().max(1) as f64
    }
}

impl Sample {
    /// Scales the sample up to the profile of a corpus of `records` records that begins with it.
    pub(super) fn profile(&self, records: f64) -> Profile {
        let known = self.records.map_or(32.0 * self.items as f64, |records| records as f64);
        let pairs = (self.items * self.items.saturating_sub(1) / 2) as u64;
        let weight = |nearer| {
            let among = if nearer < pairs / RELATED { known.min(records) } else { records };
            (among - 1.0).max(0.0) / 2.0 / pairs as f64
        };
        Profile {
            records: Some(records),
            sizes: self.sizes,
            draft_words: self.sizes.mean,
            pairs: self.distances.summary(weight),
            without_rare_prefix: self.without_rare_prefix,
            rare_holders: records / self.items.max(1) as f64,
            unseen: f64::INFINITY,
        }
    }
}
