//! `plan`: the banding that a run would use, what it finds, and what it costs.

mod forecast;
mod show;

use forecast::forecast;
use show::{Answer, spread};

use super::{Context, Job, Summary};
use crate::error::Result;
use crate::exec::Runtime;
use crate::io::Corpus;
use crate::plan::{Curve, Planner, sample};

pub fn run(job: &Job, context: &Context) -> Result<Summary> {
    Runtime::alone(job.layout(context)?, context, |runtime| show_plan(job, context, runtime))?;
    Ok(Summary::bare(job))
}

fn show_plan(job: &Job, context: &Context, runtime: &mut Runtime) -> Result<bool> {
    // The spread of distances is what helps to choose a radius, so that needs none.
    let needs_radius = !job.metric.unwrap_or_default().is_similarity();
    let lacks_radius = needs_radius && job.radius.is_none() && !job.input.is_empty() && !job.json;
    let radius = job.radius.clone().or(lacks_radius.then(|| 1.0.into()));
    let criterion = Job { radius, ..job.clone() }.criterion()?;
    let options = job.read_options(criterion.shape(), runtime, None)?;
    let corpus = Corpus::discover(&job.input, options, &job.locations(&job.input, runtime)?)?;
    corpus.warnings.iter().for_each(|warning| context.warn(warning));
    let family = criterion.family(corpus.options.dimension.or(job.dimension));
    let sample =
        (!job.input.is_empty()).then(|| sample(&criterion, &*family, &corpus)).transpose()?;
    if let Some(sample) = sample.as_ref().filter(|_| lacks_radius) {
        return context.print(|out| {
            spread(&criterion, sample, out)?;
            out.write_all(b"\nChoose a --radius, and ask again for its plan.\n")
        });
    }
    let planner = Planner::new(&criterion, &*family, sample.as_ref(), false);
    let plan = planner.plan(job.constraints())?;
    let mut curve = Curve::of(plan.banding, &criterion, &*family);
    let banding = job.cascade.is_none().then_some(plan.banding);
    curve.cascade = job.cascade.clone().unwrap_or(curve.cascade);
    let recall = banding.map_or(curve.chance(criterion.limit), |_| plan.recall);
    let (sample, layout) = (sample.as_ref(), &runtime.layout);
    let forecast = sample
        .filter(|_| banding.is_some())
        .map(|sample| forecast(&planner, plan, sample, &corpus, layout));
    let answer = Answer {
        curve,
        banding,
        recall,
        sample,
        forecast: forecast.transpose()?,
        workers: layout.workers,
    };
    context.print(
        |out| if job.json { writeln!(out, "{:#}", answer.json()) } else { answer.write(out) },
    )
}
