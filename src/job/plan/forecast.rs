//! What a run over a corpus would roughly cost.

use serde::Serialize;

use crate::error::Result;
use crate::exec::Layout;
use crate::io::Corpus;
use crate::plan::{Plan, Planner, Sample};

#[derive(Serialize)]
pub struct Forecast {
    pub records: u64,
    pub candidates: u64,
    /// All that the run holds. What is over `--memory` goes to `--temp-dir`.
    pub bytes: usize,
    pub seconds: f64,
}

pub fn forecast(
    planner: &Planner,
    plan: Plan,
    sample: &Sample,
    corpus: &Corpus,
    layout: &Layout,
) -> Result<Forecast> {
    /// Reading a byte, and what a record costs whatever the banding, in nanoseconds and in bytes.
    const BYTE: f64 = 1.0;
    const RECORD: (f64, f64) = (1000.0, 160.0);
    let (records, each) = (corpus.count_records()?, planner.estimate(plan.banding));
    let (count, item) = (records as f64, 8.0 * sample.words);
    let candidates = each.candidates.min((count - 1.0).max(0.0) / 2.0);
    let held = if plan.banding.is_exhaustive() {
        item
    } else {
        24.0 * candidates + item * candidates.min(1.0)
    };
    Ok(Forecast {
        records,
        candidates: (count * candidates) as u64,
        bytes: (count * (RECORD.1 + 8.0 * plan.banding.bands as f64 + 2.0 * held)) as usize
            + (16 << 20),
        seconds: (BYTE * corpus.bytes() as f64 + count * (RECORD.0 + each.nanoseconds))
            / 1e9
            / layout.workers as f64,
    })
}
