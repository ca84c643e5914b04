//! A cache of the blocks most recently fetched for reads that were not prefetched.
//!
//! Those are mostly the headers and footers that format detection reads, several times each and
//! file after file. So a miss at either end of a file also fetches that end of the next files.

use std::collections::VecDeque;
use std::io;
use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, Weak};

use bytes::Bytes;

use super::object::{Object, fetch};
use super::read_ahead::{MIN_BLOCK, ReadAhead};
use super::runtime::{block_on, concurrently};
use crate::lock::lock;
use crate::net::Control;

const MAX_BLOCKS: usize = 4096;
/// The most files whose first or last blocks are fetched together.
const MAX_FILES: u64 = 64;

pub struct RemoteFile {
    /// The file's URL, in a form that is safe to show in messages.
    pub url: String,
    pub object: Arc<dyn Object>,
    pub size: u64,
    pub version: Option<String>,
    /// The prefetches started for this file. The first reader to need one takes it over. An unused
    /// one is cancelled when its `Announcement` is dropped.
    pub announced: Mutex<Vec<Weak<Mutex<Option<ReadAhead>>>>>,
    /// Whether only other processes read this file, so that its first and last blocks need not be
    /// prefetched.
    pub is_passed_over: AtomicBool,
}

impl RemoteFile {
    pub fn new(
        url: String,
        object: Arc<dyn Object>,
        size: u64,
        version: Option<String>,
    ) -> Arc<Self> {
        let (announced, is_passed_over) = Default::default();
        Arc::new(Self { url, object, size, version, announced, is_passed_over })
    }

    fn head(&self) -> Range<u64> {
        0..self.size.min(MIN_BLOCK)
    }

    fn tail(&self) -> Range<u64> {
        self.size.saturating_sub(MIN_BLOCK)..self.size
    }
}

pub struct Cache {
    /// The most bytes that the cache holds, and also the most that one reader requests ahead.
    pub window: u64,
    pub control: Arc<Control>,
    /// Held while files' first or last blocks are fetched, so that two threads do not fetch the
    /// same.
    fetching_ends: Mutex<()>,
    /// The cached blocks as (file, start offset, bytes), newest last.
    blocks: Mutex<VecDeque<(Arc<RemoteFile>, u64, Bytes)>>,
}

impl Cache {
    pub fn new(window: u64, control: Arc<Control>) -> Self {
        Self { window, control, fetching_ends: Mutex::default(), blocks: Mutex::default() }
    }

    /// Returns the cached block of `file` that contains `offset`, and the block's start offset.
    pub fn find(&self, file: &Arc<RemoteFile>, offset: u64) -> Option<(u64, Bytes)> {
        lock(&self.blocks).iter().rev().find_map(|(of, start, bytes)| {
            let has_it = (*start..start + bytes.len() as u64).contains(&offset);
            (has_it && Arc::ptr_eq(of, file)).then(|| (*start, bytes.clone()))
        })
    }

    /// Returns a block of `file` that contains `offset`, and its start, fetching it if needed for a
    /// read of `wanted` bytes. A miss at either end of `file` also prefetches that end of `next`,
    /// the files listed after it.
    pub fn get(
        &self,
        file: &Arc<RemoteFile>,
        next: &[Arc<RemoteFile>],
        offset: u64,
        wanted: u64,
    ) -> io::Result<(u64, Bytes)> {
        if let Some(block) = self.find(file, offset) {
            return Ok(block);
        }
        let ends = [RemoteFile::head, RemoteFile::tail];
        let end = ends.into_iter().find(|end| end(file).contains(&offset));
        let _fetching = end.map(|_| lock(&self.fetching_ends));
        if let Some(block) = end.and_then(|_| self.find(file, offset)) {
            return Ok(block);
        }
        let most = (self.window / 4).max(MIN_BLOCK);
        let range = end
            .map_or(offset..file.size.min(offset + wanted.clamp(8 << 10, most)), |end| end(file));
        let mut requests = vec![(file, range.clone())];
        if let Some(end) = end {
            let next = next.iter().filter(|file| !file.is_passed_over.load(Relaxed));
            let next = next.take((most / MIN_BLOCK).min(MAX_FILES) as usize - 1);
            let next = next.map(|file| (file, end(file)));
            requests.extend(next.filter(|(file, range)| {
                !range.is_empty() && self.find(file, range.start).is_none()
            }));
        }
        let fetches = requests
            .iter()
            .map(|(file, range)| async { Ok(fetch(&*file.object, range.clone()).await) });
        let mut fetched = block_on(concurrently(fetches))?.into_iter();
        let own = fetched.next().ok_or(io::ErrorKind::UnexpectedEof)??;
        self.add(file, range.start, own.clone());
        // Ignore failures for the other files: each recurs when that file is read, and is then
        // reported under the right name.
        for ((file, range), bytes) in requests[1..].iter().zip(fetched) {
            bytes.into_iter().for_each(|bytes| self.add(file, range.start, bytes));
        }
        Ok((range.start, own))
    }

    fn add(&self, file: &Arc<RemoteFile>, start: u64, bytes: Bytes) {
        let mut blocks = lock(&self.blocks);
        blocks.push_back((file.clone(), start, bytes));
        let mut held: usize = blocks.iter().map(|block| block.2.len()).sum();
        while (held as u64 > self.window || blocks.len() > MAX_BLOCKS)
            && let Some((.., oldest)) = blocks.pop_front()
        {
            held -= oldest.len();
        }
    }
}
