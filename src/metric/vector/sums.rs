//! Sums over two vectors, which define every distance and every projection.
//!
//! The order is fixed: element `i` is added in `f64` to lane `i % 32`, and the lanes are then
//! folded in halves. That gives the same bits on any processor, and is vector code on all.

use super::item::Numbers;
use crate::simd::Simd;
use crate::simd::backend::with_backend;

const LANES: usize = 32;
/// How many elements are summed between checks of whether the sum has exceeded its bound.
const STRETCH: usize = 8 * LANES;

#[derive(Clone, Copy)]
pub enum Term<'a> {
    Product,
    /// The square of the difference. `Absolute` and `Power` also apply to the difference.
    Square,
    Absolute,
    /// |difference|^p, given as p and a table of the result for each difference between two bytes.
    Power(f64, &'a [f64; 256]),
}

/// Sums `term` over the elements of two vectors. Once the sum exceeds `bound`, it may stop early
/// and return the partial sum.
pub fn sum(simd: Simd, term: Term, a: Numbers, b: Numbers, bound: f64) -> f64 {
    use Numbers::{Bytes, Doubles, Singles};
    with_backend!(simd, |_backend| match (a, b) {
        (Bytes(a), Bytes(b)) => of_bytes(term, a, b, bound),
        (Bytes(a), Singles(b)) | (Singles(b), Bytes(a)) => of_floats(term, a, b, bound),
        (Bytes(a), Doubles(b)) | (Doubles(b), Bytes(a)) => of_floats(term, a, b, bound),
        (Singles(a), Singles(b)) => of_floats(term, a, b, bound),
        (Singles(a), Doubles(b)) | (Doubles(b), Singles(a)) => of_floats(term, a, b, bound),
        (Doubles(a), Doubles(b)) => of_floats(term, a, b, bound),
    })
}

#[inline(always)]
fn of_floats<A: Copy + Into<f64>, B: Copy + Into<f64>>(
    term: Term,
    a: &[A],
    b: &[B],
    bound: f64,
) -> f64 {
    let difference = |a: A, b: B| a.into() - b.into();
    match term {
        Term::Product => in_lanes(a, b, bound, |a, b| a.into() * b.into()),
        Term::Square => in_lanes(a, b, bound, |a, b| difference(a, b) * difference(a, b)),
        Term::Absolute => in_lanes(a, b, bound, |a, b| difference(a, b).abs()),
        Term::Power(p, _) => in_lanes(a, b, bound, |a, b| libm::pow(difference(a, b).abs(), p)),
    }
}

/// The sum for two byte vectors. Sums of whole numbers are exact in any order, so integer
/// arithmetic equals the fixed-order `f64` sum.
#[inline(always)]
fn of_bytes(term: Term, a: &[u8], b: &[u8], bound: f64) -> f64 {
    let wide = |byte: u8| i16::from(byte);
    match term {
        Term::Product => in_integers(a, b, bound, |a, b| i32::from(wide(a)) * i32::from(wide(b))),
        Term::Square => in_integers(a, b, bound, |a, b| i32::from(wide(a) - wide(b)).pow(2)),
        Term::Absolute => in_integers(a, b, bound, |a, b| a.abs_diff(b).into()),
        Term::Power(_, powers) => in_lanes(a, b, bound, |a, b| powers[usize::from(a.abs_diff(b))]),
    }
}

#[inline(always)]
fn in_integers(a: &[u8], b: &[u8], bound: f64, term: impl Fn(u8, u8) -> i32) -> f64 {
    let ((whole_a, rest_a), (whole_b, rest_b)) =
        (a.as_chunks::<STRETCH>(), b.as_chunks::<STRETCH>());
    let mut total = 0.0;
    for (a, b) in whole_a.iter().zip(whole_b) {
        let mut part = 0;
        for index in 0..STRETCH {
            part += term(a[index], b[index]);
        }
        total += f64::from(part);
        if total > bound {
            return total;
        }
    }
    let mut part = 0;
    for (&a, &b) in rest_a.iter().zip(rest_b) {
        part += term(a, b);
    }
    total + f64::from(part)
}

#[inline(always)]
fn in_lanes<A: Copy, B: Copy>(a: &[A], b: &[B], bound: f64, term: impl Fn(A, B) -> f64) -> f64 {
    let ((whole_a, rest_a), (whole_b, rest_b)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut lanes = [0.0; LANES];
    for (a, b) in whole_a.chunks(STRETCH / LANES).zip(whole_b.chunks(STRETCH / LANES)) {
        for (a, b) in a.iter().zip(b) {
            for lane in 0..LANES {
                lanes[lane] += term(a[lane], b[lane]);
            }
        }
        if bound < f64::INFINITY && total(lanes) > bound {
            return total(lanes);
        }
    }
    let mut last = [0.0; LANES];
    for (lane, (&a, &b)) in last.iter_mut().zip(rest_a.iter().zip(rest_b)) {
        *lane = term(a, b);
    }
    for lane in 0..LANES {
        lanes[lane] += last[lane];
    }
    total(lanes)
}

#[inline(always)]
fn total(mut lanes: [f64; LANES]) -> f64 {
    for half in [16, 8, 4, 2, 1] {
        for lane in 0..half {
            lanes[lane] += lanes[lane + half];
        }
    }
    lanes[0]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::metric::random::Random;

    #[test]
    fn every_type_and_processor_gives_the_same_bits() {
        let mut random = Random::new(1);
        let powers = std::array::from_fn(|difference| libm::pow(difference as f64, 0.7));
        type Plain = fn(f64, f64) -> f64;
        let naive: [(Term, Plain); 4] = [
            (Term::Product, |a, b| a * b),
            (Term::Square, |a, b| (a - b).powi(2)),
            (Term::Absolute, |a, b| (a - b).abs()),
            (Term::Power(0.7, &powers), |a, b| (a - b).abs().powf(0.7)),
        ];
        for length in [1, 31, 32, 33, 256, 784] {
            let bytes =
                [(); 2].map(|()| (0..length).map(|_| random.word() as u8).collect::<Vec<_>>());
            let singles = bytes
                .each_ref()
                .map(|bytes| bytes.iter().map(|&byte| f32::from(byte)).collect::<Vec<_>>());
            let doubles = bytes
                .each_ref()
                .map(|bytes| bytes.iter().map(|&byte| f64::from(byte)).collect::<Vec<_>>());
            let forms = |side: usize| {
                [
                    Numbers::Bytes(&bytes[side]),
                    Numbers::Singles(&singles[side]),
                    Numbers::Doubles(&doubles[side]),
                ]
            };
            for (term, plain) in naive {
                let expected: f64 =
                    doubles[0].iter().zip(&doubles[1]).map(|(&a, &b)| plain(a, b)).sum();
                let first = sum(Simd::best(), term, forms(0)[2], forms(1)[2], f64::INFINITY);
                assert!((first - expected).abs() <= 1e-12 * expected);
                for (a, b) in forms(0).into_iter().flat_map(|a| forms(1).map(|b| (a, b))) {
                    assert!(Simd::all().all(|simd| sum(simd, term, a, b, first) == first));
                }
            }
        }
    }
}
