//! Where the bytes of a table or a kept file go: a file in a [`Folder`], or a pipe.

use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::folder::{Appears, Folder, NewFile, folder_at};

pub enum Sink {
    /// A file that is not created until the first write, or until [`Sink::finish`].
    Planned(Arc<dyn Folder>, PathBuf, Appears),
    File(Box<dyn NewFile>),
    Pipe(Box<dyn Write + Send>),
    /// The sink is finished, or its pipe's reader (such as `head`) has exited. Writes are dropped
    /// without an error.
    Closed,
}

impl Sink {
    /// Creates a local file. Never replaces an existing file or writes through a link.
    pub fn create(path: &Path) -> io::Result<Self> {
        folder_at(Path::new("")).create(path, Appears::AtOnce).map(Self::File)
    }

    pub fn is_closed(&self) -> bool {
        matches!(self, Self::Closed)
    }

    fn open(&mut self) -> io::Result<()> {
        if let Self::Planned(folder, name, appears) = self {
            *self = Self::File(folder.create(name, appears.clone())?);
        }
        Ok(())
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
        self.open().and_then(|()| self.flush())?;
        match std::mem::replace(self, Self::Closed) {
            Self::File(file) => file.finish(),
            _ => Ok(()),
        }
    }
}

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.open()?;
        match self {
            Self::File(file) => file.write_all(bytes)?,
            Self::Pipe(pipe) => {
                let outcome = pipe.write_all(bytes);
                self.note_closing(outcome)?;
            }
            Self::Planned(..) | Self::Closed => {}
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        let Self::Pipe(pipe) = self else { return Ok(()) };
        let outcome = pipe.flush();
        self.note_closing(outcome)
    }
}
