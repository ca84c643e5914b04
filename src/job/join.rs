//! `join` and `dedup`: from their settings to the pipeline that they share.

use serde_json::json;

use super::conclude::Run;
use super::session::Session;
use super::{Command, Context, Job, Summary};
use crate::error::{Error, Result};
use crate::exec::Runtime;
use crate::io::{Corpus, Input, Keep, ReadOptions};
use crate::metric::Criterion;
use crate::pipeline::join::{Join, Task};
use crate::plan::{DEFAULT_RECALL, Hashing, Plan, PlanConstraints, opening};
use crate::setting::OUT;

pub fn run(job: &Job, context: &Context) -> Result<Summary> {
    let criterion = job.criterion()?;
    let task = match job.command {
        Command::Dedup if job.out.is_none() && context.memory.is_none() => {
            return Err(Error::usage(format!("dedup needs {OUT} DIR")));
        }
        Command::Dedup => Task::Dedup { strict: job.strict },
        _ if job.no_pairs => Task::Clusters,
        _ => Task::Pairs,
    };
    let mut session = Session::new(job, context);
    session.note_criterion(&criterion, job.seed());
    session.note_search()?;
    session.note(json!({"against": job.against.len(), "audit": job.audit}));
    session.note(match task {
        Task::Dedup { strict } => {
            json!({"keep": job.keep.clone().unwrap_or_default().to_string(), "strict": strict})
        }
        _ => json!({"no_pairs": job.no_pairs}),
    });
    session.run(&|error| error, |session, runtime| search(session, runtime, criterion, task))
}

fn search(
    mut session: Session,
    runtime: &mut Runtime,
    criterion: Criterion,
    task: Task,
) -> Result<Summary> {
    let job = session.job;
    let to = session.destination(criterion.metric)?;
    let options = job.read_options(criterion.shape(), runtime, None)?;
    let against = (&job.against[..], job.against_options(&options));
    let corpus = Corpus::of_two_sides((&job.input, options), against, &session.locations)?;
    session.guard_inputs(&corpus, &to)?;
    session.note(json!({"read_as": corpus.layouts()}));
    corpus.lone_document().inspect(|warning| session.context.warn(warning));

    let (dimension, plan) =
        (corpus.options.dimension, Hashing::plan(&criterion, job.constraints(), &corpus)?);
    let is_final = !opening::is_open(&*criterion.family(dimension), job.constraints(), plan);
    if is_final {
        remark_on(plan, job.constraints(), session.context);
    }
    session.set_aside_memory(
        runtime,
        &corpus,
        &*criterion.family(dimension),
        [plan.banding].into_iter(),
    )?;
    let hashing = Hashing::new(criterion, dimension, plan, job.seed());
    let join = Join {
        task,
        corpus: &corpus,
        against: !job.against.is_empty(),
        hashing: &hashing,
        constraints: job.constraints(),
        to: &to,
        max_pairs: job.max_pairs(),
        top: job.top,
        audit: job.audit,
        excerpts: !job.no_excerpts,
        work_dir: session.work_dir()?,
    };
    let outcome = join.run(runtime)?;
    let plan = outcome.summary.plan.unwrap_or(plan);
    if !is_final {
        remark_on(plan, job.constraints(), session.context);
    }
    let remote = session.locations.remote.as_ref().filter(|_| runtime.concludes);
    remote.map_or(Ok(()), |inputs| inputs.check_unchanged())?;

    let names = |inputs: &[Input]| inputs.iter().map(Input::name).collect::<Vec<_>>();
    session.note(json!({"input": names(&job.input), "against": names(&job.against)}));
    session.conclude(
        runtime,
        Run { criterion: &criterion, family: &*hashing.family, plan, to: &to },
        outcome,
    )
}

impl Job {
    /// The other side is read like the first, but for the names that it has of its own.
    fn against_options(&self, own: &ReadOptions) -> ReadOptions {
        let mut options = own.clone();
        if !self.against_field.is_empty() {
            options.fields.clone_from(&self.against_field);
        }
        if !self.against_group.is_empty() {
            options.group.clone_from(&self.against_group);
        }
        // Nothing of the other side is removed, so it has no rank.
        (options.carry, options.keep) = (self.carried(&self.against_carry), Keep::First);
        options.id = self.against_id.clone().or(options.id);
        options
    }
}

/// Tells the user of a plan that they may not expect.
pub fn remark_on(plan: Plan, constraints: PlanConstraints, context: &Context) {
    if plan.banding.is_exhaustive() && constraints.are_free() && constraints.recall != Some(1.0) {
        context.say(
            "every pair was considered, as no banding that reaches the recall would be cheaper",
        );
    } else if constraints.recall.is_none() && plan.recall < DEFAULT_RECALL {
        context.warn(format!(
            "this banding finds a pair that lies on the limit with a chance of only {:.4}",
            plan.recall
        ));
    }
}
