//! Drops most repeats from a list of shingle hashes, at a fraction of the cost of sorting it.
//!
//! Characters and single words repeat many times in a long text. Without the repeats MinHash makes
//! the same keys, the bitmap filter rules out more pairs, and there is less to sort.

use crate::metric::random::GOLDEN_RATIO;

const MAX_SLOTS: usize = 1 << 15;

#[derive(Default)]
pub struct RepeatFilter {
    /// A hash table: each slot holds the last element that fell in it, plus the `tag` at that time.
    slots: Vec<u64>,
    /// Added to each stored element. It changes for each new list, so `slots` never needs clearing.
    tag: u64,
}

impl RepeatFilter {
    /// Prepares for a new list of `length` elements, and forgets the elements seen so far.
    pub fn start(&mut self, length: usize) {
        let slots = (4 * length).next_power_of_two().min(MAX_SLOTS);
        self.slots.resize(slots.max(self.slots.len()), 0);
        self.tag = self.tag.wrapping_add(GOLDEN_RATIO);
    }

    /// Copies `elements` to `fresh`, except those recognised as seen since [`Self::start`]. Returns
    /// the filled part of `fresh`.
    #[inline(always)]
    pub fn keep<'f>(&mut self, elements: &[u64], fresh: &'f mut [u64]) -> &'f [u64] {
        let (mask, mut count) = (self.slots.len() - 1, 0);
        for &element in elements {
            let tagged = element.wrapping_add(self.tag);
            let before =
                std::mem::replace(&mut self.slots[(element >> 32) as usize & mask], tagged);
            fresh[count] = element;
            count += usize::from(before != tagged);
        }
        &fresh[..count]
    }

    /// Drops most repeats from `draft` by moving the other elements to its front. Returns their
    /// count.
    pub fn compact(&mut self, draft: &mut [u64]) -> usize {
        const PIECE: usize = 256;
        let (mut fresh, mut count) = ([0; PIECE], 0);
        self.start(draft.len());
        for start in (0..draft.len()).step_by(PIECE) {
            let kept = self.keep(&draft[start..draft.len().min(start + PIECE)], &mut fresh);
            draft[count..][..kept.len()].copy_from_slice(kept);
            count += kept.len();
        }
        count
    }
}
