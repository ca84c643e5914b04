//! The report's section on what `dedup` would remove at other thresholds or radii.

use super::Report;
use crate::humanize::{grouped, percent, rounded};
use crate::report::{Step, charts};

fn limit(step: &Step) -> f64 {
    step.threshold.or(step.radius).unwrap_or_default()
}

impl Report<'_> {
    /// A chart and table of the records removed at each threshold. If the run did not count those,
    /// a note on how to get them.
    pub(super) fn thresholds(&self) -> String {
        let name = self.criterion.metric.limit_name();
        let Some(steps) = &self.summary.by_threshold else {
            return format!(
                "<p class=note>To see what another {name} would remove, run <code>nearjoin join\
                 </code> with the loosest that you would consider, and with <code>--out</code>.</p>"
            );
        };
        let against = self.summary.against.iter().flatten().map(|file| file.documents);
        let records = self.summary.documents - against.sum::<u64>();
        let row = |step: &Step| {
            format!(
                "<tr><td>{}<td class=number>{} ({})<td class=number>{}<td class=number>{}",
                rounded(limit(step)),
                grouped(step.removed),
                percent(step.removed, records),
                grouped(step.pairs),
                grouped(step.clusters)
            )
        };
        let points = Vec::from_iter(steps.iter().map(|step| (limit(step), step.removed)));
        format!(
            "<h3>Records that dedup would remove, by {name}</h3><div class=two><div>{}</div>\
             <div class=wide><table class=list><tr><th>{name}<th class=number>removed\
             <th class=number>pairs<th class=number>clusters{}</table></div></div>",
            charts::counts(&points, name),
            steps.iter().map(row).collect::<String>()
        )
    }
}
