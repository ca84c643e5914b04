//! How a search scores a pair of items.

use super::Scope;
use crate::metric::containment::contained;
use crate::metric::{Criterion, Family, Metric};

#[derive(Clone, Copy)]
pub struct Measure<'a> {
    pub criterion: &'a Criterion,
    family: &'a dyn Family,
    /// `None` unless items are sets that are scored by how many elements they share.
    pub denominator: Option<Denominator>,
}

/// What the number of shared elements is divided by.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Denominator {
    /// Jaccard.
    Union,
    /// Containment among the records of one side.
    Smaller,
    /// Containment across two sides: the size of the set on the second.
    Second,
}

impl<'a> Measure<'a> {
    pub fn new(criterion: &'a Criterion, family: &'a dyn Family, scope: Scope) -> Self {
        let denominator = match (criterion.metric, scope) {
            (Metric::Containment, Scope::Across(_)) => Some(Denominator::Second),
            (Metric::Containment, _) => Some(Denominator::Smaller),
            _ => family.set_threshold().map(|_| Denominator::Union),
        };
        Self { criterion, family, denominator }
    }

    pub fn is_containment(self) -> bool {
        matches!(self.denominator, Some(Denominator::Smaller | Denominator::Second))
    }

    /// The score, if it meets the limit. Across two sides, `first` is the item of the first side.
    #[inline]
    pub fn matches(self, first: &[u64], second: &[u64]) -> Option<f64> {
        if self.denominator != Some(Denominator::Second) {
            return self.family.matches(first, second);
        }
        let [(whole, group), (part, other)] =
            [first, second].map(|item| self.family.elements(item));
        contained(part, whole, self.criterion.decimal()).filter(|_| group == other)
    }
}

impl Denominator {
    /// The score of two sets of these sizes that share so many elements.
    pub fn score(self, shared: usize, first: usize, second: usize) -> f64 {
        let total = match self {
            Self::Union => first + second - shared,
            Self::Smaller => first.min(second),
            Self::Second => second,
        };
        shared as f64 / total as f64
    }
}
