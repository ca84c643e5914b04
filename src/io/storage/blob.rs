//! The bytes of one file, wherever they lie, and the ways to read them.

use std::io::{self, ErrorKind, Read};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

pub type Stream = Box<dyn Read + Send>;

/// A handle to the prefetch requests that [`Blob::announce`] started. Dropping it cancels those
/// that no reader has used.
pub type Announcement = Option<Arc<dyn Send + Sync>>;

/// A file as it was when listed. It keeps no handle open, because a run may have millions of files.
pub trait Blob: Send + Sync {
    fn size(&self) -> u64;

    /// Opens the file for reading. Fails if the file has changed since it was listed.
    fn open(&self) -> io::Result<Arc<dyn BlobReader>>;

    /// Fails if the file has changed, because what was read may then mix two versions.
    fn check_unchanged(&self) -> io::Result<()> {
        self.open().map(drop)
    }

    /// Returns a string that changes whenever the file's bytes might have, so that a later run can
    /// trust a checkpoint. `None` if the storage offers no such version.
    fn version(&self) -> Option<String> {
        None
    }

    /// The local file that holds the bytes, if any. A run must not overwrite or delete it.
    fn local_path(&self) -> Option<&Path> {
        None
    }

    /// How many bytes a reader should request ahead of its position. 0 if reads have no latency.
    fn read_ahead_bytes(&self) -> u64 {
        0
    }

    /// Hints that this process does not expect to read the file, so it need not be prefetched.
    fn pass_over(&self) {}

    /// Starts prefetching ranges that will soon be read in order, at most `window` bytes ahead.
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

    /// Reads into `buffer` from `offset`. Returns the number of bytes read, 0 only at the end.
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
