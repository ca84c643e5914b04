//! One page for a person.

mod findings;
mod shortlist;

pub use findings::{EXCERPT_BYTES, Findings};

/// Everything that the page tells of a run.
#[derive(Clone, Debug)]
pub struct Report {
    /// `join`, `dedup` or `update`.
    pub command: &'static str,
    pub metric: String,
    /// `similarity` or `distance`.
    pub column: &'static str,
    /// The threshold or the radius.
    pub limit: f64,
    pub documents: u64,
    pub empty: u64,
    pub rejected: u64,
    pub candidates: u64,
    /// `None` where pairs were not listed, and so not all compared.
    pub pairs: Option<u64>,
    pub clusters: u64,
    /// The records in clusters.
    pub clustered: u64,
    pub removed: Option<u64>,
    pub changes: Option<Changes>,
    pub bands: usize,
    /// Zero where everything was compared.
    pub rows: usize,
    /// The chance of finding a pair that lies on the limit.
    pub recall: f64,
    /// Scores, ascending, each with the chance of finding a pair that has it.
    pub curve: Vec<(f64, f64)>,
    pub audit: Option<Audit>,
    pub findings: Findings,
    /// Each stage's name, and the seconds that each worker was busy in it.
    pub stages: Vec<(String, Vec<f64>)>,
    pub total_seconds: f64,
    pub documents_by_worker: Vec<u64>,
    /// Whether the page may quote records.
    pub excerpts: bool,
}

/// What an update did to the store's records.
#[derive(Clone, Copy, Debug)]
pub struct Changes {
    pub generation: u64,
    pub added: u64,
    pub changed: u64,
    pub deleted: u64,
    pub unchanged: u64,
}

/// Recall as measured by comparing a sample of records with all the others.
#[derive(Clone, Copy, Debug)]
pub struct Audit {
    pub records: u64,
    pub true_pairs: u64,
    pub found: u64,
    /// The ends of the confidence interval.
    pub low: f64,
    pub high: f64,
}
