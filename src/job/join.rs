//! `join` and `dedup`: resolves their settings into the plan that the pipeline carries out.

use serde_json::json;

use super::conclude::Run;
use super::session::Session;
use super::{Command, Context, Job, Summary};
use crate::error::{Error, Result};
use crate::exec::Runtime;
use crate::io::{Corpus, Input, Keep, ReadOptions};
use crate::metric::{Criterion, Metric};
use crate::pipeline::join::{JoinPlan, Outputs, PairsTable};
use crate::pipeline::removal::Rule;
use crate::pipeline::rows::NodeId;
use crate::pipeline::search::{Goal, Scope};
use crate::plan::{DEFAULT_RECALL, Hashing, Plan, PlanConstraints, opening};
use crate::setting::OUT;

pub fn run(job: &Job, context: &Context) -> Result<Summary> {
    let criterion = job.criterion()?;
    if job.command == Command::Dedup && job.out.is_none() && context.memory.is_none() {
        return Err(Error::usage(format!("dedup needs {OUT} DIR")));
    }
    let mut session = Session::new(job, context);
    session.note_criterion(&criterion, job.seed());
    session.note_search()?;
    session.note(json!({"against": job.against.len(), "audit": job.audit}));
    session.note(match job.command {
        Command::Dedup => {
            json!({"keep": job.keep.clone().unwrap_or_default().to_string(), "strict": job.strict})
        }
        _ => json!({"no_pairs": job.no_pairs}),
    });
    session.run(&|error| error, |session, runtime| search(session, runtime, criterion))
}

fn search(mut session: Session, runtime: &mut Runtime, criterion: Criterion) -> Result<Summary> {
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
    let is_across = !job.against.is_empty();
    let outputs = Outputs {
        to: &to,
        pairs: job.pairs_table(),
        removal: job.removal_rule(),
        audit: job.audit,
        excerpts: !job.no_excerpts && to.takes_all(),
    };
    let join = JoinPlan {
        corpus: &corpus,
        hashing: &hashing,
        constraints: job.constraints(),
        scope: if is_across { Scope::Across(NodeId(corpus.boundary())) } else { Scope::All },
        goal: match (outputs.pairs, outputs.removal) {
            (Some(PairsTable { most, .. }), _) => Goal::Pairs(most),
            // `matched/` counts every match of each record of the other side.
            (None, None) if is_across => Goal::Pairs(u64::MAX),
            (None, Some(Rule::Against)) => job.max_pairs.map_or(Goal::PairsIfFew, Goal::Pairs),
            (None, _) => Goal::Components,
        },
        outputs,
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
    fn pairs_table(&self) -> Option<PairsTable> {
        let lists_pairs = self.command != Command::Dedup && !self.no_pairs;
        lists_pairs.then(|| PairsTable { most: self.max_pairs(), top: self.top })
    }

    fn removal_rule(&self) -> Option<Rule> {
        (self.command == Command::Dedup).then_some(match self.metric {
            _ if !self.against.is_empty() => Rule::Against,
            Some(Metric::Containment) => Rule::Contained,
            _ if self.strict => Rule::Strict,
            _ => Rule::BestOfCluster,
        })
    }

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

/// Warns of a banding, forced by the user, whose recall is below the default.
pub fn remark_on(plan: Plan, constraints: PlanConstraints, context: &Context) {
    if constraints.recall.is_none() && plan.recall < DEFAULT_RECALL {
        context.warn(format!(
            "this banding finds a pair that lies on the limit with a chance of only {:.4}",
            plan.recall
        ));
    }
}
