//! Band keys from random projections: the side of a hyperplane, or a bucket along a line.
//!
//! A hash is defined by a dot product that is summed in a fixed order in `f64`. For speed, one
//! `f32` matrix product estimates a whole batch of dot products. Only those whose error bound
//! leaves the hash in doubt are recomputed in `f64`.

use super::item::{Numbers, Vector};
use super::parity;
use super::sums::{Term, sum};
use crate::metric::random::{Random, fold};
use crate::metric::{Banding, Items, Sketcher};
use crate::simd::Simd;
use crate::simd::backend::with_backend;
use crate::text::mix;

/// The most `f32` estimates of projections that are held in memory at once.
const MAX_ESTIMATES: usize = 1 << 19;

pub struct Projections {
    banding: Banding,
    dimension: usize,
    /// The direction of each hash: the first row of every band, then the second, and so on.
    directions: Vec<f32>,
    /// For each hash: the greatest error of its `f32` estimate, for a vector of norm 1.
    errors: Vec<f64>,
    /// For each hash: the random offset of its buckets, as a fraction of the bucket width.
    offsets: Vec<f64>,
    salts: Vec<u64>,
    /// The first word of every signature, which says how many bits may differ.
    allowance: u64,
    simd: Simd,
}

impl Projections {
    pub fn new(p: f64, dimension: usize, banding: Banding, seed: u64) -> Self {
        let (mut random, hashes) = (Random::new(seed), banding.bands * banding.rows);
        let salts = (0..banding.bands).map(|_| random.word()).collect();
        let offsets = (0..hashes).map(|_| random.uniform()).collect();
        // For a tiny p a draw can be infinite or NaN, so clamp it and replace NaN by 0.
        let mut draw = || {
            Some(random.stable(p))
                .filter(|draw| !draw.is_nan())
                .map_or(0.0, |draw| draw.clamp(-1e38, 1e38) as f32)
        };
        let directions: Vec<f32> = (0..hashes * dimension).map(|_| draw()).collect();
        // In any order of summation, the dot product of a direction g and a vector x of n numbers
        // is off by less than n rounding errors of Σ|g·x|, which is at most ‖g‖·‖x‖.
        let roundings = (dimension + 4) as f64 * f64::from(f32::EPSILON) / 2.0;
        let slack = if roundings < 0.5 { roundings / (1.0 - roundings) } else { f64::INFINITY };
        let norm = |direction| {
            sum(
                Simd::best(),
                Term::Product,
                Numbers::Singles(direction),
                Numbers::Singles(direction),
                f64::INFINITY,
            )
            .sqrt()
        };
        let errors = directions
            .chunks(dimension)
            .map(|direction| slack * norm(direction).max(1.0))
            .collect();
        let (allowance, simd) = (0, Simd::best());
        Self { banding, dimension, directions, errors, offsets, salts, allowance, simd }
    }

    /// Sets how many signature bits may differ. `near` is the chance that one hash agrees on a pair
    /// that lies exactly on the threshold or radius.
    pub fn signing(self, near: f64) -> Self {
        Self { allowance: parity::first_word(self.banding, near), ..self }
    }

    /// The hash of a projection: its bucket's number, or with no `scale`, 1 or 0 by its sign. The
    /// hash never decreases as the projection grows.
    #[inline(always)]
    fn bucket(scale: Option<f64>, offset: f64, projection: f64) -> f64 {
        match scale {
            Some(scale) => (projection * scale + offset).floor() + 0.0,
            None => f64::from(u8::from(projection >= 0.0)),
        }
    }

    fn defined(&self, hash: usize, vector: &Vector) -> f64 {
        let direction =
            Numbers::Singles(&self.directions[hash * self.dimension..][..self.dimension]);
        let projection = sum(self.simd, Term::Product, direction, vector.numbers, f64::INFINITY);
        Self::bucket(self.banding.width.map(f64::recip), self.offsets[hash], projection)
    }

    fn estimate(&self, vectors: &[Vector], estimates: &mut Vec<f32>) {
        let (hashes, dimension) = (self.offsets.len(), self.dimension);
        let mut singles = Vec::with_capacity(vectors.len() * dimension);
        for vector in vectors {
            match vector.numbers {
                Numbers::Bytes(numbers) => {
                    singles.extend(numbers.iter().map(|&number| f32::from(number)))
                }
                Numbers::Singles(numbers) => singles.extend_from_slice(numbers),
                Numbers::Doubles(numbers) => {
                    singles.extend(numbers.iter().map(|&number| number as f32))
                }
            }
        }
        assert_eq!(singles.len(), vectors.len() * dimension);
        estimates.resize(vectors.len() * hashes, 0.0);
        let (a, b, c) = (singles.as_ptr(), self.directions.as_ptr(), estimates.as_mut_ptr());
        let (d, h) = (dimension as isize, hashes as isize);
        // SAFETY: the three matrices have the sizes given, and the strides keep within them.
        unsafe {
            matrixmultiply::sgemm(
                vectors.len(),
                dimension,
                hashes,
                1.0,
                a,
                d,
                1,
                b,
                1,
                d,
                0.0,
                c,
                h,
                1,
            )
        };
    }

    #[inline(always)]
    fn keys(&self, vector: &Vector, estimates: &[f32], buckets: &mut [f64], keys: &mut Vec<u64>) {
        // The minimum on the norm keeps the error bound large enough to cover underflow in `f32`.
        let (scale, norm) = (self.banding.width.map(f64::recip), vector.square.sqrt().max(1e-25));
        let bounds = estimates.iter().zip(&self.errors).zip(&self.offsets);
        for (bucket, ((&estimate, error), &offset)) in buckets.iter_mut().zip(bounds) {
            let low = Self::bucket(scale, offset, f64::from(estimate) - error * norm);
            let high = Self::bucket(scale, offset, f64::from(estimate) + error * norm);
            *bucket = if (low == high) & estimate.is_finite() { low } else { f64::NAN };
        }
        for (group, buckets) in buckets.chunks_mut(32).enumerate() {
            if buckets.iter().fold(false, |any, bucket| any | bucket.is_nan()) {
                for (index, bucket) in
                    buckets.iter_mut().enumerate().filter(|(_, bucket)| bucket.is_nan())
                {
                    *bucket = self.defined(32 * group + index, vector);
                }
            }
        }
        let start = keys.len();
        keys.extend_from_slice(&self.salts);
        for row in buckets.chunks(self.banding.bands) {
            for (key, bucket) in keys[start..].iter_mut().zip(row) {
                *key = fold(*key, bucket.to_bits().rotate_left(32));
            }
        }
        keys[start..].iter_mut().for_each(|key| *key = mix(*key));
        self.sign(buckets, keys);
    }

    #[inline(always)]
    fn sign(&self, buckets: &[f64], sketches: &mut Vec<u64>) {
        let end = sketches.len() + self.banding.filter.signature_words();
        sketches.push(self.allowance);
        for buckets in buckets[..parity::bits(self.banding)].chunks(64) {
            let mut word = 0;
            for (index, bucket) in buckets.iter().enumerate() {
                // Adding 3·2^51 puts the bucket's lowest bit in the float's lowest bit, with no
                // cast.
                word |= ((bucket + (3u64 << 51) as f64).to_bits() & 1) << index;
            }
            sketches.push(word);
        }
        sketches.resize(end, 0);
    }
}

impl Sketcher for Projections {
    fn sketch(&self, items: &Items, keys: &mut Vec<u64>) {
        let hashes = self.offsets.len();
        if hashes == 0 {
            return items
                .iter()
                .for_each(|_| keys.extend(self.salts.iter().map(|&salt| mix(salt))));
        }
        let vectors: Vec<_> = items.iter().map(Vector::of).collect();
        let (mut estimates, mut buckets) = (Vec::new(), vec![0.0; hashes]);
        for batch in vectors.chunks((MAX_ESTIMATES / hashes.max(self.dimension)).max(1)) {
            self.estimate(batch, &mut estimates);
            for (index, vector) in batch.iter().enumerate() {
                let estimates = &estimates[index * hashes..][..hashes];
                with_backend!(self.simd, |_backend| self.keys(
                    vector,
                    estimates,
                    &mut buckets,
                    keys
                ));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::item::VectorEncoder;
    use super::*;
    use crate::metric::Content;

    #[test]
    fn keys_are_those_of_the_definition_even_where_singles_fail() {
        let mut random = Random::new(5);
        for (p, width) in [(2.0, None), (2.0, Some(1e-3)), (1.0, Some(3.0)), (0.3, Some(1e4))] {
            let mut projections = Projections::new(p, 70, Banding::new(9, 5, width), 1);
            let mut items = Items::default();
            for scale in [1.0, 1e3, 1e-42, 1e45].repeat(20) {
                let numbers: Vec<_> = (0..70).map(|_| scale * random.stable(2.0)).collect();
                items.draft(&mut VectorEncoder::new(false), Content::F64(&numbers));
            }
            let keys = |projections: &Projections| {
                let mut keys = Vec::new();
                projections.sketch(&items, &mut keys);
                keys
            };
            let fast: Vec<_> = Simd::all()
                .map(|simd| {
                    projections.simd = simd;
                    keys(&projections)
                })
                .collect();
            projections.errors.fill(f64::INFINITY);
            assert!(fast.iter().all(|fast| *fast == keys(&projections)), "{p} {width:?}");
        }
    }
}
