//! Storage for data that may be larger than memory, beneath the typed [`rows`](super::rows).
//!
//! A [`SpillBuffer`] is a sequence of words: in memory while the worker's [`MemoryPool`] allows,
//! and then in a file without a name, which vanishes however the process ends. A [`Sorter`] keeps
//! its sorted runs on one. This module knows a row only by the shape of its [`Head`].

mod buffer;
mod cursor;
mod head;
mod merge;
mod pool;
pub(super) mod radix;
mod reader;
mod sort_buffer;
mod sorter;
mod source;

pub use buffer::SpillBuffer;
pub(super) use cursor::Cursor;
pub use head::{Head, Shape, TailUse};
pub(super) use head::{append, decode, encode, lengthen_tail};
pub use pool::{MemoryPool, Reservation};
pub use reader::ReadAhead;
pub(super) use sorter::Sorter;
pub(super) use source::Source;

/// Maps an `f64` to a `u64` with the same sort order. Negative zero counts as zero.
pub fn sortable(number: f64) -> u64 {
    let bits = (number + 0.0).to_bits();
    if bits >> 63 == 1 { !bits } else { bits | 1 << 63 }
}
