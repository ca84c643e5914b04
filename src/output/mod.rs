//! The result directory and its tables.

mod columnar;
mod dir;
mod disk;
mod journal;
mod lines;
mod overlap;
mod sink;
mod table;
#[cfg(test)]
mod tests;
mod writer;

pub use dir::ResultDir;
pub use table::{Cell, Format, Table};
pub use writer::TableWriter;
