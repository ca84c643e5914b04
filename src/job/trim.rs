//! `trim`: resolves its settings into the plan that the pipeline carries out.

use serde_json::json;

use super::conclude::Run;
use super::session::Session;
use super::{Context, Job, Summary};
use crate::error::{Error, Result};
use crate::exec::Runtime;
use crate::io::{Corpus, Input, ReadOptions};
use crate::metric::{Criterion, Metric};
use crate::pipeline::trim::TrimPlan;
use crate::plan::{Hashing, Plan};
use crate::setting::{FIELD, OUT};
use crate::text::{Shingle, Unit};

const DEFAULT_MIN_WORDS: usize = 30;

pub fn run(job: &Job, context: &Context) -> Result<Summary> {
    if job.out.is_none() && context.memory.is_none() {
        return Err(Error::usage(format!("trim needs {OUT} DIR")));
    }
    if job.field.len() > 1 {
        return Err(Error::usage(format!("trim rewrites one text; give {FIELD} once")));
    }
    let (width, unit) =
        (job.min_words.unwrap_or(DEFAULT_MIN_WORDS), job.unit.as_deref().unwrap_or("line"));
    let mut session = Session::new(job, context);
    session.note_search()?;
    session.note(json!({"against": job.against.len(), "min_words": width, "unit": unit}));
    let unit = if unit == "line" { Unit::Line } else { Unit::Sentence };
    session.run(&|error| error, |session, runtime| trim(session, runtime, width, unit))
}

fn trim(mut session: Session, runtime: &mut Runtime, width: usize, unit: Unit) -> Result<Summary> {
    // `trim` scores nothing. It uses this criterion only to turn each text into hashes of its
    // words.
    let (job, criterion) = (session.job, Criterion::new(Metric::Jaccard, "1", Shingle::Word(1))?);
    let to = session.destination(criterion.metric)?;
    let options = job.read_options(criterion.shape(), runtime, None)?;
    let against = (&job.against[..], job.against_options(&options));
    let own = (&job.input[..], ReadOptions { is_one_text: true, ..options });
    let corpus = Corpus::of_two_sides(own, against, &session.locations)?;
    session.guard_inputs(&corpus, &to)?;
    session.note(json!({"read_as": corpus.layouts()}));

    let hashing = Hashing::new(criterion, None, Plan::EXHAUSTIVE, job.seed());
    session.set_aside_memory(runtime, &corpus, &*hashing.family, std::iter::empty())?;
    let is_in_memory = job.input.iter().all(|input| input.path().is_none());
    let plan = TrimPlan {
        corpus: &corpus,
        hashing: &hashing,
        width,
        unit,
        is_across: !job.against.is_empty(),
        to: &to,
        caller: session.context.memory.as_deref().filter(|_| is_in_memory),
        excerpts: !job.no_excerpts,
        work_dir: session.work_dir()?,
    };
    let outcome = plan.run(runtime)?;
    let remote = session.locations.remote.as_ref().filter(|_| runtime.concludes);
    remote.map_or(Ok(()), |inputs| inputs.check_unchanged())?;

    let names = |inputs: &[Input]| inputs.iter().map(Input::name).collect::<Vec<_>>();
    session.note(json!({"input": names(&job.input), "against": names(&job.against)}));
    let run = Run { criterion: &criterion, family: &*hashing.family, plan: hashing.plan, to: &to };
    session.conclude(runtime, run, outcome)
}
