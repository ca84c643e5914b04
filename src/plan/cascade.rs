//! AND and OR of hash functions, in any order and depth.

use std::fmt::{self, Display};
use std::str::FromStr;

use crate::error::Error;

/// A way to combine hash functions, built from the inside out.
///
/// Banding is an AND of the rows and then an OR of the bands. A cascade parses from the values of
/// `plan --cascade`.
///
/// ```
/// use nearjoin::Cascade;
///
/// let banding = Cascade::new().and(5).or(20);
/// assert!((banding.probability(0.8) - 0.99964).abs() < 1e-5);
/// assert_eq!("and:5,or:20".parse(), Ok(banding));
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Cascade(Vec<(Gate, usize)>);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Gate {
    And,
    Or,
}

impl Cascade {
    /// A single hash function.
    pub fn new() -> Self {
        Self::default()
    }

    /// `count` independent copies of this cascade, which must all agree.
    #[must_use]
    pub fn and(mut self, count: usize) -> Self {
        self.0.push((Gate::And, count));
        self
    }

    /// `count` independent copies of this cascade, of which one must agree.
    #[must_use]
    pub fn or(mut self, count: usize) -> Self {
        self.0.push((Gate::Or, count));
        self
    }

    /// The number of hash functions in all.
    pub fn hashes(&self) -> usize {
        self.0.iter().fold(1, |hashes, &(_, count)| hashes.saturating_mul(count))
    }

    /// The chance that the cascade agrees on a pair, if a single hash function agrees with chance
    /// `one`.
    pub fn probability(&self, one: f64) -> f64 {
        self.0.iter().fold(one, |chance, &(gate, count)| match gate {
            Gate::And => libm::pow(chance, count as f64),
            Gate::Or => any_of(count, chance),
        })
    }

    /// Whether the equal hashes of `a` and `b` satisfy the cascade's ANDs and ORs. Each list has
    /// [`Self::hashes`] values.
    pub(crate) fn agrees(&self, a: &[u64], b: &[u64]) -> bool {
        fn agrees(steps: &[(Gate, usize)], a: &[u64], b: &[u64]) -> bool {
            let Some((&(gate, count), inner)) = steps.split_last() else { return a == b };
            let size = a.len() / count.max(1);
            let mut parts = (0..count)
                .map(|part| agrees(inner, &a[part * size..][..size], &b[part * size..][..size]));
            if gate == Gate::And { parts.all(|part| part) } else { parts.any(|part| part) }
        }
        a.len() == b.len() && agrees(&self.0, a, b)
    }
}

/// The chance that any of `count` independent events happens.
pub fn any_of(count: usize, chance: f64) -> f64 {
    if count == 0 { 0.0 } else { 0.0 - libm::expm1(count as f64 * libm::log1p(-chance)) }
}

impl FromStr for Cascade {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        text.split(',').try_fold(Self::new(), |cascade, step| {
            match step.trim().split_once(':').map(|(gate, count)| (gate, count.parse())) {
                Some(("and", Ok(count @ 1..))) => Ok(cascade.and(count)),
                Some(("or", Ok(count @ 1..))) => Ok(cascade.or(count)),
                _ => Err(Error::usage("expected steps such as or:4,and:4")),
            }
        })
    }
}

impl Display for Cascade {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let step = |&(gate, count): &(Gate, usize)| {
            format!("{}:{count}", if gate == Gate::And { "and" } else { "or" })
        };
        f.write_str(&self.0.iter().map(step).collect::<Vec<_>>().join(","))
    }
}
