//! Codes of vectors, for the cosine and the Euclidean distance.
//!
//! A vector is centred on the mean of a sample, because embeddings lie in a narrow cone, and is
//! then rotated at random. Its code is the sign of each coordinate. After a random rotation in D
//! dimensions, the product of a unit query with those signs estimates their cosine c, with an error
//! that is close to normal and has a variance of (π/2 − 1 − c²/2) / D. A pair's lower bound on cost
//! allows for as much of that error as the requested recall needs.

use std::f32::consts::FRAC_PI_2;

use super::codes::Table;
use super::{Coded, Coding};
use crate::metric::random::Random;
use crate::metric::{Family, vector_numbers};
use crate::nearest::{Block, Index, Method};
use crate::simd::Simd;
use crate::simd::backend::with_backend;

/// The number of coordinates that one Hadamard transform mixes.
const MIXED: usize = 64;

pub struct Vectors {
    family: Box<dyn Family>,
    /// Whether the metric is the cosine. Vectors are then scaled to length 1 first.
    is_angular: bool,
    centre: Vec<f64>,
    /// For each round of the random rotation and each output coordinate: the input coordinate to
    /// take, and the signed factor to multiply it by.
    rounds: [Vec<(u32, f32)>; 3],
    /// How many standard deviations of estimation error the lower bound on a pair's cost allows
    /// for.
    deviations: f32,
}

pub struct Query {
    norm: f32,
    /// The cosine with an item is estimated as `top - step * sum`, where `sum` adds the table
    /// entries that the item's code selects.
    top: f32,
    step: f32,
    /// The variance of the cosine estimate for orthogonal vectors, including the rounding error of
    /// the look-up tables.
    variance: f32,
}

impl Vectors {
    /// Whether vectors of this length are short enough for their look-up table entries to sum in a
    /// `u16`.
    pub fn fits(item: &[u64]) -> bool {
        vector_numbers(item, false).len() <= 16_384
    }

    /// `sample` is a few of the items, which must be the same ones on every worker.
    pub fn new(
        family: Box<dyn Family>,
        is_angular: bool,
        sample: &[Vec<u64>],
        recall: f64,
        seed: u64,
    ) -> Self {
        let mut centre = Vec::new();
        for item in sample {
            let numbers = vector_numbers(item, is_angular);
            centre.resize(numbers.len(), 0.0);
            centre.iter_mut().zip(numbers).for_each(|(sum, it)| *sum += it / sample.len() as f64);
        }
        let (width, mut random) = (centre.len().next_multiple_of(2 * MIXED), Random::new(seed));
        let rounds = std::array::from_fn(|_| {
            let factor = |bit| if bit == 0 { 1.0 } else { -1.0 } / (MIXED as f32).sqrt();
            let mut round =
                Vec::from_iter((0..width as u32).map(|at| (at, factor(random.below(2)))));
            (1..width).for_each(|last| round.swap(last, random.below(last + 1)));
            round
        });
        let is_enough = |&it: &f32| libm::erfc(f64::from(it) / 2f64.sqrt()) / 2.0 <= 1.0 - recall;
        let deviations = (0..200).map(|step| step as f32 / 20.0).find(is_enough).unwrap_or(10.0);
        Self { family, is_angular, centre, rounds, deviations }
    }

    /// Returns the vector minus `centre`, padded with zeros, and the norm of that difference.
    #[inline(always)]
    fn moved(&self, item: &[u64]) -> (Vec<f64>, f64) {
        let (mut moved, mut squares) = (vector_numbers(item, self.is_angular), [0.0; 8]);
        moved.iter_mut().zip(&self.centre).for_each(|(number, centre)| *number -= centre);
        moved.resize(self.rounds[0].len(), 0.0);
        for eight in moved.as_chunks::<8>().0 {
            squares = std::array::from_fn(|at| squares[at] + eight[at] * eight[at]);
        }
        (moved, squares.iter().sum::<f64>().sqrt())
    }

    /// Returns the unit vector from `centre` towards the item, after the random rotation.
    fn rotate(&self, item: &[u64]) -> Vec<f32> {
        with_backend!(Simd::best(), |_backend| {
            let (moved, norm) = self.moved(item);
            let scale = 1.0 / norm.max(1e-100);
            let mut numbers = Vec::from_iter(moved.iter().map(|number| (number * scale) as f32));
            let mut before = numbers.clone();
            for round in &self.rounds {
                std::mem::swap(&mut numbers, &mut before);
                for (number, &(from, factor)) in numbers.iter_mut().zip(round) {
                    *number = factor * before[from as usize];
                }
                for mixed in numbers.as_chunks_mut().0 {
                    hadamard(mixed);
                }
            }
            numbers
        })
    }

    fn width(&self) -> f32 {
        self.rounds[0].len() as f32
    }
}

#[inline(always)]
fn hadamard(numbers: &mut [f32; MIXED]) {
    butterflies::<1>(numbers);
    butterflies::<2>(numbers);
    butterflies::<4>(numbers);
    butterflies::<8>(numbers);
    butterflies::<16>(numbers);
    butterflies::<32>(numbers);
}

/// Replaces each two numbers that lie `STEP` apart by their sum and difference. With a constant
/// step this compiles to vector code.
#[inline(always)]
fn butterflies<const STEP: usize>(numbers: &mut [f32; MIXED]) {
    let before = *numbers;
    for at in 0..MIXED {
        let sign = if at & STEP == 0 { 1.0 } else { -1.0 };
        numbers[at] = before[at ^ STEP] + sign * before[at];
    }
}

impl Coding for Vectors {
    type Query = Query;

    /// Returns the vector's distance from `centre`, or NaN if an `f32` could not hold its square.
    /// NaN makes the vector a candidate for every query.
    fn norm(&self, item: &[u64]) -> f32 {
        let norm = with_backend!(Simd::best(), |_backend| self.moved(item).1);
        if (1e-15..1e15).contains(&norm) { norm as f32 } else { f32::NAN }
    }

    fn code(&self, item: &[u64], code: &mut Vec<u8>) {
        let signs =
            |four: &[f32; 4]| four.iter().rfold(0, |bits, &it| bits << 1 | u8::from(it < 0.0));
        code.extend(self.rotate(item).as_chunks().0.iter().map(signs));
    }

    /// Each table entry sums the query's magnitudes over those of four coordinates where the code's
    /// sign differs from the query's.
    fn query(&self, item: &[u64], tables: &mut Vec<Table>) -> Query {
        let (numbers, norm) = (self.rotate(item), self.norm(item));
        let fours = numbers.as_chunks::<4>().0.iter();
        let magnitudes = fours.clone().map(|four| four.iter().map(|it| it.abs()).sum::<f32>());
        let unit = magnitudes.clone().fold(f32::MIN_POSITIVE, f32::max) / 15.0;
        tables.extend(fours.map(|four| {
            let units = four.map(|number| [(-number).max(0.0) / unit, number.max(0.0) / unit]);
            let entry =
                |bits: usize| (0..4).fold(0.5, |sum, bit| sum + units[bit][bits >> bit & 1]);
            std::array::from_fn(|bits| entry(bits) as u8)
        }));
        let scale = (FRAC_PI_2 / self.width()).sqrt();
        let step = 2.0 * unit * scale;
        let variance = (FRAC_PI_2 - 1.0) / self.width() + step * step * self.width() / 4.0 / 12.0;
        Query { norm, top: scale * magnitudes.sum::<f32>(), step, variance }
    }

    #[inline(always)]
    fn most_sum(&self, query: &Query, most: f64, [low, high]: [f32; 2]) -> u16 {
        let square = if self.is_angular { 2.0 + 2.0 * most } else { most * most } as f32;
        // The margins cover rounding error, so that this never rejects an item that `floor` would
        // accept.
        let room = 1.001 * square + 1e-30 - 0.999 * query.norm * query.norm;
        let least_cosine =
            (0.999 * low - room / if room > 0.0 { low } else { high }) / 2.0 / query.norm;
        let top = query.top + self.deviations * query.variance.sqrt() + 1e-3;
        let sum = (top - least_cosine) / query.step;
        if sum.is_nan() || high.is_nan() { u16::MAX } else { sum as u16 }
    }

    #[inline(always)]
    fn floor(&self, query: &Query, sum: u16, norm: f32) -> f64 {
        let estimate = query.top - query.step * f32::from(sum);
        let least = estimate.clamp(0.0, 1.0);
        let variance = query.variance - least * least * (0.5 / self.width());
        let cosine = f64::from(estimate + self.deviations * variance.sqrt());
        let (a, b) = (f64::from(query.norm), f64::from(norm));
        let square = (0.9999 * (a * a + b * b) - 2.0 * a * b * cosine).max(0.0);
        if self.is_angular { square / 2.0 - 1.0 - 1e-12 } else { square.sqrt() }
    }

    fn compare(&self, a: &[u64], b: &[u64]) -> (f64, f64) {
        let score = self.family.score(a, b);
        (if self.is_angular { -score } else { score }, score)
    }
}

impl Method for Vectors {
    fn index<'a>(&'a self, block: &'a Block) -> Box<dyn Index + 'a> {
        Box::new(Coded::new(self, block))
    }

    fn bytes(&self, words: usize) -> usize {
        48 + 8 * words + self.rounds[0].len() / 2
    }
}
