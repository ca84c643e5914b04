//! The graph: its stages, and each command as a short list of them.
//!
//! A stage is a function that every worker calls, from sorted rows to sorted rows. [`join`],
//! [`trim`], [`update`] and [`export`] put the same stages together: [`read`] records from the input,
//! [`search`] for matching items, find their connected [`components`], decide on any [`removal`],
//! and write the [`results`]. An [`Observer`] makes the summary and the report.

mod components;
pub mod export;
pub mod join;
mod observer;
pub mod planning;
pub mod read;
pub mod removal;
mod results;
pub mod resume;
pub mod rows;
pub mod search;
pub mod trim;
pub mod update;

pub use observer::{Description, Observer, Outcome};
