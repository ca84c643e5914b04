//! Finds every pair of similar records in a corpus too large to compare pair by pair.

mod api;
mod content;
mod dataflow;
mod error;
mod input;
mod lsh;
mod output;
mod report;
mod runtime;
mod simd;
mod spill;
mod store;
mod text;

pub use api::Value;
pub use lsh::{Cascade, Metric};
pub use error::{Error, Result};
