//! The data that workers gather for the HTML report while they write the results.
//!
//! Everything here is a sum or a [`TopK`], so memory is bounded and the merged report data do not
//! depend on which worker saw what.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use twox_hash::XxHash3_64;

use super::Losses;
use super::top_k::TopK;
use crate::metric::{Criterion, Steps};

/// How many bytes from the start of a record's text the report keeps, to show differences in.
pub const EXCERPT_BYTES: usize = 8 << 10;
/// The most bytes that the report keeps of an id, a path or the reason for a rejection.
const LABEL_BYTES: usize = 200;

/// The score histogram's bins between the limit and a perfect match. Perfect matches get an extra
/// bin.
pub const BINS: usize = 20;
/// Without `by_threshold` steps, example pairs are drawn from ranges of this many histogram bins.
const BINS_PER_RANGE: usize = 4;
/// The report groups clusters into classes by size. This is the least size of each class.
pub const SIZE_CLASSES: [u64; 10] = [2, 3, 4, 5, 10, 100, 1_000, 10_000, 100_000, 1_000_000];

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ReportData {
    limit: f64,
    pub(super) is_similarity: bool,
    pub(super) histogram: [u64; BINS + 1],
    /// The thresholds or radii of the summary's `by_threshold`, if it has that table.
    pub steps: Option<Steps>,
    /// A few example pairs for each range of scores, the loosest range first.
    pub(super) samples: Vec<TopK<Sample, 4>>,
    pub(super) sizes: [SizeClass; SIZE_CLASSES.len()],
    pub(super) largest: TopK<Cluster, 12>,
    pub(super) files: TopK<(Reverse<u64>, String), 10>,
    /// How many files have any duplicate.
    pub(super) file_count: u64,
    /// The inputs that lost most records in a `dedup`. Every worker has the same copy, so it is not
    /// merged.
    pub losses: Losses,
    pub(super) rejections: TopK<Rejection, 5>,
    pub(super) records: BTreeMap<u64, Record>,
    /// For `match`, the mutual best pairs nearest to the cut-off score: the worst that count as
    /// likely, and the best that do not.
    pub(super) at_cut: [TopK<Sample, 5>; 2],
    pub matched: Option<Matched>,
    #[serde(default)]
    pub cuts: super::CutData,
    /// The commonest passages, each with the percentage of records that contain it. Every worker
    /// has the whole list.
    #[serde(default)]
    pub passages: Vec<(String, u64)>,
}

/// The totals of a `match`. Every worker has the same copy.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Matched {
    /// How many records a match was sought for. `answered` of them have a match, and `mutual` of
    /// them are their best match's best match.
    pub records: u64,
    pub answered: u64,
    pub mutual: u64,
    /// The cut-off: the worst score at which an unlabelled pair counts as a likely match.
    pub cut: Option<f64>,
    pub review: Vec<Reviewed>,
}

/// A pair that a person is asked to label.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reviewed {
    pub records: [u64; 2],
    pub ids: [String; 2],
    pub score: f64,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Sample {
    /// The report shows the pairs of lowest priority. For a random sample, it is a hash of the
    /// pair.
    priority: u64,
    pub a: u64,
    pub b: u64,
    score_bits: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SizeClass {
    pub clusters: u64,
    pub records: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Cluster {
    pub size: Reverse<u64>,
    pub first: u64,
    pub items: u64,
    pub links: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Rejection {
    pub file: String,
    pub line: Option<u64>,
    pub reason: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Record {
    pub id: String,
    pub text: Option<String>,
}

impl ReportData {
    pub fn new(criterion: &Criterion) -> Self {
        Self {
            limit: criterion.limit,
            is_similarity: criterion.metric.is_similarity(),
            ..Self::default()
        }
    }

    pub fn pair(&mut self, a: u64, b: u64, score: f64) {
        let bin = self.bin(score);
        self.histogram[bin] += 1;
        let priority = XxHash3_64::oneshot([a.to_le_bytes(), b.to_le_bytes()].as_flattened());
        let range = match &self.steps {
            Some(steps) if bin == BINS => steps.limits.len() + 1,
            Some(steps) => steps.limits.len() - steps.missed(score),
            None => bin / BINS_PER_RANGE,
        };
        self.samples_of(range).offer(Sample { priority, a, b, score_bits: score.to_bits() });
    }

    /// Notes a pair whose records are each other's best match. `order` is less for a better score.
    pub fn mutual_pair(&mut self, a: u64, b: u64, score: f64, order: u64, is_likely: bool) {
        let (side, priority) = if is_likely { (0, !order) } else { (1, order) };
        self.at_cut[side].offer(Sample { priority, a, b, score_bits: score.to_bits() });
    }

    /// Sets the histogram's worst score, for a run with no threshold or radius. Call it before
    /// noting any pair.
    pub fn start_at(&mut self, worst: f64) {
        self.limit = worst;
    }

    /// The start of a record's text, if [`Self::describe`] has been given it.
    pub fn text(&self, record: u64) -> Option<&str> {
        self.records.get(&record)?.text.as_deref()
    }

    /// Notes a cluster of `size` records, of which `items` are distinct. `links` counts the
    /// matching pairs among the distinct ones, if known.
    pub fn cluster(&mut self, first: u64, size: u64, items: u64, links: Option<u64>) {
        let Some(class) = SIZE_CLASSES.iter().rposition(|&least| least <= size) else { return };
        self.sizes[class].clusters += 1;
        self.sizes[class].records += size;
        self.largest.offer(Cluster { size: Reverse(size), first, items, links });
    }

    /// Notes the total of duplicates in a file. Call it only once for each file.
    pub fn duplicates_in(&mut self, file: &str, duplicates: u64) {
        if duplicates > 0 {
            self.file_count += 1;
            self.files.offer((Reverse(duplicates), label(file)));
        }
    }

    /// The two record numbers of each pair that the report shows.
    pub fn sampled_pairs(&self) -> impl Iterator<Item = (u64, u64)> {
        let at_cut = self.at_cut.iter().flat_map(|side| side.iter());
        let samples = self.samples.iter().flat_map(|range| range.iter()).chain(at_cut);
        let review = self.matched.iter().flat_map(|matched| &matched.review);
        samples.map(|sample| (sample.a, sample.b)).chain(review.map(|pair| pair.records.into()))
    }

    pub fn rejected(&mut self, file: &str, line: Option<u64>, reason: &str) {
        self.rejections.offer(Rejection { file: label(file), line, reason: label(reason) });
    }

    pub fn merge(&mut self, other: Self) {
        for (ours, theirs) in self.histogram.iter_mut().zip(other.histogram) {
            *ours = ours.saturating_add(theirs);
        }
        for (range, theirs) in other.samples.into_iter().enumerate() {
            self.samples_of(range).merge(theirs);
        }
        for (ours, theirs) in self.sizes.iter_mut().zip(other.sizes) {
            ours.clusters += theirs.clusters;
            ours.records += theirs.records;
        }
        for (ours, theirs) in self.at_cut.iter_mut().zip(other.at_cut) {
            ours.merge(theirs);
        }
        self.largest.merge(other.largest);
        self.files.merge(other.files);
        self.file_count += other.file_count;
        self.rejections.merge(other.rejections);
        self.records.extend(other.records);
        self.cuts.merge(other.cuts);
    }

    /// The numbers of the records that the report shows, ascending. After merging all workers'
    /// data, call [`describe`](Self::describe) for each.
    pub fn wanted(&self) -> Vec<u64> {
        let paired = self.sampled_pairs().flat_map(<[u64; 2]>::from);
        let mut wanted: Vec<_> = paired.chain(self.largest.iter().map(|c| c.first)).collect();
        wanted.sort_unstable();
        wanted.dedup();
        wanted
    }

    /// Stores a record's id and the first [`EXCERPT_BYTES`] of its text, for the report to show.
    pub fn describe(&mut self, record: u64, id: &str, text: Option<&str>) {
        let text = text.map(|text| text[..text.floor_char_boundary(EXCERPT_BYTES)].to_owned());
        self.records.insert(record, Record { id: label(id), text });
    }

    /// The score at which a histogram bin starts. For bins from [`BINS`] on, that is the perfect
    /// score.
    pub(super) fn edge(&self, bin: usize) -> f64 {
        let way = bin.min(BINS) as f64 / BINS as f64;
        self.limit * (1.0 - way) + self.perfect() * way
    }

    /// The score at which a range of example pairs starts. The last range has the perfect matches.
    pub(super) fn range_edge(&self, range: usize) -> f64 {
        match (&self.steps, range) {
            (Some(steps), 1..) => steps.limits.get(range - 1).copied().unwrap_or(self.perfect()),
            _ => self.edge(range * BINS_PER_RANGE),
        }
    }

    fn samples_of(&mut self, range: usize) -> &mut TopK<Sample, 4> {
        if range >= self.samples.len() {
            self.samples.resize_with(range + 1, TopK::default);
        }
        &mut self.samples[range]
    }

    fn perfect(&self) -> f64 {
        if self.is_similarity { 1.0 } else { 0.0 }
    }

    fn bin(&self, score: f64) -> usize {
        if score == self.perfect() {
            return BINS;
        }
        let way = (score - self.limit) / (self.perfect() - self.limit);
        // Adding 1e-9 keeps a score like 0.85 from rounding into the bin before its own.
        ((way * BINS as f64 + 1e-9) as usize).min(BINS - 1)
    }
}

impl Sample {
    pub fn score(&self) -> f64 {
        f64::from_bits(self.score_bits)
    }
}

/// Shortens a long text by cutting out its middle, since paths and URLs differ at either end.
pub(super) fn label(text: &str) -> String {
    if text.len() <= LABEL_BYTES {
        return text.to_owned();
    }
    let head = text.floor_char_boundary(LABEL_BYTES / 2);
    let tail = text.ceil_char_boundary(text.len() - LABEL_BYTES / 2);
    format!("{}…{}", &text[..head], &text[tail..])
}
