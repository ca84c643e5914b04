//! The list of metrics, their names, and the trait that defines each.
//!
//! To add one, write a module that implements [`Definition`] and [`Family`], and give it a variant
//! of [`Metric`] and a row of [`METRICS`].

use std::fmt::{self, Display};
use std::str::FromStr;

use super::{
    Criterion, Decimal, Family, Shape, containment, exact, hamming, jaccard, tfidf, vector,
};
use crate::error::Error;

/// How records are compared. It parses from the values of `--metric`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Metric {
    /// The share of their elements that two sets have in common. A text is its set of shingles.
    #[default]
    Jaccard,
    /// The share of one set's elements that are also in the other. The share is of the smaller set,
    /// or with `--against`, of the `--against` record's set.
    Containment,
    /// The cosine of the angle between two vectors.
    Cosine,
    /// The number of bits that differ.
    Hamming,
    /// The sum of the absolute differences between two vectors.
    L1,
    /// The Euclidean distance between two vectors.
    L2,
    /// The `p`-th root of the sum of the `p`-th powers of the differences, for 0 < `p` ≤ 2.
    Lp(f64),
    /// 1 for records whose fields are equal, character for character, and else 0.
    Exact,
    /// The cosine of two sets of shingles, in which a shingle weighs more the fewer records hold it.
    Tfidf,
}

/// The properties of a metric that do not depend on a threshold or radius.
pub(super) trait Definition: Sync {
    fn shape(&self) -> Shape;

    /// Whether a greater score means a closer pair. If so the limit is a threshold; if not, a
    /// radius.
    fn is_similarity(&self) -> bool {
        false
    }

    /// Checks a threshold or radius. The error describes the valid values. `decimal` is `limit` as
    /// an exact decimal, if the metric compares texts or sets and `limit` lies from 0 to 1.
    fn check_limit(&self, limit: f64, _decimal: Option<Decimal>) -> Result<(), &'static str> {
        (0.0..f64::INFINITY).contains(&limit).then_some(()).ok_or("a number, 0 or more")
    }

    /// Converts a score to a distance, where less is nearer.
    fn distance(&self, score: f64) -> f64 {
        score
    }

    fn score_at(&self, distance: f64) -> f64 {
        distance
    }

    /// The metric's hash functions and exact score at the criterion's limit. `dimension` is the
    /// count of numbers or bits in a vector; if `None`, a typical count is assumed.
    fn family(&self, criterion: &Criterion, dimension: Option<usize>) -> Box<dyn Family>;
}

/// Each metric's name and definition. `lp:P` has no row: it shares the definition of `l1` and `l2`.
const METRICS: &[(&str, Metric, &dyn Definition)] = &[
    ("jaccard", Metric::Jaccard, &jaccard::JaccardMetric),
    ("containment", Metric::Containment, &containment::ContainmentMetric),
    ("exact", Metric::Exact, &exact::ExactMetric),
    ("tfidf", Metric::Tfidf, &tfidf::TfidfMetric),
    ("cosine", Metric::Cosine, &vector::CosineMetric),
    ("hamming", Metric::Hamming, &hamming::HammingMetric),
    ("l1", Metric::L1, &vector::MinkowskiMetric),
    ("l2", Metric::L2, &vector::MinkowskiMetric),
];

impl Metric {
    pub(super) fn definition(self) -> &'static dyn Definition {
        METRICS.iter().find(|row| row.1 == self).map_or(&vector::MinkowskiMetric, |row| row.2)
    }

    pub(crate) fn is_similarity(self) -> bool {
        self.definition().is_similarity()
    }

    pub(crate) fn shape(self) -> Shape {
        self.definition().shape()
    }

    /// Whether the metric has no locality-sensitive hash, so that its search is exact and has no
    /// bands.
    pub(crate) fn lacks_bands(self) -> bool {
        matches!(self, Self::Containment | Self::Tfidf)
    }

    pub(crate) fn has_shingles(self) -> bool {
        self.shape() == Shape::Text && self != Self::Exact
    }

    /// The name of the score's column in result tables.
    pub(crate) fn column(self) -> &'static str {
        if self.is_similarity() { "similarity" } else { "distance" }
    }

    pub(crate) fn limit_name(self) -> &'static str {
        if self.is_similarity() { "threshold" } else { "radius" }
    }

    /// The exponent `p` of an `l1`, `l2` or `lp` distance. `None` for other metrics.
    pub(crate) fn power(self) -> Option<f64> {
        match self {
            Self::L1 => Some(1.0),
            Self::L2 => Some(2.0),
            Self::Lp(p) => Some(p),
            _ => None,
        }
    }
}

impl FromStr for Metric {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let named = METRICS.iter().find(|row| row.0 == text).map(|row| row.1);
        match (named, text.strip_prefix("lp:").map(str::parse::<f64>)) {
            (Some(metric), _) => Ok(metric),
            (_, Some(Ok(1.0))) => Ok(Self::L1),
            (_, Some(Ok(2.0))) => Ok(Self::L2),
            (_, Some(Ok(p))) if p > 0.0 && p < 2.0 => Ok(Self::Lp(p)),
            _ => {
                let names: String = METRICS.iter().map(|row| format!("{}, ", row.0)).collect();
                Err(Error::usage(format!("expected {names}or lp:P with 0 < P <= 2")))
            }
        }
    }
}

impl Display for Metric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self, METRICS.iter().find(|row| row.1 == *self)) {
            (Self::Lp(p), _) => write!(f, "lp:{p}"),
            (_, row) => f.write_str(row.ok_or(fmt::Error)?.0),
        }
    }
}
