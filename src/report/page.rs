//! The page's sections, one for each question that a person asks after a run.

use super::charts::{self, Bar};
use super::difference::marked;
use super::findings::{BINS, BINS_PER_RANGE, Cluster, SIZE_CLASSES, Sample};
use super::words::{escaped, percent};
use super::{Findings, counted, grouped, rounded};
use crate::lsh::{Criterion, Plan};
use crate::output::Summary;
use crate::runtime::Size;

/// Beyond this many workers, only the busiest are shown.
const MOST_WORKERS: usize = 32;

pub struct Report<'a> {
    pub summary: &'a Summary,
    pub findings: &'a Findings,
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
        let scope = if self.summary.changes.is_some() {
            " The charts show the new pairs and the clusters that this update touched."
        } else {
            ""
        };
        let sections = [
            ("How much is duplicated?", self.amount()),
            (&format!("Is the {} right?", metric.limit_name()), self.samples()),
            ("What are the largest clusters?", self.largest()),
            ("Can I trust it?", self.trust()),
            ("Where did the time go?", self.time()),
        ];
        format!(
            "<!doctype html><html lang=en><meta charset=utf-8><meta name=viewport content='width=device-width,initial-scale=1'>\
             <meta http-equiv=Content-Security-Policy content=\"default-src 'none'; style-src 'unsafe-inline'\">\
             <title>nearjoin {command}</title><style>{}</style><h1>nearjoin {command}</h1>\
             <p class=note>{metric}, {} {limit}, in {:.2} s.{scope}</p>\n{}",
            include_str!("style.css"),
            metric.limit_name(),
            self.seconds,
            sections.map(|(question, answer)| format!("<h2>{question}</h2>{answer}\n")).concat()
        )
    }

    fn amount(&self) -> String {
        let (summary, findings) = (self.summary, self.findings);
        let records = summary.changes.map_or(summary.documents, |changes| changes.stored);
        let spare = summary.removed.unwrap_or(summary.clustered - summary.clusters);
        let what = if summary.removed.is_some() { "removed" } else { "are duplicates" };
        let mut figures = vec![
            (records, "records".to_owned()),
            (spare, format!("{what} ({})", percent(spare, records))),
        ];
        figures.extend(summary.pairs.map(|pairs| (pairs, "pairs".into())));
        figures.push((summary.clusters, "clusters".into()));
        if let Some(changes) = summary.changes {
            figures.extend(changes.by_kind().map(|(count, what)| (count, what.into())));
        }
        let figures: String = figures
            .iter()
            .map(|(count, what)| format!("<div><b>{}</b>{what}</div>", grouped(*count)))
            .collect();

        let bar = |label: String, count: u64| (label, count as f64, grouped(count));
        let scores: Vec<Bar> =
            (0..BINS).map(|bin| bar(self.range(bin, 1), findings.histogram[bin])).collect();
        let sizes = findings.sizes.iter().enumerate().filter(|(_, class)| class.clusters > 0).map(
            |(index, class)| {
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
            },
        );
        let files: Vec<Bar> = findings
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
             <p class=note>Another {} are exact. Records that are the same count as one.</p></div>\
             <div><h3>Records in clusters, by cluster size</h3>{}</div></div>{files}",
            self.criterion.metric.column(),
            charts::histogram(&scores, [0, BINS].map(|bin| rounded(findings.edge(bin)))),
            grouped(findings.histogram[BINS]),
            charts::bars(&sizes.collect::<Vec<_>>()),
        )
    }

    fn range(&self, bin: usize, bins: usize) -> String {
        match bin {
            BINS => "Exact".into(),
            _ => format!(
                "{} to {}",
                rounded(self.findings.edge(bin)),
                rounded(self.findings.edge(bin + bins))
            ),
        }
    }

    fn id(&self, record: u64) -> String {
        format!(
            "<code>{}</code>",
            self.findings.records.get(&record).map_or(String::new(), |record| escaped(&record.id))
        )
    }

    fn text(&self, record: u64) -> Option<&str> {
        self.findings.records.get(&record)?.text.as_deref().filter(|_| self.excerpts)
    }

    fn samples(&self) -> String {
        let pair = |sample: &Sample| {
            let (a, b) = (self.text(sample.a), self.text(sample.b));
            let texts =
                a.map(|a| marked(a, b.unwrap_or(a)).map(|text| format!("<pre>{text}</pre>")));
            let [left, right] = texts.unwrap_or_default();
            let (column, right) =
                (self.criterion.metric.column(), b.map_or(String::new(), |_| right));
            format!(
                "<div class=note>{column} {}</div><div class=pair><div>{}{left}</div><div>{}{right}</div></div>",
                rounded(sample.score()),
                self.id(sample.a),
                self.id(sample.b)
            )
        };
        let ranges =
            self.findings.samples.iter().enumerate().filter(|(_, samples)| !samples.is_empty());
        let ranges: String = (ranges.enumerate())
            .map(|(place, (range, samples))| {
                let (open, label) = (
                    if place == 0 { " open" } else { "" },
                    self.range(range * BINS_PER_RANGE, BINS_PER_RANGE),
                );
                format!(
                    "<details{open}><summary>{label}</summary>{}</details>",
                    samples.iter().map(pair).collect::<String>()
                )
            })
            .collect();
        match ranges.is_empty() {
            true => "<p>No pair was found. <code>nearjoin plan</code> shows how close the records come.</p>".into(),
            false => format!(
                "<p class=note>Pairs drawn at random, the loosest first. If those are not duplicates to you, tighten it.</p>{ranges}"
            ),
        }
    }

    fn largest(&self) -> String {
        let row = |cluster: &Cluster| {
            let possible = cluster.items.saturating_mul(cluster.items.saturating_sub(1)) / 2;
            let shape = match cluster.links {
                _ if cluster.items <= 1 => "exact copies".into(),
                Some(links) if links >= possible => "all alike".into(),
                Some(links) if 2 * links <= possible => format!(
                    "<span class=warning>a chain</span>: {} match",
                    percent(links, possible)
                ),
                Some(links) => format!("{} match", percent(links, possible)),
                None => "not measured".into(),
            };
            let start = |text: &str| {
                text.split_whitespace()
                    .take(30)
                    .collect::<Vec<_>>()
                    .join(" ")
                    .chars()
                    .take(110)
                    .collect::<String>()
            };
            let text = self.text(cluster.first).map_or(String::new(), |text| {
                format!("<div class=note><code>{}</code></div>", escaped(&start(text)))
            });
            format!(
                "<tr><td class=number>{}<td class=number>{}<td>{shape}<td>{}{text}",
                grouped(cluster.size.0),
                grouped(cluster.items),
                self.id(cluster.first)
            )
        };
        match &self.findings.largest[..] {
            [] => "<p>There are none.</p>".into(),
            clusters => format!(
                "<p class=note>In a chain, most members are not alike, and are linked only through others. <code>dedup --strict</code> follows no chains.</p>\
                 <table class=list><tr><th class=number>Size<th class=number>Distinct<th>Its pairs<th>First record{}</table>",
                clusters.iter().map(row).collect::<String>()
            ),
        }
    }

    fn trust(&self) -> String {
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

    fn time(&self) -> String {
        let summary = self.summary;
        let stages: Vec<Bar> = summary
            .seconds
            .iter()
            .map(|(stage, seconds)| (stage.clone(), *seconds, format!("{seconds:.2} s")))
            .collect();
        let worker = |(worker, &documents): (usize, &u64)| {
            let busy: f64 = summary.busy_by_worker.iter().map(|(_, seconds)| seconds[worker]).sum();
            (format!("{worker}: {}", counted(documents, "record")), busy, format!("{busy:.2} s"))
        };
        let mut workers: Vec<Bar> =
            summary.documents_by_worker.iter().enumerate().map(worker).collect();
        if workers.len() > MOST_WORKERS {
            workers.sort_by(|a, b| b.1.total_cmp(&a.1));
            workers.truncate(MOST_WORKERS);
        }
        format!(
            "<div class=two><div><h3>By stage</h3>{}</div><div><h3>By worker, less its waiting</h3>{}\
             <p class=note>Spilled to disk: {}B. Sent between processes: {}B.</p></div></div>",
            charts::bars(&stages),
            charts::bars(&workers),
            Size(summary.spilled_bytes as usize),
            Size(summary.sent_bytes as usize)
        )
    }
}
