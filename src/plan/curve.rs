//! The chance of finding a pair, by its score.

use super::Cascade;
use crate::metric::{Banding, Criterion, Family};

pub struct Curve<'a> {
    pub criterion: &'a Criterion,
    pub family: &'a dyn Family,
    pub cascade: Cascade,
    pub width: Option<f64>,
    /// The banding that `cascade` was made from, if any. Its filter or its exactness alters the
    /// curve.
    pub banding: Option<Banding>,
}

impl<'a> Curve<'a> {
    pub fn of(banding: Banding, criterion: &'a Criterion, family: &'a dyn Family) -> Self {
        Self {
            criterion,
            family,
            cascade: Cascade::new().and(banding.rows).or(banding.bands),
            width: banding.width,
            banding: Some(banding),
        }
    }

    pub fn chance(&self, score: f64) -> f64 {
        let distance = self.criterion.distance(score);
        let banded = self.cascade.probability(self.family.collision(distance, self.width));
        match self.banding {
            Some(banding) if banding.parts.is_some() && distance <= self.criterion.reach() => 1.0,
            // Apply the filter's miss rate for true pairs at all distances. It drops more beyond
            // the limit, but those are not true pairs, so the curve ignores that.
            Some(banding) if distance > 0.0 => banded * (1.0 - banding.filter.miss),
            _ => banded,
        }
    }

    /// The highest score on the curve: a similarity of 1, or four times the radius.
    fn span(&self) -> f64 {
        match self.criterion.metric.is_similarity() || self.criterion.limit == 0.0 {
            true => 1.0,
            false => 4.0 * self.criterion.limit,
        }
    }

    /// Evenly spaced scores from 0, each with the chance of finding a pair that has that score.
    pub fn points(&self, steps: usize) -> Vec<(f64, f64)> {
        let scores = (0..=steps).map(|step| self.span() * step as f64 / steps as f64);
        scores.map(|score| (score, self.chance(score))).collect()
    }

    /// The LSH exponent ρ = ln p₁ / ln p₂, where p₁ and p₂ are the chances that one hash agrees at
    /// the limit's distance and at twice that distance.
    pub fn rho(&self) -> Option<f64> {
        let [near, far] = [1.0, 2.0]
            .map(|times| self.family.collision(times * self.criterion.reach(), self.width));
        (far > 0.0 && far < 1.0).then(|| libm::log(near) / libm::log(far))
    }

    /// The false-positive area (under the curve, beyond the limit) and the false-negative area
    /// (above the curve, within the limit), as shares of the whole plot.
    pub fn false_areas(&self) -> (f64, f64) {
        const STEPS: usize = 4000;
        let scores = (0..STEPS).map(|step| self.span() * (step as f64 + 0.5) / STEPS as f64);
        let (positive, negative) =
            scores.fold((0.0, 0.0), |(positive, negative), score| {
                match self.criterion.distance(score) <= self.criterion.reach() {
                    true => (positive, negative + 1.0 - self.chance(score)),
                    false => (positive + self.chance(score), negative),
                }
            });
        (positive / STEPS as f64, negative / STEPS as f64)
    }
}
