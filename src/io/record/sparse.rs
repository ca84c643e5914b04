//! A row of a sparse matrix, as pairs of little-endian 64-bit words: first the number of columns
//! and the row's number of entries, and then each entry's column and the bits of its `f64`.

use crate::io::format::framer::Cutter;

const PAIR: usize = 16;

fn pair(bytes: &[u8; PAIR]) -> (u64, u64) {
    let both = u128::from_le_bytes(*bytes);
    (both as u64, (both >> 64) as u64)
}

/// Decodes a sparse row into `entries`, sorted by column and without zeros, and returns the
/// matrix's number of columns. As in SciPy, entries for the same column are summed.
pub fn read(row: &[u8], entries: &mut Vec<(u64, f64)>) -> Result<usize, String> {
    let mut pairs = row.as_chunks().0.iter().map(pair);
    let columns = pairs.next().map_or(0, |header| header.0);
    entries.clear();
    entries.extend(pairs.map(|(column, bits)| (column, f64::from_bits(bits))));
    entries.sort_by_key(|entry| entry.0);
    entries.dedup_by(|next, first| {
        first.1 += if next.0 == first.0 { next.1 } else { 0.0 };
        next.0 == first.0
    });
    entries.retain(|entry| entry.1 != 0.0);
    match entries.last() {
        Some(&(last, _)) if last >= columns => {
            Err(format!("the row has column {last}, and the matrix only {columns}; save it again"))
        }
        _ => Ok(columns as usize),
    }
}

#[derive(Default)]
pub struct RowCutter {
    header: [u8; PAIR],
    seen: usize,
}

impl Cutter for RowCutter {
    fn cut(&mut self, bytes: &[u8]) -> Option<usize> {
        self.header.iter_mut().skip(self.seen).zip(bytes).for_each(|(own, &byte)| *own = byte);
        let before = self.seen;
        self.seen += bytes.len();
        let length = (pair(&self.header).1 as usize).saturating_add(1).saturating_mul(PAIR);
        (self.seen >= length).then(|| {
            self.seen = 0;
            length - before
        })
    }
}
