//! The layout of a vector as an item: a word for its number type and length, a word for its squared
//! norm, and then its numbers.
//!
//! The numbers are stored as the narrowest of `u8`, `f32` and `f64` that holds them all exactly. So
//! an item does not depend on the number type of its file, and pixel values take one byte each.

use bytemuck::{cast_slice, cast_slice_mut};

use super::sums::{Term, sum};
use crate::metric::{Content, Encoder};
use crate::simd::Simd;
use crate::simd::backend::with_backend;

#[derive(Clone, Copy)]
pub enum Numbers<'a> {
    Bytes(&'a [u8]),
    Singles(&'a [f32]),
    Doubles(&'a [f64]),
}

pub struct Vector<'a> {
    pub numbers: Numbers<'a>,
    pub square: f64,
}

impl<'a> Vector<'a> {
    #[inline]
    pub fn of(item: &'a [u64]) -> Self {
        let (length, words) = ((item[0] >> 8) as usize, &item[2..]);
        let numbers = match item[0] as u8 {
            1 => Numbers::Bytes(&cast_slice(words)[..length]),
            4 => Numbers::Singles(&cast_slice(words)[..length]),
            _ => Numbers::Doubles(cast_slice(words)),
        };
        Self { numbers, square: f64::from_bits(item[1]) }
    }
}

/// The numbers of a vector's item, scaled to a length of 1 if `as_direction`.
#[inline(always)]
pub fn vector_numbers(item: &[u64], as_direction: bool) -> Vec<f64> {
    let Vector { numbers, square } = Vector::of(item);
    let scale = if as_direction { square.sqrt().recip() } else { 1.0 };
    match numbers {
        Numbers::Bytes(bytes) => bytes.iter().map(|&byte| scale * f64::from(byte)).collect(),
        Numbers::Singles(singles) => singles.iter().map(|&it| scale * f64::from(it)).collect(),
        Numbers::Doubles(doubles) => doubles.iter().map(|double| scale * double).collect(),
    }
}

pub struct VectorEncoder {
    /// Whether only the vector's direction matters, as under cosine similarity.
    angular: bool,
    doubles: Vec<f64>,
}

impl VectorEncoder {
    pub fn new(angular: bool) -> Self {
        Self { angular, doubles: Vec::new() }
    }

    #[inline(always)]
    fn encode(&mut self, content: Content<'_>, words: &mut Vec<u64>) {
        let numbers = &mut self.doubles;
        numbers.clear();
        // Adding 0.0 turns −0.0 into 0.0, so that equal vectors have equal bits.
        match content {
            Content::F32(singles) => {
                numbers.extend(singles.iter().map(|&single| f64::from(single) + 0.0))
            }
            Content::F64(doubles) => numbers.extend(doubles.iter().map(|double| double + 0.0)),
            _ => return,
        }
        if self.angular {
            let largest = f64::from_bits(
                numbers.iter().fold(0, |most, number| most.max(number.abs().to_bits())),
            );
            if largest == 0.0 {
                return;
            } else if !(1e-60..1e60).contains(&largest) {
                let exponent = -libm::ilogb(largest);
                numbers.iter_mut().for_each(|number| *number = libm::scalbn(*number, exponent));
            }
        }
        let all =
            |fits: fn(f64) -> bool| numbers.iter().fold(true, |all, &number| all & fits(number));
        let size = match () {
            () if all(|number| f64::from(low_byte(number)) == number) => 1,
            () if all(|number| f64::from(number as f32) == number) => 4,
            () => 8,
        };
        let start = words.len();
        words.resize(start + 2 + (size * numbers.len()).div_ceil(8), 0);
        let body = &mut words[start + 2..];
        match size {
            1 => cast_slice_mut::<_, u8>(body)
                .iter_mut()
                .zip(&*numbers)
                .for_each(|(to, &from)| *to = low_byte(from)),
            4 => cast_slice_mut::<_, f32>(body)
                .iter_mut()
                .zip(&*numbers)
                .for_each(|(to, &from)| *to = from as f32),
            _ => body.copy_from_slice(cast_slice(numbers)),
        }
        words[start] = (numbers.len() << 8 | size) as u64;
        let stored = Vector::of(&words[start..]).numbers;
        words[start + 1] =
            sum(Simd::best(), Term::Product, stored, stored, f64::INFINITY).to_bits();
    }
}

/// Converts a whole number from 0 to 255 to a byte. Unlike `as u8`, which must clamp, this
/// vectorises.
#[inline(always)]
fn low_byte(whole: f64) -> u8 {
    (whole + (1u64 << 52) as f64).to_bits() as u8
}

impl Encoder for VectorEncoder {
    fn draft(&mut self, content: Content<'_>, words: &mut Vec<u64>) {
        with_backend!(Simd::best(), |_backend| self.encode(content, words));
    }
}
