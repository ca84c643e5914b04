//! An inverted index of the sets that `dedup` keeps, which finds a query set's closest match
//! without comparing all its matches.
//!
//! The query's elements are looked up rarest first. A set that is first found under the p-th
//! element lacks the p − 1 before it, which bounds its score. Under each element, sets are ordered
//! by size and then by record, so the search ends at the first set that reaches its bound.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::kept_index::Best;
use crate::pipeline::rows::RecordId;
use crate::pipeline::search::Denominator;

pub struct ElementIndex {
    denominator: Denominator,
    threshold: f64,
    /// Maps (element, size of a set that contains it, that set's record) to the set's index among
    /// the kept records.
    postings: BTreeMap<(u64, usize, RecordId), usize>,
    /// How many sets have each element.
    counts: HashMap<u64, u32>,
    rarest_first: Vec<(u32, u64)>,
}

impl ElementIndex {
    pub fn new(denominator: Denominator, threshold: f64) -> Self {
        let (postings, counts, rarest_first) = Default::default();
        // Lower the threshold slightly, because it is a decimal that a float may only approximate.
        Self { denominator, threshold: threshold * (1.0 - 1e-9), postings, counts, rarest_first }
    }

    pub fn insert(&mut self, set: &[u64], record: RecordId, place: usize) {
        // Under containment a kept set is never smaller than the query, so its size does not affect
        // the score, and all are indexed under one size.
        let size =
            if self.denominator == Denominator::Smaller { u32::MAX as usize } else { set.len() };
        for &element in set {
            *self.counts.entry(element).or_default() += 1;
            self.postings.insert((element, size, record), place);
        }
    }

    /// Calls `consider` with the index of each kept set that could match `set` better than `best`,
    /// which `consider` updates. Returns false if it gave up after `budget` steps.
    pub fn search(
        &mut self,
        set: &[u64],
        mut budget: usize,
        best: &mut Best,
        consider: &mut impl FnMut(usize, &mut Best),
    ) -> bool {
        self.rarest_first.clear();
        self.rarest_first
            .extend(set.iter().filter_map(|element| Some((*self.counts.get(element)?, *element))));
        self.rarest_first.sort_unstable();
        let could_win = |bound: f64, record: RecordId, best: &Best| match best {
            Some((score, kept)) => bound > *score || bound == *score && record < kept.record,
            None => bound >= self.threshold,
        };
        for (position, &(_, element)) in self.rarest_first.iter().enumerate() {
            let left = self.rarest_first.len() - position;
            let bound = |size: usize| self.denominator.score(left.min(size), set.len(), size);
            let best_size = if self.denominator == Denominator::Smaller { set.len() } else { left };
            if !could_win(bound(best_size), RecordId(0), best) {
                break;
            }
            let mut from = (element, 0, RecordId(0));
            while let Some((&(_, size, record), &place)) =
                self.postings.range(from..).next().filter(|(key, _)| key.0 == element)
            {
                let Some(fewer) = budget.checked_sub(1) else { return false };
                budget = fewer;
                if could_win(bound(size), record, best) {
                    consider(place, best);
                    from = (element, size, RecordId(record.0 + 1));
                } else if size < left || could_win(bound(size), RecordId(0), best) {
                    from = (element, size + 1, RecordId(0));
                } else {
                    break;
                }
            }
        }
        true
    }
}
