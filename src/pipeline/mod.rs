//! The graph. Each stage is a function that every worker calls, from rows to rows.
//!
//! [`join`] and the store's commands put the same stages together: `read` them from the input,
//! `search` for similar items, find their `components`, and turn those into `results`.

pub mod components;
pub mod export;
pub mod join;
mod outcome;
pub mod read;
pub mod results;
pub mod rows;
pub mod search;
pub mod update;

pub use outcome::Outcome;
