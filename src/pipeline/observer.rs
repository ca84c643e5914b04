//! The bookkeeping of a run. Stages pass their results to an [`Observer`], which turns them into
//! the summary, the data behind the report, and warnings, so that no stage has to.

mod clusters;
mod snapshot;

use std::collections::BTreeMap;

pub use snapshot::Snapshot;

use super::read::RecordIndex;
use super::results::Tables;
use super::rows::{Edge, Member, RecordId, Score};
use super::search::Found;
use crate::error::Result;
use crate::exec::rows::{Dataflow, Rows};
use crate::humanize::{counted, counted_with};
use crate::metric::{Criterion, Steps};
use crate::report::{CutData, Matched, ReportData, Step, Summary};
use crate::setting::WORK_DIR;

/// The summary, report data and warnings of a finished run. They are the same on every worker.
#[derive(Default)]
pub struct Outcome {
    pub summary: Summary,
    pub report_data: ReportData,
    pub warnings: Vec<String>,
}

/// Collects one worker's statistics for the summary and the report. Every worker must call the
/// methods that return a `Result`, in the same order.
pub struct Observer<'a> {
    flow: Dataflow<'a>,
    /// The run's summary. A stage that already knows a total over all workers sets it here
    /// directly.
    pub summary: Summary,
    report_data: ReportData,
    warnings: Vec<String>,
}

/// A record that the report shows: its number, its name, and perhaps the start of its text.
pub type Description = (u64, String, Option<String>);

impl<'a> Observer<'a> {
    pub fn new(flow: Dataflow<'a>, criterion: &Criterion) -> Self {
        let report_data = ReportData::new(criterion);
        Self { flow, summary: Summary::default(), report_data, warnings: Vec::new() }
    }

    pub fn warn(&mut self, warning: impl Into<Option<String>>) {
        self.warnings.extend(warning.into());
    }

    /// Adds the first pass's counts of records and bytes to the summary, with any warnings about
    /// them.
    pub fn input(&mut self, index: &RecordIndex) {
        let (summary, workers) = (&mut self.summary, &index.counts_by_worker);
        summary.documents = index.total(|counts| counts.documents);
        summary.empty = index.total(|counts| counts.empty);
        summary.short_texts = index.total(|counts| counts.short);
        summary.rejected = index.total(|counts| counts.rejected);
        summary.resumed_splits = index.total(|counts| counts.resumed_splits);
        summary.documents_by_worker = workers.iter().map(|counts| counts.documents).collect();
        summary.bytes_by_worker = workers.iter().map(|counts| counts.bytes).collect();
        if let marks @ 2.. = index.total(|counts| counts.marks) {
            self.warn(format!(
                "{} are only a mark such as NA or null, and equal ones count as copies; \
                 if they stand for missing texts, make them empty",
                counted(marks, "text")
            ));
        }
        if let stale @ 1.. = index.total(|counts| counts.stale_splits) {
            self.warn(format!(
                "{} read again, for the inputs or the settings have changed, \
                 or what {WORK_DIR} held was damaged",
                counted_with(stale, "split", ["was", "were"])
            ));
        }
    }

    pub fn rejected(&mut self, file: &str, line: Option<u64>, reason: &str) {
        self.report_data.rejected(file, line, reason);
    }

    /// Records the counts at each tighter threshold. Call this before recording any pair, because
    /// the report samples pairs at those thresholds.
    pub fn steps(&mut self, criterion: &Criterion, counts: Vec<Step>) {
        self.summary.by_threshold = Some(counts);
        self.report_data.steps = Some(Steps::of(criterion));
    }

    pub fn common_passages(&mut self, passages: Vec<(String, u64)>) {
        self.report_data.passages = passages;
    }

    pub fn cuts(&mut self) -> &mut CutData {
        &mut self.report_data.cuts
    }

    /// Notes the matches that a search found, and the exact comparisons that this worker made.
    pub fn matches(&mut self, found: &Found) -> Result<()> {
        self.flow.begin("report");
        found
            .edges
            .for_each(|Edge { b, a, score }, ()| self.report_data.pair(a.0, b.0, score.value()))?;
        self.summary.candidates += self.flow.sum(found.comparisons)?;
        Ok(())
    }

    /// Notes each record that is an exact duplicate of an earlier one, as a match with this score.
    pub fn exact_duplicates(&mut self, members: &Rows<Member>, score: f64) -> Result<()> {
        self.flow.begin("report");
        members.read().for_each_head(|Member { node, record }| {
            if record != node.record() {
                self.report_data.pair(node.0, record.0, score);
            }
        })
    }

    /// Starts the report's histogram at this score, for a run that has no limit.
    pub fn start_at(&mut self, worst: f64) {
        self.report_data.start_at(worst);
    }

    /// Records for the report that `b` is the best match of `a`. `is_likely` is `Some` only if the
    /// two are each other's best, and then only for one direction of the pair.
    pub fn best_pair(
        &mut self,
        criterion: &Criterion,
        [a, b]: [RecordId; 2],
        score: Score,
        is_likely: Option<bool>,
    ) {
        let score = score.value();
        self.report_data.pair(a.0, b.0, score);
        if let Some(is_likely) = is_likely {
            self.report_data.mutual_pair(a.0, b.0, score, criterion.order(score), is_likely);
        }
    }

    pub fn matched(&mut self, matched: Matched) {
        self.report_data.matched = Some(matched);
    }

    /// Merges all workers' report data, which decides the records that the report shows. `describe`
    /// must return the name and text of each of those records that this worker read.
    pub fn describe_records(
        &mut self,
        describe: impl FnOnce(&ReportData) -> Result<Vec<Description>>,
    ) -> Result<()> {
        self.flow.begin("report");
        self.report_data = self.flow.reduce(&self.report_data, ReportData::merge)?;
        let described = self.flow.gather(&describe(&self.report_data)?)?;
        for (record, name, text) in described.into_iter().flatten() {
            self.report_data.describe(record, &name, text.as_deref());
        }
        Ok(())
    }

    /// Completes the summary with each stage's time and the resources used. Once this returns on
    /// any worker, all workers have written and synced their files of the result tables.
    pub fn finish(self, tables: Tables) -> Result<Outcome> {
        let Self { flow, mut summary, report_data, warnings } = self;
        tables.sync()?;
        let sent = if flow.leads_process() { flow.control.sent_bytes() } else { 0 };
        let workers =
            flow.gather(&(flow.stages(), flow.pool.spilled_bytes(), flow.pool.peak_bytes(), sent))?;
        let mut places = BTreeMap::new();
        for (worker, (stages, spilled, peak, sent)) in workers.into_iter().enumerate() {
            summary.spilled_bytes += spilled;
            summary.peak_reserved_bytes = summary.peak_reserved_bytes.max(peak);
            summary.sent_bytes += sent;
            for stage in stages {
                let place = *places.entry(stage.name.clone()).or_insert_with(|| {
                    summary.busy_by_worker.push((stage.name.clone(), vec![0.0; flow.peers]));
                    summary.seconds.push((stage.name, 0.0));
                    summary.seconds.len() - 1
                });
                summary.seconds[place].1 += stage.seconds / flow.peers as f64;
                summary.busy_by_worker[place].1[worker] = (stage.seconds - stage.idle).max(0.0);
            }
        }
        Ok(Outcome { summary, report_data, warnings })
    }
}
