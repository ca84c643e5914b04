//! Detects which vector instructions the kernels may use. Every level gives bit-identical results.

pub mod backend;
pub mod block;

use std::sync::OnceLock;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    Portable,
    /// Every 64-bit ARM processor has NEON.
    #[cfg(target_arch = "aarch64")]
    Neon,
    /// AVX2, together with FMA, BMI1, BMI2, LZCNT and POPCNT.
    #[cfg(target_arch = "x86_64")]
    Avx2,
    /// AVX-512 F, BW, DQ, VL, VBMI and VBMI2, together with all that `Avx2` requires.
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

/// The SIMD levels of the target architecture, with the names that `NEARJOIN_SIMD` accepts.
const LEVELS: &[(&str, Level)] = &[
    ("portable", Level::Portable),
    #[cfg(target_arch = "aarch64")]
    ("neon", Level::Neon),
    #[cfg(target_arch = "x86_64")]
    ("avx2", Level::Avx2),
    #[cfg(target_arch = "x86_64")]
    ("avx512", Level::Avx512),
];

/// A SIMD level that this processor is known to support. A value of this type is the proof that
/// calling a kernel compiled for that level is sound.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Simd(Level);

impl Simd {
    /// Returns the highest level that the processor supports, unless `NEARJOIN_SIMD` names a lower
    /// one.
    pub fn best() -> Self {
        static BEST: OnceLock<Simd> = OnceLock::new();
        *BEST.get_or_init(|| {
            let asked = std::env::var("NEARJOIN_SIMD").unwrap_or_default();
            let ceiling = LEVELS.iter().find(|(name, _)| *name == asked);
            Self(ceiling.map_or(detect(), |&(_, level)| level.min(detect())))
        })
    }

    #[cfg(any(test, fuzzing))]
    pub fn all() -> impl Iterator<Item = Self> {
        LEVELS.iter().map(|&(_, level)| level).filter(|&level| level <= detect()).map(Self)
    }

    pub fn level(self) -> Level {
        self.0
    }
}

/// Prefetches about the first 512 bytes of `data`. The hardware prefetcher loads the rest.
#[inline]
pub fn prefetch<T>(data: &[T]) {
    for offset in (0..size_of_val(data).min(512) + 56).step_by(64) {
        let _line = data.as_ptr().cast::<i8>().wrapping_add(offset);
        #[cfg(target_arch = "x86_64")]
        // SAFETY: every x86-64 processor has the instruction, which is harmless at any address.
        unsafe {
            std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_line);
        }
        #[cfg(target_arch = "aarch64")]
        // SAFETY: every ARM processor has the instruction, which is harmless at any address.
        unsafe {
            std::arch::asm!("prfm pldl1keep, [{}]", in(reg) _line, options(readonly, nostack));
        }
    }
}

/// The most items that [`select`] takes.
pub const SELECTED: usize = 64;

/// Returns the indices of the items for which `chosen` is true. All items are tested first, so that
/// no test waits for another, their cache misses overlap, and no branch is mispredicted.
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

#[cfg(target_arch = "aarch64")]
fn detect() -> Level {
    Level::Neon
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
fn detect() -> Level {
    Level::Portable
}
