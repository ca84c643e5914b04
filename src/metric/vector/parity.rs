//! The signature of a vector: the lowest bit of each of its first hashes.
//!
//! Hashes are independent, and a bit differs only if its hash does. So for a pair on the limit, the
//! number of differing bits is at most a binomial count, and the filter allows a quantile of that
//! count. Sharing a band and passing the filter both grow likelier as more hashes agree. By
//! Harris's inequality the chance of both is then at least the product of their chances, which is
//! the recall that the plan states.

use crate::metric::filter::{allowance, binomial_limit, normal_below};
use crate::metric::{Banding, Filter};

pub fn filters(miss: f64) -> Vec<Filter> {
    [4, 8, 16].into_iter().filter(|_| miss > 0.0).map(|words| Filter { words, miss }).collect()
}

/// How many bits a vector's signature uses: one for each hash, up to the filter's size.
pub fn bits(banding: Banding) -> usize {
    banding.hashes().min(64 * banding.filter.words)
}

/// The first word of every signature, which says how many bits may differ. `near` is the chance
/// that one hash agrees on a pair that lies exactly on the threshold or radius.
pub fn first_word(banding: Banding, near: f64) -> u64 {
    allowance(binomial_limit(bits(banding), 1.0 - near, banding.filter.miss) as f64 / 2.0)
}

/// Roughly the chance that a pair passes the filter, if each bit of its signatures differs with the
/// chance `differing`. `near` is as in [`first_word`].
pub fn pass_rate(banding: Banding, near: f64, differing: f64) -> f64 {
    let bits = bits(banding) as f64;
    // A quick approximation of the normal quantile, since the planner tries thousands of bandings.
    let deviations = (-2.0 * libm::log(banding.filter.miss)).sqrt() - 0.55;
    let limit = bits * (1.0 - near) + deviations * (bits * near * (1.0 - near)).sqrt();
    normal_below(limit, bits * differing, bits * differing * (1.0 - differing))
}
