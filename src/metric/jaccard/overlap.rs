//! The size of the intersection of two sorted sets.

use super::lanes::Lanes;
use crate::simd::Simd;
use crate::simd::backend::with_backend;

/// How many elements two sorted sets share, or `None` if that is under `least`.
pub fn overlap(simd: Simd, a: &[u64], b: &[u64], least: usize) -> Option<usize> {
    with_backend!(simd, |lanes| merge(lanes, a, b, least))
}

/// Counts shared elements by merging in blocks. Each step compares all elements of a block of `a`
/// with all of a block of `b`, and moves past the block whose last element is lower.
#[inline(always)]
fn merge<L: Lanes>(lanes: L, mut a: &[u64], mut b: &[u64], least: usize) -> Option<usize> {
    let mut common = 0;
    loop {
        let left = a.len().min(b.len());
        if common + left < least {
            return None;
        }
        // The arms differ only in that the first has blocks of a size known to the compiler.
        let (past_a, past_b) = if left >= L::ELEMENTS {
            step(lanes, &a[..L::ELEMENTS], &b[..L::ELEMENTS], &mut common)
        } else if left > 0 {
            step(lanes, &a[..a.len().min(L::ELEMENTS)], &b[..b.len().min(L::ELEMENTS)], &mut common)
        } else {
            return Some(common);
        };
        (a, b) = (&a[past_a..], &b[past_b..]);
    }
}

/// Adds the elements that two blocks share to `common`. Returns how far to advance in each set.
#[inline(always)]
fn step(lanes: impl Lanes, a: &[u64], b: &[u64], common: &mut usize) -> (usize, usize) {
    *common += lanes.common(a, b);
    let (last_a, last_b) = (a[a.len() - 1], b[b.len() - 1]);
    let past = |done: bool, length: usize| std::hint::select_unpredictable(done, length, 0);
    (past(last_a <= last_b, a.len()), past(last_b <= last_a, b.len()))
}
