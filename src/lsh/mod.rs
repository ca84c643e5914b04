//! The hash families, banding, and the planner.

mod cascade;
mod criterion;
mod curve;
mod decimal;
mod family;
mod hamming;
mod hashing;
mod interval;
mod jaccard;
mod metric;
mod planner;
mod random;
mod sample;
#[cfg(test)]
mod tests;
mod vector;

pub use cascade::Cascade;
pub use criterion::Criterion;
pub use curve::Curve;
pub use decimal::Decimal;
pub use family::{Banding, Encoder, Family, Items, Sketcher};
pub use hashing::{Hashing, sample};
pub use interval::wilson;
pub use metric::Metric;
pub use planner::{DEFAULT_RECALL, Plan, Planner, Wishes};
pub use sample::{Sample, Sampler};

/// What seeds the hash functions unless the user does.
pub const DEFAULT_SEED: u64 = 42;
