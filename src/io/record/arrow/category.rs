//! A value of an ordered categorical column, which ranks by its position among the categories.

use arrow_array::{Array, downcast_dictionary_array};

use super::value;
use crate::io::record::labels::spell;

#[derive(Clone, Copy, Debug)]
pub struct Category<'a> {
    /// All the categories of the Arrow batch that this value came from, in order.
    all: &'a dyn Array,
    key: usize,
}

impl<'a> Category<'a> {
    /// Returns the category at `row`, or `None` if it is null or the array is not a dictionary.
    pub(super) fn at(array: &'a dyn Array, row: usize) -> Option<Self> {
        downcast_dictionary_array!(
            array => Some(Self { all: array.values(), key: array.key(row)? }),
            _ => None,
        )
    }

    pub fn count(&self) -> usize {
        self.all.len()
    }

    pub fn labels(&self) -> impl Iterator<Item = String> {
        (0..self.count()).map(|key| self.label(key))
    }

    fn label(&self, key: usize) -> String {
        spell(value(self.all, key)).ok().flatten().unwrap_or_default()
    }

    /// Returns this value's position among the whole column's categories. `None` if its batch's
    /// categories are not all in `column`, in the same order.
    pub fn place_among(&self, column: &[String]) -> Option<usize> {
        if self.count() == column.len() && column[self.key] == self.label(self.key) {
            return Some(self.key);
        }
        let mut rest = column.iter().enumerate();
        let places = self.labels().map(|label| Some(rest.find(|(_, one)| **one == label)?.0));
        Some(places.collect::<Option<Vec<_>>>()?[self.key])
    }
}
