//! Hamming distance, hashed by sampling bits. An item is the bits, eight bytes to a word.
//!
//! For an exact join the bands follow the pigeonhole rule instead. The bits are divided into m
//! parts. Items within a radius r differ in at most r parts, so they agree in some m − r of them,
//! and there is a band for each way to choose those.

use super::family::Costs;
use super::filter::{allowance, normal_below};
use super::kind::Definition;
use super::random::{Random, fold};
use super::{Banding, Criterion, Encoder, Family, Filter, Items, Shape, Sketcher};
use crate::metric::Content;
use crate::simd::Simd;
use crate::simd::backend::with_backend;
use crate::text::mix;

pub struct HammingMetric;

impl Definition for HammingMetric {
    fn shape(&self) -> Shape {
        Shape::Bits
    }

    fn family(&self, criterion: &Criterion, bits: Option<usize>) -> Box<dyn Family> {
        Box::new(Hamming { radius: criterion.limit, bits: bits.unwrap_or(64) })
    }
}

#[derive(Clone, Copy)]
pub struct Hamming {
    pub radius: f64,
    pub bits: usize,
}

/// The most bands that an exact Hamming join may use.
const MAX_EXACT_BANDS: usize = 4096;

impl Hamming {
    /// The most bits in which the two items of a pair may differ.
    fn errors(self) -> usize {
        self.radius.min(self.bits as f64) as usize
    }

    /// Divides the bits into `parts` parts, and returns the bit positions of each band. There is a
    /// band for each way to leave out [`Self::errors`] parts, so every true pair agrees in some
    /// band.
    fn pigeonhole_bands(self, parts: usize, random: &mut Random) -> Vec<Vec<usize>> {
        // Neighbouring bits are often correlated, so shuffle the bits before dividing them.
        let mut order = Vec::from_iter(0..self.bits);
        (1..self.bits).for_each(|last| order.swap(last, random.below(last + 1)));
        let (size, mut bands) = (parts - self.errors(), Vec::new());
        let mut chosen = Vec::from_iter(0..size);
        loop {
            let bits = chosen.iter().flat_map(|&part| order[part..].iter().step_by(parts));
            bands.push(bits.copied().collect());
            let Some(at) = (0..size).rfind(|&at| chosen[at] < at + self.errors()) else {
                return bands;
            };
            let next = chosen[at] + 1;
            chosen.splice(at.., next..next + size - at);
        }
    }
}

impl Family for Hamming {
    fn encoder(&self) -> Box<dyn Encoder + '_> {
        Box::new(*self)
    }

    fn sketcher(&self, banding: Banding, seed: u64) -> Box<dyn Sketcher> {
        let (mut random, words) = (Random::new(seed), self.bits.div_ceil(64));
        let mut exact = banding.parts.map(|parts| self.pigeonhole_bands(parts, &mut random));
        let mut band = || {
            let mut mask = vec![0u64; words];
            let drawn = || (0..banding.rows).map(|_| random.below(self.bits)).collect();
            for bit in exact.as_mut().and_then(Vec::pop).unwrap_or_else(drawn) {
                // The first bit of each byte is its highest.
                mask[bit / 64] |= 1 << ((bit % 64) ^ 7);
            }
            (random.word(), mask.into_iter().enumerate().filter(|&(_, mask)| mask != 0).collect())
        };
        let bands = (0..banding.bands).map(|_| band()).collect();
        Box::new(Sampled { bands, filter: banding.filter, allowance: allowance(self.radius / 2.0) })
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

    fn filters(&self, _words: f64, _miss: f64) -> Vec<Filter> {
        let words = self.bits.div_ceil(64).next_power_of_two();
        vec![Filter::lossless(words.min(Filter::MAX_WORDS))]
    }

    fn pass_rate(&self, banding: Banding, distance: f64, _words: f64) -> f64 {
        let seen = (64.0 * banding.filter.words as f64 / self.bits as f64).min(1.0);
        normal_below(self.radius + 0.5, distance * seen, distance * seen * (1.0 - seen))
    }

    fn exact_bandings(&self) -> Vec<Banding> {
        let (errors, mut bands) = (self.errors(), 1);
        let bandings = (errors + 1..=self.bits.min(2 * errors + 8)).map_while(|parts| {
            bands = bands * parts / (parts - errors);
            let banding = Banding::new(bands, self.bits * (parts - errors) / parts, None);
            (bands <= MAX_EXACT_BANDS).then_some(Banding { parts: Some(parts), ..banding })
        });
        bandings.collect()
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

struct Sampled {
    /// For each band: its salt, and the bits that it samples, as (word index, mask) pairs.
    bands: Vec<(u64, Vec<(usize, u64)>)>,
    /// Sets the length of a signature, whose bits are simply the first words of the item.
    filter: Filter,
    allowance: u64,
}

impl Sketcher for Sampled {
    fn sketch(&self, items: &Items, keys: &mut Vec<u64>) {
        for item in items.iter() {
            let sample = |key, &(word, mask): &(usize, u64)| fold(key, item[word] & mask);
            let key = |(salt, masks): &(u64, Vec<_>)| mix(masks.iter().fold(*salt, sample));
            keys.extend(self.bands.iter().map(key));
            let signature = [&self.allowance].into_iter().chain(item).chain(std::iter::repeat(&0));
            keys.extend(signature.take(self.filter.signature_words()));
        }
    }
}
