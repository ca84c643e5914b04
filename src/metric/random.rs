//! Random numbers that are the same in every release and on every platform, because stores rely on
//! them.

use std::f64::consts::PI;

use crate::text::mix;

pub const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;

/// The SplitMix64 random number generator.
pub struct Random(u64);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(mix(seed))
    }

    pub fn word(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(GOLDEN_RATIO);
        mix(self.0)
    }

    pub fn below(&mut self, bound: usize) -> usize {
        ((u128::from(self.word()) * bound as u128) >> 64) as usize
    }

    /// A uniform random number, strictly between 0 and 1.
    pub fn uniform(&mut self) -> f64 {
        ((self.word() >> 12) as f64 + 0.5) / (1u64 << 52) as f64
    }

    /// A draw from the symmetric p-stable distribution: standard normal for `p` = 2, Cauchy for `p`
    /// = 1.
    pub fn stable(&mut self, p: f64) -> f64 {
        let (angle, wait) = (PI * (self.uniform() - 0.5), -libm::log(self.uniform()));
        match p {
            2.0 => libm::sin(angle) * (2.0 * wait).sqrt(),
            1.0 => libm::tan(angle),
            _ => angle_factor(p, angle) * wait_factor(p, wait),
        }
    }
}

/// The Chambers–Mallows–Stuck method draws a p-stable number as this factor of a uniform angle,
/// times [`wait_factor`] of an exponential draw.
pub fn angle_factor(p: f64, angle: f64) -> f64 {
    libm::sin(p * angle) / libm::pow(libm::cos(angle), 1.0 / p)
        * libm::pow(libm::cos((1.0 - p) * angle), (1.0 - p) / p)
}

pub fn wait_factor(p: f64, wait: f64) -> f64 {
    libm::pow(wait, (p - 1.0) / p)
}

/// Mixes one more hash into a band's key. After the last hash, the caller applies `mix` to the key.
#[inline(always)]
pub fn fold(key: u64, hash: u64) -> u64 {
    (key.rotate_left(32) ^ hash).wrapping_mul(GOLDEN_RATIO)
}
