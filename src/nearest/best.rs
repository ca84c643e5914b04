//! The best neighbours that one query has met so far.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Neighbour {
    /// The value that ranks neighbours, lowest first: a distance, or a negated similarity.
    pub cost: f64,
    pub node: u64,
    /// The exact similarity or distance.
    pub score: f64,
}

impl Eq for Neighbour {}

impl Ord for Neighbour {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.cost + 0.0).total_cmp(&(other.cost + 0.0)).then(self.node.cmp(&other.node))
    }
}

impl PartialOrd for Neighbour {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[derive(Clone)]
pub struct Best {
    count: usize,
    /// A new neighbour is accepted only if its (cost, node) is less than this.
    bar: (f64, u64),
    held: BinaryHeap<Neighbour>,
}

impl Best {
    /// Creates an empty list for up to `count` neighbours whose cost is `most` or less.
    pub fn new(count: usize, most: f64) -> Self {
        Self { count, bar: (most, u64::MAX), held: BinaryHeap::new() }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// How many more neighbours there is room for.
    pub fn room(&self) -> usize {
        self.count - self.held.len()
    }

    /// Returns the highest cost that a new neighbour can have and still be accepted.
    #[inline]
    pub fn most(&self) -> f64 {
        self.bar.0
    }

    #[inline]
    pub fn admits(&self, cost: f64, node: u64) -> bool {
        (cost, node) < self.bar
    }

    /// Adds `neighbour` if it is among the best so far, evicting the worst if the list is full.
    /// Returns whether it was added.
    #[inline]
    pub fn offer(&mut self, neighbour: Neighbour) -> bool {
        if !self.admits(neighbour.cost, neighbour.node) {
            return false;
        }
        if self.room() == 0 {
            self.held.pop();
        }
        self.held.push(neighbour);
        if let Some(worst) = self.held.peek().filter(|_| self.room() == 0) {
            self.bar = (worst.cost, worst.node);
        }
        true
    }

    /// Returns the neighbours, the best first.
    pub fn into_sorted(self) -> Vec<Neighbour> {
        self.held.into_sorted_vec()
    }
}
