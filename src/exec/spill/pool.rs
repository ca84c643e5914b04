//! One worker's share of the memory budget. Whatever grows with the corpus reserves from it.

use std::cell::Cell;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use crate::error::Result;
use crate::exec::populate;
use crate::net::Control;

/// The size of the largest page of a spill buffer, in 64-bit words.
pub const LARGEST_PAGE: usize = 8 << 10;
/// A worker's memory is divided into this many equal slices. Sorters stop growing once
/// `GROWTH_SLICES` are reserved, which leaves room for the tables that cannot spill. Spill buffers
/// hold at most `PAGE_SLICES`.
const SLICES: usize = 12;
const GROWTH_SLICES: usize = 8;
const PAGE_SLICES: usize = 2;

#[derive(Clone)]
pub struct MemoryPool(Rc<Inner>);

struct Inner {
    share: usize,
    directory: PathBuf,
    control: Option<Arc<Control>>,
    reserved: Cell<usize>,
    peak: Cell<usize>,
    /// The number of pages that spill buffers hold in memory.
    pages: Cell<usize>,
    spilled: Cell<u64>,
}

/// Bytes that count as in use until this is dropped.
pub struct Reservation {
    pool: MemoryPool,
    bytes: usize,
}

impl MemoryPool {
    pub fn new(share: usize, directory: &Path, control: Option<Arc<Control>>) -> Self {
        let (reserved, peak, pages, spilled) = Default::default();
        let directory = directory.into();
        Self(Rc::new(Inner { share, directory, control, reserved, peak, pages, spilled }))
    }

    /// Returns a twelfth of the worker's memory, in bytes: the unit in which sorters and tables are
    /// sized.
    pub fn slice(&self) -> usize {
        self.0.share / SLICES
    }

    /// Counts `bytes` as in use. This never fails, so the caller must keep to a few twelfths of the
    /// worker's memory.
    pub fn reserve(&self, bytes: usize) -> Reservation {
        self.count(0, bytes);
        Reservation { pool: self.clone(), bytes }
    }

    /// The most bytes that were ever reserved at once.
    pub fn peak_bytes(&self) -> u64 {
        self.0.peak.get() as u64
    }

    pub fn spilled_bytes(&self) -> u64 {
        self.0.spilled.get()
    }

    fn has_room(&self, bytes: usize) -> bool {
        self.0.reserved.get() + bytes <= GROWTH_SLICES * self.slice()
    }

    fn count(&self, released: usize, taken: usize) {
        self.0.reserved.update(|reserved| reserved - released + taken);
        self.0.peak.update(|peak| peak.max(self.0.reserved.get()));
    }

    /// Returns an error if the run has failed or been cancelled. Spill buffers call this for each
    /// page, so that long loops over rows stop promptly.
    pub(super) fn check(&self) -> Result<()> {
        self.0.control.as_ref().map_or(Ok(()), |control| control.check())
    }

    /// The size of a spill buffer's page, in 64-bit words.
    pub(in crate::exec) fn page(&self) -> usize {
        (self.0.share >> 11).clamp(32, LARGEST_PAGE)
    }

    /// Allocates an empty page of capacity `words` and faults its memory in, because it will soon
    /// be filled.
    pub(super) fn fresh(words: usize) -> Vec<u64> {
        let mut page = Vec::with_capacity(words);
        populate(page.spare_capacity_mut());
        page
    }

    pub(super) fn directory(&self) -> &Path {
        &self.0.directory
    }

    pub(super) fn take_page(&self) -> bool {
        let (bytes, pages) = (8 * self.page(), self.0.pages.get() + 1);
        let fits = pages * bytes <= PAGE_SLICES * self.slice() && self.has_room(bytes);
        if fits {
            self.0.pages.set(pages);
            self.count(0, bytes);
        }
        fits
    }

    pub(super) fn return_pages(&self, count: usize) {
        self.0.pages.update(|pages| pages - count);
        self.count(count * 8 * self.page(), 0);
    }

    pub(super) fn note_spilled(&self, bytes: usize) {
        self.0.spilled.update(|spilled| spilled + bytes as u64);
    }
}

impl Reservation {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn resize(&mut self, bytes: usize) {
        self.pool.count(std::mem::replace(&mut self.bytes, bytes), bytes);
    }

    /// Resizes the reservation and returns true, unless the pool is short of memory. On false, the
    /// caller should spill to disk.
    pub(super) fn try_resize(&mut self, bytes: usize) -> bool {
        let fits = self.pool.has_room(bytes.saturating_sub(self.bytes));
        if fits {
            self.resize(bytes);
        }
        fits
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.resize(0);
    }
}
