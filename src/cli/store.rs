//! `update`, `export` and `check`.

use std::ffi::OsString;
use std::path::Path;

use serde_json::json;

use super::conclude::Run;
use super::flags::{ExportFlags, UpdateFlags};
use super::join::remark_on;
use super::messages::{say, warn};
use super::options::{Resources, contradiction};
use super::session::{Session, prepare};
use crate::error::{Error, Result};
use crate::exec::{Runtime, Topology};
use crate::humanize::counted;
use crate::io::{Corpus, InputFormat, ReadOptions, Spools};
use crate::metric::Shape;
use crate::pipeline::update::Update;
use crate::store::{self, Manifest, Settings, Snapshot, Writer};

pub fn update(flags: UpdateFlags, arguments: Vec<OsString>) -> Result<()> {
    let ratio = flags.ladder().ratio;
    if !(ratio > 1.0 && ratio.is_finite()) {
        return Err(Error::usage("--ladder-ratio must be above 1"));
    }
    let mut session = Session::new("update", &flags.results, arguments);
    match Manifest::load(&flags.store) {
        Ok(Some(manifest)) => {
            session.note_criterion(&agreed(&flags, &manifest.settings)?, manifest.settings.seed)
        }
        Ok(None) => session.note_criterion(&flags.matching.criterion()?, flags.matching.seed()),
        Err(fault) => return Err(fault),
    }
    session.note_flags(&flags.matching, &flags.records);
    session.note(json!({
        "sync": flags.sync,
        "force": flags.force,
        "delete": flags.delete.len(),
        "no_pairs": flags.no_pairs,
    }));
    session.note(json!({"ladder": flags.ladder, "ladder_ratio": ratio}));
    let inputs = [&flags.input[..], &flags.delete].concat();
    session.run(&flags.spreading, &inputs, |session, runtime, spools| {
        let writer =
            (runtime.control.process == 0).then(|| Writer::lock(&flags.store)).transpose()?;
        let writer = writer.map(std::sync::Arc::new);
        if let Some(writer) = writer.clone() {
            runtime.on_failure(move || writer.abandon());
        }
        update_as(writer.as_deref(), &flags, session, runtime, spools)
    })
}

/// Refuses flags that contradict a store.
fn agreed(flags: &UpdateFlags, settings: &Settings) -> Result<crate::metric::Criterion> {
    flags.matching.agree_with(settings)?;
    match flags.ladder {
        _ if flags.no_pairs && settings.pairs => Err(contradiction("--no-pairs", "pairs")),
        Some(rungs) if usize::from(rungs) != settings.rungs_asked => Err(contradiction(
            &format!("--ladder {rungs}"),
            &format!("--ladder {}", settings.rungs_asked),
        )),
        _ => settings.criterion(),
    }
}

fn update_as(
    writer: Option<&Writer>,
    flags: &UpdateFlags,
    session: Session,
    runtime: &mut Runtime,
    spools: &Spools,
) -> Result<()> {
    let UpdateFlags { store: path, matching, results, .. } = flags;
    let stored = Manifest::load(path)?;
    let settings = stored.as_ref().map(|manifest| &manifest.settings);
    let criterion =
        settings.map_or_else(|| matching.criterion(), |settings| agreed(flags, settings))?;
    if let (Some(_), Some(settings), Some(ratio)) = (writer, settings, flags.ladder_ratio)
        && !settings.climbs_by(&criterion, ratio)
    {
        warn(&format!("the store keeps its own ladder; --ladder-ratio {ratio} needs a new store"));
    }
    let to = results.destination(
        criterion.metric,
        &[&flags.input[..], &flags.delete, std::slice::from_ref(path)].concat(),
    )?;
    let mut options = flags.records.options(criterion.shape(), &runtime.layout, settings);
    options.limits.tighten_for_store();
    let corpus = Corpus::discover(&flags.input, &[], options, spools)?;
    let ids = ReadOptions {
        format: Some(InputFormat::Lines),
        encoding: flags.records.encoding,
        ..ReadOptions::new(Shape::Text, &runtime.layout)
    };
    let deletions = Corpus::discover(&flags.delete, &[], ids, spools)?;
    let manifest = match stored {
        Some(manifest) => manifest,
        None if flags.input.is_empty() => {
            return Err(Error::failed(format!(
                "{} is not a store yet; give INPUT to create it",
                path.display()
            )));
        }
        None => {
            let ladder = flags.ladder();
            let mut settings = Settings::plan(
                &criterion,
                matching.constraints(),
                matching.seed(),
                ladder,
                &corpus,
            )?;
            settings.pairs = !flags.no_pairs;
            remark_on(settings.plan, matching.constraints());
            Manifest::new(settings)
        }
    };
    prepare(
        runtime,
        &corpus,
        &*criterion.family(manifest.settings.dimension),
        manifest.settings.bandings(),
    )?;
    let (hashing, store) = (manifest.settings.hashing()?, Snapshot::of(path, manifest)?);
    let (sync, force, max_pairs) = (flags.sync, flags.force, results.max_pairs);
    let update = Update {
        writer,
        corpus: &corpus,
        deletions: &deletions,
        sync,
        force,
        hashing: &hashing,
        to: &to,
        max_pairs,
    };
    let outcome = update.run(&store, runtime)?;
    let generation = outcome.summary.changes.map_or(0, |changes| changes.generation);
    session.conclude(
        runtime,
        Run { criterion: &criterion, family: &*hashing.family, plan: hashing.plan, to: &to },
        outcome,
    )?;
    writer
        .filter(|_| to.directory().is_some())
        .map_or(Ok(()), |writer| writer.note_delivery(generation))
}

pub fn export(flags: ExportFlags, arguments: Vec<OsString>) -> Result<()> {
    Session::new("export", &flags.results, arguments).run(
        &flags.spreading,
        &[],
        |mut session, runtime, _| {
            let store = Snapshot::open(&flags.store)?;
            let (settings, criterion) =
                (&store.manifest.settings, store.manifest.settings.criterion()?);
            let to =
                flags.results.destination(criterion.metric, std::slice::from_ref(&flags.store))?;
            let outcome =
                crate::pipeline::export::export(&store, &to, flags.results.max_pairs, runtime)?;
            session.note_criterion(&criterion, settings.seed);
            session.note(json!({"generation": store.manifest.generation}));
            let family = criterion.family(settings.dimension);
            session.conclude(
                runtime,
                Run { criterion: &criterion, family: &*family, plan: settings.plan, to: &to },
                outcome,
            )
        },
    )
}

pub fn check(path: &Path, resources: &Resources) -> Result<()> {
    let (mut runtime, store) =
        (Runtime::quiet(resources.layout(Topology::Alone)?), Snapshot::open(path)?);
    store::check(&store, &mut runtime)?;
    let Manifest { generation, counts, .. } = store.manifest;
    let (records, pairs) =
        (counted(store.manifest.records(), "record"), counted(counts.pairs, "pair"));
    say(&format!(
        "{} is sound: generation {generation}, {records}, {pairs}, {}",
        path.display(),
        counted(counts.clusters, "cluster")
    ));
    Ok(())
}
