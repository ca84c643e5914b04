//! Which rows of a row group are kept. Every column asks anew, so the answers are held as bits.

use std::ops::Range;

use parquet::file::metadata::RowGroupMetaData;

pub struct KeptRows {
    /// The number in the file of the group's first row.
    pub first: u64,
    bits: Vec<u64>,
}

impl KeptRows {
    pub fn of_groups(groups: &[RowGroupMetaData], mut stays: impl FnMut(u64) -> bool) -> Vec<Self> {
        let mut end = 0;
        let of_group = |group: &RowGroupMetaData| {
            let first = end;
            end += group.num_rows().clamp(0, 1 << 32) as u64;
            let word = |start: u64| {
                (start..end.min(start + 64)).map(|row| u64::from(stays(row)) << (row - start)).sum()
            };
            Self { first, bits: (first..end).step_by(64).map(word).collect() }
        };
        groups.iter().map(of_group).collect()
    }

    pub fn count(&self) -> usize {
        self.bits.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// The stretches of kept rows, counted from the start of the group.
    pub fn runs(&self) -> impl Iterator<Item = Range<usize>> {
        let mut end = 0;
        std::iter::from_fn(move || {
            let start = self.find(end, 0)?;
            end = self.find(start, !0).unwrap_or(self.bits.len() * 64);
            Some(start..end)
        })
    }

    /// The first bit at or after `from` that differs from those of `unwanted`.
    fn find(&self, from: usize, unwanted: u64) -> Option<usize> {
        (from / 64..self.bits.len()).find_map(|at| {
            let wanted = (self.bits[at] ^ unwanted) & (!0 << from.saturating_sub(at * 64));
            (wanted != 0).then(|| at * 64 + wanted.trailing_zeros() as usize)
        })
    }
}
