//! The signature of a vector: the lowest bit of each of its first hashes.
//!
//! Hashes are independent, and a bit differs only where its hash does. So the bits that differ for
//! a pair on the limit are at most a binomial count, and the allowance is that count's quantile.
//! Sharing a band and passing the filter both grow likelier as more hashes agree. By Harris's
//! inequality the chance of both is then at least the product of their chances, as the plan states.

use crate::metric::filter::{allowance, binomial_limit, normal_below};
use crate::metric::{Banding, Filter};

pub fn filters(miss: f64) -> Vec<Filter> {
    [4, 8, 16].into_iter().filter(|_| miss > 0.0).map(|words| Filter { words, miss }).collect()
}

/// The hashes that give a bit.
pub fn bits(banding: Banding) -> usize {
    banding.hashes().min(64 * banding.filter.words)
}

/// The first word of every signature. `near` is the chance that a hash agrees on the limit.
pub fn first_word(banding: Banding, near: f64) -> u64 {
    allowance(binomial_limit(bits(banding), 1.0 - near, banding.filter.miss) as f64 / 2.0)
}

/// Roughly the chance that a pair passes whose bits each differ with the chance `differing`.
pub fn pass_rate(banding: Banding, near: f64, differing: f64) -> f64 {
    let bits = bits(banding) as f64;
    // A fit to the normal quantile, for a planner that tries thousands of bandings.
    let deviations = (-2.0 * libm::log(banding.filter.miss)).sqrt() - 0.55;
    let limit = bits * (1.0 - near) + deviations * (bits * near * (1.0 - near)).sqrt();
    normal_below(limit, bits * differing, bits * differing * (1.0 - differing))
}
