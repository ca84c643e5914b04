//! The signature of a set: a bitmap in which each element sets one bit (Sandes, Teodoro and Melo).
//!
//! Each bit that differs between two bitmaps means an element that only one set has. If sets A and
//! B have a Jaccard of t or more, at most (|A| + |B|)(1 − t)/(1 + t) elements are in only one. So
//! each set allows (1 − t)/(1 + t) differing bits for each element, and a true pair always passes. Stores hold
//! signatures, so what [`Bitmaps::sign`] gives is fixed.

use crate::metric::Filter;
use crate::metric::filter::{allowance, normal_below};

/// The most elements for each bit of a bitmap. A fuller bitmap would rule out too few pairs.
const MAX_LOAD: usize = 2;

#[derive(Clone, Copy)]
pub struct Bitmaps {
    words: usize,
    /// How many differing bits a set's signature allows for each element of the set.
    share: f64,
}

impl Bitmaps {
    pub fn new(filter: Filter, threshold: f64) -> Self {
        Self { words: filter.words, share: (1.0 - threshold) / (1.0 + threshold) }
    }

    /// The bitmap filter for sets of about `size` elements, or `None` if they are too large for
    /// one. A lower threshold needs more bits for each element.
    pub fn filter_for(size: f64, threshold: f64) -> Option<Filter> {
        let words = (size * if threshold < 0.75 { 4.0 } else { 2.5 } / 64.0).ceil() as usize;
        let words = words.max(2).next_power_of_two();
        (words <= 2 * Filter::MAX_WORDS).then(|| Filter::lossless(words.min(Filter::MAX_WORDS)))
    }

    pub fn suits(self, size: usize) -> bool {
        size <= MAX_LOAD * 64 * self.words
    }

    /// Appends the set's signature: how many bits may differ, and then its bitmap. Repeats in
    /// `elements` are safe, since they only let more bits differ.
    #[inline(always)]
    pub fn sign(self, elements: &[u64], sketches: &mut Vec<u64>) {
        if self.words == 0 {
            return;
        }
        let (start, suits) = (sketches.len(), self.suits(elements.len()));
        sketches.resize(start + 1 + self.words, 0);
        let allowed = if suits { self.share * elements.len() as f64 } else { f64::INFINITY };
        sketches[start] = allowance(allowed);
        let bitmap = &mut sketches[start + 1..];
        for &element in if suits { elements } else { &[] } {
            bitmap[(element >> 6) as usize & (self.words - 1)] |= 1 << (element & 63);
        }
    }

    /// Roughly the chance that two sets of this size and similarity pass the bitmap filter.
    pub fn pass_rate(self, size: f64, similarity: f64) -> f64 {
        if self.words == 0 || !self.suits(size as usize) {
            return 1.0;
        }
        let (bits, own) =
            (64.0 * self.words as f64, size * (1.0 - similarity) / (1.0 + similarity));
        let differing = -2.0 * bits * libm::exp(-size / bits) * libm::expm1(-own / bits);
        let hidden = 2.0 * own - differing;
        normal_below(2.0 * self.share * size, differing, hidden.min(differing) + 1.0)
    }
}
