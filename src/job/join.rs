//! `join`, `dedup` and `match`: resolves their settings into the plan that the pipeline carries out.

use serde_json::json;

use super::check::refuse_unless;
use super::conclude::Run;
use super::session::Session;
use super::{Command, Context, Job, Summary};
use crate::error::{Error, Result};
use crate::exec::Runtime;
use crate::humanize::percent;
use crate::io::{Corpus, Input, Keep, ReadOptions};
use crate::metric::{Criterion, Metric, Shape};
use crate::pipeline::join::{JoinPlan, Outputs, PairsTable};
use crate::pipeline::removal::Rule;
use crate::pipeline::rows::NodeId;
use crate::pipeline::search::{BestK, Goal, Scope};
use crate::plan::{DEFAULT_RECALL, Hashing, Plan, PlanConstraints, opening};
use crate::report;
use crate::review::Labels;
use crate::setting::{AGAINST, BANDS, METRIC, OUT, ROWS, SHINGLE, THRESHOLD};

pub fn run(job: &Job, context: &Context) -> Result<Summary> {
    // A `match` with no metric chooses one from its input, so its limit is checked only later.
    let is_open = job.command == Command::Match && job.metric.is_none();
    let criterion = (!is_open).then(|| job.criterion()).transpose()?;
    if job.command == Command::Dedup && job.out.is_none() && context.memory.is_none() {
        return Err(Error::usage(format!("dedup needs {OUT} DIR")));
    }
    let mut session = Session::new(job, context);
    criterion.inspect(|criterion| session.note_criterion(criterion, job.seed()));
    session.note_search()?;
    session.note(json!({"against": job.against.len(), "audit": job.audit}));
    session.note(match job.command {
        Command::Dedup => {
            json!({"keep": job.keep.clone().unwrap_or_default().to_string(), "strict": job.strict})
        }
        Command::Match => json!({"labels": job.labels.len(), "limit": job.threshold.as_ref().or(job.radius.as_ref()).map(|it| &it.0), "shingle": job.shingle.map(|it| it.to_string()), "seed": job.seed()}),
        _ => json!({"no_pairs": job.no_pairs}),
    });
    session.run(&|error| error, |session, runtime| {
        let job = session.resolved_job(runtime)?;
        search(session.with_job(&job), runtime)
    })
}

fn search(mut session: Session, runtime: &mut Runtime) -> Result<Summary> {
    let (job, mut criterion) = (session.job, session.job.criterion()?);
    if let Some(best) = job.best(&criterion) {
        session.note_criterion(&criterion, job.seed());
        session.note_search()?;
        session.settings.shift_remove("limit");
        session.note(json!({criterion.metric.limit_name(): best.limit}));
    }
    let to = session.destination(criterion.metric)?;
    let labels = job.read_labels(&session, runtime)?;
    let mut options = job.read_options(criterion.shape(), runtime, None)?;
    options.takes_sparse = criterion.metric == Metric::Cosine;
    let mut against = job.against_options(&options);
    let [own, other] = job.weighted_fields()?;
    (options.fields, against.fields) = (own.fields, other.fields);
    let (sides, locations) = ((&job.input[..], options), &session.locations);
    let corpus = Corpus::of_two_sides(sides, (&job.against, against), locations)?;
    session.guard_inputs(&corpus, &to)?;
    session.note(json!({"read_as": corpus.layouts()}));
    corpus.lone_document().inspect(|warning| session.context.warn(warning));

    criterion.is_sparse = corpus.options.takes_sparse;
    let is_exact = criterion.limit > 0.0 && job.bands.or(job.rows).is_none();
    refuse_unless(!criterion.is_sparse || is_exact, || {
        format!(
            "sparse vectors are paired exactly, by the columns that they share; \
             give a {THRESHOLD} above 0, and neither {BANDS} nor {ROWS}"
        )
    })?;
    let constraints = if criterion.is_sparse { job.without_bands() } else { job.constraints() };
    let best = job.best(&criterion);
    let (dimension, mut plan) =
        (corpus.options.dimension, Hashing::plan(&criterion, constraints, &corpus)?);
    plan.recall = best.map_or(plan.recall, |best| best.recall);
    let is_final = !opening::is_open(&*criterion.family(dimension), constraints, plan);
    if is_final {
        remark_on(plan, constraints, session.context);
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
        labels: labels.as_ref(),
        removal: job.removal_rule(),
        audit: job.audit,
        excerpts: !job.no_excerpts && to.takes_all() && best.is_none(),
    };
    let join = JoinPlan {
        corpus: &corpus,
        hashing: &hashing,
        constraints,
        field_weights: (criterion.metric == Metric::Tfidf).then_some([own.weights, other.weights]),
        most_holders: job.ignore_common,
        scope: if is_across { Scope::Across(NodeId(corpus.boundary())) } else { Scope::All },
        goal: match (outputs.pairs, outputs.removal) {
            _ if let Some(best) = best => Goal::Best(best),
            (Some(PairsTable { most, .. }), _) => Goal::Pairs(most),
            // `matched/` counts every match of each `--against` record, so all pairs are needed.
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
        remark_on(plan, constraints, session.context);
    }
    if outcome.summary.matched == Some(0) && job.metric.is_none() {
        session.context.say(format!(
            "no record is like one of {AGAINST} as a whole; {METRIC}=containment finds short texts \
             inside long ones"
        ));
    }
    remark_on_short_texts(job, &criterion, &outcome.summary, session.context);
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
    /// For `match`: how many neighbours to find, within what limit and at what recall. `None` for
    /// other commands.
    fn best(&self, criterion: &Criterion) -> Option<BestK> {
        let is_estimated =
            matches!(criterion.metric, Metric::Cosine | Metric::L2) && !criterion.is_sparse;
        (self.command == Command::Match).then(|| BestK {
            count: self.top.unwrap_or(1),
            limit: (self.threshold.is_some() || self.radius.is_some()).then_some(criterion.limit),
            recall: if is_estimated { self.recall.unwrap_or(DEFAULT_RECALL) } else { 1.0 },
        })
    }

    fn read_labels(&self, session: &Session, runtime: &Runtime) -> Result<Option<Labels>> {
        let control = runtime.control.clone();
        let options = ReadOptions { control, ..ReadOptions::new(Shape::Text, &runtime.layout) };
        let files = Vec::from_iter(self.labels.iter().map(Input::from));
        let read = || Labels::read(&files, options, &session.locations, self.against.is_empty());
        (!files.is_empty()).then(read).transpose()
    }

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

    /// The options for reading `--against`: those of the main input, overridden by any
    /// `--against-*` settings.
    pub(super) fn against_options(&self, own: &ReadOptions) -> ReadOptions {
        let mut options = own.clone();
        if !self.against_field.is_empty() {
            options.fields.clone_from(&self.against_field);
        }
        if !self.against_group.is_empty() {
            options.group.clone_from(&self.against_group);
        }
        // No `--against` record is removed, so `--keep` need not rank them.
        (options.carry, options.keep) = (self.carried(&self.against_carry), Keep::First);
        options.id = self.against_id.clone().or(options.id);
        options
    }
}

fn remark_on_short_texts(
    job: &Job,
    criterion: &Criterion,
    summary: &report::Summary,
    context: &Context,
) {
    let (short, texts) = (summary.short_texts, summary.documents - summary.empty);
    let Criterion { metric, limit, shingle, .. } = *criterion;
    if job.command == Command::Join && metric == Metric::Jaccard && limit < 1.0 && 2 * short > texts
    {
        context.say(format!(
            "{} of the texts are so short that one changed word can change every shingle of \
             {SHINGLE}={shingle}; for names and titles, use nearjoin match",
            percent(short, texts)
        ));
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
