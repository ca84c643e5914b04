//! Keeps the `N` least of many values. The result does not depend on the order in which they come.

use std::ops::Deref;

use serde::{Deserialize, Serialize};

/// The `N` least distinct values offered, ascending.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TopK<T, const N: usize>(Vec<T>);

impl<T: Ord, const N: usize> TopK<T, N> {
    pub fn offer(&mut self, value: T) {
        if self.0.get(N - 1).is_some_and(|last| *last <= value) {
            return;
        }
        if let Err(place) = self.0.binary_search(&value) {
            self.0.truncate(N - 1);
            self.0.insert(place, value);
        }
    }

    pub fn take_where(&mut self, is_sought: impl Fn(&T) -> bool) -> Option<T> {
        self.0.iter().position(is_sought).map(|place| self.0.remove(place))
    }

    pub fn merge(&mut self, other: Self) {
        other.0.into_iter().for_each(|value| self.offer(value));
    }
}

impl<T, const N: usize> Default for TopK<T, N> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T, const N: usize> Deref for TopK<T, N> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}
