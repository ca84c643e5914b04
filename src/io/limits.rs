//! How large one record may be.

use crate::exec::Layout;
use crate::humanize::counted;
use crate::setting::MEMORY;
use crate::size::Size;

#[derive(Clone, Debug)]
pub struct RecordLimits {
    /// A larger record is a bad one.
    pub max_record: Size,
    /// Its item may take one part in so many.
    item_parts: usize,
    layout: Layout,
}

/// A record may take one part in so many of a worker's memory.
const PARTS: usize = 4;

impl RecordLimits {
    pub fn new(layout: &Layout) -> Self {
        Self { max_record: Size(256 << 20), item_parts: PARTS, layout: layout.clone() }
    }

    pub fn bytes(&self) -> usize {
        self.layout.share / PARTS
    }

    /// An update holds more copies of an item at once than a join does.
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

    /// What to do about an item of this size, which is more than [`Self::item_bytes`].
    pub fn remedy(&self, item_bytes: usize) -> String {
        let memory = self.layout.memory_for(item_bytes.saturating_mul(self.item_parts) + (1 << 20));
        let workers = counted(self.layout.workers as u64, "worker");
        format!("needs {MEMORY}={memory} to be safe, with {workers}")
    }
}
