//! An extent is a part of a file that is read as one unit of work.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::file::InputFile;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Extent {
    /// The bytes or rows covered, depending on the format.
    /// An end of `u64::MAX` means the end of the file.
    pub range: Range<u64>,
    /// How many of the file's stored bytes belong to this part, before decompression.
    pub bytes: u64,
    /// About how many bytes of records this part holds after decompression.
    pub weight: u64,
    /// Whether this part is a stream of many records, whose chunks several workers may share.
    pub is_shareable: bool,
}

impl Extent {
    pub const WHOLE: Range<u64> = 0..u64::MAX;

    /// One extent that covers a whole file, for a file that can only be read from its start.
    pub fn stream(file: &InputFile) -> Self {
        Self { range: Self::WHOLE, bytes: file.size(), weight: file.unpacked, is_shareable: true }
    }

    pub fn new(range: Range<u64>, bytes: u64, weight: u64) -> Self {
        Self { range, bytes, weight, is_shareable: false }
    }

    /// Divides the range into `count` equal parts, or fewer if it has under `count` bytes or rows.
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

    /// Divides rows in memory into one or more ranges, each ending with the row that brings it to
    /// `target` bytes. Equal counts of rows would be uneven where long rows lie together.
    pub fn of_rows(sizes: impl Iterator<Item = u64>, target: u64) -> Vec<Self> {
        const MOST_ROWS: u64 = 1 << 17;
        let (mut extents, mut last) = (Vec::new(), Self::new(0..0, 0, 0));
        for (row, size) in (0..).zip(sizes) {
            if last.weight >= target.max(1) || row - last.range.start == MOST_ROWS {
                extents.push(std::mem::replace(&mut last, Self::new(row..row, 0, 0)));
            }
            last.range.end += 1;
            last.weight += size;
        }
        extents.push(last);
        extents
    }

    /// Divides an uncompressed file of `units` bytes or rows into parts of about `target` bytes.
    /// The last part has no end, so that its reader notices a truncated file or trailing bytes.
    pub fn of_bare(file: &InputFile, units: u64, target: u64) -> Vec<Self> {
        let mut extents =
            Self::new(0..units, file.size(), file.size()).divide(file.size().div_ceil(target));
        extents.last_mut().into_iter().for_each(|last| last.range.end = u64::MAX);
        extents
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_rows_that_lie_together_are_divided() {
        let divided = |sizes: &[u64]| -> Vec<_> {
            let extents = Extent::of_rows(sizes.iter().copied(), 100);
            extents.into_iter().map(|extent| (extent.range, extent.weight)).collect()
        };
        let sizes = [1, 1, 1, 1, 100, 100, 60, 60, 5];
        assert_eq!(divided(&sizes), [(0..5, 104), (5..6, 100), (6..8, 120), (8..9, 5)]);
        assert_eq!(divided(&[]), [(0..0, 0)]);
    }
}
