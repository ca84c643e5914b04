//! The sections of the page for `match`.

use super::Report;
use crate::humanize::{counted, grouped, percent, plural, rounded};
use crate::report::charts::{self, Bar};
use crate::report::data::{BINS, Matched, Sample};

impl Report<'_> {
    pub(super) fn matches(&self, matched: &Matched) -> Vec<(String, String)> {
        let promise = match self.plan.recall {
            1.0 => "The search is exact, so no better match was missed.".into(),
            recall => {
                format!("Each true neighbour is found with a chance of <b>{recall}</b> or more.")
            }
        };
        vec![
            ("How many found a match?".into(), self.found(matched)),
            ("Is the cut right?".into(), self.cut(matched)),
            ("What do other scores look like?".into(), self.ranges()),
            ("Can I trust it?".into(), self.assurances(&promise)),
        ]
    }

    fn found(&self, matched: &Matched) -> String {
        let (data, records) = (self.report_data, matched.records);
        let shares = [
            (self.summary.likely.unwrap_or(0), "have a likely match"),
            (matched.mutual, "are the best of their own best"),
            (matched.answered, "have any neighbour"),
        ];
        let figure = |count, what: &str| format!("<div><b>{}</b>{what}</div>", grouped(count));
        let shares = shares
            .map(|(count, what)| figure(count, &format!("{what} ({})", percent(count, records))));
        let bar = |bin: usize| {
            (
                self.range(data.edge(bin), data.edge(bin + 1)),
                data.histogram[bin] as f64,
                grouped(data.histogram[bin]),
            )
        };
        let bars: Vec<Bar> = (0..=BINS).map(bar).collect();
        // A score's position along the chart, from 0 to 1, allowing for the last bar of exact
        // matches.
        let way = |cut| {
            (cut - data.edge(0)) / (data.edge(BINS) - data.edge(0)) * BINS as f64
                / (BINS + 1) as f64
        };
        let line = matched.cut.filter(|&cut| (0.0..=1.0).contains(&way(cut))).map(|cut| {
            // The label stands on the side of the line that has room for it.
            let (side, width) =
                if way(cut) < 0.5 { ("right", 1.0 - way(cut)) } else { ("left", way(cut)) };
            format!(
                "<div class='cut {side} note' style='width:{:.1}%'>cut {}</div>",
                100.0 * width,
                rounded(cut)
            )
        });
        format!(
            "<div class=figures>{}{}</div><h3>Best matches by {}</h3>{}{}",
            figure(records, &plural(records, "record")),
            shares.concat(),
            self.criterion.metric.column(),
            charts::histogram(&bars, [0, BINS].map(|bin| rounded(data.edge(bin)))),
            line.unwrap_or_default(),
        )
    }

    fn cut(&self, matched: &Matched) -> String {
        let column = self.criterion.metric.column();
        let rule = match (matched.cut, self.summary.labelled) {
            (Some(cut), _) => format!(
                "A pair is likely if each is the other's best, at a {column} of {} or better.",
                rounded(cut)
            ),
            (None, None) => "A pair is likely if each is the other's best.".into(),
            (None, Some(_)) => "Only the pairs that are labelled as the same are likely.".into(),
        };
        let labels = match self.summary.labelled.map(|it| (it.labels, it.precision)) {
            Some((labels, Some(precision))) => format!(
                "By {}, about <b>{:.0}%</b> of the likely pairs are right, with a 95% interval of \
                 {:.0}% to {:.0}%.",
                counted(labels, "label"),
                100.0 * precision.estimate,
                100.0 * precision.low,
                100.0 * precision.high
            ),
            Some(_) => String::new(),
            None => "To fit the cut to these records, fill in the column <code>same</code> of \
                     <code>review.csv</code> and give that file to <code>--labels</code>."
                .into(),
        };
        let side = |heading: &str, samples: &[Sample]| match samples {
            [] => String::new(),
            _ => format!(
                "<details open><summary>{heading}</summary>{}</details>",
                samples.iter().map(|sample| self.pair(sample)).collect::<String>()
            ),
        };
        let [likely, others] = &self.report_data.at_cut;
        format!(
            "<p>{rule} {labels}</p><p class=note>{}</p>{}{}",
            self.legend(),
            side("The worst likely pairs", likely),
            side("The best mutual pairs that are not likely", others)
        )
    }
}
