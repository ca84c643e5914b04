//! Makes the planner's [`Profile`] from a sample that is picked by content.
//!
//! An item is in the sample if its fingerprint is below a bound, and the bound rests only on the
//! number of records. So the sample is the same in every order, format and layout. It has about
//! √n items. Comparing them all then costs one comparison for each record, and each pair of the
//! sample stands for about one pair for each record, however large the corpus is.

use bytemuck::cast_slice;
use foldhash::HashSet;

use super::{Collapsed, Fetcher, ScannedRecord};
use crate::error::Result;
use crate::exec::WorkerContext;
use crate::exec::spill::{RowWriter, Rows, Sorter, row, words};
use crate::metric::{Criterion, Encoder, Family, common_elements};
use crate::pipeline::search::{GroupedItem, all_pairs, is_turn};
use crate::plan::{Histogram, Profile, Sizes, has_rare_prefix};

const MIN_ITEMS: f64 = 256.0;
/// A set stands in the sample as this many of its least elements.
const KEPT_ELEMENTS: usize = 128;
/// The end of a long draft is enough, and needs no budget of memory.
const MAX_DRAFT_WORDS: usize = 1 << 15;

row! {
    /// `lot` is from the fingerprint, with the record's side as its lowest bit.
    struct Drawn { lot, group, size, draft_size } + Payload;
    struct Element { element, group, lot };
    struct SharedElement { group, lot, element };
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
    /// The records that are not empty, and all of them.
    pub records: u64,
    pub documents: u64,
    /// The pairs of records that have the same item.
    pub duplicate_pairs: u64,
    /// Of the sample.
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
        self.drawn.push(
            Drawn { lot, group, size, draft_size: draft.len() as u64 },
            cast_slice(kept.unwrap_or(item)),
        )
    }

    /// Compares the sample, once all records have been read.
    pub fn finish(
        mut self,
        fetcher: &Fetcher,
        criterion: &Criterion,
        collapsed: &Collapsed,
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
        let (items, lacking) = match threshold {
            Some(threshold) => with_shared_elements(ctx, &items, threshold.value())?,
            None => (items, 0),
        };
        let (mut own, mut disjoint) = (Histogram::default(), 0);
        let is_due =
            |a: u64, b: u64| is_turn(a, b) & (self.boundary.is_none() | ((a ^ b) & 1 == 1));
        all_pairs(
            ctx,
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
        for (more, sizes, lacking) in ctx.gather(&(own, sizes, lacking))? {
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

/// This worker's share of the sample, and the sizes of their items and drafts.
fn distinct_items(
    ctx: &WorkerContext,
    drawn: &Rows<Drawn>,
    bound: u64,
) -> Result<(Rows<GroupedItem>, Vec<[u64; 2]>)> {
    let (mut drawn, mut spread) = (drawn.read(), ctx.shuffle());
    while let Some((row, item)) = drawn.next_where(|row| row.lot <= bound)? {
        spread.scatter(row, item)?;
    }
    let (mut spread, mut items) = (spread.finish()?, Sorter::new(&ctx.pool));
    let (mut sizes, mut last) = (Vec::new(), None);
    while let Some((Drawn { lot, group, size, draft_size }, item)) = spread.next()? {
        if last.replace(lot) != Some(lot) {
            items.push(GroupedItem { group, node: lot }, item)?;
            sizes.push([size, draft_size]);
        }
    }
    Ok((items.finish()?.into_rows()?, sizes))
}

/// Puts before each set the count and the list of its elements that another set of the sample has.
/// Also counts the sets whose other elements, the rare ones, cannot fill their prefix.
fn with_shared_elements(
    ctx: &WorkerContext,
    sets: &Rows<GroupedItem>,
    threshold: f64,
) -> Result<(Rows<GroupedItem>, u64)> {
    let (mut cursor, mut elements) = (sets.read(), ctx.shuffle());
    while let Some((GroupedItem { group, node: lot }, set)) = cursor.next()? {
        for &element in words(set) {
            elements.scatter(Element { element, group, lot }, &[])?;
        }
    }
    let (mut elements, mut shared, mut last) = (elements.finish_shared()?, ctx.shuffle(), None);
    while let Some((Element { element, group, lot }, _)) = elements.next()? {
        if last.replace(element) == Some(element)
            || elements.peek()?.is_some_and(|next| next.element == element)
        {
            shared.send(ctx.owner(lot), SharedElement { group, lot, element }, &[])?;
        }
    }
    let (mut shared, mut cursor) = (shared.finish()?, sets.read());
    let (mut marked, mut tail, mut lacking) = (RowWriter::new(&ctx.pool), Vec::new(), 0);
    while let Some((item, set)) = cursor.next()? {
        tail.resize(1, 0);
        while let Some((row, _)) = shared.next_if(|next| next.lot == item.node)? {
            tail.push(row.element);
        }
        let (size, count) = (words(set).len(), tail.len() - 1);
        lacking += u64::from(!has_rare_prefix(size - count, size, threshold));
        tail[0] = count as u64;
        tail.extend_from_slice(words(set));
        marked.push(item, cast_slice(&tail))?;
    }
    Ok((marked.finish(), lacking))
}

/// Estimates the Jaccard of two sets from [`with_shared_elements`].
#[inline]
fn similarity(a: &[u64], b: &[u64]) -> f64 {
    let [a, b] = [a, b].map(|set| set[1..].split_at(set[0] as usize));
    let common = if a.0.is_empty() || b.0.is_empty() { 0 } else { common_elements(a.0, b.0) };
    if common == 0 {
        return 0.0;
    }
    // Up to the lower of the two ends, both sets are known in full.
    let end = |set: &[u64]| set.get(KEPT_ELEMENTS - 1).copied().unwrap_or(u64::MAX);
    let end = end(a.1).min(end(b.1));
    let known = |set: &[u64]| set.partition_point(|&element| element <= end);
    common as f64 / (known(a.1) + known(b.1) - common) as f64
}
