//! Finds every pair of similar records in a corpus too large to compare pair by pair.
//!
//! Most of nearjoin is used through its executable. The library offers three things:
//!
//! - [`Join`] finds the pairs among records that are held in memory.
//! - [`Store`] answers queries from a store that `nearjoin update` has made.
//! - [`HashFamily`] and [`Cascade`] are the locality-sensitive hash functions themselves.

#[cfg(not(all(unix, target_endian = "little", target_pointer_width = "64")))]
compile_error!("nearjoin needs a 64-bit, little-endian Unix");

mod api;
mod cli;
mod content;
mod dataflow;
mod error;
mod escapes;
mod input;
mod lock;
mod lsh;
mod output;
mod report;
mod runtime;
mod simd;
mod spill;
mod store;
mod text;
mod words;

pub use api::{HashFamily, Join, Pair, Signature, Store, Value};
#[doc(hidden)]
pub use cli::main;
pub use error::{Error, Result};
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod checks {
    pub use crate::input::checks::*;
    pub use crate::store::checks::*;
}
pub use lsh::{Cascade, Metric};
pub use store::Match;
