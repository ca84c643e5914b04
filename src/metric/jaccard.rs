//! Jaccard similarity of sets, hashed by MinHash. A finished item is a sorted set of hashes.

mod bitmap;
mod lanes;
mod minhash;
mod overlap;
mod repeats;
mod sort;
#[cfg(test)]
mod tests;

use bitmap::Bitmaps;
use minhash::MinHash;
use overlap::overlap;
use repeats::RepeatFilter;
use sort::HashSorter;

use super::family::Costs;
use super::kind::Definition;
use super::{Banding, Criterion, Decimal, Encoder, Family, Filter, Shape, Sketcher};
use crate::metric::Content;
use crate::simd::Simd;
use crate::text::{RawText, Shingle, Shingler};

pub struct JaccardMetric;

impl Definition for JaccardMetric {
    fn shape(&self) -> Shape {
        Shape::Text
    }

    fn is_similarity(&self) -> bool {
        true
    }

    fn check_limit(&self, limit: f64, decimal: Option<Decimal>) -> Result<(), &'static str> {
        (decimal.is_some() && limit > 0.0)
            .then_some(())
            .ok_or("above 0 and at most 1, with at most 18 decimal places")
    }

    fn distance(&self, score: f64) -> f64 {
        1.0 - score
    }

    fn score_at(&self, distance: f64) -> f64 {
        1.0 - distance
    }

    fn family(&self, criterion: &Criterion, _: Option<usize>) -> Box<dyn Family> {
        Box::new(Jaccard::new(criterion.decimal(), criterion.shingle))
    }
}

pub struct Jaccard {
    threshold: Decimal,
    shingle: Shingle,
    simd: Simd,
}

impl Jaccard {
    pub fn new(threshold: Decimal, shingle: Shingle) -> Self {
        Self { threshold, shingle, simd: Simd::best() }
    }

    /// The similarity, if the sets have at least `least` elements in common.
    fn similarity(&self, a: &[u64], b: &[u64], least: usize) -> Option<f64> {
        let common = if a == b { a.len() } else { overlap(self.simd, a, b, least)? };
        Some(common as f64 / (a.len() + b.len() - common).max(1) as f64)
    }
}

impl Family for Jaccard {
    fn encoder(&self) -> Box<dyn Encoder + '_> {
        let shingler = Shingler::new(self.shingle, self.simd);
        Box::new(SetEncoder {
            shingle: self.shingle,
            shingler,
            sorter: HashSorter::new(self.simd),
            repeats: RepeatFilter::default(),
        })
    }

    fn sketcher(&self, banding: Banding, seed: u64) -> Box<dyn Sketcher> {
        // If shingles seldom repeat, dropping repeats saves time only with very many hashes.
        let drops_repeats = often_repeats(self.shingle) || banding.hashes() > 400;
        let minhash = MinHash::new(banding, seed, self.simd);
        Box::new(minhash.tuned(self.threshold.value(), drops_repeats))
    }

    fn score(&self, a: &[u64], b: &[u64]) -> f64 {
        self.similarity(a, b, 0).unwrap_or_default()
    }

    fn matches(&self, a: &[u64], b: &[u64]) -> Option<f64> {
        self.similarity(a, b, self.threshold.least_overlap(a.len(), b.len()))
    }

    fn costs(&self, words: f64) -> Costs {
        Costs {
            hash: 0.2 + 0.022 * words,
            band: 0.0,
            comparison: 15.0 + 0.5 * words,
            bytes_per_hash: 4,
        }
    }

    fn collision(&self, distance: f64, _width: Option<f64>) -> f64 {
        (1.0 - distance).clamp(0.0, 1.0)
    }

    fn set_threshold(&self) -> Option<Decimal> {
        Some(self.threshold)
    }

    fn filters(&self, words: f64, _miss: f64) -> Vec<Filter> {
        Bitmaps::filter_for(words, self.threshold.value()).into_iter().collect()
    }

    fn pass_rate(&self, banding: Banding, distance: f64, words: f64) -> f64 {
        Bitmaps::new(banding.filter, self.threshold.value()).pass_rate(words, 1.0 - distance)
    }
}

/// How many elements two sorted sets share.
pub fn common_elements(a: &[u64], b: &[u64]) -> usize {
    overlap(Simd::best(), a, b, 0).unwrap_or_default()
}

/// Whether shingles of this kind often repeat within a text. Runs of three or more words seldom do.
fn often_repeats(shingle: Shingle) -> bool {
    !matches!(shingle, Shingle::Word(3..))
}

struct SetEncoder {
    shingle: Shingle,
    shingler: Shingler,
    sorter: HashSorter,
    repeats: RepeatFilter,
}

impl Encoder for SetEncoder {
    fn draft(&mut self, content: Content<'_>, words: &mut Vec<u64>) {
        match content {
            Content::Text(text) | Content::Fields(text, _) => {
                self.shingler.hash(RawText::plain(text), words)
            }
            Content::JsonText(text) => self.shingler.hash(RawText::json(text), words),
            // Sort now, so that equal sets have equal drafts in whatever order they are listed.
            Content::Set(elements) => {
                let start = words.len();
                words.extend_from_slice(elements);
                let distinct = self.sorter.sort_distinct(&mut words[start..]);
                words.truncate(start + distinct);
            }
            Content::Empty
            | Content::F32(_)
            | Content::F64(_)
            | Content::Sparse(_)
            | Content::Bits(_) => {}
        }
    }

    fn most_words(&self, content: Content<'_>) -> usize {
        let (Content::Text(text) | Content::JsonText(text)) = content else { return 0 };
        let starts_word = |&[before, byte]: &[u8; 2]| {
            byte >= 0xc0 || byte.is_ascii_alphanumeric() && !before.is_ascii_alphanumeric()
        };
        match self.shingle {
            Shingle::Word(_) => {
                1 + text.as_bytes().array_windows().filter(|pair| starts_word(pair)).count()
            }
            Shingle::Char(_) | Shingle::Token(_) => text.chars().count(),
            // A one-letter word, padded with two blanks, has up to three shingles.
            Shingle::Gram(length) => (text.chars().count() + 1) * if length < 3 { 2 } else { 1 },
        }
    }

    fn finish(&mut self, draft: &mut [u64]) -> usize {
        let is_repetitive = draft.len() > 128 && often_repeats(self.shingle);
        let length = if is_repetitive { self.repeats.compact(draft) } else { draft.len() };
        self.sorter.sort_distinct(&mut draft[..length])
    }
}
