//! Typed rows, and the operators that stages are written in.
//!
//! A row has fixed fields, declared with [`row!`], and perhaps a [`Tail`] of any length. Its first
//! field is its key. The types say what is known of a collection of rows:
//!
//! | Type | Order | Read | Made by |
//! | --- | --- | --- | --- |
//! | [`Stream`] | sorted | once | an [`Exchange`] or a [`Sorter`], or by reading [`Rows`] |
//! | [`Rows`] | sorted by key | any number of times | a stream, or a [`RowWriter`], which checks the order |
//! | [`Bag`] | none | any number of times | pushing rows in any order |
//!
//! A bag has no look-up, no groups and no joins, so a merge of unsorted rows does not compile. An
//! exchange sends each row to the owner of its [`Key`], which the key's type decides.

mod counter;
mod exchange;
mod keys;
mod operators;
mod packed;
mod row;
mod stored;
mod stream;
mod tail;
#[cfg(test)]
mod tests;

pub use counter::{Counter, KeyCount};
pub use exchange::{Dataflow, Exchange, Partition, Sorter};
pub(crate) use keys::field;
pub use keys::{AtFirst, Field, Flag, Hash, Key, Slot, WorkerId};
pub use packed::{Packer, Unpacker};
pub(crate) use row::row;
pub use row::{Row, TailOf, append, each_encoded};
pub use stored::{Bag, Lookup, RowWriter, Rows};
pub use stream::Stream;
pub use tail::{Bytes, Tail, Text, Words, text};
