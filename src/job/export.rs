//! `export` and `check`, which read a whole store and change nothing in it.

use serde_json::json;

use super::conclude::Run;
use super::session::Session;
use super::{Context, Job, Summary};
use crate::error::Result;
use crate::exec::{Layout, Runtime};
use crate::humanize::counted;
use crate::pipeline;
use crate::store::{self, Location, Manifest, ReadBudget, Snapshot};

/// The memory for reading a local store. Small, because the OS page cache already holds its blocks.
const LOCAL_READ_BYTES: usize = 4 << 20;

/// Returns the memory budget for reading a store. For a remote store, this takes a quarter of the
/// workers' memory out of `layout`.
pub fn read_budget(store: &Location, layout: &mut Layout) -> Result<ReadBudget> {
    if !store.is_remote() {
        return Ok(ReadBudget::new(LOCAL_READ_BYTES, layout.workers));
    }
    let bytes = layout.share * layout.workers / 4;
    layout.set_aside(bytes).map(|()| ReadBudget::new(bytes, layout.workers))
}

fn open(job: &Job, layout: &mut Layout) -> Result<Snapshot> {
    let store = Location::new(&job.store_path()?);
    Snapshot::open(&store, read_budget(&store, layout)?)
}

pub fn export(job: &Job, context: &Context) -> Result<Summary> {
    Session::new(job, context).run(&|error| error, |mut session, runtime| {
        let store = open(job, &mut runtime.layout)?;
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
    let mut layout = job.layout(context)?;
    let store = open(job, &mut layout)?;
    Runtime::alone(layout, context, |runtime| store::check(&store, runtime))?;
    let Manifest { generation, counts, .. } = store.manifest;
    context.say(format!(
        "{} is sound: generation {generation}, {}, {}, {}",
        store.location().path.display(),
        counted(store.manifest.records(), "record"),
        counted(counts.pairs, "pair"),
        counted(counts.clusters, "cluster")
    ));
    Ok(Summary::bare(job))
}
