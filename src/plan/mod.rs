//! Chooses the banding for a run: a [`Profile`] of the corpus goes into a cost model, and out come
//! the cheapest bands, rows and filter that reach the recall asked for.

mod cascade;
mod constraints;
mod cost;
mod curve;
mod hashing;
mod interval;
pub mod opening;
mod planner;
mod profile;
mod sample;
#[cfg(test)]
mod tests;

pub use cascade::Cascade;
pub use constraints::{DEFAULT_RECALL, PlanConstraints};
pub use cost::CostModel;
pub use curve::Curve;
pub use hashing::{Hashing, sample};
pub use interval::wilson;
pub use planner::{Plan, Planner, most_planned_bytes};
pub use profile::{Histogram, Profile, Sizes, has_rare_prefix};
pub use sample::{Sample, Sampler};

/// The seed of the hash functions when `--seed` is not given.
pub const DEFAULT_SEED: u64 = 42;
