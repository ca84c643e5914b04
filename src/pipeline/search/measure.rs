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
    /// The size of the union: Jaccard similarity.
    Union,
    /// The size of the smaller set: containment without `--against`.
    Smaller,
    /// The size of the `--against` set: containment with `--against`.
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

    /// Returns the two items' score if it meets the threshold. With `--against`, `second` must be
    /// the item from that side.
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
    /// Returns the score of two sets, of sizes `first` and `second`, that have `shared` elements in
    /// common.
    pub fn score(self, shared: usize, first: usize, second: usize) -> f64 {
        let total = match self {
            Self::Union => first + second - shared,
            Self::Smaller => first.min(second),
            Self::Second => second,
        };
        shared as f64 / total as f64
    }
}
