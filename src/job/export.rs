//! `export` and `check`, which read a whole store and change nothing in it.

use serde_json::json;

use super::conclude::Run;
use super::session::Session;
use super::{Context, Job, Summary};
use crate::error::Result;
use crate::exec::Runtime;
use crate::humanize::counted;
use crate::pipeline;
use crate::store::{self, Manifest, Snapshot};

pub fn export(job: &Job, context: &Context) -> Result<Summary> {
    Session::new(job, context).run(&|error| error, |mut session, runtime| {
        let store = Snapshot::open(&job.store_path()?)?;
        let (settings, criterion) =
            (&store.manifest.settings, store.manifest.settings.criterion()?);
        let to = session.destination(criterion.metric)?;
        let outcome = pipeline::export::export(&store, &to, job.max_pairs(), runtime)?;
        session.note_criterion(&criterion, settings.seed);
        session.note(json!({"generation": store.manifest.generation}));
        let family = criterion.family(settings.dimension);
        session.conclude(
            runtime,
            Run { criterion: &criterion, family: &*family, plan: settings.plan, to: &to },
            outcome,
        )
    })
}

pub fn check(job: &Job, context: &Context) -> Result<Summary> {
    let store = Snapshot::open(&job.store_path()?)?;
    Runtime::alone(job.layout(context)?, context, |runtime| store::check(&store, runtime))?;
    let Manifest { generation, counts, .. } = store.manifest;
    context.say(format!(
        "{} is sound: generation {generation}, {}, {}, {}",
        store.path.display(),
        counted(store.manifest.records(), "record"),
        counted(counts.pairs, "pair"),
        counted(counts.clusters, "cluster")
    ));
    Ok(Summary::bare(job))
}
