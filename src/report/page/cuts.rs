//! The report's sections on text that records share: what `trim` has cut, or for other commands the
//! commonest passages.

use std::cmp::Reverse;

use super::Report;
use crate::humanize::{counted, grouped, percent, plural};
use crate::report::charts;
use crate::report::cuts::{TrimmedRecord, abridged};
use crate::report::html::escaped;

impl Report<'_> {
    /// For a `trim`: the line of settings to show under the title, and each section's heading and
    /// HTML.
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

    pub(super) fn common_passages(&self) -> Option<(String, String)> {
        let passage = |(words, percent): &(String, u64)| {
            format!("<p class=note>In about {percent}%</p><pre>{}</pre>", escaped(&abridged(words)))
        };
        let passages = String::from_iter(self.report_data.passages.iter().map(passage));
        let effect = match self.summary.common_shingles {
            Some(count) => format!("This run left {} out.", counted(count, "common shingle")),
            None => "<code>--ignore-common</code> compares records without such text, and \
                     <code>nearjoin trim</code> cuts it out."
                .into(),
        };
        let answer =
            format!("<p class=note>Passages as their words, from a sample. {effect}</p>{passages}");
        (!passages.is_empty()).then(|| ("What do many records share?".into(), answer))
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
                "<p><code>{id}</code> <span class=note>{cuts}</span></p><pre class=cuts>{text}{more}</pre>"
            )
        };
        match &self.report_data.cuts.samples[..] {
            _ if !self.excerpts => "<p>This report quotes no text.</p>".into(),
            [] => "<p>No record lost a part of its text.</p>".into(),
            samples => format!(
                "<p class=note>Different cuts, drawn at random. What is <mark>marked</mark> was \
                 cut. If you would keep it, raise <code>--min-words</code>.</p>{}",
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
