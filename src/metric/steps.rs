//! The stricter thresholds or radii at which a run also counts its results, for `by_threshold`.

use serde::{Deserialize, Serialize};

use super::{Criterion, Shape};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Steps {
    /// The thresholds or radii, the loosest first.
    pub limits: Vec<f64>,
    pub is_similarity: bool,
}

impl Steps {
    /// The steps for a criterion: each multiple of 0.05 from its threshold up to 1, or each tenth
    /// of its radius.
    pub fn of(criterion: &Criterion) -> Self {
        let (limit, is_similarity) = (criterion.limit, criterion.metric.is_similarity());
        let (numerator, denominator) = criterion.decimal().ratio();
        let threshold = |twentieths: i32| f64::from(twentieths) / 20.0;
        // Rounded, so that three tenths of 0.3 is 0.09 as a user would type it.
        let radius = |tenths: i32| match limit / 10.0 * f64::from(tenths) {
            _ if tenths == 10 => limit,
            radius => format!("{radius:.13e}").parse().unwrap_or(radius),
        };
        let mut limits: Vec<f64> = match criterion.shape() {
            _ if !is_similarity => (1..=10).rev().map(radius).collect(),
            Shape::Text => {
                ((20 * numerator).div_ceil(denominator) as i32..=20).map(threshold).collect()
            }
            _ => (-20..=20).map(threshold).filter(|&step| step >= limit).collect(),
        };
        limits.dedup();
        Self { limits, is_similarity }
    }

    /// How many of the limits this score fails to meet.
    ///
    /// Comparing `f64`s here agrees with the run's exact fractions: for sets of under 2^47
    /// elements, a similarity and a multiple of 0.05 round to the same `f64` only if they are
    /// equal.
    #[inline]
    pub fn missed(&self, score: f64) -> usize {
        let meets = |&limit: &f64| if self.is_similarity { score >= limit } else { score <= limit };
        self.limits.len() - self.limits.partition_point(meets)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limits(metric: &str, limit: &str) -> Vec<f64> {
        Steps::of(&Criterion::new(metric.parse().unwrap(), limit, Default::default()).unwrap())
            .limits
    }

    #[test]
    fn steps_are_the_numbers_that_a_user_would_type() {
        assert_eq!(limits("jaccard", "0.85"), [0.85, 0.9, 0.95, 1.0]);
        assert_eq!(limits("jaccard", "0.850000000000000001"), [0.9, 0.95, 1.0]);
        assert_eq!(limits("cosine", "0.93"), [0.95, 1.0]);
        assert_eq!(limits("cosine", "-0.1")[..4], [-0.1, -0.05, 0.0, 0.05]);
        assert_eq!(
            limits("l2", "0.3"),
            [0.3, 0.27, 0.24, 0.21, 0.18, 0.15, 0.12, 0.09, 0.06, 0.03]
        );
        assert_eq!(limits("l1", "0"), [0.0]);
    }
}
