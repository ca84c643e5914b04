//! From the paths that a user gives to records, and from rows back to files.
//!
//! ```text
//! storage ─▶ codec ─▶ format ─▶ record ─▶ corpus
//! ```

mod codec;
mod corpus;
mod format;
mod limits;
mod options;
pub mod output;
mod record;
mod storage;

pub use corpus::{Assignment, Corpus, ReadRecord, Reader, ReaderSlot, arriving, split_of};
#[cfg(fuzzing)]
pub use format::checks;
pub use format::chunk::Place;
pub use limits::RecordLimits;
pub use options::{InputFormat, ReadOptions};
pub use record::rank::Keep;
pub use record::{Record, check_content, parse_text};
pub use storage::Spools;
