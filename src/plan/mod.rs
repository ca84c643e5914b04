//! Chooses the banding for a run: a sample of the corpus goes into a cost model, and out come the
//! cheapest bands and rows that reach the recall asked for.

mod cascade;
mod curve;
mod hashing;
mod interval;
mod planner;
mod sample;
#[cfg(test)]
mod tests;

pub use cascade::Cascade;
pub use curve::Curve;
pub use hashing::{Hashing, sample};
pub use interval::wilson;
pub use planner::{DEFAULT_RECALL, Plan, PlanConstraints, Planner};
pub use sample::{Sample, Sampler};

/// What seeds the hash functions unless the user does.
pub const DEFAULT_SEED: u64 = 42;
