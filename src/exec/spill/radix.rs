//! Sorts rows in memory by their bits, which is about twice as fast as comparing them.

use bytemuck::cast_slice;

use super::Head;

/// Up to this many rows are sorted by insertion sort instead of by radix.
const FEW: usize = 24;
/// Rows that total at most this many bytes are distributed into buckets through a copy. Larger
/// inputs are first partitioned in place.
const CACHED_BYTES: usize = 512 << 10;
const MAX_DEALT_BITS: u32 = 15;
const DIVIDED_BITS: u32 = 10;

/// Sorts `entries` by `row`. The sort is not stable.
pub fn sort<T: Copy, H: Head>(entries: &mut [T], row: impl Fn(&T) -> H + Copy) {
    if !entries.is_sorted_by_key(row) {
        Radix { dealt: Vec::new(), ends: Vec::new() }.sort(entries, row);
    }
}

/// The radix digit of one pass: the most significant bits in which the rows differ.
#[derive(Clone, Copy)]
struct Digit {
    field: usize,
    shift: u32,
    values: usize,
}

impl Digit {
    fn find<T, H: Head>(entries: &[T], row: impl Fn(&T) -> H, bits: u32) -> Option<Self> {
        (0..H::WORDS).find_map(|field| {
            let word = |entry: &T| cast_slice::<H, u64>(&[row(entry)])[field];
            let first = word(&entries[0]);
            let differing = entries.iter().fold(0, |all, entry| all | word(entry) ^ first);
            let top = differing.checked_ilog2()? + 1;
            let shift = top.saturating_sub(bits);
            Some(Self { field, shift, values: 1 << (top - shift) })
        })
    }

    #[inline(always)]
    fn of<H: Head>(self, row: H) -> usize {
        let word = if self.field == 0 { row.key() } else { cast_slice(&[row])[self.field] };
        (word >> self.shift) as usize & (self.values - 1)
    }
}

struct Radix<T> {
    dealt: Vec<T>,
    ends: Vec<u32>,
}

impl<T: Copy> Radix<T> {
    fn sort<H: Head>(&mut self, entries: &mut [T], row: impl Fn(&T) -> H + Copy) {
        if entries.len() <= FEW {
            return insertion_sort(entries, row);
        }
        let is_cached = size_of_val(entries) <= CACHED_BYTES;
        let bits = (entries.len().ilog2() + 1).min(MAX_DEALT_BITS);
        let bits = if is_cached { bits } else { DIVIDED_BITS };
        let Some(digit) = Digit::find(entries, row, bits) else { return };
        let digit_of = |entry: &T| digit.of(row(entry));
        if !is_cached {
            let mut start = 0;
            for end in divide(entries, digit_of) {
                self.sort(&mut entries[std::mem::replace(&mut start, end)..end], row);
            }
        } else if self.deal(entries, digit.values, digit_of) <= FEW {
            insertion_sort(entries, row);
        } else {
            for group in entries.chunk_by_mut(|a, b| digit_of(a) == digit_of(b)) {
                self.sort(group, row);
            }
        }
    }

    /// Counting-sorts `entries` by `digit`, and returns the size of the largest bucket.
    fn deal(&mut self, entries: &mut [T], values: usize, digit: impl Fn(&T) -> usize) -> usize {
        self.ends.clear();
        self.ends.resize(values, 0);
        entries.iter().for_each(|entry| self.ends[digit(entry)] += 1);
        let most = self.ends.iter().copied().max().unwrap_or(0);
        self.ends.iter_mut().fold(0, |start, slot| start + std::mem::replace(slot, start));
        entries.clone_into(&mut self.dealt);
        for entry in &self.dealt {
            let end = &mut self.ends[digit(entry)];
            entries[*end as usize] = *entry;
            *end += 1;
        }
        most as usize
    }
}

/// Orders `entries` by `digit` in place, and returns the end index of each digit value's bucket.
fn divide<T>(entries: &mut [T], digit: impl Fn(&T) -> usize) -> Vec<usize> {
    let mut ends = vec![0; 1 << DIVIDED_BITS];
    entries.iter().for_each(|entry| ends[digit(entry)] += 1);
    let mut settled = ends.clone();
    settled.iter_mut().fold(0, |start, slot| start + std::mem::replace(slot, start));
    ends.iter_mut().zip(&settled).for_each(|(end, start)| *end += start);
    // Each swap puts one entry in its bucket. The displaced entry waits for the next pass, so that
    // no swap depends on another.
    while settled != ends {
        for value in 0..ends.len() {
            for at in settled[value]..ends[value] {
                let place = &mut settled[digit(&entries[at])];
                entries.swap(at, *place);
                *place += 1;
            }
        }
    }
    ends
}

#[inline]
fn insertion_sort<T: Copy, H: Head>(entries: &mut [T], row: impl Fn(&T) -> H) {
    for index in 1..entries.len() {
        let (entry, mut place) = (entries[index], index);
        while place > 0 && row(&entries[place - 1]) > row(&entry) {
            entries[place] = entries[place - 1];
            place -= 1;
        }
        entries[place] = entry;
    }
}
