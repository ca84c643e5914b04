//! Prints a plan as JSON, or as text for a person.

use std::io::{self, Write};

use serde_json::{Value, json};

use super::forecast::Forecast;
use crate::humanize::{counted, grouped, rounded};
use crate::metric::{Banding, Criterion};
use crate::pipeline::read::Survey;
use crate::plan::Curve;
use crate::size::Size;

const QUANTILES: [f64; 7] = [0.0, 0.0001, 0.001, 0.01, 0.1, 0.5, 1.0];

pub struct Answer<'a> {
    pub curve: Curve<'a>,

    pub recall: f64,
    pub survey: Option<&'a Survey>,
    pub forecast: Option<Forecast>,
    pub workers: usize,
}

impl Answer<'_> {
    pub fn json(&self) -> Value {
        let (curve, banding) = (&self.curve, self.curve.banding);
        let (criterion, metric) = (curve.criterion, curve.criterion.metric);
        let point = |(score, chance)| json!({metric.column(): score, "probability": chance});
        let points = curve.points(if metric.is_similarity() { 20 } else { 80 });
        let quantile = |survey: &Survey, share| {
            let score =
                survey.distances.quantile(share).map(|distance| criterion.score_at(distance));
            json!({"share": share, metric.column(): score})
        };
        let (positive, negative) = curve.false_areas();
        json!({
            "bands": banding.map(|banding| banding.bands),
            "rows": banding.map(|banding| banding.rows),
            "width": curve.width,
            "recall": self.recall,
            "rho": curve.rho(),
            "cascade": curve.cascade.to_string(),
            "exhaustive": banding.is_some_and(|banding| banding.is_exhaustive() && !banding.is_screened()),
            "false_positive_area": positive,
            "false_negative_area": negative,
            "expected": self.forecast,
            "spread": self.survey.map(|survey| QUANTILES.map(|share| quantile(survey, share))),
            "curve": points.into_iter().map(point).collect::<Vec<_>>(),
        })
    }

    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let Self { curve, recall, .. } = self;
        let (positive, negative) = curve.false_areas();
        let rho = curve.rho().map_or("none".into(), |rho| format!("{rho:.3}"));
        writeln!(out, "{}", self.headline())?;
        draw(curve, out)?;
        writeln!(
            out,
            "chance at {:<14} {recall:.5}\n\
             false-positive area      {positive:.5}  (compared in vain, never reported)\n\
             false-negative area      {negative:.5}\n\
             rho = ln p1 / ln p2      {rho}",
            curve.criterion.limit
        )?;
        if let Some(Forecast { records, candidates, bytes, disk_bytes, seconds }) = self.forecast {
            writeln!(
                out,
                "\nFor {}, roughly:\n\
                 candidates               {}\n\
                 memory                   {}\n\
                 of that, on disk         {}\n\
                 time                     {seconds:.1} s on {}",
                counted(records, "record"),
                grouped(candidates),
                Size(bytes),
                Size(disk_bytes),
                counted(self.workers as u64, "worker")
            )?;
        }
        let Some(survey) = self.survey else { return Ok(()) };
        writeln!(out)?;
        spread(curve.criterion, survey, out)
    }

    fn headline(&self) -> String {
        let Curve { cascade, width, .. } = &self.curve;
        let (whole, parts) = match self.curve.banding {
            Some(banding) if banding.is_screened() => {
                return "Every pair is screened by short codes, without bands".into();
            }
            Some(banding) if banding.is_exhaustive() => {
                return "Every pair is found, without bands".into();
            }
            Some(Banding { bands, parts: Some(parts), .. }) => {
                let bands = counted(bands as u64, "band");
                return format!(
                    "Every pair is found, by {bands} made of {parts} parts of the bits"
                );
            }
            Some(Banding { bands, rows, .. }) => {
                (counted(bands as u64, "band"), counted(rows as u64, "row"))
            }
            None => (cascade.to_string(), counted(cascade.hashes() as u64, "hash function")),
        };
        let width = width.map(|width| format!(", buckets {} wide", rounded(width)));
        format!("{whole} of {parts}{}", width.unwrap_or_default())
    }
}

fn draw(curve: &Curve, out: &mut dyn Write) -> io::Result<()> {
    const BAR: f64 = 50.0;
    let (criterion, mut points) = (curve.criterion, curve.points(20));
    points.retain(|&(score, _)| (score - criterion.limit).abs() > 1e-9 * score);
    points.push((criterion.limit, curve.chance(criterion.limit)));
    points.dedup();
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    writeln!(out, "\n{:>10}  chance of being found", criterion.metric.column())?;
    for (score, chance) in points {
        let mark = if score == criterion.limit {
            format!(" <- {}", criterion.metric.limit_name())
        } else {
            String::new()
        };
        let line = format!(
            "{:>10}  {chance:.5} |{}{mark}",
            rounded(score),
            "#".repeat((BAR * chance).round() as usize)
        );
        writeln!(out, "{line}")?;
    }
    writeln!(out)
}

pub fn spread(criterion: &Criterion, survey: &Survey, out: &mut dyn Write) -> io::Result<()> {
    writeln!(
        out,
        "The {} of pairs among a sample of {}:",
        criterion.metric.column(),
        counted(survey.items as u64, "record")
    )?;
    for (share, distance) in
        QUANTILES.into_iter().filter_map(|share| Some((share, survey.distances.quantile(share)?)))
    {
        let place = match share {
            0.0 => "the nearest".into(),
            1.0 => "the furthest".into(),
            _ => format!("the nearest {}%", rounded(100.0 * share)),
        };
        writeln!(out, "{place:<24} {}", rounded(criterion.score_at(distance)))?;
    }
    Ok(())
}
