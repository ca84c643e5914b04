//! The last steps of a command that runs the pipeline: the report, the summary and a closing line.

use std::time::Instant;

use super::Command;
use super::session::Session;
use crate::error::{Error, Result};
use crate::exec::{Runtime, Supervisor};
use crate::humanize::{counted, grouped, rounded};
use crate::io::output::{Cell, Destination};
use crate::metric::{Criterion, Family};
use crate::pipeline::Outcome;
use crate::plan::{Curve, Plan};
use crate::report::{Labelled, Precision, Report, Reviewed, Summary};

pub struct Run<'a> {
    pub criterion: &'a Criterion,
    pub family: &'a dyn Family,
    pub plan: Plan,
    pub to: &'a Destination,
}

impl Session<'_> {
    /// Returns the completed summary. If `writes` is true, also writes the report.
    pub fn draft(&self, run: &Run, outcome: &Outcome, writes: bool) -> Result<Summary> {
        let mut summary = outcome.summary.clone();
        let plan = (self.job.command != Command::Trim).then_some(run.plan);
        (summary.command, summary.plan, summary.settings) =
            (self.job.command.name(), plan, self.settings.clone());
        if run.to.takes_all() && writes {
            let (started, seconds) = (Instant::now(), self.started.elapsed().as_secs_f64());
            if self.job.command != Command::Export && !self.job.command.revises_store() {
                let curve = Curve::of(run.plan.banding, run.criterion, run.family).points(100);
                let report = Report {
                    summary: &summary,
                    report_data: &outcome.report_data,
                    criterion: run.criterion,
                    plan: run.plan,
                    curve,
                    seconds,
                    excerpts: !self.job.no_excerpts,
                };
                run.to.write_report(report.render())?;
            }
            summary
                .seconds
                .iter_mut()
                .filter(|(stage, _)| stage == "report")
                .for_each(|stage| stage.1 += started.elapsed().as_secs_f64());
            summary.seconds.push(("total".into(), self.started.elapsed().as_secs_f64()));
        }
        Ok(summary)
    }

    /// For `match`, writes `review.csv`, the pairs for a person to label. If labels were given,
    /// prints the score cut-off and the precision estimated from them.
    fn ask_for_labels(
        &self,
        run: &Run,
        Outcome { summary, report_data, .. }: &Outcome,
    ) -> Result<()> {
        let Some(matched) = &report_data.matched else { return Ok(()) };
        let rows = matched.review.iter().map(|Reviewed { records, ids: [a, b], score }| {
            let [a_text, b_text] = records.map(|record| {
                report_data.text(record).map_or(Cell::Null, |text| Cell::Text(text.trim()))
            });
            [Cell::Text(a), Cell::Text(b), Cell::Number(*score), a_text, b_text, Cell::Null]
        });
        if !run.to.write_review(&Vec::from_iter(rows))? {
            self.context.say("review.csv may hold labels, so it was left as it is; to get more pairs to label, first move it elsewhere");
        }
        if let Some(Labelled { labels, cut, precision: Some(Precision { estimate, low, high }) }) =
            summary.labelled
        {
            let cut = cut.map_or(String::new(), |cut| format!("the cut is {} and ", rounded(cut)));
            self.context.say(format!(
                "by {}, {cut}precision is about {estimate:.2} (95% interval {low:.2} to {high:.2})",
                counted(labels, "label")
            ));
        }
        Ok(())
    }

    pub fn conclude(
        self,
        runtime: &Runtime,
        run: Run,
        mut outcome: Outcome,
    ) -> Result<super::Summary> {
        outcome.summary.lost_processes = runtime.lost_processes();
        outcome.warnings.iter().for_each(|warning| self.context.warn(warning));
        let summary = self.draft(&run, &outcome, runtime.concludes)?;
        if runtime.concludes {
            self.ask_for_labels(&run, &outcome)?;
        }
        if let Some(directory) = run.to.directory().filter(|_| runtime.concludes) {
            if self.context.is_cancelled() {
                return Err(Error::cancelled());
            }
            runtime.control.check_awake()?;
            directory.write_summary(&summary)?;
        }
        if let Some(audit) = summary.audit {
            let (low, high, promised) = (audit.low, audit.high, run.plan.recall);
            let measured = audit.recall.map_or("cannot be measured".into(), |recall| {
                format!("is {recall:.4} (95% interval {low:.4} to {high:.4})")
            });
            let (records, pairs) =
                (counted(audit.records, "record"), counted(audit.true_pairs, "true pair"));
            self.context.say(format!(
                "audit: found {} of the {pairs} of {records}, so recall {measured}; \
                 promised at the limit: {promised:.4}",
                audit.found
            ));
        }
        self.context.say(format!(
            "{} in {:.2} s",
            totals(&summary),
            self.started.elapsed().as_secs_f64()
        ));
        serde_json::to_value(&summary).map(super::Summary).map_err(Error::internal)
    }
}

fn totals(summary: &Summary) -> String {
    let others: u64 = summary.against.iter().flatten().map(|file| file.documents).sum();
    let mut parts = vec![counted(summary.documents - others, "document")];
    if others > 0 {
        parts[0] += &format!(" against {}", grouped(others));
    } else if Command::named(summary.command).is_some_and(Command::revises_store) {
        parts.clear();
    }
    parts.extend((summary.empty > 0).then(|| format!("{} empty", grouped(summary.empty))));
    if let Some(changes) = summary.changes {
        parts.extend(changes.by_kind().map(|(count, what)| format!("{} {what}", grouped(count))));
        parts.push(format!(
            "generation {} holds {}",
            changes.generation,
            counted(changes.stored, "record")
        ));
    }
    if let Some((trimmed, characters)) = summary.trimmed.zip(summary.characters_cut) {
        let [trimmed, removed] = [trimmed, summary.removed.unwrap_or(0)].map(grouped);
        let (read, characters) = (parts.join(", "), counted(characters, "character"));
        return format!("{read}, {trimmed} trimmed, {removed} removed, {characters} cut");
    }
    parts.extend(summary.pairs.map(|pairs| counted(pairs, "pair")));
    parts.push(summary.likely.map_or(counted(summary.clusters, "cluster"), |likely| {
        format!("{} likely", grouped(likely))
    }));
    parts.extend(summary.removed.map(|removed| format!("{} removed", grouped(removed))));
    parts.join(", ")
}
