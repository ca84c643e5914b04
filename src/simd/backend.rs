//! A type for each [`Level`](super::Level), so that a kernel is written once and compiled for each.
//!
//! A module states the operations that it needs as a trait and implements it for these types.
//! Whatever runs under [`with_backend`] must be `#[inline(always)]`, or it is compiled as portable.

use super::Simd;

#[derive(Clone, Copy)]
pub struct Portable;

/// The target always has NEON, so a kernel needs nothing enabled for it.
#[cfg(target_arch = "aarch64")]
#[derive(Clone, Copy)]
pub struct Neon(());

pub enum Backend {
    Portable(Portable),
    #[cfg(target_arch = "aarch64")]
    Neon(Neon),
    #[cfg(target_arch = "x86_64")]
    Avx2(Avx2),
    #[cfg(target_arch = "x86_64")]
    Avx512(Avx512),
}

impl From<Simd> for Backend {
    fn from(simd: Simd) -> Self {
        match simd.level() {
            #[cfg(target_arch = "x86_64")]
            super::Level::Avx512 => Self::Avx512(Avx512(())),
            #[cfg(target_arch = "x86_64")]
            super::Level::Avx2 => Self::Avx2(Avx2(())),
            #[cfg(target_arch = "aarch64")]
            super::Level::Neon => Self::Neon(Neon(())),
            super::Level::Portable => Self::Portable(Portable),
        }
    }
}

macro_rules! x86_backend {
    ($name:ident, $($features:literal),+) => {
        /// Proof that the processor supports the SIMD level of this name: no value exists
        /// otherwise.
        #[cfg(target_arch = "x86_64")]
        #[derive(Clone, Copy)]
        pub struct $name(());

        #[cfg(target_arch = "x86_64")]
        impl $name {
            #[inline(always)]
            pub fn run<R>(self, kernel: impl FnOnce() -> R) -> R {
                $(#[target_feature(enable = $features)])+
                fn enabled<R>(kernel: impl FnOnce() -> R) -> R {
                    kernel()
                }
                // SAFETY: `self` was made from a `Simd` of this level.
                unsafe { enabled(kernel) }
            }
        }
    };
}

x86_backend!(Avx2, "avx2,fma,bmi1,bmi2,lzcnt,popcnt");
x86_backend!(
    Avx512,
    "avx2,fma,bmi1,bmi2,lzcnt,popcnt",
    "avx512f,avx512bw,avx512dq,avx512vl,avx512vbmi,avx512vbmi2"
);

/// `with_backend!(simd, |backend| kernel(backend, ..))` runs the kernel as compiled for `simd`.
macro_rules! with_backend {
    ($simd:expr, |$backend:pat_param| $kernel:expr) => {{
        use $crate::simd::backend::Backend;
        match Backend::from($simd) {
            Backend::Portable($backend) => $kernel,
            #[cfg(target_arch = "aarch64")]
            Backend::Neon($backend) => $kernel,
            #[cfg(target_arch = "x86_64")]
            Backend::Avx2(level @ $backend) => level.run(
                #[inline(always)]
                || $kernel,
            ),
            #[cfg(target_arch = "x86_64")]
            Backend::Avx512(level @ $backend) => level.run(
                #[inline(always)]
                || $kernel,
            ),
        }
    }};
}

pub(crate) use with_backend;
