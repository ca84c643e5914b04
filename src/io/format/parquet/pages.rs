//! A Parquet file as the library reads it: page by page, with none too large to unpack.

use std::io::BufReader;
use std::sync::{Arc, Mutex, OnceLock, Weak};

use bytes::Bytes;
use parquet::errors::{ParquetError, Result};
use parquet::file::reader::{ChunkReader, Length};

use crate::io::storage::{BlobCursor, BlobReader};

pub struct Pages {
    file: Arc<dyn BlobReader>,
    most: usize,
    /// How much larger pages are, on average, once unpacked.
    pub swelling: f64,
    pub log: Arc<Log>,
}

/// What the library has asked for.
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

    /// The same file and log, with another bound on a page.
    pub fn limited(&self, most: usize, swelling: f64) -> Self {
        Self { file: self.file.clone(), most, swelling: swelling.max(1.0), log: self.log.clone() }
    }
}

impl Log {
    /// The size of a page that was refused.
    pub fn oversize(&self) -> Option<usize> {
        self.oversize.get().copied()
    }

    /// Gives a function from a value to its place in the file, if it lies in a page as read.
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
