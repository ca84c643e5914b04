//! The result directory and its tables.

mod batch;
mod columnar;
mod destination;
mod dir;
pub mod disk;
mod file_lock;
pub mod folder;
mod journal;
mod lines;
mod memory;
pub mod overlap;
mod schema;
mod sink;

mod table;
#[cfg(test)]
mod tests;
mod writer;

pub use destination::{Destination, SharedWriter};
pub use dir::ResultDir;
pub use file_lock::FileLock;
pub use memory::MemoryResult;
pub use schema::Schema;
pub use sink::Sink;
pub use table::{Cell, OutputFormat, ResultTable};
pub use writer::TableWriter;
