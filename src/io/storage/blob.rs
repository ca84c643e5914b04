//! The bytes of one file, wherever they lie, and the ways to read them.

use std::io::{self, ErrorKind, Read};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

pub type Stream = Box<dyn Read + Send>;

/// The requests that [`Blob::announce`] started. Dropping it ends those that no reader has used.
pub type Announcement = Option<Arc<dyn Send + Sync>>;

/// A file as it was when it was listed. It holds nothing open, for a corpus may have millions.
pub trait Blob: Send + Sync {
    fn size(&self) -> u64;

    /// Fails if the file is no longer as it was listed.
    fn open(&self) -> io::Result<Arc<dyn BlobReader>>;

    /// Fails if the file has changed, for then what was read may be a mixture of two versions.
    fn check_unchanged(&self) -> io::Result<()> {
        self.open().map(drop)
    }

    /// A text that differs whenever the bytes might, so that a later run can trust earlier work.
    /// `None` where there is no such thing.
    fn version(&self) -> Option<String> {
        None
    }

    /// The file on this machine that holds the bytes, which a run must take care not to harm.
    fn local_path(&self) -> Option<&Path> {
        None
    }

    /// How many bytes a reader should have on their way. None, where a read takes no time to start.
    fn read_ahead_bytes(&self) -> u64 {
        0
    }

    /// Says that this process does not expect to read it.
    fn pass_over(&self) {}

    /// Says that these ranges will soon be read in order, with up to `window` bytes fetched ahead.
    fn announce(&self, _ranges: &[Range<u64>], _window: u64) -> Announcement {
        None
    }

    /// Whether the bytes came through a pipe, and so have no name of their own.
    fn is_pipe(&self) -> bool {
        false
    }
}

/// An open blob. It has no position, so that several workers can share it.
pub trait BlobReader: Send + Sync {
    fn size(&self) -> u64;

    /// Gives the number of bytes read, which is 0 only at the end.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;

    fn read_exact_at(&self, mut buffer: &mut [u8], mut offset: u64) -> io::Result<()> {
        while !buffer.is_empty() {
            match self.read_at(buffer, offset) {
                Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
                Ok(count) => (buffer, offset) = (&mut buffer[count..], offset + count as u64),
                Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
                Err(cause) => return Err(cause),
            }
        }
        Ok(())
    }

    fn read_vec(&self, offset: u64, length: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        self.read_exact_at(&mut bytes, offset).map(|()| bytes)
    }
}

/// Reads a blob in order from some position.
pub struct BlobCursor {
    reader: Arc<dyn BlobReader>,
    position: u64,
    /// Counts the bytes read, which is how progress is measured beneath a decompressor.
    pub meter: Arc<AtomicU64>,
}

impl BlobCursor {
    pub fn new(reader: Arc<dyn BlobReader>, position: u64) -> Self {
        Self { reader, position, meter: Arc::default() }
    }
}

impl Read for BlobCursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read_at(buffer, self.position)?;
        self.position += count as u64;
        self.meter.fetch_add(count as u64, Relaxed);
        Ok(count)
    }
}
