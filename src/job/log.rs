//! `log`: the generations that a store holds.

use std::io::{self, Write};

use jiff::Timestamp;
use serde::Serialize;
use serde_json::json;

use super::{Context, Job, Summary};
use crate::error::Result;
use crate::humanize::grouped;
use crate::io::output::disk;
use crate::store::{Kind, Location, Manifest, history, manifest};

/// One generation (committed version) of a store, as `log` lists it. A field is `None` if store
/// formats 1 and 2 do not record it, or if it does not apply to this kind of store.
#[derive(Serialize)]
struct Entry {
    generation: u64,
    time: Option<String>,
    command: Option<String>,
    /// The generation that a rollback went back to.
    to: Option<u64>,
    stored: u64,
    added: Option<u64>,
    changed: Option<u64>,
    deleted: Option<u64>,
    pairs: Option<u64>,
    clusters: Option<u64>,
}

pub fn run(job: &Job, context: &Context) -> Result<Summary> {
    let store = Location::new(&job.store_path()?);
    let entries = history::held(&store)?.into_iter().map(|manifest| Entry::of(&store, manifest));
    let entries = entries.collect::<Result<Vec<_>>>()?;
    context.print(|out| match job.json {
        true => entries.iter().try_for_each(|entry| writeln!(out, "{}", json!(entry))),
        false => write_table(out, &entries),
    })?;
    Ok(Summary(json!({"command": "log", "generations": entries})))
}

impl Entry {
    fn of(store: &Location, manifest: Manifest) -> Result<Self> {
        let (kind, stored, counts) =
            (manifest.settings.kind(), manifest.records(), manifest.counts);
        let commit = manifest.history.map(|history| history.commit);
        let seconds = match &commit {
            Some(commit) => Some(commit.time),
            None => disk::metadata(&store.path_of(manifest::NAME))?.and_then(|file| {
                Some(Timestamp::try_from(file.modified().ok()?).ok()?.as_second())
            }),
        };
        let commit = commit.as_ref();
        Ok(Self {
            generation: manifest.generation,
            time: seconds
                .and_then(|seconds| Some(Timestamp::from_second(seconds).ok()?.to_string())),
            command: commit.map(|commit| commit.command.clone()),
            to: commit.and_then(|commit| commit.to),
            stored,
            added: commit.map(|commit| commit.added),
            changed: commit.map(|commit| commit.changed),
            deleted: commit.map(|commit| commit.deleted),
            pairs: (kind == Kind::Pairs).then_some(counts.pairs),
            clusters: kind.has_clusters().then_some(counts.clusters),
        })
    }

    fn cells(&self) -> Vec<Option<String>> {
        let to = self.to.map_or(String::new(), |to| format!(" to {to}"));
        let command = self.command.as_ref().map(|command| format!("{command}{to}"));
        let counts =
            [Some(self.stored), self.added, self.changed, self.deleted, self.pairs, self.clusters];
        let counts = counts.map(|count| count.map(grouped));
        [Some(self.generation.to_string()), self.time.clone(), command]
            .into_iter()
            .chain(counts)
            .collect()
    }
}

/// Prints the entries as an aligned table, omitting columns that are empty in every entry.
fn write_table(out: &mut dyn Write, entries: &[Entry]) -> io::Result<()> {
    let headings = [
        "generation",
        "time",
        "command",
        "stored",
        "added",
        "changed",
        "deleted",
        "pairs",
        "clusters",
    ];
    let rows = Vec::from_iter(entries.iter().map(Entry::cells));
    let width =
        |column: usize| rows.iter().filter_map(|row| Some(row[column].as_ref()?.len())).max();
    let columns =
        (0..headings.len()).filter_map(|at| Some((at, width(at)?.max(headings[at].len()))));
    let columns = Vec::from_iter(columns);
    for row in [&headings.map(|heading| Some(heading.to_owned()))[..]]
        .into_iter()
        .chain(rows.iter().map(Vec::as_slice))
    {
        let cells =
            columns.iter().map(|&(at, width)| match (at, row[at].as_deref().unwrap_or("")) {
                (1 | 2, words) => format!("{words:width$}"),
                (_, count) => format!("{count:>width$}"),
            });
        writeln!(out, "{}", Vec::from_iter(cells).join("  "))?;
    }
    Ok(())
}
