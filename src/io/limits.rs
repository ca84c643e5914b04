//! How large one record may be.

use crate::exec::Layout;
use crate::humanize::counted;
use crate::setting::MEMORY;
use crate::size::Size;

#[derive(Clone, Debug)]
pub struct RecordLimits {
    /// The size above which a record is rejected as bad.
    pub max_record: Size,
    /// A record's item (the set or vector that is compared) may take a worker's memory divided by
    /// this number.
    item_parts: usize,
    layout: Layout,
}

/// A record may take a worker's memory divided by this number.
const PARTS: usize = 4;

impl RecordLimits {
    pub fn new(layout: &Layout) -> Self {
        Self { max_record: Size(256 << 20), item_parts: PARTS, layout: layout.clone() }
    }

    pub fn bytes(&self) -> usize {
        self.layout.share / PARTS
    }

    /// Lowers the limit on an item's size, because a store update holds more copies of an item at
    /// once than a join does.
    pub fn tighten_for_store(&mut self) {
        self.item_parts = 6;
    }

    pub fn item_bytes(&self) -> usize {
        self.layout.share / self.item_parts
    }

    pub fn workers(&self) -> usize {
        self.layout.workers
    }

    pub fn share(&self) -> usize {
        self.layout.share
    }

    /// Returns advice, for an error message, on the memory that an item needs if it is larger than
    /// [`Self::item_bytes`].
    pub fn remedy(&self, item_bytes: usize) -> String {
        let memory = self.layout.memory_for(item_bytes.saturating_mul(self.item_parts) + (1 << 20));
        let workers = counted(self.layout.workers as u64, "worker");
        format!("needs {MEMORY}={memory} to be safe, with {workers}")
    }
}
