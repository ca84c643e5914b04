//! How far to trust the result: the promised and audited recall, and what was left out.

use super::Report;
use crate::lsh::Plan;
use crate::report::charts;
use crate::report::words::{counted, escaped, grouped};

impl Report<'_> {
    pub(super) fn trust(&self) -> String {
        let (summary, Plan { banding, recall }, metric) =
            (self.summary, self.plan, self.criterion.metric);
        let promise = match banding.is_exhaustive() {
            true => "Every pair was compared, so none was missed.".into(),
            false => format!(
                "With {} of {}, a pair right on the {} is found with a chance of <b>{recall:.5}</b>, and a closer one with more.",
                counted(banding.bands as u64, "band"),
                counted(banding.rows as u64, "row"),
                metric.limit_name()
            ),
        };
        let audit = summary.audit.map_or("<code>--audit N</code> measures recall on this corpus.".into(), |audit| {
            let recall = audit.recall.map_or("none".into(), |recall| format!("{recall:.4}"));
            format!(
                "An audit of {} found {} of their {}: a recall of <b>{recall}</b>, with a 95% interval of {:.4} to {:.4}.",
                counted(audit.records, "record"), grouped(audit.found), counted(audit.true_pairs, "true pair"), audit.low, audit.high
            )
        });
        let rejections = self.findings.rejections.iter().map(|bad| {
            let line = bad.line.map_or(String::new(), |line| format!(":{line}"));
            format!(
                "<p class=note><code>{}{line}</code> {}</p>",
                escaped(&bad.file),
                escaped(&bad.reason)
            )
        });
        format!(
            "<div class=two><div>{}</div><div><p>No pair is false: each was compared exactly, among {}.</p><p>{promise}</p><p>{audit}</p>\
             <p>{} empty and matched nothing. {} rejected.</p>{}</div></div>",
            charts::curve(&self.curve, self.criterion.limit, metric.column()),
            counted(summary.candidates, "comparison"),
            counted(summary.empty, "record") + if summary.empty == 1 { " was" } else { " were" },
            counted(summary.rejected, "record")
                + if summary.rejected == 1 { " was" } else { " were" },
            rejections.collect::<String>(),
        )
    }
}
