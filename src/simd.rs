//! Which vector instructions the kernels may use. Every level gives identical bits.

pub mod backend;
pub mod block;

use std::sync::OnceLock;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    Portable,
    /// With FMA, BMI1, BMI2, LZCNT and POPCNT.
    Avx2,
    /// F, BW, DQ, VL, VBMI and VBMI2, with all that `Avx2` has.
    Avx512,
}

/// A level that this processor is known to have. Holding one is what makes a kernel's call sound.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Simd(Level);

impl Simd {
    /// The best level there is, unless `NEARJOIN_SIMD` names a lower one.
    pub fn best() -> Self {
        static BEST: OnceLock<Simd> = OnceLock::new();
        *BEST.get_or_init(|| {
            let ceiling = match std::env::var("NEARJOIN_SIMD").as_deref() {
                Ok("portable") => Level::Portable,
                Ok("avx2") => Level::Avx2,
                _ => Level::Avx512,
            };
            Self(detect().min(ceiling))
        })
    }

    #[cfg(any(test, fuzzing))]
    pub fn all() -> impl Iterator<Item = Self> {
        let levels = [Level::Portable, Level::Avx2, Level::Avx512];
        levels.into_iter().filter(|&level| level <= detect()).map(Self)
    }

    pub fn level(self) -> Level {
        self.0
    }
}

/// Asks for the start of `data` to be brought into the cache. The processor follows on by itself.
#[inline]
pub fn prefetch<T>(_data: &[T]) {
    #[cfg(target_arch = "x86_64")]
    for offset in (0..size_of_val(_data).min(512) + 56).step_by(64) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: every x86-64 processor has the instruction, which is harmless at any address.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(_data.as_ptr().cast::<i8>().wrapping_add(offset)) };
    }
}

/// The most items that [`select`] takes.
pub const SELECTED: usize = 64;

/// The places of the `chosen` items. All are tested first, so that no test waits for the outcome of
/// another, their cache misses overlap, and no branch has to be guessed.
#[inline(always)]
pub fn select<T, F: Fn(&T) -> bool>(
    items: &[T],
    chosen: F,
) -> impl Iterator<Item = usize> + use<T, F> {
    debug_assert!(items.len() <= SELECTED);
    let mut mask = items.iter().rev().fold(0, |mask, item| mask << 1 | u64::from(chosen(item)));
    std::iter::from_fn(move || {
        let place = (mask != 0).then(|| mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        place
    })
}

#[cfg(target_arch = "x86_64")]
fn detect() -> Level {
    macro_rules! has {
        ($($feature:tt),+) => { $(is_x86_feature_detected!($feature))&&+ };
    }
    if !has!("avx2", "fma", "bmi1", "bmi2", "lzcnt", "popcnt") {
        Level::Portable
    } else if has!("avx512f", "avx512bw", "avx512dq", "avx512vl", "avx512vbmi", "avx512vbmi2") {
        Level::Avx512
    } else {
        Level::Avx2
    }
}

#[cfg(not(target_arch = "x86_64"))]
fn detect() -> Level {
    Level::Portable
}
