//! `plan`: the banding that a run would use, what it finds, and what it costs.

use std::io::{self, Write};

use serde_json::json;

use super::flags::PlanFlags;
use super::messages::{print, warn};
use crate::error::Result;
use crate::input::{Corpus, Spools};
use crate::lsh::{Criterion, Curve, Plan, Planner, Sample, sample};
use crate::report::{counted, grouped, rounded};
use crate::runtime::{Layout, Size, Spread};

const QUANTILES: [f64; 7] = [0.0, 0.0001, 0.001, 0.01, 0.1, 0.5, 1.0];

/// For a corpus that was read.
struct Forecast {
    records: u64,
    candidates: u64,
    /// All that the run holds. What is over `--memory` goes to `--temp-dir`.
    bytes: usize,
    seconds: f64,
}

pub fn run(mut flags: PlanFlags) -> Result<()> {
    // The spread of distances is what helps to choose a radius, so that needs none.
    let metric = flags.matching.metric.unwrap_or_default();
    let lacks_radius = !metric.is_similarity()
        && flags.matching.radius.is_none()
        && !flags.input.is_empty()
        && !flags.json;
    flags.matching.radius = flags.matching.radius.or(lacks_radius.then(|| "1".into()));
    let (criterion, layout) = (flags.matching.criterion()?, flags.resources.layout(Spread::Alone)?);
    let reading = flags.records.reading(criterion.shape(), &layout, None);
    let corpus = Corpus::discover(
        &flags.input,
        &[],
        reading,
        &Spools::fill(&flags.input, &layout.temp_dir)?,
    )?;
    corpus.warnings.iter().for_each(|warning| warn(warning));
    let family = criterion.family(corpus.reading.dimension.or(flags.dimension));
    let sample =
        (!flags.input.is_empty()).then(|| sample(&criterion, &*family, &corpus)).transpose()?;
    if let Some(sample) = sample.as_ref().filter(|_| lacks_radius) {
        return print(|out| {
            spread(&criterion, sample, out)
                .and(writeln!(out, "\nChoose a --radius, and ask again for its plan."))
        });
    }

    let planner = Planner::new(&criterion, &*family, sample.as_ref(), false);
    let plan = planner.plan(flags.matching.wishes())?;
    let mut curve = Curve::of(plan.banding, &criterion, &*family);
    let banded = flags.cascade.is_none().then_some(plan.banding);
    curve.cascade = flags.cascade.unwrap_or(curve.cascade);
    let forecast = sample
        .as_ref()
        .filter(|_| banded.is_some())
        .map(|sample| forecast(&planner, plan, sample, &corpus, &layout))
        .transpose()?;
    let (recall, (positive, negative)) =
        (banded.map_or(curve.chance(criterion.limit), |_| plan.recall), curve.false_areas());
    if flags.json {
        let point =
            |(score, chance): (f64, f64)| json!({metric.column(): score, "probability": chance});
        let quantile = |sample: &Sample, share| json!({"share": share, metric.column(): sample.quantile(share).map(|distance| criterion.score_at(distance))});
        let plan = json!({
            "bands": banded.map(|banding| banding.bands), "rows": banded.map(|banding| banding.rows), "width": curve.width,
            "recall": recall, "rho": curve.rho(), "cascade": curve.cascade.to_string(),
            "exhaustive": banded.is_some_and(|banding| banding.is_exhaustive()),
            "false_positive_area": positive, "false_negative_area": negative,
            "expected": forecast.map(|run| json!({"records": run.records, "candidates": run.candidates, "bytes": run.bytes, "seconds": run.seconds})),
            "spread": sample.map(|sample| QUANTILES.map(|share| quantile(&sample, share))),
            "curve": curve.points(if metric.is_similarity() { 20 } else { 80 }).into_iter().map(point).collect::<Vec<_>>(),
        });
        return print(|out| writeln!(out, "{plan:#}"));
    }
    print(|out| {
        let width =
            curve.width.map_or(String::new(), |width| format!(", buckets {} wide", rounded(width)));
        match banded {
            None => writeln!(
                out,
                "{} of {}{width}",
                curve.cascade,
                counted(curve.cascade.hashes() as u64, "hash function")
            )?,
            Some(banding) if banding.is_exhaustive() => writeln!(
                out,
                "Every pair is compared: no banding that reaches the recall is cheaper"
            )?,
            Some(banding) => writeln!(
                out,
                "{} of {}{width}",
                counted(banding.bands as u64, "band"),
                counted(banding.rows as u64, "row")
            )?,
        }
        draw(&curve, out)?;
        writeln!(out, "chance at {:<14} {recall:.5}", criterion.limit)?;
        writeln!(
            out,
            "false-positive area      {positive:.5}  (compared in vain, never reported)"
        )?;
        writeln!(out, "false-negative area      {negative:.5}")?;
        writeln!(
            out,
            "rho = ln p1 / ln p2      {}",
            curve.rho().map_or("none".into(), |rho| format!("{rho:.3}"))
        )?;
        if let Some(Forecast { records, candidates, bytes, seconds }) = forecast {
            writeln!(
                out,
                "\nFor {}, roughly:\ncandidates               {}",
                counted(records, "record"),
                grouped(candidates)
            )?;
            writeln!(
                out,
                "memory                   {}  (what is over --memory goes to --temp-dir)",
                Size(bytes)
            )?;
            writeln!(
                out,
                "time                     {seconds:.1} s on {}",
                counted(layout.workers as u64, "worker")
            )?;
        }
        sample.map_or(Ok(()), |sample| writeln!(out).and(spread(&criterion, &sample, out)))
    })
}

fn forecast(
    planner: &Planner,
    plan: Plan,
    sample: &Sample,
    corpus: &Corpus,
    layout: &Layout,
) -> Result<Forecast> {
    /// Reading a byte, and what a record costs whatever the banding, in nanoseconds and in bytes.
    const BYTE: f64 = 1.0;
    const RECORD: (f64, f64) = (1000.0, 160.0);
    let (records, each) = (corpus.count_records()?, planner.estimate(plan.banding));
    let (count, item) = (records as f64, 8.0 * sample.words);
    let candidates = each.candidates.min((count - 1.0).max(0.0) / 2.0);
    let held = if plan.banding.is_exhaustive() {
        item
    } else {
        24.0 * candidates + item * candidates.min(1.0)
    };
    Ok(Forecast {
        records,
        candidates: (count * candidates) as u64,
        bytes: (count * (RECORD.1 + 8.0 * plan.banding.bands as f64 + 2.0 * held)) as usize
            + (16 << 20),
        seconds: (BYTE * corpus.bytes() as f64 + count * (RECORD.0 + each.nanoseconds))
            / 1e9
            / layout.workers as f64,
    })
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

fn spread(criterion: &Criterion, sample: &Sample, out: &mut dyn Write) -> io::Result<()> {
    writeln!(
        out,
        "The {} of pairs among the first {}:",
        criterion.metric.column(),
        counted(sample.items as u64, "record")
    )?;
    for (share, distance) in
        QUANTILES.into_iter().filter_map(|share| Some((share, sample.quantile(share)?)))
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
