//! The `Definition`s of the vector metrics: cosine and the `lp` distances.

use super::{Cosine, Minkowski};
use crate::metric::kind::Definition;
use crate::metric::{Criterion, Decimal, Family, Shape};

const USUAL_DIMENSION: usize = 128;

pub struct CosineMetric;

impl Definition for CosineMetric {
    fn shape(&self) -> Shape {
        Shape::Vector
    }

    fn is_similarity(&self) -> bool {
        true
    }

    fn check_limit(&self, limit: f64, _: Option<Decimal>) -> Result<(), &'static str> {
        (limit > -1.0 && limit <= 1.0).then_some(()).ok_or("above -1 and at most 1")
    }

    /// The angle, in radians, whose cosine is `score`.
    fn distance(&self, score: f64) -> f64 {
        libm::acos(score.clamp(-1.0, 1.0))
    }

    fn score_at(&self, distance: f64) -> f64 {
        libm::cos(distance)
    }

    fn family(&self, criterion: &Criterion, dimension: Option<usize>) -> Box<dyn Family> {
        Box::new(Cosine::new(criterion.limit, dimension.unwrap_or(USUAL_DIMENSION)))
    }
}

/// Defines the metrics `l1`, `l2` and `lp:P`.
pub struct MinkowskiMetric;

impl Definition for MinkowskiMetric {
    fn shape(&self) -> Shape {
        Shape::Vector
    }

    fn family(&self, criterion: &Criterion, dimension: Option<usize>) -> Box<dyn Family> {
        let p = criterion.metric.power().unwrap_or(2.0);
        Box::new(Minkowski::new(p, criterion.limit, dimension.unwrap_or(USUAL_DIMENSION)))
    }
}
