//! What `summary.json` holds.

use serde::{Deserialize, Serialize, Serializer};
use serde_json::{Map, Value};

use crate::plan::Plan;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Summary {
    #[serde(skip_deserializing)]
    pub command: &'static str,
    /// How many records were read, including empty ones but not rejected ones.
    pub documents: u64,
    pub empty: u64,
    pub rejected: u64,
    /// How many pairs were compared exactly.
    pub candidates: u64,
    pub pairs: Option<u64>,
    pub clusters: u64,
    /// How many records are in a cluster.
    pub clustered: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub removed: Option<u64>,
    /// How many shingles `--ignore-common` left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub common_shingles: Option<u64>,
    /// How many records `trim` shortened but did not remove.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trimmed: Option<u64>,
    /// How many characters `trim` cut, including those of the records that it removed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub characters_cut: Option<u64>,
    /// How many records of `--against` have a match.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub matched: Option<u64>,
    /// For a `dedup`: how many records each INPUT argument had, and how many were removed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sources: Option<Vec<SourceCount>>,
    /// For each file of `--against`: how many records it has, and how many of them have a match.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub against: Option<Vec<FileCount>>,
    /// For a join that lists pairs: the totals at stricter thresholds or radii, the loosest first.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub by_threshold: Option<Vec<Step>>,
    /// Under containment: how many records of `--against` are shorter than one shingle.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub short: Option<u64>,
    /// How many texts are so short that changing one word can change every shingle.
    #[serde(skip)]
    pub short_texts: u64,
    /// For `match`: how many records have a likely match, one that is judged to be the same thing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub likely: Option<u64>,
    #[serde(flatten)]
    pub labelled: Option<Labelled>,
    #[serde(flatten, skip_deserializing)]
    pub changes: Option<Changes>,
    /// The id of the store's change feed, if this result holds one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub feed: Option<String>,
    pub plan: Option<Plan>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub audit: Option<Audit>,
    pub settings: Map<String, Value>,
    #[serde(serialize_with = "as_object", skip_deserializing)]
    pub seconds: Vec<(String, f64)>,
    /// For each stage, the seconds that each worker did not spend waiting.
    #[serde(skip)]
    pub busy_by_worker: Vec<(String, Vec<f64>)>,
    pub documents_by_worker: Vec<u64>,
    pub bytes_by_worker: Vec<u64>,
    pub resumed_splits: u64,
    pub resumed_stages: Vec<String>,
    /// How many files of `kept/` an earlier, interrupted run had already written.
    pub resumed_files: u64,
    pub lost_processes: usize,
    pub spilled_bytes: u64,
    /// The most bytes that any one worker held at once in sorters, spill buffers and tables.
    #[serde(default)]
    pub peak_reserved_bytes: u64,
    pub sent_bytes: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SourceCount {
    pub source: String,
    pub documents: u64,
    pub removed: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FileCount {
    pub file: String,
    pub documents: u64,
    pub matched: u64,
}

/// What a join would find, and a `dedup` remove, at a threshold or a radius.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Step {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub threshold: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub radius: Option<f64>,
    pub pairs: u64,
    pub clusters: u64,
    pub removed: u64,
}

/// What an update did to a store.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Changes {
    pub generation: u64,
    pub added: u64,
    pub changed: u64,
    pub deleted: u64,
    pub unchanged: u64,
    /// How many records the store holds after the update.
    pub stored: u64,
    pub pair_changes: u64,
    pub cluster_changes: u64,
}

impl Changes {
    pub fn are_any(self) -> bool {
        self.added + self.changed + self.deleted > 0
    }

    pub fn by_kind(self) -> [(u64, &'static str); 4] {
        [
            (self.added, "added"),
            (self.changed, "changed"),
            (self.deleted, "deleted"),
            (self.unchanged, "unchanged"),
        ]
    }
}

/// For `match --labels`: the cut-off score fitted to a person's labels, and the estimated
/// precision.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Labelled {
    /// How many of the labels name a pair that is in the result.
    pub labels: u64,
    /// The worst score at which an unlabelled pair counts as a likely match. `None` if none does.
    pub cut: Option<f64>,
    /// The estimated share of true pairs among the likely matches. `None` if no pair is likely.
    pub precision: Option<Precision>,
}

/// The share of true pairs among the likely ones, and the ends of its 95% confidence interval.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Precision {
    pub estimate: f64,
    pub low: f64,
    pub high: f64,
}

/// Recall as measured by comparing a sample of records with all the others.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Audit {
    pub records: u64,
    pub true_pairs: u64,
    pub found: u64,
    pub recall: Option<f64>,
    /// `low` and `high` are the ends of the recall's 95% confidence interval.
    pub low: f64,
    pub high: f64,
}

impl Audit {
    pub fn new(records: usize, true_pairs: u64, found: u64) -> Self {
        let (low, high) = crate::plan::wilson(found, true_pairs);
        let recall = (true_pairs > 0).then(|| found as f64 / true_pairs as f64);
        Self { records: records as u64, true_pairs, found, recall, low, high }
    }
}

fn as_object<S: Serializer>(entries: &[(String, f64)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer
        .collect_map(entries.iter().map(|(name, seconds)| (name, (seconds * 1e4).round() / 1e4)))
}
