//! The kept records of one component, in memory, found by the tokens that a match must share.

use foldhash::HashMap;

use crate::metric::{Criterion, Items};
use crate::pipeline::rows::Named;
use crate::pipeline::search::Search;

/// What a token and a record take here, beside the item's words.
const TOKEN_BYTES: usize = 48;
const RECORD_BYTES: usize = 96;

#[derive(Clone, Copy)]
pub struct SketchedItem<'a> {
    pub sketch: &'a [u64],
    pub item: &'a [u64],
}

pub struct KeptIndex<'a> {
    search: &'a Search<'a>,
    /// Each record's number and name, and the last search that has met it.
    records: Vec<(u64, String, u64)>,
    items: Items,
    signatures: Items,
    /// For each token its newest posting. A posting is a record's place, and the posting before.
    newest: HashMap<u64, usize>,
    postings: Vec<(usize, Option<usize>)>,
    bytes: usize,
    searches: u64,
    pub comparisons: u64,
}

impl<'a> KeptIndex<'a> {
    pub fn new(search: &'a Search<'a>) -> Self {
        let (records, items, signatures, newest, postings) = Default::default();
        let (bytes, searches, comparisons) = (0, 0, 0);
        Self { search, records, items, signatures, newest, postings, bytes, searches, comparisons }
    }

    pub fn is_full(&self) -> bool {
        self.bytes > 3 * self.search.ctx.pool.slice()
    }

    pub fn clear(&mut self) {
        self.records.clear();
        self.items.clear();
        self.signatures.clear();
        // Clearing takes as long as the map was ever large, and most components are tiny.
        self.newest.clear();
        self.newest.shrink_to(1024);
        self.postings.clear();
        self.bytes = 0;
    }

    pub fn insert(&mut self, own: SketchedItem, Named { record, name }: Named) {
        let tokens = tokens(self.search, own);
        for &token in tokens {
            let before = self.newest.insert(token, self.postings.len());
            self.postings.push((self.records.len(), before));
        }
        self.records.push((record, name.into(), 0));
        self.items.push(own.item);
        self.signatures.push(&own.sketch[self.search.banding.bands..]);
        self.bytes += TOKEN_BYTES * tokens.len() + RECORD_BYTES + name.len();
        self.bytes += size_of_val(own.item) + size_of_val(own.sketch);
    }

    /// The best match that the search would have found, ties going to the earlier record.
    pub fn closest(
        &mut self,
        own: SketchedItem,
        criterion: &Criterion,
    ) -> Option<(f64, Named<'_>)> {
        let Search { family, banding, .. } = self.search;
        let mut best: Option<((u64, u64), f64, usize)> = None;
        self.searches += 1;
        for token in tokens(self.search, own) {
            let mut next = self.newest.get(token).copied();
            while let Some((place, before)) = next.map(|posting| self.postings[posting]) {
                next = before;
                let (record, _, met) = &mut self.records[place];
                if std::mem::replace(met, self.searches) == self.searches
                    || !banding
                        .filter
                        .passes(&own.sketch[banding.bands..], self.signatures.get(place))
                {
                    continue;
                }
                self.comparisons += 1;
                let Some(score) = family.matches(self.items.get(place), own.item) else { continue };
                let order = (criterion.order(score), *record);
                if best.is_none_or(|(best, ..)| order < best) {
                    best = Some((order, score, place));
                }
            }
        }
        best.map(|((_, record), score, place)| {
            (score, Named { record, name: &self.records[place].1 })
        })
    }
}

/// The band keys. An exact join of sets has none, and takes the prefix in the set's own order.
fn tokens<'t>(search: &Search, own: SketchedItem<'t>) -> &'t [u64] {
    match search.family.set_threshold().filter(|_| search.banding.is_exhaustive()) {
        Some(threshold) => {
            let set = search.family.elements(own.item).0;
            &set[..threshold.prefix_length(set.len())]
        }
        None => &own.sketch[..search.banding.bands],
    }
}
