//! Text to shingles: normalise, find words, hash runs of them.

mod shingle;

pub use shingle::Shingle;
