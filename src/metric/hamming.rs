//! Hamming distance, hashed by sampling bits. An item is the bits, eight bytes to a word.

use super::family::Costs;
use super::random::{Random, fold};
use super::{Banding, Encoder, Family, Items, Sketcher};
use crate::metric::Content;
use crate::simd::Simd;
use crate::simd::backend::with_backend;
use crate::text::mix;

#[derive(Clone, Copy)]
pub struct Hamming {
    pub radius: f64,
    pub bits: usize,
}

impl Family for Hamming {
    fn encoder(&self) -> Box<dyn Encoder + '_> {
        Box::new(*self)
    }

    fn sketcher(&self, banding: Banding, seed: u64) -> Box<dyn Sketcher> {
        let (mut random, words) = (Random::new(seed), self.bits.div_ceil(64));
        let mut band = || {
            let mut mask = vec![0u64; words];
            for bit in (0..banding.rows).map(|_| random.below(self.bits)) {
                // The first bit of each byte is its highest.
                mask[bit / 64] |= 1 << ((bit % 64) ^ 7);
            }
            (random.word(), mask.into_iter().enumerate().filter(|&(_, mask)| mask != 0).collect())
        };
        Box::new(Sampled((0..banding.bands).map(|_| band()).collect()))
    }

    fn score(&self, a: &[u64], b: &[u64]) -> f64 {
        let differing = with_backend!(Simd::best(), |_backend| {
            let mut count = 0;
            for (a, b) in a.iter().zip(b) {
                count += u64::from((a ^ b).count_ones());
            }
            count
        });
        differing as f64
    }

    fn matches(&self, a: &[u64], b: &[u64]) -> Option<f64> {
        Some(self.score(a, b)).filter(|&distance| distance <= self.radius)
    }

    fn collision(&self, distance: f64, _width: Option<f64>) -> f64 {
        (1.0 - distance / self.bits as f64).max(0.0)
    }

    fn costs(&self, words: f64) -> Costs {
        Costs { hash: 0.05, band: words, comparison: 3.0 + 0.3 * words, bytes_per_hash: 16 }
    }
}

impl Encoder for Hamming {
    fn draft(&mut self, content: Content<'_>, words: &mut Vec<u64>) {
        if let Content::Bits(bytes) = content {
            words.extend(
                bytes
                    .chunks(8)
                    .map(|word| word.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte))),
            );
        }
    }
}

/// For each band its salt, and the bits that it samples as masks on words.
struct Sampled(Vec<(u64, Vec<(usize, u64)>)>);

impl Sketcher for Sampled {
    fn sketch(&self, items: &Items, keys: &mut Vec<u64>) {
        for item in items.iter() {
            let sample = |key, &(word, mask): &(usize, u64)| fold(key, item[word] & mask);
            keys.extend(self.0.iter().map(|(salt, masks)| mix(masks.iter().fold(*salt, sample))));
        }
    }
}
