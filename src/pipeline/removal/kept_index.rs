//! The kept records of one component, in memory, and the search for a record's closest match among them.
//!
//! Kept records are looked up by band key. If sets share much text, most kept sets share a band
//! with every query. So once those look-ups have cost as much as building an [`ElementIndex`], one
//! is built. Other items that share many bands are filtered by a quick pass over all signatures.

use foldhash::HashMap;

use super::element_index::ElementIndex;
use crate::exec::spill::Reservation;
use crate::metric::Items;
use crate::pipeline::rows::{NodeId, RecordId};
use crate::pipeline::search::Search;

/// The bytes of overhead in the index per band key, per indexed element and per record, on top of
/// the items and sketches themselves.
const KEY_BYTES: usize = 48;
const ELEMENT_BYTES: usize = 64;
const RECORD_BYTES: usize = 48;
const SLICES: usize = 3;
/// Nanoseconds to follow a posting, and to index an element. A comparison takes about one for each word.
const POSTING_COST: usize = 5;
const ELEMENT_COST: usize = 100;
/// If a query's band keys have at most this many postings, following them is quicker than using the
/// index of elements.
const FEW_POSTINGS: usize = 64;

#[derive(Clone, Copy)]
pub struct Kept {
    pub record: RecordId,
    pub node: NodeId,
}

/// The best match so far, if any: its score and the kept record.
pub type Best = Option<(f64, Kept)>;

pub struct KeptIndex<'a> {
    search: &'a Search<'a>,
    /// The kept records, each with the number of the last search that considered it, so that no
    /// search compares it twice.
    kept: Vec<(Kept, u64)>,
    items: Items,
    sketches: Items,
    /// A copy of every kept record's signature, end to end, for fast scanning.
    signatures: Vec<u64>,
    /// For each band key, its newest posting and how many it has.
    lists: HashMap<u64, (usize, usize)>,
    /// Linked lists, one per band key. An entry is an index into `kept`, and the index of the key's
    /// previous entry.
    postings: Vec<(usize, usize)>,
    elements: Option<ElementIndex>,
    /// The estimated nanoseconds spent on look-ups by band key so far, which decides when to build
    /// `elements`.
    cost: usize,
    searches: u64,
    memory: Reservation,
    pub comparisons: u64,
}

impl<'a> KeptIndex<'a> {
    pub fn new(search: &'a Search<'a>) -> Self {
        let (kept, items, sketches, signatures, lists, postings, elements) = Default::default();
        let (memory, cost, searches, comparisons) = (search.flow.pool.reserve(0), 0, 0, 0);
        Self {
            search,
            kept,
            items,
            sketches,
            signatures,
            lists,
            postings,
            elements,
            cost,
            searches,
            memory,
            comparisons,
        }
    }

    pub fn is_full(&self) -> bool {
        self.memory.bytes() > SLICES * self.search.flow.pool.slice()
    }

    pub fn clear(&mut self) {
        self.kept.clear();
        self.items.clear();
        self.sketches.clear();
        self.signatures.clear();
        // Shrink the map too, because clearing takes time in proportion to its capacity, and most
        // components are tiny.
        self.lists.clear();
        self.lists.shrink_to(1024);
        self.postings.clear();
        (self.elements, self.cost) = (None, 0);
        self.memory.resize(0);
    }

    pub fn insert(&mut self, kept: Kept, sketch: &[u64], item: &[u64]) {
        let (place, keys) = (self.kept.len(), &sketch[..self.search.banding.bands]);
        for &key in keys {
            let (newest, count) = self.lists.entry(key).or_default();
            self.postings.push((place, std::mem::replace(newest, self.postings.len())));
            *count += 1;
        }
        self.kept.push((kept, 0));
        self.items.push(item);
        self.sketches.push(sketch);
        self.signatures.extend_from_slice(&sketch[keys.len()..]);
        let mut bytes =
            KEY_BYTES * keys.len() + RECORD_BYTES + size_of_val(item) + 2 * size_of_val(sketch);
        if let Some(elements) = &mut self.elements {
            elements.insert(self.search.family.elements(item).0, kept.record, place);
            bytes += ELEMENT_BYTES * item.len();
        }
        self.memory.resize(self.memory.bytes() + bytes);
    }

    /// Returns the better of `best` and the closest match of `item` among the kept records that
    /// share a band with it and pass the signature filter. Ties go to the earlier record.
    pub fn closest(&mut self, sketch: &[u64], item: &[u64], mut best: Best) -> Best {
        self.index_elements_if_due();
        let Search { family, measure, banding, .. } = *self.search;
        let Self {
            kept, items, sketches, signatures, lists, postings, elements, comparisons, ..
        } = self;
        let (this_search, compared_before) = (self.searches + 1, *comparisons);
        let order = |(score, kept): (f64, Kept)| (measure.criterion.order(score), kept.record);
        let mut consider = |place: usize, best: &mut Best| {
            let (kept, met) = &mut kept[place];
            if std::mem::replace(met, this_search) != this_search
                && banding.pairs(sketch, sketches.get(place))
            {
                *comparisons += 1;
                let found = measure.matches(item, items.get(place)).map(|score| (score, *kept));
                *best = best.iter().copied().chain(found).min_by_key(|&found| order(found));
            }
        };
        let lists = sketch[..banding.bands].iter().filter_map(|key| lists.get(key));
        let listed = lists.clone().map(|list| list.1).sum();
        let elements = elements.as_mut().filter(|_| listed > FEW_POSTINGS);
        let is_found = elements.is_some_and(|elements| {
            elements.search(family.elements(item).0, listed, &mut best, &mut consider)
        });
        let (filter, signature) = (banding.filter, &sketch[banding.bands..]);
        if !is_found && filter.words > 0 && POSTING_COST * listed > signatures.len() / 2 {
            filter.each_passing(signature, signatures, |place| consider(place, &mut best));
        } else if !is_found {
            for &(mut posting, count) in lists {
                for _ in 0..count {
                    consider(postings[posting].0, &mut best);
                    posting = postings[posting].1;
                }
            }
        }
        self.searches = this_search;
        self.cost +=
            POSTING_COST * listed + (self.comparisons - compared_before) as usize * item.len();
        best
    }

    fn index_elements_if_due(&mut self) {
        let (Search { flow, family, measure, .. }, count) = (self.search, self.items.bytes() / 8);
        let bytes = self.memory.bytes() + ELEMENT_BYTES * count;
        if let (None, Some(overlap)) = (&self.elements, measure.denominator)
            && self.cost > ELEMENT_COST * count
            && bytes <= SLICES * flow.pool.slice()
        {
            let elements =
                self.elements.insert(ElementIndex::new(overlap, measure.criterion.limit));
            for (place, (item, (kept, _))) in self.items.iter().zip(&self.kept).enumerate() {
                elements.insert(family.elements(item).0, kept.record, place);
            }
            self.memory.resize(bytes);
        }
    }
}
