//! What the first records tell of a corpus. It depends on their content and order alone.

use crate::metric::{Content, Criterion, Encoder, Family, Items};

/// The nearest pairs of a sample, one in this many, are near for a reason: they are neighbours in
/// the input, or versions of one thing. The others stand for any two records.
const KIN: usize = 100;

pub struct Sampler<'a> {
    family: &'a dyn Family,
    encoder: Box<dyn Encoder + 'a>,
    items: Items,
    words: usize,
    /// Records times words, which is what comparing them all costs.
    most_work: usize,
    most_items: usize,
    full: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Sample {
    pub items: usize,
    /// The mean size of an item.
    pub words: f64,
    /// The records of the corpus, where that is known.
    pub records: Option<u64>,
    /// Of every pair, ascending.
    pub distances: Vec<f32>,
}

impl<'a> Sampler<'a> {
    pub fn new(family: &'a dyn Family) -> Self {
        // Vectors are slow to hash and their plans vary widely, which repays a longer look.
        let (most_items, most_work) =
            if family.set_threshold().is_some() { (384, 16 << 20) } else { (1280, 256 << 20) };
        let (encoder, items) = (family.encoder(), Items::default());
        Self { family, encoder, items, words: 0, most_work, most_items, full: false }
    }

    /// Says whether more are wanted.
    pub fn offer(&mut self, content: Content<'_>) -> bool {
        // The start of a long text is enough, and needs no budget of memory.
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

    /// Whether it stopped before the records did.
    pub fn is_full(&self) -> bool {
        self.full
    }

    pub fn finish(self, criterion: &Criterion, records: Option<u64>) -> Sample {
        let (items, count) = (&self.items, self.items.len());
        let distance =
            |a, b| criterion.distance(self.family.score(items.get(a), items.get(b))) as f32;
        let mut distances: Vec<f32> =
            (0..count).flat_map(|b| (0..b).map(move |a| distance(a, b))).collect();
        distances.sort_unstable_by_key(|distance| distance.to_bits());
        let records = if self.full { records } else { Some(count as u64) };
        Sample { items: count, words: self.words as f64 / count.max(1) as f64, records, distances }
    }
}

impl Sample {
    /// Distances, each with how many pairs that far apart there are for each of `records`.
    pub(super) fn profile(&self, records: f64) -> Vec<(f64, f64)> {
        let known = self.records.map_or(32.0 * self.items as f64, |records| records as f64);
        let (pairs, mut start, mut profile) = (self.distances.len(), 0, Vec::new());
        while start < pairs {
            // The nearest pairs decide the cost, so they are told apart most finely.
            let end = (start + 1 + start / 8).min(pairs);
            let among = if start < pairs / KIN { known.min(records) } else { records };
            let share = (end - start) as f64 / pairs as f64;
            profile.push((
                self.distances[(start + end) / 2].into(),
                share * (among - 1.0).max(0.0) / 2.0,
            ));
            start = end;
        }
        profile
    }

    pub fn quantile(&self, share: f64) -> Option<f64> {
        let last = self.distances.len().checked_sub(1)?;
        Some(self.distances[(last as f64 * share) as usize].into())
    }
}
