//! What makes two records a pair.

use super::prepared::Prepared;
use super::{Decimal, Family, Metric};
use crate::error::{Error, Result};
use crate::exec::spill::sortable;
use crate::metric::Shape;
use crate::setting::{RADIUS, THRESHOLD};
use crate::text::{Folds, Shingle};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Criterion {
    pub metric: Metric,
    /// The threshold or the radius.
    pub limit: f64,
    pub shingle: Shingle,
    /// The differences between texts that `--fold` says to ignore.
    pub folds: Folds,
    /// Whether two records can pair only if their `--group` values are equal.
    pub is_grouped: bool,
    /// Whether the metric is cosine and the input vectors are sparse.
    pub is_sparse: bool,
    /// The threshold as an exact decimal, if the metric compares texts or sets.
    decimal: Option<Decimal>,
}

impl Criterion {
    /// `limit` is the threshold or the radius, in decimal.
    pub fn new(metric: Metric, limit: &str, shingle: Shingle) -> Result<Self> {
        let metric: Metric = metric.to_string().parse()?;
        let decimal = limit.parse::<Decimal>().ok().filter(|_| metric.shape() == Shape::Text);
        let number = limit.parse().unwrap_or(f64::NAN);
        metric.definition().check_limit(number, decimal).map_err(|expected| {
            let setting = if metric.is_similarity() { THRESHOLD } else { RADIUS };
            Error::usage(format!("{setting} must be {expected}, not {limit}"))
        })?;
        Ok(Self {
            metric,
            limit: number,
            shingle,
            folds: Folds::default(),
            is_grouped: false,
            is_sparse: false,
            decimal,
        })
    }

    /// The limit as text, from which [`Self::new`] makes the same limit again.
    pub fn typed_limit(&self) -> String {
        self.decimal.map_or(self.limit.to_string(), |decimal| decimal.to_string())
    }

    /// Whether items are [weighted sets](super::tfidf).
    pub fn is_weighted(&self) -> bool {
        self.metric == Metric::Tfidf || self.is_sparse
    }

    pub fn shape(&self) -> Shape {
        self.metric.shape()
    }

    /// Converts a score to a distance, where less is nearer: 1 − similarity for sets, the angle for
    /// cosine, and otherwise the score itself.
    pub fn distance(&self, score: f64) -> f64 {
        self.metric.definition().distance(score)
    }

    pub fn score_at(&self, distance: f64) -> f64 {
        self.metric.definition().score_at(distance)
    }

    /// The distance of a pair that lies on the limit.
    pub fn reach(&self) -> f64 {
        self.distance(self.limit)
    }

    /// A copy of this criterion whose limit lies at `distance`. `None` if the metric allows no such
    /// limit.
    pub fn reaching(&self, distance: f64) -> Option<Self> {
        let limit = match self.metric {
            Metric::Cosine if distance >= std::f64::consts::PI => return None,
            Metric::Jaccard => format!("{:.12}", self.score_at(distance)),
            _ => self.score_at(distance).to_string(),
        };
        let wider = Self::new(self.metric, &limit, self.shingle).ok()?;
        Some(Self { folds: self.folds, is_grouped: self.is_grouped, ..wider })
    }

    /// A sort key for a score: the better the score, the smaller the key.
    pub fn order(&self, score: f64) -> u64 {
        sortable(self.cost(score))
    }

    /// Negates a similarity and leaves a distance unchanged, so that less is always better. Applied
    /// to a cost, it returns the score.
    pub fn cost(&self, score: f64) -> f64 {
        if self.metric.is_similarity() { -score } else { score }
    }

    /// The hash functions and exact score for this criterion. `dimension` is the count of numbers
    /// or bits in a vector; if `None`, a typical count is assumed.
    pub fn family(&self, dimension: Option<usize>) -> Box<dyn Family> {
        let searched_as = if self.is_sparse { Metric::Tfidf } else { self.metric };
        let family = searched_as.definition().family(self, dimension);
        match self.is_grouped || self.folds != Folds::default() {
            true => Box::new(Prepared { family, folds: self.folds, is_grouped: self.is_grouped }),
            false => family,
        }
    }

    /// The threshold as an exact decimal, if the metric compares texts or sets. Otherwise 1.
    pub fn decimal(&self) -> Decimal {
        self.decimal.unwrap_or(Decimal::ONE)
    }
}
