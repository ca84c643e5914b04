//! Which pairs of items become candidates.

use serde::{Deserialize, Serialize};

use super::Filter;

/// Two items are candidates when all `rows` hashes agree in any of the `bands`, and their
/// signatures pass the `filter`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Banding {
    pub bands: usize,
    pub rows: usize,
    /// The width of a hash bucket along a random projection. Only the `lp` distances have one.
    pub width: Option<f64>,
    /// Drops false candidates by their signatures. A lossless filter changes no result, so it is
    /// not serialised.
    #[serde(default, skip_serializing_if = "Filter::is_lossless")]
    pub filter: Filter,
    /// For an exact Hamming join, how many parts the bits are divided into to make the bands.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub parts: Option<usize>,
}

impl Banding {
    /// One band of no rows: every pair is a candidate, so none is missed.
    pub const EXHAUSTIVE: Self = Self::new(1, 0, None);

    pub const fn new(bands: usize, rows: usize, width: Option<f64>) -> Self {
        Self { bands, rows, width, filter: Filter::NONE, parts: None }
    }

    pub fn with_filter(self, filter: Filter) -> Self {
        Self { filter, ..self }
    }

    pub fn is_exhaustive(self) -> bool {
        self.rows == 0
    }

    /// Whether the search uses no bands, and instead screens every pair by short approximate codes
    /// of the vectors. That misses a true pair with a chance of up to `filter.miss`.
    pub fn is_screened(self) -> bool {
        self.is_exhaustive() && !self.filter.is_lossless()
    }

    /// Whether two sketches make a candidate: they share a band key, and pass the filter.
    #[inline]
    pub fn pairs(self, a: &[u64], b: &[u64]) -> bool {
        let [a, b] = [a, b].map(|sketch| sketch.split_at(self.bands));
        a.0.iter().zip(b.0).any(|(a, b)| a == b) && self.filter.passes(a.1, b.1)
    }

    pub fn hashes(self) -> usize {
        self.bands * self.rows
    }

    /// The length of one item's sketch, in 64-bit words: its band keys and then its signature.
    pub fn sketch_words(self) -> usize {
        self.bands + self.filter.signature_words()
    }

    /// Whether `self` and `other` find the same pairs, given the same seed.
    pub fn is_equivalent(self, other: Self) -> bool {
        let lossless = self.filter.is_lossless() && other.filter.is_lossless();
        self == if lossless { other.with_filter(self.filter) } else { other }
    }
}
