//! The cosine of two sets of shingles, in which a rare shingle weighs more than a common one.
//!
//! The weights depend on the whole corpus, so an item has two forms. When first read, it is a list
//! of [`Occurrence`]s. Once the records that contain each shingle are counted, a [`Weigher`] makes
//! it a *weighted set*: the sorted shingles, and then the weight of each, scaled to a norm of 1. A
//! sparse vector is read directly as a weighted set.

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};
use foldhash::HashMap;

use super::family::Costs;
use super::jaccard::{Jaccard, JaccardMetric};
use super::kind::Definition;
use super::{Banding, Content, Criterion, Decimal, Encoder, Family, Shape, Sketcher};

/// Scores are rounded to multiples of this, so that sums which differ only by rounding error tie.
pub const STEP: f64 = 1e-10;
/// The weight of every field but the first, unless the user gives one.
pub const LATER_FIELD_WEIGHT: f64 = 0.5;

/// A shingle in one field of a record. Until it is weighted, an item is a sorted list of these.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(C)]
pub struct Occurrence {
    pub shingle: u64,
    field: u32,
    /// How many records contain the shingle in any field. 0 is treated as 1.
    pub holders: u32,
}

pub struct TfidfMetric;

impl Definition for TfidfMetric {
    fn shape(&self) -> Shape {
        Shape::Text
    }

    fn is_similarity(&self) -> bool {
        true
    }

    fn check_limit(&self, limit: f64, decimal: Option<Decimal>) -> Result<(), &'static str> {
        JaccardMetric.check_limit(limit, decimal)
    }

    fn distance(&self, score: f64) -> f64 {
        1.0 - score
    }

    fn score_at(&self, distance: f64) -> f64 {
        1.0 - distance
    }

    fn family(&self, criterion: &Criterion, _: Option<usize>) -> Box<dyn Family> {
        let sets = Jaccard::new(criterion.decimal(), criterion.shingle);
        Box::new(Tfidf { threshold: criterion.limit, sets })
    }
}

/// The `tfidf` metric. It encodes a record as [`Occurrence`]s, but scores only items that a
/// [`Weigher`] has since weighted.
struct Tfidf {
    threshold: f64,
    sets: Jaccard,
}

impl Family for Tfidf {
    fn encoder(&self) -> Box<dyn Encoder + '_> {
        let (sets, shingles, occurrences) = (self.sets.encoder(), Vec::new(), Vec::new());
        Box::new(FieldEncoder { sets, shingles, occurrences })
    }

    fn sketcher(&self, banding: Banding, seed: u64) -> Box<dyn Sketcher> {
        self.sets.sketcher(banding, seed)
    }

    fn score(&self, a: &[u64], b: &[u64]) -> f64 {
        let ((a, a_weights), (b, b_weights)) = (entries(a), entries(b));
        let (mut i, mut j, mut product) = (0, 0, 0.0);
        while let (Some(x), Some(y)) = (a.get(i), b.get(j)) {
            product += if x == y { a_weights[i] * b_weights[j] } else { 0.0 };
            (i, j) = (i + usize::from(x <= y), j + usize::from(y <= x));
        }
        rounded(product)
    }

    fn matches(&self, a: &[u64], b: &[u64]) -> Option<f64> {
        Some(self.score(a, b)).filter(|&score| score >= self.threshold)
    }

    fn collision(&self, _distance: f64, _width: Option<f64>) -> f64 {
        1.0
    }

    fn costs(&self, words: f64) -> Costs {
        self.sets.costs(words)
    }
}

struct FieldEncoder<'a> {
    sets: Box<dyn Encoder + 'a>,
    shingles: Vec<u64>,
    occurrences: Vec<Occurrence>,
}

impl Encoder for FieldEncoder<'_> {
    fn draft(&mut self, content: Content<'_>, words: &mut Vec<u64>) {
        match content {
            Content::Sparse(entries) => return push_unit(entries.iter().copied(), words),
            Content::F32(dense) => {
                return push_unit((0..).zip(dense.iter().map(|&it| it.into())), words);
            }
            Content::F64(dense) => return push_unit((0..).zip(dense.iter().copied()), words),
            _ => self.occurrences.clear(),
        }
        let mut fields = 0;
        for (field, content) in (0..).zip(content.fields()) {
            self.shingles.clear();
            self.sets.draft(content, &mut self.shingles);
            let distinct = self.sets.finish(&mut self.shingles);
            let occurrence = |&shingle| Occurrence { shingle, field, holders: 0 };
            self.occurrences.extend(self.shingles[..distinct].iter().map(occurrence));
            fields += usize::from(distinct > 0);
        }
        if fields > 1 {
            self.occurrences.sort();
        }
        words.extend_from_slice(cast_slice(&self.occurrences));
    }

    fn most_words(&self, content: Content<'_>) -> usize {
        content.fields().map(|field| 2 * self.sets.most_words(field)).sum()
    }
}

/// Appends a vector's non-zero columns and then their values, scaled to a norm of 1.
fn push_unit(entries: impl Iterator<Item = (u64, f64)> + Clone, set: &mut Vec<u64>) {
    let entries = entries.filter(|entry| entry.1 != 0.0);
    // Divide by the largest value first, because the squares of tiny values would underflow to 0.
    let largest = entries.clone().fold(0.0, |most, entry| entry.1.abs().max(most));
    let numbers = entries.clone().map(|entry| entry.1 / largest);
    let norm = numbers.clone().map(|number| number * number).sum::<f64>().sqrt();
    set.extend(entries.map(|entry| entry.0).chain(numbers.map(|it| (it / norm).to_bits())));
}

/// Turns a record's shingles into a weighted set: the sorted shingles, then their TF-IDF weights.
pub struct Weigher {
    /// How many non-empty records there are, including those of `--against`.
    records: u64,
    /// Precomputed weights of rare shingles, indexed by how many records contain the shingle.
    usual: Vec<f64>,
    factors: Vec<f64>,
    weights: Vec<f64>,
}

impl Weigher {
    pub fn new(records: u64) -> Self {
        let usual = (0..=records.min(1 << 12)).map(|holders| idf(records, holders)).collect();
        Self { records, usual, factors: Vec::new(), weights: Vec::new() }
    }

    /// Appends the item's shingles and then their weights to `set`. Each field is first scaled down
    /// to the norm of the first non-empty field, so that a long description cannot outweigh a name.
    /// Each is then multiplied by its entry of `field_weights`, which is above 0, and the fields
    /// are added.
    pub fn weigh(&mut self, item: &[Occurrence], field_weights: &[f64], set: &mut Vec<u64>) {
        let Self { records, usual, factors, weights } = self;
        let weight = |occurrence: &Occurrence| {
            let holders = occurrence.holders.max(1);
            usual.get(holders as usize).copied().unwrap_or_else(|| idf(*records, holders.into()))
        };
        weights.clear();
        weights.extend(item.iter().map(weight));
        factors.clear();
        factors.resize(field_weights.len(), 0.0);
        item.iter()
            .zip(&*weights)
            .for_each(|(it, weight)| factors[it.field as usize] += weight * weight);
        let first = factors.iter().copied().find(|&square| square > 0.0).unwrap_or(1.0);
        for (factor, weight) in factors.iter_mut().zip(field_weights) {
            *factor = weight * (first / *factor).min(1.0).sqrt();
        }
        let (mut read, mut written) = (0, 0);
        for same in item.chunk_by(|a, b| a.shingle == b.shingle) {
            set.push(same[0].shingle);
            let factor: f64 = same.iter().map(|it| factors[it.field as usize]).sum();
            weights[written] = weights[read] * factor;
            (read, written) = (read + same.len(), written + 1);
        }
        let norm = weights[..written].iter().map(|weight| weight * weight).sum::<f64>().sqrt();
        set.extend(weights[..written].iter().map(|weight| (weight / norm).to_bits()));
    }
}

/// Weights the shingles of every item, taking `items` as the whole corpus. Each record must have
/// only one field. An empty item stays empty.
pub fn weigh_all(mut items: Vec<Vec<u64>>) -> Vec<Vec<u64>> {
    let mut holders = HashMap::<u64, u32>::default();
    let shingles = items.iter().flat_map(|item| item.iter().step_by(2));
    shingles.for_each(|&shingle| *holders.entry(shingle).or_default() += 1);
    let mut weigher = Weigher::new(items.iter().filter(|item| !item.is_empty()).count() as u64);
    let weigh = |item: &mut Vec<u64>| {
        let (occurrences, mut set): (&mut [Occurrence], _) = (cast_slice_mut(item), Vec::new());
        occurrences.iter_mut().for_each(|it| it.holders = holders[&it.shingle]);
        weigher.weigh(occurrences, &[1.0], &mut set);
        set
    };
    items.iter_mut().map(weigh).collect()
}

/// The inverse document frequency of a shingle that is in `holders` of the `records`.
fn idf(records: u64, holders: u64) -> f64 {
    1.0 + libm::log((1 + records) as f64 / (1 + holders) as f64)
}

/// The shingles of a weighted set, and their weights.
#[inline]
pub fn entries(set: &[u64]) -> (&[u64], &[f64]) {
    let (shingles, weights) = set.split_at(set.len() / 2);
    (shingles, cast_slice(weights))
}

/// Turns the inner product of two weighted sets into their score: at most 1, rounded to [`STEP`].
#[inline]
pub fn rounded(product: f64) -> f64 {
    (product.min(1.0) * STEP.recip()).round_ties_even() / STEP.recip()
}
