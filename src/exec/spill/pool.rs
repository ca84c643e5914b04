//! One worker's share of the memory budget, and how that is divided.

use std::cell::Cell;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use crate::error::Result;
use crate::exec::populate;
use crate::net::Control;

/// In words.
pub const LARGEST_PAGE: usize = 8 << 10;

#[derive(Clone)]
pub struct MemoryPool(Rc<Inner>);

struct Inner {
    share: usize,
    directory: PathBuf,
    /// The bytes that spill buffers may yet hold in memory.
    free: Cell<usize>,
    spilled: Cell<u64>,
    control: Option<Arc<Control>>,
}

impl MemoryPool {
    #[cfg(test)]
    pub fn new(share: usize, directory: &Path) -> Self {
        Self::of_run(share, directory, None)
    }

    pub fn of_run(share: usize, directory: &Path, control: Option<Arc<Control>>) -> Self {
        let (free, spilled) = (Cell::new(share / 6), Cell::new(0));
        Self(Rc::new(Inner { share, directory: directory.into(), free, spilled, control }))
    }

    /// The bytes of one sorter or table. No stage has more than five at once.
    pub fn slice(&self) -> usize {
        self.0.share / 12
    }

    /// Fails once the run has. Every long loop over rows turns pages, and each page asks this.
    pub(super) fn check(&self) -> Result<()> {
        self.0.control.as_ref().map_or(Ok(()), |control| control.check())
    }

    pub fn spilled_bytes(&self) -> u64 {
        self.0.spilled.get()
    }

    /// The words that a spill buffer moves at once.
    pub(super) fn page(&self) -> usize {
        (self.0.share >> 11).clamp(32, LARGEST_PAGE)
    }

    /// Room for so many words, which will soon be filled.
    pub(super) fn fresh(words: usize) -> Vec<u64> {
        let mut page = Vec::with_capacity(words);
        populate(page.spare_capacity_mut());
        page
    }

    pub(super) fn directory(&self) -> &Path {
        &self.0.directory
    }

    pub(super) fn take_page(&self) -> bool {
        let left = self.0.free.get().checked_sub(8 * self.page());
        left.inspect(|&left| self.0.free.set(left)).is_some()
    }

    pub(super) fn return_pages(&self, count: usize) {
        self.0.free.update(|free| free + count * 8 * self.page());
    }

    pub(super) fn note_spilled(&self, bytes: usize) {
        self.0.spilled.update(|spilled| spilled + bytes as u64);
    }
}
