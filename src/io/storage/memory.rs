//! Bytes in memory, as a blob.

use std::io;
use std::sync::Arc;

use bytes::Bytes;

use super::{Blob, BlobReader};

/// Bytes in memory, as a blob. The empty default is a placeholder for an input with no bytes to
/// read.
#[derive(Clone, Default)]
pub struct MemoryBlob(pub Bytes);

impl Blob for MemoryBlob {
    fn size(&self) -> u64 {
        self.0.len() as u64
    }

    fn open(&self) -> io::Result<Arc<dyn BlobReader>> {
        Ok(Arc::new(self.clone()))
    }
}

impl BlobReader for MemoryBlob {
    fn size(&self) -> u64 {
        self.0.len() as u64
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        io::Read::read(&mut self.0.get(offset as usize..).unwrap_or_default(), buffer)
    }
}
