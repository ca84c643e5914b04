//! What a run tells of itself at the end, gathered from all workers.

use std::collections::BTreeMap;

use super::read::RecordIndex;
use super::results::Tables;
use crate::error::Result;
use crate::exec::WorkerContext;
use crate::humanize::counted_with;
use crate::metric::Criterion;
use crate::report::{ReportData, Summary};

#[derive(Default)]
pub struct Outcome {
    pub summary: Summary,
    pub report_data: ReportData,
    pub warnings: Vec<String>,
}

impl Outcome {
    pub fn new(criterion: &Criterion) -> Self {
        Self { report_data: ReportData::new(criterion), ..Self::default() }
    }

    pub fn count_input(&mut self, record_index: &RecordIndex) {
        let summary = &mut self.summary;
        summary.documents = record_index.total(|counts| counts.documents);
        summary.empty = record_index.total(|counts| counts.empty);
        summary.rejected = record_index.total(|counts| counts.rejected);
        summary.resumed_splits = record_index.total(|counts| counts.resumed_splits);
        summary.documents_by_worker =
            record_index.counts_by_worker.iter().map(|counts| counts.documents).collect();
        summary.bytes_by_worker =
            record_index.counts_by_worker.iter().map(|counts| counts.bytes).collect();
        if let stale @ 1.. = record_index.total(|counts| counts.stale_splits) {
            self.warnings.push(format!(
                "{} read again, for the inputs or the settings have changed, \
                 or what --work-dir held was damaged",
                counted_with(stale, "split", ["was", "were"])
            ));
        }
    }

    /// Merges the report data of all workers. `describe` gives the name and perhaps the text of those
    /// of the records on the page that this worker has.
    pub fn merge_report_data(
        &mut self,
        ctx: &WorkerContext,
        describe: impl FnOnce(&[u64]) -> Result<Vec<(u64, String, Option<String>)>>,
    ) -> Result<()> {
        ctx.begin("report");
        let merged = ctx.gather(&self.report_data)?.into_iter().reduce(|mut all, more| {
            all.merge(more);
            all
        });
        self.report_data = merged.unwrap_or_default();
        for (record, name, text) in
            ctx.gather(&describe(&self.report_data.wanted())?)?.into_iter().flatten()
        {
            self.report_data.describe(record, &name, text.as_deref());
        }
        Ok(())
    }

    /// Once this returns anywhere, every worker has finished and synced its parts.
    pub fn close(mut self, &Tables { ctx, to }: &Tables) -> Result<Self> {
        ctx.begin("sync");
        to.directory().map_or(Ok(()), |directory| directory.sync_parts(ctx.index))?;
        let sent = if ctx.leads_process() { ctx.control.sent_bytes() } else { 0 };
        let workers = ctx.gather(&(ctx.stages(), ctx.pool.spilled_bytes(), sent))?;
        let (summary, mut places) = (&mut self.summary, BTreeMap::new());
        for (worker, (stages, spilled, sent)) in workers.into_iter().enumerate() {
            summary.spilled_bytes += spilled;
            summary.sent_bytes += sent;
            for stage in stages {
                let place = *places.entry(stage.name.clone()).or_insert_with(|| {
                    summary.busy_by_worker.push((stage.name.clone(), vec![0.0; ctx.peers]));
                    summary.seconds.push((stage.name, 0.0));
                    summary.seconds.len() - 1
                });
                summary.seconds[place].1 += stage.seconds / ctx.peers as f64;
                summary.busy_by_worker[place].1[worker] = (stage.seconds - stage.idle).max(0.0);
            }
        }
        Ok(self)
    }
}
