//! A bitmap of a table's kept rows, for copying code that needs them in advance or more than once.

use std::io;
use std::ops::Range;

use super::KeptFilter;

/// A bitmap of the kept rows in one Parquet row group or Arrow batch.
pub struct KeptRows {
    /// The number in the file of the group's first row.
    pub first: u64,
    bits: Vec<u64>,
}

impl KeptRows {
    pub fn of_groups(
        sizes: impl Iterator<Item = u64>,
        filter: &mut KeptFilter,
    ) -> io::Result<Vec<Self>> {
        let mut end = 0;
        let of_group = |size: u64| {
            let first = end;
            end += size;
            let word = |start: u64| {
                (start..end.min(start + 64))
                    .map(|row| Ok(u64::from(filter.stays(row)?) << (row - start)))
                    .sum::<io::Result<u64>>()
            };
            Ok(Self { first, bits: (first..end).step_by(64).map(word).collect::<io::Result<_>>()? })
        };
        sizes.map(of_group).collect()
    }

    pub fn contains(&self, row: usize) -> bool {
        self.bits[row / 64] >> (row % 64) & 1 == 1
    }

    pub fn count(&self) -> usize {
        self.bits.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// The ranges of consecutive kept rows, counted from the start of the row group or batch.
    pub fn runs(&self) -> impl Iterator<Item = Range<usize>> {
        let mut end = 0;
        std::iter::from_fn(move || {
            let start = self.find(end, 0)?;
            end = self.find(start, !0).unwrap_or(self.bits.len() * 64);
            Some(start..end)
        })
    }

    /// The index of the first set bit at or after `from` if `unwanted` is 0, or of the first clear
    /// bit if `unwanted` is all ones.
    fn find(&self, from: usize, unwanted: u64) -> Option<usize> {
        (from / 64..self.bits.len()).find_map(|at| {
            let wanted = (self.bits[at] ^ unwanted) & (!0 << from.saturating_sub(at * 64));
            (wanted != 0).then(|| at * 64 + wanted.trailing_zeros() as usize)
        })
    }
}
