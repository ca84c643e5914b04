//! The report's section for judging the threshold: example pairs from each range of scores.

use super::Report;
use crate::humanize::rounded;
use crate::metric::Metric;
use crate::report::data::Sample;
use crate::report::difference::{marked, marked_in_any_order};
use crate::report::passage::marked_inside;

impl Report<'_> {
    /// Returns both texts as HTML, marking what differs or, under containment, what the longer text
    /// shares with the shorter.
    fn marked(&self, a: &str, b: &str) -> [String; 2] {
        match self.criterion.metric {
            Metric::Containment if a.len() >= b.len() => marked_inside(a, b),
            Metric::Containment => {
                let [page, passage] = marked_inside(b, a);
                [passage, page]
            }
            Metric::Tfidf => marked_in_any_order(a, b),
            _ => marked(a, b),
        }
    }

    pub(super) fn legend(&self) -> &'static str {
        match self.criterion.metric {
            _ if !self.excerpts => "",
            Metric::Containment => {
                "What the longer text has of the shorter is <mark>marked</mark>."
            }
            _ => "What differs is <mark>marked</mark>.",
        }
    }

    pub(super) fn pair(&self, sample: &Sample) -> String {
        let (a, b) = (self.text(sample.a), self.text(sample.b));
        let texts =
            a.map(|a| self.marked(a, b.unwrap_or(a)).map(|text| format!("<pre>{text}</pre>")));
        let [left, right] = texts.unwrap_or_default();
        let (column, right) = (self.criterion.metric.column(), b.map_or(String::new(), |_| right));
        format!(
            "<div class=note>{column} {}</div><div class=pair><div>{}{left}</div>\
                 <div>{}{right}</div></div>",
            rounded(sample.score()),
            self.id(sample.a),
            self.id(sample.b)
        )
    }

    /// HTML with example pairs from each range of scores. Empty if no pair was found.
    pub(super) fn ranges(&self) -> String {
        let ranges =
            self.report_data.samples.iter().enumerate().filter(|(_, samples)| !samples.is_empty());
        (ranges.enumerate())
            .map(|(place, (range, samples))| {
                let (open, label) = (
                    if place == 0 { " open" } else { "" },
                    self.range(
                        self.report_data.range_edge(range),
                        self.report_data.range_edge(range + 1),
                    ),
                );
                format!(
                    "<details{open}><summary>{label}</summary>{}</details>",
                    samples.iter().map(|sample| self.pair(sample)).collect::<String>()
                )
            })
            .collect()
    }

    pub(super) fn samples(&self) -> String {
        let ranges = self.ranges();
        match ranges.is_empty() {
            true => "<p>No pair was found. <code>nearjoin plan</code> shows \
                 how close the records come.</p>"
                .into(),
            false => format!(
                "{}{}<h3>Sample pairs</h3><p class=note>Drawn at random, the loosest first. Choose \
                 the first range whose pairs are duplicates to you. {}</p>{ranges}",
                self.thresholds(),
                self.scores(),
                self.legend()
            ),
        }
    }
}
