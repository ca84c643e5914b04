//! The ways to measure how alike two records are.

use std::fmt::{self, Display};
use std::str::FromStr;

use super::Shape;
use crate::error::Error;

/// How records are compared. It parses from the values of `--metric`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Metric {
    /// The share of their elements that two sets have in common. A text is its set of shingles.
    #[default]
    Jaccard,
    /// The cosine of the angle between two vectors.
    Cosine,
    /// The number of bits that differ.
    Hamming,
    /// The sum of the differences between two vectors.
    L1,
    /// The Euclidean distance between two vectors.
    L2,
    /// The `p`-th root of the sum of the `p`-th powers of the differences, for 0 < `p` ≤ 2.
    Lp(f64),
}

impl Metric {
    pub(crate) fn is_similarity(self) -> bool {
        matches!(self, Self::Jaccard | Self::Cosine)
    }

    pub(crate) fn shape(self) -> Shape {
        match self {
            Self::Jaccard => Shape::Text,
            Self::Hamming => Shape::Bits,
            _ => Shape::Vector,
        }
    }

    /// What a score is called in results.
    pub(crate) fn column(self) -> &'static str {
        if self.is_similarity() { "similarity" } else { "distance" }
    }

    pub(crate) fn limit_name(self) -> &'static str {
        if self.is_similarity() { "threshold" } else { "radius" }
    }

    /// The `p` of a metric that is hashed into buckets of some width.
    pub(crate) fn power(self) -> Option<f64> {
        match self {
            Self::L1 => Some(1.0),
            Self::L2 => Some(2.0),
            Self::Lp(p) => Some(p),
            Self::Jaccard | Self::Cosine | Self::Hamming => None,
        }
    }
}

impl FromStr for Metric {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        Ok(match (text, text.strip_prefix("lp:").map(str::parse::<f64>)) {
            ("jaccard", _) => Self::Jaccard,
            ("cosine", _) => Self::Cosine,
            ("hamming", _) => Self::Hamming,
            ("l1", _) | (_, Some(Ok(1.0))) => Self::L1,
            ("l2", _) | (_, Some(Ok(2.0))) => Self::L2,
            (_, Some(Ok(p))) if p > 0.0 && p < 2.0 => Self::Lp(p),
            _ => {
                return Err(Error::usage(
                    "expected jaccard, cosine, hamming, l1, l2, or lp:P with 0 < P <= 2",
                ));
            }
        })
    }
}

impl Display for Metric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Jaccard => f.write_str("jaccard"),
            Self::Cosine => f.write_str("cosine"),
            Self::Hamming => f.write_str("hamming"),
            Self::L1 => f.write_str("l1"),
            Self::L2 => f.write_str("l2"),
            Self::Lp(p) => write!(f, "lp:{p}"),
        }
    }
}
