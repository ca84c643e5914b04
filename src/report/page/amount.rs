//! How much is duplicated: the totals, and where the matches and clusters lie.

use super::Report;
use crate::humanize::{grouped, percent, plural, rounded};
use crate::report::charts::{self, Bar};
use crate::report::data::{BINS, SIZE_CLASSES};
use crate::report::html::escaped;

impl Report<'_> {
    pub(super) fn amount(&self) -> String {
        let summary = self.summary;
        let records = summary
            .changes
            .filter(|_| summary.removed.is_none())
            .map_or(summary.documents, |changes| changes.stored);
        // No `--against` record is removed, so leave those out of the percentage's base.
        let records = (summary.sources.as_ref())
            .map_or(records, |sources| sources.iter().map(|source| source.documents).sum());
        let spare = summary.removed.unwrap_or(summary.clustered - summary.clusters);
        let what = summary.removed.map_or(plural(spare, "duplicate"), |_| "removed".into());
        let mut figures = vec![
            (records, plural(records, "record")),
            (spare, format!("{what} ({})", percent(spare, records))),
        ];
        figures.extend(summary.pairs.map(|pairs| (pairs, plural(pairs, "pair"))));
        figures.push((summary.clusters, plural(summary.clusters, "cluster")));
        if let Some(changes) = summary.changes {
            figures.extend(changes.by_kind().map(|(count, what)| (count, what.into())));
        }
        let figures: String = figures
            .iter()
            .map(|(count, what)| format!("<div><b>{}</b>{what}</div>", grouped(*count)))
            .collect();
        let (losses, matched) = (self.losses(), self.matched_files());
        format!("<div class=figures>{figures}</div><div class=two>{losses}{matched}</div>")
    }

    /// The histogram of the matches' scores. Empty if the report charts results by threshold
    /// instead.
    pub(super) fn scores(&self) -> String {
        let report_data = self.report_data;
        if report_data.steps.is_some() {
            return String::new();
        }
        let range = |bin| self.range(report_data.edge(bin), report_data.edge(bin + 1));
        let scores =
            Vec::from_iter((0..BINS).map(|bin| bar(range(bin), report_data.histogram[bin])));
        format!(
            "<h3>Matches by {}</h3>{}<p class=note>Exact matches, not shown: {}. \
             Records that are the same count as one.</p>",
            self.criterion.metric.column(),
            charts::histogram(&scores, [0, BINS].map(|bin| rounded(report_data.edge(bin)))),
            grouped(report_data.histogram[BINS]),
        )
    }

    pub(super) fn sizes_and_files(&self) -> String {
        let report_data = self.report_data;
        let sizes = report_data
            .sizes
            .iter()
            .enumerate()
            .filter(|(_, class)| class.clusters > 0)
            .map(|(index, class)| {
                let label = match (SIZE_CLASSES[index], SIZE_CLASSES.get(index + 1)) {
                    (least, Some(next)) if *next == least + 1 => grouped(least),
                    (least, Some(next)) => format!("{} to {}", grouped(least), grouped(next - 1)),
                    (least, None) => format!("{} or more", grouped(least)),
                };
                (
                    label,
                    class.records as f64,
                    format!("{} in {}", grouped(class.records), grouped(class.clusters)),
                )
            });
        let files: Vec<Bar> = report_data
            .files
            .iter()
            .map(|(count, file)| bar(format!("<code>{}</code>", escaped(file)), count.0))
            .collect();
        let files = if files.is_empty() {
            String::new()
        } else {
            let what = "files with most duplicates";
            let rest = charts::cut_short(files.len(), report_data.file_count, what, "clusters/");
            format!(
                "<div><h3>Files with the most duplicates</h3>{}{rest}</div>",
                charts::bars(&files)
            )
        };
        format!(
            "<div class=two><div><h3>Records in clusters, by cluster size</h3>{}</div>{files}</div>",
            charts::bars(&sizes.collect::<Vec<_>>()),
        )
    }
}

fn bar(label: String, count: u64) -> Bar {
    (label, count as f64, grouped(count))
}
