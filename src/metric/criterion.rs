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
    /// What is ignored in a text.
    pub folds: Folds,
    /// Whether only records of one group can pair.
    pub is_grouped: bool,
    /// Whether the vectors of a cosine are sparse.
    pub is_sparse: bool,
    /// The threshold of a metric of sets, as it was typed.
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

    /// What [`Self::new`] takes to give this again.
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

    /// A score as a distance, where less is nearer: 1 − J, the angle, or the score itself.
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

    /// The same but for its limit, if the metric has distances this large.
    pub fn reaching(&self, distance: f64) -> Option<Self> {
        let limit = match self.metric {
            Metric::Cosine if distance >= std::f64::consts::PI => return None,
            Metric::Jaccard => format!("{:.12}", self.score_at(distance)),
            _ => self.score_at(distance).to_string(),
        };
        let wider = Self::new(self.metric, &limit, self.shingle).ok()?;
        Some(Self { folds: self.folds, is_grouped: self.is_grouped, ..wider })
    }

    /// A number that is less for a better score.
    pub fn order(&self, score: f64) -> u64 {
        sortable(self.cost(score))
    }

    /// A distance, or a negated similarity. It also turns that back into the score.
    pub fn cost(&self, score: f64) -> f64 {
        if self.metric.is_similarity() { -score } else { score }
    }

    /// `dimension` is the numbers or bits in a vector. Without one, a usual size is assumed.
    pub fn family(&self, dimension: Option<usize>) -> Box<dyn Family> {
        let searched_as = if self.is_sparse { Metric::Tfidf } else { self.metric };
        let family = searched_as.definition().family(self, dimension);
        match self.is_grouped || self.folds != Folds::default() {
            true => Box::new(Prepared { family, folds: self.folds, is_grouped: self.is_grouped }),
            false => family,
        }
    }

    /// The threshold of a metric of sets. Any other metric's is 1.
    pub fn decimal(&self) -> Decimal {
        self.decimal.unwrap_or(Decimal::ONE)
    }
}
