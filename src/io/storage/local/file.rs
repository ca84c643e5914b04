//! A local file as a blob. It is never mapped into memory, because a mapped file that shrinks kills
//! the process with no message.

use std::fs::{File, Metadata};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::io::storage::{Blob, BlobReader};

pub struct LocalFile {
    path: PathBuf,
    size: u64,
    /// The file's mtime, in seconds and nanoseconds. Programs can set it back.
    modified: (i64, i64),
    /// The file's ctime: when its bytes or metadata last changed. Programs cannot set it back.
    changed: (i64, i64),
}

/// The device and inode, which identify a file or directory whatever path or link leads to it.
pub fn identity(found: &Metadata) -> (u64, u64) {
    (found.dev(), found.ino())
}

fn modified(found: &Metadata) -> (i64, i64) {
    (found.mtime(), found.mtime_nsec())
}

impl LocalFile {
    pub fn new(path: PathBuf, found: &Metadata) -> Self {
        let changed = (found.ctime(), found.ctime_nsec());
        Self { path, size: found.len(), modified: modified(found), changed }
    }
}

impl Blob for LocalFile {
    fn size(&self) -> u64 {
        self.size
    }

    fn open(&self) -> io::Result<Arc<dyn BlobReader>> {
        let file = File::open(&self.path)?;
        let found = file.metadata()?;
        if (found.len(), modified(&found)) != (self.size, self.modified) {
            return Err(io::Error::other("it changed during the run; run again when it is still"));
        }
        Ok(Arc::new(OpenFile { file, size: self.size }))
    }

    fn version(&self) -> Option<String> {
        Some(format!("{} {:?} {:?}", self.size, self.modified, self.changed))
    }

    fn local_path(&self) -> Option<&Path> {
        Some(&self.path)
    }
}

pub struct OpenFile {
    pub file: File,
    pub size: u64,
}

impl BlobReader for OpenFile {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.file.read_at(buffer, offset)
    }

    /// Reads into a new vector without zeroing it first, which for a large Parquet page takes as
    /// long as the read.
    fn read_vec(&self, offset: u64, length: usize) -> io::Result<Vec<u8>> {
        let (mut bytes, descriptor) = (Vec::<u8>::with_capacity(length), self.file.as_raw_fd());
        // SAFETY: the kernel writes at most `length` bytes, which the vector has room for.
        let count =
            unsafe { libc::pread(descriptor, bytes.as_mut_ptr().cast(), length, offset as i64) };
        // After an error or a short read, `read_exact_at` below reads the rest or reports the
        // cause.
        let count = usize::try_from(count).unwrap_or(0);
        // SAFETY: the kernel has initialised the first `count` bytes.
        unsafe { bytes.set_len(count) };
        bytes.resize(length, 0);
        self.read_exact_at(&mut bytes[count..], offset + count as u64).map(|()| bytes)
    }
}
