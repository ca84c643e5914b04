//! The rows that a sorter has in memory.

use bytemuck::cast_slice;

use super::head::append_padded;
use super::pool::LARGEST_PAGE;
use super::{Head, MemoryPool, TailUse, radix};
use crate::exec::populate;
use crate::simd::{SELECTED, prefetch, select};

/// The most bytes that a sort buffer may hold. This keeps a tail's length in bytes and its offset
/// in words within the 32 bits that `Span` has for each.
pub const MAX_BYTES: usize = u32::MAX as usize;
/// After sorting, the rows' variable-length tails are scattered in memory, so each is prefetched
/// this many rows ahead.
const AHEAD: usize = 12;

/// A sorter's rows in memory. Rows without a variable-length tail are in `plain`. Others are in
/// `index`, with their tails in `pages`. The pages are the size of a spill buffer's, so that either
/// can reuse memory that the other has freed.
pub struct SortBuffer<H> {
    pub plain: Vec<H>,
    index: Vec<(H, Span)>,
    pages: Vec<Vec<u64>>,
    page: usize,
    page_bytes: usize,
}

#[derive(Clone, Copy)]
struct Span {
    /// Where the tail starts: its page's index times `LARGEST_PAGE`, plus its word offset in that
    /// page.
    start: u32,
    bytes: u32,
}

impl Span {
    #[inline]
    fn of(self, pages: &[Vec<u64>]) -> &[u8] {
        let (page, word) = (self.start as usize / LARGEST_PAGE, self.start as usize % LARGEST_PAGE);
        &cast_slice(&pages[page][word..])[..self.bytes as usize]
    }
}

impl<H: Head> SortBuffer<H> {
    pub fn new(pool: &MemoryPool) -> Self {
        let (plain, index, pages) = Default::default();
        Self { plain, index, pages, page: pool.page(), page_bytes: 0 }
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        match H::TAIL {
            TailUse::None => size_of_val(&self.plain[..]),
            _ => size_of_val(&self.index[..]) + self.page_bytes,
        }
    }

    #[inline]
    pub fn push(&mut self, row: H, tail: &[u8]) {
        if H::TAIL == TailUse::None {
            return self.plain.push(row);
        }
        let words = tail.len().div_ceil(8);
        if self.pages.last().is_none_or(|page| page.len() + words >= self.page) {
            self.turn_page(words);
        }
        let last = self.pages.len() - 1;
        let start = (last * LARGEST_PAGE + self.pages[last].len()) as u32;
        self.index.push((row, Span { start, bytes: tail.len() as u32 }));
        append_padded(tail, &mut self.pages[last]);
    }

    #[cold]
    fn turn_page(&mut self, words: usize) {
        let words = words.max(self.page);
        self.page_bytes += 8 * words;
        // The first page is not faulted in beforehand, because many sorters only ever hold a row or
        // two.
        self.pages.push(if self.pages.is_empty() {
            Vec::with_capacity(words)
        } else {
            MemoryPool::fresh(words)
        });
    }

    /// Appends `rows`, whose type must have no variable-length tail.
    pub fn extend(&mut self, rows: &[H]) {
        self.plain.reserve(rows.len());
        populate(&mut self.plain.spare_capacity_mut()[..rows.len()]);
        self.plain.extend_from_slice(rows);
    }

    #[inline]
    pub fn row(&self, position: usize) -> Option<H> {
        match H::TAIL {
            TailUse::None => self.plain.get(position).copied(),
            _ => self.index.get(position).map(|entry| entry.0),
        }
    }

    /// Returns the tail of the row at `position`. Prefetching makes ascending positions fastest.
    #[inline]
    pub fn tail(&self, position: usize) -> &[u8] {
        self.prefetch(position + AHEAD);
        self.index.get(position).map_or(&[], |(_, span)| span.of(&self.pages))
    }

    #[inline]
    fn prefetch(&self, position: usize) {
        if let Some((_, span)) = self.index.get(position) {
            prefetch(span.of(&self.pages));
        }
    }

    pub fn sort(&mut self, is_set: bool) {
        if H::TAIL == TailUse::None {
            radix::sort(&mut self.plain, |&row| row);
            if is_set {
                self.plain.dedup();
            }
            return;
        }
        radix::sort(&mut self.index, |entry| entry.0);
        if H::TAIL == TailUse::Ordered {
            self.break_ties();
        }
    }

    fn break_ties(&mut self) {
        let mut start = 0;
        while let Some(row) = self.row(start) {
            let mut end = start;
            while self.row(end) == Some(row) {
                self.prefetch(end + AHEAD);
                end += 1;
            }
            self.index[start..end].sort_unstable_by_key(|entry| entry.1.of(&self.pages));
            start = end;
        }
    }

    /// Drops most of the rows whose key no other row has. Most band keys are unique, and a hash
    /// table with two bits per slot detects that faster than sorting does.
    pub fn drop_most_singletons(&mut self) {
        let rows = &mut self.plain;
        for turn in [1, 25] {
            // Each word is 32 slots: whether each was hit, and whether it was hit again.
            let mut slots = vec![0u64; (rows.len() / 8).next_power_of_two()];
            let mask = slots.len() - 1;
            let slot = |row: &H| {
                let hash = row.key().rotate_right(turn);
                ((hash >> 5) as usize & mask, 1u64 << (hash & 31))
            };
            for (word, bit) in rows.iter().map(slot) {
                slots[word] |= (slots[word] & bit) << 32 | bit;
            }
            let mut kept = 0;
            let is_shared = |row: &H| {
                let (word, bit) = slot(row);
                slots[word] >> 32 & bit != 0
            };
            for start in (0..rows.len()).step_by(SELECTED) {
                for at in select(&rows[start..rows.len().min(start + SELECTED)], is_shared) {
                    rows[kept] = rows[start + at];
                    kept += 1;
                }
            }
            rows.truncate(kept);
        }
    }

    pub fn clear(&mut self) {
        self.plain.clear();
        self.index.clear();
        self.pages.clear();
        self.page_bytes = 0;
    }
}
