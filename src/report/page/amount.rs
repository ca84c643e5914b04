//! How much is duplicated: the totals, and where the matches and clusters lie.

use std::cmp::Reverse;

use super::Report;
use crate::humanize::{grouped, percent, plural, rounded};
use crate::report::charts::{self, Bar};
use crate::report::data::{BINS, SIZE_CLASSES};
use crate::report::html::escaped;

impl Report<'_> {
    pub(super) fn amount(&self) -> String {
        let (summary, report_data) = (self.summary, self.report_data);
        let records = summary
            .changes
            .filter(|_| summary.removed.is_none())
            .map_or(summary.documents, |changes| changes.stored);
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

        let bar = |label: String, count: u64| (label, count as f64, grouped(count));
        let scores: Vec<Bar> =
            (0..BINS).map(|bin| bar(self.range(bin, 1), report_data.histogram[bin])).collect();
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
            format!("<h3>Files with the most duplicates</h3>{}", charts::bars(&files))
        };
        format!(
            "<div class=figures>{figures}</div><div class=two><div><h3>Matches by {}</h3>{}\
             <p class=note>Exact matches, not shown: {}. Records that are the same count as one.</p></div>\
             <div><h3>Records in clusters, by cluster size</h3>{}</div></div>{files}{}",
            self.criterion.metric.column(),
            charts::histogram(&scores, [0, BINS].map(|bin| rounded(report_data.edge(bin)))),
            grouped(report_data.histogram[BINS]),
            charts::bars(&sizes.collect::<Vec<_>>()),
            self.matched_files()
        )
    }

    fn matched_files(&self) -> String {
        let bar = |(matched, file, records): &(Reverse<u64>, String, u64)| {
            let shown = format!(
                "{} of {} ({})",
                grouped(matched.0),
                grouped(*records),
                percent(matched.0, *records)
            );
            (format!("<code>{}</code>", escaped(file)), matched.0 as f64 / *records as f64, shown)
        };
        match &self.report_data.matched_files[..] {
            [] => String::new(),
            files => format!(
                "<h3>How much of the other side was found</h3>{}",
                charts::bars(&Vec::from_iter(files.iter().map(bar)))
            ),
        }
    }
}
