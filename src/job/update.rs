//! `update` and `dedup --store`: from their settings, and those that the store has fixed, to the
//! pipeline.

use std::path::Path;
use std::sync::OnceLock;

use serde_json::json;

use super::conclude::Run;
use super::join::remark_on;
use super::matching::contradiction;
use super::session::Session;
use super::{Command, Context, Job, Summary};
use crate::error::{Error, Result};
use crate::exec::Runtime;
use crate::io::{Corpus, Input, ReadOptions, format_named};
use crate::metric::{Criterion, Shape};
use crate::pipeline::Outcome;
use crate::pipeline::update::{Nightly, Update};
use crate::setting::{EXPECT, LADDER, LADDER_RATIO, OUT};
use crate::store::{Design, Kind, Ladder, Manifest, Settings, Snapshot, Writer};

pub fn run(job: &Job, context: &Context) -> Result<Summary> {
    let (path, mut session) = (job.store_path()?, Session::new(job, context));
    // The generation that this run builds on, once no other update can change it.
    let base = OnceLock::new();
    let explain =
        |error: Error| say_whether_committed(error, job.command, &path, base.get().copied());
    match Manifest::load(&path).map_err(explain)? {
        Some(Manifest { settings, .. }) => {
            session.note_criterion(&job.agreed(&settings)?, settings.seed)
        }
        None => session.note_criterion(&job.criterion()?, job.seed()),
    }
    session.note_search()?;
    session.note(match job.command {
        Command::Dedup => {
            let keep = job.keep.clone().unwrap_or_default().to_string();
            json!({"keep": keep, "strict": true, "store": true})
        }
        _ => json!({
            "sync": job.sync, "force": job.force, "delete": job.delete.len(),
            "no_pairs": job.no_pairs, "ladder": job.ladder, "ladder_ratio": job.ladder().ratio,
        }),
    });
    session.run(&explain, |session, runtime| {
        let writer = (runtime.control.process == 0).then(|| Writer::lock(&path)).transpose()?;
        let stored = Manifest::load(&path)?;
        let generation = stored.as_ref().map_or(0, |manifest| manifest.generation);
        base.get_or_init(|| generation);
        let outcome = check_one_store(runtime, generation)
            .and_then(|()| update(session, runtime, writer.as_ref(), stored));
        outcome.inspect_err(|_| writer.iter().for_each(Writer::abandon))
    })
}

fn check_one_store(runtime: &Runtime, generation: u64) -> Result<()> {
    match runtime.broadcast().gather(generation)?.iter().all(|&other| other == generation) {
        true => Ok(()),
        false => Err(Error::failed(
            "the hosts see different generations of the store; \
             put it on a file system that all share",
        )),
    }
}

/// After a failure, a scheduler or a person must know which generation the store has.
fn say_whether_committed(error: Error, command: Command, store: &Path, base: Option<u64>) -> Error {
    let now =
        || Manifest::load(store).map(|manifest| manifest.map_or(0, |manifest| manifest.generation));
    match base.map(|base| (base, now())) {
        _ if error.is_usage() => error,
        Some((base, Ok(now))) if now > base && command == Command::Dedup => error
            .and(format!("generation {now} was committed, and the next run finishes its result")),
        Some((base, Ok(now))) if now > base => error.and(format!(
            "generation {now} was committed, and the next update with {OUT} delivers its feed"
        )),
        Some((base, Err(_))) => error.and(format!(
            "the run has committed only if `nearjoin check` shows a generation after {base}"
        )),
        _ => error.and("nothing was committed"),
    }
}

fn update(
    mut session: Session,
    runtime: &mut Runtime,
    writer: Option<&Writer>,
    stored: Option<Manifest>,
) -> Result<Summary> {
    let (job, context, path) = (session.job, session.context, session.job.store_path()?);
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
    let corpus = Corpus::discover(&job.input, options, &session.locations)?;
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
    let (hashing, store) = (manifest.settings.hashing()?, Snapshot::of(&path, manifest)?);
    let (sync, force, max_pairs) = (job.sync, job.force, job.max_pairs());
    let update = Update {
        writer,
        corpus: &corpus,
        deletions: Some(&deletions),
        sync,
        force,
        hashing: &hashing,
        to: &to,
        max_pairs,
    };
    let run = Run { criterion: &criterion, family: &*family, plan: hashing.plan, to: &to };
    let outcome = if job.command == Command::Dedup {
        let draft = |outcome: &Outcome| {
            let summary = session.draft(&run, outcome, true)?;
            serde_json::to_value(summary).map_err(Error::internal)
        };
        let (excerpts, settings) = (!job.no_excerpts, &session.settings);
        let store_name = &path.display().to_string();
        Nightly { update: &update, store_name, excerpts, settings, draft: &draft }
            .run(&store, runtime)?
    } else {
        update.run(&store, runtime)?
    };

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

/// Plans a store from its first records.
fn new_manifest(session: &Session, criterion: &Criterion, corpus: &Corpus) -> Result<Manifest> {
    let job = session.job;
    if job.input.is_empty() {
        let path = job.store_path()?;
        return Err(Error::failed(format!(
            "{} is not a store yet; give INPUT to create it",
            path.display()
        )));
    }
    let (constraints, seed, ladder) = (job.constraints(), job.seed(), job.ladder());
    let design = Design {
        kind: job.kind().unwrap_or(Kind::Pairs),
        constraints,
        seed,
        ladder,
        expect: job.expect,
    };
    let settings = Settings::plan(criterion, design, corpus)?;
    remark_on(settings.plan, job.constraints(), session.context);
    Ok(Manifest::new(settings))
}

impl Job {
    fn ladder(&self) -> Ladder {
        Ladder { rungs: self.ladder.unwrap_or(0), ratio: self.ladder_ratio.unwrap_or(1.5) }
    }

    /// The kind of store that the job asks for, if it says.
    fn kind(&self) -> Option<Kind> {
        match self.command {
            Command::Dedup => Some(Kind::Dedup),
            _ if self.no_pairs => Some(Kind::Index),
            _ => self.clusters_only.then_some(Kind::Clusters),
        }
    }

    /// The store's criterion, unless a setting of the job contradicts the store.
    fn agreed(&self, settings: &Settings) -> Result<Criterion> {
        if (self.command == Command::Dedup) != (settings.kind() == Kind::Dedup) {
            let maker =
                if settings.kind() == Kind::Dedup { Command::Dedup } else { Command::Update };
            return Err(Error::usage(format!(
                "{} was made by `nearjoin {}`, and only that can change it; name another store",
                self.store_path()?.display(),
                maker.name()
            )));
        }
        self.agree_with(settings)?;
        if let Some(kind) = self.kind().filter(|&kind| kind != settings.kind()) {
            return Err(contradiction(&kind.to_string(), &settings.kind().to_string()));
        }
        if let Some(rungs) = self.ladder.filter(|&rungs| rungs != settings.rungs_asked) {
            let fixed = format!("{LADDER}={}", settings.rungs_asked);
            return Err(contradiction(&format!("{LADDER}={rungs}"), &fixed));
        }
        if let Some(records) = self.expect.filter(|_| self.expect != settings.expect) {
            let fixed =
                settings.expect.map_or(format!("no {EXPECT}"), |fixed| format!("{EXPECT}={fixed}"));
            return Err(contradiction(&format!("{EXPECT}={records}"), &fixed));
        }
        settings.criterion()
    }
}
