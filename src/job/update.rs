//! Runs the commands that change a store: combines the job's settings with those fixed in the
//! store, and starts the pipeline.

mod fixed;

use std::sync::OnceLock;

use fixed::new_manifest;
use serde_json::json;

use super::conclude::Run;
use super::export::read_budget;
use super::session::Session;
use super::{Command, Context, Job, Summary};
use crate::error::{Error, Result};
use crate::exec::Runtime;
use crate::io::{Corpus, Input, ReadOptions, format_named};
use crate::metric::Shape;
use crate::pipeline::Outcome;
use crate::pipeline::update::{Nightly, Revision, Update};
use crate::setting::{LADDER_RATIO, OUT};
use crate::store::{Location, Manifest, Snapshot, Writer};

/// The store generation that a run starts from, read after the run has taken the store's lock.
struct Base {
    generation: u64,
    /// The token of this run's `Writer`, which identifies this run's commit in the store's history.
    token: String,
}

pub fn run(job: &Job, context: &Context) -> Result<Summary> {
    let (store, mut session) = (Location::new(&job.store_path()?), Session::new(job, context));
    let base = OnceLock::new();
    let explain = |error: Error| say_whether_committed(error, job.command, &store, base.get());
    let found = match job.command {
        Command::Update | Command::Dedup => Manifest::load(&store),
        _ => Manifest::require(&store).map(Some),
    };
    match found.map_err(explain)? {
        Some(manifest) => {
            job.check_format(&store, &manifest)?;
            session.note_criterion(&job.agreed(&manifest.settings)?, manifest.settings.seed)
        }
        None => session.note_criterion(&job.criterion()?, job.seed()),
    }
    session.note_search()?;
    session.note(match job.command {
        Command::Dedup => {
            let keep = job.keep.clone().unwrap_or_default().to_string();
            json!({
                "keep": keep, "strict": true, "store": true,
                "against": job.against.len(), "delete": job.delete.len(),
            })
        }
        Command::Update => json!({
            "sync": job.sync, "force": job.force, "delete": job.delete.len(),
            "no_pairs": job.no_pairs, "ladder": job.ladder, "ladder_ratio": job.ladder().ratio,
        }),
        _ => json!({}),
    });
    session.run(&explain, |session, runtime| {
        let waiting = |left: std::time::Duration| {
            context.say(format!(
                "{} has the lock of an update on another machine; \
                 waiting up to {:.0} s to see whether that is still running",
                store.path.display(),
                left.as_secs_f64().ceil()
            ))
        };
        let lock = || Writer::lock(&store, &runtime.control, &waiting);
        let writer = (runtime.control.process == 0).then(lock).transpose()?;
        let token = runtime.broadcast().gather(writer.as_ref().map(Writer::token))?.swap_remove(0);
        let stored = Manifest::load(&store)?;
        let generation = stored.as_ref().map_or(0, |manifest| manifest.generation);
        let base = base.get_or_init(|| Base { generation, token: token.unwrap_or_default() });
        let outcome = check_one_store(runtime, generation).and_then(|()| {
            update(session, runtime, (writer.as_ref(), &base.token), (&store, stored))
        });
        outcome.inspect_err(|_| writer.iter().for_each(Writer::abandon))
    })
}

fn check_one_store(runtime: &Runtime, generation: u64) -> Result<()> {
    match runtime.broadcast().gather(generation)?.iter().all(|&other| other == generation) {
        true => Ok(()),
        false => Err(Error::failed(
            "the hosts see different generations of the store; \
             put it in S3, or on a file system that all share",
        )),
    }
}

/// Adds to `error` whether the failed run committed a new generation, because a scheduler or a
/// person must know the store's state. Usage errors are returned unchanged.
fn say_whether_committed(
    error: Error,
    command: Command,
    store: &Location,
    base: Option<&Base>,
) -> Error {
    let Some(base) = base.filter(|_| !error.is_usage()) else {
        return if error.is_usage() { error } else { error.and("nothing was committed") };
    };
    let next = base.generation + 1;
    // In S3, a concurrent run may have committed generation `next`, so check who wrote it.
    let is_own =
        |made: &Manifest| made.history.as_ref().is_none_or(|it| it.commit.writer == base.token);
    let made = Manifest::load(store).and_then(|now| {
        now.filter(|now| now.generation >= next).map(|now| now.earlier(store, next)).transpose()
    });
    match made.map(|made| made.as_ref().is_some_and(is_own)) {
        Ok(true) if command == Command::Dedup => error
            .and(format!("generation {next} was committed, and the next run finishes its result")),
        Ok(true) => error.and(format!(
            "generation {next} was committed, and the next update with {OUT} delivers its feed"
        )),
        Ok(false) => error.and("nothing was committed"),
        Err(_) => error.and(format!(
            "the run has committed only if `nearjoin check` shows a generation after {}",
            base.generation
        )),
    }
}

fn update(
    mut session: Session,
    runtime: &mut Runtime,
    (writer, token): (Option<&Writer>, &str),
    (location, stored): (&Location, Option<Manifest>),
) -> Result<Summary> {
    let (job, context) = (session.job, session.context);
    let settings = stored.as_ref().map(|manifest| &manifest.settings);
    let criterion = settings.map_or_else(|| job.criterion(), |settings| job.agreed(settings))?;
    if let (Some(_), Some(settings), Some(ratio)) = (writer, settings, job.ladder_ratio)
        && !settings.climbs_by(&criterion, ratio)
    {
        context.warn(format!(
            "the store keeps its own ladder; {LADDER_RATIO}={ratio} needs a new store"
        ));
    }
    let to = session.destination(criterion.metric)?;
    let mut options = job.read_options(criterion.shape(), runtime, settings)?;
    options.limits.tighten_for_store();
    let ids = ReadOptions {
        format: format_named("lines"),
        encoding: options.encoding,
        control: options.control.clone(),
        ..ReadOptions::new(Shape::Text, &runtime.layout)
    };
    let against = job.against_options(&options);
    let corpus = match job.against.is_empty() {
        true => Corpus::discover(&job.input, options, &session.locations)?,
        false => Corpus::of_two_sides(
            (&job.input, options),
            (&job.against, against),
            &session.locations,
        )?,
    };
    let deletions = Corpus::discover(
        &Vec::from_iter(job.delete.iter().map(Input::from)),
        ids,
        &session.locations,
    )?;
    session.guard_inputs(&corpus, &to)?;
    session.note(json!({"read_as": corpus.layouts()}));
    session.guard_inputs(&deletions, &to)?;

    let manifest = stored.map_or_else(|| new_manifest(&session, &criterion, &corpus), Ok)?;
    let family = criterion.family(manifest.settings.dimension);
    session.set_aside_memory(runtime, &corpus, &*family, manifest.settings.bandings())?;
    let (hashing, signed) = (manifest.settings.hashing()?, manifest.settings.signed_hashing()?);
    let store = Snapshot::of(location, manifest, read_budget(location, &mut runtime.layout)?);
    let (sync, force, max_pairs) = (job.sync, job.force, job.max_pairs());
    let update = Update {
        writer,
        token,
        command: job.command.name(),
        history: job.history,
        is_legacy: store.manifest.is_legacy() && job.command != Command::Migrate,
        signed: signed.as_ref().unwrap_or(&hashing),
        corpus: &corpus,
        deletions: Some(&deletions),
        sync,
        force,
        hashing: &hashing,
        to: &to,
        max_pairs,
    };
    let run = Run { criterion: &criterion, family: &*family, plan: hashing.plan, to: &to };
    let outcome = match (job.command, job.to) {
        (Command::Dedup, _) => {
            let draft = |outcome: &Outcome| {
                let summary = session.draft(&run, outcome, true)?;
                serde_json::to_value(summary).map_err(Error::internal)
            };
            let (excerpts, settings) = (!job.no_excerpts, &session.settings);
            let (store_name, has_against) =
                (&location.path.display().to_string(), !job.against.is_empty());
            Nightly { update: &update, store_name, excerpts, has_against, settings, draft: &draft }
                .run(&store, runtime)
        }
        (_, Some(generation)) => {
            let earlier = store.with(store.manifest.earlier(location, generation)?);
            update.revise(&store, Revision::Rollback(&earlier), runtime)
        }
        (Command::Compact, _) => update.revise(&store, Revision::Compact, runtime),
        (Command::Migrate, _) => update.revise(&store, Revision::Migrate, runtime),
        _ => update.run(&store, runtime),
    }?;

    let generation = outcome.summary.changes.map_or(0, |changes| changes.generation);
    let summary = session.conclude(runtime, run, outcome)?;
    if let Some(writer) = writer.filter(|_| to.directory().is_some())
        && let Err(error) = writer.note_delivery(generation)
    {
        context.warn(
            error.and("the result is whole, but leave it in place until the next run").to_string(),
        );
    }
    Ok(summary)
}
