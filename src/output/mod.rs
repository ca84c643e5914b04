//! The result directory and its tables.

mod columnar;
mod destination;
mod dir;
pub mod disk;
mod journal;
mod lines;
mod overlap;
mod sink;
mod summary;
mod table;
#[cfg(test)]
mod tests;
mod writer;

pub use destination::Destination;
pub use dir::ResultDir;
pub use sink::Sink;
pub use summary::{Audit, Changes, Summary};
pub use table::{Cell, Format, Table};
pub use writer::TableWriter;
