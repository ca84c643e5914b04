//! From the paths that a user gives to records, and from rows back to files.
//!
//! ```text
//! storage ──▶ codec ──▶ format ──▶ record ──▶ corpus
//! where the   how they  what they  what is    all the files of a run, cut into
//! bytes lie   are packed mean      compared   splits and shared among workers
//! ```
//!
//! The first three are traits, with a module for each implementation and one list of them all.
//! [`output`] is the way back: the result directory and its tables.

mod codec;
mod corpus;
mod format;
mod input;
mod limits;
mod options;
pub mod output;
mod record;
mod storage;

pub use corpus::{Assignment, Corpus, ReadRecord, Reader, ReaderSlot, Source, arriving, split_of};
#[cfg(fuzzing)]
pub use format::checks;
pub use format::chunk::Place;
#[cfg(feature = "python")]
pub use format::data_frame::DataFrame;
pub use format::edit::Edit;
pub use format::{Format, format_named, format_names};
pub use input::Input;
pub use limits::RecordLimits;
pub use options::{ReadOptions, fields_listed};
pub use record::rank::Keep;
pub use record::record_name::{NameTail, RecordName};
pub use record::{Record, check_content, parse_text};
pub use storage::{Locations, Spools, is_checkpoint, remote};
