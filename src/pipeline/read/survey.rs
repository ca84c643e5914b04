//! Makes the planner's [`Profile`] from a sample that is picked by content.
//!
//! An item is in the sample if its fingerprint is below a bound, and the bound rests only on the
//! number of records. So the sample is the same in every order, format and layout. It has about
//! √n items. Comparing them all then costs one comparison for each record, and each pair of the
//! sample stands for about one pair for each record, however large the corpus is.

use foldhash::HashSet;

use super::{Collapsed, Fetcher, ScannedRecord};
use crate::error::Result;
use crate::exec::rows::{Bag, Dataflow, Exchange, Hash, Rows, Words, WorkerId, row};
use crate::metric::{Criterion, Encoder, Family, common_elements};
use crate::pipeline::rows::{NodeId, RecordId};
use crate::pipeline::search::{GroupedItem, all_pairs, is_turn};
use crate::plan::{Histogram, Profile, Sizes, has_rare_prefix};

const MIN_ITEMS: f64 = 256.0;
/// A sampled set is cut down to this many of its least elements.
const KEPT_ELEMENTS: usize = 128;
/// A sampled record contributes at most this many shingle hashes, from its end. That is enough for
/// an estimate, and small enough to need no memory budget.
const MAX_DRAFT_WORDS: usize = 1 << 15;

row! {
    /// A sampled item. `lot` is its content hash, with the lowest bit set for an `--against`
    /// record. It serves as the item's node number when the sample is compared.
    struct Drawn { lot: Hash, group: u64, size: u64, draft_size: u64 } with Words;
    /// A sampled record that must be read again, because it came from a checkpoint, which holds no
    /// shingles.
    struct Unread { record: RecordId, lot: u64 };
    struct Element { element: Hash, group: u64, lot: NodeId };
    struct SharedElement { worker: WorkerId, group: u64, lot: NodeId, element: Hash };
}

/// Draws one worker's part of the sample during the first pass.
pub struct Surveyor<'a> {
    family: &'a dyn Family,
    encoder: Box<dyn Encoder + 'a>,
    /// With `--against`, the record number at which that side starts. Only pairs across the two
    /// sides then count.
    boundary: Option<RecordId>,
    records: u64,
    /// A record is sampled if its hash is at most this. It only falls as records are read, so no
    /// record of the final sample is missed.
    bound: u64,
    lots: HashSet<u64>,
    drawn: Bag<Drawn>,
    unread: Vec<Unread>,
}

pub struct Survey {
    pub profile: Profile,
    /// The number of non-empty records. `documents` includes the empty ones.
    pub records: u64,
    pub documents: u64,
    /// The number of pairs of records that are exact copies.
    pub duplicate_pairs: u64,
    /// The number of items in the sample.
    pub items: usize,
    pub distances: Histogram,
}

impl<'a> Surveyor<'a> {
    pub fn new(flow: Dataflow, family: &'a dyn Family, boundary: Option<RecordId>) -> Self {
        let (encoder, drawn) = (family.encoder(), Bag::new(&flow.pool));
        let (lots, unread) = Default::default();
        Self { family, encoder, boundary, records: 0, bound: u64::MAX, lots, drawn, unread }
    }

    /// Returns the greatest hash that a sampled record may have, in a corpus of `records` records.
    fn bound_for(&self, records: u64) -> u64 {
        // Vectors get a larger sample, because they are slow to hash and their plans vary widely in
        // cost.
        let times = if self.family.set_threshold().is_some() { 1.25 } else { 2.5 };
        let items = (times * (records as f64).sqrt()).max(MIN_ITEMS);
        (items / records as f64 * u64::MAX as f64) as u64
    }

    #[inline]
    pub fn offer(&mut self, seen: &ScannedRecord) -> Result<()> {
        let Some([_, fingerprint]) = seen.fingerprint else { return Ok(()) };
        self.records += 1;
        let side = self.boundary.is_some_and(|boundary| seen.record >= boundary);
        let lot = fingerprint & !1 | u64::from(side);
        if lot > self.bound || !self.lots.insert(lot) {
            return Ok(());
        }
        self.bound = self.bound_for(self.records);
        if seen.draft.is_empty() {
            self.unread.push(Unread { record: seen.record, lot });
            return Ok(());
        }
        self.keep(lot, seen.draft)
    }

    fn keep(&mut self, lot: u64, draft: &[u64]) -> Result<()> {
        let is_set = self.family.set_threshold().is_some();
        let skipped = if is_set { draft.len().saturating_sub(MAX_DRAFT_WORDS) } else { 0 };
        let mut item = draft[skipped..].to_vec();
        let length = self.encoder.finish(&mut item);
        let (item, group) = (&item[..length], self.family.group(&item[..length]));
        let size = (length * draft.len() / (draft.len() - skipped)) as u64;
        let kept =
            if is_set { self.family.elements(item).0.chunks(KEPT_ELEMENTS).next() } else { None };
        self.drawn.push(
            Drawn { lot: Hash(lot), group, size, draft_size: draft.len() as u64 },
            kept.unwrap_or(item),
        )
    }

    /// Compares the pairs of sampled items, and returns statistics for the planner. Call it once
    /// all records have been read.
    pub fn finish(
        mut self,
        fetcher: &Fetcher,
        criterion: &Criterion,
        collapsed: &Collapsed,
    ) -> Result<Survey> {
        let flow = fetcher.input.flow;
        flow.begin("plan");
        let documents = fetcher.index.total(|counts| counts.documents);
        let records = documents - fetcher.index.total(|counts| counts.empty);
        let bound = self.bound_for(records);
        let mut unread = self.unread.iter().filter(|unread| unread.lot <= bound);
        let unread = flow.sort(|rows| unread.try_for_each(|&row| rows.push(row, ())))?;
        fetcher.each_draft(unread, |Unread { lot, .. }, _, draft| self.keep(lot, draft))?;
        let (items, sizes) = distinct_items(flow, &self.drawn, bound)?;

        let (family, threshold) = (self.family, self.family.set_threshold());
        let (items, lacking) = match threshold {
            Some(threshold) => with_shared_elements(flow, &items, threshold.value())?,
            None => (items, 0),
        };
        let (mut own, mut disjoint) = (Histogram::default(), 0);
        let is_due = |a: NodeId, b: NodeId| {
            is_turn(a, b) & (self.boundary.is_none() | ((a.0 ^ b.0) & 1 == 1))
        };
        all_pairs(
            flow,
            &items,
            |_| true,
            is_due,
            |a, b| {
                match threshold.map(|_| similarity(a.words, b.words)) {
                    Some(0.0) => disjoint += 1,
                    Some(similarity) => own.add(1.0 - similarity, 1),
                    None => own.add(criterion.distance(family.score(a.words, b.words)), 1),
                }
                Ok(())
            },
        )?;
        if disjoint > 0 {
            own.add(1.0, disjoint);
        }

        let (mut distances, mut all_lacking) = (Histogram::default(), 0);
        let mut all_sizes = Vec::<[u64; 2]>::new();
        for (more, sizes, lacking) in flow.gather(&(own, sizes, lacking))? {
            distances.merge(&more);
            all_sizes.extend(sizes);
            all_lacking += lacking;
        }
        let (items, nodes) = (all_sizes.len(), collapsed.nodes as f64);
        let weight = (nodes - 1.0).max(0.0) / (items * items.saturating_sub(1)).max(1) as f64;
        let (sizes, draft_sizes) = all_sizes.into_iter().map(<(u64, u64)>::from).unzip();
        let profile = Profile {
            records: Some(nodes),
            sizes: Sizes::of(sizes),
            draft_words: Sizes::of(draft_sizes).mean,
            pairs: distances.summary(|_| weight),
            without_rare_prefix: all_lacking as f64 / items.max(1) as f64,
            rare_holders: nodes / items.max(1) as f64,
            // With next to no sample, the planner falls back on what it assumes.
            unseen: if items < 2 { f64::INFINITY } else { weight / 4.0 },
        };
        Ok(Survey {
            profile,
            records,
            documents,
            duplicate_pairs: collapsed.pairs,
            items,
            distances,
        })
    }
}

/// Returns this worker's share of the sample, without duplicates, and each item's size after and
/// before its repeated shingles were removed.
fn distinct_items(
    flow: Dataflow,
    drawn: &Bag<Drawn>,
    bound: u64,
) -> Result<(Rows<GroupedItem>, Vec<[u64; 2]>)> {
    let sample = flow.exchange(|sample| {
        drawn.each(|row, item| if row.lot.0 <= bound { sample.push(row, item) } else { Ok(()) })
    })?;
    let mut sizes = Vec::new();
    let items = sample.top_per_key(1)?.read().sort(
        |Drawn { lot, group, size, draft_size }, item, items| {
            sizes.push([size, draft_size]);
            items.push(GroupedItem { group, node: NodeId(lot.0) }, item)
        },
    )?;
    Ok((items.into_rows()?, sizes))
}

/// Prefixes each sampled set with the count and the list of its elements that another sampled set
/// has. Also returns how many sets have too few unshared elements to fill the prefix that a prefix
/// filter would index.
fn with_shared_elements(
    flow: Dataflow,
    sets: &Rows<GroupedItem>,
    threshold: f64,
) -> Result<(Rows<GroupedItem>, u64)> {
    let mut elements = Exchange::new(flow);
    sets.each(|GroupedItem { group, node: lot }, set| {
        set.iter().try_for_each(|&element| {
            elements.push(Element { element: Hash(element), group, lot }, ())
        })
    })?;
    let elements = elements.finish_repeated()?;
    let mut shared = flow.exchange(|shared| {
        elements.each_repeated(|Element { element, group, lot }| {
            let worker = WorkerId(flow.owner(lot.0) as u64);
            shared.push(SharedElement { worker, group, lot, element }, ())
        })
    })?;
    let (mut tail, mut lacking) = (Vec::new(), 0);
    let marked = sets.read().map(|item, set, marked| {
        tail.resize(1, 0);
        shared.each_while(
            |row| row.lot == item.node,
            |row, ()| {
                tail.push(row.element.0);
                Ok(())
            },
        )?;
        let count = tail.len() - 1;
        lacking += u64::from(!has_rare_prefix(set.len() - count, set.len(), threshold));
        tail[0] = count as u64;
        tail.extend_from_slice(set);
        marked.push(item, &tail)
    })?;
    Ok((marked, lacking))
}

/// Estimates the Jaccard similarity of two sampled sets, in the layout that
/// [`with_shared_elements`] returns.
#[inline]
fn similarity(a: &[u64], b: &[u64]) -> f64 {
    let [a, b] = [a, b].map(|set| set[1..].split_at(set[0] as usize));
    let common = if a.0.is_empty() || b.0.is_empty() { 0 } else { common_elements(a.0, b.0) };
    if common == 0 {
        return 0.0;
    }
    // Each set keeps only its least elements, so compare them only up to the lower of the two
    // cut-offs.
    let end = |set: &[u64]| set.get(KEPT_ELEMENTS - 1).copied().unwrap_or(u64::MAX);
    let end = end(a.1).min(end(b.1));
    let known = |set: &[u64]| set.partition_point(|&element| element <= end);
    common as f64 / (known(a.1) + known(b.1) - common) as f64
}
