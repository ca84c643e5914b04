//! Where a run's rows go.

use std::io::{self, Write};
use std::sync::{Arc, Mutex};

use super::{Cell, MemoryResult, OutputFormat, ResultDir, ResultTable, Schema, TableWriter};
use crate::error::Result;
use crate::lock::lock;

pub enum Destination {
    Directory(ResultDir),
    /// A stream such as standard output, which gets only the pairs, in order.
    Stream(SharedWriter, OutputFormat, Schema),
    Memory(Arc<MemoryResult>, Schema),
}

/// Standard output, or what a program has put in its place.
#[derive(Clone)]
pub struct SharedWriter(pub Arc<Mutex<dyn Write + Send>>);

impl Write for SharedWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        lock(&self.0).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        lock(&self.0).flush()
    }
}

impl Destination {
    /// Whether this destination takes every table and the report, rather than only the pairs.
    pub fn takes_all(&self) -> bool {
        match self {
            Self::Directory(_) => true,
            Self::Stream(..) => false,
            Self::Memory(result, _) => !result.only_pairs,
        }
    }

    pub fn write_report(&self, html: String) -> Result<()> {
        match self {
            Self::Directory(directory) => return directory.write_report(&html),
            Self::Memory(result, _) => *lock(&result.report) = Some(html),
            Self::Stream(..) => {}
        }
        Ok(())
    }

    /// Writes the pairs for a person to label. Returns false, writing nothing, if an existing
    /// `review.csv` may hold labels.
    pub fn write_review(&self, rows: &[[Cell; 6]]) -> Result<bool> {
        match self {
            Self::Directory(directory) => directory.write_review(rows),
            Self::Memory(result, schema) => {
                let mut table = TableWriter::memory(result.clone(), ResultTable::Review, schema);
                rows.iter().try_for_each(|row| table.row(row))?;
                table.finish().map(|_| true)
            }
            Self::Stream(..) => Ok(true),
        }
    }

    pub fn directory(&self) -> Option<&ResultDir> {
        match self {
            Self::Directory(directory) => Some(directory),
            _ => None,
        }
    }
}
