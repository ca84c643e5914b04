//! Sorts hashes and drops repeats. Hashes are evenly spread, so their top bits nearly sort them.

use crate::simd::Simd;
use crate::simd::backend::with_backend;

/// Up to this many hashes are sorted by comparing each with all the others, which with SIMD is
/// faster than any other sort.
const MAX_RANKED: usize = 1 << 6;
/// Up to this many hashes are bucket-sorted in one pass. A longer list is first split into parts
/// that fit the cache.
const MAX_AT_ONCE: usize = 1 << 15;

/// Splitting a list into parts copies it. To limit memory, a list of more hashes than this is first
/// halved in place.
const MAX_COPIED: usize = 1 << 19;

const PART_BITS: u32 = 8;

/// A bucket of up to this many hashes is left to insertion sort, which is quadratic for more.
const FEW: usize = 16;

pub struct HashSorter {
    simd: Simd,
    dealt: Vec<u64>,
    ends: Vec<u32>,
}

impl HashSorter {
    pub fn new(simd: Simd) -> Self {
        Self { simd, dealt: vec![0; MAX_RANKED], ends: Vec::new() }
    }

    /// Moves the distinct hashes to the front, in order, and returns their count.
    pub fn sort_distinct(&mut self, hashes: &mut [u64]) -> usize {
        match hashes.len() {
            ..=MAX_RANKED => copy_distinct(self.ranked(hashes), hashes),
            count if count <= MAX_AT_ONCE => copy_distinct(self.sorted(hashes, 0), hashes),
            _ => self.by_halves(hashes, 1 << 63),
        }
    }

    /// Returns a sorted copy. Each hash's position is the count of hashes whose top bits are less.
    fn ranked(&mut self, hashes: &[u64]) -> &[u64] {
        const LANES: usize = 16;
        let dealt = &mut self.dealt[..hashes.len()];
        with_backend!(self.simd, |_backend| {
            let mut keys = [0; MAX_RANKED];
            // With its index in the lowest bits, no key is equal to another.
            for (index, (key, hash)) in keys.iter_mut().zip(hashes).enumerate() {
                *key = ((hash >> 33) as usize & !(MAX_RANKED - 1) | index) as i32;
            }
            for (group, members) in keys.as_chunks::<LANES>().0.iter().zip(hashes.chunks(LANES)) {
                let mut ranks = [0u32; LANES];
                for &other in &keys[..hashes.len()] {
                    for lane in 0..LANES {
                        ranks[lane] += u32::from(other < group[lane]);
                    }
                }
                for (&hash, rank) in members.iter().zip(ranks) {
                    dealt[rank as usize] = hash;
                }
            }
        });
        if !dealt.is_sorted() {
            insertion_sort(dealt);
        }
        dealt
    }

    /// Like `sort_distinct`, for hashes whose bits above `bit` are all equal. A long list is first
    /// partitioned in place by `bit`.
    fn by_halves(&mut self, hashes: &mut [u64], bit: u64) -> usize {
        if hashes.len() <= MAX_COPIED {
            return self.by_parts(hashes);
        } else if bit == 0 {
            return 1;
        }
        let mut middle = 0;
        for index in 0..hashes.len() {
            let is_low = hashes[index] & bit == 0;
            hashes.swap(index, middle);
            middle += usize::from(is_low);
        }
        let (low, high) = hashes.split_at_mut(middle);
        let (low, high) = (self.by_halves(low, bit >> 1), self.by_halves(high, bit >> 1));
        hashes.copy_within(middle..middle + high, low);
        low + high
    }

    fn by_parts(&mut self, hashes: &mut [u64]) -> usize {
        let part = |hash: u64| (hash >> (64 - PART_BITS)) as usize;
        let mut ends = [0; 1 << PART_BITS];
        hashes.iter().for_each(|&hash| ends[part(hash)] += 1);
        ends.iter_mut().fold(0, |start, slot| start + std::mem::replace(slot, start));
        let mut parts = vec![0; hashes.len()];
        for &hash in &*hashes {
            parts[ends[part(hash)]] = hash;
            ends[part(hash)] += 1;
        }
        let (mut start, mut distinct) = (0, 0);
        for end in ends {
            let part = &mut parts[start..end];
            let sorted = if part.len() <= 4 * MAX_AT_ONCE {
                self.sorted(part, PART_BITS)
            } else {
                part.sort_unstable();
                part
            };
            distinct += copy_distinct(sorted, &mut hashes[distinct..]);
            start = end;
        }
        distinct
    }

    /// A sorted copy of hashes whose top `shared` bits are all the same.
    fn sorted(&mut self, hashes: &[u64], shared: u32) -> &[u64] {
        let bits = hashes.len().max(1).ilog2() + 2;
        let bucket = |hash: u64| (hash << shared >> (64 - bits)) as usize;
        self.ends.clear();
        self.ends.resize(1 << bits, 0);
        if self.dealt.len() < hashes.len() {
            self.dealt.resize(hashes.len(), 0);
        }
        let (ends, dealt) = (&mut self.ends[..], &mut self.dealt[..hashes.len()]);

        let mut fullest = 0;
        for &hash in hashes {
            ends[bucket(hash)] += 1;
            fullest = fullest.max(ends[bucket(hash)]);
        }
        ends.iter_mut().fold(0, |start, slot| start + std::mem::replace(slot, start));
        for &hash in hashes {
            let end = &mut ends[bucket(hash)];
            dealt[*end as usize] = hash;
            *end += 1;
        }
        if fullest as usize > FEW {
            let mut start = 0;
            for end in ends.iter().map(|&end| end as usize) {
                if end - start > FEW {
                    dealt[start..end].sort_unstable();
                }
                start = end;
            }
        }
        insertion_sort(dealt);
        dealt
    }
}

/// Insertion sort for nearly sorted hashes. The usual step, a swap of neighbours, has no branch.
fn insertion_sort(hashes: &mut [u64]) {
    let Some(&(mut greatest)) = hashes.first() else { return };
    let mut second = 0;
    for index in 1..hashes.len() {
        let lesser = greatest.min(hashes[index]);
        greatest = greatest.max(hashes[index]);
        let mut place = index - 1;
        if lesser < second {
            while place > 0 && hashes[place - 1] > lesser {
                hashes[place] = hashes[place - 1];
                place -= 1;
            }
        }
        hashes[place] = lesser;
        second = second.max(lesser);
    }
    hashes[hashes.len() - 1] = greatest;
}

fn copy_distinct(sorted: &[u64], to: &mut [u64]) -> usize {
    let mut previous = sorted.first().map_or(0, |first| !first);
    let mut count = 0;
    for &hash in sorted {
        to[count] = hash;
        count += usize::from(hash != previous);
        previous = hash;
    }
    count
}
