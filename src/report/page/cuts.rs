//! The page of a `trim`: how much was cut, some cuts inside their records, and where they came from.

use std::cmp::Reverse;

use super::Report;
use crate::humanize::{counted, grouped, percent, plural};
use crate::report::charts;
use crate::report::cuts::TrimmedRecord;
use crate::report::html::escaped;

impl Report<'_> {
    /// The settings to show under the title, and the sections.
    pub(super) fn of_trim(&self) -> (String, Vec<(String, String)>) {
        let settings = &self.summary.settings;
        let (words, unit) = (&settings["min_words"], settings["unit"].as_str().unwrap_or_default());
        let sections = [
            ("How much was cut?", self.amount_cut()),
            ("Are the cuts right?", self.sampled_cuts()),
            ("Which records were repeated most?", self.sources()),
        ];
        let sections = sections.map(|(question, answer)| (question.into(), answer));
        (format!("{unit}s within repeated runs of {words} words"), sections.into())
    }

    fn amount_cut(&self) -> String {
        let (summary, records) = (self.summary, self.summary.documents);
        let [trimmed, removed, characters] =
            [summary.trimmed, summary.removed, summary.characters_cut]
                .map(Option::unwrap_or_default);
        let figures = [
            (records, plural(records, "record")),
            (trimmed, format!("trimmed ({})", percent(trimmed, records))),
            (removed, format!("removed ({})", percent(removed, records))),
            (characters, format!("{} cut", plural(characters, "character"))),
        ];
        let figures =
            figures.map(|(count, what)| format!("<div><b>{}</b>{what}</div>", grouped(count)));
        format!("<div class=figures>{}</div>", figures.concat())
    }

    fn sampled_cuts(&self) -> String {
        let stretch = |(place, text): (usize, &String)| match place % 2 {
            0 => escaped(text),
            _ => format!("<mark>{}</mark>", escaped(text)),
        };
        let record = |TrimmedRecord { id, cuts, stretches, .. }: &TrimmedRecord| {
            let text = String::from_iter(stretches.iter().enumerate().map(stretch));
            let more = if *cuts > stretches.len() / 2 { " […]" } else { "" };
            let (id, cuts) = (escaped(id), counted(*cuts as u64, "cut"));
            format!(
                "<p><code>{id}</code> <span class=note>{cuts}</span></p><pre>{text}{more}</pre>"
            )
        };
        match &self.report_data.cuts.samples[..] {
            _ if !self.excerpts => "<p>This report quotes no text.</p>".into(),
            [] => "<p>No record lost a part of its text.</p>".into(),
            samples => format!(
                "<p class=note>Trimmed records drawn at random. What is marked was cut. If you \
                 would keep it, ask for more words.</p>{}",
                String::from_iter(samples.iter().map(record))
            ),
        }
    }

    fn sources(&self) -> String {
        let bar = |&(Reverse(characters), ref id, cuts): &(Reverse<u64>, String, u64)| {
            let shown = format!("{} in {}", grouped(characters), counted(cuts, "cut"));
            (format!("<code>{}</code>", escaped(id)), characters as f64, shown)
        };
        format!(
            "<p class=note>The characters of the cuts that each is the source of.</p>{}",
            charts::bars(&Vec::from_iter(self.report_data.cuts.sources.iter().map(bar)))
        )
    }
}
