//! How far to trust the result: the promised and audited recall, and what was left out.

use super::Report;
use crate::humanize::{counted, counted_with, grouped};
use crate::plan::Plan;
use crate::report::charts;
use crate::report::html::escaped;

impl Report<'_> {
    pub(super) fn trust(&self) -> String {
        let curve =
            charts::curve(&self.curve, self.criterion.limit, self.criterion.metric.column());
        format!(
            "<div class=two><div>{curve}</div><div>{}</div></div>",
            self.assurances(&self.promise())
        )
    }

    pub(super) fn assurances(&self, promise: &str) -> String {
        let summary = self.summary;
        let were = |count| counted_with(count, "record", ["was", "were"]);
        let shown = self.report_data.rejections.len();
        let rest = charts::cut_short(shown, summary.rejected, "first", "rejected/");
        let rejections = self.report_data.rejections.iter().map(|bad| {
            let line = bad.line.map_or(String::new(), |line| format!(":{line}"));
            let (file, reason) = (escaped(&bad.file), escaped(&bad.reason));
            format!("<p class=note><code>{file}{line}</code> {reason}</p>")
        });
        format!(
            "<p>No score is wrong: each pair was compared exactly, among {}.</p><p>{promise}</p><p>{}</p>\
             <p>{} empty and matched nothing. {} rejected.</p>{}",
            counted(summary.candidates, "comparison"),
            self.audit(),
            were(summary.empty),
            were(summary.rejected),
            rejections.chain([rest]).collect::<String>(),
        )
    }

    fn promise(&self) -> String {
        let Plan { banding, recall } = self.plan;
        if banding.is_screened() {
            return format!(
                "Every pair was screened by short codes. One right on the {} passes with a chance \
                 of <b>{recall:.5}</b>, and a closer one with more.",
                self.criterion.metric.limit_name()
            );
        } else if banding.is_exhaustive() {
            return "The search is exact, so no pair was missed.".into();
        }
        format!(
            "With {} of {}, a pair right on the {} is found with a chance of <b>{recall:.5}</b>, \
             and a closer one with more.",
            counted(banding.bands as u64, "band"),
            counted(banding.rows as u64, "row"),
            self.criterion.metric.limit_name()
        )
    }

    fn audit(&self) -> String {
        let Some(audit) = self.summary.audit else {
            return "<code>--audit N</code> measures recall on this corpus.".into();
        };
        let records = counted(audit.records, "record");
        let Some(recall) = audit.recall else {
            return format!("An audit of {records} met no true pair, so it measures nothing.");
        };
        format!(
            "An audit of {records} found {} of {}: a recall of <b>{recall:.4}</b>, \
             with a 95% interval of {:.4} to {:.4}.",
            grouped(audit.found),
            counted(audit.true_pairs, "true pair"),
            audit.low,
            audit.high
        )
    }
}
