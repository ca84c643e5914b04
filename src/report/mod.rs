//! One page for a person.

mod findings;
mod shortlist;

pub use findings::{EXCERPT_BYTES, Findings};
