//! The executable, driven as a user drives it.

mod bad_input;
mod dedup;
mod docs;
mod faults;
mod feeds;
mod formats;
mod hosts;
mod input;
mod join;
mod library;
mod limits;
mod nightly;
mod objects;
mod overlap;
mod parquet;
mod plan;
mod planning;
mod query;
mod questions;
mod ranks;
mod recovery;
mod released;
mod results;
mod store;
mod support;
mod vectors;
