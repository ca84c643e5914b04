//! The part of a file that is read in one go.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::file::InputFile;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Extent {
    /// A range of bytes or of rows, as its format counts. One that ends at `u64::MAX` runs to the
    /// end of the file.
    pub range: Range<u64>,
    /// Its share of the file's bytes, as they are stored.
    pub bytes: u64,
    /// About how many bytes of records it holds, once unpacked.
    pub weight: u64,
    /// Whether it is a stream of many records, which several workers may share chunk by chunk.
    pub is_shareable: bool,
}

impl Extent {
    pub const WHOLE: Range<u64> = 0..u64::MAX;

    /// All of a file that can only be read from its start.
    pub fn stream(file: &InputFile) -> Self {
        Self { range: Self::WHOLE, bytes: file.size(), weight: file.unpacked, is_shareable: true }
    }

    pub fn new(range: Range<u64>, bytes: u64, weight: u64) -> Self {
        Self { range, bytes, weight, is_shareable: false }
    }

    /// Divides it evenly, into fewer than `count` only if its range is shorter than that.
    pub fn divide(self, count: u64) -> Vec<Self> {
        let length = self.range.end - self.range.start;
        let count = count.clamp(1, length.max(1));
        let edge = |piece: u64| {
            self.range.start + (u128::from(length) * u128::from(piece) / u128::from(count)) as u64
        };
        let piece = |piece| {
            Self::new(edge(piece)..edge(piece + 1), self.bytes / count, self.weight / count)
        };
        (0..count).map(piece).collect()
    }

    /// Divides an uncompressed file of so many `units`. The last extent is left open, so that it
    /// meets whatever ends the file.
    pub fn of_bare(file: &InputFile, units: u64, target: u64) -> Vec<Self> {
        let mut extents =
            Self::new(0..units, file.size(), file.size()).divide(file.size().div_ceil(target));
        extents.last_mut().into_iter().for_each(|last| last.range.end = u64::MAX);
        extents
    }
}
