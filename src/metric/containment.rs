//! Containment: the share of one set that lies in another. It finds a question inside a long page.
//!
//! Items are sorted sets, as under Jaccard. No locality-sensitive hash exists for containment, so
//! the join is always exact, and `pipeline::search::containment` does it without bands.

use super::family::Costs;
use super::jaccard::{Jaccard, JaccardMetric};
use super::kind::Definition;
use super::{Banding, Criterion, Decimal, Encoder, Family, Shape, Sketcher};
use crate::text::{Shingle, spell};

pub struct ContainmentMetric;

impl Definition for ContainmentMetric {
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
        let threshold = criterion.decimal();
        Box::new(Containment { threshold, sets: Jaccard::new(threshold, criterion.shingle) })
    }
}

/// Scores a pair by the share of its smaller set that lies in the larger.
struct Containment {
    threshold: Decimal,
    sets: Jaccard,
}

fn smaller_first<'a>(a: &'a [u64], b: &'a [u64]) -> (&'a [u64], &'a [u64]) {
    if a.len() <= b.len() { (a, b) } else { (b, a) }
}

impl Family for Containment {
    fn encoder(&self) -> Box<dyn Encoder + '_> {
        self.sets.encoder()
    }

    fn sketcher(&self, banding: Banding, seed: u64) -> Box<dyn Sketcher> {
        self.sets.sketcher(banding, seed)
    }

    fn score(&self, a: &[u64], b: &[u64]) -> f64 {
        let (part, whole) = smaller_first(a, b);
        share(part, whole, 0).unwrap_or_default()
    }

    fn matches(&self, a: &[u64], b: &[u64]) -> Option<f64> {
        let (part, whole) = smaller_first(a, b);
        contained(part, whole, self.threshold)
    }

    fn collision(&self, _distance: f64, _width: Option<f64>) -> f64 {
        1.0
    }

    fn costs(&self, words: f64) -> Costs {
        self.sets.costs(words)
    }
}

/// The share of `part` that lies in `whole`, if it meets the threshold. Both are sorted sets.
pub fn contained(part: &[u64], whole: &[u64], threshold: Decimal) -> Option<f64> {
    share(part, whole, threshold.least_size(part.len()))
}

/// The share of `part` that lies in `whole`, or `None` if they have fewer than `least` elements in
/// common. It uses galloping search, since `whole` may be thousands of times larger.
fn share(part: &[u64], mut whole: &[u64], least: usize) -> Option<f64> {
    let mut misses_left = part.len().checked_sub(least)?;
    for element in part {
        let mut step = 1;
        while whole.get(step).is_some_and(|ahead| ahead < element) {
            (whole, step) = (&whole[step..], 2 * step);
        }
        whole = &whole[whole[..whole.len().min(step)].partition_point(|other| other < element)..];
        match whole.split_first() {
            Some((found, rest)) if found == element => whole = rest,
            _ => misses_left = misses_left.checked_sub(1)?,
        }
    }
    Some((least + misses_left) as f64 / part.len().max(1) as f64)
}

/// Whether a text is too short for a whole shingle, so that only an equal text contains it.
pub fn is_short(text: &str, shingle: Shingle) -> bool {
    match shingle {
        Shingle::Word(length) => spell(text, Shingle::Word(1)).len() < length,
        Shingle::Char(length) => spell(text, Shingle::Char(1)).len() < length,
        Shingle::Token(length) => spell(text, Shingle::Token(1)).len() < length,
        // `gram` shingles pad each word with blanks, so even the shortest word has some.
        Shingle::Gram(_) => false,
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::metric::random::Random;

    #[test]
    fn galloping_counts_what_a_plain_intersection_does() {
        let mut random = Random::new(3);
        for _ in 0..2000 {
            let range = 1 + random.below(300);
            let [part, whole] = [20, 400].map(|most| {
                (0..=random.below(most))
                    .map(|_| random.below(range) as u64)
                    .collect::<BTreeSet<_>>()
            });
            let (common, least) = (part.intersection(&whole).count(), random.below(part.len() + 2));
            let expected = (common >= least).then(|| common as f64 / part.len() as f64);
            assert_eq!(share(&Vec::from_iter(part), &Vec::from_iter(whole), least), expected);
        }
    }
}
