//! Decides which pairs of a `match` are likely to be the same thing: by a fixed rule, or by a
//! person's labels.

mod cut;
mod labels;

pub use cut::{Candidates, evenly_spaced, precision};
pub use labels::Labels;

/// How many pairs a person is asked to label.
pub const REVIEWED: usize = 30;
/// Without labels, the least similarity of a likely pair under `tfidf`.
pub const TFIDF_CUT: f64 = 0.4;
