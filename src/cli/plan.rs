//! `plan`: the banding that a run would use, what it finds, and what it costs.

mod forecast;
mod show;

use forecast::forecast;
use show::{Answer, spread};

use super::flags::PlanFlags;
use super::messages::{print, warn};
use crate::error::Result;
use crate::exec::Topology;
use crate::io::{Corpus, Spools};
use crate::plan::{Curve, Planner, sample};

pub fn run(mut flags: PlanFlags) -> Result<()> {
    // The spread of distances is what helps to choose a radius, so that needs none.
    let metric = flags.matching.metric.unwrap_or_default();
    let lacks_radius = !metric.is_similarity()
        && flags.matching.radius.is_none()
        && !flags.input.is_empty()
        && !flags.json;
    flags.matching.radius = flags.matching.radius.or(lacks_radius.then(|| "1".into()));
    let (criterion, layout) =
        (flags.matching.criterion()?, flags.resources.layout(Topology::Alone)?);
    let options = flags.records.options(criterion.shape(), &layout, None);
    let spools = Spools::fill(&flags.input, &layout.temp_dir)?;
    let corpus = Corpus::discover(&flags.input, &[], options, &spools)?;
    corpus.warnings.iter().for_each(|warning| warn(warning));
    let family = criterion.family(corpus.options.dimension.or(flags.dimension));
    let sample =
        (!flags.input.is_empty()).then(|| sample(&criterion, &*family, &corpus)).transpose()?;
    if let Some(sample) = sample.as_ref().filter(|_| lacks_radius) {
        return print(|out| {
            spread(&criterion, sample, out)
                .and(writeln!(out, "\nChoose a --radius, and ask again for its plan."))
        });
    }

    let planner = Planner::new(&criterion, &*family, sample.as_ref(), false);
    let plan = planner.plan(flags.matching.constraints())?;
    let mut curve = Curve::of(plan.banding, &criterion, &*family);
    let banding = flags.cascade.is_none().then_some(plan.banding);
    curve.cascade = flags.cascade.unwrap_or(curve.cascade);
    let recall = banding.map_or(curve.chance(criterion.limit), |_| plan.recall);
    let sample = sample.as_ref();
    let forecast = sample
        .filter(|_| banding.is_some())
        .map(|sample| forecast(&planner, plan, sample, &corpus, &layout))
        .transpose()?;
    let answer = Answer { curve, banding, recall, sample, forecast, workers: layout.workers };
    print(|out| if flags.json { writeln!(out, "{:#}", answer.json()) } else { answer.write(out) })
}
