//! The confidence interval of a rate that was measured on a sample.

/// Wilson's 95% interval for a rate.
pub fn wilson(successes: u64, trials: u64) -> (f64, f64) {
    const Z: f64 = 1.959_964;
    let (hits, misses) = (successes as f64, (trials - successes) as f64);
    let spread = Z * (hits * misses / (hits + misses).max(1.0) + Z * Z / 4.0).sqrt();
    let end =
        |spread: f64| ((hits + Z * Z / 2.0 + spread) / (hits + misses + Z * Z)).clamp(0.0, 1.0);
    (end(-spread), if successes == trials { 1.0 } else { end(spread) })
}
