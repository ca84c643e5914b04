//! Where the time went, by stage and by worker.

use super::Report;
use crate::humanize::counted;
use crate::report::charts::{self, Bar};
use crate::size::Size;

/// Beyond this many workers, only the busiest are shown.
const MAX_WORKERS: usize = 32;

impl Report<'_> {
    pub(super) fn time(&self) -> String {
        let summary = self.summary;
        let stages: Vec<Bar> = summary
            .seconds
            .iter()
            .map(|(stage, seconds)| (stage.clone(), *seconds, format!("{seconds:.2} s")))
            .collect();
        let worker = |(worker, &documents): (usize, &u64)| {
            let busy: f64 = summary.busy_by_worker.iter().map(|(_, seconds)| seconds[worker]).sum();
            (format!("{worker}: {}", counted(documents, "record")), busy, format!("{busy:.2} s"))
        };
        let mut workers: Vec<Bar> =
            summary.documents_by_worker.iter().enumerate().map(worker).collect();
        let all = workers.len() as u64;
        if workers.len() > MAX_WORKERS {
            workers.sort_by(|a, b| b.1.total_cmp(&a.1));
            workers.truncate(MAX_WORKERS);
        }
        format!(
            "<div class=two><div><h3>By stage</h3>{}</div><div>\
             <h3>By worker, less its waiting</h3>{}{}\
             <p class=note>Spilled to disk: {}B. Sent between processes: {}B.</p></div></div>",
            charts::bars(&stages),
            charts::bars(&workers),
            charts::cut_short(workers.len(), all, "busiest", "summary.json"),
            Size(summary.spilled_bytes as usize),
            Size(summary.sent_bytes as usize)
        )
    }
}
