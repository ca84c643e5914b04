//! Serves a Parquet file's pages to the Parquet library, refusing any that is too large to unpack.

use std::io::BufReader;
use std::sync::{Arc, Mutex, OnceLock, Weak};

use bytes::Bytes;
use parquet::errors::{ParquetError, Result};
use parquet::file::reader::{ChunkReader, Length};

use crate::io::storage::{BlobCursor, BlobReader};

pub struct Pages {
    file: Arc<dyn BlobReader>,
    most: usize,
    /// The average ratio of a page's uncompressed size to its stored size.
    pub swelling: f64,
    pub log: Arc<Log>,
}

/// Tracks the pages that the Parquet library has read, and the size of any refused as too large.
#[derive(Default)]
pub struct Log {
    oversize: OnceLock<usize>,
    pages: Mutex<Vec<Weak<Page>>>,
}

struct Page {
    start: u64,
    bytes: Vec<u8>,
}

struct Lent(Arc<Page>);

impl AsRef<[u8]> for Lent {
    fn as_ref(&self) -> &[u8] {
        &self.0.bytes
    }
}

impl Pages {
    pub fn new(file: Arc<dyn BlobReader>, most: usize) -> Self {
        Self { file, most, swelling: 1.0, log: Arc::default() }
    }

    /// Returns a reader of the same file and log that refuses pages over `most` bytes unpacked.
    pub fn limited(&self, most: usize, swelling: f64) -> Self {
        Self { file: self.file.clone(), most, swelling: swelling.max(1.0), log: self.log.clone() }
    }
}

impl Log {
    /// The estimated unpacked size of the first page that was refused as too large, if any.
    pub fn oversize(&self) -> Option<usize> {
        self.oversize.get().copied()
    }

    /// Returns a function that finds a value's byte offset in the file. That works only if the
    /// value points into a page as it was read, and so was stored uncompressed.
    pub fn locator(&self) -> impl Fn(&[u8]) -> Option<u64> + use<> {
        let pages = self.pages.lock().map(|pages| pages.iter().filter_map(Weak::upgrade).collect());
        let pages: Vec<_> = pages.unwrap_or_default();
        move |value| {
            let page =
                pages.iter().find(|page| page.bytes.as_ptr_range().contains(&value.as_ptr()))?;
            Some(page.start + (value.as_ptr().addr() - page.bytes.as_ptr().addr()) as u64)
        }
    }
}

impl Length for Pages {
    fn len(&self) -> u64 {
        self.file.size()
    }
}

impl ChunkReader for Pages {
    type T = BufReader<BlobCursor>;

    fn get_read(&self, start: u64) -> Result<Self::T> {
        Ok(BufReader::new(BlobCursor::new(self.file.clone(), start)))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        let unpacked = (length as f64 * self.swelling) as usize;
        if start.saturating_add(length as u64) > self.len() {
            return Err(ParquetError::EOF("a page lies past the end".into()));
        }
        if unpacked > self.most {
            self.log.oversize.get_or_init(|| unpacked);
            return Err(ParquetError::General("a page is too large".into()));
        }
        let page = Arc::new(Page { start, bytes: self.file.read_vec(start, length)? });
        if let Ok(mut pages) = self.log.pages.lock() {
            pages.retain(|page| page.strong_count() > 0);
            pages.push(Arc::downgrade(&page));
        }
        Ok(Bytes::from_owner(Lent(page)))
    }
}
