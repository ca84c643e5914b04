//! Winnowing: groups a text's overlapping runs of words into *segments*, the neighbouring runs that
//! share a minimizer.
//!
//! A run's *minimizer* is the least hash among the shorter runs, or grams, within it. So equal runs
//! have equal minimizers wherever they occur, and most runs have the same one as their neighbour.

use std::ops::Range;

use super::mix;

/// How many runs of words are processed at once, which bounds the size of the buffers.
const BLOCK: usize = 16 << 10;
const BASE: u64 = 0x9e37_79b9_7f4a_7c15;

pub struct Winnower {
    /// The number of words in a run, the unit that `trim` looks for repeats of.
    width: usize,
    /// The number of words in a gram: the shorter runs whose least hash is a run's minimizer. With
    /// shorter grams more neighbouring runs share a minimizer, but more unrelated runs do too.
    gram: usize,
    /// The hash of each gram of the current block.
    grams: Vec<u64>,
    /// Buffers for the sliding minimum: the least gram hash from the start of each window to each
    /// position (`leading`), and from each position to the window's end (`trailing`).
    leading: Vec<u64>,
    trailing: Vec<u64>,
}

impl Winnower {
    pub fn new(width: usize) -> Self {
        let (grams, leading, trailing) = Default::default();
        Self { width, gram: width.div_ceil(3), grams, leading, trailing }
    }

    /// Calls `each` for every segment, a group of consecutive word runs with the same least gram
    /// hash. Passes that hash, mixed to spread evenly, and the word positions at which the runs
    /// start. If two runs of one segment are equal, another segment has the same hash too.
    #[inline]
    pub fn segments<E>(
        &mut self,
        words: &[u64],
        mut each: impl FnMut(u64, Range<usize>) -> Result<(), E>,
    ) -> Result<(), E> {
        let (runs, width) = ((words.len() + 1).saturating_sub(self.width), self.width);
        for first in (0..runs).step_by(BLOCK) {
            self.find_minimizers(&words[first..runs.min(first + BLOCK) + width - 1]);
            let mut start = 0;
            // Limit a segment to `width` runs, since a text that repeats one phrase has one
            // minimizer throughout.
            for segment in self.trailing.chunk_by(u64::eq).flat_map(|same| same.chunks(width)) {
                let (least, end) = (segment[0], start + segment.len());
                // Only where the least gram recurs can two of these runs be equal.
                let grams = &self.grams[start..end + width - self.gram];
                if segment.len() > 1 && grams.iter().filter(|&&gram| gram == least).count() > 1 {
                    each(mix(least), first + start..first + start + 1)?;
                    start += 1;
                }
                each(mix(least), first + start..first + end)?;
                start = end;
            }
        }
        Ok(())
    }

    /// Leaves the least gram hash within each run of words in `trailing`. Uses van Herk's sliding
    /// minimum, which never branches on a hash.
    fn find_minimizers(&mut self, words: &[u64]) {
        let (before, window) = (self.gram - 1, self.width - self.gram + 1);
        let Self { grams, leading, trailing, .. } = self;
        let extended = |hash: u64, word: &u64| hash.wrapping_mul(BASE).wrapping_add(*word);
        let (mut rest, oldest) =
            (words[..before].iter().fold(0, extended), BASE.wrapping_pow(before as u32));
        grams.clear();
        grams.extend(words.iter().zip(&words[before..]).map(|(first, last)| {
            let gram = extended(rest, last);
            rest = gram.wrapping_sub(first.wrapping_mul(oldest));
            gram
        }));
        leading.clone_from(grams);
        trailing.clone_from(grams);
        let lower = |least: u64, hash: &mut u64| {
            *hash = least.min(*hash);
            *hash
        };
        for (leading, trailing) in leading.chunks_mut(window).zip(trailing.chunks_mut(window)) {
            leading.iter_mut().fold(u64::MAX, lower);
            trailing.iter_mut().rfold(u64::MAX, lower);
        }
        trailing.truncate(leading.len() + 1 - window);
        for (least, &more) in trailing.iter_mut().zip(&leading[window - 1..]) {
            *least = more.min(*least);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn segments_cover_each_run_once_and_equal_runs_have_one_minimizer() {
        for (width, length, kinds) in [(1, 50, 3), (5, 4, 2), (7, 40_000, 3), (30, 900, 1)] {
            let words = Vec::from_iter((0..length).map(|at| mix(1 + mix(at) % kinds)));
            let (mut seen, mut next, mut count) = (BTreeMap::new(), 0, 0);
            let covered = Winnower::new(width).segments(&words, |minimizer, runs| {
                assert!(runs.start == next && runs.len() <= width);
                (next, count) = (runs.end, count + 1);
                for run in runs.map(|start| &words[start..start + width]) {
                    assert_eq!(*seen.entry(run).or_insert(minimizer), minimizer);
                }
                Ok::<_, ()>(())
            });
            assert!(covered.is_ok() && next == words.windows(width).count());
            assert!(width == 1 || 2 * count <= next);
        }
    }

    #[test]
    fn a_segment_with_two_equal_runs_is_never_alone_with_its_minimizer() {
        for (period, length) in [(1, 31), (2, 32), (3, 50)] {
            let words = Vec::from_iter((0..length).map(|at| mix(1 + at % period)));
            let mut minimizers = Vec::new();
            let Ok(()) = Winnower::new(30).segments(&words, |minimizer, _| {
                minimizers.push(minimizer);
                Ok::<_, std::convert::Infallible>(())
            });
            assert_eq!(minimizers, [minimizers[0]; 2]);
        }
    }
}
