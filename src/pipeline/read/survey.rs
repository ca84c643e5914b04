//! Makes the planner's [`Profile`] from a sample that is picked by content.
//!
//! An item is in the sample if its fingerprint is below a bound, and the bound rests only on the
//! number of records. So the sample is the same in every order, format and layout. It has about
//! √n items. Comparing them all then costs one comparison for each record, and each pair of the
//! sample stands for about one pair for each record, however large the corpus is.

use bytemuck::cast_slice;
use foldhash::HashSet;

use super::{Fetcher, ScannedRecord};
use crate::error::Result;
use crate::exec::WorkerContext;
use crate::exec::spill::{RowWriter, Rows, Sorter, row, words};
use crate::metric::{Criterion, Encoder, Family, estimate_jaccard};
use crate::pipeline::search::{GroupedItem, all_pairs, is_turn};
use crate::plan::{Histogram, Profile, Sizes, has_rare_prefix};

const MIN_ITEMS: f64 = 256.0;
/// A set stands in the sample as this many of its least elements.
const KEPT_ELEMENTS: usize = 128;
/// The end of a long draft is enough, and needs no budget of memory.
const MAX_DRAFT_WORDS: usize = 1 << 15;

row! {
    /// `lot` is from the fingerprint, with the record's side as its lowest bit.
    struct Drawn { lot, group, size } + Payload;
    struct Element { element, lot };
    struct RareElement { lot, element };
}

/// Draws one worker's part of the sample during the first pass.
pub struct Surveyor<'a> {
    family: &'a dyn Family,
    encoder: Box<dyn Encoder + 'a>,
    /// Where only pairs across two sides count, the first record of the second.
    boundary: Option<u64>,
    records: u64,
    /// The bound for the records so far. It only falls, so nothing of the final sample is lost.
    bound: u64,
    lots: HashSet<u64>,
    drawn: RowWriter<Drawn>,
    /// Records that came from a checkpoint without their drafts, with their lots.
    unread: Vec<(u64, u64)>,
}

pub struct Survey {
    pub profile: Profile,
    /// The records that are not empty, all records, and the items in the sample.
    pub records: u64,
    pub documents: u64,
    pub items: usize,
    pub distances: Histogram,
}

impl<'a> Surveyor<'a> {
    pub fn new(ctx: &WorkerContext, family: &'a dyn Family, boundary: Option<u64>) -> Self {
        let (encoder, drawn) = (family.encoder(), RowWriter::new(&ctx.pool));
        let (lots, unread) = Default::default();
        Self { family, encoder, boundary, records: 0, bound: u64::MAX, lots, drawn, unread }
    }

    /// The greatest lot in the sample of a corpus of so many records.
    fn bound_for(&self, records: u64) -> u64 {
        // Vectors are slow to hash and their plans vary widely, which repays a longer look.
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
            self.unread.push((seen.record, lot));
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
        self.drawn.push(Drawn { lot, group, size }, cast_slice(kept.unwrap_or(item)))
    }

    /// `nodes` is the number of distinct items in the corpus.
    pub fn finish(
        mut self,
        fetcher: &Fetcher,
        criterion: &Criterion,
        nodes: u64,
    ) -> Result<Survey> {
        let ctx = fetcher.input.ctx;
        ctx.begin("plan");
        let documents = fetcher.record_index.total(|counts| counts.documents);
        let records = documents - fetcher.record_index.total(|counts| counts.empty);
        let bound = self.bound_for(records);
        let mut unread =
            std::mem::take(&mut self.unread).into_iter().filter(|&(_, lot)| lot <= bound);
        fetcher.each_draft(|| Ok(unread.next()), |lot, _, draft| self.keep(lot, draft))?;
        let (items, sizes) = distinct_items(ctx, &self.drawn.finish(), bound)?;

        let (family, threshold) = (self.family, self.family.set_threshold());
        let (mut own, mut disjoint) = (Histogram::default(), 0);
        let is_due =
            |a: u64, b: u64| is_turn(a, b) & (self.boundary.is_none() | ((a ^ b) & 1 == 1));
        all_pairs(
            ctx,
            &items,
            |_| true,
            is_due,
            |a, b| {
                match threshold.map(|_| estimate_jaccard(a.words, b.words, KEPT_ELEMENTS)) {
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
        let lacking = threshold
            .map_or(Ok(0), |least| count_without_rare_prefix(ctx, &items, least.value()))?;

        let (mut distances, mut all_sizes, mut all_lacking) = (Histogram::default(), Vec::new(), 0);
        for (more, sizes, lacking) in ctx.gather(&(own, sizes, lacking))? {
            distances.merge(&more);
            all_sizes.extend(sizes);
            all_lacking += lacking;
        }
        let (items, nodes) = (all_sizes.len(), nodes as f64);
        let weight = (nodes - 1.0).max(0.0) / (items * items.saturating_sub(1)).max(1) as f64;
        let profile = Profile {
            records: Some(nodes),
            sizes: Sizes::of(all_sizes),
            pairs: distances.summary(|_| weight),
            without_rare_prefix: all_lacking as f64 / items.max(1) as f64,
            rare_holders: nodes / items.max(1) as f64,
            // With next to no sample, the planner falls back on what it assumes.
            unseen: if items < 2 { f64::INFINITY } else { weight / 4.0 },
        };
        Ok(Survey { profile, records, documents, items, distances })
    }
}

/// This worker's share of the sample, and their sizes.
fn distinct_items(
    ctx: &WorkerContext,
    drawn: &Rows<Drawn>,
    bound: u64,
) -> Result<(Rows<GroupedItem>, Vec<u64>)> {
    let (mut drawn, mut spread) = (drawn.read(), ctx.shuffle());
    while let Some((row, item)) = drawn.next_where(|row| row.lot <= bound)? {
        spread.scatter(row, item)?;
    }
    let (mut spread, mut items) = (spread.finish()?, Sorter::new(&ctx.pool));
    let (mut sizes, mut last) = (Vec::new(), None);
    while let Some((Drawn { lot, group, size }, item)) = spread.next()? {
        if last.replace(lot) != Some(lot) {
            items.push(GroupedItem { group, node: lot }, item)?;
            sizes.push(size);
        }
    }
    Ok((items.finish()?.into_rows()?, sizes))
}

/// Among this worker's sets, where an element is rare if no other set of the sample has it.
fn count_without_rare_prefix(
    ctx: &WorkerContext,
    sets: &Rows<GroupedItem>,
    threshold: f64,
) -> Result<u64> {
    let (mut cursor, mut elements, mut sizes) = (sets.read(), ctx.shuffle(), Vec::new());
    while let Some((GroupedItem { node: lot, .. }, set)) = cursor.next()? {
        sizes.push((lot, words(set).len()));
        words(set)
            .iter()
            .try_for_each(|&element| elements.scatter(Element { element, lot }, &[]))?;
    }
    let (mut elements, mut rare, mut last) = (elements.finish()?, ctx.shuffle(), None);
    while let Some((Element { element, lot }, _)) = elements.next()? {
        let is_first = last.replace(element) != Some(element);
        if is_first && elements.peek()?.is_none_or(|next| next.element != element) {
            rare.scatter(RareElement { lot, element }, &[])?;
        }
    }
    let rare = rare.finish()?.into_rows()?;
    let (mut rare, mut lacking) = (rare.lookup(), 0);
    sizes.sort_unstable();
    for (lot, size) in sizes {
        rare.seek(lot)?;
        lacking += u64::from(!has_rare_prefix(rare.count()? as usize, size, threshold));
    }
    Ok(lacking)
}
