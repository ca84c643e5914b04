//! Where a table's bytes go: a part file or a pipe.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::Path;

use super::disk;

/// How much is written between requests that the disk catch up.
const WRITE_BACK_BYTES: usize = 4 << 20;

pub enum Sink {
    Part {
        file: File,
        unsent: usize,
    },
    Pipe(Box<dyn Write + Send>),
    /// Finished, or a pipe whose reader has gone, as `head` does. That is no error.
    Closed,
}

impl Sink {
    /// Never replaces a file, nor writes through a link.
    pub fn create(path: &Path) -> io::Result<Self> {
        if let Some(directory) = path.parent() {
            fs::create_dir_all(directory)?;
        }
        Ok(Self::Part { file: File::create_new(path)?, unsent: 0 })
    }

    pub fn is_closed(&self) -> bool {
        matches!(self, Self::Closed)
    }

    fn note_closing(&mut self, outcome: io::Result<()>) -> io::Result<()> {
        match outcome {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => *self = Self::Closed,
            other => other?,
        }
        Ok(())
    }

    /// Passes on the last bytes and closes the sink. A file is whole only if this succeeds.
    pub fn finish(&mut self) -> io::Result<()> {
        self.flush()?;
        match std::mem::replace(self, Self::Closed) {
            Self::Part { file, .. } => {
                disk::start_write_back(&file);
                disk::close(file)
            }
            Self::Pipe(_) | Self::Closed => Ok(()),
        }
    }
}

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Part { file, unsent } => {
                file.write_all(bytes)?;
                *unsent += bytes.len();
                if *unsent >= WRITE_BACK_BYTES {
                    disk::start_write_back(file);
                    *unsent = 0;
                }
            }
            Self::Pipe(pipe) => {
                let outcome = pipe.write_all(bytes);
                self.note_closing(outcome)?;
            }
            Self::Closed => {}
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        let Self::Pipe(pipe) = self else { return Ok(()) };
        let outcome = pipe.flush();
        self.note_closing(outcome)
    }
}
