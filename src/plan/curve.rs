//! The chance of finding a pair, by its score.

use super::Cascade;
use crate::metric::{Banding, Criterion, Family};

pub struct Curve<'a> {
    pub criterion: &'a Criterion,
    pub family: &'a dyn Family,
    pub cascade: Cascade,
    pub width: Option<f64>,
    /// The banding that the cascade stands for, if any. It may have a filter, or be exact.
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
            // What the filter drops beyond the limit was never a pair, and is not shown.
            Some(banding) if distance > 0.0 => banded * (1.0 - banding.filter.miss),
            _ => banded,
        }
    }

    /// The highest score shown: a similarity of 1, or four radii.
    fn span(&self) -> f64 {
        match self.criterion.metric.is_similarity() || self.criterion.limit == 0.0 {
            true => 1.0,
            false => 4.0 * self.criterion.limit,
        }
    }

    /// Scores in even steps from 0, each with its chance.
    pub fn points(&self, steps: usize) -> Vec<(f64, f64)> {
        let scores = (0..=steps).map(|step| self.span() * step as f64 / steps as f64);
        scores.map(|score| (score, self.chance(score))).collect()
    }

    /// ln p₁ / ln p₂ for one hash, at the limit's distance and at twice that.
    pub fn rho(&self) -> Option<f64> {
        let [near, far] = [1.0, 2.0]
            .map(|times| self.family.collision(times * self.criterion.reach(), self.width));
        (far > 0.0 && far < 1.0).then(|| libm::log(near) / libm::log(far))
    }

    /// The areas under the curve past the limit and over it within, as shares of the plot.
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
