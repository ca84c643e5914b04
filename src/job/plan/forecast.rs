//! What a run over a corpus would roughly cost, by the model that chose its plan.

use serde::Serialize;

use crate::exec::Layout;
use crate::io::Corpus;
use crate::pipeline::read::Survey;
use crate::plan::{CostModel, Plan};

/// The nanoseconds to read a byte, beside what its record's draft costs.
const BYTE: f64 = 0.8;
/// What a record and a listed pair cost whatever the banding, in nanoseconds and in bytes.
const RECORD: (f64, f64) = (600.0, 130.0);
const PAIR: (f64, f64) = (300.0, 60.0);
const START_SECONDS: f64 = 0.01;

#[derive(Serialize)]
pub struct Forecast {
    pub records: u64,
    pub candidates: u64,
    /// All that the run holds, and how much of that would go to `--temp-dir`.
    pub bytes: usize,
    pub disk_bytes: usize,
    pub seconds: f64,
}

/// For a run whose first pass hashes with `opening`, and which goes on with `plan`.
pub fn forecast(
    model: &CostModel,
    [opening, plan]: [Plan; 2],
    survey: &Survey,
    corpus: &Corpus,
    layout: &Layout,
) -> Forecast {
    let (records, nodes) = (survey.documents as f64, survey.profile.records.unwrap_or(0.0));
    let each = if plan == Plan::EXHAUSTIVE { model.exact() } else { model.estimate(plan.banding) };
    let pass = BYTE * corpus.bytes() as f64 + (RECORD.0 + model.rereading()) * records;
    let dropped = if plan == opening {
        0.0
    } else {
        records * (model.rereading() + model.estimate(opening.banding).hashing)
    };
    let pairs = nodes * model.true_pairs() + survey.duplicate_pairs as f64;
    let nanoseconds = pass + dropped + nodes * each.nanoseconds() + PAIR.0 * pairs;
    let bytes = (RECORD.1 * records + nodes * (each.bytes + PAIR.1 * model.true_pairs())) as usize;
    Forecast {
        records: survey.documents,
        candidates: (nodes * each.candidates.min((nodes - 1.0).max(0.0) / 2.0)) as u64,
        bytes: bytes.saturating_add(16 << 20),
        // The rest of a worker's share is for sorting.
        disk_bytes: bytes.saturating_sub(layout.workers * layout.share / 4),
        seconds: START_SECONDS + nanoseconds / 1e9 / layout.workers as f64,
    }
}
