//! Where a run's rows go.

use std::io::{self, Write};
use std::sync::{Arc, Mutex};

use super::{OutputFormat, ResultDir};
use crate::lock::lock;

pub enum Destination {
    Directory(ResultDir),
    /// The pairs alone, in order, with the name of their score.
    Stream(SharedWriter, OutputFormat, &'static str),
    Memory(Arc<MemoryResult>),
}

/// The pairs, in order, as the positions of the records that a program gave.
pub type MemoryResult = Mutex<Vec<(usize, usize, f64)>>;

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
    pub fn directory(&self) -> Option<&ResultDir> {
        match self {
            Self::Directory(directory) => Some(directory),
            _ => None,
        }
    }
}
