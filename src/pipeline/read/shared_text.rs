//! Finds from a sample the text that very many records share, for the report and for a warning.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};

use super::Input;
use crate::error::Result;
use crate::exec::rows::{AtFirst, Row, Rows, Text, row};
use crate::humanize::grouped;
use crate::metric::{Content, Criterion, Family, Metric};
use crate::pipeline::rows::{Item, RecordId};
use crate::report::EXCERPT_BYTES;
use crate::setting::IGNORE_COMMON;
use crate::text::{Shingle, spell};

const SAMPLED: usize = 128;
/// A shingle counts as widely shared if at least this many sampled texts contain it, and they
/// represent at least `LEAST_RECORDS` records.
const LEAST_SAMPLED: u64 = 5;
const LEAST_RECORDS: u64 = 100;
const SHOWN_PASSAGES: usize = 5;
/// How many of a set's least hashes are tested for being widely shared. They are a random sample of
/// the set.
const TESTED_ELEMENTS: usize = 256;

row! {
    struct Sampled { lot: AtFirst } with Text;
}

/// A sample of the starts of texts. It keeps those with the least hashes, so it does not depend on
/// input order or on the number of workers.
#[derive(Default)]
pub struct TextSample(BTreeMap<u64, String>);

impl TextSample {
    #[inline]
    pub fn offer(&mut self, fingerprint: u64, content: Content<'_>) {
        let is_full = self.0.len() == SAMPLED;
        if is_full && self.0.last_key_value().is_some_and(|(&last, _)| last <= fingerprint) {
            return;
        }
        if !self.0.contains_key(&fingerprint)
            && let Some(text) = content.excerpt(EXCERPT_BYTES)
        {
            self.0.insert(fingerprint, text.as_ref().into());
            is_full.then(|| self.0.pop_last());
        }
    }
}

#[derive(Default)]
pub struct SharedText {
    shingles: HashSet<u64>,
    /// The commonest passages as their words, each with the percentage of records that hold it.
    pub passages: Vec<(String, u64)>,
}

impl SharedText {
    /// Finds the widely shared shingles and passages in the sample of texts. `records` is the
    /// number of distinct items. Every worker must call this.
    pub fn new(
        input: &Input,
        criterion: &Criterion,
        family: &dyn Family,
        records: u64,
    ) -> Result<Self> {
        let (flow, mut own) = (input.flow, input.sample.take().0);
        // Shorter shingles are common in any text, so sharing them means nothing.
        let is_telling = matches!(criterion.shingle, Shingle::Word(3..) | Shingle::Token(5..))
            && matches!(criterion.metric, Metric::Jaccard | Metric::Containment);
        if !is_telling || records < LEAST_RECORDS {
            return Ok(Self::default());
        }
        let mut lots = flow.gather(&Vec::from_iter(own.keys().copied()))?.concat();
        lots.sort_unstable();
        lots.dedup();
        lots.get(SAMPLED).inspect(|bound| drop(own.split_off(bound)));
        let texts = flow.exchange(|texts| {
            own.iter().try_for_each(|(&lot, text)| texts.push(Sampled { lot: AtFirst(lot) }, text))
        })?;
        let sample = texts.top_per_key(1)?.read().collect(|_, text| Some(text.to_owned()))?;
        let (shingles, passages) = flow.of_first(&analyse(&sample, criterion, family, records))?;
        Ok(Self { shingles: shingles.into_iter().collect(), passages })
    }

    /// Returns a warning if at least a fifth of the `removed` records, and at least ten, consist
    /// mostly of widely shared text. Every worker must call this.
    pub fn warning(
        &self,
        input: &Input,
        family: &dyn Family,
        removed: &Rows<impl Row<Key = RecordId>>,
        items: &Rows<Item>,
    ) -> Result<Option<String>> {
        if self.shingles.is_empty() {
            return Ok(None);
        }
        let (mut items, mut resting) = (items.lookup(), 0);
        removed.read().each_head(|row| {
            if let Some((_, item)) = items.find(row.key().node())? {
                let tested = family.elements(item).0.iter().take(TESTED_ELEMENTS);
                let shared = tested.clone().filter(|shingle| self.shingles.contains(shingle));
                resting += u64::from(2 * shared.count() > tested.len());
            }
            Ok(())
        })?;
        let [resting, removed] = input.flow.sums([resting, removed.count()])?;
        Ok((resting >= 10 && 5 * resting >= removed).then(|| {
            format!(
                "{} of the {} removed records are mostly text that very many records share, such as \
                 a prompt or a licence; {IGNORE_COMMON}=1% compares only the rest of each",
                grouped(resting),
                grouped(removed)
            )
        }))
    }
}

/// The widely shared shingles of a sample, and the passages that they make.
fn analyse(
    texts: &[String],
    criterion: &Criterion,
    family: &dyn Family,
    records: u64,
) -> (Vec<u64>, Vec<(String, u64)>) {
    let (mut encoder, sampled) = (family.encoder(), texts.len() as u64);
    let mut shingles_of = |text: &String| {
        let mut draft = Vec::new();
        encoder.draft(Content::Text(text), &mut draft);
        family.elements(&draft).0.to_vec()
    };
    let drafts = Vec::from_iter(texts.iter().map(&mut shingles_of));
    let mut all = Vec::from_iter(drafts.iter().flat_map(HashSet::from_iter).copied());
    all.sort_unstable();
    let least = LEAST_SAMPLED.max((LEAST_RECORDS * sampled).div_ceil(records));
    let counts = all.chunk_by(u64::eq).map(|same| (same[0], same.len() as u64));
    let counts = HashMap::from_iter(counts.filter(|&(_, count)| count >= least));

    // Find each run of consecutive widely shared shingles, with the number of texts that contain
    // its rarest.
    let mut stretches = Vec::new();
    for (text, draft) in drafts.iter().enumerate() {
        let mut start = 0;
        for stretch in draft.chunk_by(|a, b| counts.contains_key(a) == counts.contains_key(b)) {
            let holders = stretch.iter().map(|shingle| counts.get(shingle)).min().flatten();
            stretches.extend(holders.map(|&holders| (holders, text, start..start + stretch.len())));
            start += stretch.len();
        }
    }
    stretches.sort_by_key(|(holders, _, range)| Reverse(holders * range.len() as u64));
    let mut shown = HashSet::<u64>::default();
    let passages = stretches.into_iter().filter_map(|(holders, text, range)| {
        let shingles = &drafts[text][range.clone()];
        let known = shingles.iter().filter(|shingle| shown.contains(shingle)).count();
        (2 * known < shingles.len()).then(|| shown.extend(shingles))?;
        let spelt = spell(&criterion.folds.apply(&texts[text]), criterion.shingle);
        let (first, others) = spelt.get(range)?.split_first()?;
        let last_words = others.iter().filter_map(|shingle| shingle.rsplit(' ').next());
        let words = Vec::from_iter([&**first].into_iter().chain(last_words));
        Some((words.join(" "), 100 * holders / sampled))
    });
    let passages = passages.take(SHOWN_PASSAGES).collect();
    (counts.into_keys().collect(), passages)
}
