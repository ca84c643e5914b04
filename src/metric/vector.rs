//! Vectors under cosine similarity and the `lp` distances, hashed by random projections.

mod definitions;
mod item;
mod parity;
mod projection;
mod stable;
mod sums;

use std::f64::consts::PI;

pub use definitions::{CosineMetric, MinkowskiMetric};
pub use item::vector_numbers;
use item::{Vector, VectorEncoder};
use projection::Projections;
use stable::Law;
use sums::{Term, sum};

use super::family::{Costs, Screening};
use super::{Banding, Encoder, Family, Filter, Sketcher};
use crate::simd::Simd;

pub struct Cosine {
    threshold: f64,
    dimension: usize,
    simd: Simd,
}

impl Cosine {
    pub fn new(threshold: f64, dimension: usize) -> Self {
        Self { threshold, dimension, simd: Simd::best() }
    }

    /// The chance that one hash function agrees on a pair whose cosine equals the threshold.
    fn near(&self) -> f64 {
        self.collision(libm::acos(self.threshold), None)
    }
}

impl Family for Cosine {
    fn encoder(&self) -> Box<dyn Encoder + '_> {
        Box::new(VectorEncoder::new(true))
    }

    fn sketcher(&self, banding: Banding, seed: u64) -> Box<dyn Sketcher> {
        let banding = Banding { width: None, ..banding };
        Box::new(Projections::new(2.0, self.dimension, banding, seed).signing(self.near()))
    }

    fn score(&self, a: &[u64], b: &[u64]) -> f64 {
        let (a, b) = (Vector::of(a), Vector::of(b));
        let dot = sum(self.simd, Term::Product, a.numbers, b.numbers, f64::INFINITY);
        (dot / (a.square * b.square).sqrt()).clamp(-1.0, 1.0)
    }

    fn matches(&self, a: &[u64], b: &[u64]) -> Option<f64> {
        Some(self.score(a, b)).filter(|&cosine| cosine >= self.threshold)
    }

    fn collision(&self, angle: f64, _width: Option<f64>) -> f64 {
        (1.0 - angle / PI).max(0.0)
    }

    fn costs(&self, words: f64) -> Costs {
        costs(self.dimension, 0.4 * words)
    }

    fn filters(&self, _words: f64, miss: f64) -> Vec<Filter> {
        parity::filters(miss)
    }

    fn pass_rate(&self, banding: Banding, angle: f64, _words: f64) -> f64 {
        parity::pass_rate(banding, self.near(), angle / PI)
    }

    fn screening(&self) -> Option<Screening> {
        Some(Screening { dimension: self.dimension, square: |angle| 2.0 - 2.0 * libm::cos(angle) })
    }
}

pub struct Minkowski {
    law: Law,
    radius: f64,
    /// radius^p, plus a margin for rounding. If the sum of |difference|^p exceeds this, the pair is
    /// surely beyond the radius.
    bound: f64,
    /// difference^p for each difference that two bytes can have.
    powers: [f64; 256],
    dimension: usize,
    simd: Simd,
}

impl Minkowski {
    pub fn new(p: f64, radius: f64, dimension: usize) -> Self {
        let (law, bound) = (Law::new(p), libm::pow(radius, p) * (1.0 + 1e-9));
        let powers = std::array::from_fn(|difference| libm::pow(difference as f64, p));
        Self { law, radius, bound, powers, dimension, simd: Simd::best() }
    }

    /// The distance between two items. If the sum of |difference|^p exceeds `bound`, it may stop
    /// early and return some distance beyond the radius.
    fn measure(&self, a: &[u64], b: &[u64], bound: f64) -> f64 {
        let sum = |term| sum(self.simd, term, Vector::of(a).numbers, Vector::of(b).numbers, bound);
        match self.law.p {
            2.0 => sum(Term::Square).sqrt(),
            1.0 => sum(Term::Absolute),
            p => libm::pow(sum(Term::Power(p, &self.powers)), 1.0 / p).min(f64::MAX),
        }
    }
}

impl Family for Minkowski {
    fn encoder(&self) -> Box<dyn Encoder + '_> {
        Box::new(VectorEncoder::new(false))
    }

    fn sketcher(&self, banding: Banding, seed: u64) -> Box<dyn Sketcher> {
        let near = self.collision(self.radius, banding.width);
        Box::new(Projections::new(self.law.p, self.dimension, banding, seed).signing(near))
    }

    fn score(&self, a: &[u64], b: &[u64]) -> f64 {
        self.measure(a, b, f64::INFINITY)
    }

    fn matches(&self, a: &[u64], b: &[u64]) -> Option<f64> {
        Some(self.measure(a, b, self.bound)).filter(|&distance| distance <= self.radius)
    }

    fn collision(&self, distance: f64, width: Option<f64>) -> f64 {
        width.filter(|_| distance > 0.0).map_or(1.0, |width| self.law.collision(width / distance))
    }

    fn costs(&self, words: f64) -> Costs {
        let (dimension, has_bytes) = (self.dimension as f64, 4.0 * words < self.dimension as f64);
        let comparison = match self.law.p {
            1.0 | 2.0 => 0.25 * words,
            _ if has_bytes => 0.5 * dimension,
            _ => 15.0 * dimension,
        };
        costs(self.dimension, comparison)
    }

    fn filters(&self, _words: f64, miss: f64) -> Vec<Filter> {
        parity::filters(miss)
    }

    fn pass_rate(&self, banding: Banding, distance: f64, _words: f64) -> f64 {
        let [near, here] = [self.radius, distance].map(|at| self.collision(at, banding.width));
        // Estimate the chance that a signature bit, the lowest bit of a bucket's number, differs.
        // It always does for neighbouring buckets, and half the time for distant ones.
        let differing = -0.5 * libm::expm1(-2.0 * (1.0 - here) / here.max(1e-9));
        parity::pass_rate(banding, near, differing)
    }

    fn screening(&self) -> Option<Screening> {
        let square = |distance| distance * distance;
        (self.law.p == 2.0).then_some(Screening { dimension: self.dimension, square })
    }
}

fn costs(dimension: usize, comparison: f64) -> Costs {
    let hash = 1.0 + 0.02 * dimension as f64;
    Costs { hash, band: 0.0, comparison: 10.0 + comparison, bytes_per_hash: 4 * dimension }
}
