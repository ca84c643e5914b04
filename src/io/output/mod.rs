//! The result directory and its tables.

mod columnar;
mod destination;
mod dir;
pub mod disk;
mod journal;
mod lines;
pub mod overlap;
mod sink;

mod table;
#[cfg(test)]
mod tests;
mod writer;

pub use destination::{Destination, MemoryResult, SharedWriter};
pub use dir::ResultDir;
pub use sink::Sink;
pub use table::{Cell, OutputFormat, ResultTable};
pub use writer::TableWriter;
