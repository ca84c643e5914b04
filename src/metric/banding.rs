//! Which pairs of items become candidates.

use serde::{Deserialize, Serialize};

use super::Filter;

/// Two items are candidates when all `rows` hashes agree in any of the `bands`, and their
/// signatures pass the `filter`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Banding {
    pub bands: usize,
    pub rows: usize,
    /// Of a p-stable bucket.
    pub width: Option<f64>,
    /// A lossless filter changes no result, so it is not recorded.
    #[serde(default, skip_serializing_if = "Filter::is_lossless")]
    pub filter: Filter,
    /// If the bands are made by the pigeonhole rule, the parts that the bits are divided into.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub parts: Option<usize>,
}

impl Banding {
    /// One band that asks for nothing, so that no pair is missed.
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

    /// Whether every pair is first screened by short codes, which may miss as the filter says.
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

    /// What a sketcher gives for each item.
    pub fn sketch_words(self) -> usize {
        self.bands + self.filter.signature_words()
    }

    /// Whether the two find the same pairs, given the same seed.
    pub fn is_equivalent(self, other: Self) -> bool {
        let lossless = self.filter.is_lossless() && other.filter.is_lossless();
        self == if lossless { other.with_filter(self.filter) } else { other }
    }
}
