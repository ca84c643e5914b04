//! Data that may be larger than memory. Everything that grows with the corpus is kept here.
//!
//! A [`Tape`] is a sequence of words: in memory while the worker's [`Space`] allows, and then in a
//! file without a name, which vanishes however the process ends. [`Rows`] lie on a tape, and a
//! [`Sorter`] keeps its sorted runs on one.

mod cursor;
mod fields;
mod held;
mod merge;
mod radix;
mod row;
mod sorted;
mod sorter;
mod space;
mod tape;
#[cfg(test)]
mod tests;

pub use cursor::{Cursor, Lookup, Recorder, Rows};
pub use fields::{Packer, Unpacker, sortable};
pub(crate) use row::row;
pub use row::{Row, Tail, append, decode, encode, text, words};
pub use sorted::Sorted;
pub use sorter::Sorter;
pub use space::Space;
pub use tape::Tape;
