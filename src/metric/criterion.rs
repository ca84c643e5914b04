//! What makes two records a pair.

use super::hamming::Hamming;
use super::jaccard::Jaccard;
use super::vector::{Cosine, Minkowski};
use super::{Decimal, Family, Metric};
use crate::error::{Error, Result};
use crate::exec::spill::sortable;
use crate::metric::Shape;
use crate::setting::{RADIUS, THRESHOLD};
use crate::text::Shingle;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Criterion {
    pub metric: Metric,
    /// The threshold or the radius.
    pub limit: f64,
    pub shingle: Shingle,
    /// Jaccard's threshold, as it was typed.
    decimal: Option<Decimal>,
}

impl Criterion {
    /// `limit` is the threshold or the radius, in decimal.
    pub fn new(metric: Metric, limit: &str, shingle: Shingle) -> Result<Self> {
        let metric: Metric = metric.to_string().parse()?;
        let decimal = limit.parse::<Decimal>().ok().filter(|_| metric == Metric::Jaccard);
        let number = limit.parse().unwrap_or(f64::NAN);
        let (valid, expected) = match metric {
            Metric::Jaccard => (
                decimal.is_some() && number > 0.0,
                format!(
                    "{THRESHOLD} must be above 0 and at most 1, with at most 18 decimal places"
                ),
            ),
            Metric::Cosine => (
                number > -1.0 && number <= 1.0,
                format!("{THRESHOLD} must be above -1 and at most 1"),
            ),
            _ => (
                number >= 0.0 && number.is_finite(),
                format!("{RADIUS} must be a number, 0 or more"),
            ),
        };
        match valid {
            true => Ok(Self { metric, limit: number, shingle, decimal }),
            false => Err(Error::usage(format!("{expected}, not {limit}"))),
        }
    }

    /// What [`Self::new`] takes to give this again.
    pub fn typed_limit(&self) -> String {
        self.decimal.map_or(self.limit.to_string(), |decimal| decimal.to_string())
    }

    pub fn shape(&self) -> Shape {
        self.metric.shape()
    }

    /// A score as a distance, where less is nearer: 1 − J, the angle, or the score itself.
    pub fn distance(&self, score: f64) -> f64 {
        match self.metric {
            Metric::Jaccard => 1.0 - score,
            Metric::Cosine => libm::acos(score.clamp(-1.0, 1.0)),
            _ => score,
        }
    }

    pub fn score_at(&self, distance: f64) -> f64 {
        match self.metric {
            Metric::Jaccard => 1.0 - distance,
            Metric::Cosine => libm::cos(distance),
            _ => distance,
        }
    }

    /// The distance of a pair that lies on the limit.
    pub fn reach(&self) -> f64 {
        self.distance(self.limit)
    }

    /// The same but for its limit, if the metric has distances this large.
    pub fn reaching(&self, distance: f64) -> Option<Self> {
        let limit = match self.metric {
            Metric::Cosine if distance >= std::f64::consts::PI => return None,
            Metric::Jaccard => format!("{:.12}", self.score_at(distance)),
            _ => self.score_at(distance).to_string(),
        };
        Self::new(self.metric, &limit, self.shingle).ok()
    }

    /// A number that is less for a better score.
    pub fn order(&self, score: f64) -> u64 {
        sortable(if self.metric.is_similarity() { -score } else { score })
    }

    /// `dimension` is the numbers or bits in a vector. Without one, a usual size is assumed.
    pub fn family(&self, dimension: Option<usize>) -> Box<dyn Family> {
        match (self.decimal, self.metric, self.metric.power()) {
            (Some(threshold), ..) => Box::new(Jaccard::new(threshold, self.shingle)),
            (_, Metric::Hamming, _) => {
                Box::new(Hamming { radius: self.limit, bits: dimension.unwrap_or(64) })
            }
            (_, _, Some(p)) => Box::new(Minkowski::new(p, self.limit, dimension.unwrap_or(128))),
            _ => Box::new(Cosine::new(self.limit, dimension.unwrap_or(128))),
        }
    }
}
