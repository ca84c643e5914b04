//! What a run tells of itself at the end, gathered from all workers.

use std::collections::BTreeMap;

use super::Crew;
use super::read::Ledger;
use super::results::Tables;
use crate::error::Result;
use crate::lsh::Criterion;
use crate::output::Summary;
use crate::report::Findings;
use crate::words::counted_with;

#[derive(Default)]
pub struct Outcome {
    pub summary: Summary,
    pub findings: Findings,
    pub warnings: Vec<String>,
}

impl Outcome {
    pub fn new(criterion: &Criterion) -> Self {
        Self { findings: Findings::new(criterion), ..Self::default() }
    }

    pub fn count_input(&mut self, ledger: &Ledger) {
        let summary = &mut self.summary;
        summary.documents = ledger.total(|tally| tally.documents);
        summary.empty = ledger.total(|tally| tally.empty);
        summary.rejected = ledger.total(|tally| tally.rejected);
        summary.resumed_splits = ledger.total(|tally| tally.resumed_splits);
        summary.documents_by_worker = ledger.tallies.iter().map(|tally| tally.documents).collect();
        summary.bytes_by_worker = ledger.tallies.iter().map(|tally| tally.bytes).collect();
        if let stale @ 1.. = ledger.total(|tally| tally.stale_splits) {
            self.warnings.push(format!(
                "{} read again, for the inputs or the settings have changed, \
                 or what --work-dir held was damaged",
                counted_with(stale, "split", ["was", "were"])
            ));
        }
    }

    /// Merges the findings of all workers. `describe` gives the name and perhaps the text of those
    /// of the records on the page that this worker has.
    pub fn merge_findings(
        &mut self,
        crew: &Crew,
        describe: impl FnOnce(&[u64]) -> Result<Vec<(u64, String, Option<String>)>>,
    ) -> Result<()> {
        crew.begin("report");
        let merged = crew.gather(&self.findings)?.into_iter().reduce(|mut all, more| {
            all.merge(more);
            all
        });
        self.findings = merged.unwrap_or_default();
        for (record, name, text) in
            crew.gather(&describe(&self.findings.wanted())?)?.into_iter().flatten()
        {
            self.findings.describe(record, &name, text.as_deref());
        }
        Ok(())
    }

    /// Once this returns anywhere, every worker has finished and synced its parts.
    pub fn close(mut self, &Tables { crew, to }: &Tables) -> Result<Self> {
        crew.begin("sync");
        to.directory().map_or(Ok(()), |directory| directory.sync_parts(crew.index))?;
        let sent = if crew.leads_process() { crew.control.sent_bytes() } else { 0 };
        let workers = crew.gather(&(crew.stages(), crew.space.spilled_bytes(), sent))?;
        let (summary, mut places) = (&mut self.summary, BTreeMap::new());
        for (worker, (stages, spilled, sent)) in workers.into_iter().enumerate() {
            summary.spilled_bytes += spilled;
            summary.sent_bytes += sent;
            for stage in stages {
                let place = *places.entry(stage.name.clone()).or_insert_with(|| {
                    summary.busy_by_worker.push((stage.name.clone(), vec![0.0; crew.peers]));
                    summary.seconds.push((stage.name, 0.0));
                    summary.seconds.len() - 1
                });
                summary.seconds[place].1 += stage.seconds / crew.peers as f64;
                summary.busy_by_worker[place].1[worker] = (stage.seconds - stage.idle).max(0.0);
            }
        }
        Ok(self)
    }
}
