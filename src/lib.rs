//! Finds every pair of similar records in a corpus too large to compare pair by pair.
//!
//! - [`run`] runs a [`Job`], which can be anything that the `nearjoin` command does.
//! - [`Join`] is a short way to the pairs among records that are held in memory.
//! - [`Store`] answers queries from a store that `nearjoin update` has made.
//! - [`HashFamily`] and [`Cascade`] are the locality-sensitive hash functions themselves.

#[cfg(not(all(unix, target_endian = "little", target_pointer_width = "64")))]
compile_error!("nearjoin needs a 64-bit, little-endian Unix");

mod api;
mod cli;
mod error;
mod exec;
mod humanize;
mod io;
mod job;
mod lock;
mod metric;
mod nearest;
mod net;
mod pipeline;
mod plan;
#[cfg(feature = "python")]
mod python;
mod report;
mod review;
mod setting;
mod simd;
mod size;
mod store;
mod text;

pub use api::{HashFamily, Join, Pair, Signature, Store};
#[doc(hidden)]
pub use cli::main;
pub use error::{Error, ErrorKind, Result};
pub use io::output::OutputFormat;
pub use io::{Input, Keep};
pub use job::{Command, Context, Job, Limit, Message, Progress, Summary, run};
pub use metric::MostHolders;
pub use size::Size;
pub use text::Shingle;
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod checks {
    pub use crate::io::checks::*;
    pub use crate::store::checks::*;
}
pub use metric::{Metric, Value};
pub use plan::Cascade;
pub use store::Match;
