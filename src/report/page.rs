//! Renders the HTML report, with a section for each question that a person asks after a run.

mod amount;
mod cuts;
mod largest;
mod matches;
mod samples;
mod sources;
mod thresholds;
mod time;
mod trust;

use super::ReportData;
use super::html::escaped;
use crate::humanize::rounded;
use crate::metric::Criterion;
use crate::plan::Plan;
use crate::report::Summary;

pub struct Report<'a> {
    pub summary: &'a Summary,
    pub report_data: &'a ReportData,
    pub criterion: &'a Criterion,
    pub plan: Plan,
    /// Scores, ascending, each with the chance of finding a pair that has it.
    pub curve: Vec<(f64, f64)>,
    pub seconds: f64,
    /// Whether the page may quote records.
    pub excerpts: bool,
}

impl Report<'_> {
    pub fn render(&self) -> String {
        let (command, Criterion { metric, limit, .. }) = (self.summary.command, self.criterion);
        let scope = if self.summary.command == "update" {
            " The charts show the new pairs and the clusters that this update touched."
        } else {
            ""
        };
        let amount = match self.summary.against {
            Some(_) => "How much matches the other side?",
            None => "How much is duplicated?",
        };
        let (settings, mut sections) = match &self.report_data.matched {
            _ if self.summary.trimmed.is_some() => self.of_trim(),
            Some(matched) => (metric.to_string(), self.matches(matched)),
            None => (
                format!("{metric}, {} {limit}", metric.limit_name()),
                vec![
                    (amount.into(), self.amount()),
                    (format!("Is the {} right?", metric.limit_name()), self.samples()),
                    ("What are the largest clusters?".into(), self.largest()),
                    ("Can I trust it?".into(), self.trust()),
                ],
            ),
        };
        sections.extend(self.common_passages());
        sections.push(("Where did the time go?".into(), self.time()));
        let section = |(question, answer)| format!("<h2>{question}</h2>{answer}\n");
        format!(
            "<!doctype html><html lang=en><meta charset=utf-8>\
             <meta name=viewport content='width=device-width,initial-scale=1'>\
             <meta http-equiv=Content-Security-Policy content=\"default-src 'none'; \
             style-src 'unsafe-inline'\">\
             <title>nearjoin {command}</title><style>{}</style><h1>nearjoin {command}</h1>\
             <p class=note>{settings}, in {:.2} s.{scope}</p>\n{}",
            include_str!("style.css"),
            self.seconds,
            sections.into_iter().map(section).collect::<String>()
        )
    }

    /// The label for a range of scores. Only the range of perfect matches has `from == to`.
    fn range(&self, from: f64, to: f64) -> String {
        if from == to { "Exact".into() } else { format!("{} to {}", rounded(from), rounded(to)) }
    }

    fn id(&self, record: u64) -> String {
        format!(
            "<code>{}</code>",
            self.report_data
                .records
                .get(&record)
                .map_or(String::new(), |record| escaped(&record.id))
        )
    }

    fn text(&self, record: u64) -> Option<&str> {
        self.report_data.text(record).filter(|_| self.excerpts)
    }
}
