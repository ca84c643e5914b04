//! A threshold as an exact decimal, so that a similarity of exactly 4/5 meets `0.8`.

use std::fmt::{self, Display};
use std::str::FromStr;

/// A number from 0 to 1 with at most 18 decimal places.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decimal {
    numerator: u64,
    denominator: u64,
}

const MAX_PLACES: i32 = 18;

impl Decimal {
    pub const ONE: Self = Self { numerator: 1, denominator: 1 };

    /// The numerator and the denominator, which is a power of ten.
    pub fn ratio(self) -> (u128, u128) {
        (self.numerator.into(), self.denominator.into())
    }

    pub fn value(self) -> f64 {
        self.numerator as f64 / self.denominator as f64
    }

    /// The fewest elements that sets of sizes `a` and `b` must share for their Jaccard similarity
    /// to meet this threshold.
    pub fn least_overlap(self, a: usize, b: usize) -> usize {
        let (numerator, denominator) = self.ratio();
        (numerator * (a + b) as u128).div_ceil(numerator + denominator) as usize
    }

    /// The size of the smallest set whose Jaccard similarity with a set of `size` elements can meet
    /// this threshold.
    pub fn least_size(self, size: usize) -> usize {
        let (numerator, denominator) = self.ratio();
        (numerator * size as u128).div_ceil(denominator) as usize
    }

    /// How many leading elements of a set of `size` a prefix filter must index. Any set that meets
    /// this threshold with that set contains at least one of them.
    pub fn prefix_length(self, size: usize) -> usize {
        (size - self.least_size(size) + 1).min(size)
    }
}

impl FromStr for Decimal {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parse = || {
            let (digits, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
            let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
            let mut numerator: u128 = format!("{whole}{fraction}").parse().ok()?;
            let mut places = (fraction.len() as i32).checked_sub(exponent.parse().ok()?)?;
            while places > 0 && numerator.is_multiple_of(10) && places < 100 {
                (numerator, places) = (numerator / 10, places - 1);
            }
            let denominator =
                (0..=MAX_PLACES).contains(&places).then(|| 10u64.pow(places as u32))?;
            let numerator = u64::try_from(numerator).ok().filter(|&n| n <= denominator)?;
            Some(Self { numerator, denominator })
        };
        parse()
            .ok_or_else(|| format!("expected a number from 0 to 1, of at most {MAX_PLACES} places"))
    }
}

impl Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.denominator.ilog10() as usize {
            0 => write!(f, "{}", self.numerator),
            places => write!(f, "0.{:0places$}", self.numerator),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_number_are_equal() {
        for text in ["0.8", ".8", "0.800", "8e-1", "0.08E1"] {
            assert_eq!(text.parse::<Decimal>().unwrap().to_string(), "0.8");
        }
        for text in ["", "1.1", "-0.5", "80%", "nan", "1e-30"] {
            assert!(text.parse::<Decimal>().is_err(), "{text}");
        }
    }

    #[test]
    fn the_threshold_itself_is_enough() {
        assert_eq!("0.8".parse::<Decimal>().unwrap().least_overlap(4, 5), 4);
        assert_eq!("0.800000000000000001".parse::<Decimal>().unwrap().least_overlap(4, 5), 5);
    }
}
