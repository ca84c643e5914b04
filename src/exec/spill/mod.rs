//! Data that may be larger than memory. Everything that grows with the corpus is kept here.
//!
//! A [`SpillBuffer`] is a sequence of words: in memory while the worker's [`MemoryPool`] allows,
//! and then in a file without a name, which vanishes however the process ends. [`Rows`] lie on a
//! spill buffer, and a [`Sorter`] keeps its sorted runs on one.

mod buffer;
mod cursor;
mod fields;
mod lookup;
mod merge;
mod pool;
mod radix;
mod row;
mod sort_buffer;
mod sorted;
mod sorter;
#[cfg(test)]
mod tests;

pub use buffer::SpillBuffer;
pub use cursor::{Cursor, RowWriter, Rows};
pub use fields::{Packer, Unpacker, sortable};
pub use lookup::Lookup;
pub use pool::MemoryPool;
pub(crate) use row::row;
pub use row::{Row, Tail, append, decode, encode, text, words};
pub use sorted::Sorted;
pub use sorter::Sorter;
