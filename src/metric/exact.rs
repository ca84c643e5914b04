//! Equality, character for character. An item is the two halves of a 128-bit hash, as a set, so
//! that it is hashed and compared as under Jaccard at a threshold of 1.

use twox_hash::XxHash3_128;

use super::family::Costs;
use super::jaccard::{Jaccard, JaccardMetric};
use super::kind::Definition;
use super::{Banding, Content, Criterion, Decimal, Encoder, Family, Shape, Sketcher};
use crate::text::Shingle;

pub struct ExactMetric;

impl Definition for ExactMetric {
    fn shape(&self) -> Shape {
        Shape::Text
    }

    fn is_similarity(&self) -> bool {
        true
    }

    fn check_limit(&self, limit: f64, _: Option<Decimal>) -> Result<(), &'static str> {
        (limit == 1.0).then_some(()).ok_or("1 where records must be equal")
    }

    fn distance(&self, score: f64) -> f64 {
        JaccardMetric.distance(score)
    }

    fn score_at(&self, distance: f64) -> f64 {
        JaccardMetric.score_at(distance)
    }

    fn family(&self, _: &Criterion, _: Option<usize>) -> Box<dyn Family> {
        Box::new(Exact(Jaccard::new(Decimal::ONE, Shingle::default())))
    }
}

struct Exact(Jaccard);

impl Family for Exact {
    fn encoder(&self) -> Box<dyn Encoder + '_> {
        Box::new(HashEncoder)
    }

    fn sketcher(&self, banding: Banding, seed: u64) -> Box<dyn Sketcher> {
        self.0.sketcher(banding, seed)
    }

    fn score(&self, a: &[u64], b: &[u64]) -> f64 {
        (a == b).into()
    }

    fn matches(&self, a: &[u64], b: &[u64]) -> Option<f64> {
        (a == b).then_some(1.0)
    }

    fn collision(&self, distance: f64, width: Option<f64>) -> f64 {
        self.0.collision(distance, width)
    }

    fn costs(&self, words: f64) -> Costs {
        self.0.costs(words)
    }

    fn set_threshold(&self) -> Option<Decimal> {
        Some(Decimal::ONE)
    }
}

struct HashEncoder;

impl Encoder for HashEncoder {
    /// Appends a 128-bit hash of the content. Stores hold these hashes, so they must never change.
    fn draft(&mut self, content: Content<'_>, words: &mut Vec<u64>) {
        let hash = match (content, content.text()) {
            (_, Some(text)) if !text.trim().is_empty() => XxHash3_128::oneshot(text.as_bytes()),
            (Content::Set(elements @ [_, ..]), _) => {
                let bytes = Vec::from_iter(elements.iter().flat_map(|one| one.to_le_bytes()));
                XxHash3_128::oneshot_with_seed(1, &bytes)
            }
            _ => return,
        };
        let (low, high) = (hash as u64, (hash >> 64) as u64);
        words.extend([low.min(high), low.max(high)]);
    }
}
