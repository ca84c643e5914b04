//! Drops most repeats from a draft, at a fraction of the cost of sorting it.
//!
//! Characters and single words repeat many times in a long text. MinHash gives the same keys
//! without the repeats, a bitmap's allowance is tighter, and there is less to sort.

use crate::metric::random::GOLDEN_RATIO;

const MAX_SLOTS: usize = 1 << 15;

#[derive(Default)]
pub struct RepeatFilter {
    /// The last element to fall in each slot, plus the `tag` of its draft.
    slots: Vec<u64>,
    /// Differs for each draft, so that the slots never have to be cleared.
    tag: u64,
}

impl RepeatFilter {
    /// Starts on a draft of this length.
    pub fn start(&mut self, length: usize) {
        let slots = (4 * length).next_power_of_two().min(MAX_SLOTS);
        self.slots.resize(slots.max(self.slots.len()), 0);
        self.tag = self.tag.wrapping_add(GOLDEN_RATIO);
    }

    /// Copies to `fresh` those of the draft's next `elements` that are not known repeats.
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

    /// Moves what is not a known repeat to the front of a whole draft, and gives how many that is.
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
