//! The chance that a p-stable projection puts two points in one bucket.

use std::f64::consts::{PI, SQRT_2};
use std::sync::OnceLock;

use crate::metric::random::{angle_factor, wait_factor};

/// A p-stable distribution with no closed form is tabulated on a grid of this many angles by this
/// many exponential draws.
const GRID: usize = 512;

pub struct Law {
    pub p: f64,
    /// Equally likely absolute values of a p-stable draw, ascending, each with the running total.
    sizes: OnceLock<Vec<(f64, f64)>>,
}

impl Law {
    pub fn new(p: f64) -> Self {
        Self { p, sizes: OnceLock::new() }
    }

    /// The chance that two points share a bucket whose width is `ratio` times their distance. That
    /// is the mean of max(0, 1 − |g|/ratio) over p-stable draws g.
    pub fn collision(&self, ratio: f64) -> f64 {
        match self.p {
            _ if ratio < 1e-100 => 0.0,
            _ if ratio > 1e100 => 1.0,
            2.0 => {
                libm::erf(ratio / SQRT_2)
                    + (2.0 / PI).sqrt() / ratio * libm::expm1(-ratio * ratio / 2.0)
            }
            1.0 => (2.0 * libm::atan(ratio) - libm::log1p(ratio * ratio) / ratio) / PI,
            _ => {
                let sizes = self.sizes.get_or_init(|| self.tabulate());
                let count = sizes.partition_point(|&(size, _)| size < ratio);
                let sum = count.checked_sub(1).map_or(0.0, |last| sizes[last].1);
                (count as f64 - sum / ratio) / sizes.len() as f64
            }
        }
    }

    fn tabulate(&self) -> Vec<(f64, f64)> {
        let steps = || (0..GRID).map(|step| (step as f64 + 0.5) / GRID as f64);
        let waits: Vec<_> = steps().map(|step| wait_factor(self.p, -libm::log(step))).collect();
        let angles = steps().map(|step| angle_factor(self.p, step * PI / 2.0));
        let mut sizes: Vec<_> =
            angles.flat_map(|angle| waits.iter().map(move |wait| (angle * wait).abs())).collect();
        sizes.sort_unstable_by(f64::total_cmp);
        let mut sum = 0.0;
        let with_sum = |size| {
            sum += size;
            (size, sum)
        };
        sizes.into_iter().map(with_sum).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_meets_the_closed_forms() {
        for ratio in [0.1, 1.0, 4.0, 30.0] {
            assert!(
                (Law::new(1.000_001).collision(ratio) - Law::new(1.0).collision(ratio)).abs()
                    < 5e-4
            );
            // For p just under 2, the distribution is nearly normal with variance 2.
            assert!(
                (Law::new(1.999_999).collision(ratio * SQRT_2) - Law::new(2.0).collision(ratio))
                    .abs()
                    < 5e-4
            );
        }
    }
}
