//! An append-only sequence of 64-bit words that overflows to disk, and can be read at any offset.

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;

use bytemuck::{cast_slice, cast_slice_mut};

use super::{Head, MemoryPool, Reservation, append, encode};
use crate::error::{Error, Result};
use crate::setting::{MEMORY, TEMP_DIR};

/// An append-only sequence of 64-bit words. The oldest are in `pages` (memory), the next in `file`,
/// and the newest in `tip`, the page being filled.
pub struct SpillBuffer {
    pool: MemoryPool,
    page: usize,
    pages: Vec<Vec<u64>>,
    /// Memory reserved for this buffer's first pages, however much of the pool other buffers have
    /// taken.
    own: Reservation,
    file: Option<File>,
    before_tip: usize,
    tip: Vec<u64>,
}

impl SpillBuffer {
    pub fn new(pool: &MemoryPool) -> Self {
        Self::with_own_memory(pool, 0)
    }

    /// Creates a buffer whose first `bytes` always stay in memory. Use it for random reads, which
    /// would be slow from a file.
    pub fn with_own_memory(pool: &MemoryPool, bytes: usize) -> Self {
        let (own, pool, page) = (pool.reserve(bytes), pool.clone(), pool.page());
        Self { pool, page, pages: Vec::new(), own, file: None, before_tip: 0, tip: Vec::new() }
    }

    fn own_pages(&self) -> usize {
        self.own.bytes() / 8 / self.page
    }

    pub fn len(&self) -> usize {
        self.before_tip + self.tip.len()
    }

    pub(in crate::exec) fn page(&self) -> usize {
        self.page
    }

    #[inline]
    pub fn append(&mut self, words: &[u64]) -> Result<()> {
        if self.tip.len() + words.len() < self.page {
            self.tip.extend_from_slice(words);
            return Ok(());
        }
        self.pool.check()?;
        self.append_over_pages(words).map_err(|cause| self.failure("write", cause))
    }

    #[inline]
    pub(in crate::exec) fn push<H: Head>(&mut self, row: H, tail: &[u8]) -> Result<()> {
        if self.tip.len() + H::words_with(tail) < self.page {
            append(row, tail, &mut self.tip);
            return Ok(());
        }
        encode(row, tail, |words| self.append(words))
    }

    fn append_over_pages(&mut self, mut words: &[u64]) -> io::Result<()> {
        while let Some((now, later)) = words.split_at_checked(self.page - self.tip.len()) {
            self.tip.reserve_exact(now.len());
            self.tip.extend_from_slice(now);
            self.put_tip_away()?;
            words = later;
        }
        self.tip.extend_from_slice(words);
        Ok(())
    }

    fn put_tip_away(&mut self) -> io::Result<()> {
        self.before_tip += self.page;
        if self.file.is_none() && (self.pages.len() < self.own_pages() || self.pool.take_page()) {
            self.tip.shrink_to_fit();
            self.pages.push(std::mem::replace(&mut self.tip, MemoryPool::fresh(self.page)));
            return Ok(());
        }
        let file = match &mut self.file {
            Some(file) => file,
            None => self.file.insert(tempfile::tempfile_in(self.pool.directory())?),
        };
        file.write_all(cast_slice(&self.tip))?;
        self.pool.note_spilled(8 * self.page);
        self.tip.clear();
        Ok(())
    }

    /// Copies the buffer's contents from offset `start` into `words`. The whole range must have
    /// been appended.
    pub fn read(&self, mut start: usize, mut words: &mut [u64]) -> Result<()> {
        self.pool.check()?;
        while let Some(page) = self.pages.get(start / self.page).filter(|_| !words.is_empty()) {
            let from = &page[start % self.page..];
            let (now, later) = words.split_at_mut(from.len().min(words.len()));
            now.copy_from_slice(&from[..now.len()]);
            (start, words) = (start + now.len(), later);
        }
        let on_disk = self.before_tip.saturating_sub(start).min(words.len());
        let (now, later) = words.split_at_mut(on_disk);
        if let Some(file) = self.file.as_ref().filter(|_| on_disk > 0) {
            let offset = 8 * (start - self.pages.len() * self.page) as u64;
            let read = file.read_exact_at(cast_slice_mut(now), offset);
            read.map_err(|cause| self.failure("read", cause))?;
        }
        if !later.is_empty() {
            later.copy_from_slice(&self.tip[start + on_disk - self.before_tip..][..later.len()]);
        }
        Ok(())
    }

    /// The words in `range`, if they lie in one page in memory.
    #[inline]
    pub fn in_memory(&self, range: Range<usize>) -> Option<&[u64]> {
        let held = match range.start.checked_sub(self.before_tip) {
            Some(start) => self.tip.get(start..)?,
            None => &self.pages.get(range.start / self.page)?[range.start % self.page..],
        };
        held.get(..range.len())
    }

    /// Returns the words in `range`: borrowed if they are in one page in memory, and otherwise read
    /// into `copy`.
    #[inline]
    pub fn view<'v>(&'v self, range: Range<usize>, copy: &'v mut Vec<u64>) -> Result<&'v [u64]> {
        if let Some(words) = self.in_memory(range.clone()) {
            return Ok(words);
        }
        copy.resize(range.len(), 0);
        self.read(range.start, copy).map(|()| &copy[..])
    }

    pub fn clear(&mut self) {
        self.pool.return_pages(self.pages.len().saturating_sub(self.own_pages()));
        self.pages.clear();
        self.tip.clear();
        (self.file, self.before_tip) = (None, 0);
    }

    fn failure(&self, action: &str, cause: io::Error) -> Error {
        Error::io(format!(
            "cannot {action} temporary data in {}: {cause}; \
             make room there, choose another {TEMP_DIR}, or raise {MEMORY}",
            self.pool.directory().display()
        ))
    }
}

impl Drop for SpillBuffer {
    fn drop(&mut self) {
        self.clear();
    }
}
