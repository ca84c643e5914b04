//! `plan`: the banding that a run would use, what it finds, and what it costs.

mod forecast;
mod show;

use forecast::forecast;
use show::{Answer, spread};

use super::{Context, Job, Summary};
use crate::error::Result;
use crate::exec::Runtime;
use crate::io::Corpus;
use crate::pipeline::planning::survey;
use crate::plan::{Curve, Hashing, Plan, Planner, opening};

pub fn run(job: &Job, context: &Context) -> Result<Summary> {
    Runtime::alone(job.layout(context)?, context, |runtime| show_plan(job, context, runtime))?;
    Ok(Summary::bare(job))
}

fn show_plan(job: &Job, context: &Context, runtime: &mut Runtime) -> Result<bool> {
    // Without a radius, `plan` prints the sampled distances, to help the user choose one.
    let needs_radius = !job.metric.unwrap_or_default().is_similarity();
    let lacks_radius = needs_radius && job.radius.is_none() && !job.input.is_empty() && !job.json;
    let radius = job.radius.clone().or(lacks_radius.then(|| 1.0.into()));
    let criterion = Job { radius, ..job.clone() }.criterion()?;
    let options = job.read_options(criterion.shape(), runtime, None)?;
    let mut corpus = Corpus::discover(&job.input, options, &job.locations(&job.input, runtime)?)?;
    // Skip bad records, since they do not affect the plan.
    corpus.options.skip_bad = true;
    corpus.warnings.iter().for_each(|warning| context.warn(warning));
    let dimension = corpus.options.dimension.or(job.dimension);
    let hashing = Hashing::new(criterion, dimension, Plan::EXHAUSTIVE, job.seed());
    let (family, constraints) = (&*hashing.family, job.constraints());
    // The cost model knows only the banded search, which some metrics do not use.
    let has_model = !job.input.is_empty() && !criterion.metric.lacks_bands();
    let survey = has_model.then(|| survey(runtime, &corpus, &hashing)).transpose()?;
    if let Some(survey) = survey.as_ref().filter(|_| lacks_radius) {
        return context.print(|out| {
            spread(&criterion, survey, out)?;
            out.write_all(
                b"
Choose a --radius, and ask again for its plan.
",
            )
        });
    }
    let (plan, forecast) = match &survey {
        None => (Planner::new(&criterion, family, None, false).plan(constraints)?, None),
        Some(survey) => {
            let opening = Hashing::plan(&criterion, constraints, &corpus)?;
            let planner = Planner::of_profile(&criterion, family, survey.profile.clone(), false);
            let by_count = opening::by_count(family, constraints, opening, survey.records);
            let plan = by_count.map_or_else(|| planner.revise(constraints, opening), Ok)?;
            let forecast =
                forecast(&planner.model, [opening, plan], survey, &corpus, &runtime.layout);
            (plan, job.cascade.is_none().then_some(forecast))
        }
    };
    let mut curve = Curve::of(plan.banding, &criterion, family);
    if let Some(cascade) = &job.cascade {
        (curve.cascade, curve.banding) = (cascade.clone(), None);
    }
    let recall = curve.banding.map_or(curve.chance(criterion.limit), |_| plan.recall);
    let (survey, workers) = (survey.as_ref(), runtime.layout.workers);
    let answer = Answer { curve, recall, survey, forecast, workers };
    context.print(
        |out| if job.json { writeln!(out, "{:#}", answer.json()) } else { answer.write(out) },
    )
}
