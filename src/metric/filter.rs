//! Drops false candidate pairs by a short signature of each item, before the items are fetched.
//!
//! A *signature* is an allowance (a number of bits that may differ) followed by some bits. Two
//! signatures pass if they differ in no more bits than the sum of their allowances. Each metric
//! chooses both so that a true pair passes always, or with a chance that the plan's recall
//! includes.

use serde::{Deserialize, Serialize};

use crate::simd::Simd;
use crate::simd::backend::with_backend;

/// A signature's allowance (how many bits may differ) is stored in units of 1/`SCALE` of a bit.
const SCALE: u64 = 256;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Filter {
    /// The 64-bit words in a signature, not counting its allowance: 0 for no filter, or a power of
    /// two up to [`Self::MAX_WORDS`].
    pub words: usize,
    /// The greatest chance that the filter drops a pair which lies exactly on the threshold or
    /// radius.
    pub miss: f64,
}

impl Filter {
    pub const NONE: Self = Self::lossless(0);
    pub const MAX_WORDS: usize = 32;
    /// The most signatures that [`Self::passing`] takes at once.
    pub const BATCH: usize = 64;

    pub const fn lossless(words: usize) -> Self {
        Self { words, miss: 0.0 }
    }

    pub fn is_lossless(&self) -> bool {
        self.miss == 0.0
    }

    pub fn signature_words(self) -> usize {
        self.words + usize::from(self.words > 0)
    }

    /// Returns a mask whose bit `i` is set if the `i`-th signature in `others` is close enough to
    /// the signature `one`. With no filter, all bits are set.
    #[inline]
    pub fn passing(self, one: &[u64], others: &[u64]) -> u64 {
        if self.words == 0 {
            return u64::MAX;
        }
        with_backend!(Simd::best(), |_backend| match self.words {
            1 => passing::<2>(one, others),
            2 => passing::<3>(one, others),
            4 => passing::<5>(one, others),
            8 => passing::<9>(one, others),
            16 => passing::<17>(one, others),
            _ => passing::<{ Self::MAX_WORDS + 1 }>(one, others),
        })
    }

    /// Calls `each` with the index of every signature in `others` that is close enough to `one`.
    /// `others` may hold any number of signatures. The filter must not be [`Self::NONE`].
    #[inline]
    pub fn each_passing(self, one: &[u64], others: &[u64], mut each: impl FnMut(usize)) {
        for (first, batch) in (0..).step_by(Self::BATCH).zip(others.chunks(Self::BATCH * one.len()))
        {
            let mut passing = self.passing(one, batch);
            while passing != 0 {
                each(first + passing.trailing_zeros() as usize);
                passing &= passing - 1;
            }
        }
    }

    pub fn passes(self, a: &[u64], b: &[u64]) -> bool {
        self.passing(a, b) & 1 == 1
    }
}

#[inline(always)]
fn passing<const N: usize>(one: &[u64], others: &[u64]) -> u64 {
    let (one, mut mask) = (&one[..N], 0);
    for other in others.as_chunks::<N>().0.iter().rev() {
        let mut differing = 0;
        for word in 1..N {
            differing += u64::from((one[word] ^ other[word]).count_ones());
        }
        mask = mask << 1 | u64::from(differing * SCALE <= one[0] + other[0]);
    }
    mask
}

/// Encodes how many bits may differ as the first word of a signature, rounding up.
pub(super) fn allowance(bits: f64) -> u64 {
    (bits.min(1e9) * SCALE as f64) as u64 + 1
}

/// The least count that a Binomial(`trials`, `chance`) variable exceeds with a probability of at
/// most `miss`.
pub(super) fn binomial_limit(trials: usize, chance: f64, miss: f64) -> usize {
    if chance <= 0.0 {
        return 0;
    }
    let log_factorial = |n: usize| libm::lgamma(n as f64 + 1.0);
    let (log_hit, log_fail, mut tail) = (libm::log(chance), libm::log1p(-chance), 0.0);
    let is_too_likely = |&hits: &usize| {
        let fails = trials - hits;
        let ways = log_factorial(trials) - log_factorial(hits) - log_factorial(fails);
        let failing = if fails == 0 { 0.0 } else { fails as f64 * log_fail };
        tail += libm::exp(ways + hits as f64 * log_hit + failing);
        tail > miss
    };
    (0..=trials).rev().find(is_too_likely).unwrap_or(0)
}

/// The chance that a normal number of this mean and variance is at most `limit`.
pub fn normal_below(limit: f64, mean: f64, variance: f64) -> f64 {
    0.5 * libm::erfc((mean - limit) / (2.0 * variance.max(1e-9)).sqrt())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::metric::random::Random;

    #[test]
    fn every_width_passes_what_a_plain_count_does() {
        let mut random = Random::new(1);
        for words in [1, 2, 4, 8, 16, 32] {
            let mut signature = || -> Vec<u64> {
                let bits = (0..words).map(|_| random.word());
                std::iter::once(allowance(16.0 * words as f64)).chain(bits).collect()
            };
            let (one, others) = (signature(), Vec::from_iter((0..50).map(|_| signature())));
            let expected = others.iter().enumerate().map(|(index, other)| {
                let differing = (1..=words).map(|at| (one[at] ^ other[at]).count_ones());
                u64::from(differing.sum::<u32>() <= 32 * words as u32) << index
            });
            let mask = Filter::lossless(words).passing(&one, &others.concat());
            assert!(mask == expected.sum::<u64>() && (10..45).contains(&mask.count_ones()));
        }
    }

    #[test]
    fn the_binomial_limit_is_the_textbook_one() {
        // Ten coins show over 8 heads 11 times in 1024, and over 7 heads 56 times.
        assert_eq!([0.0107, 0.0108, 0.0547].map(|miss| binomial_limit(10, 0.5, miss)), [9, 8, 7]);
        assert_eq!([0.0, 1.0].map(|chance| binomial_limit(10, chance, 0.01)), [0, 10]);
    }
}
