//! What a run over a corpus would roughly cost, by the model that chose its plan.

use serde::Serialize;

use crate::exec::Layout;
use crate::io::Corpus;
use crate::pipeline::read::Survey;
use crate::plan::{CostModel, Plan};

/// Nanoseconds to read one byte of input, excluding the work of turning its record into an item.
const BYTE: f64 = 0.8;
/// The cost of one record, and below of one output pair, under any banding: (nanoseconds, bytes).
const RECORD: (f64, f64) = (600.0, 130.0);
const PAIR: (f64, f64) = (300.0, 60.0);
const START_SECONDS: f64 = 0.01;

#[derive(Serialize)]
pub struct Forecast {
    pub records: u64,
    pub candidates: u64,
    /// The bytes of data that the run holds. `disk_bytes` is the part that would spill to
    /// `--temp-dir`.
    pub bytes: usize,
    pub disk_bytes: usize,
    pub seconds: f64,
}

/// Estimates the cost of a run whose first pass hashes with `opening`, and whose search then uses
/// `plan`.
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
        // Data spills beyond a quarter of each worker's memory, because the rest is for sorting.
        disk_bytes: bytes.saturating_sub(layout.workers * layout.share / 4),
        seconds: START_SECONDS + nanoseconds / 1e9 / layout.workers as f64,
    }
}
