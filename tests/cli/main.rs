//! The executable, driven as a user drives it.

mod bad_input;
mod dedup;
mod docs;
mod formats;
mod hosts;
mod join;
mod limits;
mod plan;
mod query;
mod results;
mod store;
mod support;
mod vectors;
